//! One simulated path.

use std::fmt::Debug;

use super::batch::{Batch, Recorder};
use super::{Estimator, Walker};
use crate::process::Simulator;
use crate::{Error, Result, Stream};

/// The steps that a simulation takes between looks at its patience.
const STRETCH: u64 = 1 << 14;

/// One replication: a pure function of its seed and index, read off in batches.
pub(crate) trait Replication: Send {
    /// Runs on until `steps` have been taken in all, and returns what is new.
    fn run_to(&mut self, steps: u64) -> Result<Batch>;
}

/// A simulator with the inner loop compiled for it. The rest of a simulation is compiled once for
/// each type of state.
pub(super) trait Compiled: Simulator {
    /// As [`Walker::hurry`].
    fn hurry(&self, path: &mut Path<'_, Self::State>, steps: u64) -> Result<()>;
}

impl<M: Simulator> Compiled for M {
    fn hurry(&self, path: &mut Path<'_, M::State>, steps: u64) -> Result<()> {
        path.walker.hurry(self, path.theta, path.estimator, &mut path.recorder.recursion, steps)
    }
}

/// A model that threads can share.
pub(super) type Shared<'a, S> = &'a (dyn Compiled<State = S> + Sync);

/// A path that is taken one step at a time.
pub(super) struct Path<'a, S> {
    theta: &'a [f64],
    estimator: &'a Estimator<S>,
    pub walker: Walker<S>,
    pub recorder: Recorder<S>,
}

impl<'a, S: Clone + PartialEq + Debug + Send + Sync> Path<'a, S> {
    pub fn new(
        model: &(impl Simulator<State = S> + ?Sized),
        theta: &'a [f64],
        estimator: &'a Estimator<S>,
        index: usize,
        stream: Stream,
    ) -> Result<Self> {
        let recorder = Recorder::new(estimator, theta.len())?;
        let mut walker = Walker::new(model, estimator, stream);
        estimator.start(index).into_iter().for_each(|start| walker.state.clone_from(start));
        Ok(Self { theta, estimator, walker, recorder })
    }

    fn walk_to(&mut self, model: &dyn Compiled<State = S>, steps: u64) -> Result<()> {
        let Self { theta, estimator, .. } = *self;
        // An episode that has begun is finished, which keeps the estimate unbiased.
        let episodic = estimator.episodes.is_some();
        let mut unfinished = false;
        while self.recorder.recursion.steps < steps || unfinished {
            let recursion = &mut self.recorder.recursion;
            let cut = self.walker.advance(model, theta, estimator, recursion)?;
            unfinished = episodic && !cut.renews;
            if !episodic && estimator.critic.is_none() {
                let stretch = (steps - recursion.steps).min(STRETCH);
                model.hurry(self, stretch)?;
            }
        }
        Ok(())
    }

    /// As [`Replication::run_to`], with the steps of `model`.
    pub fn run_on(&mut self, model: &dyn Compiled<State = S>, steps: u64) -> Result<Batch> {
        let before = (self.walker.state.clone(), self.walker.stream.clone());
        match self.walk_to(model, steps) {
            Ok(()) => Ok(self.recorder.close_batch(None)),
            // The same steps once more, to find the one at fault. A control variate checks rows.
            Err(error @ (Error::Overflow { .. } | Error::NotFinite { .. }))
                if !self.estimator.control_variate =>
            {
                (self.walker.state, self.walker.stream) = before;
                let steps = self.recorder.open_steps() + STRETCH + 1;
                self.walker.retrace(model, self.theta, self.estimator, steps)?;
                Err(error)
            }
            Err(error) => Err(error),
        }
    }
}

impl<S: Clone + PartialEq + Debug + Send + Sync> Replication for (Shared<'_, S>, Path<'_, S>) {
    fn run_to(&mut self, steps: u64) -> Result<Batch> {
        self.1.run_on(self.0, steps)
    }
}
