//! The inner loop of a tabulated simulation.
//!
//! One path is a chain of dependent loads, so eight are interleaved. A chunk of steps takes two
//! passes: one walks the alias tables and notes each step's effect, and one applies the effects
//! to traces that are `W` parameters wide. The second is compiled for each instruction set and
//! chosen at run time. It only adds and multiplies lane by lane, so all give the same bits.

use std::fmt::Debug;

use indexmap::IndexMap;
use rand::Rng;
use rustc_hash::FxBuildHasher;

use super::alias::{AliasTable, split};
use crate::estimator::batch::Batch;
use crate::estimator::path::Replication;
use crate::estimator::rule::Cut;
use crate::estimator::simulation::Plan;
use crate::estimator::{Estimate, Estimator, Simulation};
use crate::process::{Enumeration, Step};
use crate::{Result, Stream};

const LANES: usize = 8;
/// Steps of each lane in a chunk. The chunk's notes stay in the first-level cache.
const CHUNK: usize = 128;

/// What a step does: z ← keep · z + score, then the sum takes reward · z + slope.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
struct Effect<const W: usize> {
    score: [f64; W],
    slope: [f64; W],
    /// The reward, 1 for a renewal, 1 for a reset, and the share of the trace to keep.
    tallies: [f64; 4],
}

/// The row of the next state, and the effect of getting there.
#[derive(Clone, Copy)]
#[repr(C)]
struct Outcome {
    first: u32,
    width: u32,
    effect: u32,
}

#[derive(Clone, Copy)]
#[repr(C, align(32))]
struct Column {
    threshold: u64,
    outcomes: [Outcome; 2],
}

/// A process and an estimator, folded into one table.
pub(super) struct Table<const W: usize> {
    columns: Vec<Column>,
    /// Many transitions have the same effect, so each is held once.
    effects: Vec<Effect<W>>,
    start: Outcome,
    baseline: f64,
    parameters: usize,
}

impl<const W: usize> Table<W> {
    pub fn new<S: PartialEq + Debug>(
        listed: &Enumeration<S>,
        alias: &AliasTable,
        estimator: &Estimator<S>,
    ) -> Self {
        let cuts: Vec<Cut> = listed.states.iter().map(|state| estimator.cut(state)).collect();
        let baseline = listed.rewards[0] + listed.mean_payoff(0);
        let outcome = |state: usize, effect: usize| {
            let row = listed.row(state);
            Outcome { first: row.start as u32, width: row.len() as u32, effect: effect as u32 }
        };
        let mut effects = IndexMap::<_, Effect<W>, FxBuildHasher>::default();
        let mut outcomes = Vec::with_capacity(listed.targets.len());
        let mut step = Step::new();
        for state in 0..listed.len() {
            for transition in listed.row(state) {
                step.clear();
                if listed.probabilities[transition] > 0.0 {
                    super::describe(listed, state, transition, &mut step);
                }
                // A reward on a state meets the trace on the step that enters the state.
                let next = listed.target(transition);
                let (cut, reward) = match listed.pays {
                    true => (cuts[state], step.reward),
                    false => (cuts[next], listed.rewards[next]),
                };
                let tallies = [reward - baseline, cut.renews.into(), cut.resets.into(), cut.keep];
                let mut effect = Effect { score: [0.0; W], slope: [0.0; W], tallies };
                if listed.pays || !cut.drops_entry {
                    step.score.iter().for_each(|(k, ratio)| effect.score[k] += ratio);
                }
                step.reward_gradient.iter().for_each(|(k, slope)| effect.slope[k] += slope);
                let key = [effect.score, effect.slope].map(|values| values.map(f64::to_bits));
                let (index, _) = effects.insert_full((key, tallies.map(f64::to_bits)), effect);
                outcomes.push(outcome(next, index));
            }
        }
        let columns = (alias.columns.iter())
            .map(|c| Column {
                threshold: c.threshold,
                outcomes: c.transitions.map(|t| outcomes[t]),
            })
            .collect();
        let effects = effects.into_values().collect();
        Self { columns, effects, start: outcome(0, 0), baseline, parameters: listed.parameters }
    }

    pub fn run<S: PartialEq + Debug + Sync>(
        &self,
        estimator: &Estimator<S>,
        step_rate: f64,
        simulation: &Simulation,
    ) -> Result<Estimate> {
        Plan::new(simulation, estimator, step_rate, LANES as u64)?.run(|stream| {
            let (positions, traces) = ([self.start; LANES], [[0.0; W]; LANES]);
            Ok(Lanes { table: self, estimator, stream, positions, traces, steps: 0, waited: 0 })
        })
    }
}

