//! Example 2 of Marbach and Tsitsiklis: the bias of a discount stays under its bound.

mod common;

use std::process::ExitCode;

use clap::Parser;
use common::{Fallible, Line, Output, Picture, Report};
use markov_reward::models::Example2;
use markov_reward::prelude::*;
use serde_json::json;

/// Shows the bias of the discounted estimator beside the bound of Proposition 7
#[derive(Parser)]
#[command(allow_negative_numbers = true)]
struct Arguments {
    /// The rewards of states 0 and 1, which the paper gives only in a figure
    #[arg(long, num_args = 2, default_values_t = [1.0, 0.0])]
    rewards: Vec<f64>,
    #[arg(long, default_value_t = 0.0)]
    theta: f64,
    #[arg(long, value_parser = common::count, default_value = "1e6")]
    steps: u64,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    picture: Picture,
    #[command(flatten)]
    output: Output,
}

fn run(arguments: &Arguments) -> Fallible<Report> {
    let model = Example2::new([arguments.rewards[0], arguments.rewards[1]])?;
    let theta = [arguments.theta];
    let mut chain = Chain::new(&model, &theta)?;
    let slope = chain.long_run()?.gradient[0];
    let simulation = Simulation::steps(arguments.steps).seed(arguments.seed);

    let mut rows = vec!["Discount|Bias, measured|exact|Bound".to_owned()];
    let mut lines: [Line; 3] = ["measured", "exact", "bound"].map(|name| (name.into(), Vec::new()));
    let mut results = Vec::new();
    for discount in [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99] {
        let estimator = Estimator::renewal(0).with_discount(discount);
        let estimate = estimator.estimate(&model, &theta, &simulation)?;
        let (measured, error) = (estimate.gradient[0] - slope, estimate.std_error[0]);
        let (bias, bound) =
            (chain.estimator_mean(&estimator)?.bias[0], chain.bias_bound(&estimator)?);
        rows.push(format!("{discount}|{measured:+.5} ± {error:.5}|{bias:+.5}|{bound:.5}"));
        results.push(json!({
            "discount": discount, "measured_bias": measured, "std_error": error, "bias": bias, "bound": bound,
        }));
        for (line, size) in lines.iter_mut().zip([measured, bias, bound]) {
            line.1.push((discount, size.abs()));
        }
    }
    if let Some(path) = &arguments.picture.plot {
        common::plot(path, "Example 2", ["discount", "size of the bias"], &lines)?;
    }
    let text = format!(
        "The true slope is {slope:.5}.\n\n{}\nThe bound falls to 0 with the discount. The bias itself is \
         0, since both states have the same future.",
        common::table(&rows)
    );
    Ok(Report { text, json: json!({ "gradient": [slope], "discounts": results }) })
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    common::finish(&arguments.output, run(&arguments))
}
