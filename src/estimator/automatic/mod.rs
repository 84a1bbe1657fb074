//! A gradient estimate with nothing to choose.

pub(crate) mod comparison;
pub(crate) mod differences;
mod ladder;
mod pathwise;
pub(crate) mod run;
mod scouts;

use std::fmt::{self, Debug};

use nalgebra::DVector;

use super::{Critic, Estimate, Simulation};
use crate::Result;
use crate::objective::Objective;
use crate::process::{Episodes, Simulator, StateSet, TEXT_IS_SLOW, validate_at};
use crate::rare::Splitting;
use crate::rounds::Task;

/// Estimates the true gradient of the average reward, and chooses how.
///
/// It learns a value function V on features of the state's
/// [coordinates](crate::process::Model::coordinates), with a table beside them where states repeat.
/// V is refitted between rounds, so it never sees the steps that it is used on. With the Bellman
/// residual δₙ = gₙ + V(xₙ₊₁) − V(xₙ) and the score Lₙ of step n, a trace of horizon h gives
///
/// G(h) = (1 / N) Σₙ (∇gₙ + Lₙ Σₖ (1 − 1/h)ᵏ (δₙ₊ₖ − λ)).
///
/// Where the model's rows are known, δ and the first term of the inner sum are means over the row,
/// which is Munos's control variate. The bias of G(h) comes from the error of V alone, and falls as
/// 1 / h. The estimate is 2 G(2h) − G(h), which cancels that, for an h a little above the chain's
/// correlation time. The bias that is left is measured, by G(2h) − G(h) and by the same estimate at
/// 8h, and is added to the standard errors. If it is large, that longer horizon is used.
///
/// The same steps also give the estimate with V = 0, which is returned where V does harm. The first
/// fifth of the steps only look for several recurrent classes and teach V. [`Estimate::choices`]
/// says what was chosen.
///
/// A probe of up to 4,096 more steps looks for parameters that act without a score, such as a hard
/// threshold. Their slopes are central differences, of the [`widths`](Estimate::widths) that it chooses.
///
/// On a bare simulator of up to four parameters that all move its state smoothly, from 100,000 steps
/// on, a pilot compares the scores with the difference of whole paths at θ ± h. The less noisy is used.
///
/// If a run of 50,000 steps or more saw its reward too seldom, and has no starts of its own, the
/// estimator takes the budget again for [splitting](crate::rare). [`Estimate::is_by_splitting`] says so.
///
/// ```
/// use markov_reward::estimator::AutoEstimator;
/// use markov_reward::models::Link;
/// use markov_reward::prelude::*;
///
/// let (link, theta) = (Link::paper(1.0)?, [8.0; 3]);
/// let estimate = AutoEstimator::new().estimate(&link, &theta, &Simulation::steps(200_000))?;
/// println!("{estimate}");
/// let exact = Chain::new(&link, &theta)?.long_run()?.gradient;
/// assert!((estimate.gradient[2] - exact[2]).abs() < 5.0 * estimate.std_error[2]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct AutoEstimator<S> {
    pub(crate) starts: Vec<S>,
    /// Their probabilities as the first state of a finite horizon. Empty if those are equal.
    pub(crate) weights: Vec<f64>,
    pub(crate) features: Option<Critic<S>>,
    /// Whether it may turn to splitting.
    splits: bool,
}

/// What an [`AutoEstimator`] chose.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Choices {
    /// Whether the critic served as a control variate, for which the model's rows must be known.
    pub control_variate: bool,
    /// The number of the critic's features.
    pub features: usize,
    /// The states that had an entry in its table.
    pub table_states: usize,
    /// The horizon h of the trace, in steps. It is 0 where differences of whole paths take its place.
    pub horizon: f64,
    /// For each entry of the gradient, the bias that a longer trace shows beyond its own noise. It
    /// is part of the standard error.
    pub bias: DVector<f64>,
    /// Whether the critic is in the estimate. It is left out, with its features and its table, where
    /// the same steps give a clearly smaller error without it.
    pub critic: bool,
    /// About what share of the reward's correlation time the critic's features account for, from 0
    /// to 1. Where it is low, coordinates that show what is slow would give a smaller error.
    pub explained: f64,
    /// Whether a state's `Debug` text was read at most steps, which is slow. See
    /// [`Model::coordinates`](crate::process::Model::coordinates).
    pub reads_text: bool,
}

