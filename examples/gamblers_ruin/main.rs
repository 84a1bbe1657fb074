//! Munos's experiments: errors that fall geometrically on the gambler's ruin.

mod bases;
#[path = "../common/mod.rs"]
mod common;

use std::process::ExitCode;

use bases::{GOAL, STATES, WIN, cubic, for_gradients, for_values};
use clap::Parser;
use common::{Fallible, Line, Output, Picture, Report};
use markov_reward::control_variates::{Horizon, Sequential};
use markov_reward::models::GamblersRuin;
use serde_json::json;

/// Estimates the probability of ruin and its slope, with sequential control variates
#[derive(Parser)]
struct Arguments {
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..))]
    stages: u16,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    picture: Picture,
    #[command(flatten)]
    output: Output,
}

fn run(arguments: &Arguments) -> Fallible<Report> {
    let game = GamblersRuin::new(GOAL, STATES[0])?;
    let plain =
        || Sequential::new(Horizon::Until(game.ends()), &STATES).stages(arguments.stages.into());
    let both = |values, gradients| plain().paths(1000).values(values).gradients(gradients);
    let experiments = [
        ("value_error", "values, exact basis", "1e-15", plain().values(for_values())),
        ("cubic_value_error", "values, cubic basis", "2e-5", plain().values(cubic())),
        ("plain_value_error", "values, plain averaging", "", plain()),
        ("gradient_error", "gradients, exact bases", "1e-14", both(for_values(), for_gradients())),
        (
            "cubic_values_gradient_error",
            "gradients, cubic for values",
            "2e-4",
            both(cubic(), for_gradients()),
        ),
        ("cubic_gradient_error", "gradients, cubic for them", "3e-3", both(for_values(), cubic())),
    ];

    let mut rows = vec!["Estimate|Largest error|The paper's|Stopped falling at stage".to_owned()];
    let (mut json, mut lines) = (json!({}), Vec::<Line>::new());
    for (key, name, paper, method) in experiments {
        let result = method.run(&game, &[WIN], arguments.seed)?;
        let of_values = result.last().gradients.is_empty();
        let error = |stage| if of_values { bases::errors(stage).0 } else { bases::errors(stage).1 };
        let plateau = if of_values { result.value_plateau } else { result.gradient_plateau };
        let plateau = plateau.map_or(String::new(), |stage| (stage + 1).to_string());
        rows.push(format!("{name}|{:.1e}|{paper}|{plateau}", error(result.last())));
        json[key] = error(result.last()).into();
        let digits = result.stages().iter().map(|stage| -error(stage).max(1e-17).log10());
        lines.push((name.to_owned(), (1..).map(f64::from).zip(digits).collect()));
    }
    if let Some(path) = &arguments.picture.plot {
        common::plot(path, "Gambler's ruin", ["stage", "correct digits"], &lines)?;
    }
    let note = "A stage is 100 paths from each of four states for values, and 1,000 for gradients.";
    Ok(Report { text: format!("{}\n{note}", common::table(&rows)), json })
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    common::finish(&arguments.output, run(&arguments))
}
