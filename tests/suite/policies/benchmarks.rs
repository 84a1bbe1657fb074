//! The test beds of the field: their known figures, and what is learned on them.

use approx::assert_abs_diff_eq;
use markov_reward::exact::policy_iteration;
use markov_reward::models::{JobClass, LostSales, QueueingNetwork};
use markov_reward::nalgebra::{Matrix2, RowVector2, Vector2};
use markov_reward::policy::*;
use markov_reward::prelude::*;
use markov_reward::rand_distr::{Distribution, StandardNormal};

use crate::support::{median_of_seeds, reward_at, seed_offset};

/// Asserts that the cost of `process` is `expected`, which has the standard error `error`.
#[track_caller]
fn assert_costs(process: &(impl Simulator + Sync), steps: u64, (expected, error): (f64, f64)) {
    let simulation = Simulation::steps(steps).seed(seed_offset());
    let estimate = AutoEstimator::new().estimate(process, &[], &simulation).unwrap();
    let allowed = 4.5 * estimate.average_reward_std_error.hypot(error);
    assert!(
        (estimate.average_reward + expected).abs() <= allowed && allowed < 0.1 * expected,
        "{estimate}"
    );
}

fn learn(model: &(impl Simulator + Sync), steps: u64, seed: u64) -> Vec<f64> {
    let search = Search::maximize(&vec![0.0; model.parameter_count()]);
    let outcome =
        AutoAscent::new(model, &search, steps, seed).unwrap().threads(0).finish().unwrap();
    outcome.theta.data.into()
}

#[test]
fn a_network_with_one_class_at_each_station_is_jacksons() {
    let first = JobClass::new(0, 3.0).arriving(1.0).routed(1, 0.75).costing(2.0);
    let network = QueueingNetwork::new(vec![first, JobClass::new(1, 2.0).routed(0, 0.5)]).unwrap();
    // The flows are 1.6 and 1.2.
    let cost = 2.0 * 1.6 / (3.0 - 1.6) + 1.2 / (2.0 - 1.2);
    assert_costs(&network.under(network.last_class_first()).unwrap(), 100_000, (cost, 1e-6));
}

#[test]
#[ignore = "takes a minute"]
fn the_priority_rules_of_the_reentrant_line() {
    // Simulated apart from this crate, with the half-widths of their 95% intervals.
    for (stations, last, fastest) in [
        (2, (14.37, 0.09), (17.87, 0.16)),
        (3, (23.44, 0.21), (23.80, 0.08)),
        (4, (31.63, 0.31), (34.07, 0.20)),
        (7, (60.6, 0.6), (56.0, 0.7)),
    ] {
        let network = QueueingNetwork::reentrant(stations).unwrap();
        network.loads().iter().for_each(|&load| assert_abs_diff_eq!(load, 0.9, epsilon = 1e-12));
        let steps = 1_000_000 * stations as u64;
        assert_costs(
            &network.under(network.last_class_first()).unwrap(),
            steps,
            (last.0, last.1 / 2.0),
        );
        assert_costs(
            &network.under(network.fastest_first()).unwrap(),
            steps,
            (fastest.0, fastest.1 / 2.0),
        );
    }
}

/// Asserts the optimum, and the costs of the best base-stock and capped base-stock rules.
fn assert_lost_sales(penalty: f64, lead_time: usize, [optimum, base_stock, capped]: [f64; 3]) {
    let inventory = LostSales::new(5.0, penalty, lead_time).unwrap();
    assert_abs_diff_eq!(
        -policy_iteration(&inventory).unwrap().average_reward,
        optimum,
        epsilon = 6e-5
    );
    let least = |caps: std::ops::RangeInclusive<u32>| {
        let levels = inventory.highest_position() - 7..=inventory.highest_position();
        let rules = caps.flat_map(|cap| levels.clone().map(move |level| (level, cap)));
        let process = |(level, cap)| {
            Controlled::new(&inventory, inventory.capped_base_stock(level, cap)).unwrap()
        };
        rules.map(|rule| -reward_at(process(rule), &[])).fold(f64::INFINITY, f64::min)
    };
    let cost = least(4..=9);
    assert_abs_diff_eq!(cost, capped, epsilon = 6e-5);
    // The limit on one order is a cap too, which can only help.
    assert!((cost..base_stock + 0.005).contains(&least(100..=100)));
}

