//! Values that were computed apart from this crate: by dense linear algebra, closed forms or
//! 40-digit arithmetic.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use markov_reward::exact::policy_iteration;
use markov_reward::models::{AccessControl, Example1, Example2, GamblersRuin, Link, LossNetwork};
use markov_reward::policy::{Controlled, TabularSoftmax};
use markov_reward::prelude::*;

use crate::support::{logistic, reward_at};

#[test]
fn admission_policies() {
    let (flat, steep, best) = (1.0, 1.5, [7.5459, 11.7511, 12.8339]);
    for (steepness, theta, expected) in [
        (flat, [100.0; 3], 8.472591253915),
        (100.0, [7.5, 100.0, 100.0], 8.690254769311),
        (flat, [8.0; 3], 7.343336383685),
        (flat, best, 8.572262583393),
        (steep, [8.0; 3], 7.468879415489),
        (steep, best, 8.632115953043),
        (steep, [7.55, 60.0, 60.0], 8.636667496670),
    ] {
        assert_abs_diff_eq!(
            reward_at(Link::paper(steepness).unwrap(), &theta),
            expected,
            epsilon = 1e-11
        );
    }
}

#[test]
fn admission_estimators() {
    let link = Link::paper(1.0).unwrap();
    let mut chain = Chain::new(&link, &[8.0; 3]).unwrap();
    let long_run = chain.long_run().unwrap();
    assert_eq!(chain.states().len(), 286);
    assert_relative_eq!(long_run.stationary[0], 1.8e-4, max_relative = 0.03);
    assert_relative_eq!(long_run.stationary.max(), 0.024, max_relative = 0.03);

    let up_to = |most| StateSet::new(move |calls: &[u32; 3]| calls.iter().sum::<u32>() <= most);
    let empty = || Estimator::renewal([0; 3]);
    for (estimator, expected) in [
        (empty(), [-0.043512596, 0.145073791, 0.471329229]),
        (empty().with_truncation(up_to(5)), [-0.05940675, 0.14429855, 0.49463853]),
        (empty().with_truncation(up_to(7)), [-0.028054, 0.19549413, 0.56790457]),
        (Estimator::discounted(0.99), [-0.03132789, 0.16684638, 0.50837244]),
        (Estimator::discounted(0.9), [0.06987498, 0.2874787, 0.65320376]),
    ] {
        let mean = chain.estimator_mean(&estimator).unwrap();
        assert_abs_diff_eq!(mean.gradient.as_slice(), &expected[..], epsilon = 1e-8);
        assert_abs_diff_eq!(mean.gradient - mean.bias, long_run.gradient, epsilon = 1e-12);
    }
}

/// The paper's threshold on the units in use earns 8.690255. A policy that also looks at which
/// calls hold them does a little better, as relative value iteration confirms here.
#[test]
fn the_best_admission_policy() {
    let best = policy_iteration(&Link::paper(1.0).unwrap().decisions()).unwrap();
    assert!(best.average_reward > 8.690254769311 && best.average_reward < 8.6903);

    let (mut values, mut gain) = ([[[0.0; 12]; 12]; 12], 0.0);
    for _ in 0..3000 {
        let old = values;
        for (calls, _) in &best.actions {
            let calls = calls.map(|count| count as usize);
            let at = |kind: usize, by: isize| {
                let mut next = calls;
                next[kind] = next[kind].saturating_add_signed(by);
                old[next[0]][next[1]][next[2]] - old[calls[0]][calls[1]][calls[2]]
            };
            let room = f64::from(calls.iter().sum::<usize>() < 10);
            let types = [(0, 1.8, 0.6, 1.0), (1, 1.6, 0.5, 2.0), (2, 1.4, 0.4, 4.0)];
            gain = (types.iter())
                .map(|&(m, arrivals, service, price)| {
                    room * arrivals * f64::max(0.0, price + at(m, 1))
                        + calls[m] as f64 * service * at(m, -1)
                })
                .sum();
            values[calls[0]][calls[1]][calls[2]] += gain / 10.8;
        }
    }
    assert_abs_diff_eq!(best.average_reward, gain, epsilon = 1e-9);
}

#[track_caller]
fn assert_scaled_link(capacity: u16, states: usize, reward: f64, gradient: [f64; 3], digits: f64) {
    let link = Link::scaled(capacity, 1.0).unwrap();
    let chain = Chain::new(link, &[0.8 * f64::from(capacity); 3]).unwrap();
    let long_run = chain.long_run().unwrap();
    assert_eq!(chain.states().len(), states);
    assert_abs_diff_eq!(long_run.average_reward, reward, epsilon = digits / 10.0);
    assert_abs_diff_eq!(long_run.gradient.as_slice(), &gradient[..], epsilon = digits);
}

#[test]
fn scaled_links() {
    assert_scaled_link(30, 5456, 23.90256260915, [-0.307065294, 0.147671100, 0.934490207], 1e-9);
    assert_scaled_link(60, 39711, 49.47714143530, [-0.710456464, 0.091582448, 1.479888092], 1e-9);
}

