//! The estimators, against their exact means and against the papers' sums.

mod faults;
mod sampling;
mod tables;

use approx::{assert_abs_diff_eq, assert_relative_eq};
use markov_reward::estimator::Warning;
use markov_reward::models::{Example1, Link};
use markov_reward::prelude::*;
use proptest::prelude::*;

use crate::exact::{estimators, random_chain};
use crate::support::{Affine, RandomChain, Rows, TwoBlocks, assert_estimates, cases, seed_offset};

proptest! {
    #![proptest_config(cases(16))]

    #[test]
    fn each_estimator_matches_its_exact_mean((process, theta) in random_chain(), seed: u64) {
        let mut chain = Chain::new(&process, &theta)?;
        let simulation = Simulation::steps(100_000).seed(seed);
        for estimator in estimators().into_iter().chain([Estimator::renewal(1).with_baseline(0.5)]) {
            let mean = chain.estimator_mean(&estimator)?;
            for estimate in [
                estimator.estimate(&process, &theta, &simulation)?,
                estimator.estimate_tabulated(&process, &theta, &simulation)?,
            ] {
                assert_estimates(&estimate, &mean.gradient);
                let error = estimate.average_reward - mean.average_reward;
                prop_assert!(error.abs() < 5.5 * estimate.average_reward_std_error);
            }
        }
    }
}

#[test]
fn tabulation_serves_every_number_of_parameters() {
    for parameters in [4, 7, 16, 20] {
        let (process, theta) =
            (RandomChain::new(6, parameters, parameters % 2 == 0, 5), vec![0.1; parameters]);
        let (estimator, simulation) =
            (Estimator::discounted(0.8), Simulation::steps(200_003).seed(seed_offset()));
        let estimate = estimator.estimate_tabulated(&process, &theta, &simulation).unwrap();
        assert_eq!(estimate.steps, 200_003);
        assert_estimates(
            &estimate,
            &Chain::new(&process, &theta).unwrap().estimator_mean(&estimator).unwrap().gradient,
        );
    }
}

#[test]
fn the_link_is_estimated_per_unit_of_time() {
    let (link, estimator) = (Link::paper(1.0).unwrap(), Estimator::discounted(0.99));
    let simulation = Simulation::steps(10_000_000).seed(seed_offset());
    for estimate in [
        estimator.estimate(&link, &[8.0; 3], &simulation).unwrap(),
        estimator.estimate_tabulated(&link, &[8.0; 3], &simulation).unwrap(),
    ] {
        assert_estimates(&estimate, &vec![-0.03132789, 0.16684638, 0.50837244].into());
        assert_abs_diff_eq!(
            estimate.average_reward,
            7.343336,
            epsilon = 5.5 * estimate.average_reward_std_error
        );
        // Measured over 100 runs, the three variances times the steps sum to 240. An estimate of
        // that from 32 batches has a relative error of about 0.2.
        assert!((80.0..600.0).contains(&(estimate.std_error.norm_squared() * 1e7)), "{estimate}");
    }
}

/// Equations 1, 7 and 10, summed as they are written, against the trace.
#[test]
fn the_cycle_form_and_the_trace_form_agree() {
    let (process, theta, baseline) = (RandomChain::new(7, 2, false, 3), [0.3, -0.4], 0.25);
    let (mut states, mut steps, mut stream) = (vec![0], Vec::new(), Stream::new(seed_offset(), 0));
    while steps.len() < 3000 || states[steps.len()] != 0 {
        let (mut state, mut step) = (states[steps.len()], Step::new());
        process.step(&mut state, &theta, &mut stream, &mut step).unwrap();
        states.push(state);
        steps.push(step);
    }

    let renewal = || Estimator::renewal(0).with_baseline(baseline);
    // The estimator, its discount, the states that end a sum, and whether the sum at i* counts.
    for (estimator, discount, ends, counts_at_renewal) in [
        (renewal(), 1.0, &[0][..], false),
        (renewal().with_truncation(StateSet::new(|&state| state == 4)), 1.0, &[0, 4], false),
        (renewal().with_discount(0.6), 0.6, &[0], true),
        (Estimator::discounted(0.9).with_baseline(baseline), 0.9, &[], true),
    ] {
        let mut live = LiveEstimator::new(&estimator, 2).unwrap();
        let mut cycle_form = [0.0; 2];
        for (n, step) in steps.iter().enumerate() {
            live.observe(step, &states[n + 1]).unwrap();
            let ahead = (n..steps.len()).take_while(|&k| k == n || !ends.contains(&states[k]));
            let value: f64 = ahead
                .map(|k| f64::powi(discount, (k - n) as i32) * (steps[k].total_reward() - baseline))
                .sum();
            let mut gradient = SparseVector::new();
            process.reward(&states[n], &theta, &mut gradient);
            for (k, sum) in cycle_form.iter_mut().enumerate() {
                let counts = n > 0 && (states[n] != 0 || counts_at_renewal);
                *sum += gradient.get(k)
                    + if counts { value * steps[n - 1].total_score().get(k) } else { 0.0 };
            }
        }
        let trace_form = live.estimate().unwrap().gradient * steps.len() as f64;
        assert_relative_eq!(
            trace_form.as_slice(),
            &cycle_form[..],
            epsilon = 1e-9,
            max_relative = 1e-12
        );
    }
}

