//! The error of the aggregated gradient beside that of plain estimators, for the same steps, on
//! three blocks of 100 states at ε = 1e-3. Errors are against the full chain's true gradient.

#[path = "../tests/support/mod.rs"]
mod support;

use markov_reward::aggregation::{Partition, estimate};
use markov_reward::nalgebra::DVector;
use markov_reward::prelude::*;
use support::ThreeBlocks;

const THETA: [f64; 4] = [0.5, -0.5, 0.2, 0.3];
const STEPS: u64 = 1_000_000;
const RUNS: u64 = 50;

fn main() -> Result<()> {
    let process = ThreeBlocks(1e-3);
    let chain = Chain::new(&process, &THETA)?;
    let exact = chain.long_run()?;
    let error = |gradient: &dyn Fn(u64) -> Result<DVector<f64>>| {
        let squares = (0..RUNS).map(|seed| Ok((gradient(seed)? - &exact.gradient).norm_squared()));
        squares.sum::<Result<f64>>().map(|sum| sum / RUNS as f64)
    };
    let partition = Partition::new(&process, &THETA, |state| state.0.into())?;
    let aggregated =
        error(&|seed| Ok(estimate(&process, &partition, &THETA, STEPS, seed)?.aggregate.gradient))?;
    println!("| Estimator | Mean squared error | Over the aggregated one's |\n| --- | --- | --- |");
    println!("| Aggregated | {aggregated:.1e} | 1 |");

    let likeliest = chain.state(exact.stationary.imax()).copied().unwrap_or_default();
    let renewal = Estimator::renewal(likeliest);
    let mut plain = vec![("Renewal at the likeliest state".to_owned(), renewal.clone())];
    for discount in [0.9, 0.99, 0.999, 0.9997] {
        plain.push((format!("Discount {discount}"), Estimator::discounted(discount)));
        plain.push((
            format!("Discount {discount}, with renewals"),
            renewal.clone().with_discount(discount),
        ));
    }
    for (name, estimator) in plain {
        let simulation = |seed| Simulation::steps(STEPS).paths(1).seed(seed);
        let found =
            error(&|seed| Ok(estimator.estimate(&process, &THETA, &simulation(seed))?.gradient))?;
        println!("| {name} | {found:.1e} | {:.0} |", found / aggregated);
    }
    Ok(())
}
