//! A multiprogrammed computer with paging (Zhang, Yin and Xi, §III).

use crate::process::{Model, RateProcess, Row, SparseVector, Uniformized};
use crate::{Result, validate};

const FAULTS: f64 = 0.08;
const TRANSFERS: f64 = 2.0;
const REQUESTS: f64 = 0.5;
const COMPLETIONS: f64 = 2.0;
const MEMORY_COST: f64 = 0.02;

/// The jobs in a [`Multiprogramming`] system. Of those that are not suspended, one is running and
/// the rest are ready.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Jobs {
    /// The jobs that share the main memory, J. The states with the same J make a block.
    pub in_memory: u16,
    /// Those of them that wait for a page, I.
    pub suspended: u16,
}

/// Terminals send jobs to a processor, and θ\[J\] is the probability of admitting one when J are in
/// memory. Too few jobs leave the processor idle, and too many make it thrash.
///
/// The paper gives no numbers. These are ours, for N terminals:
///
/// | Event | Rate |
/// | --- | --- |
/// | The running job needs a page | 0.08 J² |
/// | A page arrives | 2 I / (I + 1) |
/// | A job is admitted | ε · 0.5 (N − J) θ\[J\] |
/// | The running job ends | ε · 2 |
///
/// The reward per unit of time is 1 while a job runs, less 0.02 for each job in memory.
#[derive(Debug, Clone, PartialEq)]
pub struct Multiprogramming {
    terminals: u16,
    epsilon: f64,
}

impl Multiprogramming {
    /// A system with this many `terminals`, whose jobs come and go at the time scale `epsilon`.
    ///
    /// # Errors
    ///
    /// If there is no terminal, or ε is not positive and finite.
    pub fn new(terminals: u16, epsilon: f64) -> Result<Self> {
        validate::positive("the number of terminals", terminals.into())?;
        validate::positive("ε", epsilon)?;
        Ok(Self { terminals, epsilon })
    }

    /// The system in steps, at a rate that covers every θ in \[0, 1\].
    ///
    /// # Errors
    ///
    /// If that rate overflows.
    pub fn uniformized(self) -> Result<Uniformized<Self>> {
        let terminals = f64::from(self.terminals);
        let slow = self.epsilon * (REQUESTS * terminals + COMPLETIONS);
        Uniformized::new(self, FAULTS * terminals * terminals + TRANSFERS + slow)
    }
}

impl Model for Multiprogramming {
    type State = Jobs;

    fn parameter_count(&self) -> usize {
        self.terminals.into()
    }

    fn start(&self) -> Jobs {
        Jobs::default()
    }
}

impl RateProcess for Multiprogramming {
    fn rates(&self, &jobs: &Jobs, theta: &[f64], row: &mut Row<Jobs>) -> Result<()> {
        validate::length("θ", theta.len(), self.parameter_count())?;
        let Jobs { in_memory, suspended } = jobs;
        if in_memory < self.terminals {
            let requests = self.epsilon * REQUESTS * f64::from(self.terminals - in_memory);
            let level = usize::from(in_memory);
            row.to(Jobs { in_memory: in_memory + 1, ..jobs }, requests * theta[level])
                .slope(level, requests);
        }
        if suspended < in_memory {
            row.to(
                Jobs { suspended: suspended + 1, ..jobs },
                FAULTS * f64::from(in_memory).powi(2),
            );
            row.to(Jobs { in_memory: in_memory - 1, ..jobs }, self.epsilon * COMPLETIONS);
        }
        if suspended > 0 {
            let waiting = f64::from(suspended);
            row.to(
                Jobs { suspended: suspended - 1, ..jobs },
                TRANSFERS * waiting / (waiting + 1.0),
            );
        }
        Ok(())
    }

    fn reward_rate(&self, jobs: &Jobs, _: &[f64], _: &mut SparseVector) -> f64 {
        f64::from(jobs.suspended < jobs.in_memory) - MEMORY_COST * f64::from(jobs.in_memory)
    }
}
