//! A process that has been listed in full.

use std::hash::Hash;

use nalgebra::{DMatrix, DVector};

use super::Method;
use super::linear::{Pattern, Solution, Solver, System};
use super::structure::Classes;
use crate::error::{Error, Result, show};
use crate::process::{Enumeration, MarkovRewardProcess, STATE_LIMIT};
use crate::validate;

/// A process with all its reachable states listed, at one θ.
///
/// States are numbered from 0, which is the start, and results use those numbers. The numbers
/// can change when a new θ opens or closes a transition.
#[derive(Debug)]
pub struct Chain<P: MarkovRewardProcess> {
    pub(crate) process: P,
    theta: Vec<f64>,
    pub(crate) listed: Enumeration<P::State>,
    method: Method,
    pattern: Pattern,
    pub(super) classes: Classes,
    /// The listed transitions of probability 0, as (state, transition). They have slopes.
    pub(super) shut: Vec<(usize, usize)>,
}

impl<P: MarkovRewardProcess<State: Eq + Hash>> Chain<P> {
    /// Lists the states that `process` can reach at `theta`. Pass a reference to keep the process.
    ///
    /// # Errors
    ///
    /// If θ or a row is invalid, or there are more than ten million states.
    pub fn new(process: P, theta: &[f64]) -> Result<Self> {
        Self::with_state_limit(process, theta, STATE_LIMIT)
    }

    /// As [`new`](Self::new), with another limit on the number of states.
    ///
    /// # Errors
    ///
    /// If θ or a row is invalid, or there are more than `limit` states.
    pub fn with_state_limit(process: P, theta: &[f64], limit: usize) -> Result<Self> {
        let listed = Enumeration::new(&process, theta, &[], limit)?;
        Ok(Self::of(process, theta, listed))
    }

    /// As [`new`](Self::new), and also lists `states` and what they reach, whether or not the start
    /// leads to them. They are numbered right after the start, in their order.
    ///
    /// # Errors
    ///
    /// As for `new`.
    pub fn including(process: P, theta: &[f64], states: &[P::State]) -> Result<Self> {
        let listed = Enumeration::new(&process, theta, states, STATE_LIMIT)?;
        Ok(Self::of(process, theta, listed))
    }

    fn of(process: P, theta: &[f64], listed: Enumeration<P::State>) -> Self {
        let (pattern, classes, shut) =
            (Pattern::new(&listed), Classes::find(&listed), listed.shut());
        Self {
            process,
            theta: theta.to_vec(),
            listed,
            method: Method::Automatic,
            pattern,
            classes,
            shut,
        }
    }

    /// Solves with `method`, in place of the automatic choice.
    pub fn using(mut self, method: Method) -> Self {
        self.method = method;
        self
    }

    /// Moves the chain to another θ.
    ///
    /// Where the same transitions are possible as before, it keeps the list of states, the
    /// classes, the ordering and the symbolic factorization. It keeps no numbers, so results
    /// depend on θ alone and not on the way there.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new). The chain then stays at its old θ.
    pub fn set_theta(&mut self, theta: &[f64]) -> Result<()> {
        crate::process::validate_at(&self.process, theta)?;
        if theta == self.theta {
            return Ok(());
        }
        match self.listed.refill(&self.process, theta) {
            Ok(same) => {
                self.theta.copy_from_slice(theta);
                self.refresh(same);
                Ok(())
            }
            Err(error) => {
                self.listed.refill(&self.process, &self.theta)?;
                self.refresh(false);
                Err(error)
            }
        }
    }

    /// Lists `roots` too, if the start does not lead to them.
    pub(super) fn include(&mut self, roots: &[P::State]) -> Result<()> {
        if roots.iter().any(|root| !self.listed.states.contains(root)) {
            self.listed = self.listed.with_roots(&self.process, &self.theta, roots)?;
            self.refresh(false);
        }
        Ok(())
    }

    fn refresh(&mut self, same_transitions: bool) {
        let shut = self.listed.shut();
        if !same_transitions {
            self.pattern = Pattern::new(&self.listed);
        }
        if !same_transitions || shut != self.shut {
            self.classes = Classes::find(&self.listed);
        }
        self.shut = shut;
    }

    /// The current θ.
    pub fn theta(&self) -> &[f64] {
        &self.theta
    }

    /// The states, in the order of their numbers.
    pub fn states(&self) -> impl ExactSizeIterator<Item = &P::State> {
        self.listed.states.iter()
    }

