//! Slopes in parameters that have no score.

use markov_reward::estimator::Warning;
use markov_reward::exact::Measures;
use markov_reward::prelude::*;

use super::problems::long_run::*;
use super::problems::replications::newsvendor;
use super::{Drawn, MIXED, OFFERS, Replicate};
use crate::support::{differences, seed_offset};

/// Asserts that the 95% intervals of the slope in θ[`k`] hold `truth` in most of 40 runs, and that
/// its error is usually below `precision`. With a coverage of 93%, 31 or fewer come once in 700.
#[track_caller]
fn assert_covers(
    k: usize,
    truth: f64,
    precision: f64,
    run: impl Fn(Simulation) -> Estimate,
    steps: u64,
) {
    let estimates = Vec::from_iter(
        (0..40).map(|seed| run(Simulation::steps(steps).seed(seed + seed_offset()))),
    );
    let count = |holds: &dyn Fn(&Estimate) -> bool| {
        estimates.iter().filter(|estimate| holds(estimate)).count()
    };
    let covers = count(&|estimate| {
        let (lower, upper) = estimate.intervals(0.95).unwrap()[k];
        (lower..=upper).contains(&truth)
    });
    let precise = count(&|estimate| estimate.std_error[k] < precision);
    assert!(
        covers > 31 && precise > 20,
        "{covers} hold {truth}, {precise} are precise: {}",
        estimates[0]
    );
    assert_eq!(count(&|estimate| estimate.widths[0].0 == k && estimate.steps <= steps), 40);
}

#[test]
fn of_a_replication() {
    let (model, above) = (Replications::new(1, &newsvendor as Replicate<'_>), 1.01_f64.powi(-20));
    let run = |simulation| AutoEstimator::new().estimate(&model, &[0.1], &simulation).unwrap();
    assert_covers(0, 4.0 - 8.0 * above, 0.1, run, 20_000);
}

#[test]
fn of_a_threshold_in_a_chain() {
    let truth = differences(&[400.0], wear_cost)[0];
    let run = |simulation| AutoEstimator::new().estimate(&WEAR, &[400.0], &simulation).unwrap();
    assert_covers(0, truth, 0.25 * truth.abs(), run, 200_000);
}

#[test]
fn of_a_threshold_on_a_count_is_that_of_the_trend() {
    let truth = (admission_cost(&[6.0]) - admission_cost(&[4.0])) / 2.0;
    let run = |simulation| AutoEstimator::new().estimate(&ADMISSION, &[5.0], &simulation).unwrap();
    assert_covers(0, truth, 0.2 * truth.abs(), run, 100_000);
}

#[test]
fn beside_a_score() {
    let run = |simulation| {
        AutoEstimator::new().estimate(&Drawn(2, false, MIXED), &[0.3, 0.4], &simulation).unwrap()
    };
    assert_covers(1, 0.3, 0.03, run, 50_000);
    let estimate = run(Simulation::steps(50_000).seed(seed_offset()));
    assert!((estimate.gradient[0] - 0.4).abs() < 5.5 * estimate.std_error[0], "{estimate}");
    assert!(estimate.to_string().contains("by differences at ±"));
}

#[test]
fn of_a_total() {
    // The total is (1 + θ) / 2 − 0.02 / (1 − θ).
    let sale = Objective::TotalReward(Episodes::until(StateSet::new(|is_sold| *is_sold == 1.0)));
    let measures = Measures::new().with("sale", sale);
    let run = |simulation| {
        AutoEstimator::new()
            .measure(&OFFERS, &[0.5], &measures, &simulation)
            .unwrap()
            .get("sale")
            .unwrap()
            .clone()
    };
    assert_covers(0, 0.42, 0.05, run, 50_000);
}

#[test]
fn a_slope_of_zero_is_not_silent() {
    let model = Replications::new(2, &newsvendor as Replicate<'_>);
    let estimate =
        AutoEstimator::new().estimate(&model, &[0.1, 3.0], &Simulation::steps(5000)).unwrap();
    let is_named =
        |warning: &Warning| matches!(warning, Warning::FewDifferences { parameter: 1, .. });
    assert!(estimate.gradient[1] == 0.0 && estimate.warnings.iter().any(is_named), "{estimate}");
}

#[test]
fn differences_begin_at_the_estimators_starts() {
    // The state never changes, and earns itself times θ.
    let model = Drawn(1, 1.0, |level, theta, stream, step| {
        _ = step.earn(*level * theta[0] + stream.uniform())
    });
    let estimate = AutoEstimator::new().with_starts([5.0]).estimate(
        &model,
        &[2.0],
        &Simulation::steps(20_000),
    );
    assert!((estimate.unwrap().gradient[0] - 5.0).abs() < 1e-6);
}