impl<S> Default for AutoEstimator<S> {
    fn default() -> Self {
        Self { starts: Vec::new(), weights: Vec::new(), features: None, splits: true }
    }
}

impl<S: Clone + PartialEq + Debug + Send + Sync> AutoEstimator<S> {
    /// An estimator whose paths begin at the model's start.
    pub fn new() -> Self {
        Self::default()
    }

    pub(crate) fn without_splitting() -> Self {
        Self { splits: false, ..Self::default() }
    }

    /// What it turns to when a reward is seen too seldom, if anything.
    pub(crate) fn splitting(&self) -> Option<Splitting<S>> {
        (self.splits && self.starts.is_empty()).then(Splitting::new)
    }

    /// Starts the paths in these states in turn, as
    /// [`Estimator::with_starts`](super::Estimator::with_starts) does.
    pub fn with_starts(mut self, starts: impl IntoIterator<Item = S>) -> Self {
        (self.starts, self.weights) = (starts.into_iter().collect(), Vec::new());
        self
    }

    /// The same, where a finite horizon or a discounted total starts in a state that is drawn from
    /// `starts`, which lists (state, weight).
    ///
    /// # Errors
    ///
    /// If a weight is negative or not finite, or none is positive.
    pub fn starting_from(self, starts: impl IntoIterator<Item = (S, f64)>) -> Result<Self> {
        let Episodes { starts, weights, .. } =
            Episodes::until(StateSet::new(|_| false)).starting_from(starts)?;
        Ok(Self { starts, weights, ..self })
    }

    /// Uses the features of a [linear](Critic::linear) critic in place of those that are made from
    /// the coordinates.
    pub fn with_features(mut self, critic: Critic<S>) -> Self {
        self.features = Some(critic);
        self
    }

    /// Simulates `model` at `theta`, for the budget of `simulation` or until its precision. Unless
    /// that says otherwise, there is a path for every two million steps, from two to eight.
    ///
    /// # Errors
    ///
    /// If θ or a setting is invalid, there are fewer than 100 steps a path, or the model gives an
    /// invalid row or number.
    pub fn estimate<M>(&self, model: &M, theta: &[f64], simulation: &Simulation) -> Result<Estimate>
    where
        M: Simulator<State = S> + Sync,
    {
        validate_at(model, theta)?;
        self.features.as_ref().map_or(Ok(()), Critic::validate)?;
        let mut task = Task::average(model);
        self.start(&mut task);
        let by_scores =
            |part: &Simulation| run::estimate(self, task.clone(), false, model, theta, part);
        let scored = |part: &Simulation| match self.features {
            None => {
                Ok(vec![pathwise::estimate((model, &task, &self.starts), theta, part, &by_scores)?])
            }
            Some(_) => Ok(vec![by_scores(part)?]),
        };
        let mut estimate =
            differences::with_differences(&[&task], model, theta, simulation, &scored)?.remove(0);
        if let Some(splitting) = self.splitting() {
            splitting.improve(&mut estimate, (model, theta), &Objective::AverageReward, simulation);
        }
        Ok(estimate)
    }
}

impl fmt::Display for Choices {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.horizon == 0.0 {
            return write!(
                formatter,
                "differences of whole paths, which were less noisy than the scores"
            );
        }
        let form = if self.control_variate { "control variate" } else { "critic" };
        match self.critic {
            true => write!(formatter, "a {form} on {} features", self.features)?,
            false => write!(formatter, "no critic, since it added to the error")?,
        }
        if self.table_states > 0 {
            write!(formatter, " and a table of {} states", self.table_states)?;
        }
        write!(formatter, ", and a trace of {:.0} steps; ", self.horizon)?;
        match self.bias.iter().copied().fold(0.0, f64::max) {
            0.0 => write!(formatter, "a longer one shows no bias"),
            bias => write!(formatter, "the error bars include a bias of up to {bias:.1e}"),
        }?;
        if self.explained < 0.25 && self.table_states < 2 {
            write!(formatter, "; the coordinates explain little of what is slow")?;
        }
        formatter.write_str(if self.reads_text { TEXT_IS_SLOW } else { "" })
    }
}
