//! Differences of whole paths, in place of scores.

use markov_reward::nalgebra::dvector;
use markov_reward::prelude::*;

use crate::support::reactions::Recursion;
use crate::support::{assert_estimates, seed_offset};

fn estimates(model: Recursion, theta: f64) -> impl Iterator<Item = Estimate> {
    (0..10).map(move |seed| {
        let simulation = Simulation::steps(400_000).seed(seed + seed_offset());
        AutoEstimator::new().estimate(&model, &[theta], &simulation).unwrap()
    })
}

#[test]
fn smooth_recursions_mostly_take_them() {
    let cases = [(Recursion::Autoregression, 0.5, 16.0 / 9.0), (Recursion::Waits, 2.0, -0.75)];
    for (model, theta, slope) in cases {
        let all = Vec::from_iter(estimates(model, theta));
        all.iter().for_each(|estimate| assert_estimates(estimate, &dvector![slope]));
        assert!(all.iter().all(|estimate| (399_000..=400_000).contains(&estimate.steps)));
        assert!(all.iter().filter(|estimate| !estimate.widths.is_empty()).count() >= 5);
    }
}

/// The pathwise derivative misses the fine.
#[test]
fn a_reward_with_a_jump_keeps_its_slope() {
    for limit in [2.0, 9.0_f64] {
        let slope = -32.0 / 9.0 - 20.0 * (-0.5 * limit).exp() * (1.0 / 2.25 + limit / 1.5);
        let all = estimates(Recursion::LongWaits(limit), 1.5);
        all.for_each(|estimate| assert_estimates(&estimate, &dvector![slope]));
    }
}

#[test]
fn more_starts_than_a_pilot_can_serve_are_not_refused() {
    let estimator = AutoEstimator::new().with_starts((0..40).map(|start| f64::from(start) / 40.0));
    let simulation = Simulation::steps(100_000).seed(seed_offset());
    let estimate = estimator.estimate(&Recursion::Autoregression, &[0.5], &simulation).unwrap();
    assert_estimates(&estimate, &dvector![16.0 / 9.0]);
}
