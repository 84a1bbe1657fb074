//! The access-control task of Sutton and Barto.

use crate::policy::{Policy, TabularSoftmax};
use crate::process::{DecisionModel, DecisionProcess, Row};
use crate::{Result, validate};

const SERVERS: u8 = 10;
const PRIORITIES: [u8; 4] = [1, 2, 4, 8];
const FREEING: f64 = 0.06;

/// Ten servers, and an endless queue of customers with priorities 1, 2, 4 and 8, equally likely.
///
/// The state is (free servers, priority of the first customer). Action 1 gives the customer a
/// server and earns the priority, and action 0 turns the customer away. Then each busy server,
/// also one just given, frees with probability 0.06.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AccessControl;

impl AccessControl {
    /// The task.
    pub fn new() -> Self {
        Self
    }

    /// A softmax with a parameter for each state and action: 88 in all.
    pub fn softmax(&self) -> impl Policy<(u8, u8)> + Clone + Send + Sync + use<> {
        TabularSoftmax::new((usize::from(SERVERS) + 1) * PRIORITIES.len(), 2, |state: &(u8, u8)| {
            usize::from(state.0) * PRIORITIES.len() + state.1.trailing_zeros() as usize
        })
    }
}

impl DecisionModel for AccessControl {
    type State = (u8, u8);

    fn action_count(&self) -> usize {
        2
    }

    fn start(&self) -> (u8, u8) {
        (SERVERS, 1)
    }

    fn allows(&self, &(free, _): &(u8, u8), action: usize) -> bool {
        action == 0 || free > 0
    }
}

impl DecisionProcess for AccessControl {
    fn outcomes(
        &self,
        &(free, priority): &(u8, u8),
        action: usize,
        row: &mut Row<(u8, u8)>,
    ) -> Result<()> {
        validate::index("number of free servers", free.into(), usize::from(SERVERS) + 1)?;
        let accepted = u8::from(action == 1 && free > 0);
        let busy = SERVERS - free + accepted;
        let mut binomial = (1.0 - FREEING).powi(busy.into());
        for freed in 0..=busy {
            for next in PRIORITIES {
                row.to((free - accepted + freed, next), binomial / PRIORITIES.len() as f64)
                    .pay(f64::from(accepted * priority));
            }
            binomial *= f64::from(busy - freed) / f64::from(freed + 1) * FREEING / (1.0 - FREEING);
        }
        Ok(())
    }
}
