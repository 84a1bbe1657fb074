//! The long-run average reward and its gradient.

use std::hash::Hash;

use nalgebra::DVector;

use super::linear::{Solution, Solver};
use super::structure::reachable;
use super::{Chain, Method};
use crate::process::MarkovRewardProcess;
use crate::random::{Stream, pick};
use crate::{Result, validate};

/// A reference state is replaced if another is this many times likelier.
const RAREST_REFERENCE: f64 = 100.0;

/// The long-run behaviour of a chain from its start.
///
/// Averages are limits of time averages, so they exist for periodic chains too. With several
/// closed classes, each counts by the probability that a path from the start ends up in it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LongRun {
    /// λ, per unit of time.
    pub average_reward: f64,
    /// ∇λ.
    pub gradient: DVector<f64>,
    /// π: the share of time that is spent in each state.
    pub stationary: DVector<f64>,
    /// v: how much more than λ a path from each state earns in all. Its mean under each closed
    /// class's stationary distribution is 0; subtract v(i*) for the papers' convention.
    pub differential_rewards: DVector<f64>,
    /// The average reward of a path from each state. They differ only between closed classes.
    pub average_rewards: DVector<f64>,
    /// E\[T\]: the mean number of steps between visits to each state; infinite if it is transient.
    pub cycle_lengths: DVector<f64>,
    /// The probability of ending up in each closed class, in the order of [`Chain::structure`].
    pub class_probabilities: Vec<f64>,
    /// The largest relative residual of the linear solves.
    pub residual: f64,
    /// The method that did them.
    pub method: Method,
}

/// The equations of a chain whose paths stop at one reference state in each closed class.
pub(crate) struct Regenerative<'a, P: MarkovRewardProcess> {
    chain: &'a Chain<P>,
    solver: Solver<'a>,
    references: Vec<usize>,
    /// 0 in the reference states, and 1 elsewhere.
    pub(super) keep: Vec<f64>,
    /// Each closed class's own stationary distribution; 0 in transient states.
    pub within: Vec<f64>,
}

/// The solution of the Poisson equation for one vector of rewards.
pub(super) struct Poisson {
    /// The average per step in each closed class.
    averages: Vec<f64>,
    /// With several classes: how far each state's average is above the first class's.
    spread: Option<Solution>,
    pub values: Solution,
}

impl<P: MarkovRewardProcess<State: Eq + Hash>> Chain<P> {
    /// The stationary distribution, the average reward and its gradient, by
    /// ∇λ = Σᵢ πᵢ (∇gᵢ + Σⱼ ∇Pᵢⱼ vⱼ).
    ///
    /// # Errors
    ///
    /// If a solve fails, or λ jumps at this θ.
    pub fn long_run(&self) -> Result<LongRun> {
        let (classes, states) = (&self.classes, self.listed.len());
        let mut equations = self.regenerative()?;
        let poisson = equations.poisson(&self.listed.mean_rewards())?;
        let (class_probabilities, transient_visits) = equations.absorption()?;
        let stationary: Vec<f64> = (equations.within.iter().enumerate())
            .map(|(state, share)| classes.of(state).map_or(0.0, |c| share * class_probabilities[c]))
            .collect();
        self.validate_classes_stay_closed(&class_probabilities)?;

        let mut gradient = self.through_rewards(&stationary)
            + self.through_moves(&stationary, self.rise(&poisson.values, &equations.keep));
        let mut average_rewards = DVector::from_element(states, poisson.averages[0]);
        if let Some(spread) = &poisson.spread {
            gradient +=
                self.through_moves(&transient_visits, self.rise(spread, &vec![1.0; states]));
            for (state, average) in average_rewards.iter_mut().enumerate() {
                *average = poisson.average_from(classes.of(state), spread.values[state]);
            }
        }
        let differential_rewards = equations.centre(&poisson.values)?;
        validate::computed("gradient", gradient.iter().chain(&poisson.averages))?;

        let rate = self.process.step_rate();
        let averages = class_probabilities.iter().zip(&poisson.averages);
        Ok(LongRun {
            average_reward: rate * averages.map(|(share, average)| share * average).sum::<f64>(),
            gradient: gradient * rate,
            stationary: stationary.into(),
            differential_rewards,
            average_rewards: average_rewards * rate,
            cycle_lengths: DVector::from_fn(states, |state, _| equations.within[state].recip()),
            class_probabilities,
            residual: equations.solver.residual,
            method: equations.solver.method(),
        })
    }

