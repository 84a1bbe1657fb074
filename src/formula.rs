//! An objective, as tasks that can be simulated and the ratios between them.

use std::fmt::Debug;

use nalgebra::{DMatrix, DVector};

use crate::estimator::Estimate;
use crate::objective::{Horizon, Measure, Objective, Until};
use crate::process::{Simulator, Step, needs_equal_steps};
use crate::rounds::Task;
use crate::rounds::span::{Earning, Span};
use crate::{Error, Result, Stream, validate};

#[derive(Debug, Clone)]
pub(crate) enum Formula {
    /// The task with this number.
    Task(usize),
    Ratio(Box<Self>, Box<Self>),
}

/// A simulated value with its gradient, and how they depend on some independent sources of noise.
#[derive(Clone)]
pub(crate) struct Noisy {
    pub value: f64,
    pub gradient: DVector<f64>,
    /// A row for each source of unit variance. The last column is the value's.
    pub errors: DMatrix<f64>,
}

/// The tasks of some objectives of one model.
pub(crate) struct Tasks<'a, S> {
    model: &'a dyn Simulator<State = S>,
    /// Whether its states have their own pace.
    is_timed: bool,
    pub all: Vec<Task<S>>,
}

impl<'a, S: Clone + PartialEq + Debug + Send + Sync> Tasks<'a, S> {
    /// No tasks yet. It takes one step at `theta`, to see what kind of clock the model has.
    pub fn new(model: &'a dyn Simulator<State = S>, theta: &[f64]) -> Self {
        let mut step = Step::new();
        // A fault is for the simulation to name, if it starts there.
        let _ = model.step(&mut model.start(), theta, &mut Stream::new(0, 0), &mut step);
        Self { model, is_timed: step.has_own_length(), all: Vec::new() }
    }

    /// Adds the tasks of `objective`, with `measure` as its reward unless it has its own.
    pub fn add(
        &mut self,
        objective: &Objective<S>,
        measure: Option<&Measure<S>>,
    ) -> Result<Formula> {
        let model = self.model;
        let task = match objective {
            Objective::Measured(inner, own) => return self.add(inner, Some(own)),
            Objective::Ratio(above, below) => {
                let (above, below) = (self.add(above, measure)?, self.add(below, measure)?);
                return Ok(Formula::Ratio(above.into(), below.into()));
            }
            Objective::AverageReward => Task::average(model),
            Objective::TotalReward(episodes) => Task::episodic(model, episodes, self.is_timed)?,
            &Objective::Discounted(discount) if self.is_timed => {
                validate::discount(discount)?;
                self.over(None, Earning::Throughout(discount))?
            }
            &Objective::Discounted(discount) => Task::discounted(model, discount)?,
            &Objective::RewardUpTo(end) => self.over(Some(end), Earning::Throughout(1.0))?,
            &Objective::RewardAt(end) => self.over(Some(end), Earning::AtEnd)?,
            Objective::Reachability(target) => self.until(&Until::new(target.clone()))?,
            Objective::Until(until) => self.until(until)?,
            Objective::LifetimeReward | Objective::EstimatorMean(_) => {
                let needs = "an average, or an objective whose paths come to an end";
                return Err(Error::Incompatible { choice: "a simulation", needs });
            }
        };
        let is_same = |known: &Task<S>| {
            let is_measure = known.measure.as_ref().zip(measure).is_some_and(|(a, b)| a.is(b));
            known.goal.is_average
                && task.goal.is_average
                && (is_measure || known.measure.is_none() && measure.is_none())
        };
        Ok(Formula::Task(self.all.iter().position(is_same).unwrap_or_else(|| {
            self.all.push(Task { measure: measure.cloned(), ..task });
            self.all.len() - 1
        })))
    }

    fn until(&self, until: &Until<S>) -> Result<Task<S>> {
        until.span()?;
        let Until { target, avoid, after, within } = until.clone();
        let (after, in_steps) = after.map_or(Ok((0.0, true)), |after| self.length(after))?;
        let mut task = self.over(within, Earning::InTarget { target, avoid, after })?;
        task.span.iter_mut().filter(|_| after > 0.0).for_each(|span| span.in_steps = in_steps);
        Ok(task)
    }

