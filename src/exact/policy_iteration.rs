//! The best average reward over all policies.

use std::hash::Hash;

use indexmap::IndexMap;

use super::{Chain, LongRun};
use crate::policy::{Controlled, TabularSoftmax};
use crate::process::{DecisionProcess, MarkovRewardProcess, Model, Row};
use crate::{Error, Result};

/// Howard's algorithm ends in a handful of rounds. This many means that rounding has it cycling.
const ROUND_LIMIT: usize = 1000;
/// An action replaces another only if it is better by this much, relative to the values.
const MARGIN: f64 = 1e-11;

/// A deterministic policy that no other beats.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct OptimalPolicy<S> {
    /// Its average reward from the start, per unit of time.
    pub average_reward: f64,
    /// Its action in each state that some policy can reach.
    pub actions: Vec<(S, usize)>,
}

/// Finds the greatest average reward that any policy achieves, by Howard's policy iteration for
/// chains with any number of closed classes. It shows how much a family of policies leaves behind.
/// For the least cost, negate the pay-offs.
///
/// # Errors
///
/// If a row is invalid, a state allows no action, there are too many states, or a solve fails.
pub fn policy_iteration<D>(dynamics: &D) -> Result<OptimalPolicy<D::State>>
where
    D: DecisionProcess<State: Eq + Hash>,
{
    let count = dynamics.action_count();
    let uniform = Controlled::new(dynamics, TabularSoftmax::new(1, count, |_: &D::State| 0))?;
    let states: Vec<D::State> = Chain::new(uniform, &vec![0.0; count])?.states().cloned().collect();
    let allowed = |state| (0..count).filter(move |&action| dynamics.allows(state, action));
    let first = |state| (D::State::clone(state), allowed(state).next().unwrap_or(0));
    let mut policy = Deterministic { dynamics, actions: states.iter().map(first).collect() };

    for _ in 0..ROUND_LIMIT {
        let long_run = Chain::including(&policy, &[], &states)?.long_run()?;
        let margins = [
            MARGIN * long_run.average_rewards.amax(),
            MARGIN * (long_run.differential_rewards.amax() + long_run.average_rewards.amax()),
        ];
        // Actions that lead to a better class come first; only if there are none, better values.
        let mut changes = [Vec::new(), Vec::new()];
        for (index, state) in states.iter().enumerate() {
            let mut best = policy.prospects(state, policy.actions[index], &long_run)?;
            for action in allowed(state) {
                let prospects = policy.prospects(state, action, &long_run)?;
                let [average, value] = [prospects[0] - best[0], prospects[1] - best[1]];
                if average > margins[0] || (average >= -margins[0] && value > margins[1]) {
                    changes[usize::from(average <= margins[0])].push((index, action));
                    best = prospects;
                }
            }
        }
        let Some(changes) = changes.iter().find(|changes| !changes.is_empty()) else {
            let actions = policy.actions.into_iter().collect();
            return Ok(OptimalPolicy { average_reward: long_run.average_reward, actions });
        };
        changes.iter().for_each(|&(index, action)| policy.actions[index] = action);
    }
    Err(Error::SolveFailed {
        method: "policy iteration",
        states: states.len(),
        residual: f64::INFINITY,
    })
}

struct Deterministic<'a, D: DecisionProcess> {
    dynamics: &'a D,
    actions: IndexMap<D::State, usize>,
}

impl<D: DecisionProcess<State: Eq + Hash>> Deterministic<'_, D> {
    /// The expected average reward after `action`, and its expected pay-off plus value.
    fn prospects(&self, state: &D::State, action: usize, long_run: &LongRun) -> Result<[f64; 2]> {
        let (mut row, mut sums) = (Row::new(), [0.0; 2]);
        self.dynamics.outcomes(state, action, &mut row)?;
        let total: f64 = row.probabilities.iter().sum();
        for ((next, probability), payoff) in row.iter().zip(&row.payoffs) {
            if let Some(next) = self.actions.get_index_of(next) {
                sums[0] += probability / total * long_run.average_rewards[next];
                sums[1] += probability / total * (payoff + long_run.differential_rewards[next]);
            }
        }
        Ok(sums)
    }
}

impl<D: DecisionProcess> Model for Deterministic<'_, D> {
    type State = D::State;

    fn parameter_count(&self) -> usize {
        0
    }

    fn start(&self) -> D::State {
        self.dynamics.start()
    }

    fn step_rate(&self) -> f64 {
        self.dynamics.step_rate()
    }
}

impl<D: DecisionProcess<State: Eq + Hash>> MarkovRewardProcess for Deterministic<'_, D> {
    fn transitions(&self, state: &D::State, _: &[f64], row: &mut Row<D::State>) -> Result<()> {
        self.dynamics.outcomes(state, self.actions.get(state).copied().unwrap_or(0), row)
    }
}
