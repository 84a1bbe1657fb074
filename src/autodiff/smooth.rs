//! A model that is written in [`Real`] numbers, as a process.

use std::cell::Cell;

use super::{Real, tape};
use crate::objective::Measure;
use crate::process::{MarkovRewardProcess, Model, RateProcess, Row, SparseVector, Transition};
use crate::{Result, validate};

/// A model that gives its probabilities or rates, and no slopes. Wrap it in [`Derived`].
pub trait Smooth: Model {
    /// Adds the transitions out of `state` to `row`, with probabilities or with rates.
    fn transitions(
        &self,
        state: &Self::State,
        theta: &Theta<'_>,
        row: &mut RealRow<'_, Self::State>,
    ) -> Result<()>;

    /// The reward for a step in `state`, or per unit of time with rates. The default is none.
    fn reward(&self, state: &Self::State, theta: &Theta<'_>) -> Real {
        let _ = (state, theta);
        Real::from(0.0)
    }
}

/// θ, as [`Real`] numbers.
#[derive(Debug)]
pub struct Theta<'a> {
    values: &'a [f64],
    /// An entry that was read, and does not exist.
    missing: Cell<Option<usize>>,
}

impl Theta<'_> {
    /// θ\[`parameter`\]. One that does not exist ends in an error that names it.
    #[inline(always)]
    pub fn get(&self, parameter: usize) -> Real {
        let Some(&value) = self.values.get(parameter) else {
            self.missing.set(Some(parameter));
            return f64::NAN.into();
        };
        Real::parameter(parameter, value)
    }

    /// The entries in their order.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Real> + Clone {
        self.values.iter().enumerate().map(|(parameter, &value)| Real::parameter(parameter, value))
    }
}

/// A [`Row`] that takes [`Real`] numbers, or plain ones.
#[derive(Debug)]
pub struct RealRow<'a, S>(&'a mut Row<S>, &'a [f64]);

/// A transition that was just added to a [`RealRow`].
#[derive(Debug)]
pub struct RealTransition<'a, S>(Transition<'a, S>, &'a [f64]);

impl<S> RealRow<'_, S> {
    /// Adds a transition to `next` with this probability or rate.
    #[inline(always)]
    pub fn to(&mut self, next: S, probability: impl Into<Real>) -> RealTransition<'_, S> {
        let probability = probability.into();
        RealTransition::new(self.0.to(next, probability.value()), probability, self.1)
    }

    /// Adds a transition to a copy of `state` that `edit` has changed, as [`Row::to_edited`] does.
    #[inline(always)]
    pub fn to_edited(
        &mut self,
        state: &S,
        probability: impl Into<Real>,
        edit: impl FnOnce(&mut S),
    ) -> RealTransition<'_, S>
    where
        S: Clone,
    {
        let probability = probability.into();
        RealTransition::new(self.0.to_edited(state, probability.value(), edit), probability, self.1)
    }

    /// Adds a transition to `next` with all the probability that is left.
    #[inline(always)]
    pub fn otherwise(&mut self, next: S) -> RealTransition<'_, S> {
        RealTransition(self.0.otherwise(next), self.1)
    }
}

impl<'a, S> RealTransition<'a, S> {
    #[inline(always)]
    fn new(mut transition: Transition<'a, S>, probability: Real, theta: &'a [f64]) -> Self {
        if transition.wants_slopes() {
            probability.differentiate(theta, |k, slope| _ = transition.slope(k, slope));
        }
        Self(transition, theta)
    }

    /// Adds `payoff` to what is earned when this transition is taken.
    #[inline(always)]
    pub fn pay(&mut self, payoff: impl Into<Real>) -> &mut Self {
        let payoff = payoff.into();
        self.0.pay(payoff.value());
        payoff.differentiate(self.1, |parameter, slope| _ = self.0.payoff_slope(parameter, slope));
        self
    }
}

/// A [`Smooth`] model with its derivatives, as a [`MarkovRewardProcess`]. If the model gives rates,
/// wrap this in turn in [`ContinuousTime`](crate::process::ContinuousTime).
#[derive(Debug, Clone)]
pub struct Derived<M>(M);

impl<M: Smooth> Derived<M> {
    /// Differentiates `model`.
    pub fn new(model: M) -> Self {
        Self(model)
    }
}

impl<M: Model> Model for Derived<M> {
    type State = M::State;

    fn parameter_count(&self) -> usize {
        self.0.parameter_count()
    }

    fn start(&self) -> M::State {
        self.0.start()
    }

    fn step_rate(&self) -> f64 {
        self.0.step_rate()
    }

    fn coordinates(&self, state: &M::State, coordinates: &mut Vec<f64>) {
        self.0.coordinates(state, coordinates);
    }
}

impl<M: Smooth> MarkovRewardProcess for Derived<M> {
    #[inline]
    fn transitions(&self, state: &M::State, values: &[f64], row: &mut Row<M::State>) -> Result<()> {
        let theta = Theta { values, missing: Cell::new(None) };
        tape::scope(|| self.0.transitions(state, &theta, &mut RealRow(row, values)))?;
        theta.missing.get().map_or(Ok(()), |k| validate::index("parameter", k, values.len()))
    }

    #[inline]
    fn reward(&self, state: &M::State, values: &[f64], gradient: &mut SparseVector) -> f64 {
        differentiate(|theta| self.0.reward(state, theta), values, gradient)
    }
}

/// The value of `function` at the θ with these `values`. Its slopes are added to `gradient`.
#[inline(always)]
fn differentiate(
    function: impl FnOnce(&Theta) -> Real,
    values: &[f64],
    gradient: &mut SparseVector,
) -> f64 {
    let theta = Theta { values, missing: Cell::new(None) };
    tape::scope(|| {
        let number = function(&theta);
        // The caller checks the gradient's indices, and names one that is missing.
        if let Some(parameter) = theta.missing.get() {
            gradient.add(parameter, 1.0);
            return 0.0;
        }
        number.differentiate(values, |parameter, slope| gradient.add(parameter, slope));
        number.value()
    })
}

impl<S> Measure<S> {
    /// Earns `rate`(state, θ) per unit of time, in [`Real`] numbers and so without slopes by hand.
    ///
    /// The long-run average of a rate that ignores the state is that rate, so this also puts any
    /// function of θ into a [`Constraint`](crate::objective::Constraint).
    ///
    /// ```
    /// use markov_reward::models::Link;
    /// use markov_reward::objective::Measure;
    /// use markov_reward::prelude::*;
    ///
    /// let area = Objective::AverageReward.of(Measure::smooth(|_, theta| theta.get(0) * theta.get(1)));
    /// let (value, gradient) = Chain::new(Link::paper(1.0)?, &[7.0, 8.0, 9.0])?.evaluate(&area)?;
    /// assert!((value - 56.0).abs() < 1e-12 && (gradient[0] - 8.0).abs() < 1e-12);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn smooth(rate: impl Fn(&S, &Theta<'_>) -> Real + Send + Sync + 'static) -> Self {
        Self::with_slopes(move |state, values, gradient| {
            differentiate(|theta| rate(state, theta), values, gradient)
        })
    }
}

impl<M: Smooth> RateProcess for Derived<M> {
    #[inline]
    fn rates(&self, state: &M::State, theta: &[f64], row: &mut Row<M::State>) -> Result<()> {
        self.transitions(state, theta, row)
    }

    #[inline]
    fn reward_rate(&self, state: &M::State, theta: &[f64], gradient: &mut SparseVector) -> f64 {
        self.reward(state, theta, gradient)
    }
}