    fn over(&self, end: Option<Horizon>, earning: Earning<S>) -> Result<Task<S>> {
        let (length, in_steps) = end.map_or(Ok((f64::INFINITY, false)), |end| self.length(end))?;
        Ok(Task::over(self.model, Span { length, in_steps, earning }))
    }

    /// The length of `horizon`, and whether that is in steps.
    pub fn length(&self, horizon: Horizon) -> Result<(f64, bool)> {
        horizon.validate()?;
        match horizon {
            Horizon::Steps(_) if self.is_timed => Err(needs_equal_steps("a horizon in steps")),
            Horizon::Steps(steps) => Ok((steps as f64, true)),
            Horizon::Time(time) => Ok((time, false)),
        }
    }
}

impl Formula {
    /// The numbers of its tasks.
    pub fn tasks(&self) -> Vec<usize> {
        match self {
            Self::Task(index) => vec![*index],
            Self::Ratio(above, below) => [above.tasks(), below.tasks()].concat(),
        }
    }

    /// The formula of these results of the `tasks`, with errors by the delta method.
    pub fn of(&self, tasks: &[Noisy]) -> Result<Noisy> {
        let (above, below) = match self {
            Self::Task(index) => return Ok(tasks[*index].clone()),
            Self::Ratio(above, below) => (above.of(tasks)?, below.of(tasks)?),
        };
        if below.value == 0.0 {
            return Err(Error::ZeroDenominator { numerator: above.value });
        }
        let (value, last) = (above.value / below.value, above.gradient.len());
        let gradient = (above.gradient - value * &below.gradient) / below.value;
        let mut errors = (above.errors - value * &below.errors) / below.value;
        let through_values = errors.column(last) * below.gradient.transpose()
            + below.errors.column(last) * gradient.transpose();
        errors
            .columns_mut(0, last)
            .zip_apply(&through_values, |error, more| *error -= more / below.value);
        validate::computed("ratio", gradient.iter().chain([&value]))?;
        Ok(Noisy { value, gradient, errors })
    }
}

/// Each of the `formulas` of the tasks' `estimates`, of which those in one of the `groups` share batches.
/// Beside each estimate are its [errors](Noisy::errors).
pub(crate) fn combine(
    formulas: &[Formula],
    estimates: &[Estimate],
    groups: &[usize],
) -> Result<Vec<(Estimate, DMatrix<f64>)>> {
    // The sources of noise: for each task, what its error bars hold beyond its batches, such as a
    // bias; and then the batches of each group.
    let (mut sources, mut firsts) = (estimates.len(), Vec::new());
    for (task, estimate) in estimates.iter().enumerate() {
        firsts.push(sources);
        let batches = estimate.deviations.iter().filter(|_| groups[task] == task);
        sources += batches.map(DMatrix::nrows).sum::<usize>();
    }
    let noisy = |(task, estimate): (usize, &Estimate)| {
        let (value, gradient) = (estimate.average_reward, estimate.gradient.clone());
        let mut errors = DMatrix::zeros(sources, gradient.len() + 1);
        if let Some(deviations) = &estimate.deviations {
            errors.rows_mut(firsts[groups[task]], deviations.nrows()).copy_from(deviations);
        }
        let totals = estimate.std_error.iter().chain([&estimate.average_reward_std_error]);
        for (mut column, total) in errors.column_iter_mut().zip(totals) {
            column[task] = (total * total - column.norm_squared()).max(0.0).sqrt().min(f64::MAX);
        }
        Noisy { value, gradient, errors }
    };
    let tasks: Vec<Noisy> = estimates.iter().enumerate().map(noisy).collect();
    let estimate = |formula: &Formula| {
        let (Noisy { value, gradient, errors }, parts) = (formula.of(&tasks)?, formula.tasks());
        let mut estimate = Estimate { deviations: None, ..estimates[parts[0]].clone() };
        for part in parts[1..].iter().map(|&part| &estimates[part]) {
            estimate.warnings.extend(&part.warnings);
            (estimate.freedom, estimate.choices) = (estimate.freedom.min(part.freedom), None);
            estimate.skewness.fill(0.0);
            estimate.std_error = DVector::from_fn(gradient.len(), |k, _| errors.column(k).norm());
            estimate.average_reward_std_error = errors.column(gradient.len()).norm();
        }
        Ok((Estimate { average_reward: value, gradient, ..estimate }, errors))
    };
    formulas.iter().map(estimate).collect()
}
