//! Estimates from steps that the user observes.

use std::fmt::Debug;

use super::batch::{Batch, Recorder};
use super::estimate::{Reading, Record};
use super::path::needs_transitions;
use super::{Estimate, Estimator};
use crate::Result;
use crate::process::Step;

/// When there are this many batches, neighbours are joined.
const MOST_BATCHES: usize = 64;

/// An estimator that is fed one step at a time, by a live system that runs at a fixed θ.
///
/// Its memory does not grow with the number of steps. Results are per step, or per episode.
///
/// ```
/// use markov_reward::prelude::*;
///
/// // A coin that comes up heads with probability θ = 0.3, and pays 1 when it does.
/// let mut live = LiveEstimator::new(&Estimator::discounted(0.0), 1)?;
/// let (mut step, mut world) = (Step::new(), Stream::new(1, 0));
/// for _ in 0..100_000 {
///     let heads = world.uniform() < 0.3;
///     step.clear();
///     step.pay(f64::from(heads)).score(0, if heads { 1.0 / 0.3 } else { -1.0 / 0.7 });
///     live.observe(&step, &heads)?;
/// }
/// let estimate = live.estimate()?;
/// assert!((estimate.gradient[0] - 1.0).abs() < 5.0 * estimate.std_error[0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct LiveEstimator<S> {
    estimator: Estimator<S>,
    recorder: Recorder<S>,
    batches: Vec<Batch>,
    batch_length: u64,

    mid_episode: bool,
}

impl<S: Clone + PartialEq + Debug> LiveEstimator<S> {
    /// Prepares `estimator` for a system with this many `parameters`.
    ///
    /// # Errors
    ///
    /// If a setting of the estimator is invalid, or it has a control variate.
    pub fn new(estimator: &Estimator<S>, parameters: usize) -> Result<Self> {
        if estimator.control_variate {
            return Err(needs_transitions());
        }
        let recorder = Recorder::new(estimator, parameters)?;
        let estimator = estimator.clone();
        Ok(Self { estimator, recorder, batches: Vec::new(), batch_length: 1, mid_episode: false })
    }

    /// Takes in a `step` that ended in the state `next`.
    ///
    /// # Errors
    ///
    /// If the step holds a number that is not finite or a parameter that does not exist, in which
    /// case it is left out; or if the estimator's patience has run out.
    #[inline]
    pub fn observe(&mut self, step: &Step<S>, next: &S) -> Result<()> {
        let cut = self.recorder.recursion.observe(&self.estimator, step, next)?;
        self.mid_episode = self.estimator.episodes.is_some() && !cut.renews;
        if self.recorder.open_steps() >= self.batch_length && !self.mid_episode {
            self.batches.push(self.recorder.close_batch());
            if self.batches.len() == MOST_BATCHES {
                Batch::halve(&mut self.batches);
                self.batch_length *= 2;
            }
        }
        Ok(())
    }

    /// The estimate from the steps so far. In the middle of an episode, it ends at the last batch
    /// of whole episodes.
    ///
    /// # Errors
    ///
    /// If there has been no step, or no renewal where the estimator needs one.
    pub fn estimate(&self) -> Result<Estimate> {
        let mut batches = self.batches.clone();
        match batches.last_mut() {
            Some(last) if !self.mid_episode => last.extend(&self.recorder.clone().close_batch()),
            Some(_) => {}
            None => batches.push(self.recorder.clone().close_batch()),
        }
        Reading::new(&self.estimator, 1.0).read(&[Record { index: 0, warm_up: 0, batches }])
    }
}
