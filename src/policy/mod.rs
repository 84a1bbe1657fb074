//! Randomized policies, which turn a decision process into a process with parameters θ.
//!
//! A [`Policy`] gives each action a preference hᵤ(θ), and takes action u with probability
//! μᵤ ∝ exp(hᵤ). The score of a step is then ∇ log μᵤ alone, so the dynamics need not be known
//! (Marbach and Tsitsiklis, §7). A policy sees the state only through a closure, which may keep
//! any part of it hidden.
//!
//! | Policy | Preference |
//! | --- | --- |
//! | [`TabularSoftmax`] | One parameter for each observation and action |
//! | [`LinearSoftmax`] | θ · features(state, action) |
//! | [`Threshold`] | Accept: steepness · (θₘ − level). Reject: 0 |
//!
//! [`Controlled`] joins a policy to known dynamics, and [`ControlledSimulator`] to unknown ones.

mod choice;
mod controlled;
mod softmax;
mod threshold;

use std::fmt::Debug;

pub(crate) use choice::Choice;
pub use controlled::{Controlled, ControlledSimulator};
pub use softmax::{LinearSoftmax, TabularSoftmax};
pub use threshold::Threshold;

use crate::process::{SparseVector, Step};
use crate::{Result, Stream};

/// A rule for choosing among actions, with parameters θ.
pub trait Policy<S: Debug> {
    /// The length of θ.
    fn parameter_count(&self) -> usize;

    /// The number of actions, which are counted from 0.
    fn action_count(&self) -> usize;

    /// The log-probability of `action` up to a constant, with its gradient added to `gradient`.
    /// Minus infinity rules the action out.
    fn preference(
        &self,
        state: &S,
        action: usize,
        theta: &[f64],
        gradient: &mut SparseVector,
    ) -> Result<f64>;

    /// The probability of each action, where only those that `allows` accepts may be taken.
    ///
    /// # Errors
    ///
    /// If θ does not suit the policy, a preference is not a number, or no action is left.
    fn probabilities(
        &self,
        state: &S,
        theta: &[f64],
        allows: impl Fn(usize) -> bool,
    ) -> Result<Vec<f64>> {
        let mut choice = Choice::default();
        choice.weigh(self, state, theta, allows)?;
        Ok(choice.probabilities)
    }

    /// Draws one of the actions that `allows` accepts, and adds its score to `step`. This is how
    /// a live system acts.
    ///
    /// # Errors
    ///
    /// As for [`probabilities`](Self::probabilities).
    #[inline]
    fn choose(
        &self,
        state: &S,
        theta: &[f64],
        allows: impl Fn(usize) -> bool,
        stream: &mut Stream,
        step: &mut Step<S>,
    ) -> Result<usize> {
        let Step { row, score, pays, .. } = step;
        *pays = true;
        row.with_workspace(|_, choice: &mut Choice| {
            choice.weigh(self, state, theta, allows)?;
            let action = crate::random::pick(&choice.probabilities, stream.uniform());
            score.entries.extend(choice.score(action));
            Ok(action)
        })
    }
}
