//! Queries with bounds as the constraints of a search.

use nalgebra::{DMatrix, DVector};

use super::measure::{Combination, Goal, Measure, Reduction};
use super::plan::Paths;
use super::run::{Run, unsupported};
use super::target::Affine;
use super::{Answer, Query};
use crate::exact::{Constraint, Objective};
use crate::file::state::State;
use crate::prism::syntax::{Binary, Extreme};
use crate::prism::term::Term;
use crate::{Error, QueryFault, Result};

impl Query {
    /// `constraint` within this query's bound, where `map` gives the query from what it is on.
    pub(super) fn limit<S>(&self, constraint: Constraint<S>, map: Affine) -> Constraint<S> {
        let Some(threshold) = self.formula.threshold else { return constraint };
        let bound = (threshold.bound - map.offset) / map.scale;
        match (threshold.worst() == Extreme::Greatest) == (map.scale > 0.0) {
            _ if threshold.relation == Binary::Equal => constraint.equal_to(bound),
            true => constraint.at_most(bound),
            false => constraint.at_least(bound),
        }
    }

    /// How far `value` is from meeting the bound, from 0 up to 1.
    pub(super) fn violation(&self, value: f64) -> f64 {
        let Some(threshold) = self.formula.threshold.filter(|bound| !bound.is_met(value)) else {
            return 0.0;
        };
        let unit = if threshold.bound == 0.0 { 1.0 } else { threshold.bound.abs() };
        // The logarithm keeps apart misses by many orders of magnitude.
        let miss = ((value - threshold.bound).abs() / unit).ln_1p().clamp(f64::EPSILON, f64::MAX);
        miss / (1.0 + miss)
    }

    /// The value of a query with a bound, if it depends on neither the model nor θ.
    pub(super) fn as_constant(&self) -> Option<f64> {
        let linear = self.as_linear().filter(|_| self.nested.is_none());
        linear?.quantity.term.constant()
    }

    /// The expression, if the query is affine in the parameters and depends on nothing else.
    pub(super) fn as_linear(&self) -> Option<&Combination> {
        let Goal::Now(combination) = &self.formula.measure.goal else { return None };
        let term = &combination.quantity.term;
        let is_summed =
            matches!(self.formula.measure.filter.reduction, Reduction::Sum | Reduction::Count(_));
        let is_linear =
            combination.parts.is_empty() && !term.has_variable() && term.degree(&|_| true) <= 1;
        (is_linear && !is_summed).then_some(combination)
    }
}

impl Run<'_> {
    /// The constraints of a search on `paths`, each with the way from its value to its query's.
    pub fn simulated_limits(&self, paths: &Paths) -> Result<Vec<(Constraint<State>, Affine)>> {
        let limit = |query: &Query| {
            let (constraint, map) = if let Some(linear) = query.as_linear() {
                let mut at = linear.at(&paths.process.start, &vec![0.0; self.own()], &[])?;
                at.direct.resize(self.domain.start.len(), 0.0);
                (Constraint::linear(&at.direct), Affine { offset: at.value, scale: 1.0 })
            } else {
                let (objective, map) = self.constrained(&query.formula.measure, paths)?;
                (Constraint::on(objective), map)
            };
            Ok((query.limit(constraint, map), map))
        };
        self.settings.constraints.iter().map(limit).collect()
    }

    fn constrained(&self, measure: &Measure, paths: &Paths) -> Result<(Objective<State>, Affine)> {
        if let Goal::Now(Combination { quantity, parts }) = &measure.goal
            && let Term::Fold(first, rest) = &quantity.term
            && let (&Term::Parameter(above), &[(Binary::Divide, Term::Parameter(below))]) =
                (&**first, &rest[..])
            && let [Some(above), Some(below)] =
                [above, below].map(|index| index.checked_sub(self.own()))
            && let (above, Affine::IDENTITY) = self.constrained(&parts[above], paths)?
            && let (below, Affine::IDENTITY) = self.constrained(&parts[below], paths)?
        {
            return Ok((above.per(below), Affine::IDENTITY));
        }
        let target = self.target(measure, &self.domain.start, true)?;
        let starts_alike = target.roots == [paths.process.start.clone()];
        if target.needs_start() && !starts_alike || !paths.process.starts.is_empty() {
            return unsupported(
                "simulating a horizon under constraints, from several initial states,",
            );
        }
        let map = target.map;
        Ok((target.on_other_paths()?, map))
    }

    /// Replaces the multipliers of a simulated search, which are from its last short rounds, by those
    /// that best solve ∇f = Σ priceᵢ ∇gᵢ with the gradients of `answer` and the constraints' `normals`.
    /// Only the constraints that bind count, and the parameters that are not at a bound.
    pub fn refine_prices(&self, answer: &mut Answer, normals: &[DVector<f64>]) {
        let (bounds, theta) = (&self.domain.bounds, &answer.theta);
        let is_free = |&k: &usize| bounds[k].0 < theta[k] && theta[k] < bounds[k].1;
        let free = Vec::from_iter((0..theta.len()).filter(is_free));
        let binds =
            |&index: &usize| answer.constraints[index].price.is_some_and(|price| price != 0.0);
        let binding = Vec::from_iter((0..normals.len()).filter(binds));
        if !(1..=free.len()).contains(&binding.len()) {
            return;
        }
        // Each parameter is in units of its own size.
        let unit = |k: usize| theta[k].abs().max(0.1 * (bounds[k].1 - bounds[k].0).min(1.0));
        let slope = |of: &DVector<f64>, row: usize| of[free[row]] * unit(free[row]);
        let matrix = DMatrix::from_fn(free.len(), binding.len(), |row, column| {
            slope(&normals[binding[column]], row)
        });
        let gradient = DVector::from_fn(free.len(), |row, _| slope(&answer.gradient, row));
        let Some(factor) = matrix.tr_mul(&matrix).cholesky() else { return };
        let prices = factor.solve(&matrix.tr_mul(&gradient));
        // A change of sign says that noise decides, or that two constraints are nearly one.
        let agrees = |(&index, new): (&usize, &f64)| {
            answer.constraints[index].price.is_some_and(|old| new.is_finite() && old * new > 0.0)
        };
        if binding.iter().zip(&prices).all(agrees) {
            for (&index, &price) in binding.iter().zip(&prices) {
                answer.constraints[index].price = Some(price);
            }
        }
    }

    /// `error`, in the file's names if it says that the constraints cannot be met. Those that have
    /// `maps` were put to the optimizer through them.
    pub fn name_infeasible(&self, error: Error, maps: &[Affine]) -> Error {
        let Error::Infeasible { closest, constraint, value, .. } = error else { return error };
        let value = maps.get(constraint).map_or(value, |map| map.of(value));
        let constraint = self.settings.constraints[constraint].text.clone();
        let at = self.domain.describe(&closest, self.own());
        QueryFault::Infeasible { constraint, at, value }.into()
    }
}
