//! The settings and the exact models by which a checkpoint is known.
//!
//! The names and the texts of these facts are stored, so they must not change.

use std::fmt::Debug;
use std::hash::Hash;

use crate::exact::{Constraint, Horizon, Limits, Objective, Subject, Until};
use crate::identity::{Identity, THETA};
use crate::optimizer::ascent::Decay;

use crate::optimizer::{Ascent, Search, StepRule, Update};
use crate::process::{Enumeration, Episodes, MarkovRewardProcess, STATE_LIMIT};

/// How many states an unbounded chain is known by.
const NEAREST: usize = 1000;

impl Identity {
    /// Adds the settings of `part`, with `suffix` after their names.
    pub(crate) fn with_part(mut self, suffix: &str, part: Self) -> Self {
        self.settings.extend(part.settings.into_iter().map(|(k, v)| (format!("{k} {suffix}"), v)));
        self
    }

    pub(crate) fn with_search(self, search: &Search) -> Self {
        self.with(THETA, &search.start)
            .with("choice of bounds", &search.bounds)
            .with("goal", search.sign)
    }

    /// Adds the settings as numbers, whose text does not change with the names of variants.
    pub(crate) fn with_ascent(self, ascent: &Ascent) -> Self {
        let decay = match ascent.step_size.decay {
            Decay::None => vec![],
            Decay::Linear { updates } => vec![updates as f64],
            Decay::Power { delay, exponent } => vec![delay, exponent],
        };
        let rule = match ascent.rule {
            StepRule::Plain => vec![],
            StepRule::Natural { damping } => vec![damping],
            StepRule::Adam { momentum, memory } => vec![momentum, memory],
        };
        let update = match ascent.update {
            Update::AtRenewals => 0,
            Update::Every(steps) => steps,
        };
        self.with("step size", (ascent.step_size.first, decay, &ascent.scales))
            .with("largest move", ascent.largest_move)
            .with("step rule", rule)
            .with("time of update", update)
            .with("choice of averaging", ascent.average_after)
            .with("baseline gain", ascent.baseline_gain)
    }
}

/// The identity of `objective` on `process`, which is listed in full at `theta`.
pub(crate) fn identify_exact<P: MarkovRewardProcess<State: Eq + Hash>>(
    process: &P,
    objective: &Objective<P::State>,
    theta: &[f64],
) -> Identity {
    identify_constrained((process, None), objective, &[], theta)
}

/// As [`identify_exact`], with `constraints`. A process with the `tolerance` of an unbounded chain is
/// known by the states nearest to its start.
pub(crate) fn identify_constrained<P: MarkovRewardProcess<State: Eq + Hash>>(
    (process, tolerance): (&P, Option<f64>),
    objective: &Objective<P::State>,
    constraints: &[Constraint<P::State>],
    theta: &[f64],
) -> Identity {
    let (mut nearest, watch) = (0..NEAREST, Limits::new().untimed());
    let listed = match tolerance {
        None => Enumeration::new(process, theta, &[], STATE_LIMIT),
        Some(_) => {
            Enumeration::of_region(process, theta, &[], &watch, &mut |_| nearest.next().is_some())
        }
    };
    let Ok(listed) = listed else { return Identity::default() };
    let moves = |state| listed.moves(state).map(|(next, p)| p * (next + 1) as f64).sum();
    // Stored files were measured from the first pay-off of each row, and so with its rounding.
    let reward = |state| {
        let (row, first) = (listed.row(state), listed.payoffs[listed.row(state).start]);
        let rest: f64 = row.map(|t| listed.probabilities[t] * (listed.payoffs[t] - first)).sum();
        listed.rewards[state] + (first + rest)
    };
    let identity = Identity::default()
        .with_behaviour([listed.parameters as f64])
        .with_behaviour((0..listed.len()).map(moves))
        .with_behaviour((0..listed.len()).map(reward));
    let mut identity = with_objective(identity, (&listed, theta), "objective", objective);
    if let Some(tolerance) = tolerance {
        identity = identity.with("tolerance", tolerance);
    }
    for (index, Constraint { subject, limits }) in constraints.iter().enumerate() {
        let setting = format!("constraint {index}");
        identity = match subject {
            Subject::Linear(coefficients) => identity.with(&setting, coefficients),
            Subject::Objective(objective) => {
                with_objective(identity, (&listed, theta), &setting, objective)
            }
        };
        identity = identity.with(&format!("limit of {setting}"), limits);
    }
    identity
}

/// Adds `objective` as `setting`, by what it is on the listed model at θ.
fn with_objective<S: Clone + PartialEq + Debug>(
    identity: Identity,
    (listed, theta): (&Enumeration<S>, &[f64]),
    setting: &str,
    objective: &Objective<S>,
) -> Identity {
    let members = |contains: &dyn Fn(&S) -> bool| {
        let numbers = listed.states.iter().zip(1_u64..).filter(|entry| contains(entry.0));
        numbers.map(|entry| entry.1).sum::<u64>()
    };
    let span = |horizon: &Horizon| match horizon {
        Horizon::Steps(steps) => format!("{steps} steps"),
        Horizon::Time(time) => format!("time {time:?}"),
    };
    let (name, states) = match objective {
        Objective::Until(Until { target, avoid, after, within }) => {
            let (spans, avoided) =
                ([after, within].map(|h| h.as_ref().map(span)), members(&|s| avoid.contains(s)));
            (format!("until {spans:?} avoiding {avoided}"), members(&|s| target.contains(s)))
        }
        Objective::RewardAt(horizon) => (format!("reward at {}", span(horizon)), 0),
        Objective::RewardUpTo(horizon) => (format!("reward up to {}", span(horizon)), 0),
        Objective::LifetimeReward => ("lifetime reward".to_owned(), 0),
        Objective::AverageReward => ("average reward".to_owned(), 0),
        Objective::Reachability(set) => ("reachability".to_owned(), members(&|s| set.contains(s))),
        Objective::TotalReward(Episodes { terminal, starts, weights, .. }) => {
            (format!("total reward {starts:?} {weights:?}"), members(&|s| terminal.contains(s)))
        }
        Objective::Discounted(discount) => (format!("discounted {discount:?}"), 0),
        Objective::Measured(inner, measure) => {
            let rewards = measure.on(listed, theta);
            let identity =
                identity.with_behaviour(rewards.map_or(Vec::new(), |rewards| rewards.means));
            return with_objective(
                identity,
                (listed, theta),
                &format!("{setting} measured"),
                inner,
            );
        }
        Objective::Ratio(above, below) => {
            let identity =
                with_objective(identity, (listed, theta), &format!("{setting} above"), above);
            return with_objective(identity, (listed, theta), &format!("{setting} below"), below);
        }
        Objective::EstimatorMean(estimator) => {
            let states = members(&|state| estimator.cut(state).resets);
            return estimator.describe(identity).with(setting, ("estimator mean", states));
        }
    };
    identity.with(setting, (name, states))
}
