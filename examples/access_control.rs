//! Sutton and Barto's access-control task, solved with nothing to tune.

mod common;

use std::process::ExitCode;

use clap::Parser;
use common::{Fallible, Output, Picture, Report};
use markov_reward::exact::policy_iteration;
use markov_reward::models::AccessControl;
use markov_reward::policy::Controlled;
use markov_reward::prelude::*;
use serde_json::json;

/// Learns which customers to admit to ten servers, under a tabular softmax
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
    let task = AccessControl::new();
    let process = Controlled::new(&task, task.softmax())?;
    let search = Search::maximize(&vec![0.0; process.parameter_count()]);
    let mut optimizer = AutoAscent::new(&process, &search, arguments.steps, arguments.seed)?;
    let history = common::watch("learning", &mut optimizer, arguments.steps)?;

    let reward_at = |theta| Ok::<_, Error>(Chain::new(&process, theta)?.long_run()?.average_reward);
    let (end, best) = (optimizer.progress(), policy_iteration(&task)?.average_reward);
    let reward = reward_at(end.theta)?;
    if let Some(path) = &arguments.picture.plot {
        let points = history.iter().map(|at| Ok((at.steps as f64 / 1e3, reward_at(at.theta)?)));
        let points = points.collect::<Result<Vec<_>>>()?;
        let ceiling = points.iter().map(|point| (point.0, best)).collect();
        let lines = [("learned".to_owned(), points), ("best".to_owned(), ceiling)];
        common::plot(
            path,
            "Access control",
            ["thousands of steps", "exact reward per step"],
            &lines,
        )?;
    }

    let mut rows =
        vec![(1..=10).fold("Free servers".to_owned(), |row, free| format!("{row}|{free}"))];
    for priority in [1, 2, 4, 8] {
        let mut row = format!("Priority {priority}");
        for free in 1..=10 {
            row +=
                &format!("|{:.2}", process.action_probabilities(&(free, priority), end.theta)?[1]);
        }
        rows.push(row);
    }
    let text = format!(
        "The probability of admitting:\n\n{}\nIt earns {reward:.4} a step, and the best policy \
         {best:.4}.\nChosen {}.",
        common::table(&rows),
        optimizer.choices()
    );
    let json = json!({
        "theta": end.theta, "average_reward": reward, "best_average_reward": best, "steps": end.steps,
    });
    Ok(Report { text, json })
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    common::finish(&arguments.output, run(&arguments))
}
