//! The blocks of a chain.

use std::fmt::Debug;
use std::hash::Hash;

use rustc_hash::FxHashMap;

use crate::error::{Error, Misfit, Result, show};
use crate::exact::Chain;
use crate::process::{Enumeration, MarkovRewardProcess, Model, Row, STATE_LIMIT, SparseVector};
use crate::validate;

/// The largest probability of leaving a block in one step that still counts as rare.
const WEAK: f64 = 0.25;

/// A split of a chain's states into blocks that paths seldom leave.
///
/// It is checked against the chain when it is made: there must be at least two blocks, each must
/// have one closed class under its own moves, and no state may leave its block with a probability
/// above ¼.
#[derive(Debug, Clone)]
pub struct Partition<S> {
    blocks: Vec<Vec<S>>,
    /// Each state's block, and its place there.
    places: FxHashMap<S, (usize, usize)>,
}

impl<S: Clone + Eq + Hash + Debug + Send + Sync> Partition<S> {
    /// Puts each state that `process` reaches at `theta` into the block `block_of(state)`.
    ///
    /// # Errors
    ///
    /// [`Error::Partition`] if the blocks do not fit the chain, or any error in listing it.
    pub fn new<P>(process: &P, theta: &[f64], block_of: impl Fn(&S) -> usize) -> Result<Self>
    where
        P: MarkovRewardProcess<State = S>,
    {
        let listed = Enumeration::new(process, theta, &[], STATE_LIMIT)?;
        let numbers: Vec<usize> = listed.states.iter().map(block_of).collect();
        Self::of(process, theta, &listed, &numbers)
    }

    /// Finds the blocks: the sets of states that transitions of at least the probability
    /// `threshold` connect. They are numbered in the order in which the start leads to them.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new); also if the threshold is not in (0, 1].
    pub fn from_threshold<P>(process: &P, theta: &[f64], threshold: f64) -> Result<Self>
    where
        P: MarkovRewardProcess<State = S>,
    {
        validate::setting(
            "the threshold",
            threshold,
            threshold > 0.0 && threshold <= 1.0,
            "in (0, 1]",
        )?;
        let listed = Enumeration::new(process, theta, &[], STATE_LIMIT)?;
        // Disjoint sets, each led by its first state.
        let mut leaders: Vec<usize> = (0..listed.len()).collect();
        let find = |leaders: &mut [usize], mut state: usize| {
            while leaders[state] != state {
                leaders[state] = leaders[leaders[state]];
                state = leaders[state];
            }
            state
        };
        for state in 0..listed.len() {
            for (next, _) in listed.moves(state).filter(|entry| entry.1 >= threshold) {
                let (first, second) = (find(&mut leaders, state), find(&mut leaders, next));
                leaders[first.max(second)] = first.min(second);
            }
        }
        let (mut numbers, mut count) = (vec![0; listed.len()], 0);
        for state in 0..listed.len() {
            let leader = find(&mut leaders, state);
            numbers[state] = if leader == state { count } else { numbers[leader] };
            count += usize::from(leader == state);
        }
        Self::of(process, theta, &listed, &numbers)
    }

    fn of<P>(process: &P, theta: &[f64], listed: &Enumeration<S>, numbers: &[usize]) -> Result<Self>
    where
        P: MarkovRewardProcess<State = S>,
    {
        let refuse = |block, misfit| Err(Error::Partition { block, misfit });
        let mut used = numbers.to_vec();
        used.sort_unstable();
        used.dedup();
        if let Some(block) = used.iter().enumerate().position(|(block, &number)| block != number) {
            return refuse(block, Misfit::Empty);
        }
        if used.len() == 1 {
            return refuse(0, Misfit::Alone);
        }
        let mut partition =
            Self { blocks: vec![Vec::new(); used.len()], places: FxHashMap::default() };
        for (index, (state, &block)) in listed.states.iter().zip(numbers).enumerate() {
            let leaving = listed.moves(index).filter(|entry| numbers[entry.0] != block);
            let probability = leaving.map(|entry| entry.1).sum();
            if probability > WEAK {
                return refuse(block, Misfit::StronglyCoupled { state: show(state), probability });
            }
            partition.places.insert(state.clone(), (block, partition.blocks[block].len()));
            partition.blocks[block].push(state.clone());
        }
        for block in 0..used.len() {
            partition.validate_connected(block, &partition.chain_inside(process, theta, block)?)?;
        }
        Ok(partition)
    }

    /// The states of each block. Distributions over a block are in this order.
    pub fn blocks(&self) -> &[Vec<S>] {
        &self.blocks
    }

    /// The block of `state`, and its place in that block's list.
    ///
    /// # Errors
    ///
    /// If the state was not reachable when the partition was made.
    #[inline]
    pub fn place_of(&self, state: &S) -> Result<(usize, usize)> {
        self.places.get(state).copied().ok_or_else(|| Error::UnknownState { state: show(state) })
    }

    /// The chain of one block, whose states are numbered by their places.
    pub(super) fn chain_inside<P>(
        &self,
        process: P,
        theta: &[f64],
        block: usize,
    ) -> Result<Chain<Inside<'_, P>>>
    where
        P: MarkovRewardProcess<State = S>,
    {
        Chain::including(Inside { process, partition: self, block }, theta, &self.blocks[block])
    }

    pub(super) fn validate_connected<P>(&self, block: usize, chain: &Chain<P>) -> Result<()>
    where
        P: MarkovRewardProcess<State = S>,
    {
        let [first, second, ..] = &chain.structure().closed_classes[..] else { return Ok(()) };
        let [first, second] =
            [first, second].map(|class| show(&self.blocks[block][class.states[0]]));
        Err(Error::Partition { block, misfit: Misfit::Disconnected { first, second } })
    }
}

/// One block of a process, in which a transition that would leave stays where it is.
#[derive(Debug)]
pub(super) struct Inside<'a, P: Model> {
    process: P,
    partition: &'a Partition<P::State>,
    block: usize,
}

impl<P: Model> Model for Inside<'_, P> {
    type State = P::State;

    fn parameter_count(&self) -> usize {
        self.process.parameter_count()
    }

    fn start(&self) -> P::State {
        self.partition.blocks[self.block][0].clone()
    }
}

impl<P: MarkovRewardProcess<State: Eq + Hash>> MarkovRewardProcess for Inside<'_, P> {
    fn transitions(&self, state: &P::State, theta: &[f64], row: &mut Row<P::State>) -> Result<()> {
        self.process.transitions(state, theta, row)?;
        for next in row.next_mut() {
            if self.partition.places.get(next).is_none_or(|place| place.0 != self.block) {
                next.clone_from(state);
            }
        }
        Ok(())
    }

    fn reward(&self, state: &P::State, theta: &[f64], gradient: &mut SparseVector) -> f64 {
        self.process.reward(state, theta, gradient)
    }
}
