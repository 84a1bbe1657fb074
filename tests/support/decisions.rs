//! Decision processes.

use markov_reward::policy::{Controlled, Policy, TabularSoftmax};
use markov_reward::prelude::*;
use markov_reward::process::{DecisionModel, DecisionProcess, DecisionSimulator};

/// Each action leads to three states at random, with random odds and a random pay-off. The first
/// of them is the next state, so every policy's chain is irreducible.
#[derive(Debug, Clone)]
pub struct RandomDecisions {
    actions: usize,
    /// For each state and action: the (next, probability) of its outcomes, and its pay-off.
    table: Vec<([(usize, f64); 3], f64)>,
}

impl RandomDecisions {
    pub fn new(states: usize, actions: usize, seed: u64) -> Self {
        let mut stream = Stream::new(seed, 0);
        let mut draw = |pair: usize| {
            let mut outcomes = [(); 3]
                .map(|()| ((stream.uniform() * states as f64) as usize, 0.1 + stream.uniform()));
            outcomes[0].0 = (pair / actions + 1) % states;
            let total: f64 = outcomes.iter().map(|outcome| outcome.1).sum();
            (outcomes.map(|(next, weight)| (next, weight / total)), stream.uniform())
        };
        Self { actions, table: (0..states * actions).map(&mut draw).collect() }
    }

    pub fn softmax(&self) -> impl Policy<usize> + Sync + use<> {
        TabularSoftmax::new(self.table.len() / self.actions, self.actions, |&state: &usize| state)
    }

    pub fn under_softmax(&self) -> Controlled<&Self, impl Policy<usize> + Sync> {
        Controlled::new(self, self.softmax()).unwrap()
    }
}

impl DecisionModel for RandomDecisions {
    type State = usize;

    fn action_count(&self) -> usize {
        self.actions
    }

    fn start(&self) -> usize {
        0
    }
}

impl DecisionProcess for RandomDecisions {
    fn outcomes(&self, &state: &usize, action: usize, row: &mut Row<usize>) -> Result<()> {
        let ([first, second, third], payoff) = self.table[state * self.actions + action];
        row.to(first.0, first.1).pay(payoff);
        row.to(second.0, second.1).pay(payoff);
        row.otherwise(third.0).pay(payoff);
        Ok(())
    }
}

impl DecisionSimulator for RandomDecisions {
    fn act(&self, state: &mut usize, action: usize, stream: &mut Stream) -> Result<f64> {
        let ([first, second, third], payoff) = self.table[*state * self.actions + action];
        let draw = stream.uniform();
        *state = if draw < first.1 {
            first.0
        } else if draw < first.1 + second.1 {
            second.0
        } else {
            third.0
        };
        Ok(payoff)
    }
}

/// Jumps up to `reach` states ahead on a ring, and pays for the action that matches the state's
/// parity.
pub struct Wheel {
    pub states: usize,
    pub reach: usize,
}

impl DecisionModel for Wheel {
    type State = usize;

    fn action_count(&self) -> usize {
        2
    }

    fn start(&self) -> usize {
        0
    }
}

impl DecisionSimulator for Wheel {
    fn act(&self, state: &mut usize, action: usize, stream: &mut Stream) -> Result<f64> {
        let payoff = f64::from(*state % 2 == action);
        *state = (*state + 1 + (stream.uniform() * self.reach as f64) as usize) % self.states;
        Ok(payoff)
    }
}
