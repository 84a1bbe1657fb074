//! How long the start of the paths still shows in their rewards.

use super::batch::Batch;
use crate::statistics::series::{Groups, ratio};

/// A transient matters if it moves the average by this many standard errors.
const MATERIAL: f64 = 0.5;
/// The standard scores at which a departure counts as a transient: one that is on the same side
/// from the first batch on, and any other.
const UNBROKEN: f64 = 3.0;
const CERTAIN: f64 = 5.0;
/// The relaxation times that are always left out. What is left of the start is the same on every
/// path, so with many paths it matters long before it shows.
const RELAXATIONS: f64 = 4.0;

/// The share of each path in which the process forgets any start, going by the correlation ρ
/// between neighbouring batches: it relaxes in about ρ / (1 − ρ) of them.
pub(super) fn forgetting(paths: &[Vec<&Batch>]) -> f64 {
    let count = paths.iter().map(Vec::len).min().unwrap_or(0).max(1);
    let groups = Groups::new(&Batch::lengths(paths), count);
    let (correlation, pairs) = groups.correlation(&Batch::centred_rewards(paths, false));
    match correlation * (pairs as f64).sqrt() > CERTAIN {
        true => ((RELAXATIONS * correlation / (1.0 - correlation)).ceil() / count as f64).min(0.25),
        false => 0.0,
    }
}

/// An initial stretch whose rewards differ from those of the paths' second halves.
pub(super) struct Transient {
    /// The share of each path that it lasts, at most a half.
    pub share: f64,
    /// Whether chance is ruled out, so that it is worth a warning.
    pub certain: bool,
    /// The reward per step of the first and of the second halves.
    pub halves: [f64; 2],
}

impl Transient {
    /// Sums the paths batch by batch, and finds the start that lies the most standard deviations
    /// from the level of the second half. The transient ends where the sums next cross that level.
    pub fn find(paths: &[Vec<&Batch>]) -> Option<Self> {
        let count = paths.iter().map(Vec::len).min().filter(|&count| count >= 2)?;
        let (half, origin) = (count / 2, paths[0][0].baseline);
        let lengths = Batch::lengths(paths);
        let rewards: Vec<f64> = paths.iter().flatten().map(|b| b.rewards_over(origin)).collect();
        let cells = Groups::new(&lengths, count);

        let mut totals = [(0.0, 0.0); 2];
        for (cell, reward) in cells.sums(&rewards) {
            let total = &mut totals[usize::from(cell.place >= half)];
            *total = (total.0 + reward, total.1 + cell.steps);
        }
        let [early, level] = totals.map(|(reward, steps)| ratio(reward, steps));
        let mut columns = vec![0.0; count];
        let (mut late, mut late_lengths) = (Vec::new(), vec![Vec::new(); paths.len()]);
        for (cell, reward) in cells.sums(&rewards) {
            let residual = reward - level * cell.steps;
            columns[cell.place] += residual;
            if cell.place >= half {
                late.push(residual);
                late_lengths[cell.path].push(cell.steps);
            }
        }
        let groups = Groups::new(&late_lengths, 16_usize.div_ceil(paths.len()));
        if groups.len() < 8 {
            return None;
        }
        // The standard deviation that a column adds to a long sum. Rounding is no transient.
        let rounding = 1e-12 * rewards.iter().map(|reward| reward.abs()).sum::<f64>();
        let spread = (groups.variance(&late) / (count - half) as f64).sqrt().max(rounding);

        let sums = columns[..half].iter().scan(0.0, |sum, column| {
            *sum += column;
            Some(*sum)
        });
        let scored = sums.zip(1..).map(|(sum, length): (f64, usize)| {
            let variance = length as f64 * (1.0 + length as f64 / (count - half) as f64);
            (ratio(sum.abs(), spread * variance.sqrt()), sum, length)
        });
        let material = MATERIAL * spread * (count as f64).sqrt();
        let (score, sum, length) =
            scored.filter(|entry| entry.1.abs() > material).max_by(|a, b| a.0.total_cmp(&b.0))?;
        let crossing = |from| (from..half).find(|&at| columns[at] * sum < 0.0).unwrap_or(half);
        let needed = if crossing(0) >= length { UNBROKEN } else { CERTAIN };
        (score > needed).then(|| Self {
            share: crossing(length) as f64 / (2 * half) as f64,
            certain: score > CERTAIN,
            halves: [origin + early, origin + level],
        })
    }

    /// The share of each path to leave out: twice the transient, whose tail is lost in the noise.
    pub fn warm_up(&self) -> f64 {
        (2.0 * self.share).min(0.5)
    }

    /// Whether it lasts until the middle of the paths, beyond which there is nothing to compare.
    pub fn is_drift(&self) -> bool {
        self.certain && self.share > 0.45
    }
}
