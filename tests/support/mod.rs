//! Models and checks that the tests and the benchmarks share.
#![allow(dead_code, unused_imports)] // Each program uses its own part.

pub mod awkward;
mod chains;
mod decisions;
pub mod plain;
pub mod queues;
pub mod rare;
pub mod reactions;
mod scales;

pub use chains::{Affine, RandomChain, Rows};
pub use decisions::{RandomDecisions, Wheel};
use markov_reward::nalgebra::DVector;
use markov_reward::prelude::*;
pub use scales::{ThreeBlocks, TwoBlocks, ring_network};

pub fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

/// A critic for the link, of degree two in the calls of each kind.
pub fn quadratic() -> Critic<[u32; 3]> {
    Critic::linear(9, |calls: &[u32; 3], features: &mut [f64]| {
        let [a, b, c] = calls.map(f64::from);
        features.copy_from_slice(&[a, b, c, a * a, b * b, c * c, a * b, a * c, b * c]);
    })
}

/// Central differences of `function` at `theta`.
pub fn differences(theta: &[f64], mut function: impl FnMut(&[f64]) -> f64) -> DVector<f64> {
    let mut at = |parameter: usize, by: f64| {
        let mut moved = theta.to_vec();
        moved[parameter] += by;
        function(&moved)
    };
    DVector::from_fn(theta.len(), |k, _| (at(k, 1e-5) - at(k, -1e-5)) / 2e-5)
}

/// The exact average reward.
pub fn reward_at<P>(process: P, theta: &[f64]) -> f64
where
    P: MarkovRewardProcess<State: Eq + std::hash::Hash>,
{
    Chain::new(process, theta).unwrap().long_run().unwrap().average_reward
}

/// The median of `run` over eleven seeds.
pub fn median_of_seeds(run: impl Fn(u64) -> f64) -> f64 {
    let mut results: Vec<f64> = (0..11).map(|seed| run(seed + seed_offset())).collect();
    results.sort_by(f64::total_cmp);
    results[5]
}

/// What statistical tests add to their seeds. Set `SEED_OFFSET` to see that they hold for others.
pub fn seed_offset() -> u64 {
    std::env::var("SEED_OFFSET").map_or(0, |offset| offset.parse().unwrap())
}

/// Asserts that each entry of the gradient is within 5.5 standard errors of `mean`. With 31
/// degrees of freedom, a right one fails about five times in a million.
#[track_caller]
pub fn assert_estimates(estimate: &Estimate, mean: &DVector<f64>) {
    for ((found, error), mean) in estimate.gradient.iter().zip(&estimate.std_error).zip(mean) {
        assert!((found - mean).abs() <= 5.5 * error + 1e-12, "expected {mean} in\n{estimate}");
    }
}

/// A seeded and quick configuration for property tests.
pub fn cases(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(seed_offset());
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}

/// Asserts that a result is an error that matches a pattern.
#[allow(unused_macros)]
macro_rules! assert_refused {
    ($result:expr, $($pattern:tt)+) => {
        match $result.map(drop) {
            Err(error) => assert!(matches!(&error, $($pattern)+), "another error: {error:?}"),
            Ok(()) => panic!("not refused"),
        }
    };
}
