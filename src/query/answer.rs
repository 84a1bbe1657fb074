//! What a query gives.

use std::fmt;
use std::sync::Arc;

use nalgebra::DVector;

use super::clock::Schedule;
use super::run::Run;
use crate::Result;
use crate::error::show;
use crate::estimator::Estimate;
use crate::exact::traps::NEVER;
use crate::file::dynamics::Dynamics;
use crate::file::process::Policy;
use crate::file::source::Source;
use crate::file::state::State;
use crate::optimizer::Caveat;
use crate::process::DecisionModel;

/// The answer to a [`Query`](super::Query).
#[derive(Debug)]
#[non_exhaustive]
pub struct Answer {
    /// The value. An expectation can be infinite, and its gradient is then given as 0.
    pub value: f64,
    /// Whether the value meets the property's bound, if it has one and that [can be
    /// told](Note::Unsettled).
    pub holds: Option<bool>,
    /// The name of each entry of θ: the model's own parameters, and then any logits of a policy.
    pub parameter_names: Vec<String>,
    /// Where the value was found: after a search, the best θ.
    pub theta: DVector<f64>,
    /// The gradient of the value.
    pub gradient: DVector<f64>,
    /// The tuned constants that have no gradient, with their values: integers, and those that stand
    /// in a guard, a range, a condition or a time bound. They are not in θ.
    pub constants: Vec<(String, f64)>,
    /// The number of states that were listed, if the model was solved. Those that lie only beyond
    /// the query's target are not.
    pub states: Option<usize>,
    /// The estimated error of the value, if it is from a finite region of an
    /// [unbounded](crate::exact::Chain::unbounded) chain.
    pub truncation_error: Option<f64>,
    /// The error bars and warnings, if the model was simulated.
    pub estimate: Option<Estimate>,
    /// For a POMDP's policy: the optimum if the state were in full view, which no policy can beat.
    pub fully_observed: Option<f64>,
    /// The constraints at this θ.
    pub constraints: Vec<Constraint>,
    /// What a reader of the value should know.
    pub notes: Vec<Note>,
    source: Arc<dyn Source>,
    pub(super) values: Vec<(State, f64)>,
    pub(super) policy: Option<(Policy, Dynamics)>,
    pub(super) schedule: Option<Schedule>,
}

/// A constraint at the θ of an [`Answer`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Constraint {
    /// The constraint as it was written.
    pub text: String,
    /// The value of its measure.
    pub value: f64,
    /// The standard error of that value, if it is simulated.
    pub std_error: Option<f64>,
    /// After a search: the derivative of the optimum in the constraint's bound.
    pub price: Option<f64>,
}

/// One line of a policy.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Decision {
    /// The state, or what is observed of it.
    pub situation: String,
    /// The action's label, or else the module and the line of its command.
    pub action: String,
    /// The probability of taking it.
    pub probability: f64,
}

/// Something that qualifies an [`Answer`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Note {
    /// Nothing gave a parameter its value.
    Guessed {
        /// The parameter.
        parameter: String,
    },
    /// A search was asked for, and no parameter can move.
    NothingToTune,
    /// The model was too large to solve.
    Simulated {
        /// The budget that was chosen.
        steps: u64,
    },
    /// The target was seen too seldom, so the answer is from [splitting](crate::rare).
    Split,
    /// A simulation needed a query in many states, or under its own policy, so that one was solved.
    PartlySolved,
    /// The policy is a local optimum among those without memory.
    LocalPolicy,
    /// A search ended at a θ that is not known to be an optimum.
    Unconverged,
    /// A search by simulation ended with a parameter at one of its bounds.
    AtBound {
        /// The parameter.
        parameter: String,
    },
    /// A parameter never had an effect in a search by simulation.
    NoEffect {
        /// The parameter.
        parameter: String,
    },
    /// Another doubt that a search by simulation has about its own result.
    Caveat(Caveat),
    /// A search ended where no move gains, though the slope is not 0.
    Kink,
    /// The property has a bound, and a local search, a simulation or a region of an unbounded chain
    /// cannot tell if it is met.
    Unsettled,
    /// The time limit or an interrupt ended a search.
    Stopped,
    /// The time limit or an interrupt ended a simulation.
    Shortened {
        /// The steps that the answer rests on.
        steps: u64,
    },
    /// There was no time to evaluate the result of a search. The value is the search's own, the
    /// gradient is given as 0, and the constraints are left out.
    Unevaluated,
    /// A search found no θ at which the value is finite.
    NoFinitePoint,
    /// An expression has a kink at this θ, and its slopes are those of one side.
    OneSided {
        /// `min` or `max`.
        operation: &'static str,
    },
    /// A search over [constants](Answer::constants) passed over values that have no answer.
    Skipped {
        /// How many.
        points: usize,
        /// The first of them, with its error.
        first: String,
    },
}

