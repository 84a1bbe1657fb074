//! The stages, one after the other.

use std::fmt::Debug;

use nalgebra::{DMatrix, DVector};

use super::approximator::Fit;
use super::plateau::Plateau;
use super::stage::{Controls, Sample};
use super::{Approximator, Horizon};
use crate::estimator::Warning;
use crate::process::{MarkovRewardProcess, validate_at};
use crate::statistics::series::Moments;
use crate::{Error, Result, Stream, parallel, validate};

/// An error this many times the first stage's, which is plain Monte Carlo, is growing.
const GROWTH: f64 = 5.0;
/// The pilot has a quarter of a stage's paths, but this many if a stage does.
const PILOT_PATHS: usize = 25;

/// Sequential control variates at some representative states.
///
/// | Approximators | Estimates | In the paper |
/// | --- | --- | --- |
/// | [`values`](Self::values) | Values | §2 |
/// | `values` and [`gradients`](Self::gradients) | Values and gradients | §3.1 |
/// | `gradients` alone | Gradients, down to a floor; values by plain averaging | §3.4 |
///
/// With Vₙ the approximation of stage n and γ the discount, that stage estimates a value by
///
/// Vₙ(x) + the mean over M paths from x of Σₜ γᵗ dₙ(xₜ), where dₙ = r + γ P Vₙ − Vₙ,
///
/// and its gradient likewise, with dₙ(xₜ) also weighted by the sum of the scores up to t. Every
/// stage is unbiased, whatever the approximators. Stages are averaged from the last one at which
/// the error halved, as measured on a quarter as many pilot paths that are not in the average.
///
/// Source: R. Munos, "Geometric variance reduction in Markov chains", *JMLR* 7, 2006.
#[derive(Debug, Clone)]
pub struct Sequential<S> {
    horizon: Horizon<S>,
    states: Vec<S>,
    values: Option<Approximator<S>>,
    gradients: Option<Approximator<S>>,
    stages: usize,
    paths: usize,
}

/// The estimates after one stage. On a plateau they are the mean of its stages so far.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Stage {
    /// The value of each representative state.
    pub values: DVector<f64>,
    /// Their gradients, a row each. It has no columns unless gradients were asked for.
    pub gradients: DMatrix<f64>,
    /// The largest standard error of a value. Where paths are skewed it is raised, so that twice
    /// this still makes a 95% interval.
    pub value_std_error: f64,
    /// The same for the entries of the gradients.
    pub gradient_std_error: f64,
}

/// The result of a run.
#[derive(Debug, Clone, PartialEq)]
pub struct Sequence {
    stages: Vec<Stage>,
    /// The stage, counted from 0, after which the error of the values stopped falling, if it did.
    pub value_plateau: Option<usize>,
    /// The same for the gradients.
    pub gradient_plateau: Option<usize>,
    /// The steps of all paths.
    pub steps: u64,
    /// Reasons to distrust the last stage's standard errors. More paths are the cure.
    pub warnings: Vec<Warning>,
}

impl Sequence {
    /// Whether there are no [`warnings`](Self::warnings).
    pub fn is_reliable(&self) -> bool {
        self.warnings.is_empty()
    }

    /// The estimates after each stage. There is at least one.
    pub fn stages(&self) -> &[Stage] {
        &self.stages
    }

    /// The final estimates.
    pub fn last(&self) -> &Stage {
        &self.stages[self.stages.len() - 1]
    }
}

impl<S: Clone + PartialEq + Debug + Send + Sync> Sequential<S> {
    /// Ten stages of 100 paths from each of the representative `states`, with no approximator yet.
    pub fn new(horizon: Horizon<S>, states: &[S]) -> Self {
        Self {
            horizon,
            states: states.to_vec(),
            values: None,
            gradients: None,
            stages: 10,
            paths: 100,
        }
    }

    /// Approximates the values by `approximator`.
    pub fn values(mut self, approximator: Approximator<S>) -> Self {
        self.values = Some(approximator);
        self
    }

    /// Estimates the gradients too, and approximates each of their entries by `approximator`.
    pub fn gradients(mut self, approximator: Approximator<S>) -> Self {
        self.gradients = Some(approximator);
        self
    }

