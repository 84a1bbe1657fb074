//! An objective, as what walkers earn and when they stop.

use crate::formula::Formula;
use crate::objective::{Horizon, Measure, Objective, Until};
use crate::process::{Episodes, StateSet};
use crate::{Error, Result};

/// One expectation, with no ratio in it.
pub(crate) struct Task<S> {
    pub span: Span,
    pub earning: Earning<S>,
    /// What takes the place of the model's rewards.
    pub measure: Option<Measure<S>>,
    /// Where paths start, and the states in which they end with nothing.
    pub episodes: Episodes<S>,
}

/// How long paths last.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Span {
    /// For ever, and what they earn is divided by the time.
    LongRun,
    /// Until they end by themselves.
    Open,
    Steps(u64),
    Time(f64),
}

pub(crate) enum Earning<S> {
    Throughout,
    /// The reward per unit of time at the horizon.
    AtEnd,
    /// 1 on entering the set, which ends the path.
    Entering(StateSet<S>),
}

impl<S: Clone> Task<S> {
    /// Adds the tasks of `objective`, with `measure` as its reward unless it has its own.
    pub fn add(
        tasks: &mut Vec<Self>,
        objective: &Objective<S>,
        measure: Option<&Measure<S>>,
    ) -> Result<Formula> {
        let endless = || Episodes::until(StateSet::new(|_| false));
        let refusal = |needs| Err(Error::Incompatible { choice: "splitting", needs });
        let (span, earning, episodes) = match objective {
            Objective::Measured(inner, own) => return Self::add(tasks, inner, Some(own)),
            Objective::Ratio(above, below) => {
                let above = Self::add(tasks, above, measure)?;
                return Ok(Formula::Ratio(above.into(), Self::add(tasks, below, measure)?.into()));
            }
            Objective::AverageReward => (Span::LongRun, Earning::Throughout, endless()),
            Objective::Reachability(target) => {
                (Span::Open, Earning::Entering(target.clone()), endless())
            }
            Objective::Until(until @ Until { target, avoid, .. }) => {
                let (None, within) = until.span()? else {
                    return refusal("a span of time that begins at 0");
                };
                let span = within.map_or(Ok(Span::Open), Span::to)?;
                (span, Earning::Entering(target.clone()), Episodes::until(avoid.clone()))
            }
            Objective::TotalReward(episodes) => {
                let span = episodes.time_limit.map_or(Span::Open, Span::Steps);
                (span, Earning::Throughout, Episodes::clone(episodes))
            }
            &Objective::RewardUpTo(end) => (Span::to(end)?, Earning::Throughout, endless()),
            &Objective::RewardAt(end) => (Span::to(end)?, Earning::AtEnd, endless()),
            Objective::Discounted(_) | Objective::LifetimeReward | Objective::EstimatorMean(_) => {
                return refusal("a long-run average, a set to reach, an episode or a horizon");
            }
        };
        tasks.push(Self { span, earning, measure: measure.cloned(), episodes });
        Ok(Formula::Task(tasks.len() - 1))
    }

    /// The set that pays 1, if there is one.
    pub fn target(&self) -> Option<&StateSet<S>> {
        match &self.earning {
            Earning::Entering(target) => Some(target),
            _ => None,
        }
    }

    pub fn is_target(&self, state: &S) -> bool {
        self.target().is_some_and(|target| target.contains(state))
    }
}

impl Span {
    fn to(end: Horizon) -> Result<Self> {
        end.validate()?;
        Ok(match end {
            Horizon::Steps(steps) => Self::Steps(steps),
            Horizon::Time(time) => Self::Time(time),
        })
    }
}
