//! Closed classes, transient states and periods.

use std::collections::VecDeque;
use std::hash::Hash;

use super::Chain;
use crate::process::{Enumeration, MarkovRewardProcess};

/// Where the paths of a chain can end up. States are given by their numbers, in rising order.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Structure {
    /// The sets of states that all reach each other and are never left.
    pub closed_classes: Vec<ClosedClass>,
    /// The states that are left for good, sooner or later.
    pub transient: Vec<usize>,
}

/// A set of states that all reach each other and are never left.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClosedClass {
    /// Its states.
    pub states: Vec<usize>,
    /// The greatest common divisor of the lengths of its cycles; 1 if it is aperiodic.
    pub period: usize,
}

impl<P: MarkovRewardProcess<State: Eq + Hash>> Chain<P> {
    /// The closed classes and transient states, by the transitions of positive probability.
    pub fn structure(&self) -> Structure {
        let classes = &self.classes;
        let mut depths = vec![None; self.listed.len()];
        let closed_classes = (classes.members.iter())
            .map(|states| {
                let period = period(&self.listed, states[0], &mut depths);
                ClosedClass { states: states.clone(), period }
            })
            .collect();
        let transient =
            (0..self.listed.len()).filter(|&state| classes.of(state).is_none()).collect();
        Structure { closed_classes, transient }
    }
}

/// The closed classes, in the order of their first states.
#[derive(Debug)]
pub(super) struct Classes {
    pub members: Vec<Vec<usize>>,
    class: Vec<u32>,
}

const NONE: u32 = u32::MAX;

impl Classes {
    pub fn find<S>(listed: &Enumeration<S>) -> Self {
        let component =
            if is_plainly_irreducible(listed) { vec![0; listed.len()] } else { components(listed) };
        let mut closed = vec![true; listed.len()];
        for state in 0..listed.len() {
            if successors(listed, state).any(|next| component[next] != component[state]) {
                closed[component[state] as usize] = false;
            }
        }
        let mut numbers = vec![NONE; listed.len()];
        let mut members: Vec<Vec<usize>> = Vec::new();
        let class = (component.iter().enumerate())
            .map(|(state, &component)| {
                let number = &mut numbers[component as usize];
                if closed[component as usize] {
                    if *number == NONE {
                        *number = members.len() as u32;
                        members.push(Vec::new());
                    }
                    members[*number as usize].push(state);
                }
                *number
            })
            .collect();
        Self { members, class }
    }

    /// The class of `state`, unless it is transient.
    #[inline]
    pub fn of(&self, state: usize) -> Option<usize> {
        Some(self.class[state]).filter(|&class| class != NONE).map(|class| class as usize)
    }
}

fn successors<S>(listed: &Enumeration<S>, state: usize) -> impl Iterator<Item = usize> + '_ {
    listed.moves(state).filter(|entry| entry.1 > 0.0).map(|entry| entry.0)
}

/// Whether each state but the start leads to an earlier one, and an earlier one leads to it. Most
/// chains pass, and this is much quicker than a search.
fn is_plainly_irreducible<S>(listed: &Enumeration<S>) -> bool {
    let mut entered = vec![false; listed.len()];
    (0..listed.len()).all(|state| {
        let (was_entered, mut returns) = (entered[state], false);
        for next in successors(listed, state) {
            entered[next] = true;
            returns |= next < state;
        }
        state == 0 || was_entered && returns
    })
}

/// For each state, one state that stands for its strongly connected component. This is Tarjan's
/// algorithm with a stack of its own, since a path can be millions of states long.
fn components<S>(listed: &Enumeration<S>) -> Vec<u32> {
    let (mut order, mut component) = (vec![NONE; listed.len()], vec![NONE; listed.len()]);
    let (mut open, mut path, mut seen) = (Vec::new(), Vec::new(), 0);
    for root in 0..listed.len() {
        let mut entering = (order[root] == NONE).then_some(root);
        loop {
            if let Some(state) = entering.take() {
                order[state] = seen;
                path.push((state, listed.row(state), seen));
                open.push(state);
                seen += 1;
            }
            let Some((state, row, lowest)) = path.last_mut() else { break };
            if let Some(transition) = row.find(|&t| listed.probabilities[t] > 0.0) {
                let next = listed.target(transition);
                if order[next] == NONE {
                    entering = Some(next);
                } else if component[next] == NONE {
                    *lowest = order[next].min(*lowest);
                }
                continue;
            }
            let (state, lowest) = (*state, *lowest);
            path.pop();
            if lowest == order[state] {
                while let Some(member) = open.pop_if(|member| order[*member] >= lowest) {
                    component[member] = state as u32;
                }
            } else if let Some(parent) = path.last_mut() {
                parent.2 = parent.2.min(lowest);
            }
        }
    }
    component
}

fn period<S>(listed: &Enumeration<S>, root: usize, depths: &mut [Option<usize>]) -> usize {
    depths[root] = Some(0);
    let (mut queue, mut period) = (VecDeque::from([(root, 0)]), 0);
    while let Some((state, depth)) = queue.pop_front() {
        for next in successors(listed, state) {
            let Some(known) = depths[next] else {
                depths[next] = Some(depth + 1);
                queue.push_back((next, depth + 1));
                continue;
            };
            let mut other = depth + 1 - known;
            while other != 0 {
                (period, other) = (other, period % other);
            }
        }
    }
    period
}

/// Marks the states that paths from `starts` can visit. They stop in states that are not `open`.
pub(super) fn reachable<S>(
    listed: &Enumeration<S>,
    starts: impl IntoIterator<Item = usize>,
    open: impl Fn(usize) -> bool,
) -> Vec<bool> {
    spread(listed.len(), starts, |state| {
        successors(listed, state).filter({
            let open = open(state);
            move |_| open
        })
    })
}

/// Marks the states from which a path can get to `goals` through states that are `open`.
pub(super) fn reaching<S>(
    listed: &Enumeration<S>,
    goals: Vec<usize>,
    open: impl Fn(usize) -> bool,
) -> Vec<bool> {
    let mut sources = vec![Vec::new(); if goals.is_empty() { 0 } else { listed.len() }];
    for state in (0..sources.len()).filter(|&state| open(state)) {
        successors(listed, state).for_each(|next| sources[next].push(state));
    }
    spread(listed.len(), goals, |state| sources[state].iter().copied())
}

fn spread<I: Iterator<Item = usize>>(
    states: usize,
    seeds: impl IntoIterator<Item = usize>,
    neighbours: impl Fn(usize) -> I,
) -> Vec<bool> {
    let (mut marked, mut pending) = (vec![false; states], Vec::from_iter(seeds));
    while let Some(state) = pending.pop() {
        if !std::mem::replace(&mut marked[state], true) {
            pending.extend(neighbours(state).filter(|&next| !marked[next]));
        }
    }
    marked
}
