//! Chains on two time scales, and one that is far too large to list.

use markov_reward::models::{Demand, LossNetwork, ServiceClass};
use markov_reward::prelude::*;

use super::logistic;

/// Two blocks of two states. State 1 moves to 2 with ε · logistic(θ₀), and 3 to 0 with ε. θ₁ is
/// added to the probability of going from 2 to 3, inside the second block.
pub struct TwoBlocks(pub f64);

impl Model for TwoBlocks {
    type State = usize;

    fn parameter_count(&self) -> usize {
        2
    }

    fn start(&self) -> usize {
        0
    }
}

impl MarkovRewardProcess for TwoBlocks {
    fn transitions(&self, &state: &usize, theta: &[f64], row: &mut Row<usize>) -> Result<()> {
        let gate = logistic(theta[0]);
        match state {
            0 => _ = row.to(1, 0.5),
            1 => {
                row.to(0, 0.25);
                row.to(2, self.0 * gate).score(0, 1.0 - gate);
            }
            2 => _ = row.to(3, 0.8 + theta[1]).slope(1, 1.0),
            _ => {
                row.to(2, 0.6);
                row.to(0, self.0);
            }
        }
        row.otherwise(state);
        Ok(())
    }

    fn reward(&self, &state: &usize, _: &[f64], _: &mut SparseVector) -> f64 {
        [0.0, 1.0, 3.0, 5.0][state]
    }
}

/// Three blocks of 100 states, with a state written as (block, place).
///
/// Inside block b a step goes to one of two places in its lower half or, with probability
/// logistic(θ₃ + b − 1), in its upper half. Block b is left with ε times a factor that grows with the
/// place: for block b + 1 with probability logistic(θ_b), and otherwise for block b − 1. Blocks
/// and places earn more the higher they are, and each parameter costs 0.1 θ², so the best θ is
/// finite.
pub struct ThreeBlocks(pub f64);

impl Model for ThreeBlocks {
    type State = (u8, u8);

    fn parameter_count(&self) -> usize {
        4
    }

    fn start(&self) -> (u8, u8) {
        (0, 0)
    }
}

impl MarkovRewardProcess for ThreeBlocks {
    fn transitions(
        &self,
        &(block, place): &(u8, u8),
        theta: &[f64],
        row: &mut Row<(u8, u8)>,
    ) -> Result<()> {
        let up = logistic(theta[3] + f64::from(block) - 1.0);
        for offset in [0, 1] {
            let lower = (place % 50 * 3 + offset + block) % 50;
            row.to((block, lower), 0.4 * (1.0 - up)).score(3, -up);
            row.to((block, lower + 50), 0.4 * up).score(3, 1.0 - up);
        }
        let (own, leaving) = (usize::from(block), self.0 * (0.5 + f64::from(place) / 100.0));
        let forward = logistic(theta[own]);
        row.to(((block + 1) % 3, place), leaving * forward).score(own, 1.0 - forward);
        row.to(((block + 2) % 3, place), leaving * (1.0 - forward)).score(own, -forward);
        row.to((block, place), 0.2 - leaving);
        Ok(())
    }

    fn reward(
        &self,
        &(block, place): &(u8, u8),
        theta: &[f64],
        gradient: &mut SparseVector,
    ) -> f64 {
        theta.iter().enumerate().for_each(|(k, value)| gradient.add(k, -0.2 * value));
        let cost: f64 = theta.iter().map(|value| 0.1 * value * value).sum();
        [0.0, 1.0, 4.0][usize::from(block)] + f64::from(place) / 50.0 - cost
    }
}

/// A ring of 16 links of 12 units, with a class on each pair of neighbours. Up to 6 calls of every
/// class fit together, so there are more than 7^16 ≈ 3e13 states.
pub fn ring_network() -> Uniformized<LossNetwork> {
    let class = |link: usize| {
        let (route, demand) = ([(link, 1), ((link + 1) % 16, 1)], Demand::linear(1.0).unwrap());
        ServiceClass::new(&route, 8.0 + link as f64, demand, 1.0).unwrap()
    };
    // At most 248 arrivals and 96 departures per unit of time.
    Uniformized::new(LossNetwork::new(&[12; 16], (0..16).map(class).collect()).unwrap(), 360.0)
        .unwrap()
}
