//! The automatic ascent, with the paths of each round shared among ranks.

use std::fmt;
use std::time::Instant;

use mpi::traits::Communicator;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::ranks::{Membership, Ranks};
use crate::identity::Identity;
use crate::optimizer::auto::Round;
use crate::optimizer::{
    AutoAscent, Choices, Driven, Optimizer, Outcome, Progress, Stop, StopReason,
};
use crate::process::Simulator;
use crate::rounds::Report;
use crate::storage::{AutomaticRecord, PathRecord, Resumable, Storable, Stores};
use crate::{Error, Result};

/// An [`AutoAscent`] that several ranks run together. [`auto_ascent`] makes one.
pub struct SharedAscent<'a, M: Simulator, C: Communicator> {
    pub(crate) ascent: AutoAscent<'a, M>,
    ranks: Membership<'a, C>,
}

/// One rank's part of a round.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
struct Part<S: Storable> {
    /// What all ranks must agree on: the budget, the steps so far, θ, and the first generator.
    position: (u64, u64, Vec<f64>, crate::Stream),
    walked: Result<Vec<(PathRecord<S>, Report)>, String>,
    allowed: Option<f64>,
}

/// The ascent that `build` makes on every rank of `world`, with each round's paths shared among
/// them. A round has [several paths](Choices::paths) from a budget of about a million.
///
/// A time limit holds for all ranks together. One rank is enough to save a checkpoint, all restore
/// it, and it is the same as that of an [`AutoAscent`].
///
/// # Errors
///
/// What `build` returns on a rank where it fails, and [`Error::RankFailed`] on the others.
pub fn auto_ascent<'a, M, C>(
    world: &'a C,
    build: impl FnOnce() -> Result<AutoAscent<'a, M>>,
) -> Result<SharedAscent<'a, M, C>>
where
    M: Simulator<State: Serialize + DeserializeOwned>,
    C: Communicator,
{
    let (ranks, mut built) = (Ranks::new(world), None);
    ranks.share(|| build().map(|ascent| built = Some(ascent)))?;
    let ascent = built.expect("sharing succeeds only if this rank's work did");
    Ok(SharedAscent { ascent, ranks: Membership(ranks) })
}

impl<M: Simulator<State: Serialize + DeserializeOwned>, C: Communicator> SharedAscent<'_, M, C> {
    /// As [`AutoAscent::choices`].
    pub fn choices(&self) -> &Choices<M::State> {
        self.ascent.choices()
    }

    /// As [`AutoAscent::finish`].
    ///
    /// # Errors
    ///
    /// As there on a rank that fails, and [`Error::RankFailed`] on the others.
    /// [`Error::ForeignShard`] if the ranks built or restored different ascents.
    pub fn finish(&mut self) -> Result<Outcome> {
        self.run(&Stop::steps(self.ascent.budget))
    }
}

impl<M: Simulator<State: Serialize + DeserializeOwned>, C: Communicator> Optimizer
    for SharedAscent<'_, M, C>
{
    fn step(&mut self) -> Result<()> {
        let (AutoAscent { budget, run, .. }, ranks) = (&self.ascent, &self.ranks.0);
        let position =
            (*budget, run.schedule.steps, run.theta.clone(), run.paths[0].stream.clone());
        self.ascent.round(|mut paths, walk| {
            let ((rank, size), count) = (ranks.place(), paths.len());
            let parts = ranks.share(|| {
                let own = paths.drain(rank * count / size..(rank + 1) * count / size).collect();
                let Round { walked, allowed } = walk(own)?;
                let stored = |(path, report)| (PathRecord::of(&path), report);
                let walked = walked.map(|walked| walked.into_iter().map(stored).collect());
                Ok(Part { position: position.clone(), walked, allowed })
            })?;
            if let Some(index) = parts.iter().position(|part| part.position != parts[0].position) {
                return Err(Error::ForeignShard { index, setting: "ascent".to_owned() });
            }
            let allowed = parts.iter().filter_map(|part| part.allowed).reduce(f64::min);
            let walked: Result<Vec<_>, String> =
                parts.into_iter().map(|part| part.walked).collect();
            let restored =
                |(path, report): (PathRecord<M::State>, Report)| (path.restore(), report);
            Ok(Round {
                walked: walked.map(|all| all.into_iter().flatten().map(restored).collect()),
                allowed,
            })
        })
    }

    fn progress(&self) -> Progress<'_> {
        self.ascent.progress()
    }
}

impl<M: Simulator, C: Communicator> Driven for SharedAscent<'_, M, C> {
    fn finished(&self) -> Option<StopReason> {
        self.ascent.finished()
    }

    fn validate_end(&self) -> Result<()> {
        self.ascent.validate_end()
    }

    fn plan_for(&mut self, deadline: Option<Instant>) -> bool {
        self.ascent.plan_for(deadline)
    }

    fn complete(&mut self, outcome: &mut Outcome) {
        self.ascent.complete(outcome);
    }

    fn abandon(&self, cause: &Error) {
        self.ranks.0.leave(cause.to_string());
    }
}

impl<M: Simulator, C: Communicator> fmt::Debug for SharedAscent<'_, M, C> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("SharedAscent").field(&self.ascent.progress()).finish()
    }
}

impl<M, C> Resumable for SharedAscent<'_, M, C>
where
    M: Simulator<State: Storable>,
    C: Communicator,
{
    type Record = AutomaticRecord<M::State>;

    fn identity(&self) -> Identity {
        self.ascent.identity()
    }

    fn record(&self) -> Self::Record {
        self.ascent.record()
    }

    fn resume(&mut self, record: Self::Record) -> Result<()> {
        self.ascent.resume(record)
    }
}
