//! The time of a step: in an optimizer, and with few or many parameters.
#![allow(missing_docs)] // Criterion's macros define public functions.

#[path = "../tests/support/mod.rs"]
mod support;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use markov_reward::models::Link;
use markov_reward::policy::{ControlledSimulator, TabularSoftmax};
use markov_reward::prelude::*;
use support::Wheel;

fn optimizers(criterion: &mut Criterion) {
    const STEPS: u64 = 200_000;
    let mut group = criterion.benchmark_group("ascent on the link");
    group.throughput(Throughput::Elements(STEPS)).sample_size(20);
    let (link, search) = (Link::paper(1.5).unwrap(), Search::maximize(&[8.0; 3]));
    let plain = Ascent::new(StepSize::harmonic(0.001, 1e5));
    for (name, ascent) in [
        ("every step", plain.clone()),
        ("at renewals", plain.clone().update(Update::AtRenewals)),
        ("Adam, every step", plain.rule(StepRule::ADAM)),
    ] {
        let fresh =
            || PathAscent::new(&link, &Estimator::renewal([1, 3, 3]), &search, &ascent, 1).unwrap();
        group.bench_function(name, |bencher| {
            bencher.iter(|| fresh().run(&Stop::steps(STEPS)).unwrap())
        });
    }
    let fresh = || AutoAscent::new(&link, &search, STEPS, 1).unwrap();
    group.bench_function("automatic", |bencher| bencher.iter(|| fresh().finish().unwrap()));
    group.finish();
}

/// Every path covers the whole table. One that jumps anywhere is the worst case for the caches.
fn parameters(criterion: &mut Criterion) {
    const STEPS: u64 = 5_000_000;
    let mut group = criterion.benchmark_group("tabular policy");
    group.throughput(Throughput::Elements(STEPS)).sample_size(10);
    for (count, reach) in [(100, 50), (100_000, 50), (100_000, 50_000)] {
        let policy = TabularSoftmax::new(count / 2, 2, |&state: &usize| state);
        let process = ControlledSimulator::new(Wheel { states: count / 2, reach }, policy).unwrap();
        let theta = vec![0.1; count];
        let (estimator, simulation) =
            (Estimator::discounted(0.99), Simulation::steps(STEPS).threads(1).remember_rows(false));
        group.bench_function(format!("{count} parameters, jumps up to {reach}"), |bencher| {
            bencher.iter(|| estimator.estimate(&process, &theta, &simulation).unwrap());
        });
    }
    group.finish();
}

criterion_group!(benches, optimizers, parameters);
criterion_main!(benches);
