//! Queries that stand in the conditions of others.

use std::borrow::Cow;
use std::sync::Arc;

use super::measure::{Goal, Measure, reachable};
use super::run::{Run, unsupported};
use super::solve::Solution;
use super::translate::{Bounded, Formula, Translator};
use super::{Query, size};
use crate::file::source::{Earning, ModelKind};
use crate::file::state::Values;
use crate::prism::term::Term;
use crate::{QueryFault, Result};

impl Run<'_> {
    /// The formula of `query`, with its nested queries answered at `theta`. They are constant
    /// wherever they have a gradient, so they add nothing to that of the whole.
    pub fn formula_at<'q>(&self, query: &'q Query, theta: &[f64]) -> Result<Cow<'q, Formula>> {
        let Some(expr) = &query.nested else { return Ok(Cow::Borrowed(&query.formula)) };
        let oracle = |nested: &Bounded, initial: bool| self.answer_nested(nested, initial, theta);
        let translator =
            Translator::new(&*self.query.source, &query.vocabulary.names, Some(&oracle));
        translator.formula(expr).map(Cow::Owned)
    }

    /// `query` with its nested queries answered for good, as they are at the start.
    pub fn resolved(&self, query: &Query) -> Result<Query> {
        let formula = self.formula_at(query, &self.domain.start)?.into_owned();
        Ok(Query { formula, nested: None, ..query.clone() })
    }

    /// This simulation as a solve, for a query that is needed in many states or under its own policy.
    fn solving(&self, theta: &[f64]) -> Result<Self> {
        let whole = self.process(&Measure::new(Earning::Constant(0.0), Goal::Average));
        if !self.query.source.kind().has_actions()
            && size::budget(&whole, theta, self.settings)?.is_some()
        {
            return unsupported("in a model that is too large to solve, a query in every state");
        }
        self.has_solved_nested.set(true);
        let mut run = Self { steps: None, ..self.clone() };
        run.rate = run.rate_bound()?.max(self.rate);
        Ok(run)
    }

    fn answer_nested(&self, nested: &Bounded, initial: bool, theta: &[f64]) -> Result<Term> {
        let ((measure, threshold), source) = (nested, &*self.query.source);
        let leaves = measure.leaves();
        if source.kind() == ModelKind::Pomdp && !leaves.is_empty() {
            return unsupported("a query inside a condition, in a POMDP,");
        }
        if source.kind().has_actions() && leaves.iter().any(|leaf| leaf.extreme.is_none()) {
            return Err(QueryFault::NoPolicy.into());
        }
        if let Some(steps) = self.steps.filter(|_| !leaves.is_empty()) {
            let is_one = match measure.filter.is_written {
                true => measure.filter.initial,
                false => initial && source.initial_states()?.len() == 1,
            };
            let Some(threshold) = threshold.filter(|_| is_one && !source.kind().has_actions())
            else {
                return self.solving(theta)?.answer_nested(nested, initial, theta);
            };
            let answer = self.simulate_measure(measure, theta, steps, self.settings.seed)?;
            // Among many replications, a wrong guess is only noise.
            let guess = self.settings.is_replication.then(|| threshold.is_met(answer.value));
            return match guess.or(threshold.by_simulation(&answer, measure.is_qualitative)) {
                Some(holds) => Ok(Term::Constant(f64::from(holds))),
                None => {
                    Err(QueryFault::Unsettled { value: answer.value, bound: threshold.bound }
                        .into())
                }
            };
        }
        let run = self.under_optimal_policies(None);
        let judge = |value, error| match threshold
            .map(|bound| bound.with_error(value, error, measure.is_qualitative))
        {
            None => Ok(value),
            Some(Some(holds)) => Ok(f64::from(holds)),
            Some(None) => unsupported(
                "inside a condition, a bound that is within the error of an unbounded chain",
            ),
        };
        if measure.filter.is_written {
            let (value, error) = run.reduced(measure, theta)?;
            return Ok(Term::Constant(judge(value, error)?));
        }
        let states = match initial && !self.settings.keeps_values {
            true => source.initial_states()?,
            false => reachable(source, &theta[..self.own()])?,
        };
        let Solution { values, truncation, .. } = run.values(measure, theta, &states, false)?;
        let judged = states
            .into_iter()
            .zip(values)
            .map(|(state, value)| Ok((state, judge(value, truncation)?)));
        Ok(Term::Listed(Arc::new(Values(judged.collect::<Result<_>>()?))))
    }
}