    /// Finds each closed class's stationary distribution.
    ///
    /// Any reference state would do in exact arithmetic. A rare one makes cycles long, and then
    /// their sums cancel or overflow, so a short walk looks for a likely one.
    pub(crate) fn regenerative(&self) -> Result<Regenerative<'_, P>> {
        let members = &self.classes.members;
        let mut references: Vec<usize> = members.iter().map(|states| states[0]).collect();
        let (mut effort, mut corrections) = (1, 0);
        self.walk_to_likely_states(&mut references, effort);
        loop {
            let mut keep = vec![1.0; self.listed.len()];
            references.iter().for_each(|&state| keep[state] = 0.0);
            let starts: Vec<f64> = keep.iter().map(|keep| 1.0 - keep).collect();
            let solved = self.solver(&keep).and_then(|mut s| Ok((s.visits(&starts)?, s)));
            let (mut within, solver) = match solved {
                Err(_) if effort < 400 && self.listed.len() > 1 => {
                    effort *= 20;
                    self.walk_to_likely_states(&mut references, effort);
                    continue;
                }
                solved => solved?,
            };
            let likeliest = |states: &Vec<usize>| {
                states.iter().copied().max_by(|&a, &b| within[a].total_cmp(&within[b]))
            };
            let likeliest: Vec<usize> = members.iter().filter_map(likeliest).collect();
            if corrections < 2 && likeliest.iter().any(|&state| within[state] > RAREST_REFERENCE) {
                (references, corrections) = (likeliest, corrections + 1);
                continue;
            }
            let total = |states: &Vec<usize>| states.iter().map(|&state| within[state]).sum();
            let lengths: Vec<f64> = members.iter().map(total).collect();
            for (state, visits) in within.iter_mut().enumerate() {
                *visits = self.classes.of(state).map_or(0.0, |class| *visits / lengths[class]);
            }
            return Ok(Regenerative { chain: self, solver, references, keep, within });
        }
    }

    /// Moves each reference to where a walk from it, from jump to jump, spends most of its time.
    fn walk_to_likely_states(&self, references: &mut [usize], effort: usize) {
        let (mut stream, mut times) = (Stream::new(0, 0), vec![0.0; self.listed.len()]);
        let mut jumps = Vec::new();
        for (reference, states) in references.iter_mut().zip(&self.classes.members) {
            let (mut state, mut work) = (*reference, 0);
            while work < effort * (32 * (states.len() - 1)).min(300_000) {
                work += self.listed.row(state).len().max(8);
                jumps.clear();
                jumps.extend(
                    self.listed.moves(state).map(|(j, p)| if j == state { 0.0 } else { p }),
                );
                let leaving: f64 = jumps.iter().sum();
                times[state] += leaving.recip();
                if times[state] > times[*reference] {
                    *reference = state;
                }
                let jump = pick(&jumps, stream.uniform() * leaving);
                state = self.listed.target(self.listed.row(state).start + jump);
            }
        }
    }

    /// Refuses a transition of probability 0 that would let paths pass from one class to another.
    fn validate_classes_stay_closed(&self, class_probabilities: &[f64]) -> Result<()> {
        let classes = &self.classes;
        self.validate_smooth(|state, next| {
            let Some(class) = classes.of(state) else { return false };
            let stays = classes.members.len() == 1 || classes.of(next) == Some(class);
            if stays || class_probabilities[class] == 0.0 {
                return false;
            }
            let reached = reachable(&self.listed, [next], |state| classes.of(state).is_none());
            let elsewhere = |state| classes.of(state).is_some_and(|other| other != class);
            (0..reached.len()).any(|state| reached[state] && elsewhere(state))
        })
    }
}

impl Poisson {
    fn average_from(&self, class: Option<usize>, spread: f64) -> f64 {
        class.map_or(self.averages[0] + spread, |class| self.averages[class])
    }
}

