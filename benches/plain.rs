//! The time of a step on models that are written as the manual says, with the discount 0.99.
//!
//! The cases take turns, and the best time of each counts. `benches/peers/compare` reads the table.

#[path = "../tests/support/plain.rs"]
#[allow(dead_code)] // The tests use the rest.
mod plain;

use std::time::Instant;

use markov_reward::models::Link;
use markov_reward::prelude::*;
use plain::{LinkInProbabilities, LinkInRates, Stations, TwoInSeries};

const ROUNDS: usize = 7;

/// A name, the steps of a run, and the run.
type Case = (&'static str, u64, Box<dyn Fn(&Simulation) -> Result<Estimate>>);

fn simulated<M: Simulator + Sync + 'static>(name: &'static str, model: M, theta: &[f64]) -> Case {
    let (steps, theta) = (6_000_000 / theta.len() as u64, theta.to_vec());
    let estimator = Estimator::discounted(0.99);
    (
        name,
        steps,
        Box::new(move |run| estimator.estimate(&model, &theta, &run.clone().remember_rows(false))),
    )
}

/// With the default settings, under which a long run remembers its rows.
fn tabulated<M: Simulator + Sync + 'static>(name: &'static str, model: M, theta: &[f64]) -> Case {
    let (estimator, theta) = (Estimator::discounted(0.99), theta.to_vec());
    (name, 40_000_000, Box::new(move |run| estimator.estimate(&model, &theta, run)))
}

fn main() -> Result<()> {
    let (link, stations, tandem) = (&[8.0; 3], &[1.25; 28], &[1.25; 2]);
    let derived_link = || Uniformized::new(Derived::new(LinkInRates), 10.8);
    let cases = [
        simulated("The bundled link", Link::paper(1.0)?, link),
        simulated("Link in rates", Uniformized::new(LinkInRates, 10.8)?, link),
        simulated("Link in probabilities", LinkInProbabilities, link),
        simulated("Link, derived", derived_link()?, link),
        simulated("Link, derived, no bound", ContinuousTime::new(Derived::new(LinkInRates)), link),
        tabulated("Link from tables", Uniformized::new(LinkInRates, 10.8)?, link),
        tabulated("Link from tables, derived", derived_link()?, link),
        simulated("28 stations", Uniformized::new(Stations(28), 70.0)?, stations),
        simulated(
            "28 stations, derived",
            Uniformized::new(Derived::new(Stations(28)), 70.0)?,
            stations,
        ),
        simulated("28 stations, no bound", ContinuousTime::new(Stations(28)), stations),
        tabulated("Tandem from tables", Uniformized::new(Derived::new(TwoInSeries), 4.2)?, tandem),
    ];
    let filter = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    let mut best = vec![f64::INFINITY; cases.len()];
    for _ in 0..ROUNDS {
        for ((name, steps, run), best) in cases.iter().zip(&mut best) {
            if name.contains(&filter) {
                let started = Instant::now();
                run(&Simulation::steps(*steps).threads(1))?;
                *best = best.min(1e9 * started.elapsed().as_secs_f64() / *steps as f64);
            }
        }
    }
    println!("| Model | ns a step | Over the bundled link |\n| --- | --- | --- |");
    for ((name, ..), time) in cases.iter().zip(&best).filter(|case| case.1.is_finite()) {
        println!("| {name} | {time:.1} | {:.2} |", time / best[0]);
    }
    Ok(())
}
