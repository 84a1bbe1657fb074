//! A process listed in full at one θ.

use std::fmt::Debug;
use std::hash::Hash;
use std::ops::Range;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::{MarkovRewardProcess, Row, Step, inspect, validate_at};
use crate::error::{Error, Result, show};

/// The most states that are listed unless the user says otherwise.
pub(crate) const STATE_LIMIT: usize = 10_000_000;
/// The most transitions, and the most slopes. Each takes about 20 bytes.
const ENTRY_LIMIT: usize = 400_000_000;

/// One entry of a gradient, and the state or transition that it belongs to.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Derivative {
    pub owner: u32,
    pub parameter: u32,
    pub value: f64,
}

/// Gradient entries, grouped by state.
#[derive(Debug, Default)]
pub(crate) struct Derivatives {
    entries: Vec<Derivative>,
    ends: Vec<u32>,
}

impl Derivatives {
    /// The entries of `state`, as (owner, parameter, value).
    #[inline]
    pub fn of(&self, state: usize) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        self.entries[span(&self.ends, state)]
            .iter()
            .map(|entry| (entry.owner as usize, entry.parameter as usize, entry.value))
    }

    fn push(&mut self, owner: usize, parameter: usize, value: f64) {
        if value != 0.0 {
            self.entries.push(Derivative {
                owner: owner as u32,
                parameter: parameter as u32,
                value,
            });
        }
    }
}

/// The part of a list that belongs to `index`, given where each part ends.
#[inline]
fn span(ends: &[u32], index: usize) -> Range<usize> {
    index.checked_sub(1).map_or(0, |before| ends[before] as usize)..ends[index] as usize
}

/// Every state that can be reached from some roots, with its reward and its row.
///
/// A transition of probability 0 is listed, and followed, only if it has a slope. States are
/// numbered breadth first from the roots, so the numbering depends on θ alone.
#[derive(Debug)]
pub(crate) struct Enumeration<S> {
    pub states: IndexSet<S, FxBuildHasher>,
    pub parameters: usize,
    pub rewards: Vec<f64>,
    pub reward_slopes: Derivatives,
    ends: Vec<u32>,
    pub targets: Vec<u32>,
    pub probabilities: Vec<f64>,
    pub payoffs: Vec<f64>,
    pub slopes: Derivatives,
    pub payoff_slopes: Derivatives,
    /// Whether the model pays on any transition.
    pub pays: bool,
    roots: usize,
    limit: usize,
}

impl<S: Clone + Eq + Hash + Debug> Enumeration<S> {
    /// Lists what can be reached from the start of `process`, and from `roots`.
    pub fn new<P>(process: &P, theta: &[f64], roots: &[S], limit: usize) -> Result<Self>
    where
        P: MarkovRewardProcess<State = S>,
    {
        validate_at(process, theta)?;
        let states: IndexSet<S, FxBuildHasher> =
            std::iter::once(process.start()).chain(roots.iter().cloned()).collect();
        let mut listed = Self {
            roots: states.len(),
            states,
            parameters: theta.len(),
            rewards: Vec::new(),
            reward_slopes: Derivatives::default(),
            ends: Vec::new(),
            targets: Vec::new(),
            probabilities: Vec::new(),
            payoffs: Vec::new(),
            slopes: Derivatives::default(),
            payoff_slopes: Derivatives::default(),
            pays: false,
            limit: limit.min(ENTRY_LIMIT),
        };
        listed.fill(process, theta, false)?;
        Ok(listed)
    }

    /// Moves to another θ, and says whether the same transitions are listed as before. After an
    /// error the contents are of no use until this succeeds.
    pub fn refill<P>(&mut self, process: &P, theta: &[f64]) -> Result<bool>
    where
        P: MarkovRewardProcess<State = S>,
    {
        validate_at(process, theta)?;
        if self.ends.len() == self.states.len() && self.fill(process, theta, true)? {
            return Ok(true);
        }
        self.states.truncate(self.roots);
        self.ends.clear();
        self.targets.clear();
        self.fill(process, theta, false)?;
        Ok(false)
    }

    /// Lists the same process again, with `roots` added.
    pub fn with_roots<P>(&self, process: &P, theta: &[f64], roots: &[S]) -> Result<Self>
    where
        P: MarkovRewardProcess<State = S>,
    {
        let all: Vec<S> = self.states.iter().take(self.roots).chain(roots).cloned().collect();
        Self::new(process, theta, &all, self.limit)
    }

