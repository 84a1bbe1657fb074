//! The transitions out of one state.

use std::any::Any;
use std::fmt::Debug;
use std::mem::needs_drop;

use super::aim::Aim;
use crate::error::{Error, Result, show};
use crate::validate;

/// The largest slope that a simulation accepts on a transition of probability 0. A saturated
/// sigmoid rounds the rest of its row to 0, with a slope as small.
pub(crate) const NEGLIGIBLE_SLOPE: f64 = 1e-12;

/// How far from 1 the probabilities of a row may sum.
const SUM_TOLERANCE: f64 = 1e-9;

/// With more slopes than this, it pays to sum those of staying.
const MANY_SLOPES: usize = 32;

/// One entry of the gradient of a transition's probability or pay-off.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Slope {
    pub transition: usize,
    pub parameter: usize,
    pub value: f64,
}

/// The transitions out of one state, which a model fills in.
///
/// The library owns the row and reuses its memory from state to state.
#[derive(Debug)]
pub struct Row<S> {
    /// Can be longer than the row: old states stay so that their memory is reused.
    next: Vec<S>,
    pub(crate) probabilities: Vec<f64>,
    pub(crate) payoffs: Vec<f64>,
    pub(crate) slopes: Vec<Slope>,
    pub(crate) payoff_slopes: Vec<Slope>,
    pub(crate) pays: bool,
    /// The time that a step stands for, if the state has [its own pace](super::ContinuousTime).
    pub(crate) duration: Option<f64>,
    /// Where this is false, an adapter may spare itself the slopes.
    pub(crate) wants_slopes: bool,
    /// Where the distribution that is being written starts, when an adapter mixes several.
    first: usize,
    pub(super) workspaces: Vec<Box<dyn Any + Send + Sync>>,
    aim: Aim,
}

/// A transition that was just added to a [`Row`], to be given its slopes and pay-off.
#[derive(Debug)]
pub struct Transition<'a, S> {
    row: &'a mut Row<S>,
    index: usize,
    probability: f64,
}

impl<S> Default for Row<S> {
    fn default() -> Self {
        Self {
            next: Vec::new(),
            probabilities: Vec::new(),
            payoffs: Vec::new(),
            slopes: Vec::new(),
            payoff_slopes: Vec::new(),
            pays: false,
            duration: None,
            wants_slopes: true,
            first: 0,
            workspaces: Vec::new(),
            aim: Aim::default(),
        }
    }
}

