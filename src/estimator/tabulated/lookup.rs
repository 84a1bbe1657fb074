//! Paths that are drawn from tables one step at a time, for any estimator and any length of θ.

use std::cell::RefCell;
use std::fmt::Debug;

use rand::Rng;

use super::table::{Effect, Pool, Source, Table};
use crate::estimator::batch::Batch;
use crate::estimator::path::{Path, Replication};
use crate::estimator::simulation::{Job, Plan};
use crate::estimator::{Simulation, Walker, needs_transitions};
use crate::process::{Model, Simulator, Step, inspect};
use crate::{Result, Stream};

/// All that a step reports.
#[derive(PartialEq)]
pub(super) struct Sparse {
    reward: f64,
    duration: f64,
    pays: bool,
    score: Vec<(usize, f64)>,
    reward_gradient: Vec<(usize, f64)>,
}

impl Effect for Sparse {
    fn of<S>(source: &Source<'_, S>, _: &S, _: &S, step: &Step<S>) -> Result<Self> {
        Ok(Self {
            reward: step.reward,
            duration: step.duration,
            pays: step.pays || source.pays,
            score: step.score.entries.clone(),
            reward_gradient: step.reward_gradient.entries.clone(),
        })
    }

    fn numbers(&self) -> impl Iterator<Item = f64> {
        let entries = self.score.iter().chain(&self.reward_gradient);
        entries.flat_map(|&(k, value)| [k as f64, value]).chain([self.reward, self.duration])
    }
}

/// A state's Bellman residual and the gradient that goes with it, under one path's critic.
#[derive(Clone, Default)]
struct Residual {
    /// The path, the table's generation, and the critic's version.
    stamp: Option<(usize, u64, (u64, usize))>,
    value: f64,
    gradient: Vec<(usize, f64)>,
}

pub(super) fn run<S: Clone + PartialEq + Debug + Send + Sync, T>(
    source: &Source<'_, S>,
    table: Table<S, Sparse>,
    simulation: &Simulation,
    job: Job<'_, T>,
) -> Result<T> {
    let (Source { process, theta, estimator, .. }, pool) =
        (source, &Pool::new((table, Vec::new())));
    job(Plan::new(simulation, estimator, process, 1)?, &|index, stream| {
        let path = Path::new(process, theta, estimator, index, stream)?;
        Ok(Box::new(TabulatedPath { source, pool, index, path }))
    })
}

struct TabulatedPath<'a, S> {
    source: &'a Source<'a, S>,
    pool: &'a Pool<(Table<S, Sparse>, Vec<Residual>)>,
    index: usize,
    path: Path<'a, S>,
}

impl<S: Clone + PartialEq + Debug + Send + Sync> Replication for TabulatedPath<'_, S> {
    fn run_to(&mut self, steps: u64) -> Result<Batch> {
        let (source, pool) = (self.source, self.pool);
        let fresh = || (Table::new(source.theta.len()), Vec::new());
        pool.lend(fresh, |(table, residuals)| {
            let slot = table.enter(source, 0, &self.path.walker.state);
            let mut cursor = Cursor { source, table, slot };
            if !source.estimator.control_variate {
                return self.path.run_on(&Lookup(RefCell::new(cursor)), steps);
            }
            while self.path.recorder.recursion.steps < steps {
                self.advance_with_residual(&mut cursor, residuals)?;
            }
            Ok(self.path.recorder.close_batch(None))
        })
    }
}

impl<S: Clone + PartialEq + Debug + Send + Sync> TabulatedPath<'_, S> {
    /// A step with a control variate. A state's expectations are kept until the critic changes.
    fn advance_with_residual(
        &mut self,
        cursor: &mut Cursor<'_, S>,
        residuals: &mut Vec<Residual>,
    ) -> Result<()> {
        let Source { process, theta, estimator, .. } = *self.source;
        let (Walker { state, stream, step, .. }, recursion) =
            (&mut self.path.walker, &mut self.path.recorder.recursion);
        let (Some(critic), Some(values)) = (&estimator.critic, &mut recursion.values) else {
            return Err(needs_transitions());
        };
        let number = cursor.table.state(cursor.slot).0;
        if number >= residuals.len() {
            residuals.resize(number + 1, Residual::default());
        }
        let stamp = Some((self.index, cursor.table.generation, values.version()));
        let residual = &mut residuals[number];
        if residual.stamp != stamp {
            inspect(process, state, theta, step)?;
            (residual.stamp, residual.value) =
                (stamp, step.reward + values.expect(critic, state, step)?);
            residual.gradient.clone_from(&step.reward_gradient.entries);
        }
        step.clear();
        cursor.draw(state, stream, step)?;
        step.reward_gradient.entries.clone_from(&residual.gradient);
        let reward = std::mem::replace(&mut step.reward, residual.value);
        recursion.observe_residual(estimator, step, reward, state).map(drop)
    }
}

/// A path's place in a table.
struct Cursor<'a, S> {
    source: &'a Source<'a, S>,
    table: &'a mut Table<S, Sparse>,
    slot: usize,
}

impl<S: Clone + PartialEq + Debug + Send + Sync> Cursor<'_, S> {
    #[inline]
    fn draw(&mut self, state: &mut S, stream: &mut Stream, step: &mut Step<S>) -> Result<()> {
        let Self { source, table, slot } = self;
        if table.outcome(*slot).is_open() {
            table.close(source, std::slice::from_mut(slot))?;
        }
        let taken = table.outcome(*slot).follow(&table.columns, stream.next_u32());
        let effect = &table.effects[taken.effect as usize];
        (step.reward, step.duration, step.pays) = (effect.reward, effect.duration, effect.pays);
        effect.score.iter().for_each(|&(k, ratio)| step.score.add(k, ratio));
        effect.reward_gradient.iter().for_each(|&(k, slope)| step.reward_gradient.add(k, slope));
        *slot = table.slot_of(taken);
        state.clone_from(table.state(*slot).1);
        Ok(())
    }
}

/// The process, as a simulator of one path.
struct Lookup<'a, S>(RefCell<Cursor<'a, S>>);

impl<S: Clone + PartialEq + Debug + Send + Sync> Model for Lookup<'_, S> {
    type State = S;

    fn parameter_count(&self) -> usize {
        self.0.borrow().source.theta.len()
    }

    fn start(&self) -> S {
        self.0.borrow().source.process.start()
    }
}

impl<S: Clone + PartialEq + Debug + Send + Sync> Simulator for Lookup<'_, S> {
    #[inline]
    fn step(
        &self,
        state: &mut S,
        _: &[f64],
        stream: &mut Stream,
        step: &mut Step<S>,
    ) -> Result<()> {
        let cursor = &mut *self.0.borrow_mut();
        // A new episode starts elsewhere.
        if cursor.table.state(cursor.slot).1 != state {
            cursor.slot = cursor.table.enter(cursor.source, 0, state);
        }
        cursor.draw(state, stream, step)
    }
}