/// With the reward paid and no baseline, this is the lecture note's running average of g · z,
/// whose limit is α times that of §5.5.
#[test]
fn the_lecture_notes_running_average() {
    let (process, discount) = (Example1::new(0.5).unwrap(), 0.8);
    let estimator = Estimator::discounted(discount).with_baseline(0.0);
    let mut live = LiveEstimator::new(&estimator, 1).unwrap();
    let (mut state, mut stream, mut drawn, mut paid) =
        (0, Stream::new(seed_offset(), 0), Step::new(), Step::new());
    let (mut trace, mut average) = (0.0, 0.0);
    for count in 1..=400_000 {
        drawn.clear();
        process.step(&mut state, &[0.0], &mut stream, &mut drawn).unwrap();
        let (reward, score) = (drawn.total_reward(), drawn.total_score().get(0));
        paid.clear();
        live.observe(paid.pay(reward).score(0, score), &state).unwrap();
        trace = discount * trace + score;
        average += (reward * trace - average) / f64::from(count);
    }
    let estimate = live.estimate().unwrap();
    assert_abs_diff_eq!(estimate.gradient[0], average, epsilon = 1e-12);
    let usual = Chain::new(&process, &[0.0]).unwrap().estimator_mean(&estimator).unwrap().gradient;
    assert_estimates(&estimate, &(usual * discount));
}

#[test]
fn threads_do_not_change_a_bit() {
    let (link, estimator) = (Link::paper(1.5).unwrap(), Estimator::renewal([1, 3, 3]));
    let run = |threads| {
        let simulation = Simulation::steps(300_001).paths(11).seed(4).threads(threads);
        let precise = Simulation::steps(10_000_000).until_precision(0.05).threads(threads);
        [
            estimator.estimate(&link, &[8.0; 3], &simulation).unwrap(),
            estimator.estimate(&link, &[8.0; 3], &precise).unwrap(),
            estimator.estimate_tabulated(&link, &[8.0; 3], &simulation).unwrap(),
        ]
    };
    assert_eq!(run(1), run(2));
    assert_eq!(run(1), run(7));
}

#[test]
fn a_large_constant_in_the_rewards_changes_nothing() {
    let (model, simulation) = (Link::paper(1.0).unwrap(), Simulation::steps(300_000));
    let run = |shift| {
        let shifted = Affine { model: &model, scale: 1.0, shift };
        Estimator::discounted(0.99).estimate(&shifted, &[8.0; 3], &simulation).unwrap()
    };
    let (plain, shifted) = (run(0.0), run(1e9));
    assert_relative_eq!(shifted.gradient, plain.gradient, max_relative = 1e-9);
    assert_relative_eq!(shifted.std_error, plain.std_error, max_relative = 1e-9);
    assert_relative_eq!(
        shifted.average_reward_std_error,
        plain.average_reward_std_error,
        max_relative = 1e-9
    );
}

#[test]
fn a_run_stops_at_its_precision_or_says_that_it_did_not() {
    let (link, estimator) = (Link::paper(1.0).unwrap(), Estimator::discounted(0.9));
    let run = |budget| {
        let simulation = Simulation::steps(budget).until_precision(0.004).seed(seed_offset());
        estimator.estimate(&link, &[8.0; 3], &simulation).unwrap()
    };
    // About 13 / 0.004² = 800,000 steps are needed.
    let met = run(u64::MAX);
    assert!(met.is_reliable() && met.std_error.max() <= 0.004 && met.steps < 10_000_000, "{met}");
    assert_estimates(&met, &vec![0.06987498, 0.2874787, 0.65320376].into());
    let short = run(50_001);
    assert_eq!(short.steps, 50_001);
    assert!(
        short.warnings.iter().any(|warning| matches!(warning, Warning::PrecisionNotMet { .. }))
    );
}

#[test]
fn error_bars_that_cannot_be_trusted_say_so() {
    let (link, seed) = (Link::paper(1.0).unwrap(), seed_offset());
    let rare = Estimator::renewal([0; 3]).estimate(
        &link,
        &[8.0; 3],
        &Simulation::steps(1_000_000).seed(seed),
    );
    assert!(matches!(rare.unwrap().warnings[0], Warning::TooFewCycles { found: ..1000, .. }));
    let long = Estimator::discounted(0.999).estimate(
        &link,
        &[8.0; 3],
        &Simulation::steps(10_000).seed(seed),
    );
    assert!(matches!(long.unwrap().warnings[0], Warning::TooFewSteps { .. }));

    let failure =
        Rows::matrix(vec![vec![1.0 - 1e-12, 1e-12], vec![1.0, 0.0]]).earning(|i| i as f64);
    let unseen =
        Estimator::renewal(0).estimate(&failure, &[], &Simulation::steps(10_000).seed(seed));
    assert_eq!(unseen.unwrap().warnings, [Warning::NoVariation]);

    // A path that changes block only a few times. Whether it changes at all is a matter of luck.
    let warned = (seed..seed + 20).filter(|&seed| {
        let simulation = Simulation::steps(50_000).seed(seed);
        let estimate =
            Estimator::discounted(0.5).estimate(&TwoBlocks(2e-4), &[0.0; 2], &simulation);
        matches!(estimate.unwrap().warnings[..], [Warning::SlowMixing { .. }])
    });
    assert!(warned.count() >= 5);
}

#[test]
fn a_run_that_is_short_for_its_discount_is_told_to_take_more_steps() {
    // The discount needs 16,000 steps after the warm-up.
    let (link, simulation) = (Link::paper(1.0).unwrap(), Simulation::steps(20_000).warm_up(8000));
    let estimate = Estimator::discounted(0.99).estimate(&link, &[8.0; 3], &simulation).unwrap();
    assert!(
        matches!(estimate.warnings[0], Warning::TooFewSteps { needed: 24_000.. }),
        "{estimate}"
    );
}