impl fmt::Display for Note {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Guessed { parameter } => {
                return write!(formatter, "`{parameter}` was given no value, so it is 0.5");
            }
            Self::NothingToTune => "no parameter can move: leave a real constant open, or tune one",
            Self::Simulated { steps } => {
                return write!(
                    formatter,
                    "the model is too large to solve, so it was simulated for {steps} steps"
                );
            }
            Self::Split => "the event is rare, so it was simulated again, by splitting",
            Self::PartlySolved => "a query inside a condition was solved, and the rest simulated",
            Self::LocalPolicy => {
                "this is a local optimum among policies without memory; another may do better"
            }
            Self::Unconverged => {
                "the search stopped before it converged, so this may be no optimum"
            }
            Self::AtBound { parameter } => {
                return write!(formatter, "`{parameter}` ended at a bound");
            }
            Self::NoEffect { parameter } => {
                return write!(formatter, "`{parameter}` never had an effect");
            }
            Self::Kink => {
                "no move from here gains, though the slope is not 0: the search ended at a kink, or \
                 at the edge of the model's domain"
            }
            Self::Unsettled => {
                "whether the bound is met is unknown: another policy, or the error of a simulation or \
                 of an unbounded chain, could put the value on its other side"
            }
            Self::Stopped => "the search was stopped early, and this is the best that it had",
            Self::Shortened { steps } => {
                return write!(formatter, "the simulation was cut short, to {steps} steps");
            }
            Self::Unevaluated => {
                "there was no time to work out the slopes and any constraints at this point"
            }
            Self::NoFinitePoint => "the search found no point at which the value is finite",
            Self::OneSided { operation } => {
                return write!(formatter, "`{operation}` has a kink here, so a slope may hold on one side only");
            }
            Self::Skipped { points, first } => {
                return write!(formatter, "{points} of the points that were tried had no answer, first {first}");
            }
            Self::Caveat(caveat) => return caveat.fmt(formatter),
        })
    }
}

impl Answer {
    /// The value 0 at `theta`.
    pub(super) fn new(run: &Run, theta: &[f64]) -> Self {
        let (holds, states, estimate, fully_observed, constraints, notes, values, policy) =
            Default::default();
        Self {
            value: 0.0,
            holds,
            parameter_names: run.domain.names.clone(),
            theta: DVector::from_column_slice(theta),
            gradient: DVector::zeros(theta.len()),
            constants: Vec::new(),
            states,
            truncation_error: None,
            estimate,
            fully_observed,
            constraints,
            notes,
            source: Arc::clone(&run.query.source),
            values,
            policy,
            schedule: None,
        }
    }

    pub(super) fn noting(mut self, note: Note) -> Self {
        self.notes.extend((!self.notes.contains(&note)).then_some(note));
        self
    }

    pub(super) fn with_constants(self, constants: Vec<(String, f64)>) -> Self {
        Self { constants, ..self }
    }

