//! The trace and its sums, at a cost that does not depend on the number of parameters.

use super::Cut;
use crate::process::{SparseVector, Step};

/// The decay after which the pending sums are settled. It bounds the digits that cancel.
const SMALLEST_SCALE: f64 = 1.0 / 256.0;
/// The decay after which an entry that has taken no new score is below rounding.
const FORGOTTEN: f64 = 1e-17;

/// A trace z, with the sums Σ reward · z and Σ z over the steps so far.
///
/// A step does not visit the entries of z. The trace is held as `scale` times the entries'
/// weights, and a step adds to two scalars, Σ reward · scale and Σ scale. An entry is charged
/// with them when it takes a score and credited when it is settled, which leaves it the terms
/// in between.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Trace {
    entries: Vec<Entry>,
    /// The entries whose weight may not be zero.
    active: Vec<usize>,
    scale: f64,
    rewards: f64,
    steps: f64,
}

#[derive(Debug, Clone, Copy, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Entry {
    weight: f64,
    sum: f64,
    exposure: f64,
    /// The decay since the last score; 0 if the entry is not active.
    memory: f64,
}

impl Trace {
    pub fn new(parameters: usize) -> Self {
        Self {
            entries: vec![Entry::default(); parameters],
            active: Vec::with_capacity(parameters),
            scale: 1.0,
            rewards: 0.0,
            steps: 0.0,
        }
    }

    #[inline]
    pub fn parameters(&self) -> usize {
        self.entries.len()
    }

    /// The recursion: one step, whose reward is `excess` above the baseline, into a state that
    /// does `cut`. On a path that `pays` on transitions, the step's own score meets its reward.
    #[inline(always)]
    pub fn advance<S>(&mut self, step: &Step<S>, excess: f64, pays: bool, cut: Cut) {
        self.add(&step.reward_gradient);
        if pays {
            self.take(&step.score);
        }
        self.meet(excess);
        self.keep(cut.keep);
        if !pays && !cut.drops_entry {
            self.take(&step.score);
        }
    }

    /// z ← z + `score`.
    #[inline(always)]
    fn take(&mut self, score: &SparseVector) {
        for (parameter, ratio) in score.iter() {
            let weight = ratio * self.scale.recip();
            let entry = &mut self.entries[parameter];
            if entry.memory == 0.0 {
                self.active.push(parameter);
            }
            entry.memory = 1.0;
            entry.weight += weight;
            entry.sum -= weight * self.rewards;
            entry.exposure -= weight * self.steps;
        }
    }

    /// Adds `reward` · z to the sum, and z to the exposure.
    #[inline(always)]
    fn meet(&mut self, reward: f64) {
        self.rewards += reward * self.scale;
        self.steps += self.scale;
    }

    /// Adds `gradient` to the sum.
    #[inline(always)]
    fn add(&mut self, gradient: &SparseVector) {
        for (parameter, slope) in gradient.iter() {
            self.entries[parameter].sum += slope;
        }
    }

    /// z ← `share` · z.
    #[inline(always)]
    fn keep(&mut self, share: f64) {
        self.scale *= share;
        if self.scale < SMALLEST_SCALE {
            self.settle();
        }
    }

    /// Hands over (Σ reward · z + ∇g, Σ z) for each parameter, and starts the sums again. The
    /// trace itself goes on.
    #[inline]
    pub fn drain(&mut self) -> impl Iterator<Item = (f64, f64)> + '_ {
        self.settle();
        let take = std::mem::take;
        self.entries.iter_mut().map(move |entry| (take(&mut entry.sum), take(&mut entry.exposure)))
    }

    fn settle(&mut self) {
        let Self { entries, active, scale, rewards, steps } = self;
        active.retain(|&parameter| {
            let entry = &mut entries[parameter];
            entry.sum += entry.weight * *rewards;
            entry.exposure += entry.weight * *steps;
            entry.weight *= *scale;
            entry.memory *= *scale;
            if entry.memory < FORGOTTEN {
                (entry.weight, entry.memory) = (0.0, 0.0);
            }
            entry.memory > 0.0
        });
        (*scale, *rewards, *steps) = (1.0, 0.0, 0.0);
    }
}