    /// Asks for every row. If the transitions are `known`, it gives up at the first that differs.
    fn fill<P>(&mut self, process: &P, theta: &[f64], known: bool) -> Result<bool>
    where
        P: MarkovRewardProcess<State = S>,
    {
        for values in [&mut self.rewards, &mut self.probabilities, &mut self.payoffs] {
            values.clear();
        }
        for list in [&mut self.reward_slopes, &mut self.slopes, &mut self.payoff_slopes] {
            list.entries.clear();
            list.ends.clear();
        }
        self.pays = false;
        let mut step = Step::new();
        let mut check = SlopeCheck::new(theta.len());
        let mut places = Vec::new();

        while let Some(state) = self.states.get_index(self.rewards.len()) {
            let index = self.rewards.len();
            inspect(process, state, theta, &mut step)?;
            let Step { reward, reward_gradient: gradient, row, .. } = &step;
            check.validate(state, row)?;

            places.clear();
            places.extend(row.probabilities.iter().map(|&p| (p > 0.0).then_some(0)));
            for slope in row.slopes.iter().filter(|slope| slope.value != 0.0) {
                places[slope.transition] = Some(0);
            }
            for (transition, place) in places.iter_mut().enumerate() {
                let Some(place) = place else { continue };
                *place = self.probabilities.len();
                let next = row.next(transition);
                if !known {
                    let target = self.states.get_index_of(next);
                    let target = target.unwrap_or_else(|| self.states.insert_full(next.clone()).0);
                    self.targets.push(target as u32);
                } else if self.targets.get(*place).is_none_or(|&j| self.states[j as usize] != *next)
                {
                    return Ok(false);
                }
                self.probabilities.push(row.probabilities[transition]);
                self.payoffs.push(row.payoffs[transition]);
            }
            if !known {
                self.ends.push(self.targets.len() as u32);
            } else if self.ends[index] as usize != self.probabilities.len() {
                return Ok(false);
            }

            self.rewards.push(*reward);
            self.pays |= row.pays;
            gradient.iter().for_each(|(k, value)| self.reward_slopes.push(index, k, value));
            for (list, slopes) in
                [(&mut self.slopes, &row.slopes), (&mut self.payoff_slopes, &row.payoff_slopes)]
            {
                for slope in slopes {
                    if let Some(place) = places[slope.transition] {
                        list.push(place, slope.parameter, slope.value);
                    }
                }
            }
            for list in [&mut self.reward_slopes, &mut self.slopes, &mut self.payoff_slopes] {
                list.ends.push(list.entries.len() as u32);
            }
            self.validate_size()?;
        }
        Ok(true)
    }

    fn validate_size(&self) -> Result<()> {
        let advice = "simulate instead, or bound the model";
        if self.states.len() > self.limit {
            return Err(Error::TooLarge { name: "states", limit: self.limit, advice });
        }
        let slopes = [&self.reward_slopes, &self.slopes, &self.payoff_slopes];
        if slopes.iter().map(|list| list.entries.len()).fold(self.targets.len(), usize::max)
            > ENTRY_LIMIT
        {
            return Err(Error::TooLarge {
                name: "transitions or slopes",
                limit: ENTRY_LIMIT,
                advice,
            });
        }
        Ok(())
    }

    pub fn index_of(&self, state: &S) -> Result<usize> {
        self.states.get_index_of(state).ok_or_else(|| Error::UnknownState { state: show(state) })
    }
}

impl<S> Enumeration<S> {
    #[inline]
    pub fn len(&self) -> usize {
        self.states.len()
    }

    /// The transitions out of `state`.
    #[inline]
    pub fn row(&self, state: usize) -> Range<usize> {
        span(&self.ends, state)
    }

    #[inline]
    pub fn target(&self, transition: usize) -> usize {
        self.targets[transition] as usize
    }

    /// The transitions out of `state`, as (next state, probability).
    #[inline]
    pub fn moves(&self, state: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.row(state).map(|transition| (self.target(transition), self.probabilities[transition]))
    }

    /// The listed transitions of probability 0, as (state, transition).
    pub fn shut(&self) -> Vec<(usize, usize)> {
        let all = (0..self.len()).flat_map(|state| self.row(state).map(move |t| (state, t)));
        all.filter(|&(_, transition)| self.probabilities[transition] == 0.0).collect()
    }

    /// The expected pay-off of a step from `state`.
    #[inline]
    pub fn mean_payoff(&self, state: usize) -> f64 {
        // Measured from the first, so that a large constant in every pay-off stays exact.
        let row = self.row(state);
        let first = self.payoffs[row.start];
        first + row.map(|t| self.probabilities[t] * (self.payoffs[t] - first)).sum::<f64>()
    }

    /// The expected reward of a step from each state, pay-offs included.
    pub fn mean_rewards(&self) -> Vec<f64> {
        (0..self.len()).map(|state| self.rewards[state] + self.mean_payoff(state)).collect()
    }

    /// The entries of `transition`'s slope out of `state`, added up, that are not zero.
    pub fn net_slopes(&self, state: usize, transition: usize) -> Vec<(usize, f64)> {
        let mut net = std::collections::BTreeMap::new();
        for (_, parameter, value) in self.slopes.of(state).filter(|entry| entry.0 == transition) {
            *net.entry(parameter).or_insert(0.0) += value;
        }
        net.into_iter().filter(|entry| entry.1 != 0.0).collect()
    }
}

/// Checks that each parameter's slopes sum to 0 over a row.
struct SlopeCheck {
    sums: Vec<(f64, f64)>,
}

impl SlopeCheck {
    fn new(parameters: usize) -> Self {
        Self { sums: vec![(0.0, 0.0); parameters] }
    }

    fn validate<S: Debug>(&mut self, state: &S, row: &Row<S>) -> Result<()> {
        for slope in &row.slopes {
            let (sum, size) = &mut self.sums[slope.parameter];
            *sum += slope.value;
            *size += slope.value.abs();
        }
        for slope in &row.slopes {
            let (sum, size) = std::mem::take(&mut self.sums[slope.parameter]);
            if sum.abs() > 1e-6 * size + 1e-9 {
                return Err(Error::SlopeSum {
                    state: show(state),
                    parameter: slope.parameter,
                    sum,
                });
            }
        }
        Ok(())
    }
}
