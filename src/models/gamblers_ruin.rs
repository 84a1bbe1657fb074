//! The gambler's ruin (Munos, §2.6).

use crate::process::{MarkovRewardProcess, Model, Row, SparseVector, StateSet};
use crate::{Result, validate};

/// A gambler who wins each bet of 1 with probability θ, until his fortune is 0 or the goal.
///
/// The state is the fortune, and only 0 has a reward, of 1. So under
/// [`Horizon::Until`](crate::control_variates::Horizon::Until) the value of a state is the
/// probability of ruin.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GamblersRuin {
    goal: u32,
    fortune: u32,
}

impl GamblersRuin {
    /// A game for `goal`, the paper's L, that starts from `fortune`.
    ///
    /// # Errors
    ///
    /// If the fortune is above the goal.
    pub fn new(goal: u32, fortune: u32) -> Result<Self> {
        validate::setting("the fortune", fortune.into(), fortune <= goal, "at most the goal")?;
        Ok(Self { goal, fortune })
    }

    /// The two states in which the game is over.
    pub fn ends(&self) -> StateSet<u32> {
        let goal = self.goal;
        StateSet::new(move |&fortune| fortune == 0 || fortune >= goal)
    }
}

impl Model for GamblersRuin {
    type State = u32;

    fn parameter_count(&self) -> usize {
        1
    }

    fn start(&self) -> u32 {
        self.fortune
    }
}

impl MarkovRewardProcess for GamblersRuin {
    fn transitions(&self, &fortune: &u32, theta: &[f64], row: &mut Row<u32>) -> Result<()> {
        validate::length("θ", theta.len(), 1)?;
        if (1..self.goal).contains(&fortune) {
            row.to(fortune + 1, theta[0]).slope(0, 1.0);
            row.otherwise(fortune - 1);
        } else {
            row.to(fortune, 1.0);
        }
        Ok(())
    }

    fn reward(&self, &fortune: &u32, _: &[f64], _: &mut SparseVector) -> f64 {
        f64::from(fortune == 0)
    }
}
