//! Levels, and finding one where none is given.
//!
//! Where rows are known and the likely ways to the rare reward can be listed, the level is the
//! reward to come on that list. Otherwise it is fitted to the coordinates.

mod affine;
mod listed;
mod search;

use std::sync::Arc;

use super::branch::{Problem, State};
use super::ordinary::Ordinary;
use crate::{Result, Stream};

pub(crate) type Function<S> = Arc<dyn Fn(&S) -> f64 + Send + Sync>;

/// A number that rises with the chance of the rare event.
pub(crate) enum Level<S> {
    /// All states are alike, since no rare reward is known.
    Flat,
    Given(Function<S>),
    Listed(listed::Table),
    Fitted(search::Form),
}

impl<S: State> Level<S> {
    /// The level of `state`. `coordinates` is a buffer.
    pub fn at(&self, problem: Problem<S>, state: &S, coordinates: &mut Vec<f64>) -> f64 {
        match self {
            Self::Flat => 0.0,
            Self::Given(level) => level(state),
            Self::Listed(table) => table.at(problem.read(state, coordinates)),
            Self::Fitted(form) => form.at(problem.read(state, coordinates)),
        }
    }

    /// A level for `problem`, and the steps that it took, which are about `budget` at most. A `guess`
    /// takes the place of a fit.
    pub fn find(
        problem: Problem<S>,
        (ordinary, guess): (&Ordinary, Option<&Function<S>>),
        budget: u64,
        mut stream: Stream,
    ) -> Result<(Self, u64)> {
        let (listed, steps) = listed::find(problem, ordinary, budget / 3, &mut stream)?;
        if let Some(level) = listed.or(guess.cloned().map(Self::Given)) {
            return Ok((level, steps));
        }
        let (form, more) = search::find(problem, ordinary, budget.saturating_sub(steps), stream)?;
        Ok((form.map_or(Self::Flat, Self::Fitted), steps + more))
    }
}
