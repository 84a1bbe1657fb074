//! The value of one θ, from the batches that were run there.

use super::Measurement;
use crate::rounds::{Goal, Report, fit::Fit};

/// The most groups whose spread gives the standard error, and the fewest if there are that many.
const MOST_GROUPS: usize = 32;
const FEWEST_GROUPS: usize = 8;
/// The steps' worth of the noise that a control variate removed which is still counted.
const UNSEEN: f64 = 50.0;

#[derive(Debug, Clone, Default)]
pub(crate) struct Tally {
    /// The total and the exposure of each batch. Rewards are measured from `origin`.
    pub batches: Vec<(f64, f64)>,
    pub origin: f64,
    pub steps: u64,
    pub duration: f64,
    pub rewards: f64,
    pub reward_squares: f64,
    pub removed_squares: f64,
    /// Sums over the steps of the reward's correlation time, and of whether the critic saw a drift.
    pub times: f64,
    pub drifts: f64,
}

impl Tally {
    /// Adds a round whose rewards were measured from `origin`, and after which the critic was `fit`.
    pub fn add(&mut self, report: &Report, origin: f64, fit: &Fit) {
        if origin != self.origin {
            *self = Self { origin, ..Self::default() };
        }
        for batch in &report.batches {
            self.batches.push((batch.total, batch.exposure));
            self.rewards += batch.rewards;
            self.reward_squares += batch.reward_squares;
        }
        let steps = report.steps();
        self.steps += steps;
        self.duration += report.time();
        self.removed_squares += report.removed_squares;
        self.times += steps as f64 * fit.times[0];
        self.drifts += steps as f64 * f64::from(fit.drifts);
    }

    pub fn exposure(&self) -> f64 {
        self.batches.iter().map(|batch| batch.1).sum()
    }

    /// The total for each unit of exposure. An episode that has not ended counts as one.
    fn ratio(&self) -> f64 {
        let exposure = Some(self.exposure()).filter(|&exposure| exposure > 0.0);
        self.batches.iter().map(|batch| batch.0).sum::<f64>() / exposure.unwrap_or(1.0)
    }

    /// The steps, in correlation times of the reward.
    pub fn correlation_times(&self) -> f64 {
        (self.steps as f64).powi(2) / self.times
    }

    /// The deviations from the ratio of groups of neighbouring batches.
    fn deviations(&self) -> Vec<f64> {
        let groups = ((self.correlation_times() / 10.0) as usize).clamp(FEWEST_GROUPS, MOST_GROUPS);
        let (ratio, count) = (self.ratio(), self.batches.len());
        let mut deviations = vec![0.0; groups.min(count)];
        let groups = deviations.len();
        for (index, (total, exposure)) in self.batches.iter().enumerate() {
            deviations[index * groups / count] += total - ratio * exposure;
        }
        deviations
    }

    pub fn measurement(&self, goal: Goal) -> Measurement {
        let (deviations, steps) = (self.deviations(), self.steps as f64);
        let (groups, exposure) = (deviations.len() as f64, self.exposure());
        let squares =
            deviations.iter().map(|d| d * d).sum::<f64>() * groups / (groups - 1.0).max(1.0);
        // A control variate can leave no noise in the states that were visited, and yet be wrong in
        // one that was not. So some of the noise that it removed is counted.
        let unseen = UNSEEN * self.removed_squares / steps;
        let std_error = match exposure > 0.0 {
            true => (squares + unseen).sqrt() / exposure,
            false => self.ratio().abs(),
        };
        Measurement {
            value: goal.scale * (self.origin + self.ratio()),
            std_error: goal.scale * std_error,
            steps: self.steps,
            freedom: deviations.len().saturating_sub(1),
        }
    }

    /// The mean and the variance of a step's own reward.
    pub fn reward_moments(&self) -> (f64, f64) {
        let mean = self.rewards / self.duration;
        (mean, (self.reward_squares / self.duration - mean * mean).max(0.0))
    }

    /// The independent rewards whose mean would be as precise as the measurement of an average.
    pub fn independent_rewards(&self, goal: Goal) -> f64 {
        self.reward_moments().1 * (goal.scale / self.measurement(goal).std_error).powi(2)
    }

    /// Whether the chain showed no steady state, or its episodes did not end.
    pub fn drifts(&self) -> bool {
        self.exposure() == 0.0 || 2.0 * self.drifts > self.steps as f64
    }

    /// Whether there is too little data for the standard error to be trusted.
    pub fn is_uncertain(&self, goal: Goal) -> bool {
        let squares: Vec<f64> = self.deviations().iter().map(|d| d * d).collect();
        let is_dominated = squares.iter().any(|&one| one > 0.75 * squares.iter().sum::<f64>());
        // The critic puts the average far from where the paths are.
        let (mean, variance) = self.reward_moments();
        let is_elsewhere = goal.is_average && (self.ratio() - mean).powi(2) > variance;
        is_elsewhere
            || self.exposure() < 100.0
            || self.correlation_times() < if goal.has_rows { 10.0 } else { 50.0 }
            || is_dominated && !goal.has_rows
    }
}
