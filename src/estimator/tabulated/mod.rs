//! Simulation from tables that fill as paths go.

mod alias;
mod kernel;
mod lookup;
mod table;

use std::fmt::Debug;
use std::hash::{BuildHasher, Hash};
use std::sync::atomic::Ordering;

use rand::Rng;
use rustc_hash::FxBuildHasher;
use table::{Effect, Source, Table};

use super::path::Shared;
use super::simulation::Job;
use super::walker::needs_transitions;
use super::{Estimate, Estimator, Simulation};
use crate::process::enumeration::owned_bytes;
use crate::process::key;
use crate::process::{
    MarkovRewardProcess, Model, Row, SparseVector, Step, inspect, read_coordinates, validate_at,
};
use crate::{Result, Stream};

/// The states around the start that are listed, and so checked, before any path is drawn.
const LISTED: usize = 4096;
/// The most steps of the path that shows whether states come again.
const PILOT_STEPS: u64 = 1 << 20;

impl<S: Clone + Eq + Hash + Debug + Send + Sync> Estimator<S> {
    /// As [`estimate`](Self::estimate), but asks the model for each state's row once, when a path
    /// first gets there, and draws from alias tables after that. The chain can be unbounded.
    /// `estimate` does that [by itself](Simulation::remember_rows) on a long run, and this on any.
    ///
    /// With at most 16 parameters, no critic and no episodes, each path is eight interleaved ones
    /// in a loop without branches, which is several times faster than any model's own sampler. A
    /// control variate keeps each state's expectations until the critic changes.
    ///
    /// Each thread's tables take at most about 256 MB, and start again when they are full. Where a
    /// short pilot shows that states seldom come again, this is `estimate`. Otherwise the draws
    /// differ from the model's own, and probabilities are rounded to multiples of 2⁻³².
    ///
    /// # Errors
    ///
    /// As for `estimate`; also if the row of one of the 4,096 states nearest the start is invalid.
    pub fn estimate_tabulated<P>(
        &self,
        process: &P,
        theta: &[f64],
        simulation: &Simulation,
    ) -> Result<Estimate>
    where
        P: MarkovRewardProcess<State = S> + Sync,
    {
        self.validate()?;
        validate_at(process, theta)?;
        let digest = |state: &S| (FxBuildHasher.hash_one(state), owned_bytes(state));
        let tables = Tables { simulation, job: &|plan, start| plan.run(start), is_optional: false };
        match tables.run(self, process, theta, digest)? {
            Some(estimate) => Ok(estimate),
            None => self.estimate(process, theta, &simulation.clone().remember_rows(false)),
        }
    }
}

impl<S: Clone + PartialEq + Debug + Send + Sync> Estimator<S> {
    /// Does `job` with paths from tables, if `model` has rows and those pay. Its states need not be
    /// `Hash`, so their coordinates are hashed.
    pub(super) fn try_tables<T>(
        &self,
        model: Shared<'_, S>,
        theta: &[f64],
        simulation: &Simulation,
        job: Job<'_, T>,
    ) -> Result<Option<T>> {
        if !simulation.allows_tables() || model.as_process().is_none() {
            return Ok(None);
        }
        let digest = |state: &S| {
            let mut coordinates = Vec::with_capacity(16);
            read_coordinates(state, &mut coordinates);
            (key(&coordinates), if std::mem::needs_drop::<S>() { 8 * coordinates.len() } else { 0 })
        };
        Tables { simulation, job, is_optional: true }.run(self, &Rows(model), theta, digest)
    }
}

/// The rows of a simulator that has them, which threads can share.
struct Rows<'a, S>(Shared<'a, S>);

impl<S: Clone + PartialEq + Debug + Send + Sync> Model for Rows<'_, S> {
    type State = S;

    fn parameter_count(&self) -> usize {
        self.0.parameter_count()
    }

    fn start(&self) -> S {
        self.0.start()
    }

    fn step_rate(&self) -> f64 {
        self.0.step_rate()
    }
}

impl<S: Clone + PartialEq + Debug + Send + Sync> MarkovRewardProcess for Rows<'_, S> {
    fn transitions(&self, state: &S, theta: &[f64], row: &mut Row<S>) -> Result<()> {
        self.0.as_process().ok_or_else(needs_transitions)?.transitions(state, theta, row)
    }

    fn reward(&self, state: &S, theta: &[f64], gradient: &mut SparseVector) -> f64 {
        self.0.as_process().map_or(0.0, |process| process.reward(state, theta, gradient))
    }
}