    /// Where a file has named the logits, adds those with which the softmax is the optimal policy.
    pub(super) fn add_logits_of_policy(&mut self) -> Result<()> {
        let (Some((policy, dynamics)), logits @ [_, ..]) = (&self.policy, self.source.logits())
        else {
            return Ok(());
        };
        self.parameter_names.extend_from_slice(logits);
        self.theta.resize_vertically_mut(self.parameter_names.len(), 0.0);
        self.gradient.resize_vertically_mut(self.parameter_names.len(), 0.0);
        for (state, &chosen) in policy.iter() {
            for (action, logit) in dynamics.logits(state)?.into_iter().enumerate() {
                self.theta[logit] = if action == chosen { 0.0 } else { NEVER };
            }
        }
        Ok(())
    }

    /// The names of what [`values`](Self::values) tells of a state: its variables, or `state` for
    /// the number that a DRN file gives it.
    pub fn variable_names(&self) -> Vec<String> {
        match self.source.variables() {
            [] => vec!["state".to_owned()],
            variables => variables.iter().map(|variable| variable.name.clone()).collect(),
        }
    }

    /// Each reachable state with its value, if they were [kept](super::Settings::keeping_values).
    pub fn values(&self) -> impl Iterator<Item = (Vec<String>, f64)> {
        self.values.iter().map(|(state, value)| match self.source.variables() {
            [] => (vec![show(state)], *value),
            variables => (variables.iter().map(|variable| variable.show(state)).collect(), *value),
        })
    }

    /// The best policy before a horizon, if it was [kept](super::Settings::keeping_schedule): each
    /// step, counted from 0, with each state that can be met then and has a choice.
    pub fn schedule(&self) -> impl Iterator<Item = (u64, Decision)> {
        self.schedule.iter().flat_map(|Schedule { policy, dynamics, first }| {
            decisions(policy, dynamics)
                .map(move |(state, decision)| ((first - state.clock).into(), decision))
        })
    }

    /// The policy, wherever there is a choice, from the start outwards. An optimal one has a line
    /// for each state, and before a horizon it is that of the first step. A softmax policy has a
    /// line for each action.
    pub fn policy(&self) -> impl Iterator<Item = Decision> {
        let optimal = self.policy.iter().flat_map(|(policy, dynamics)| decisions(policy, dynamics));
        let optimal = optimal.map(|(_, decision)| decision);
        let first =
            if self.policy.is_some() { self.theta.len() } else { self.source.parameters().len() };
        let parts = |name: &'_ String| {
            name.split_once('.').map(|(owner, action)| (owner.to_owned(), action.to_owned()))
        };
        let (names, mut logits) = (&self.parameter_names[first..], &self.theta.as_slice()[first..]);
        optimal.chain(names.chunk_by(have_one_owner).flat_map(move |names| {
            let own;
            (own, logits) = logits.split_at(names.len());
            let highest = own.iter().copied().fold(f64::MIN, f64::max);
            let total: f64 = own.iter().map(|logit| (logit - highest).exp()).sum();
            names.iter().filter_map(parts).zip(own).map(move |((owner, action), logit)| {
                let situation = self.source.describe_owner(&owner);
                Decision { situation, action, probability: (logit - highest).exp() / total }
            })
        }))
    }
}

/// The lines of an optimal policy.
fn decisions<'a>(
    policy: &'a Policy,
    dynamics: &'a Dynamics,
) -> impl Iterator<Item = (&'a State, Decision)> {
    let choices = policy.iter().filter(|(state, _)| dynamics.action_count_in(state) > 1);
    choices.filter_map(|(state, &action)| {
        let action = dynamics.action_name(state, action).ok()?;
        Some((state, Decision { situation: show(state), action, probability: 1.0 }))
    })
}

/// Whether two logits, by their names, belong to one state or observation.
#[expect(clippy::ptr_arg, reason = "it compares the items of a slice")]
pub(super) fn have_one_owner(one: &String, other: &String) -> bool {
    one.split('.').next() == other.split('.').next()
}
