//! The choice of estimator: what each state does to the trace.

use std::fmt::Debug;

use super::Critic;
use crate::error::{Error, Result, show};
use crate::identity::Identity;
use crate::process::{Episodes, Simulator, StateSet};
use crate::validate;

/// A way to estimate the gradient from a path. See the [module](super) for the choices.
///
/// Settings are checked when the estimator is used.
#[derive(Debug, Clone)]
pub struct Estimator<S> {
    pub(crate) renewal_state: Option<S>,
    pub(crate) episodes: Option<Episodes<S>>,
    pub(crate) truncation: Option<StateSet<S>>,
    pub(crate) discount: Option<f64>,
    pub(crate) baseline: Option<f64>,
    pub(crate) critic: Option<Critic<S>>,
    /// Whether the critic is used through the model's own expectations.
    pub(crate) control_variate: bool,
    pub(crate) patience: u64,
}

/// What arriving in a state does to the trace.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Cut {
    /// The share of the trace that is kept.
    pub keep: f64,
    /// Whether the state's value counts as 0, so that the score of the way in is dropped too.
    pub drops_entry: bool,
    /// Whether the state is a renewal, a terminal or a truncation state.
    pub resets: bool,
    /// Whether a cycle or an episode ends.
    pub renews: bool,
}

impl<S> Estimator<S> {
    fn blank() -> Self {
        Self {
            renewal_state: None,
            episodes: None,
            truncation: None,
            discount: None,
            baseline: None,
            critic: None,
            control_variate: false,
            patience: 10_000_000,
        }
    }

    /// Resets the trace at each visit to `state` (i*). It is unbiased, and its variance grows
    /// with the length of the cycles, so choose a state that is visited often.
    pub fn renewal(state: S) -> Self {
        Self { renewal_state: Some(state), ..Self::blank() }
    }

    /// Multiplies the trace by `discount` (α, at least 0 and below 1) at each step, and never
    /// resets it.
    pub fn discounted(discount: f64) -> Self {
        Self::blank().with_discount(discount)
    }

    /// Estimates the expected total reward of an episode, χ, and its gradient.
    pub fn reward_to_go(episodes: Episodes<S>) -> Self {
        Self { episodes: Some(episodes), ..Self::blank() }
    }

    /// Also restarts the trace in each state of `set` (S*).
    pub fn with_truncation(mut self, set: StateSet<S>) -> Self {
        self.truncation = Some(set);
        self
    }

    /// Also multiplies the trace by `discount` at each step.
    pub fn with_discount(mut self, discount: f64) -> Self {
        self.discount = Some(discount);
        self
    }

    /// Uses this average reward, per unit of time, as the baseline λ̃ in place of the one that is
    /// measured on the path.
    pub fn with_baseline(mut self, baseline: f64) -> Self {
        self.baseline = Some(baseline);
        self
    }

    /// Learns a value function V on the path, and replaces each reward by
    /// reward + V(next state) − V(state).
    ///
    /// With a good V, a short trace (a discount of 0 to 0.8) has little bias and very little
    /// variance. What bias is left is the error of V. With an undiscounted renewal trace the
    /// estimate is unbiased for any V, but gains little.
    pub fn with_critic(mut self, critic: Critic<S>) -> Self {
        self.critic = Some(critic);
        self.control_variate = false;
        self
    }

    /// Learns a value function V on the path, takes the gradient that V implies from the model's
    /// own transitions, and leaves to the trace only the Bellman residual of V.
    ///
    /// With an undiscounted renewal trace this is unbiased for any V, and the variance falls with
    /// the residual. It needs a [`MarkovRewardProcess`](crate::process::MarkovRewardProcess), and
    /// a step costs one evaluation of V for each transition.
    pub fn with_control_variate(mut self, critic: Critic<S>) -> Self {
        self.critic = Some(critic);
        self.control_variate = true;
        self
    }

    /// Gives up with [`Error::NeverReached`] after waiting this many steps for a renewal or for
    /// the end of an episode. The default is ten million.
    pub fn with_patience(mut self, steps: u64) -> Self {
        self.patience = steps;
        self
    }

    /// The discount, if no state resets the trace.
    pub(crate) fn constant_discount(&self) -> Option<f64> {
        let resets =
            self.renewal_state.is_some() || self.episodes.is_some() || self.truncation.is_some();
        self.discount.filter(|_| !resets)
    }

    /// Whether only resets keep the trace from growing.
    pub(crate) fn needs_resets(&self) -> bool {
        self.discount.is_none()
    }

    pub(crate) fn validate(&self) -> Result<()> {
        self.discount.map_or(Ok(()), validate::discount)?;
        self.baseline.map_or(Ok(()), |baseline| validate::finite("the baseline", baseline))?;
        self.critic.as_ref().map_or(Ok(()), Critic::validate)?;
        validate::positive("the patience", self.patience as f64)?;
        if self.episodes.is_some() && (self.baseline.is_some() || self.critic.is_some()) {
            let needs = "the long-run average; for episodes, see `control_variates`";
            return Err(Error::Incompatible { choice: "a baseline or a critic", needs });
        }
        Ok(())
    }
}

impl<S: PartialEq + Debug> Estimator<S> {
    #[inline(always)]
    pub(crate) fn cut(&self, state: &S) -> Cut {
        let renews = match (&self.renewal_state, &self.episodes) {
            (Some(renewal_state), _) => renewal_state == state,
            (None, Some(episodes)) => episodes.terminal.contains(state),
            (None, None) => false,
        };
        if renews {
            let drops_entry = self.discount.is_none() || self.episodes.is_some();
            return Cut { keep: 0.0, drops_entry, resets: true, renews };
        }
        let resets = self.truncation.as_ref().is_some_and(|set| set.contains(state));
        let keep = if resets { 0.0 } else { self.discount.unwrap_or(1.0) };
        Cut { keep, drops_entry: false, resets, renews }
    }

    /// What a path of this estimator waits for, as it is named in an error.
    pub(crate) fn awaited(&self) -> String {
        match &self.renewal_state {
            Some(state) => format!("the renewal state {}", show(state)),
            None => "a terminal state".to_owned(),
        }
    }

    #[cold]
    pub(crate) fn never_reached(&self, steps: u64) -> Error {
        Error::NeverReached { target: self.awaited(), steps }
    }

    /// Adds the settings that can be written down.
    pub(crate) fn describe(&self, identity: Identity) -> Identity {
        let starts = self.episodes.as_ref().map(|episodes| (&episodes.starts, &episodes.weights));
        identity
            .with("renewal state", &self.renewal_state)
            .with("choice of episodes", starts)
            .with("truncation", self.truncation.is_some())
            .with("discount", self.discount)
            .with("baseline", self.baseline)
            .with("critic", self.critic.as_ref().map(|c| (c.size(), self.control_variate)))
    }

    /// The identity of this estimator on `model` at `theta`.
    pub(crate) fn identify(&self, model: &impl Simulator<State = S>, theta: &[f64]) -> Identity {
        let mut resets = 0_u32;
        let count = |state: &S| resets += u32::from(self.cut(state).resets);
        let identity = Identity::default().with_simulator(model, theta, count);
        self.describe(identity).with("set of states that reset the trace", resets)
    }
}