/// A job for paths from tables.
struct Tables<'a, T> {
    simulation: &'a Simulation,
    job: Job<'a, T>,
    /// Whether a fault in the pilot only means that there are no tables. It looks at states that no
    /// path may reach.
    is_optional: bool,
}

/// A simulation that starts from a table.
type Run<S, E, T> = fn(&Source<'_, S>, Table<S, E>, &Simulation, Job<'_, T>) -> Result<T>;

impl<T> Tables<'_, T> {
    /// The job's result, unless tables would not pay.
    fn run<S: Clone + PartialEq + Debug + Send + Sync>(
        &self,
        estimator: &Estimator<S>,
        process: &(dyn MarkovRewardProcess<State = S> + Sync),
        theta: &[f64],
        digest: fn(&S) -> (u64, usize),
    ) -> Result<Option<T>> {
        let mut step = Step::new();
        match inspect(process, &process.start(), theta, &mut step) {
            Err(_) if self.is_optional => return Ok(None),
            checked => checked?,
        }
        let baseline = (step.reward + step.row.expect(|_| 0.0, |_, _| {})) / step.duration;
        let (pays, has_paid) = (step.row.pays, false.into());
        let source = Source { process, theta, estimator, digest, baseline, pays, has_paid };
        match theta.len() {
            _ if estimator.critic.is_some() || estimator.episodes.is_some() => {
                self.tabulate(source, lookup::run)
            }
            ..=4 => self.tabulate(source, kernel::run::<S, 4, T>),
            5..=8 => self.tabulate(source, kernel::run::<S, 8, T>),
            9..=16 => self.tabulate(source, kernel::run::<S, 16, T>),
            _ => self.tabulate(source, lookup::run),
        }
    }

    /// Runs the pilot and then `run`. If a row turns out to pay on transitions, all is done again,
    /// since that changes which trace every reward meets.
    fn tabulate<S: Clone + PartialEq + Debug + Send + Sync, E: Effect>(
        &self,
        source: Source<'_, S>,
        run: Run<S, E, T>,
    ) -> Result<Option<T>> {
        let is_sound = || source.pays || !source.has_paid.load(Ordering::Relaxed);
        let table = match run_pilot(&source, self.simulation) {
            Err(_) if self.is_optional => None,
            table => table?,
        };
        let Some(table) = table else { return Ok(None) };
        match is_sound().then(|| run(&source, table, self.simulation, self.job)).transpose()? {
            Some(result) if is_sound() => Ok(Some(result)),
            _ => self.tabulate(Source { pays: true, ..source }, run),
        }
    }
}

/// A first table, unless states seldom come again.
fn run_pilot<S: Clone + PartialEq + Debug + Send + Sync, E: Effect>(
    source: &Source<'_, S>,
    simulation: &Simulation,
) -> Result<Option<Table<S, E>>> {
    let (mut table, estimator) = (Table::new(source.theta.len()), source.estimator);
    let starts = estimator.episodes.as_ref().map_or(&estimator.starts, |episodes| &episodes.starts);
    let start = starts.first().cloned().unwrap_or_else(|| source.process.start());
    starts.iter().for_each(|start| _ = table.enter(source, 0, start));
    let mut slot = [table.enter(source, 0, &start)];
    if table.explore(source, LISTED)? {
        return Ok(Some(table));
    }
    let (listed, steps) = (table.filled, (simulation.steps / 64).min(PILOT_STEPS) as usize);
    let (mut stream, mut moves) = (Stream::new(!simulation.seed, 0), 0);
    for _ in 0..steps {
        let new = table.filled - listed;
        if table.is_full() || 4 * new > steps || new > 1000 && 10 * new > 9 * moves {
            return Ok(None);
        }
        table.close(source, &mut slot)?;
        let next = table.slot_of(table.outcome(slot[0]).follow(&table.columns, stream.next_u32()));
        let (number, state) = table.state(next);
        moves += usize::from(number != table.state(slot[0]).0);
        let ends = estimator.episodes.as_ref().is_some_and(|episodes| episodes.ends_in(state));
        slot = [if ends { table.enter(source, 0, &start) } else { next }];
    }
    Ok(Some(table))
}
