//! What an estimator converges to.

use std::hash::Hash;

use nalgebra::DVector;

use super::Chain;
use crate::estimator::Estimator;
use crate::process::MarkovRewardProcess;
use crate::{Error, Result, validate};

/// The limit of an estimator on a long path.
///
/// These are Propositions 1, 3 and 6 of Marbach and Tsitsiklis, per unit of time where the paper
/// has them per cycle.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct EstimatorMean {
    /// The mean of the estimated gradient.
    pub gradient: DVector<f64>,
    /// That mean, less the true gradient: the paper's σ.
    pub bias: DVector<f64>,
    /// λ per unit of time or, with episodes, χ.
    pub average_reward: f64,
}

/// What an estimator and the true gradient credit each transition's score with, beyond its
/// pay-off and up to a constant for each state.
pub(crate) struct Credits {
    /// How often each state is left: per unit of time, or per episode.
    pub weights: Vec<f64>,
    pub(super) estimated: Vec<f64>,
    pub(super) exact: Vec<f64>,
    pub(super) average_reward: f64,
}

impl<P: MarkovRewardProcess<State: Eq + Hash>> Chain<P> {
    /// The exact mean and bias of `estimator` at the current θ.
    ///
    /// # Errors
    ///
    /// If the estimator is invalid or has a critic, the chain has several closed classes, paths
    /// do not keep returning to the renewal state, or a solve fails.
    pub fn estimator_mean(&mut self, estimator: &Estimator<P::State>) -> Result<EstimatorMean> {
        let credits = self.credits(estimator)?;
        self.mean_of(&credits)
    }

    pub(super) fn mean_of(&self, credits: &Credits) -> Result<EstimatorMean> {
        let Credits { weights, estimated, exact, average_reward } = credits;
        let gradient =
            self.through_rewards(weights) + self.through_moves(weights, |_, t| estimated[t]);
        let bias = self.through_moves(weights, |_, t| estimated[t] - exact[t]);
        validate::computed("estimator's mean", gradient.iter().chain(&bias))?;
        Ok(EstimatorMean { gradient, bias, average_reward: *average_reward })
    }

    pub(super) fn credits(&mut self, estimator: &Estimator<P::State>) -> Result<Credits> {
        estimator.validate()?;
        if estimator.critic.is_some() {
            let needs = "an estimator without a critic, since what that learns is random";
            return Err(Error::Incompatible { choice: "an exact mean", needs });
        }
        if let Some(episodes) = &estimator.episodes {
            self.include(&episodes.starts)?;
        }
        let cuts: Vec<_> = self.states().map(|state| estimator.cut(state)).collect();
        let mut keep: Vec<f64> = cuts.iter().map(|cut| cut.keep).collect();
        let mut rewards = self.listed.mean_rewards();

        let (weights, exact, average_reward) = if let Some(episodes) = &estimator.episodes {
            let (solution, open, total) = self.episode(episodes)?;
            keep.iter_mut().zip(&open).for_each(|(keep, open)| *keep *= open);
            (total.visits.data.into(), self.tabulate(self.rise(&solution, &open)), total.value)
        } else {
            self.validate_renewals(estimator, &keep)?;
            let mut equations = self.regenerative()?;
            let poisson = equations.poisson(&rewards)?;
            let (rate, origin) = (self.process.step_rate(), rewards[0]);
            let rest: f64 =
                rewards.iter().zip(&equations.within).map(|(g, p)| p * (g - origin)).sum();
            let baseline = estimator.baseline.map_or(rest, |baseline| baseline / rate - origin);
            rewards.iter_mut().for_each(|reward| *reward = (*reward - origin) - baseline);
            let weights = equations.within.iter().map(|share| share * rate).collect();
            let exact = self.tabulate(self.rise(&poisson.values, &equations.keep));
            (weights, exact, rate * (origin + rest))
        };

        // The two ways in which a reward can meet the trace: see `MarkovRewardProcess`.
        let shares: Vec<f64> = match self.listed.pays {
            true => keep.clone(),
            false => cuts.iter().map(|cut| f64::from(!cut.drops_entry)).collect(),
        };
        let solution = self.solver(&keep)?.values(&rewards)?;
        let estimated = self.tabulate(self.rise(&solution, &shares));
        Ok(Credits { weights, estimated, exact, average_reward })
    }

    /// `rise` for each transition.
    fn tabulate(&self, rise: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let transitions = |state| self.listed.row(state).map(move |transition| (state, transition));
        (0..self.listed.len()).flat_map(transitions).map(|(state, t)| rise(state, t)).collect()
    }

    fn validate_renewals(&self, estimator: &Estimator<P::State>, keep: &[f64]) -> Result<()> {
        match &self.classes.members[..] {
            [states] if states.iter().all(|&state| keep[state] == 1.0) => {
                Err(Error::NotRecurrent { target: estimator.awaited() })
            }
            [_] | [] => Ok(()),
            all @ [first, second, ..] => Err(Error::SeveralClosedClasses {
                count: all.len(),
                first: self.name(first[0]),
                second: self.name(second[0]),
            }),
        }
    }
}
