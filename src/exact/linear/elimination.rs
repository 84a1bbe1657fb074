//! Gaussian elimination without subtraction (Grassmann, Taksar and Heyman).
//!
//! Eliminating a state reroutes the paths through it, which only adds probabilities. The pivot
//! 1 − Pᵢᵢ is the one place where elimination would subtract, and is summed from the rest of the
//! row instead.

use super::ordering::Fill;
use super::{Solution, System};

pub(super) struct Elimination<'a> {
    fill: &'a Fill,
    /// The multipliers, and the weights to later states, in the places of the fill.
    lower: Vec<f64>,
    upper: Vec<f64>,
    exits: Vec<f64>,
    pivots: Vec<f64>,
}

impl<'a> Elimination<'a> {
    /// The factors, unless a pivot underflows.
    pub fn new(system: &System, fill: &'a Fill) -> Option<Self> {
        let (mut lower, mut upper) = (Vec::new(), Vec::<f64>::new());
        lower.reserve_exact(fill.lower.items.len());
        upper.reserve_exact(fill.upper.items.len());
        let (mut exits, mut pivots) = (Vec::<f64>::new(), Vec::<f64>::new());
        let mut row = vec![0.0; system.len()];
        for (rank, &state) in fill.order.iter().enumerate() {
            system.row(state as usize).for_each(|(j, weight)| row[fill.ranks[j] as usize] = weight);
            let mut exit = system.exits[state as usize];
            for &through in fill.lower.of(rank) {
                let through = through as usize;
                let visits = std::mem::take(&mut row[through]) / pivots[through];
                lower.push(visits);
                if visits != 0.0 {
                    exit += visits * exits[through];
                    let onward =
                        fill.upper.of(through).iter().zip(&upper[fill.upper.span(through)]);
                    onward.for_each(|(&next, weight)| row[next as usize] += visits * weight);
                }
            }
            row[rank] = 0.0;
            upper.extend(fill.upper.of(rank).iter().map(|&j| std::mem::take(&mut row[j as usize])));
            let pivot = exit + upper[fill.upper.span(rank)].iter().sum::<f64>();
            if !pivot.is_normal() {
                return None;
            }
            exits.push(exit);
            pivots.push(pivot);
        }
        Some(Self { fill, lower, upper, exits, pivots })
    }

    fn earlier(&self, rank: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let ranks = self.fill.lower.of(rank).iter().map(|&other| other as usize);
        ranks.zip(self.lower[self.fill.lower.span(rank)].iter().copied())
    }

    fn later(&self, rank: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let ranks = self.fill.upper.of(rank).iter().map(|&other| other as usize);
        ranks.zip(self.upper[self.fill.upper.span(rank)].iter().copied())
    }

    fn by_rank(&self, by_state: &[f64]) -> Vec<f64> {
        self.fill.order.iter().map(|&state| by_state[state as usize]).collect()
    }

    fn by_state(&self, by_rank: &[f64]) -> Vec<f64> {
        self.fill.ranks.iter().map(|&rank| by_rank[rank as usize]).collect()
    }

    pub fn visits(&self, starts: &[f64]) -> Vec<f64> {
        let mut visits = self.by_rank(starts);
        for rank in 0..visits.len() {
            visits[rank] /= self.pivots[rank];
            self.later(rank).for_each(|(next, weight)| visits[next] += weight * visits[rank]);
        }
        for rank in (0..visits.len()).rev() {
            self.earlier(rank).for_each(|(other, share)| visits[other] += share * visits[rank]);
        }
        self.by_state(&visits)
    }

    /// The values, and their differences.
    ///
    /// A state's later neighbours are all neighbours of each other, so their differences are known
    /// by the time that it is substituted. Its own follow from those, by way of the neighbour
    /// that it is likeliest to go to, and no two large values are ever subtracted.
    pub fn values(&self, system: &System, rewards: &[f64]) -> Solution {
        let upper = &self.fill.upper;
        let mut values = self.by_rank(rewards);
        for rank in 0..values.len() {
            values[rank] += self.earlier(rank).map(|(k, share)| share * values[k]).sum::<f64>();
        }
        // For each entry (i, j) of the upper factor, xⱼ − xᵢ.
        let mut rises = vec![0.0; upper.items.len()];
        let rise = |rises: &[f64], from: usize, to: usize| {
            let (first, last) = (from.min(to), from.max(to));
            let found = upper.of(first).binary_search(&(last as u32));
            let rise = found.map_or(0.0, |offset| rises[upper.span(first).start + offset]);
            if from < to { rise } else { -rise }
        };
        for rank in (0..values.len()).rev() {
            let (reward, exit, pivot) = (values[rank], self.exits[rank], self.pivots[rank]);
            let onward: f64 = self.later(rank).map(|(next, weight)| weight * values[next]).sum();
            values[rank] = (reward + onward) / pivot;
            let entries = upper.span(rank).zip(self.later(rank));
            match self.later(rank).max_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((anchor, weight)) if weight > exit => {
                    let mut above = reward - exit * values[anchor];
                    for (place, (next, weight)) in entries {
                        rises[place] = rise(&rises, anchor, next);
                        above += weight * rises[place];
                    }
                    rises[upper.span(rank)].iter_mut().for_each(|rise| *rise -= above / pivot);
                }
                _ => entries
                    .for_each(|(place, (next, _))| rises[place] = values[next] - values[rank]),
            }
        }
        let rank = |state: usize| self.fill.ranks[state] as usize;
        let differences = (0..system.len())
            .flat_map(|state| system.row(state).map(move |(next, _)| (rank(state), rank(next))))
            .map(|(from, to)| rise(&rises, from, to))
            .collect();
        Solution { values: self.by_state(&values), differences: Some(differences) }
    }
}
