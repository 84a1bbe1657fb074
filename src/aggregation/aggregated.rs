//! The exact aggregated process.

use std::fmt::{self, Debug};
use std::hash::Hash;
use std::sync::{Mutex, PoisonError};

use nalgebra::DVector;

use super::Partition;
use super::blocks::{BlockRow, Columns};
use super::partition::Inside;
use crate::exact::Chain;
use crate::process::{MarkovRewardProcess, Model, Row, SparseVector, validate_at};
use crate::{Result, validate};

type Process<'a, S> = &'a (dyn MarkovRewardProcess<State = S> + Sync);

/// The process whose states are the blocks of another: equation 8 of the paper.
///
/// A block's reward, and its probability of moving to each other block, are the means of its
/// states' under the block's stationary distribution ν(θ). Their gradients include ∇ν, so
/// [`Chain::long_run`] on this process gives Theorem 2.1 in full. Its corollaries are the cases
/// in which θ acts only inside the blocks, or only between them.
///
/// A block is solved when it is first asked for at a θ.
pub struct Aggregated<'a, S: Clone + Eq + Hash + Debug + Send + Sync> {
    full: Process<'a, S>,
    fast: Process<'a, S>,
    partition: &'a Partition<S>,
    speed: f64,
    solved: Vec<Mutex<Option<Solved<'a, S>>>>,
}

struct Solved<'a, S: Clone + Eq + Hash + Debug + Send + Sync> {
    chain: Chain<Inside<'a, Process<'a, S>>>,
    distribution: Vec<f64>,
    row: BlockRow,
}

impl<'a, S: Clone + Eq + Hash + Debug + Send + Sync> Aggregated<'a, S> {
    /// Aggregates `process`. A block's own chain is the process with the transitions that leave
    /// the block put back on the diagonal.
    pub fn new<P>(process: &'a P, partition: &'a Partition<S>) -> Self
    where
        P: MarkovRewardProcess<State = S> + Sync,
    {
        Self::of_parts(process, process, partition)
    }

    pub(super) fn of_parts(
        full: Process<'a, S>,
        fast: Process<'a, S>,
        partition: &'a Partition<S>,
    ) -> Self {
        let solved = partition.blocks().iter().map(|_| Mutex::new(None)).collect();
        Self { full, fast, partition, speed: 1.0, solved }
    }

    /// Makes every move between blocks `factor` times as likely. That leaves the average reward
    /// and its gradient as they are, and a factor near 1/ε makes the process quick to simulate.
    /// Rows must still be distributions.
    ///
    /// # Errors
    ///
    /// If `factor` is not positive and finite.
    pub fn sped_up(mut self, factor: f64) -> Result<Self> {
        validate::positive("the speed-up", factor)?;
        self.speed = factor;
        Ok(self)
    }

    /// The stationary distribution ν of `block` at `theta`, in the order of [`Partition::blocks`].
    ///
    /// # Errors
    ///
    /// If θ is invalid, there is no such block, or it cannot be solved.
    pub fn distribution(&self, block: usize, theta: &[f64]) -> Result<DVector<f64>> {
        self.with_block(block, theta, |solved| solved.distribution.clone().into())
    }

    fn with_block<T>(
        &self,
        block: usize,
        theta: &[f64],
        read: impl FnOnce(&Solved<S>) -> T,
    ) -> Result<T> {
        validate::index("block", block, self.solved.len())?;
        let mut kept = self.solved[block].lock().unwrap_or_else(PoisonError::into_inner);
        let solved = match kept.take() {
            Some(solved) if solved.chain.theta() == theta => solved,
            earlier => self.solve(block, theta, earlier)?,
        };
        Ok(read(kept.insert(solved)))
    }

    fn solve(
        &self,
        block: usize,
        theta: &[f64],
        earlier: Option<Solved<'a, S>>,
    ) -> Result<Solved<'a, S>> {
        validate_at(self.full, theta)?;
        self.partition.place_of(&self.full.start())?;
        let mut chain = match earlier {
            Some(earlier) => earlier.chain,
            None => self.partition.chain_inside(self.fast, theta, block)?,
        };
        chain.set_theta(theta)?;
        self.partition.validate_connected(block, &chain)?;
        let mut equations = chain.regenerative()?;
        let columns = Columns::read(self.full, self.partition, theta, block, &equations.within)?;
        let row = columns.average(|values| equations.average_of(values))?;
        let distribution = equations.within;
        Ok(Solved { chain, distribution, row })
    }
}

impl<S: Clone + Eq + Hash + Debug + Send + Sync> Model for Aggregated<'_, S> {
    type State = usize;

    fn parameter_count(&self) -> usize {
        self.full.parameter_count()
    }

    fn start(&self) -> usize {
        self.partition.place_of(&self.full.start()).map_or(0, |place| place.0)
    }

    fn step_rate(&self) -> f64 {
        self.full.step_rate()
    }
}

impl<S: Clone + Eq + Hash + Debug + Send + Sync> MarkovRewardProcess for Aggregated<'_, S> {
    fn transitions(&self, &block: &usize, theta: &[f64], row: &mut Row<usize>) -> Result<()> {
        self.with_block(block, theta, |solved| solved.row.write(block, self.speed, row))
    }

    fn reward(&self, &block: &usize, theta: &[f64], gradient: &mut SparseVector) -> f64 {
        // If the block cannot be solved, the call for its transitions says why.
        self.with_block(block, theta, |solved| solved.row.reward(gradient)).unwrap_or(0.0)
    }
}

impl<S: Clone + Eq + Hash + Debug + Send + Sync> Debug for Aggregated<'_, S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Aggregated({} blocks)", self.solved.len())
    }
}