    /// Sets the number of stages.
    pub fn stages(mut self, stages: usize) -> Self {
        self.stages = stages;
        self
    }

    /// Sets the number of paths from each state in each stage, the paper's M.
    pub fn paths(mut self, paths: usize) -> Self {
        self.paths = paths;
        self
    }

    /// Runs all the stages on `process` at `theta`.
    ///
    /// # Errors
    ///
    /// [`Error::TooFewPaths`] if the error grows from stage to stage. Also if θ or a setting is
    /// invalid, the model or an approximator gives an invalid number, or a path takes more than
    /// ten million steps.
    pub fn run<P>(&self, process: &P, theta: &[f64], seed: u64) -> Result<Sequence>
    where
        P: MarkovRewardProcess<State = S> + Sync,
    {
        validate_at(process, theta)?;
        self.validate()?;
        let (count, paths) = (self.states.len(), self.paths);
        let fit = |form, columns| Option::map(form, |form| Fit::new(form, &self.states, columns));
        let values = fit(self.values.as_ref(), 1).transpose()?;
        let gradients = fit(self.gradients.as_ref(), theta.len()).transpose()?;
        let mut controls = Controls { process, theta, horizon: &self.horizon, values, gradients };
        let width = controls.width();
        let mut plateaus = [Plateau::new(count, 1), Plateau::new(count, width - 1)];
        let (mut stages, mut steps) = (Vec::new(), 0);

        for stage in 0..self.stages {
            let (samples, pilots): (Vec<Sample>, Vec<Sample>) =
                parallel::map(self.states.iter().enumerate().collect(), None, |(index, state)| {
                    let own = Stream::new(seed, (stage * count + index) as u64);
                    let common = Stream::new(seed, !(index as u64));
                    let pilot =
                        controls.sample(state, (paths / 4).max(paths.min(PILOT_PATHS)), common)?;
                    Ok((controls.sample(state, paths, own)?, pilot))
                })?
                .into_iter()
                .unzip();
            steps += samples.iter().chain(&pilots).map(|sample| sample.steps).sum::<u64>();
            let means = DMatrix::from_fn(count, width, |state, k| samples[state].mean[k]);
            let variances = samples.iter().flat_map(|sample| &sample.moments).map(|of| &of.squares);
            validate::computed("estimate", means.iter().chain(variances))?;

            let parts = [(&mut controls.values, 0..1), (&mut controls.gradients, 1..width)];
            for ((fit, columns), plateau) in parts.into_iter().zip(&mut plateaus) {
                let estimate = means.columns_range(columns.clone()).into_owned();
                let [own, pilot] = [&samples, &pilots].map(|samples| -> Vec<Moments> {
                    samples
                        .iter()
                        .flat_map(|sample| &sample.moments[columns.clone()])
                        .copied()
                        .collect()
                });
                let factor = plateau.add(&estimate, &own, &pilot);
                if let Some(fit) = fit {
                    if factor > GROWTH {
                        return Err(Error::TooFewPaths { paths, stage, factor });
                    }
                    fit.refit(estimate);
                }
            }
            let [values, gradients] = &plateaus;
            stages.push(Stage {
                values: values.mean().column(0).into(),
                gradients: gradients.mean(),
                value_std_error: values.std_error(),
                gradient_std_error: gradients.std_error(),
            });
        }
        let warnings =
            Vec::from_iter(plateaus.iter().rev().find_map(|plateau| plateau.warning(steps)));
        let [value_plateau, gradient_plateau] = plateaus.map(|plateau| plateau.start(self.stages));
        Ok(Sequence { stages, value_plateau, gradient_plateau, steps, warnings })
    }

    fn validate(&self) -> Result<()> {
        if let Horizon::Discounted(discount) = self.horizon {
            validate::discount(discount)?;
        }
        validate::positive("the number of representative states", self.states.len() as f64)?;
        validate::positive("the number of stages", self.stages as f64)?;
        validate::setting("the number of paths", self.paths as f64, self.paths >= 2, "at least 2")
    }
}