impl<S> Row<S> {
    /// An empty row.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a transition to `next`. In a [`RateProcess`](super::RateProcess), `probability` is
    /// the transition's rate.
    #[inline(always)]
    pub fn to(&mut self, next: S, probability: f64) -> Transition<'_, S> {
        if needs_drop::<S>() {
            self.aim.pass(self.len(), probability);
        }
        match self.next.get_mut(self.probabilities.len()) {
            Some(slot) => *slot = next,
            None => self.next.push(next),
        }
        self.push(probability)
    }

    /// Adds a transition to a copy of `state` that `edit` has changed. Unlike cloning the state
    /// for [`to`](Self::to), this does not allocate where states hold a `Vec`, and a simulation
    /// then calls `edit` only for the transition that it takes.
    #[inline(always)]
    pub fn to_edited(
        &mut self,
        state: &S,
        probability: f64,
        edit: impl FnOnce(&mut S),
    ) -> Transition<'_, S>
    where
        S: Clone,
    {
        let index = self.probabilities.len();
        if needs_drop::<S>() && !self.aim.pass(index, probability) && index < self.next.len() {
            return self.push(probability);
        }
        match self.next.get_mut(index) {
            Some(slot) => slot.clone_from(state),
            None => self.next.push(state.clone()),
        }
        edit(&mut self.next[index]);
        self.push(probability)
    }

    /// Adds a transition to `next` with all the probability that is left, and with the slopes
    /// that keep the row's sum at 1.
    #[inline(always)]
    pub fn otherwise(&mut self, next: S) -> Transition<'_, S> {
        let rest = self.rest();
        self.to(next, rest);
        self.balance_last()
    }

    /// The transitions so far, as (next state, probability).
    pub fn iter(&self) -> impl Iterator<Item = (&S, f64)> {
        self.note_reading();
        self.next.iter().zip(self.probabilities.iter().copied())
    }

    /// Empties the row, and keeps its memory.
    #[inline(always)]
    pub fn clear(&mut self) {
        self.probabilities.clear();
        self.payoffs.clear();
        self.slopes.clear();
        self.payoff_slopes.clear();
        self.pays = false;
        self.duration = None;
        self.first = 0;
        if needs_drop::<S>() {
            self.aim.clear();
        }
    }

    /// The emptied row, to be written for a draw that falls at `point` of `scale`.
    #[inline(always)]
    pub(crate) fn aimed_at(&mut self, point: f64, scale: f64) -> &mut Self {
        self.clear();
        if needs_drop::<S>() {
            self.aim.at(point, scale);
        }
        self
    }

    #[inline]
    pub(crate) fn is_whole(&self) -> bool {
        !needs_drop::<S>() || !self.aim.has_gaps()
    }

    /// Whether the row is as it would be with all successors, and has that of `transition`. One
    /// beyond the end needs none.
    #[inline]
    pub(crate) fn has_built(&self, transition: usize) -> bool {
        self.is_whole() || self.aim.serves(Some(transition).filter(|&index| index < self.len()))
    }

    pub(crate) fn build_all_from_now_on(&mut self) {
        self.aim.switch_off();
    }

    #[inline]
    fn note_reading(&self) {
        if !self.is_whole() {
            self.aim.note_reading();
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.probabilities.len()
    }

    #[inline]
    pub(crate) fn next(&self, transition: usize) -> &S {
        self.note_reading();
        self.successor(transition)
    }

    /// The same, for a transition that is known to have been built.
    #[inline]
    pub(super) fn successor(&self, transition: usize) -> &S {
        &self.next[transition]
    }

    /// Where the transitions lead, for an adapter that sends some of them elsewhere.
    pub(crate) fn next_mut(&mut self) -> &mut [S] {
        self.note_reading();
        &mut self.next[..self.probabilities.len()]
    }

    #[inline]
    pub(crate) fn transition(&mut self, index: usize) -> Transition<'_, S> {
        Transition { probability: self.probabilities[index], row: self, index }
    }

    #[inline(always)]
    fn push(&mut self, probability: f64) -> Transition<'_, S> {
        let index = self.len();
        self.probabilities.push(probability);
        self.payoffs.push(0.0);
        Transition { row: self, index, probability }
    }

    /// The probability that is left. An excess is left for the check of the row's sum to name.
    #[inline]
    fn rest(&self) -> f64 {
        (1.0 - self.probabilities[self.first..].iter().sum::<f64>()).max(0.0)
    }

    #[inline]
    fn balance_last(&mut self) -> Transition<'_, S> {
        let transition = self.len() - 1;
        for index in 0..self.slopes.len() {
            let slope = self.slopes[index];
            if slope.transition >= self.first {
                self.slopes.push(Slope { transition, value: -slope.value, ..slope });
            }
        }
        self.transition(transition)
    }

    /// The mean over the transitions of pay-off + `rise`(transition). Its gradient, for fixed
    /// rises, goes to `add` entry by entry.
    #[inline]
    pub(crate) fn expect(
        &self,
        rise: impl Fn(usize) -> f64,
        mut add: impl FnMut(usize, f64),
    ) -> f64 {
        let gain = |transition: usize| self.payoffs[transition] + rise(transition);
        let mean: f64 = self.probabilities.iter().enumerate().map(|(t, p)| p * gain(t)).sum();
        for slope in &self.slopes {
            add(slope.parameter, slope.value * (gain(slope.transition) - mean));
        }
        for slope in &self.payoff_slopes {
            add(slope.parameter, slope.value * self.probabilities[slope.transition]);
        }
        mean
    }

    /// Lends `work` a buffer that lives as long as the row, so that adapters need neither
    /// allocate at each step nor lock.
    pub(crate) fn with_workspace<W: Any + Default + Send + Sync, T>(
        &mut self,
        work: impl FnOnce(&mut Self, &mut W) -> T,
    ) -> T {
        let mut workspace = self.take_workspace::<W>();
        let result = work(self, &mut workspace);
        self.workspaces.push(workspace);
        result
    }

    pub(super) fn take_workspace<W: Any + Default + Send + Sync>(&mut self) -> Box<W> {
        (self.workspaces.iter().position(|kept| kept.is::<W>()))
            .and_then(|index| self.workspaces.swap_remove(index).downcast().ok())
            .unwrap_or_default()
    }
}

