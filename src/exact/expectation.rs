//! Reachability, total rewards and discounted values.

use std::hash::Hash;

use nalgebra::DVector;

use super::linear::Solution;
use super::structure::{reachable, reaching};
use super::{Chain, Method};
use crate::process::{Episodes, MarkovRewardProcess, StateSet};
use crate::{Error, Result, validate};

/// An expectation over the paths from the start, and its gradient.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Expectation {
    /// The expectation from the start.
    pub value: f64,
    /// Its gradient.
    pub gradient: DVector<f64>,
    /// The expectation from each state. An infinite one is `f64::INFINITY`.
    pub values: DVector<f64>,
    /// The expected number of steps from each state, on a path from the start. With a discount,
    /// step n counts αⁿ.
    pub visits: DVector<f64>,
    /// The largest relative residual of the linear solves.
    pub residual: f64,
    /// The method that did them.
    pub method: Method,
}

impl<P: MarkovRewardProcess<State: Eq + Hash>> Chain<P> {
    /// The probability that a path ever is in `target`.
    ///
    /// # Errors
    ///
    /// If a solve fails, or the probability jumps at this θ.
    pub fn reachability(&self, target: &StateSet<P::State>) -> Result<Expectation> {
        let listed = &self.listed;
        let (inside, traps, keep) = self.stop_at(target);
        let hit = |state| f64::from(inside[state]);
        let arrivals: Vec<f64> = (0..listed.len())
            .map(|state| listed.moves(state).map(|(next, p)| p * hit(next)).sum())
            .collect();
        let mut starts = vec![0.0; listed.len()];
        starts[0] = keep[0];
        let (solution, mut result) = self.solve(&keep, &arrivals, &starts)?;
        for (state, value) in result.values.iter_mut().enumerate() {
            *value = (keep[state] * *value + hit(state)).clamp(0.0, 1.0);
        }
        if !self.shut.is_empty() {
            let visited = reachable(listed, [0], |state| !inside[state]);
            let trapped = |state| traps.binary_search(&state).is_ok();
            let escapes =
                |state, next| visited[state] && trapped(state) && result.values[next] > 0.0;
            self.validate_smooth(escapes)?;
        }
        let rise = self.rise(&solution, &keep);
        let rise = |state, transition| rise(state, transition) + hit(listed.target(transition));
        result.gradient = self.through_moves(result.visits.as_slice(), rise);
        result.value = result.values[0];
        finish(result)
    }

    /// The expected total reward of an episode: χ and ∇χ.
    ///
    /// If the episodes start in states that are not listed yet, the chain is listed again.
    ///
    /// # Errors
    ///
    /// [`Error::InfiniteExpectation`] if an episode can go on for ever, whatever it earns
    /// meanwhile; this is also the convention of PRISM and Storm. Also if a solve fails, or χ
    /// jumps at this θ.
    pub fn total_reward(&mut self, episodes: &Episodes<P::State>) -> Result<Expectation> {
        self.include(&episodes.starts)?;
        Ok(self.episode(episodes)?.2)
    }

    /// The expected reward with step n weighted by `discount`ⁿ.
    ///
    /// # Errors
    ///
    /// If the discount is not in [0, 1), or a solve fails.
    pub fn discounted(&self, discount: f64) -> Result<Expectation> {
        validate::discount(discount)?;
        let (keep, mut starts) = (vec![discount; self.listed.len()], vec![0.0; self.listed.len()]);
        starts[0] = 1.0;
        let mut rewards = self.listed.mean_rewards();
        // A constant in the rewards adds the same to every value, and is best added last.
        let origin =
            rewards.iter().copied().min_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
        rewards.iter_mut().for_each(|reward| *reward -= origin);
        let (solution, mut result) = self.solve(&keep, &rewards, &starts)?;
        result.values.add_scalar_mut(origin / (1.0 - discount));
        result.value = result.values[0];
        result.gradient = self.total_gradient(&result, &solution, &keep);
        finish(result)
    }

    /// As `total_reward` for listed starts, with the solution and what its states keep.
    pub(super) fn episode(
        &self,
        episodes: &Episodes<P::State>,
    ) -> Result<(Solution, Vec<f64>, Expectation)> {
        let listed = &self.listed;
        let (terminal, traps, keep) = self.stop_at(&episodes.terminal);
        let mut starts = vec![0.0; listed.len()];
        starts[0] = f64::from(episodes.starts.is_empty());
        for (state, weight) in episodes.starts.iter().zip(&episodes.weights) {
            starts[listed.index_of(state)?] += weight;
        }
        let possible = (0..listed.len()).filter(|&state| starts[state] > 0.0);
        let visited = reachable(listed, possible, |state| !terminal[state]);
        if let Some(&trap) = traps.iter().find(|&&trap| visited[trap]) {
            return Err(Error::InfiniteExpectation { state: self.name(trap) });
        }
        let endless = reaching(listed, traps, |state| !terminal[state]);
        self.validate_smooth(|state, next| visited[state] && !terminal[state] && endless[next])?;

        starts.iter_mut().zip(&keep).for_each(|(weight, keep)| *weight *= keep);
        let (solution, mut result) = self.solve(&keep, &listed.mean_rewards(), &starts)?;
        result.value = starts.iter().zip(&solution.values).map(|(weight, v)| weight * v).sum();
        for (state, value) in result.values.iter_mut().enumerate() {
            *value = if endless[state] { f64::INFINITY } else { keep[state] * *value };
        }
        result.gradient = self.total_gradient(&result, &solution, &keep);
        Ok((solution, keep, finish(result)?))
    }

    /// Which states are in `set`; the states of closed classes that miss it; and 0 for both kinds.
    fn stop_at(&self, set: &StateSet<P::State>) -> (Vec<bool>, Vec<usize>, Vec<f64>) {
        let inside: Vec<bool> = self.states().map(|state| set.contains(state)).collect();
        let misses = |states: &&Vec<usize>| states.iter().all(|&state| !inside[state]);
        let mut traps: Vec<usize> =
            self.classes.members.iter().filter(misses).flatten().copied().collect();
        traps.sort_unstable();
        let mut keep: Vec<f64> = inside.iter().map(|&inside| f64::from(!inside)).collect();
        traps.iter().for_each(|&state| keep[state] = 0.0);
        (inside, traps, keep)
    }

    /// The two solves. The value and the gradient are left for the caller.
    fn solve(
        &self,
        keep: &[f64],
        rewards: &[f64],
        starts: &[f64],
    ) -> Result<(Solution, Expectation)> {
        let mut solver = self.solver(keep)?;
        let solution = solver.values(rewards)?;
        let visits = solver.visits(starts)?.into();
        let (values, gradient) = (solution.values.clone().into(), DVector::zeros(0));
        let (residual, method) = (solver.residual, solver.method());
        Ok((solution, Expectation { value: 0.0, gradient, values, visits, residual, method }))
    }

    fn total_gradient(
        &self,
        result: &Expectation,
        solution: &Solution,
        keep: &[f64],
    ) -> DVector<f64> {
        let visits = result.visits.as_slice();
        self.through_rewards(visits) + self.through_moves(visits, self.rise(solution, keep))
    }
}

fn finish(result: Expectation) -> Result<Expectation> {
    validate::computed("gradient", result.gradient.iter().chain([&result.value]))?;
    Ok(result)
}
