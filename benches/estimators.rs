//! Each estimator on the link: its time for a step, and then a table of bias, variance and cost.

#[path = "../tests/support/mod.rs"]
mod support;

use std::time::Instant;

use criterion::{Criterion, Throughput};
use markov_reward::models::Link;
use markov_reward::nalgebra::DMatrix;
use markov_reward::prelude::*;

const THETA: [f64; 3] = [8.0; 3];
const STEPS: u64 = 1_000_000;
const RUNS: u64 = 100;

/// Each with its name, and whether it runs from tables.
fn estimators() -> Vec<(&'static str, Estimator<[u32; 3]>, bool)> {
    let up_to = |most| StateSet::new(move |calls: &[u32; 3]| calls.iter().sum::<u32>() <= most);
    let (empty, busy) = (Estimator::renewal([0; 3]), Estimator::renewal([1, 3, 3]));
    vec![
        ("Renewal at the empty link", empty.clone(), false),
        ("Renewal at (1, 3, 3)", busy.clone(), false),
        ("Truncated at 5 units", empty.clone().with_truncation(up_to(5)), false),
        ("Truncated at 7 units", empty.with_truncation(up_to(7)), false),
        ("Discount 0.99", Estimator::discounted(0.99), false),
        ("Discount 0.99, tabulated", Estimator::discounted(0.99), true),
        ("Discount 0.9", Estimator::discounted(0.9), false),
        (
            "Discount 0.5, tabular critic",
            Estimator::discounted(0.5).with_critic(Critic::tabular()),
            false,
        ),
        (
            "Renewal at (1, 3, 3), tabular control variate",
            busy.clone().with_control_variate(Critic::tabular()),
            false,
        ),
        (
            "Renewal at (1, 3, 3), quadratic control variate",
            busy.with_control_variate(support::quadratic()),
            false,
        ),
    ]
}

fn run(link: &Link, estimator: &Estimator<[u32; 3]>, tabulated: bool, seed: u64) -> Estimate {
    let simulation = Simulation::steps(STEPS).seed(seed).threads(1);
    let estimate = if tabulated { Estimator::estimate_tabulated } else { Estimator::estimate };
    estimate(estimator, link, &THETA, &simulation).unwrap()
}

fn table(link: &Link) {
    let mut chain = Chain::new(link, &THETA).unwrap();
    let exact = chain.long_run().unwrap().gradient;
    println!(
        "| Estimator | Bias | Variance × steps | Squared error × steps | ns a step | Variance × time (µs) |"
    );
    println!("| --- | --- | --- | --- | --- | --- |");
    for (name, estimator, tabulated) in estimators() {
        let start = Instant::now();
        let errors: Vec<_> = (0..RUNS)
            .map(|seed| run(link, &estimator, tabulated, seed).gradient - &exact)
            .collect();
        let nanoseconds = 1e9 * start.elapsed().as_secs_f64() / (RUNS * STEPS) as f64;
        let errors = DMatrix::from_columns(&errors);
        let variance = errors.column_variance().sum() * (STEPS * RUNS / (RUNS - 1)) as f64;
        let squared = errors.norm_squared() * (STEPS / RUNS) as f64;
        let bias = match chain.estimator_mean(&estimator) {
            Ok(mean) => format!("{:.3}", mean.bias.norm()),
            Err(_) => format!("{:.3} (measured)", errors.column_mean().norm()),
        };
        let cost = variance * nanoseconds / 1e3;
        println!(
            "| {name} | {bias} | {variance:.1} | {squared:.1} | {nanoseconds:.1} | {cost:.2} |"
        );
    }
}

fn main() {
    let link = Link::paper(1.0).unwrap();
    let mut criterion = Criterion::default().configure_from_args();
    let mut group = criterion.benchmark_group("estimate on the link");
    group.throughput(Throughput::Elements(STEPS)).sample_size(10);
    for (name, estimator, tabulated) in estimators() {
        group.bench_function(name, |bencher| bencher.iter(|| run(&link, &estimator, tabulated, 1)));
    }
    group.finish();
    if std::env::args().any(|argument| argument == "--bench") {
        table(&link);
    }
}
