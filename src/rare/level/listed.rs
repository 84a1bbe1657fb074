//! A level from a list of the likeliest states.
//!
//! States are listed by the probability of the likeliest path to each, as in Dijkstra's algorithm.
//! The level is the rare reward to come before the start is met again, h = r + γ P h, on that list.
//! What lies beyond the list counts as a reward, so that no walker is dropped for going there.

use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::super::branch::{Branching, Problem, State};
use super::super::ordinary::Ordinary;
use super::super::task::Span;
use super::Level;
use crate::process::key;
use crate::{Result, Stream};

/// The most states that are met, and the most transitions between them.
const LIMITS: (usize, usize) = (100_000, 1_000_000);
/// The list is taken no further than to states that are this much less likely than a reward.
const MARGIN: f64 = 1e-12;
/// It is enough if paths leave it this much less often than they meet a reward.
const LEAK: f64 = 0.1;
/// The discount γ, and the sweeps of Gauss and Seidel. Only the order of h matters.
const DISCOUNT: f64 = 0.995;
const SWEEPS: usize = 40;

/// A state that has been listed.
struct Listed {
    index: usize,
    reward: f64,
    /// The chance that the reward is earned there.
    hit: f64,
    moves: std::ops::Range<usize>,
}

/// The level of each state, by its key.
pub(crate) struct Table {
    indices: FxHashMap<u64, usize>,
    values: Vec<f64>,
    beyond: f64,
}

impl Table {
    pub fn at(&self, coordinates: &[f64]) -> f64 {
        self.indices.get(&key(coordinates)).map_or(self.beyond, |&index| self.values[index])
    }
}

/// The level, if a list of `budget` rows is enough, and the rows that were read.
pub(super) fn find<S: State>(
    problem: Problem<S>,
    ordinary: &Ordinary,
    budget: u64,
    stream: &mut Stream,
) -> Result<(Option<Level<S>>, u64)> {
    let (first, mut buffer) = (problem.start(stream), Vec::new());
    let mut key = |state: &S| key(problem.read(state, &mut buffer));
    let mut indices = FxHashMap::from_iter([(key(&first), 0)]);
    let (mut step, mut waiting) = (Branching::new(first.clone()), vec![Some(first)]);
    // Positive numbers are in the order of their bits.
    let mut heap = BinaryHeap::from([(1.0_f64.to_bits(), 0)]);
    let (mut listed, mut moves) = (Vec::<Listed>::new(), Vec::new());
    let mut likeliest = 0.0_f64;
    while let Some((chance, index)) = heap.pop() {
        let Some(state) = waiting[index].take() else { continue };
        let chance = f64::from_bits(chance);
        let is_full = waiting.len() > LIMITS.0 || moves.len() > LIMITS.1;
        if is_full || listed.len() as u64 >= budget || chance < MARGIN * likeliest {
            waiting[index] = Some(state);
            break;
        }
        step.take(problem, Span::LongRun, (&state, f64::INFINITY), stream)?;
        if step.is_random {
            return Ok((None, listed.len() as u64 + 1));
        }
        let stay = step.branches.iter().find(|branch| branch.transition.is_none());
        let moving = stay.map_or(1.0, |stay| if stay.share < 1.0 { 1.0 - stay.share } else { 1.0 });
        let (reward, first) = (ordinary.rare_reward(problem, &step) / moving, moves.len());
        let hit = if problem.task.target().is_some() { reward } else { f64::from(reward > 0.0) };
        likeliest = likeliest.max(chance * hit);
        for branch in &step.branches {
            let Some(next) = branch.transition.map(|index| step.successor(index)) else { continue };
            let next = *indices.entry(key(next)).or_insert_with(|| {
                waiting.push(Some(next.clone()));
                waiting.len() - 1
            });
            moves.push((next, branch.share / moving));
            if waiting[next].is_some() {
                heap.push(((chance * branch.share / moving).to_bits(), next));
            }
        }
        listed.push(Listed { index, reward, hit, moves: first..moves.len() });
    }
    let (steps, is_beyond) =
        (listed.len() as u64, Vec::from_iter(waiting.iter().map(Option::is_some)));
    if likeliest == 0.0 {
        // A single key may stand for all states, if the coordinates hide them.
        let is_whole = steps > 1 && !is_beyond.contains(&true);
        return Ok((is_whole.then_some(Level::Flat), steps));
    }
    if leak(&listed, &moves, &is_beyond) > LEAK {
        return Ok((None, steps));
    }
    let beyond = listed.iter().map(|state| state.reward / state.hit).fold(0.0, f64::max);
    let mut values = Vec::from_iter(is_beyond.iter().map(|&is| if is { beyond } else { 0.0 }));
    let others = || listed.iter().skip(1);
    for state in (0..SWEEPS / 2).flat_map(|_| others().rev().chain(others())) {
        let later = moves[state.moves.clone()].iter().map(|&(next, share)| share * values[next]);
        values[state.index] = state.reward + DISCOUNT * later.sum::<f64>();
    }
    Ok((Some(Level::Listed(Table { indices, values, beyond })), steps))
}

/// The chance that a path leaves the list before it is back at the start, over that of a reward.
fn leak(listed: &[Listed], moves: &[(usize, f64)], is_beyond: &[bool]) -> f64 {
    let (mut weights, mut hits) = (vec![0.0; is_beyond.len()], 0.0);
    weights[0] = 1.0;
    for state in listed.iter().take(1).chain((0..2 * SWEEPS).flat_map(|_| &listed[1..])) {
        let weight = std::mem::take(&mut weights[state.index]);
        hits += weight * state.hit;
        moves[state.moves.clone()]
            .iter()
            .for_each(|&(next, share)| weights[next] += weight * share);
    }
    weights.iter().zip(is_beyond).filter(|state| *state.1).map(|state| state.0).sum::<f64>() / hits
}
