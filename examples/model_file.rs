//! Values, gradients and best parameters of a model in Storm's DRN format.

mod common;

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use clap::Parser;
use common::{Fallible, Output, Report};
use markov_reward::drn::{FileProcess, ModelFile, Reward};
use markov_reward::nalgebra::DVector;
use markov_reward::prelude::*;
use serde_json::{Value, json};

/// Finds the value, the gradient and the best parameters of a DRN file
///
/// Try: model_file examples/models/server.drn --reward cost --minimize --bounds 0.5:8
#[derive(Parser)]
struct Arguments {
    file: PathBuf,
    /// Earn this reward model
    #[arg(long, group = "earning", value_name = "NAME")]
    reward: Option<String>,
    /// Earn 1 in the states with this label
    #[arg(long, group = "earning", value_name = "NAME")]
    label: Option<String>,
    /// Earn the time that passes
    #[arg(long, group = "earning")]
    time: bool,
    /// Sum until this label, in place of the long-run average; alone: the probability of reaching it
    #[arg(long, value_name = "LABEL")]
    until: Option<String>,
    /// Parameters [default: the middle of the bounds; without bounds 0.5, and 0 for logits]
    #[arg(long, value_delimiter = ',', value_parser = assignment, value_name = "p=0.3,q=2")]
    at: Vec<(String, f64)>,
    /// Simulate this many steps, in place of solving
    #[arg(long, value_parser = common::count, value_name = "STEPS")]
    simulate: Option<u64>,
    /// Find the parameters with the least value
    #[arg(long, group = "goal")]
    minimize: bool,
    /// Find the parameters with the greatest value
    #[arg(long, group = "goal")]
    maximize: bool,
    /// Bounds on every parameter
    #[arg(long, value_parser = interval, allow_hyphen_values = true, value_name = "LO:HI")]
    bounds: Option<(f64, f64)>,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    output: Output,
}

fn number(text: &str) -> Result<f64, String> {
    let finite = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    finite.ok_or_else(|| format!("`{text}` is not a finite number"))
}

fn assignment(text: &str) -> Result<(String, f64), String> {
    let (name, value) = text.rsplit_once('=').ok_or("expected NAME=VALUE")?;
    Ok((name.trim().to_owned(), number(value)?))
}

fn interval(text: &str) -> Result<(f64, f64), String> {
    let (lower, upper) = text.split_once(':').ok_or("expected LO:HI")?;
    let (lower, upper) = (number(lower)?, number(upper)?);
    if lower <= upper { Ok((lower, upper)) } else { Err("LO is above HI".to_owned()) }
}

/// What the flags ask of a file.
struct Question<'a> {
    arguments: &'a Arguments,
    file: &'a ModelFile,
    process: FileProcess<'a>,
    objective: Objective<usize>,
}

impl<'a> Question<'a> {
    fn new(arguments: &'a Arguments, file: &'a ModelFile) -> Fallible<Self> {
        let Arguments { reward, label, time, until, .. } = arguments;
        let earning = (reward.as_deref().map(Reward::Named))
            .or(label.as_deref().map(Reward::Label))
            .or(time.then_some(Reward::Time));
        let (reward, objective) = match (earning, until) {
            (Some(reward), None) => (reward, Objective::AverageReward),
            (Some(reward), Some(end)) => {
                (reward, Objective::TotalReward(Episodes::until(file.label(end)?)))
            }
            (None, Some(goal)) => {
                (Reward::Entering(goal), Objective::Reachability(file.label(goal)?))
            }
            (None, None) => {
                let (rewards, labels) = (file.reward_names(), Vec::from_iter(file.label_names()));
                let choices = format!(
                    "--reward (one of {rewards:?}), --label or --until (one of {labels:?})"
                );
                return Err(format!("say what to compute: {choices}, or --time").into());
            }
        };
        Ok(Self { arguments, file, process: file.process(reward)?, objective })
    }

    fn start(&self) -> Fallible<Vec<f64>> {
        let middle = self.arguments.bounds.map(|(lower, upper)| lower.midpoint(upper));
        let default = |k| middle.unwrap_or(if self.file.logits().contains(&k) { 0.0 } else { 0.5 });
        let mut theta: Vec<f64> = (0..self.process.parameter_count()).map(default).collect();
        for (name, value) in &self.arguments.at {
            theta[self.file.parameter_index(name)?] = *value;
        }
        Ok(theta)
    }

