//! Answers and searches by simulation.

use std::ops::{ControlFlow, Range};
use std::time::Instant;

use nalgebra::DVector;

use super::measure::{Combination, Goal, Measure};
use super::plan::{Paths, Plan};
use super::run::{Run, unsupported};
use super::search::Found;
use super::settings::Domain;
use super::target::Target;
use super::{Answer, Note, Query};
use crate::Result;
use crate::estimator::{AutoEstimator, Estimate, Estimator, Simulation};
use crate::exact::{Measures, Objective};
use crate::file::state::State;
use crate::optimizer::{AutoAscent, Caveat, Optimizer, Outcome, Progress, Search, Stop};
use crate::prism::syntax::Extreme;

/// A simulation that can be stopped is preceded by shorter ones, each this much shorter than the
/// next and none below the least steps. They add a fifteenth to its time.
const GROWTH: u64 = 16;
const LEAST_STEPS: u64 = 1000;
/// The fewest steps that an estimator takes, which each query of a replication must get.
const LEAST_PATH: u64 = 100;
/// The share of the time that is left which a simulation plans to take, and that of a search.
const SIMULATION_SHARE: f64 = 0.75;
pub(super) const SEARCH_SHARE: f64 = 0.7;

/// Where a climb ended.
pub(super) struct Climbed {
    pub theta: Vec<f64>,
    pub prices: Vec<f64>,
    pub caveats: Vec<Caveat>,
}

/// The `caveats` of a search in `domain`, with its names.
pub(super) fn notes_of(caveats: Vec<Caveat>, Domain { names, bounds, .. }: &Domain) -> Vec<Note> {
    let free = |parameters: Vec<usize>| {
        parameters.into_iter().filter(|&k| bounds[k].0 < bounds[k].1).map(|k| names[k].clone())
    };
    let notes = |caveat| match caveat {
        Caveat::AtBound { parameters } => {
            free(parameters).map(|parameter| Note::AtBound { parameter }).collect()
        }
        Caveat::NoEffect { parameters } if parameters.len() <= 10 => {
            free(parameters).map(|parameter| Note::NoEffect { parameter }).collect()
        }
        caveat => vec![Note::Caveat(caveat)],
    };
    caveats.into_iter().flat_map(notes).collect()
}

