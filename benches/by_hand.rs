//! The library's simulation of the link, beside loops that are written for that one job.
//!
//! The runs take turns, and each figure is a median, so the ratios hold on a noisy machine.

use std::hint::black_box;
use std::time::Instant;

use markov_reward::models::Link;
use markov_reward::prelude::*;
use markov_reward::rand::Rng;

const STEPS: u64 = 20_000_000;
const RATE: f64 = 10.8;
const SERVICE: [f64; 3] = [0.6, 0.5, 0.4];
const PRICE: [f64; 3] = [1.0, 2.0, 4.0];
const BASELINE: f64 = 7.343336383684969 / RATE;

/// The discounted estimate, for a `step` that adds its score to the trace and returns its reward.
#[inline(always)]
fn estimate(mut step: impl FnMut(&mut Stream, &mut [f64; 3]) -> f64) -> [f64; 3] {
    let (mut stream, mut trace, mut total) = (Stream::new(1, 0), [0.0; 3], [0.0; 3]);
    for _ in 0..STEPS {
        trace = trace.map(|z| 0.99 * z);
        let reward = step(&mut stream, &mut trace);
        (0..3).for_each(|k| total[k] += (reward - BASELINE) * trace[k]);
    }
    total.map(|sum| sum * RATE / STEPS as f64)
}

/// The loop of peers/simulate.py, line for line.
fn plain(theta: [f64; 3]) -> [f64; 3] {
    let (mut calls, mut used) = ([0.0; 3], 0.0);
    estimate(|stream, trace| {
        let mut event = stream.uniform() * RATE;
        if event >= 4.8 {
            event -= 4.8;
            for kind in 0..3 {
                event -= calls[kind] * SERVICE[kind];
                if event < 0.0 {
                    (calls[kind], used) = (calls[kind] - 1.0, used - 1.0);
                    break;
                }
            }
        } else if used < 10.0 {
            let kind = if event < 1.8 {
                0
            } else if event < 3.4 {
                1
            } else {
                2
            };
            let accept = 1.0 / (1.0 + f64::exp(used - theta[kind]));
            if stream.uniform() < accept {
                trace[kind] += 1.0 - accept;
                (calls[kind], used) = (calls[kind] + 1.0, used + 1.0);
                return PRICE[kind];
            }
            trace[kind] -= accept;
        }
        0.0
    })
}

/// The same with the tricks of the link's own sampler, and with every constant compiled in.
fn tuned(theta: [f64; 3]) -> [f64; 3] {
    let share = |rate: f64| (rate / RATE * 2.0_f64.powi(63)) as u64;
    let (edges, endings, mut calls) = ([1.8, 3.4, 4.8].map(share), SERVICE.map(share), [0_u64; 3]);
    estimate(|stream, trace| {
        let (event, used) = (stream.next_u64() >> 1, calls[0] + calls[1] + calls[2]);
        if let Some(mut rest) = event.checked_sub(edges[2]) {
            for (count, each) in calls.iter_mut().zip(endings) {
                let ending = *count * each;
                *count -= u64::from(rest < ending);
                rest = rest.wrapping_sub(ending);
            }
        } else if used < 10 {
            let kind = usize::from(event >= edges[0]) + usize::from(event >= edges[1]);
            let odds = 1.0 + f64::exp(used as i64 as f64 - theta[kind]);
            let margin = 1.0 - stream.uniform() * odds;
            let taken = 0.5 + 0.5_f64.copysign(margin);
            (0..3).for_each(|k| calls[k] += u64::from(margin.is_sign_positive() & (k == kind)));
            trace[kind] += taken - 1.0 / odds;
            return taken * PRICE[kind];
        }
        0.0
    })
}

fn library(theta: [f64; 3]) -> [f64; 3] {
    let (link, simulation) = (
        black_box(Link::paper(1.0).unwrap()),
        Simulation::steps(STEPS).threads(1).remember_rows(false),
    );
    let estimate = Estimator::discounted(0.99).estimate(&link, &theta, &simulation).unwrap();
    std::array::from_fn(|k| estimate.gradient[k])
}

fn main() {
    let rounds: Vec<[f64; 3]> = (0..15)
        .map(|_| {
            [library, plain, tuned].map(|method| {
                let start = Instant::now();
                let gradient = method(black_box([8.0; 3]));
                assert!((gradient[2] - 0.5084).abs() < 0.015, "a loop is wrong: {gradient:?}");
                1e9 * start.elapsed().as_secs_f64() / STEPS as f64
            })
        })
        .collect();
    let median = |of: &dyn Fn(&[f64; 3]) -> f64| {
        let mut values: Vec<f64> = rounds.iter().map(of).collect();
        values.sort_by(f64::total_cmp);
        values[values.len() / 2]
    };
    println!("| Loop | ns a step | The library's time over it |\n| --- | --- | --- |");
    for (index, name) in
        ["The library", "By hand, as in the peers", "By hand, tuned"].iter().enumerate()
    {
        println!(
            "| {name} | {:.1} | {:.2} |",
            median(&|round| round[index]),
            median(&|round| round[0] / round[index])
        );
    }
}