impl<P: MarkovRewardProcess<State: Eq + Hash>> Regenerative<'_, P> {
    /// For each class, the mean of `values`, as (that of its reference, the rest). Apart, a large
    /// constant in the values costs no digits.
    fn means(&self, values: &[f64]) -> Vec<(f64, f64)> {
        let classes = self.chain.classes.members.iter().zip(&self.references);
        classes
            .map(|(states, &reference)| {
                let origin = values[reference];
                (origin, states.iter().map(|&i| self.within[i] * (values[i] - origin)).sum())
            })
            .collect()
    }

    /// For each state, the mean of `of_class` over the classes that its paths end up in.
    fn absorb(&mut self, of_class: &[f64]) -> Result<Solution> {
        let (listed, classes) = (&self.chain.listed, &self.chain.classes);
        let on_arrival = |(next, probability): (usize, f64)| {
            classes.of(next).map_or(0.0, |c| probability * (1.0 - self.keep[next]) * of_class[c])
        };
        let arrivals: Vec<f64> =
            (0..listed.len()).map(|state| listed.moves(state).map(on_arrival).sum()).collect();
        self.solver.values(&arrivals)
    }

    pub(super) fn poisson(&mut self, rewards: &[f64]) -> Result<Poisson> {
        let (means, classes) = (self.means(rewards), &self.chain.classes);
        let first = means[0];
        let above_first: Vec<f64> =
            means.iter().map(|m| (m.0 - first.0) + (m.1 - first.1)).collect();
        let spread = if means.len() > 1 { Some(self.absorb(&above_first)?) } else { None };
        let excess = |(state, reward): (usize, &f64)| match classes.of(state) {
            Some(class) => (reward - means[class].0) - means[class].1,
            None => (reward - first.0) - first.1 - spread.as_ref().map_or(0.0, |s| s.values[state]),
        };
        let excesses: Vec<f64> = rewards.iter().enumerate().map(excess).collect();
        let averages = means.iter().map(|mean| mean.0 + mean.1).collect();
        Ok(Poisson { averages, spread, values: self.solver.values(&excesses)? })
    }

    /// For a chain with one closed class: the average of `rewards` per step, and its gradient
    /// through the stationary distribution.
    pub fn average_of(&mut self, rewards: &[f64]) -> Result<(f64, DVector<f64>)> {
        let poisson = self.poisson(rewards)?;
        let rise = self.chain.rise(&poisson.values, &self.keep);
        Ok((poisson.averages[0], self.chain.through_moves(&self.within, rise)))
    }

    /// The probability of each closed class, and the expected visits to the transient states.
    fn absorption(&mut self) -> Result<(Vec<f64>, Vec<f64>)> {
        let (listed, classes) = (&self.chain.listed, &self.chain.classes);
        let mut probabilities = vec![0.0; classes.members.len()];
        let mut visits = vec![0.0; listed.len()];
        if let Some(class) = classes.of(0).or((probabilities.len() == 1).then_some(0)) {
            probabilities[class] = 1.0;
            return Ok((probabilities, visits));
        }
        visits[0] = 1.0;
        visits = self.solver.visits(&visits)?;
        for (state, visits) in visits.iter_mut().enumerate() {
            if classes.of(state).is_some() {
                *visits = 0.0;
            }
            for (next, probability) in listed.moves(state) {
                if let Some(class) = classes.of(next) {
                    probabilities[class] += *visits * probability;
                }
            }
        }
        Ok((probabilities, visits))
    }

    /// Shifts differential rewards so that their mean in each closed class is 0.
    fn centre(&mut self, solution: &Solution) -> Result<DVector<f64>> {
        let values: Vec<f64> = solution.values.iter().zip(&self.keep).map(|(v, k)| v * k).collect();
        let means: Vec<f64> = self.means(&values).iter().map(|mean| mean.1).collect();
        let values = DVector::from(values);
        Ok(match means[..] {
            [mean] => values.add_scalar(-mean),
            _ => values - DVector::from(self.absorb(&means)?.values),
        })
    }
}
