//! Zhang, Yin and Xi's computer: admitting jobs on a slow time scale, paging on a fast one.

mod common;

use std::process::ExitCode;

use clap::Parser;
use common::{Fallible, Output, Picture, Report};
use markov_reward::aggregation::{Aggregated, AggregatedAscent, Partition};
use markov_reward::models::Multiprogramming;
use markov_reward::prelude::*;
use serde_json::json;

/// Learns how many jobs to admit to a computer that can thrash, by state aggregation
///
/// With J jobs in memory and I of them suspended, pages are needed at the rate 0.08 J² and arrive
/// at 2 I / (I + 1). Each idle terminal sends jobs at 0.5 ε, and a running job ends at 2 ε. The
/// reward is 1 while a job runs, less 0.02 J.
#[derive(Parser)]
#[command(allow_negative_numbers = true)]
struct Arguments {
    #[arg(long, default_value_t = 6, value_parser = clap::value_parser!(u16).range(1..=100))]
    terminals: u16,
    #[arg(long, default_value_t = 0.002)]
    epsilon: f64,
    #[arg(long, value_parser = common::count, default_value = "5e6")]
    steps: u64,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    picture: Picture,
    #[command(flatten)]
    output: Output,
}

fn run(arguments: &Arguments) -> Fallible<Report> {
    let system = Multiprogramming::new(arguments.terminals, arguments.epsilon)?.uniformized()?;
    let start = vec![0.9; system.parameter_count()];
    let search = Search::maximize(&start).within(0.01, 1.0);
    let partition = Partition::new(&system, &start, |jobs| jobs.in_memory.into())?;

    // Algorithm 1, with an update each time that the memory comes to hold two jobs.
    let ascent = Ascent::new(StepSize::harmonic(0.005, 500.0)).rule(StepRule::ADAM);
    let renewal_block = usize::from(arguments.terminals.min(2));
    let mut optimizer = AggregatedAscent::new(
        &system,
        &partition,
        renewal_block,
        &search,
        &ascent,
        arguments.seed,
    )?;
    let history = common::watch("simulating", &mut optimizer, arguments.steps)?;
    let learned = optimizer.progress().theta;

    let best =
        QuasiNewton::new(&system, Objective::AverageReward, &search)?.run(&Stop::updates(200))?;
    let full = |theta| Ok::<_, Error>(Chain::new(&system, theta)?.long_run()?.average_reward);
    let aggregated = Aggregated::new(&system, &partition);
    let mut rows =
        vec!["|Probability of admitting, by jobs in memory|Reward|when aggregated".to_owned()];
    for (name, theta) in
        [("Start", &start[..]), ("Learned", learned), ("Best", best.theta.as_slice())]
    {
        let coarse = Chain::new(&aggregated, theta)?.long_run()?.average_reward;
        rows.push(format!("{name}|{theta:.2?}|{:.5}|{coarse:.5}", full(theta)?));
    }
    if let Some(path) = &arguments.picture.plot {
        let line = |jobs: usize| {
            let points = history.iter().map(|at| (at.steps as f64 / 1e3, at.theta[jobs]));
            (format!("J = {jobs}"), points.collect())
        };
        let axes = ["thousands of steps", "probability of admitting"];
        common::plot(
            path,
            "Multiprogramming",
            axes,
            &(0..start.len()).map(line).collect::<Vec<_>>(),
        )?;
    }
    let json = json!({
        "theta": learned, "average_reward": full(learned)?, "best_average_reward": best.value,
        "steps": arguments.steps,
    });
    Ok(Report { text: common::table(&rows), json })
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    common::finish(&arguments.output, run(&arguments))
}