#[test]
fn the_optima_of_lost_sales() {
    assert_lost_sales(4.0, 2, [4.3953, 4.64, 4.4057]);
    assert_lost_sales(39.0, 2, [9.1064, 9.19, 9.1326]);
}

#[test]
#[ignore = "takes half a minute"]
fn the_optima_of_lost_sales_at_lead_time_four() {
    assert_lost_sales(4.0, 4, [4.7285, 5.20, 4.7978]);
    assert_lost_sales(39.0, 4, [10.7944, 11.06, 10.8926]);
}

#[test]
fn lost_sales_are_learned_from_draws() {
    let inventory = LostSales::new(5.0, 4.0, 2).unwrap();
    let policy = inventory.policy();
    let theta = learn(
        &ControlledSimulator::new(&inventory, policy.clone()).unwrap(),
        1_000_000,
        seed_offset(),
    );
    let greedy = Controlled::new(&inventory, policy.tuned(&theta).unwrap().greedy()).unwrap();
    assert!(-reward_at(greedy, &[]) < 1.01 * 4.3953);
}

/// Training never sees the empty inventory again, but the policy must still get out of it.
#[test]
#[ignore = "takes a quarter of a minute"]
fn lost_sales_at_lead_time_ten_beat_the_best_capped_base_stock() {
    let inventory = LostSales::new(5.0, 4.0, 10).unwrap();
    let process = ControlledSimulator::new(&inventory, inventory.policy()).unwrap();
    let learned = inventory.policy().tuned(&learn(&process, 1_000_000, seed_offset())).unwrap();
    let greedy = ControlledSimulator::new(&inventory, learned.greedy()).unwrap();
    let estimate = Estimator::discounted(0.0).estimate(&greedy, &[], &Simulation::steps(500_000));
    assert!(-estimate.unwrap().average_reward < 5.27);
}

#[test]
fn the_criss_cross_network_is_learned() {
    let network = QueueingNetwork::criss_cross(0.6, 1.0).unwrap();
    let theta = learn(&network.under(network.policy().unwrap()).unwrap(), 200_000, seed_offset());
    let learned = network.under(network.policy().unwrap().tuned(&theta).unwrap()).unwrap();
    // Half a per cent is allowed beside the optimum.
    assert_costs(&learned, 500_000, (2.8288, 0.003));
}

/// The budget holds far fewer correlation times than the critic has features.
#[test]
#[ignore = "takes a minute"]
fn a_heavily_loaded_network_is_learned_from_a_short_run() {
    // The station, the service rate and the holding cost of each stage. Every load is 0.9.
    let routes: [&[(usize, f64, f64)]; 3] = [
        &[(1, 4.845, 1.242), (0, 3.242, 1.958), (2, 2.796, 2.737)],
        &[
            (0, 2.218, 1.202),
            (2, 3.301, 1.182),
            (0, 7.103, 2.402),
            (3, 4.615, 2.083),
            (1, 3.565, 2.081),
        ],
        &[(3, 4.147, 3.690), (2, 4.175, 2.073), (3, 2.262, 3.247), (1, 2.421, 3.098)],
    ];
    let mut classes = Vec::new();
    for route in routes {
        for (stage, &(station, rate, cost)) in route.iter().enumerate() {
            let class = JobClass::new(station, rate).costing(cost).arriving(f64::from(stage == 0));
            let goes_on = stage + 1 < route.len();
            classes.push(if goes_on { class.routed(classes.len() + 1, 1.0) } else { class });
        }
    }
    let network = QueueingNetwork::new(classes).unwrap();
    let mut costs = [0, 1, 2, 3, 4].map(|seed| {
        let (policy, seed) = (network.policy().unwrap(), seed + seed_offset());
        let theta = learn(&network.under(policy.clone()).unwrap(), 300_000, seed);
        let learned = network.under(policy.tuned(&theta).unwrap()).unwrap();
        let simulation = Simulation::steps(2_000_000).seed(!seed);
        -Estimator::discounted(0.0).estimate(&learned, &[], &simulation).unwrap().average_reward
    });
    costs.sort_by(f64::total_cmp);
    // Simulated apart from this crate, the uniform policy costs 78.6 ± 0.5 and the cμ rule 110.
    // The median has a standard error of about 2.
    assert!(costs[2] < 78.6 - 3.0 * 2.0, "{costs:?}");
}

