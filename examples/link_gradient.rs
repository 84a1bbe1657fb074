//! One gradient of the scaled link, three ways, timed.

mod common;

use std::process::ExitCode;
use std::time::Instant;

use clap::{Parser, ValueEnum};
use common::{Fallible, Output, Report};
use markov_reward::models::Link;
use markov_reward::prelude::*;
use serde_json::json;

/// Times the gradient of the scaled link, with every threshold at 0.8 of the capacity
#[derive(Parser)]
struct Arguments {
    #[arg(long, default_value = "simulated")]
    method: Method,
    #[arg(long, default_value_t = 10)]
    capacity: u16,
    #[arg(long, value_parser = common::count, default_value = "2e7")]
    steps: u64,
    /// [default: all cores]
    #[arg(long)]
    threads: Option<usize>,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    output: Output,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Method {
    /// The true gradient. The time leaves out listing the states
    Exact,
    /// Discount 0.99, calling the model at every step
    Simulated,
    /// Discount 0.99, from tables
    Tabulated,
}

fn run(arguments: &Arguments) -> Fallible<Report> {
    let link = Link::scaled(arguments.capacity, 1.0)?;
    let theta = [0.8 * f64::from(arguments.capacity); 3];
    if arguments.method == Method::Exact {
        solve(&link, &theta)
    } else {
        simulate(&link, &theta, arguments)
    }
}

fn solve(link: &Link, theta: &[f64]) -> Fallible<Report> {
    let chain = Chain::new(link, theta)?;
    let start = Instant::now();
    let exact = chain.long_run()?;
    let (seconds, states) = (start.elapsed().as_secs_f64(), chain.states().len());
    let (reward, gradient) = (exact.average_reward, exact.gradient.as_slice());
    let text = common::table(&[
        format!("average reward|{reward:.11}"),
        format!("gradient|{gradient:.9?}"),
        format!("states|{states}"),
        format!("method|{:?}, residual {:.1e}", exact.method, exact.residual),
        format!("seconds|{seconds:.4}"),
    ]);
    let json = json!({ "gradient": gradient, "average_reward": reward, "states": states, "seconds": seconds });
    Ok(Report { text, json })
}

fn simulate(link: &Link, theta: &[f64], arguments: &Arguments) -> Fallible<Report> {
    let estimator = Estimator::discounted(0.99);
    let mut simulation = Simulation::steps(arguments.steps).seed(arguments.seed);
    if let Some(threads) = arguments.threads {
        simulation = simulation.threads(threads);
    }
    let _spinner = common::spinner("simulating");
    let start = Instant::now();
    let estimate = match arguments.method {
        Method::Tabulated => estimator.estimate_tabulated(link, theta, &simulation)?,
        _ => estimator.estimate(link, theta, &simulation.remember_rows(false))?,
    };
    let seconds = start.elapsed().as_secs_f64();
    let text = format!(
        "{estimate}\n{seconds:.3} s, {:.2} ns a step",
        1e9 * seconds / estimate.steps as f64
    );
    let json = json!({
        "gradient": estimate.gradient.as_slice(),
        "std_error": estimate.std_error.as_slice(),
        "average_reward": estimate.average_reward,
        "steps": estimate.steps,
        "warnings": common::warnings(&estimate),
        "seconds": seconds,
    });
    Ok(Report { text, json })
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    common::finish(&arguments.output, run(&arguments))
}