    /// The state with the number `index`, if there is one.
    pub fn state(&self, index: usize) -> Option<&P::State> {
        self.listed.states.get_index(index)
    }

    /// The number of `state`.
    ///
    /// # Errors
    ///
    /// If the state cannot be reached.
    pub fn index_of(&self, state: &P::State) -> Result<usize> {
        self.listed.index_of(state)
    }

    pub(super) fn name(&self, state: usize) -> String {
        show(&self.listed.states[state])
    }

    /// The solver for x = b + P · diag(`keep`) · x. Every question comes down to such a system.
    pub(super) fn solver(&self, keep: &[f64]) -> Result<Solver<'_>> {
        Solver::new(System::new(&self.pattern, &self.listed, keep), self.method)
    }

    /// The function (state, transition) ↦ W(next) − W(state), where W = `share` · `solution`.
    pub(super) fn rise<'a>(
        &'a self,
        solution: &'a Solution,
        share: &'a [f64],
    ) -> impl Fn(usize, usize) -> f64 + 'a {
        move |state, transition| {
            let next = self.listed.target(transition);
            match self.pattern.place(transition) {
                None => 0.0,
                Some(place) if share[next] == share[state] => {
                    share[state] * solution.difference(place, state, next)
                }
                Some(_) => {
                    share[next] * solution.values[next] - share[state] * solution.values[state]
                }
            }
        }
    }

    /// Σᵢ weightᵢ Σⱼ ∇Pᵢⱼ · rise(i, j): the gradient through the probabilities.
    pub(super) fn through_moves(
        &self,
        weights: &[f64],
        rise: impl Fn(usize, usize) -> f64,
    ) -> DVector<f64> {
        let mut gradient = DVector::zeros(self.theta.len());
        for (state, &weight) in weights.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            for (transition, parameter, slope) in self.listed.slopes.of(state) {
                gradient[parameter] += weight * slope * rise(state, transition);
            }
        }
        gradient
    }

    /// Σᵢ weightᵢ ∇ḡᵢ, where ḡᵢ is the expected reward of a step from i.
    pub(crate) fn through_rewards(&self, weights: &[f64]) -> DVector<f64> {
        let listed = &self.listed;
        let mut gradient = DVector::zeros(self.theta.len());
        for (state, &weight) in weights.iter().enumerate() {
            for (_, parameter, slope) in listed.reward_slopes.of(state) {
                gradient[parameter] += weight * slope;
            }
            for (transition, parameter, slope) in listed.payoff_slopes.of(state) {
                gradient[parameter] += weight * listed.probabilities[transition] * slope;
            }
            let mean = listed.mean_payoff(state);
            for (transition, parameter, slope) in listed.slopes.of(state) {
                gradient[parameter] += weight * slope * (listed.payoffs[transition] - mean);
            }
        }
        gradient
    }

    /// Refuses a transition of probability 0 whose opening `matters(state, next)` to the answer.
    pub(super) fn validate_smooth(
        &self,
        mut matters: impl FnMut(usize, usize) -> bool,
    ) -> Result<()> {
        for &(state, transition) in &self.shut {
            let next = self.listed.target(transition);
            if let Some(&(parameter, _)) = self.listed.net_slopes(state, transition).first()
                && matters(state, next)
            {
                let (state, next) = (self.name(state), self.name(next));
                return Err(Error::NotDifferentiable { state, next, parameter });
            }
        }
        Ok(())
    }

    /// The Fisher information of one step, Σᵢ weightᵢ Σⱼ Pᵢⱼ Lᵢⱼ Lᵢⱼᵀ, with the weights scaled to
    /// sum to 1.
    pub(crate) fn information(&self, weights: &[f64]) -> Result<DMatrix<f64>> {
        let (listed, total) = (&self.listed, weights.iter().sum::<f64>().max(f64::MIN_POSITIVE));
        let mut information = DMatrix::zeros(self.theta.len(), self.theta.len());
        for (state, weight) in weights.iter().enumerate() {
            for transition in listed.row(state).filter(|&t| listed.probabilities[t] > 0.0) {
                let slopes = listed.net_slopes(state, transition);
                for &(row, first) in &slopes {
                    let ratio = first / listed.probabilities[transition];
                    for &(column, second) in &slopes {
                        information[(row, column)] += weight / total * ratio * second;
                    }
                }
            }
        }
        validate::computed("Fisher information", &information)?;
        Ok(information)
    }
}
