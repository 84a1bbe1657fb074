//! Answers and searches by simulation.

use std::ops::{ControlFlow, Range};

use super::plan::Paths;
use super::run::Run;
use super::search::Found;
use super::settings::Domain;
use super::{Answer, Note};
use crate::Result;
use crate::estimator::{AutoEstimator, Estimator, Simulation};
use crate::exact::Objective;
use crate::file::state::State;
use crate::optimizer::{AutoAscent, Caveat, Optimizer, Search, Stop};
use crate::prism::syntax::Extreme;

/// Where a climb ended.
pub(super) struct Climbed {
    pub theta: Vec<f64>,
    pub prices: Vec<f64>,
    pub caveats: Vec<Caveat>,
}

impl Run<'_> {
    /// The value and the gradient at `theta`, on other random numbers than a search has used.
    pub fn simulate(&self, theta: &[f64], steps: u64) -> Result<Answer> {
        let plan = self.plan(theta)?;
        let seed = if self.goal.is_some() { !self.settings.seed } else { self.settings.seed };
        let simulation = Simulation::steps(steps).seed(seed);
        self.settings.report("simulating", None);
        let mut estimate = match (self.stiff_pilot(&plan, theta, steps)?, plan.objective) {
            (Some(pilot), _) => pilot.estimate(theta, steps, seed)?,
            (_, Objective::TotalReward(episodes)) => {
                Estimator::reward_to_go(episodes).estimate(&plan.paths, theta, &simulation)?
            }
            _ => AutoEstimator::new().estimate(&plan.paths, theta, &simulation)?,
        };
        estimate.average_reward = plan.measure.of(plan.offset + estimate.average_reward);
        if plan.measure.complement {
            estimate.gradient.iter_mut().chain(&mut estimate.skewness).for_each(|x| *x = -*x);
        }
        let mut answer = Answer::new(self, theta);
        (answer.value, answer.gradient) = (estimate.average_reward, estimate.gradient.clone());
        answer.estimate = Some(estimate);
        Ok(answer)
    }

    pub fn search_by_simulation(&self, goal: Extreme, steps: u64) -> Result<Found> {
        let Domain { names, start, bounds, .. } = &self.domain;
        let plan = self.plan(start)?;
        let goal = plan.measure.inner(goal);
        // Constraints share the objective's paths, so those cannot go by jumps.
        let pilot = match self.settings.constraints.is_empty() {
            true => self.stiff_pilot(&plan, start, steps)?,
            false => None,
        };
        let Climbed { theta, prices, caveats } = match pilot {
            Some(pilot) => self.search_by_jumps(pilot, goal, steps)?,
            None => self.ascend(
                &plan.paths,
                plan.objective,
                &self.bounded(goal, start),
                steps,
                0.0..1.0,
            )?,
        };
        let note = |caveat| match caveat {
            Caveat::AtBound { parameters } => (parameters.into_iter())
                .filter(|&index| bounds[index].0 < bounds[index].1)
                .map(|index| Note::AtBound { parameter: names[index].clone() })
                .collect(),
            caveat => vec![Note::Caveat(caveat)],
        };
        Ok(Found { theta, prices, notes: caveats.into_iter().flat_map(note).collect() })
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
        let mut optimizer =
            AutoAscent::with_objective(paths, objective, search, budget, seed)?.threads(0);
        if !self.settings.constraints.is_empty() {
            optimizer = optimizer.subject_to(self.simulated_limits()?)?;
        }
        let stop = self.stop(Stop::steps(budget), share);
        let outcome = optimizer.run_observed(&stop, budget.div_ceil(200), &mut |progress| {
            let done = (before + progress.steps) as f64 / steps as f64;
            self.settings.report("searching by simulation", Some(done));
            if self.higher_rate().is_some() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        let outcome = outcome.map_err(|error| self.name_infeasible(error))?;
        Ok(Climbed {
            theta: outcome.theta.data.into(),
            prices: outcome.constraints.iter().map(|constraint| constraint.multiplier).collect(),
            caveats: outcome.verdict.map_or(Vec::new(), |verdict| verdict.caveats),
        })
    }
}
