//! The move of the centre after a round, and the new widths.

use std::fmt::Debug;

use nalgebra::{DMatrix, DVector};

use super::Perturbation;
use super::axis::{STRAIGHT, VISIBLE, WHOLE_WIDTH};
use super::region::Region;
use super::step::{Limited, Subproblem};
use super::surface::{Frame, Observation, Surface};
use crate::formula::Noisy;
use crate::optimizer::auto::Problem;
use crate::optimizer::auto::constraints::Form;
use crate::statistics::Ratio;

/// A measured constraint is aimed at this many standard errors inside its limit, so that the closing
/// can show that it is met, but at most this share of the limit.
const MARGIN: (f64, f64) = (2.5, 0.2);
/// The fewest groups that tell whether the box as a whole is too wide.
const LOSS_GROUPS: usize = 8;

impl<S: Clone + PartialEq + Debug + Send + Sync> Perturbation<S> {
    /// Moves the centre on the surfaces that fit the history. Integers stay if it `is_last`, since
    /// their new neighbours could not be tried.
    pub(super) fn update(&mut self, problem: &Problem<S>, region: &Region<'_>, is_last: bool) {
        let active: Vec<usize> = (0..self.axes.len()).filter(|&i| self.axes[i].is_active).collect();
        if active.is_empty() {
            return;
        }
        let (search, centre) = (&problem.search, self.centre.clone());
        let parameters = active.iter().map(|&i| self.parameters[i]).collect();
        let widths = active.iter().map(|&i| self.axes[i].width).collect();
        let frame = Frame { centre: &centre, parameters, widths };
        let surfaces: Vec<Surface> =
            self.history.iter().map(|groups| Surface::fit(&frame, groups)).collect();
        let mut cost = Surface::zero(active.len());
        cost.add(-search.sign, &surfaces[0]);
        let (measured, constraints) = self.constraints(problem, &surfaces[1..]);
        let mut lagrangian = cost.clone();
        for (&index, (surface, _)) in measured.iter().zip(&constraints) {
            lagrangian.add(self.multipliers[index], surface);
        }

        let subproblem = Subproblem {
            frame: &frame,
            region,
            cost: &cost,
            lagrangian: &lagrangian,
            constraints: &constraints,
        };
        let solution = subproblem.solve(&|k| self.is_settling && search.is_integer(k));
        if !solution.step.iter().chain(&solution.multipliers).all(|entry| entry.is_finite()) {
            return;
        }
        let linear = (0..self.multipliers.len()).filter(|index| !measured.contains(index));
        for (index, price) in measured.iter().copied().chain(linear).zip(&solution.multipliers) {
            self.multipliers[index] += 0.5 * (price - self.multipliers[index]);
        }
        for ((&k, width), step) in frame.parameters.iter().zip(&frame.widths).zip(&solution.step) {
            self.centre[k] = search.project(k, centre[k] + width * step);
        }
        if self.is_settling && !is_last {
            self.centre = subproblem.best_neighbour(self.centre.clone());
        }

        // An integer that can be no narrower makes a loss whatever the others do.
        let is_whole =
            |&i: &usize| search.is_integer(self.parameters[i]) && self.axes[i].width <= WHOLE_WIDTH;
        let is_too_wide =
            !active.iter().any(is_whole) && subproblem.is_clear_loss(&self.history[0], self.round);
        for (slot, (&i, &k)) in active.iter().zip(&frame.parameters).enumerate() {
            let (axis, step) =
                (&mut self.axes[i], (self.centre[k] - centre[k]) / frame.widths[slot]);
            let mut factor = axis.growth(&lagrangian, slot, step);
            if is_too_wide && axis.streak < 2 {
                factor = (0.75 * factor).max(0.65);
            }
            // A box that is lopsided at a bound pushes the centre out, so only travel widens it that far.
            let (down, up) = region.room(k, self.centre[k]);
            let widest = if axis.streak > 0 { down + up } else { down.min(up).max(axis.width) };
            axis.scale(factor.min(widest / axis.width), self.centre[k], search.is_integer(k));
        }
    }

    /// The numbers of the measured constraints, and for each its surface with the limits to aim for.
    /// A ratio is linearized in the `surfaces` of its tasks.
    fn constraints(
        &mut self,
        problem: &Problem<S>,
        surfaces: &[Surface],
    ) -> (Vec<usize>, Vec<Limited>) {
        let count = surfaces.len();
        let noisy = |(task, surface): (usize, &Surface)| Noisy {
            value: surface.value,
            gradient: DVector::from_fn(count, |other, _| f64::from(other == task)),
            errors: DMatrix::zeros(1, count + 1),
        };
        let (tasks, mut is_met) = (Vec::from_iter(surfaces.iter().enumerate().map(noisy)), true);
        let local = |(index, (form, &(lower, upper))): (usize, (&Form, &(f64, f64)))| {
            let Form::Measured(formula) = form else { return None };
            let Noisy { value, gradient, .. } = formula.of(&tasks).ok()?;
            let mut surface = Surface::zero(surfaces[0].slope.len());
            gradient.iter().zip(surfaces).for_each(|(&factor, part)| surface.add(factor, part));
            surface.value = value;
            is_met &= (lower..=upper).contains(&value);
            let margin = |limit: f64| {
                let most = if limit == 0.0 { f64::INFINITY } else { MARGIN.1 * limit.abs() };
                (MARGIN.0 * surface.value_error).min(most).min((upper - lower) / 2.0)
            };
            let aims = (lower + margin(lower), upper - margin(upper));
            Some((index, (surface, (aims.0.min(aims.1), aims.1))))
        };
        let found = problem
            .constraints
            .forms
            .iter()
            .zip(&problem.constraints.limits)
            .enumerate()
            .filter_map(local)
            .unzip();
        self.was_met |= is_met;
        found
    }
}

impl Subproblem<'_> {
    /// Whether the points of the `groups` of this `round` clearly cost more than their centres, beyond
    /// what the slope explains. A misfit of the quadratic looks like noise, which would widen the box
    /// for ever.
    fn is_clear_loss(&self, groups: &[Observation], round: u64) -> bool {
        let (sign, slope) = (self.region.search.sign, &self.cost.slope);
        let count = groups.iter().filter(|group| group.round == round).count().max(LOSS_GROUPS);
        let loss = |group: &Observation| {
            let cost = |k: usize| {
                -sign * group.excesses[k] - slope.dot(&self.frame.offset(&group.points[k]))
            };
            let others = 1..group.points.len();
            (others.clone().map(cost).sum::<f64>() / others.len() as f64 - cost(0), 1.0)
        };
        let recent = groups.iter().rev().filter(|group| group.points.len() > 2).take(count);
        let Ratio { value, std_error, .. } =
            Ratio::weighted(&Vec::from_iter(recent.map(loss)), count);
        value > (VISIBLE * std_error).max(STRAIGHT / 6.0 * slope.amax())
    }
}
