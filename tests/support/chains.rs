//! Chains that are written on the spot, drawn at random, or rescaled.

use markov_reward::prelude::*;

type Transitions = dyn Fn(usize, &[f64], &mut Row<usize>) + Send + Sync;

/// A chain on numbered states that starts in 0, given by closures.
pub struct Rows {
    parameters: usize,
    transitions: Box<Transitions>,
    reward: Box<dyn Fn(usize) -> f64 + Send + Sync>,
}

impl Rows {
    pub fn new(
        parameters: usize,
        transitions: impl Fn(usize, &[f64], &mut Row<usize>) + Send + Sync + 'static,
    ) -> Self {
        Self { parameters, transitions: Box::new(transitions), reward: Box::new(|_| 0.0) }
    }

    /// A chain without parameters, with these rows.
    pub fn matrix(rows: Vec<Vec<f64>>) -> Self {
        Self::new(0, move |state, _, row| {
            rows[state].iter().enumerate().for_each(|(next, &p)| _ = row.to(next, p));
        })
    }

    pub fn earning(self, reward: impl Fn(usize) -> f64 + Send + Sync + 'static) -> Self {
        Self { reward: Box::new(reward), ..self }
    }
}

impl Model for Rows {
    type State = usize;

    fn parameter_count(&self) -> usize {
        self.parameters
    }

    fn start(&self) -> usize {
        0
    }
}

impl MarkovRewardProcess for Rows {
    fn transitions(&self, &state: &usize, theta: &[f64], row: &mut Row<usize>) -> Result<()> {
        (self.transitions)(state, theta, row);
        Ok(())
    }

    fn reward(&self, &state: &usize, _: &[f64], _: &mut SparseVector) -> f64 {
        (self.reward)(state)
    }
}

/// An irreducible chain whose logits and rewards are random linear functions of θ.
#[derive(Debug, Clone)]
pub struct RandomChain {
    /// For each state, its transitions as (next, logit, pay-off).
    rows: Vec<Vec<(usize, Linear, Linear)>>,
    rewards: Vec<Linear>,
    pays: bool,
}

#[derive(Debug, Clone)]
struct Linear(f64, Vec<f64>);

impl Linear {
    fn at(&self, theta: &[f64]) -> f64 {
        self.0 + self.1.iter().zip(theta).map(|(slope, value)| slope * value).sum::<f64>()
    }
}

impl RandomChain {
    /// Each state leads to itself, to the next, and to two others. It `pays` on transitions or not.
    pub fn new(states: usize, parameters: usize, pays: bool, seed: u64) -> Self {
        let (mut numbers, mut targets) = (Stream::new(seed, 0), Stream::new(seed, 1));
        let mut number = || 2.0 * numbers.uniform() - 1.0;
        let mut linear = || Linear(number(), (0..parameters).map(|_| number()).collect());
        let mut other = || (targets.uniform() * states as f64) as usize;
        let rows = (0..states)
            .map(|i| {
                [i, (i + 1) % states, other(), other()].map(|j| (j, linear(), linear())).to_vec()
            })
            .collect();
        Self { rows, rewards: (0..states).map(|_| linear()).collect(), pays }
    }
}

impl Model for RandomChain {
    type State = usize;

    fn parameter_count(&self) -> usize {
        self.rewards[0].1.len()
    }

    fn start(&self) -> usize {
        0
    }
}

impl MarkovRewardProcess for RandomChain {
    fn transitions(&self, &state: &usize, theta: &[f64], row: &mut Row<usize>) -> Result<()> {
        let moves = &self.rows[state];
        let weights: [f64; 4] = std::array::from_fn(|index| moves[index].1.at(theta).exp());
        let total: f64 = weights.iter().sum();
        for ((next, logit, payoff), weight) in moves.iter().zip(weights) {
            let mut transition = row.to(*next, weight / total);
            for k in 0..theta.len() {
                let mean: f64 = moves.iter().zip(weights).map(|(m, w)| m.1.1[k] * w / total).sum();
                transition.score(k, logit.1[k] - mean);
                if self.pays {
                    transition.payoff_slope(k, payoff.1[k]);
                }
            }
            if self.pays {
                transition.pay(payoff.at(theta));
            }
        }
        Ok(())
    }

    fn reward(&self, &state: &usize, theta: &[f64], gradient: &mut SparseVector) -> f64 {
        let reward = &self.rewards[state];
        reward.1.iter().enumerate().for_each(|(k, &slope)| gradient.add(k, slope));
        reward.at(theta)
    }
}

/// A simulator with its rewards times `scale`, plus `shift`. They must not depend on θ.
pub struct Affine<'a, M> {
    pub model: &'a M,
    pub scale: f64,
    pub shift: f64,
}

impl<M: Model> Model for Affine<'_, M> {
    type State = M::State;

    fn parameter_count(&self) -> usize {
        self.model.parameter_count()
    }

    fn start(&self) -> M::State {
        self.model.start()
    }
}

impl<M: Simulator> Simulator for Affine<'_, M> {
    fn step(
        &self,
        state: &mut M::State,
        theta: &[f64],
        stream: &mut Stream,
        step: &mut Step<M::State>,
    ) -> Result<()> {
        self.model.step(state, theta, stream, step)?;
        step.earn((self.scale - 1.0) * step.total_reward() + self.shift);
        Ok(())
    }
}