/// A replication of eight interleaved paths, whose sums are pooled.
struct Lanes<'a, S, const W: usize> {
    table: &'a Table<W>,
    estimator: &'a Estimator<S>,
    stream: Stream,
    positions: [Outcome; LANES],
    traces: [[f64; W]; LANES],
    steps: u64,
    /// Steps since the last chunk in which a trace was reset.
    waited: u64,
}

/// The sums of a batch.
#[derive(Clone, Copy)]
struct Sums<const W: usize> {
    sums: [f64; W],
    exposures: [f64; W],
    tallies: [f64; 4],
}

impl<const W: usize> Sums<W> {
    #[inline(always)]
    fn apply(&mut self, trace: &mut [f64; W], effect: &Effect<W>) {
        let [reward, .., keep] = effect.tallies;
        for (k, z) in trace.iter_mut().enumerate() {
            *z = keep * *z + effect.score[k];
            self.sums[k] += reward * *z + effect.slope[k];
            self.exposures[k] += *z;
        }
        self.tallies.iter_mut().zip(effect.tallies).for_each(|(sum, tally)| *sum += tally);
    }
}

/// The second pass over a chunk.
struct Apply<'a, const W: usize> {
    effects: &'a [Effect<W>],
    notes: &'a [[u32; LANES]],
    traces: &'a mut [[f64; W]; LANES],
    sums: &'a mut Sums<W>,
}

impl<const W: usize> pulp::WithSimd for Apply<'_, W> {
    type Output = ();

    #[inline(always)]
    fn with_simd<I: pulp::Simd>(self, _: I) {
        let (mut traces, mut sums) = (*self.traces, *self.sums);
        for notes in self.notes {
            for (trace, &note) in traces.iter_mut().zip(notes) {
                sums.apply(trace, &self.effects[note as usize]);
            }
        }
        (*self.traces, *self.sums) = (traces, sums);
    }
}

#[inline(always)]
fn walk(columns: &[Column], position: &mut Outcome, stream: &mut Stream) -> u32 {
    let (column, height) = split(stream.next_u64(), position.width.into());
    let column = &columns[position.first as usize + column];
    *position = column.outcomes[usize::from(height >= column.threshold)];
    position.effect
}

impl<S: PartialEq + Debug + Sync, const W: usize> Replication for Lanes<'_, S, W> {
    fn run_to(&mut self, steps: u64) -> Result<Batch> {
        let Table { columns, effects, baseline, parameters, .. } = self.table;
        let steps = steps - std::mem::replace(&mut self.steps, steps);
        let mut sums = Sums { sums: [0.0; W], exposures: [0.0; W], tallies: [0.0; 4] };
        let (mut stream, mut positions) = (self.stream.clone(), self.positions);
        let instructions = pulp::Arch::new();
        let mut notes = [[0; LANES]; CHUNK];
        let mut rounds = steps / LANES as u64;
        while rounds > 0 {
            let notes = &mut notes[..rounds.min(CHUNK as u64) as usize];
            rounds -= notes.len() as u64;
            for round in notes.iter_mut() {
                for (note, position) in round.iter_mut().zip(&mut positions) {
                    *note = walk(columns, position, &mut stream);
                }
            }
            let resets = sums.tallies[2];
            instructions.dispatch(Apply {
                effects,
                notes,
                traces: &mut self.traces,
                sums: &mut sums,
            });
            self.waited += (notes.len() * LANES) as u64;
            if sums.tallies[2] > resets || !self.estimator.needs_resets() {
                self.waited = 0;
            } else if self.waited >= self.estimator.patience {
                return Err(self.estimator.never_reached(self.waited));
            }
        }
        let lanes = positions.iter_mut().zip(&mut self.traces);
        for (position, trace) in lanes.take((steps % LANES as u64) as usize) {
            sums.apply(trace, &effects[walk(columns, position, &mut stream) as usize]);
        }
        (self.stream, self.positions) = (stream, positions);

        let [excess, cycles, resets, _] = sums.tallies;
        Ok(Batch {
            baseline: *baseline,
            excess,
            sums: sums.sums[..*parameters].to_vec(),
            exposures: sums.exposures[..*parameters].to_vec(),
            steps,
            cycles: cycles as u64,
            resets: resets as u64,
        })
    }
}
