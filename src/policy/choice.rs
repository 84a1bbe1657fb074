//! From preferences to probabilities and scores.

use std::fmt::Debug;

use super::Policy;
use crate::error::{Error, Result, show};
use crate::process::{Row, SparseVector};
use crate::validate;

/// A policy's distribution over the actions in one state.
#[derive(Debug, Default)]
pub(crate) struct Choice {
    pub probabilities: Vec<f64>,
    /// The gradients of all the preferences, and the action that each entry belongs to.
    gradients: SparseVector,
    owners: Vec<usize>,
}

impl Choice {
    /// Asks `policy` about each action that `allows` accepts.
    #[inline]
    pub fn weigh<S: Debug>(
        &mut self,
        policy: &(impl Policy<S> + ?Sized),
        state: &S,
        theta: &[f64],
        allows: impl Fn(usize) -> bool,
    ) -> Result<()> {
        validate::length("θ", theta.len(), policy.parameter_count())?;
        self.weigh_with(state, policy.action_count(), |action, gradient| {
            if allows(action) {
                policy.preference(state, action, theta, gradient)
            } else {
                Ok(f64::NEG_INFINITY)
            }
        })
    }

    /// Takes the softmax of `preference` over `actions`, without overflow.
    #[inline]
    pub fn weigh_with(
        &mut self,
        state: &impl Debug,
        actions: usize,
        mut preference: impl FnMut(usize, &mut SparseVector) -> Result<f64>,
    ) -> Result<()> {
        self.probabilities.clear();
        self.gradients.clear();
        self.owners.clear();
        let mut highest = f64::NEG_INFINITY;
        for action in 0..actions {
            let value = preference(action, &mut self.gradients)?;
            if value != f64::NEG_INFINITY {
                validate::output("policy's preference", state, value)?;
            }
            highest = highest.max(value);
            self.probabilities.push(value);
            self.owners.resize(self.gradients.entries.len(), action);
        }
        if highest == f64::NEG_INFINITY {
            return Err(Error::NoAction { state: show(state) });
        }
        let mut total = 0.0;
        for value in &mut self.probabilities {
            *value = (*value - highest).exp();
            total += *value;
        }
        self.probabilities.iter_mut().for_each(|weight| *weight /= total);
        Ok(())
    }

    /// Writes into `row` the mixture of what `outcomes` writes for each possible action.
    pub fn mix<S: Clone + Debug>(
        &self,
        state: &S,
        row: &mut Row<S>,
        outcomes: impl Fn(usize, &mut Row<S>) -> Result<()>,
    ) -> Result<()> {
        let mut possible = self.probabilities.iter().enumerate().filter(|entry| *entry.1 > 0.0);
        possible.try_for_each(|(action, &probability)| {
            row.mix(state, probability, self.score(action), |row| outcomes(action, row))
        })
    }

    /// ∇ log μ(`action`) = ∇h(`action`) − Σᵤ μᵤ ∇hᵤ.
    #[inline]
    pub fn score(&self, action: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        // Summing the others keeps 1 − μ accurate where μ is close to 1.
        let (before, after) = self.probabilities.split_at(action);
        let others: f64 = before.iter().chain(&after[1..]).sum();
        self.gradients.iter().zip(&self.owners).map(move |((parameter, slope), &owner)| {
            let weight = if owner == action { others } else { -self.probabilities[owner] };
            (parameter, weight * slope)
        })
    }
}
