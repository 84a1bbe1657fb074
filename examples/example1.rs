//! Example 1 of Marbach and Tsitsiklis: a truncation that cuts the variance and adds no bias.

mod common;

use std::process::ExitCode;

use clap::Parser;
use common::{Fallible, Output, Report};
use markov_reward::models::Example1;
use markov_reward::prelude::*;
use serde_json::json;

/// Shows that truncating at {0, 3} adds no bias, and cuts the variance by 1/ε or more
#[derive(Parser)]
#[command(allow_negative_numbers = true)]
struct Arguments {
    #[arg(long, default_value_t = 0.1)]
    epsilon: f64,
    #[arg(long, default_value_t = 0.0)]
    theta: f64,
    #[arg(long, value_parser = common::count, default_value = "4e6")]
    steps: u64,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    output: Output,
}

/// The variance of the sum of (reward − λ) from state 1 until `ends`: the paper's claim is about
/// this estimate of the differential reward.
fn measured_variance(
    model: &Example1,
    arguments: &Arguments,
    average: f64,
    ends: &[u8],
) -> Result<f64> {
    let (mut stream, mut step) = (Stream::new(arguments.seed, 0), Step::new());
    let (mut state, mut sum, mut moments) = (1, 0.0, [0.0; 3]);
    for _ in 0..arguments.steps {
        step.clear();
        model.step(&mut state, &[arguments.theta], &mut stream, &mut step)?;
        sum += step.total_reward() - average;
        if ends.contains(&state) {
            moments = [moments[0] + 1.0, moments[1] + sum, moments[2] + sum * sum];
            (state, sum) = (1, 0.0);
        }
    }
    Ok(moments[2] / moments[0] - (moments[1] / moments[0]).powi(2))
}

/// The same two variances in closed form: a geometric number of geometric stays in state 1.
fn exact_variances(arguments: &Arguments, average: f64) -> [f64; 2] {
    let (leave, epsilon) = (1.0 - 0.5 / (1.0 + (-arguments.theta).exp()), arguments.epsilon);
    let stay = (1.0 - average).powi(2) * (1.0 - leave) / (leave * leave);
    let round = (1.0 - average) / leave - 2.0 * average;
    [stay / epsilon + round * round * (1.0 - epsilon) / (epsilon * epsilon), stay]
}

fn run(arguments: &Arguments) -> Fallible<Report> {
    let (model, theta) = (Example1::new(arguments.epsilon)?, [arguments.theta]);
    let mut chain = Chain::new(&model, &theta)?;
    let exact = chain.long_run()?;
    let (average, slope) = (exact.average_reward, exact.gradient[0]);
    let simulation = Simulation::steps(arguments.steps).seed(arguments.seed);
    let closed_forms = exact_variances(arguments, average);

    let mut rows =
        vec!["Estimator|Slope, measured|exact|Bias|Variance of ṽ₁, measured|exact".to_owned()];
    let mut json = json!({ "average_reward": average, "gradient": [slope] });
    let mut variances = Vec::new();
    for ((name, ends), closed_form) in
        [("renewal", &[0][..]), ("truncated", &[0, 3])].into_iter().zip(closed_forms)
    {
        let estimator =
            Estimator::renewal(0).with_truncation(StateSet::new(|state| ends.contains(state)));
        let estimate = estimator.estimate(&model, &theta, &simulation)?;
        let mean = chain.estimator_mean(&estimator)?;
        let variance = measured_variance(&model, arguments, average, ends)?;
        let (measured, error, bias) = (estimate.gradient[0], estimate.std_error[0], mean.bias[0]);
        let slopes = format!("{measured:.6} ± {error:.6}|{:.6}|{bias:.0e}", mean.gradient[0]);
        rows.push(format!("{name}|{slopes}|{variance:.4}|{closed_form:.4}"));
        json[name] = json!({
            "gradient": measured, "std_error": error, "bias": bias,
            "variance": variance, "exact_variance": closed_form,
        });
        variances.push(variance);
    }
    let (measured, exact) = (variances[0] / variances[1], closed_forms[0] / closed_forms[1]);
    if !measured.is_finite() {
        return Err(
            "the paths did not vary, so there is no variance to cut; take more steps".into()
        );
    }
    (json["variance_ratio"], json["exact_variance_ratio"]) = (measured.into(), exact.into());
    let (table, least) = (common::table(&rows), 1.0 / arguments.epsilon);
    let text = format!(
        "Average reward {average:.6}, slope {slope:.6}.\n\n{table}\n\
         Truncation divides the variance by {measured:.2} (exact: {exact:.2}); 1/ε is {least:.2}."
    );
    Ok(Report { text, json })
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    common::finish(&arguments.output, run(&arguments))
}