impl Run<'_> {
    /// What `simulate` gives for `steps`, or for as many as the time limit and an interrupt allow.
    pub fn as_long_as_allowed(
        &self,
        steps: u64,
        simulate: &dyn Fn(u64) -> Result<Answer>,
    ) -> Result<Answer> {
        let watch = &self.settings.watch;
        let shorter = |&steps: &u64| {
            Some(steps / GROWTH).filter(|&fewer| fewer >= LEAST_STEPS && watch.can_stop())
        };
        let mut lengths: Vec<u64> = std::iter::successors(Some(steps), shorter).collect();
        let (mut longest, mut speed) = (None::<(u64, Answer)>, f64::INFINITY);
        while let Some(wanted) = lengths.pop() {
            let affordable = watch.remaining().filter(|_| speed.is_finite());
            let affordable = affordable.map(|time| SIMULATION_SHARE * speed * time.as_secs_f64());
            let length = affordable.map_or(wanted, |affordable| wanted.min(affordable as u64));
            if longest.as_ref().is_some_and(|longest| length <= longest.0) {
                break;
            }
            let started = Instant::now();
            self.settings.report(&format!("simulating {length} of {steps} steps"), None);
            match simulate(length) {
                Ok(answer) if length == steps => return Ok(answer),
                Ok(answer) => longest = Some((length, answer)),
                Err(_) if watch.has_stopped() && longest.is_some() => break,
                Err(error) if lengths.is_empty() || watch.has_stopped() => return Err(error),
                // It may only have been too short.
                Err(_) => {
                    lengths.truncate(1);
                    continue;
                }
            }
            speed = length as f64 / started.elapsed().as_secs_f64();
        }
        let Some((steps, mut answer)) = longest else { return simulate(steps) };
        answer.notes.push(Note::Shortened { steps });
        Ok(answer)
    }

    /// The value and the gradient of `query`, on other random numbers than a search has used.
    pub fn simulate(&self, query: &Query, theta: &[f64], steps: u64) -> Result<Answer> {
        let seed = if self.goal.is_some() { !self.settings.seed } else { self.settings.seed };
        let mut run = self.clone();
        run.steps = Some(steps);
        let formula = run.formula_at(query, theta)?;
        let answer = self.simulate_measure(&formula.measure, theta, steps, seed);
        let answer = formula.faults.validate().and(answer)?;
        Ok(if run.has_solved_nested.get() { answer.noting(Note::PartlySolved) } else { answer })
    }

    pub fn simulate_measure(
        &self,
        measure: &Measure,
        theta: &[f64],
        steps: u64,
        seed: u64,
    ) -> Result<Answer> {
        let estimate = match &measure.goal {
            _ if measure.leaves().is_empty() => return self.solve_measure(measure, theta, true),
            Goal::Now(combination) => {
                self.estimate_combination(measure, combination, theta, steps, seed)?
            }
            _ => self.estimate(self.plan(measure, theta, false)?, theta, steps, seed)?,
        };
        let mut answer = Answer::new(self, theta);
        (answer.value, answer.gradient) = (estimate.average_reward, estimate.gradient.clone());
        answer.notes.extend(estimate.is_by_splitting().then_some(Note::Split));
        answer.estimate = Some(estimate);
        Ok(answer)
    }

    fn estimate(&self, plan: Plan, theta: &[f64], steps: u64, seed: u64) -> Result<Estimate> {
        let simulation = Simulation::steps(steps).seed(seed);
        let mut estimate = match (self.stiff_pilot(&plan, theta, steps)?, plan.objective.clone()) {
            (Some(pilot), _) => pilot.estimate(theta, steps, seed)?,
            (_, Objective::AverageReward) => {
                AutoEstimator::without_splitting().estimate(&plan.paths, theta, &simulation)?
            }
            (_, Objective::TotalReward(episodes)) => {
                Estimator::reward_to_go(episodes).estimate(&plan.paths, theta, &simulation)?
            }
            (_, objective) => {
                let (estimator, measures) = (
                    AutoEstimator::without_splitting().with_starts(plan.roots.clone()),
                    Measures::new().with("", objective),
                );
                estimator.measure(&plan.paths, theta, &measures, &simulation)?.get("")?.clone()
            }
        };
        plan.split(&mut estimate, theta, &simulation);
        estimate.average_reward = plan.measure.of(plan.offset + estimate.average_reward);
        if plan.measure.complement {
            estimate.gradient.iter_mut().chain(&mut estimate.skewness).for_each(|x| *x = -*x);
        }
        Ok(estimate)
    }

    /// Simulates each part on paths of its own, and combines their errors by the delta method.
    fn estimate_combination(
        &self,
        measure: &Measure,
        combination: &Combination,
        theta: &[f64],
        steps: u64,
        seed: u64,
    ) -> Result<Estimate> {
        self.can_simulate(measure)?;
        let (own, term) = (&theta[..self.own()], &combination.quantity.term);
        let roots = measure.filter.states(&*self.query.source, own)?;
        let is_local =
            |part: &Measure| !part.filter.is_written && !matches!(part.goal, Goal::Average);
        let is_linear = !combination.parts.iter().any(is_local)
            || term.degree(&|index| index >= own.len()) <= 1;
        if roots.len() > 1 && (term.has_variable() || !is_linear) {
            return unsupported("simulating an expression that differs between initial states");
        }
        let least = if self.settings.is_replication { LEAST_PATH } else { 0 };
        let steps = steps.div_ceil(combination.parts.len() as u64).max(least);
        let part = |(part, index)| {
            self.simulate_measure(part, theta, steps, seed ^ u64::rotate_right(index, 24))
        };
        let parts = combination.parts.iter().zip(0..).map(part).collect::<Result<Vec<_>>>()?;
        let at = |values: &[f64]| {
            let mut at = combination.at(&roots[0], own, values)?;
            at.direct.resize(theta.len(), 0.0);
            let through =
                parts.iter().zip(&at.through).map(|(part, &slope)| slope * &part.gradient);
            Result::<_>::Ok((
                at.value,
                through.fold(DVector::from(at.direct), |sum, term| sum + term),
                at.through,
            ))
        };
        let values: Vec<f64> = parts.iter().map(|part| part.value).collect();
        let (value, gradient, slopes) = at(&values)?;
        let mut whole: Option<Estimate> = None;
        for (index, part) in parts.iter().enumerate() {
            let Some(mut part) = part.estimate.clone() else { continue };
            // The errors of a part's value and of its gradient are from the same paths, and may add up.
            let mut moved = values.clone();
            moved[index] += part.average_reward_std_error;
            let through_value = at(&moved)
                .map_or(gradient.map(|_| f64::INFINITY), |moved| (moved.1 - &gradient).abs());
            part.std_error = slopes[index].abs() * part.std_error + through_value;
            part.average_reward_std_error *= slopes[index].abs();
            if let Some(other) = whole {
                part.std_error = part.std_error.zip_map(&other.std_error, f64::hypot);
                part.average_reward_std_error =
                    part.average_reward_std_error.hypot(other.average_reward_std_error);
                (part.steps, part.freedom) =
                    (part.steps + other.steps, part.freedom.min(other.freedom));
                part.warnings.extend(other.warnings);
            }
            whole = Some(part);
        }
        let Some(mut whole) = whole else {
            return unsupported("simulating an expression that follows no path");
        };
        whole.skewness.fill(0.0);
        Ok(Estimate { average_reward: value, gradient, choices: None, deviations: None, ..whole })
    }

    pub fn search_by_simulation(&self, goal: Extreme, steps: u64) -> Result<Found> {
        let (start, constraints) = (&self.domain.start, &self.settings.constraints);
        if [self.query].into_iter().chain(constraints).any(|query| query.nested.is_some()) {
            return self.search_policy_under_nested(goal, steps);
        }
        let measure = &self.query.formula.measure;
        // Constraints share the objective's paths, so those cannot go by jumps.
        let pilot = match measure.goal {
            Goal::Average if constraints.is_empty() => {
                self.stiff_pilot(&self.plan(measure, start, false)?, start, steps)?
            }
            _ => None,
        };
        let Climbed { theta, prices, caveats } = match (pilot, self.as_ratio(measure)) {
            (Some(pilot), _) => self.search_by_jumps(pilot, goal, steps)?,
            (_, Some(ratio)) => self.search_for_ratio(&ratio, goal, steps)?,
            _ => self.climb_measure(measure, goal, start, steps, 0.0..1.0)?,
        };
        self.incumbent.replace(Some((theta.clone(), None)));
        let mut notes = notes_of(caveats, &self.domain);
        notes.extend(self.was_late.get().then_some(Note::Stopped));
        Ok(Found { theta, prices, notes })
    }

    /// Nested queries have policies of their own, so they stay as they are while only logits move.
    fn search_policy_under_nested(&self, goal: Extreme, steps: u64) -> Result<Found> {
        if self.domain.bounds[..self.own()].iter().any(|(lower, upper)| lower < upper) {
            return unsupported("a query inside a condition, in a search by simulation,");
        }
        let (query, mut settings) = (self.resolved(self.query)?, self.settings.clone());
        settings.constraints =
            settings.constraints.iter().map(|each| self.resolved(each)).collect::<Result<_>>()?;
        let run = Run { query: &query, settings: &settings, ..self.clone() };
        let found = run.search_by_simulation(goal, steps);
        self.incumbent.swap(&run.incumbent);
        let mut queries = [&query].into_iter().chain(&settings.constraints);
        queries.try_for_each(|query| query.formula.faults.validate()).and(found)
    }

    /// As [`ascend`](Self::ascend), for a `measure` from `start`.
    pub fn climb_measure(
        &self,
        measure: &Measure,
        goal: Extreme,
        start: &[f64],
        steps: u64,
        part: Range<f64>,
    ) -> Result<Climbed> {
        let shared = self.settings.constraints.iter().any(|each| each.as_linear().is_none());
        let Target { paths, objective, map, .. } =
            self.drawing_starts(measure, self.target(measure, start, shared)?)?;
        let search = self.bounded(if map.scale > 0.0 { goal } else { goal.opposite() }, start);
        let mut climbed = self.ascend(&paths, objective, &search, steps, part)?;
        climbed.prices.iter_mut().for_each(|price| *price *= map.scale);
        Ok(climbed)
    }

    /// `target`, with paths that draw their own start if its objective has no place for several.
    fn drawing_starts(&self, measure: &Measure, mut target: Target) -> Result<Target> {
        if target.roots.len() > 1 && target.needs_start() {
            if matches!(target.objective, Objective::Measured(..)) {
                return unsupported(
                    "in a search by simulation, a price for a horizon from several initial states",
                );
            }
            target.make_absorbing(measure.leaves()[0])?;
            target.paths.process.starts = target.roots.as_slice().into();
        }
        Ok(target)
    }

    /// Climbs for one `part` of a search that has `steps` in all.
    pub fn ascend(
        &self,
        paths: &Paths,
        objective: Objective<State>,
        search: &Search,
        steps: u64,
        part: Range<f64>,
    ) -> Result<Climbed> {
        let share = part.end - part.start;
        let (budget, before) = ((share * steps as f64) as u64, (part.start * steps as f64) as u64);
        let seed = self.settings.seed ^ before.rotate_right(32);
        let (limits, maps): (Vec<_>, Vec<_>) = self.simulated_limits(paths)?.into_iter().unzip();
        let mut optimizer =
            AutoAscent::with_objective(paths, objective, search, budget, seed)?.threads(0);
        if !limits.is_empty() {
            optimizer =
                optimizer.subject_to(limits).map_err(|error| self.name_infeasible(error, &maps))?;
        }
        let mut observe = |progress: &Progress| {
            self.incumbent.replace(Some((progress.theta.to_vec(), None)));
            let done = (before + progress.steps) as f64 / steps as f64;
            self.settings.report("searching by simulation", Some(done));
            self.higher_rate().map_or(ControlFlow::Continue(()), |_| ControlFlow::Break(()))
        };
        // The parts that follow, and the value at the result, need their time too.
        let time = SEARCH_SHARE * share / (1.0 - SEARCH_SHARE * part.start);
        let outcome = self.drive(&mut optimizer, (budget, time), before, &mut observe);
        let Outcome { theta, constraints, verdict, steps, .. } =
            outcome.map_err(|error| self.name_infeasible(error, &maps))?;
        self.was_late.set(
            self.was_late.get() || steps < budget && self.settings.watch.remaining().is_some(),
        );
        Ok(Climbed {
            theta: theta.data.into(),
            prices: constraints
                .iter()
                .zip(&maps)
                .map(|(each, map)| each.multiplier / map.scale)
                .collect(),
            caveats: verdict.map_or(Vec::new(), |verdict| verdict.caveats),
        })
    }

    /// Runs `optimizer` for its budget, or for a share of the time. `before` steps came before it.
    fn drive(
        &self,
        optimizer: &mut AutoAscent<Paths>,
        (budget, time): (u64, f64),
        #[cfg_attr(not(feature = "serde"), expect(unused_variables))] before: u64,
        observe: &mut dyn FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Outcome> {
        #[cfg(feature = "serde")]
        if let Some(path) = &self.checkpoint_after(before) {
            let (watch, is_identifying) = (&self.settings.watch, &false.into());
            let saving = super::resume::Saving { path, watch, is_identifying };
            return saving.drive(optimizer, (budget, time), observe);
        }
        optimizer.run_observed(&self.stop(Stop::steps(budget), time), 1, observe)
    }
}
