//! An automatic ascent whose objective or constraints are rare, and are estimated by splitting.

use std::fmt;

use super::AutoAscent;
use super::ending::Ending;
use super::schedule::Phase;
use super::verdict::{Caveat, Evidence, Measurement, Verdict};
use crate::objective::{ConstraintValue, Objective};
use crate::optimizer::auto::splitting::{Course, Reading, Tuning};
use crate::optimizer::quasi_newton::infeasible;
use crate::process::{Model, Simulator};
use crate::rare::Splitting;
use crate::rare::run::{Job, Record, in_turn, on_threads};
use crate::statistics::student::two_sided_quantile;
use crate::{Error, Result};

/// The steps that a first round is a share of, when a time limit has yet to show the speed.
const UNTIMED: u64 = 4_000_000;

/// A way to run so many ensembles, on so many threads.
type Crew<M> = fn(&M, usize, u64, &Job<<M as Model>::State>) -> Result<Vec<Record>>;

pub(super) struct Rare<M: Simulator> {
    pub tuning: Tuning<M::State>,
    crew: Crew<M>,
}

impl<M: Simulator> Rare<M> {
    pub fn new(budget: u64, seed: u64) -> Self {
        let crew: Crew<M> = |model, _, count, job| in_turn(model)(count, job);
        Self { tuning: Tuning::new(budget, seed), crew }
    }

    pub fn use_threads(&mut self)
    where
        M: Sync,
    {
        self.crew = |model, threads, count, job| {
            on_threads(model, Some(threads).filter(|&threads| threads > 0))(count, job)
        };
    }
}

impl<M: Simulator> fmt::Debug for Rare<M> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.tuning.fmt(formatter)
    }
}

