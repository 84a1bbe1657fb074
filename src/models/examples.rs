//! The two small examples of Marbach and Tsitsiklis.

use crate::process::{MarkovRewardProcess, Model, Row, SparseVector};
use crate::{Result, validate};

/// The logistic function of the only parameter, and one minus it.
fn logistic(theta: &[f64]) -> Result<(f64, f64)> {
    validate::length("θ", theta.len(), 1)?;
    Ok((1.0 / (1.0 + (-theta[0]).exp()), 1.0 / (1.0 + theta[0].exp())))
}

/// Example 1: truncating at {0, 3} cuts the variance by 1/ε or more, and adds no bias.
///
/// A path goes 0 → 1 → 2 → 3. It lingers in 1, which alone earns 1, with probability
/// ½ · logistic(θ). From 3 it returns to 0 with probability ε, and otherwise to 1.
#[derive(Debug, Clone, PartialEq)]
pub struct Example1 {
    epsilon: f64,
}

impl Example1 {
    /// The example for this ε.
    ///
    /// # Errors
    ///
    /// If ε is not in (0, 1].
    pub fn new(epsilon: f64) -> Result<Self> {
        validate::setting("ε", epsilon, epsilon > 0.0 && epsilon <= 1.0, "in (0, 1]")?;
        Ok(Self { epsilon })
    }
}

impl Model for Example1 {
    type State = u8;

    fn parameter_count(&self) -> usize {
        1
    }

    fn start(&self) -> u8 {
        0
    }
}

impl MarkovRewardProcess for Example1 {
    fn transitions(&self, &state: &u8, theta: &[f64], row: &mut Row<u8>) -> Result<()> {
        validate::index("state", state.into(), 4)?;
        let next = match state {
            1 => {
                let (high, low) = logistic(theta)?;
                row.to(1, 0.5 * high).score(0, low);
                2
            }
            3 => {
                row.to(0, self.epsilon);
                1
            }
            _ => state + 1,
        };
        row.otherwise(next);
        Ok(())
    }

    fn reward(&self, &state: &u8, _: &[f64], _: &mut SparseVector) -> f64 {
        f64::from(state == 1)
    }
}

/// Example 2: a chain that mixes in one step, so that a heavy discount adds little bias.
///
/// From either of its two states it goes to 0 with probability logistic(θ), and otherwise to 1.
#[derive(Debug, Clone, PartialEq)]
pub struct Example2 {
    rewards: [f64; 2],
}

impl Example2 {
    /// The example with these rewards in states 0 and 1.
    ///
    /// # Errors
    ///
    /// If a reward is not finite.
    pub fn new(rewards: [f64; 2]) -> Result<Self> {
        rewards.iter().try_for_each(|&reward| validate::finite("a reward", reward))?;
        Ok(Self { rewards })
    }
}

impl Model for Example2 {
    type State = u8;

    fn parameter_count(&self) -> usize {
        1
    }

    fn start(&self) -> u8 {
        0
    }
}

impl MarkovRewardProcess for Example2 {
    fn transitions(&self, _: &u8, theta: &[f64], row: &mut Row<u8>) -> Result<()> {
        let (high, low) = logistic(theta)?;
        row.to(0, high).score(0, low);
        row.to(1, low).score(0, -high);
        Ok(())
    }

    fn reward(&self, &state: &u8, _: &[f64], _: &mut SparseVector) -> f64 {
        self.rewards[usize::from(state != 0)]
    }
}
