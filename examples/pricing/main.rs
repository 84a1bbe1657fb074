//! Campos-Náñez and Patek's triangle: setting prices while learning the service rates.

#[path = "../common/mod.rs"]
mod common;
mod triangle;

use std::process::ExitCode;

use clap::Parser;
use common::{Fallible, Line, Output, Picture, Report};
use markov_reward::models::LossNetwork;
use markov_reward::prelude::*;
use serde_json::json;
use triangle::{CLOCK, World};

/// Prices the calls on a triangle of links, without knowing how long they last
#[derive(Parser)]
struct Arguments {
    #[arg(long, value_parser = common::count, default_value = "2e6")]
    steps: u64,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    picture: Picture,
    #[command(flatten)]
    output: Output,
}

fn run(arguments: &Arguments) -> Fallible<Report> {
    let model = Uniformized::new(LossNetwork::triangle().with_unknown_service_rates(), CLOCK)?;
    let mut learner = triangle::learner(&model, triangle::service_rates())?;
    let mut world = World::new(arguments.seed)?;

    let (steps, bar) = (arguments.steps, common::progress_bar("watching", arguments.steps)?);
    let name =
        |line: usize| format!("{} {}", ["service rate", "10 × price"][line / 3], line % 3 + 1);
    let mut lines: [Line; 6] = std::array::from_fn(|line| (name(line), Vec::new()));
    loop {
        let done = learner.progress().steps;
        let values = learner
            .unknowns()
            .iter()
            .copied()
            .chain(learner.controls().iter().map(|price| 10.0 * price));
        lines
            .iter_mut()
            .zip(values)
            .for_each(|(line, value)| line.1.push((done as f64 / CLOCK, value)));
        bar.set_position(done);
        if done == steps {
            break;
        }
        world.run(&mut learner, steps.div_ceil(400).min(steps - done))?;
    }
    if let Some(path) = &arguments.picture.plot {
        common::plot(path, "Pricing with unknown service rates", ["seconds", ""], &lines)?;
    }

    let (prices, rates) = (learner.controls(), learner.unknowns());
    let revenue = Chain::new(&world.network, prices)?.long_run()?.average_reward;
    let search = Search::maximize(&[0.5; 3]).within(0.05, 0.95);
    let best = QuasiNewton::new(&world.network, Objective::AverageReward, &search)?
        .run(&Stop::updates(100))?;
    let text = common::table(&[
        "|Prices|Service rates|Revenue a second".to_owned(),
        format!("Learned in {steps} steps|{prices:.4?}|{rates:.3?}|{revenue:.4}"),
        format!("Best|{:.4?}|{:.3?}|{:.4}", best.theta.as_slice(), [5.0; 3], best.value),
    ]);
    let json = json!({ "prices": prices, "service_rates": rates, "average_reward": revenue, "steps": steps });
    Ok(Report { text, json })
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    common::finish(&arguments.output, run(&arguments))
}