    /// The process for θ anywhere between `lower` and `upper`. A loose bound on a CTMC's rates
    /// costs the exact solver nothing.
    fn process(&self, bounds: &[(f64, f64)]) -> Result<FileProcess<'a>> {
        let process = self.process.clone().for_bounds(bounds)?;
        let bound =
            process.step_rate() * if self.arguments.simulate.is_some() { 1.0 } else { 1024.0 };
        process.with_rate_bound(bound)
    }

    fn optimize(&self, start: &[f64]) -> Fallible<Vec<f64>> {
        let mut search =
            if self.arguments.minimize { Search::minimize(start) } else { Search::maximize(start) };
        match self.arguments.bounds {
            Some((lower, upper)) => search = search.within(lower, upper),
            None if self.file.logits().start == 0 => {}
            None => {
                return Err(
                    "give --bounds LO:HI, within which the parameters make a valid model".into()
                );
            }
        }
        let process =
            self.process(&vec![self.arguments.bounds.unwrap_or_default(); start.len()])?;
        let outcome = match (self.arguments.simulate, &self.objective) {
            (None, objective) => {
                QuasiNewton::new(&process, objective.clone(), &search)?.run(&Stop::updates(2000))?
            }
            (Some(steps), Objective::AverageReward) => {
                AutoAscent::new(&process, &search, steps, self.arguments.seed)?.finish()?
            }
            (Some(steps), _) => {
                let width = self.arguments.bounds.map_or(10.0, |(lower, upper)| upper - lower);
                let ascent =
                    Ascent::new(StepSize::linear(width.max(1e-9) / 30.0, 200)).rule(StepRule::ADAM);
                let batch = Simulation::steps(steps.div_ceil(200)).seed(self.arguments.seed);
                let estimator = self.estimator(&process, start)?;
                BatchAscent::simulated(&process, &estimator, &batch, &search, &ascent)?
                    .run(&Stop::updates(200))?
            }
        };
        Ok(outcome.theta.data.into())
    }

    /// An unbiased estimator of the objective.
    fn estimator(&self, process: &FileProcess, theta: &[f64]) -> Fallible<Estimator<usize>> {
        match (&self.objective, &self.arguments.until) {
            (Objective::TotalReward(episodes), _) => {
                return Ok(Estimator::reward_to_go(episodes.clone()));
            }
            (_, Some(goal)) => {
                return Ok(Estimator::reward_to_go(Episodes::until(self.file.decided(goal)?)));
            }
            _ => {}
        }
        if Chain::new(process, theta)?.structure().closed_classes.len() > 1 {
            return Err("the chain has several closed classes, and a path sees only one; leave out --simulate".into());
        }
        // The renewal state is the one that the second half of a short pilot run sees most.
        let (mut state, mut stream, mut step) = (process.start(), Stream::new(0, 0), Step::new());
        let mut visits = HashMap::<usize, u32>::new();
        for time in 0..100_000 {
            step.clear();
            process.step(&mut state, theta, &mut stream, &mut step)?;
            *visits.entry(state).or_default() += u32::from(time >= 50_000);
        }
        let commonest = visits.into_iter().max_by_key(|&(state, visits)| (visits, state));
        Ok(Estimator::renewal(commonest.map_or(state, |entry| entry.0)))
    }

    /// The value and the gradient, with their error bars if they are simulated.
    fn evaluate(&self, theta: &[f64]) -> Fallible<(f64, DVector<f64>, Option<Estimate>)> {
        let process =
            self.process(&theta.iter().map(|&value| (value, value)).collect::<Vec<_>>())?;
        let Some(steps) = self.arguments.simulate else {
            let (value, gradient) = Chain::new(&process, theta)?.evaluate(&self.objective)?;
            return Ok((value, gradient, None));
        };
        let simulation = Simulation::steps(steps).seed(self.arguments.seed);
        let estimate = self.estimator(&process, theta)?.estimate(&process, theta, &simulation)?;
        // A path that starts in the goal never enters it.
        let there = matches!(&self.objective, Objective::Reachability(goal) if goal.contains(&process.start()));
        Ok((estimate.average_reward + f64::from(there), estimate.gradient.clone(), Some(estimate)))
    }
}

fn run(arguments: &Arguments) -> Fallible<Report> {
    let _spinner = common::spinner("working");
    let file = ModelFile::read(&arguments.file)?;
    let clock = Instant::now();
    let question = Question::new(arguments, &file)?;
    let mut theta = question.start()?;
    if arguments.minimize || arguments.maximize {
        theta = question.optimize(&theta)?;
    }
    let (value, gradient, estimate) = question.evaluate(&theta)?;
    let seconds = clock.elapsed().as_secs_f64();

    let names = file.parameter_names();
    let by_name =
        |values: &[f64]| names.iter().cloned().zip(values.iter().copied()).collect::<Value>();
    let mut json = json!({
        "value": value, "gradient": by_name(gradient.as_slice()), "parameters": by_name(&theta), "seconds": seconds,
    });
    let plus_minus =
        |error: Option<f64>| error.map_or(String::new(), |error| format!(" ± {error:.1e}"));
    let error = plus_minus(estimate.as_ref().map(|estimate| estimate.average_reward_std_error));
    let mut text = format!("value {value}{error}\n\n");
    let row = |k: usize| {
        let error = plus_minus(estimate.as_ref().map(|estimate| estimate.std_error[k]));
        format!("{}|{:.6}|{:+.6e}{error}", names[k], theta[k], gradient[k])
    };
    if !names.is_empty() {
        let rows =
            std::iter::once("Parameter|At|Slope".to_owned()).chain((0..names.len()).map(row));
        text += &common::table(&rows.collect::<Vec<_>>());
    }
    if let Some(estimate) = &estimate {
        json["std_error"] = by_name(estimate.std_error.as_slice());
        json["value_std_error"] = estimate.average_reward_std_error.into();
        json["warnings"] = common::warnings(estimate).into();
        estimate.warnings.iter().for_each(|warning| text += &format!("warning: {warning}\n"));
    }
    Ok(Report { text, json })
}

fn main() -> ExitCode {
    // With no arguments at all, the usage is the result and not an error.
    if std::env::args_os().len() == 1 {
        let usage = <Arguments as clap::CommandFactory>::command().render_long_help().to_string();
        return common::finish(
            &Output { json: false },
            Ok(Report { text: usage, json: Value::Null }),
        );
    }
    let arguments = Arguments::parse();
    common::finish(&arguments.output, run(&arguments))
}