impl<S: Clone + Debug> Row<S> {
    /// The sum of the probabilities or rates, each of which must be valid.
    #[inline]
    fn total(&self, state: &S) -> Result<f64> {
        let mut sum = 0.0;
        for (index, &value) in self.probabilities.iter().enumerate().skip(self.first) {
            if !(0.0..f64::INFINITY).contains(&value) {
                let next = show(self.next(index));
                return Err(Error::InvalidProbability { state: show(state), next, value });
            }
            sum += value;
        }
        Ok(sum)
    }

    /// Checks that the transitions are a distribution.
    #[inline]
    pub(crate) fn validate_distribution(&self, state: &S) -> Result<()> {
        let sum = self.total(state)?;
        if (sum - 1.0).abs() > SUM_TOLERANCE {
            return Err(Error::RowSum { state: show(state), sum });
        }
        Ok(())
    }

    /// Checks every number in the row, for a model with `count` parameters.
    pub(crate) fn validate(&self, state: &S, count: usize) -> Result<()> {
        self.validate_distribution(state)?;
        for &payoff in &self.payoffs {
            validate::output("pay-off", state, payoff)?;
        }
        for slope in self.slopes.iter().chain(&self.payoff_slopes) {
            validate::index("parameter", slope.parameter, count)?;
            validate::output("slope", state, slope.value)?;
        }
        Ok(())
    }

    /// Checks that the whole gradient lies on transitions that a simulation can draw.
    #[inline]
    pub(crate) fn validate_visible(&self, state: &S) -> Result<()> {
        for &Slope { transition, parameter, value } in &self.slopes {
            if self.probabilities[transition] != 0.0 || value == 0.0 {
                continue;
            }
            let same = |s: &&Slope| s.transition == transition && s.parameter == parameter;
            let slope: f64 = self.slopes.iter().filter(same).map(|s| s.value).sum();
            if slope.abs() > NEGLIGIBLE_SLOPE {
                let (state, next) = (show(state), show(self.next(transition)));
                return Err(Error::ZeroProbabilityWithSlope { state, next, parameter, slope });
            }
        }
        Ok(())
    }

    /// Adds one part of a mixture: the distribution that `fill` writes, times a `weight` whose
    /// logarithm has the gradient `score`.
    pub(crate) fn mix(
        &mut self,
        state: &S,
        weight: f64,
        score: impl Iterator<Item = (usize, f64)>,
        fill: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        self.add_weighted(weight, score, |row| {
            row.first = row.len();
            fill(row)?;
            row.validate_distribution(state)?;
            row.first = 0;
            Ok(())
        })
    }

    /// The same for any transitions, such as rates.
    pub(crate) fn add_weighted(
        &mut self,
        weight: f64,
        score: impl Iterator<Item = (usize, f64)>,
        fill: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let (first, first_slope) = (self.len(), self.slopes.len());
        fill(self)?;
        self.probabilities[first..].iter_mut().for_each(|probability| *probability *= weight);
        self.slopes[first_slope..].iter_mut().for_each(|slope| slope.value *= weight);
        for (parameter, ratio) in score {
            for index in first..self.len() {
                self.transition(index).score(parameter, ratio);
            }
        }
        Ok(())
    }

