//! Ascent with one whole gradient for each update.

use std::fmt;
use std::hash::Hash;

use nalgebra::{DMatrix, DVector};
use rand::Rng;

use super::{Ascent, Climber, Driven, Optimizer, Progress, Search};
use crate::estimator::{Estimate, Estimator, Simulation};
use crate::exact::{Chain, Objective};
use crate::process::{MarkovRewardProcess, Simulator};
use crate::{Error, Result, Stream};

/// An ascent that holds θ still while it finds the gradient, and then takes one step.
///
/// The gradient is per unit of time, and [`Progress::value`] is the objective at the θ before
/// the last update.
pub struct BatchAscent<'a> {
    pub(crate) source: Box<dyn Source + 'a>,
    pub(crate) search: Search,
    pub(crate) ascent: Ascent,
    pub(crate) state: State,
    /// Is told if a run fails between updates, as when a checkpoint cannot be written.
    pub(crate) on_abandon: Box<dyn Fn(&Error) + 'a>,
}

pub(crate) struct State {
    pub climber: Climber,
    pub value: f64,
    pub steps: u64,
}

/// Where the gradients come from.
pub(crate) trait Source {
    fn measure(&mut self, climber: &Climber) -> Result<Measurement>;

    #[cfg(feature = "serde")]
    fn identify(&self, theta: &[f64]) -> crate::identity::Identity;
}

pub(crate) struct Measurement {
    value: f64,
    gradient: DVector<f64>,
    steps: u64,
    information: Option<DMatrix<f64>>,
}

impl<'a> BatchAscent<'a> {
    /// Follows the exact gradient of `objective` with the given step sizes, as the paper's
    /// idealized algorithm does. With [`Objective::EstimatorMean`] it follows an estimator's exact
    /// mean. To just find the optimum, [`QuasiNewton`](super::QuasiNewton) needs no step size.
    ///
    /// # Errors
    ///
    /// If a setting is invalid, or the process cannot be listed at the starting θ.
    pub fn exact<P>(
        process: P,
        objective: Objective<P::State>,
        search: &Search,
        ascent: &Ascent,
    ) -> Result<Self>
    where
        P: MarkovRewardProcess<State: Eq + Hash> + 'a,
    {
        let chain = Chain::new(process, &search.start)?;
        Self::new(Box::new(Exact { chain, objective }), search, ascent)
    }

    /// Runs `simulation`, on all its threads, for each update. Each has a seed of its own, which
    /// follows from the simulation's.
    ///
    /// # Errors
    ///
    /// If a setting is invalid, or the rule is the natural gradient.
    pub fn simulated<M: Simulator + Sync>(
        model: &'a M,
        estimator: &Estimator<M::State>,
        simulation: &Simulation,
        search: &Search,
        ascent: &Ascent,
    ) -> Result<Self> {
        Self::estimated(model, estimator, simulation, search, ascent, Estimator::estimate)
    }

    /// As [`simulated`](Self::simulated), with `estimate` to run each simulation.
    pub(crate) fn estimated<M: Simulator>(
        model: &'a M,
        estimator: &Estimator<M::State>,
        simulation: &Simulation,
        search: &Search,
        ascent: &Ascent,
        estimate: impl Fn(&Estimator<M::State>, &M, &[f64], &Simulation) -> Result<Estimate> + 'a,
    ) -> Result<Self> {
        crate::process::validate_at(model, &search.start)?;
        estimator.validate()?;
        let (estimator, simulation) = (estimator.clone(), simulation.clone());
        let this = Self::new(
            Box::new(Simulated { model, estimator, simulation, estimate }),
            search,
            ascent,
        )?;
        if this.state.climber.needs_information() {
            let needs = "a single path or exact gradients";
            return Err(Error::Incompatible { choice: "the natural gradient", needs });
        }
        Ok(this)
    }

    fn new(source: Box<dyn Source + 'a>, search: &Search, ascent: &Ascent) -> Result<Self> {
        let climber = Climber::new(search, ascent, search.start.len())?;
        let state = State { climber, value: 0.0, steps: 0 };
        Ok(Self {
            source,
            search: search.clone(),
            ascent: ascent.clone(),
            state,
            on_abandon: Box::new(|_| {}),
        })
    }
}

impl Optimizer for BatchAscent<'_> {
    fn step(&mut self) -> Result<()> {
        let State { climber, value, steps } = &mut self.state;
        let mut measured = self.source.measure(climber).map_err(|error| climber.blame(error))?;
        *value = measured.value;
        *steps += measured.steps;
        if let Some(information) = &measured.information {
            climber.inform(&self.ascent, information);
        }
        climber.climb(&self.search, &self.ascent, measured.gradient.as_mut_slice())
    }

    fn progress(&self) -> Progress<'_> {
        self.state.climber.progress(&self.search, self.state.value, self.state.steps)
    }
}

impl Driven for BatchAscent<'_> {
    fn abandon(&self, cause: &Error) {
        (self.on_abandon)(cause);
    }
}

impl fmt::Debug for BatchAscent<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("BatchAscent").field(&self.progress()).finish()
    }
}

struct Exact<P: MarkovRewardProcess> {
    chain: Chain<P>,
    objective: Objective<P::State>,
}

impl<P: MarkovRewardProcess<State: Eq + Hash>> Source for Exact<P> {
    fn measure(&mut self, climber: &Climber) -> Result<Measurement> {
        self.chain.set_theta(&climber.theta)?;
        let exact = self.chain.evaluation(&self.objective)?;
        let information =
            climber.needs_information().then(|| self.chain.information(&exact.weights));
        let information = information.transpose()?;
        Ok(Measurement { value: exact.value, gradient: exact.gradient, steps: 1, information })
    }

    #[cfg(feature = "serde")]
    fn identify(&self, theta: &[f64]) -> crate::identity::Identity {
        super::identity::identify_exact(&self.chain.process, &self.objective, theta)
    }
}

struct Simulated<'a, M: Simulator, F> {
    model: &'a M,
    estimator: Estimator<M::State>,
    simulation: Simulation,
    estimate: F,
}

impl<M: Simulator, F> Source for Simulated<'_, M, F>
where
    F: Fn(&Estimator<M::State>, &M, &[f64], &Simulation) -> Result<Estimate>,
{
    fn measure(&mut self, climber: &Climber) -> Result<Measurement> {
        let seed = Stream::new(self.simulation.seed, climber.updates).next_u64();
        let simulation = self.simulation.clone().seed(seed);
        let Estimate { gradient, average_reward, steps, .. } =
            (self.estimate)(&self.estimator, self.model, &climber.theta, &simulation)?;
        Ok(Measurement { value: average_reward, gradient, steps, information: None })
    }

    #[cfg(feature = "serde")]
    fn identify(&self, theta: &[f64]) -> crate::identity::Identity {
        self.simulation.describe(self.estimator.identify(self.model, theta))
    }
}