const A: Matrix2<f64> = Matrix2::new(1.0, 0.3, -0.1, 0.9);
const B: Vector2<f64> = Vector2::new(0.0, 0.5);

/// x′ = A x + B u + noise of variance 1, at the cost |x|² + u².
struct Linear;

impl ContinuousControl for Linear {
    type State = [f64; 2];

    fn action_size(&self) -> usize {
        1
    }

    fn start(&self) -> [f64; 2] {
        [0.0; 2]
    }

    fn act(&self, state: &mut [f64; 2], action: &[f64], stream: &mut Stream) -> Result<f64> {
        let (x, noise) =
            (Vector2::from(*state), Vector2::from_fn(|_, _| StandardNormal.sample(stream)));
        *state = (A * x + B * action[0] + noise).into();
        Ok(-x.norm_squared() - action[0].powi(2))
    }
}

/// Asserts that after so many `steps` the learned policy comes within 1% of Riccati's solution, if
/// it keeps this share of its `noise`.
fn assert_near_riccati(steps: u64, noise: f64) {
    let value_of = |gain: RowVector2<f64>, value: Matrix2<f64>| {
        let closed = A + B * gain;
        Matrix2::identity() + gain.transpose() * gain + closed.transpose() * value * closed
    };
    let best_gain =
        |value: Matrix2<f64>| -(B.transpose() * value * A) / (1.0 + B.dot(&(value * B)));
    let riccati =
        (0..500).fold(Matrix2::zeros(), |value, _| value_of(best_gain(value), value)).trace();

    let policy =
        Gaussian::new(2, &[], &[1.0], |state: &[f64; 2], features| features.copy_from_slice(state))
            .unwrap();
    let process = ControlledGaussian::new(Linear, policy.clone()).unwrap();
    let cost = |theta: &[f64], noise: f64| {
        let (gain, spread) = (RowVector2::new(theta[1], theta[2]), noise * theta[3].exp());
        let value = (0..500).fold(Matrix2::zeros(), |value, _| value_of(gain, value));
        let mean = (Matrix2::identity() - A - B * gain).try_inverse().unwrap() * B * theta[0];
        let offset = mean.norm_squared() + ((gain * mean)[0] + theta[0]).powi(2);
        value.trace() + spread * spread * (1.0 + B.dot(&(value * B))) + offset
    };
    let excess = median_of_seeds(|seed| cost(&learn(&process, steps, seed), noise) / riccati - 1.0);
    assert!((0.0..0.01).contains(&excess), "{excess}");

    let theta = learn(&process, 50_000, seed_offset());
    let greedy = ControlledGaussian::greedy(Linear, policy.tuned(&theta).unwrap()).unwrap();
    assert_costs(&greedy, 300_000, (cost(&theta, 0.0), 0.0));
}

#[test]
fn the_mean_action_of_linear_control_comes_within_a_per_cent_of_riccati() {
    assert_near_riccati(500_000, 0.0);
}

#[test]
#[ignore = "takes half a minute"]
fn linear_control_with_its_noise_comes_within_a_per_cent_of_riccati() {
    assert_near_riccati(5_000_000, 1.0);
}