#[test]
#[ignore = "takes a quarter of a minute"]
fn a_link_with_a_million_states() {
    assert_scaled_link(180, 1_004_731, 153.445885660, [-2.26171628, -0.18676326, 3.41602540], 1e-8);
}

#[test]
fn example_1() {
    let long_run = Chain::new(Example1::new(0.1).unwrap(), &[0.0]).unwrap().long_run().unwrap();
    assert_abs_diff_eq!(long_run.average_reward, 0.388349514563107, epsilon = 1e-14);
    assert_abs_diff_eq!(long_run.gradient[0], 0.039589028183618, epsilon = 1e-14);

    for (epsilon, theta) in [(0.1, 0.0), (0.003, 1.7), (1.0, -2.0)] {
        let mut chain = Chain::new(Example1::new(epsilon).unwrap(), &[theta]).unwrap();
        let (long_run, stay) = (chain.long_run().unwrap(), 1.0 / (1.0 - 0.5 * logistic(theta)));
        assert_relative_eq!(
            long_run.average_reward,
            stay / (stay + 2.0 + epsilon),
            max_relative = 1e-14
        );
        assert_relative_eq!(
            long_run.cycle_lengths[0],
            1.0 + (stay + 2.0) / epsilon,
            max_relative = 1e-13
        );
        let truncated = Estimator::renewal(0).with_truncation(StateSet::new(|&state| state == 3));
        assert!(chain.estimator_mean(&truncated).unwrap().bias.amax() < 1e-14);
        assert!(chain.bias_bound(&truncated).unwrap() < 1e-12);
    }
}

#[test]
fn example_2() {
    for (theta, discount) in [(0.0, 0.9), (1.0, 0.5), (-2.0, 0.99)] {
        let mut chain = Chain::new(Example2::new([1.0, 0.0]).unwrap(), &[theta]).unwrap();
        let (estimator, epsilon) = (Estimator::renewal(0).with_discount(discount), logistic(theta));
        // The paper's bound, with its A = 1 and C = ¼ replaced by their values at this θ.
        let returns = epsilon * discount / (1.0 - discount * (1.0 - epsilon));
        let expected = epsilon.max(1.0 - epsilon) * epsilon * (1.0 - epsilon) * 2.0 * returns;
        assert_relative_eq!(chain.bias_bound(&estimator).unwrap(), expected, max_relative = 1e-12);
        assert!(chain.estimator_mean(&estimator).unwrap().bias.amax() <= expected);
    }
}

#[test]
fn gamblers_ruin() {
    for (fortune, value, slope) in [
        (1, 0.928_791_837_254_544_8, -2.331_956_770_569_464),
        (7, 0.556_498_881_318_537_3, -9.483_444_082_127_419),
        (13, 0.263_652_243_192_587_1, -8.077_691_423_504_595),
        (19, 0.033_298_291_837_106_36, -1.441_215_494_749_004),
    ] {
        let chain = Chain::new(GamblersRuin::new(20, fortune).unwrap(), &[0.51]).unwrap();
        let ruin = chain.reachability(&StateSet::new(|&fortune| fortune == 0)).unwrap();
        assert_relative_eq!(ruin.value, value, max_relative = 1e-13);
        assert_relative_eq!(ruin.gradient[0], slope, max_relative = 1e-13);
    }
}

#[test]
fn pricing_on_the_triangle() {
    let network = Uniformized::new(LossNetwork::triangle(), 300.0).unwrap();
    assert_abs_diff_eq!(reward_at(&network, &[0.59; 3]), 30.1083411, epsilon = 1e-7);
    let search = Search::maximize(&[0.2, 0.5, 0.9]).within(0.0, 0.95);
    let mut optimizer = QuasiNewton::new(&network, Objective::AverageReward, &search).unwrap();
    let best = optimizer.run(&Stop::updates(100)).unwrap();
    assert_eq!(best.reason, StopReason::Converged);
    assert_abs_diff_eq!(best.value, 30.4339083, epsilon = 1e-7);
    assert_abs_diff_eq!(best.theta.as_slice(), &[0.632872; 3][..], epsilon = 1e-6);

    let chain = Chain::new(&network, best.theta.as_slice()).unwrap();
    let stationary = chain.long_run().unwrap().stationary;
    assert_eq!(stationary.len(), 381);
    assert_relative_eq!(stationary[0], 2.2e-5, max_relative = 0.03);
    assert_relative_eq!(
        stationary[chain.index_of(&vec![3; 3]).unwrap()],
        0.012,
        max_relative = 0.05
    );
}

#[test]
fn access_control() {
    let task = AccessControl::new();
    let accept_all = Controlled::new(&task, TabularSoftmax::new(1, 2, |_: &(u8, u8)| 0)).unwrap();
    assert_abs_diff_eq!(reward_at(accept_all, &[0.0, 1000.0]), 2.1814127197, epsilon = 1e-10);

    let best = policy_iteration(&task).unwrap();
    assert_abs_diff_eq!(best.average_reward, 2.7476419506, epsilon = 1e-10);
    for ((free, priority), action) in best.actions {
        assert_eq!(action == 1, priority > 2 && free > 0 || priority == 2 && free >= 4);
    }
}