    /// Adds the rates that `fill` writes, times `epsilon`, and takes their sum off the
    /// probability of staying in `state`.
    pub(crate) fn disturb(
        &mut self,
        state: &S,
        epsilon: f64,
        fill: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()>
    where
        S: PartialEq,
    {
        if self.duration.is_some() {
            return Err(super::needs_equal_steps("a perturbed process"));
        }
        let stay = (0..self.len())
            .filter(|&index| self.next(index) == state)
            .max_by(|&a, &b| self.probabilities[a].total_cmp(&self.probabilities[b]));
        let stay = stay.unwrap_or_else(|| self.to_edited(state, 0.0, |_| {}).index);
        let (first, first_slope) = (self.len(), self.slopes.len());
        fill(self)?;
        for index in first..self.len() {
            self.probabilities[index] *= epsilon;
            self.probabilities[stay] -= self.probabilities[index];
        }
        for index in first_slope..self.slopes.len() {
            self.slopes[index].value *= epsilon;
            let slope = self.slopes[index];
            self.slopes.push(Slope { transition: stay, value: -slope.value, ..slope });
        }
        Ok(())
    }

    /// Takes over the numbers of `other`, with each of its states passed through `convert`.
    pub(crate) fn copy_from<T>(&mut self, other: &Row<T>, convert: impl Fn(&T) -> S) {
        self.clear();
        for (next, probability) in other.iter() {
            self.to(convert(next), probability);
        }
        self.payoffs.clone_from(&other.payoffs);
        self.slopes.clone_from(&other.slopes);
        self.payoff_slopes.clone_from(&other.payoff_slopes);
        (self.pays, self.duration) = (other.pays, other.duration);
    }

    /// Turns a row of rates into the probabilities of a chain that takes `bound` steps per unit
    /// of time.
    #[inline]
    pub(crate) fn uniformize(&mut self, state: &S, bound: f64) -> Result<()> {
        let rate = self.total(state)?;
        if rate > bound * (1.0 + 1e-12) {
            return Err(Error::RateAboveBound { state: show(state), rate, bound });
        }
        let duration = bound.recip();
        self.probabilities.iter_mut().for_each(|rate| *rate *= duration);
        self.slopes.iter_mut().for_each(|slope| slope.value *= duration);
        let rest = self.rest();
        self.to_edited(state, rest, |_| {});
        if self.slopes.len() > MANY_SLOPES {
            self.balance_last_by_parameter();
        } else {
            self.balance_last();
        }
        Ok(())
    }

    /// As [`balance_last`](Self::balance_last), where the slopes in one parameter make one entry.
    fn balance_last_by_parameter(&mut self) {
        let (transition, count) = (self.len() - 1, self.slopes.len());
        // Where a parameter's entry is. Those that share a place only get more entries.
        let mut places = [0; 256];
        for index in 0..count {
            let slope = self.slopes[index];
            let place = &mut places[slope.parameter % 256];
            if slope.transition < self.first {
                continue;
            }
            if *place != 0 && self.slopes[*place].parameter == slope.parameter {
                self.slopes[*place].value -= slope.value;
            } else {
                *place = self.slopes.len();
                self.slopes.push(Slope { transition, value: -slope.value, ..slope });
            }
        }
    }

    /// The same at the state's own pace. Its step then counts as one that pays, so that a reward
    /// is never needed before its row.
    #[inline]
    pub(crate) fn uniformize_at_own_pace(&mut self, state: &S) -> Result<()> {
        let pace = super::continuous::pace(self.total(state)?);
        validate::output("total rate", state, pace)?;
        (self.duration, self.pays) = (Some(pace.recip()), true);
        self.uniformize(state, pace)
    }
}

impl<S> Transition<'_, S> {
    /// Whether anything will read the slopes of its probability.
    #[inline(always)]
    pub(crate) fn wants_slopes(&self) -> bool {
        self.row.wants_slopes
    }

    /// Adds `slope` to the derivative of the probability (or rate) in θ\[`parameter`\].
    #[inline(always)]
    pub fn slope(&mut self, parameter: usize, slope: f64) -> &mut Self {
        self.row.slopes.push(Slope { transition: self.index, parameter, value: slope });
        self
    }

    /// Gives the same derivative as a likelihood ratio, Lᵢⱼ = ∂ log Pᵢⱼ / ∂θ\[`parameter`\].
    #[inline(always)]
    pub fn score(&mut self, parameter: usize, ratio: f64) -> &mut Self {
        self.slope(parameter, ratio * self.probability)
    }

    /// Adds `payoff` to what is earned when this transition is taken.
    #[inline(always)]
    pub fn pay(&mut self, payoff: f64) -> &mut Self {
        self.row.payoffs[self.index] += payoff;
        self.row.pays = true;
        self
    }

    /// Adds `slope` to the derivative of the pay-off in θ\[`parameter`\].
    #[inline]
    pub fn payoff_slope(&mut self, parameter: usize, slope: f64) -> &mut Self {
        self.row.payoff_slopes.push(Slope { transition: self.index, parameter, value: slope });
        self
    }
}