impl<M: Simulator> AutoAscent<'_, M> {
    /// Estimates the objective and the constraints by `splitting`, and begins the search anew.
    ///
    /// With 500,000 steps or more and up to 100 parameters, an ascent does so by itself if the
    /// objective is rare at the start, or a probability has a limit within 1e-4 of 0 or 1. Ask for it
    /// to give a level, or where a rare cost hides behind ordinary ones. A limit within 0.01 of 0 or 1
    /// is kept on the scale of the logarithm.
    ///
    /// # Errors
    ///
    /// If the budget is below 500,000 steps, splitting cannot estimate the objective or a constraint,
    /// or a parameter has no score.
    pub fn with_splitting(mut self, splitting: Splitting<M::State>) -> Result<Self> {
        self.rare.tuning.splitting = Some(splitting);
        self.begun_again()
    }

    /// Notes the `objective`. If the first round has earned nothing, it may be rare.
    pub(super) fn of(mut self, objective: Objective<M::State>) -> Result<Self> {
        self.rare.tuning.objective = objective;
        if self.run.value != 0.0 || self.problem.policy.is_some() || !self.has_scores() {
            return Ok(self);
        }
        let (crew, start) = (in_turn(self.model), &self.problem.search.start);
        self.run.schedule.steps += self.rare.tuning.examine(self.model, &crew, start);
        if self.rare.tuning.is_objective_rare { self.begun_again() } else { Ok(self) }
    }

    fn has_scores(&self) -> bool {
        self.problem.unscored().is_empty()
    }

    /// Turns a run that has just begun to splitting, if that is asked for or needed.
    pub(super) fn choose_splitting(&mut self) -> Result<()> {
        let (has_scores, tuning) = (self.has_scores(), &mut self.rare.tuning);
        if tuning.splitting.is_some() {
            let needs = "parameters that are real numbers and have scores";
            has_scores.then_some(()).ok_or(Error::Incompatible { choice: "splitting", needs })?;
            tuning.validate()?;
        }
        let is_needed = tuning.splitting.is_some()
            || tuning.is_objective_rare && tuning.validate().is_ok()
            || has_scores && tuning.has_rare_limit(self.model, &self.run.theta);
        tuning.forget();
        if is_needed {
            (self.run.course, self.run.evidence) = (Some(Course::new()), Evidence::default());
        }
        Ok(())
    }

    pub(super) fn round_of_splitting(&mut self) -> Result<()> {
        let Self { model, problem, run, rare: Rare { tuning, crew }, budget, .. } = self;
        let (Some(course), schedule) = (&mut run.course, &mut run.schedule) else { return Ok(()) };
        let unspent = budget.saturating_sub(schedule.steps);
        let left = match self.clock.map(|clock| clock.allows(schedule.steps)) {
            Some(0.0) if course.round == 0 => unspent.min(UNTIMED),
            Some(allowed) if allowed > 0.0 => unspent.min(allowed as u64),
            Some(_) => unspent.min(UNTIMED / 100),
            None => unspent,
        };
        let (before, threads) = (run.theta.clone(), self.threads);
        let crew = |count, job: &Job<M::State>| crew(model, threads, count, job);
        let steps =
            tuning.round((*model, &crew), (&problem.search, course), &mut run.theta, left)?;
        // The last round is never cut off, and ends the budget unless the time did.
        schedule.steps = match course.is_done() && left == unspent {
            true => *budget,
            false => schedule.steps.saturating_add(steps).min(*budget - 1),
        };
        schedule.phase = if course.is_done() { Phase::Done } else { Phase::Searching };
        run.value = course.latest.first().map_or(run.value, |reading| reading.value);
        run.last_step = run.theta.iter().zip(before).map(|(now, then)| now - then).collect();
        run.updates += u64::from(!course.is_done());
        let failure = (course.is_done() && !course.was_met).then(|| {
            let values = Vec::from_iter(course.latest[1..].iter().map(|reading| reading.value));
            infeasible(&run.theta, &values, &problem.constraints.limits)
        });
        self.review();
        failure.map_or(Ok(()), Err)
    }

    /// Puts the choices and the result of splitting in place of the method's.
    pub(super) fn review_splitting(&mut self) {
        let Some(course) = &self.run.course else { return };
        "splitting".clone_into(&mut self.choices.method);
        self.result = (self.run.schedule.phase == Phase::Done && course.is_done())
            .then(|| self.ending_of(course));
    }

    fn ending_of(&self, course: &Course) -> Ending {
        let (search, limits) = (&self.problem.search, &self.problem.constraints.limits);
        let missed = |readings: &[Reading]| -> Vec<usize> {
            (0..limits.len()).filter(|&index| readings[index + 1].misses(limits[index])).collect()
        };
        let (start, end) = (course.start[0], course.latest[0]);
        let margin = |of: Reading| two_sided_quantile(0.99, of.freedom) * of.std_error;
        let (gain, margin) =
            (search.sign * (end.value - start.value), margin(start).hypot(margin(end)));
        let may_start = missed(&course.start).is_empty();
        let is_kept = !may_start || gain > -margin;
        let (theta, readings) = if is_kept {
            (&self.run.theta, &course.latest)
        } else {
            (&search.start, &course.start)
        };

        let is_bound = |k: &usize| [search.bounds[*k].0, search.bounds[*k].1].contains(&theta[*k]);
        let (parameters, constraints) =
            (Vec::from_iter((0..theta.len()).filter(is_bound)), missed(readings));
        let has_improved = constraints.is_empty() && (gain > margin || !may_start);
        let is_open = |index: &usize| {
            !constraints.contains(index) && !readings[index + 1].meets(limits[*index])
        };
        let open = Vec::from_iter((0..limits.len()).filter(is_open));
        let caveats = [
            (!has_improved).then_some(Caveat::NoImprovement),
            (is_kept && course.is_still_moving()).then_some(Caveat::StillImproving),
            (!parameters.is_empty()).then_some(Caveat::AtBound { parameters }),
            readings.iter().any(|reading| !reading.is_reliable).then_some(Caveat::Uncertain),
            (!constraints.is_empty()).then_some(Caveat::Violates { constraints }),
            (!open.is_empty()).then_some(Caveat::Unverified { constraints: open }),
            course.complaint.clone().map(|cause| Caveat::Refused { cause }),
        ];
        let measured = |Reading { value, std_error, steps, freedom, .. }| Measurement {
            value,
            std_error,
            steps,
            freedom,
        };
        let verdict = Verdict {
            start: measured(start),
            end: measured(readings[0]),
            caveats: caveats.into_iter().flatten().collect(),
            last_theta: self.run.theta.clone(),
            is_random_policy: self.problem.policy.is_some(),
            is_exact: false,
        };
        let constraint = |(reading, &price): (&Reading, &f64)| ConstraintValue {
            value: reading.value,
            multiplier: price + 0.0,
            std_error: (reading.steps > 0).then_some(reading.std_error),
        };
        let constraints = readings[1..].iter().zip(&course.prices).map(constraint).collect();
        Ending { verdict, theta: theta.clone(), constraints }
    }
}
