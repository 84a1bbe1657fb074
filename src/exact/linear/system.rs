//! The system (I − P · diag(keep)) x = b, held without ever forming 1 − Pᵢᵢ.

use std::ops::Range;
use std::sync::OnceLock;

use super::ordering::Fill;
use crate::process::Enumeration;

/// The place of a transition that stays in its state.
const STAYS: u32 = u32::MAX;

/// Which states lead to which others, and what follows from that alone. It outlives changes of θ.
#[derive(Debug)]
pub(in crate::exact) struct Pattern {
    starts: Vec<usize>,
    /// Each row's other states, in rising order.
    pub(super) columns: Vec<u32>,
    /// Where each transition stands among the columns.
    places: Vec<u32>,
    cheap_fill: OnceLock<Option<Fill>>,
    least_fill: OnceLock<Option<Fill>>,
    #[cfg(feature = "sparse")]
    pub(super) lu: OnceLock<Option<super::lu::Symbolic>>,
}

impl Pattern {
    pub fn new<S>(listed: &Enumeration<S>) -> Self {
        let (mut starts, mut columns) = (vec![0], Vec::with_capacity(listed.targets.len()));
        let (mut places, mut row) = (vec![STAYS; listed.targets.len()], Vec::new());
        for state in 0..listed.len() {
            row.clear();
            row.extend(
                listed.row(state).map(|transition| (listed.targets[transition], transition)),
            );
            row.retain(|entry| entry.0 as usize != state);
            row.sort_unstable();
            for same in row.chunk_by(|a, b| a.0 == b.0) {
                same.iter().for_each(|entry| places[entry.1] = columns.len() as u32);
                columns.push(same[0].0);
            }
            starts.push(columns.len());
        }
        Self {
            starts,
            columns,
            places,
            cheap_fill: OnceLock::new(),
            least_fill: OnceLock::new(),
            #[cfg(feature = "sparse")]
            lu: OnceLock::new(),
        }
    }

    #[inline]
    pub fn place(&self, transition: usize) -> Option<usize> {
        Some(self.places[transition]).filter(|&place| place != STAYS).map(|place| place as usize)
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub(super) fn row(&self, state: usize) -> Range<usize> {
        self.starts[state]..self.starts[state + 1]
    }

    #[inline]
    pub(super) fn neighbours(&self, state: usize) -> &[u32] {
        &self.columns[self.row(state)]
    }

    /// Whether the chain is deep for its size, like a grid in one or two dimensions. Iterations
    /// are then many, and fill is small.
    pub(super) fn is_flat(&self) -> bool {
        // States are numbered breadth first, so each level ends where the one before it reaches.
        let (mut levels, mut end, mut reach) = (0_usize, 0, 0);
        for state in 0..self.len() {
            reach = self.neighbours(state).last().map_or(reach, |&last| reach.max(last as usize));
            if state == end {
                (levels, end) = (levels + 1, reach);
            }
        }
        levels.saturating_mul(levels) >= self.len()
    }

    pub(super) fn cheap_fill(&self) -> Option<&Fill> {
        self.cheap_fill.get_or_init(|| Fill::cheap(self)).as_ref()
    }

    pub(super) fn least_fill(&self) -> Option<&Fill> {
        self.least_fill.get_or_init(|| Fill::least(self)).as_ref()
    }
}

/// The equations Σⱼ wᵢⱼ (xᵢ − xⱼ) + exitᵢ xᵢ = bᵢ.
pub(in crate::exact) struct System<'a> {
    pub(super) pattern: &'a Pattern,
    /// Pᵢⱼ · keepⱼ, for each column of the pattern.
    pub(super) weights: Vec<f64>,
    /// The probability of stopping on a step from each state.
    pub(super) exits: Vec<f64>,
    pub(super) diagonal: Vec<f64>,
}

/// The values x. In a stiff chain they are huge and close together, so a method that can also
/// gives their differences.
pub(in crate::exact) struct Solution {
    pub values: Vec<f64>,
    /// xⱼ − xᵢ for each column of the pattern.
    pub(super) differences: Option<Vec<f64>>,
}

impl Solution {
    pub(super) fn plain(values: Vec<f64>) -> Self {
        Self { values, differences: None }
    }

    #[inline]
    pub fn difference(&self, place: usize, state: usize, next: usize) -> f64 {
        match &self.differences {
            Some(differences) => differences[place],
            None => self.values[next] - self.values[state],
        }
    }
}

impl<'a> System<'a> {
    pub fn new<S>(pattern: &'a Pattern, listed: &Enumeration<S>, keep: &[f64]) -> Self {
        let mut weights = vec![0.0; pattern.columns.len()];
        let (mut exits, mut diagonal) = (vec![0.0; listed.len()], vec![0.0; listed.len()]);
        for state in 0..listed.len() {
            for (transition, (next, probability)) in listed.row(state).zip(listed.moves(state)) {
                exits[state] += probability * (1.0 - keep[next]);
                if let Some(place) = pattern.place(transition) {
                    weights[place] += probability * keep[next];
                }
            }
            diagonal[state] = exits[state] + weights[pattern.row(state)].iter().sum::<f64>();
        }
        Self { pattern, weights, exits, diagonal }
    }

    pub(super) fn len(&self) -> usize {
        self.pattern.len()
    }

    /// The entries of a row, as (other state, weight).
    #[inline]
    pub(super) fn row(&self, state: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let columns = self.pattern.neighbours(state).iter().map(|&column| column as usize);
        columns.zip(self.weights[self.pattern.row(state)].iter().copied())
    }

    /// b − A x, and its largest entry relative to the largest term, with each equation divided
    /// by its diagonal.
    pub(super) fn value_residual(&self, right: &[f64], solution: &Solution) -> (Vec<f64>, f64) {
        let (mut worst, mut scale) = (0.0_f64, 0.0_f64);
        let mut residuals = right.to_vec();
        for (state, residual) in residuals.iter_mut().enumerate() {
            let stop = self.exits[state] * solution.values[state];
            let mut size = residual.abs() + stop.abs();
            *residual -= stop;
            for (place, (next, weight)) in self.pattern.row(state).zip(self.row(state)) {
                let term = weight * solution.difference(place, state, next);
                *residual += term;
                size += term.abs();
            }
            let relative = residual.abs() / self.diagonal[state];
            worst = if relative.is_finite() { worst.max(relative) } else { f64::INFINITY };
            scale = scale.max(size / self.diagonal[state]);
        }
        (residuals, if worst == 0.0 { 0.0 } else { worst / scale })
    }

    /// c − Aᵀ y, and its sum relative to all the flow.
    pub(super) fn visit_residual(&self, starts: &[f64], visits: &[f64]) -> (Vec<f64>, f64) {
        let (mut residuals, mut flow) = (starts.to_vec(), f64::MIN_POSITIVE);
        for (state, &visits) in visits.iter().enumerate() {
            residuals[state] -= self.diagonal[state] * visits;
            flow += (self.diagonal[state] * visits).abs() + starts[state].abs();
            self.row(state).for_each(|(next, weight)| residuals[next] += weight * visits);
        }
        let total: f64 = residuals.iter().map(|residual| residual.abs()).sum();
        (residuals, if flow.is_finite() { total / flow } else { f64::INFINITY })
    }
}
