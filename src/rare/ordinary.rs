//! A short path without splitting, which shows what is usual.

use super::branch::{Branching, Problem, State};
use super::task::Span;
use crate::{Result, Stream};

/// A reward is rare if it is this many times the spread of the usual ones from their median.
const OUTLYING: f64 = 30.0;
/// The relative difference between two rewards that may be rounding.
pub(super) const ROUNDING: f64 = 1e-12;
/// The most steps of the ordinary path.
const WALK: u64 = 2000;

/// What an ordinary path is like.
pub(crate) struct Ordinary {
    pub steps: u64,
    /// The median of its rewards per unit of time.
    pub baseline: f64,
    /// How far from that four in five of them are, at most.
    pub spread: f64,
    /// The share of its steps that had another reward, or entered the target.
    pub varied: f64,
    /// For each coordinate, its mean, and the mean size of its changes.
    pub coordinates: Vec<(f64, f64)>,
}

impl Ordinary {
    /// Walks for a small part of `budget`.
    pub fn walk<S: State>(problem: Problem<S>, budget: u64, mut stream: Stream) -> Result<Self> {
        let (model, steps) = (problem.model, (budget / 100).clamp(1, WALK));
        let (mut state, mut step) = (problem.start(&mut stream), Branching::new(model.start()));
        let (mut rates, mut before, mut now) = (Vec::new(), Vec::new(), Vec::new());
        let (mut sums, mut entered) = (Vec::<[f64; 3]>::new(), 0.0);
        for _ in 0..steps {
            step.take(problem, Span::LongRun, (&state, f64::INFINITY), &mut stream)?;
            rates.push((step.reward.value / step.duration.value, step.duration.value));
            entered += step.reward.value;
            problem.read(&state, &mut now);
            sums.resize(sums.len().max(now.len()), [0.0; 3]);
            for (k, (sum, &value)) in sums.iter_mut().zip(&now).enumerate() {
                let change = before.get(k).map_or(0.0, |old: &f64| (value - old).abs());
                *sum = [sum[0] + value, sum[1] + change, sum[2] + f64::from(change > 0.0)];
            }
            std::mem::swap(&mut before, &mut now);
            let mut point = stream.uniform();
            let taken = step.branches.iter().find(|branch| {
                point -= branch.share;
                point < 0.0
            });
            match taken.map(|branch| branch.transition) {
                Some(Some(transition)) => state.clone_from(step.successor(transition)),
                Some(None) => {}
                None => state = problem.start(&mut stream),
            }
        }
        let baseline = quantile(&mut rates, 0.5);
        rates.iter_mut().for_each(|rate| rate.0 = (rate.0 - baseline).abs());
        let describe = |&[sum, change, changes]: &[f64; 3]| {
            (sum / steps as f64, if changes > 0.0 { change / changes } else { 1.0 })
        };
        let coordinates = sums.iter().map(describe).collect();
        let differs = |rate: &&(f64, f64)| rate.0 > ROUNDING * baseline.abs();
        let (varied, spread) = match problem.task.target() {
            Some(_) => (entered, 0.0),
            None => (rates.iter().filter(differs).count() as f64, quantile(&mut rates, 0.8)),
        };
        Ok(Self { steps, baseline, spread, varied: varied / steps as f64, coordinates })
    }

    /// What `step` earns beyond the baseline, if that is rare, and otherwise 0.
    pub fn rare_reward<S: State>(&self, problem: Problem<S>, step: &Branching<S>) -> f64 {
        let (reward, time) = (step.reward.value, step.duration.value);
        if problem.task.target().is_some() {
            return reward;
        }
        let excess = (reward - self.baseline * time).abs();
        let usual = OUTLYING * self.spread + ROUNDING * self.baseline.abs();
        if excess > usual * time { excess } else { 0.0 }
    }
}

/// The value below which lies this `share` of the weight, of some (value, weight).
fn quantile(values: &mut [(f64, f64)], share: f64) -> f64 {
    values.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut left = share * values.iter().map(|value| value.1).sum::<f64>();
    let passed = values.iter().find(|value| {
        left -= value.1;
        left <= 0.0
    });
    passed.map_or(0.0, |value| value.0)
}
