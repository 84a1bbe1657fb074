//! Where and how a query is answered.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::Query;
use super::family::Searched;
use super::watch::Watch;
use crate::exact::Limits;
use crate::file::source::unknown;
use crate::{QueryFault, Result, validate};

type Observer = Arc<dyn Fn(&str, Option<f64>) + Send + Sync>;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Approach {
    #[default]
    BySize,
    Solve,
    Simulate(u64),
}

/// The parameters at which a [`Query`] is answered, and the means.
///
/// By default a model is solved if it has up to about five million states, and otherwise simulated.
/// A parameter is at the value that it was given, or else in the middle of its bounds, or else 0.5.
#[derive(Clone, Default)]
pub struct Settings {
    at: Vec<(String, f64)>,
    all_bounds: Option<(f64, f64)>,
    bounds: Vec<(String, (f64, f64))>,
    /// The names among those that an outer search sets, as constants.
    searched: Vec<String>,
    pub(super) approach: Approach,
    /// Whether this is one of the many short simulations of a search.
    pub(super) is_replication: bool,
    /// Whether a softmax stays at the logits that are given, whatever `min` or `max` a query names.
    pub(super) keeps_policy: bool,
    pub(super) seed: u64,
    pub(super) starts: usize,
    pub(super) constraints: Vec<Query>,
    pub(super) keeps_values: bool,
    pub(super) keeps_schedule: bool,
    time: Option<Duration>,
    interrupt: Option<Arc<AtomicBool>>,
    /// Both of those, for the answer that is under way.
    pub(super) watch: Arc<Watch>,
    #[cfg(feature = "serde")]
    pub(super) checkpoint: Option<std::path::PathBuf>,
    observer: Option<Observer>,
}

/// θ with its bounds. What is not to move has both at its value.
#[derive(Clone)]
pub(super) struct Domain {
    pub names: Vec<String>,
    pub start: Vec<f64>,
    pub bounds: Vec<(f64, f64)>,
    /// The parameters that nothing gave a value.
    pub guessed: Vec<usize>,
}

impl Settings {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the parameter `name`, or the point from which a search moves it.
    pub fn at(mut self, name: &str, value: f64) -> Self {
        self.at.push((name.to_owned(), value));
        self
    }

    /// Bounds each of the model's own parameters. The logits of a policy stay free.
    pub fn within(mut self, lower: f64, upper: f64) -> Self {
        self.all_bounds = Some((lower, upper));
        self
    }

    /// Bounds the parameter `name`. Those that then have no bounds, but a value, stay at it.
    pub fn bounding(mut self, name: &str, lower: f64, upper: f64) -> Self {
        self.bounds.push((name.to_owned(), (lower, upper)));
        self
    }

    /// Solves the model, whatever its size.
    pub fn solving(mut self) -> Self {
        self.approach = Approach::Solve;
        self
    }

    /// Simulates this many steps, whatever the size. A search takes as many again for its value.
    pub fn simulating(mut self, steps: u64) -> Self {
        self.approach = Approach::Simulate(steps);
        self
    }

    /// Seeds simulations, and the choice of further starts.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Makes an exact search from `count` starts, and keeps the best result.
    pub fn starts(mut self, count: usize) -> Self {
        self.starts = count;
        self
    }

    /// Adds a constraint: a property of the same model with a bound, such as
    /// `S=? ["full"] <= 0.01` or `P>=0.9 [F "done"]`, or one on the parameters alone, such as
    /// `first + second <= 6`.
    pub fn subject_to(mut self, constraint: Query) -> Self {
        self.constraints.push(constraint);
        self
    }

    /// Keeps the value of every reachable state, for [`Answer::values`](super::Answer::values).
    pub fn keeping_values(mut self) -> Self {
        self.keeps_values = true;
        self
    }

    /// Keeps the best action of each step before a horizon, for
    /// [`Answer::schedule`](super::Answer::schedule).
    pub fn keeping_schedule(mut self) -> Self {
        self.keeps_schedule = true;
        self
    }

    /// Saves a search by simulation in the file at `path`, every few seconds and when it ends, and
    /// resumes from there if the file exists (feature `serde`).
    #[cfg(feature = "serde")]
    pub fn checkpoint(mut self, path: impl Into<std::path::PathBuf>) -> Self {
        self.checkpoint = Some(path.into());
        self
    }

    /// Ends the work once `flag` is set, in the way that a [time limit](Self::time_limit) does.
    /// Where there is no result yet, the error is [`Error::Cancelled`](crate::Error::Cancelled).
    pub fn interrupted_by(mut self, flag: Arc<AtomicBool>) -> Self {
        self.interrupt = Some(flag);
        self
    }

    /// Gives each answer this long. A search or a simulation then ends with the best that it has,
    /// and says so in a [`Note`](super::Note). A solve fails with
    /// [`Error::TimedOut`](crate::Error::TimedOut).
    pub fn time_limit(mut self, time: Duration) -> Self {
        self.time = Some(time.min(Duration::from_secs(1 << 40)));
        self
    }

    /// Tells `observer` now and then what is being done, and what share of that if it is known.
    pub fn observed(
        mut self,
        observer: impl Fn(&str, Option<f64>) + Send + Sync + 'static,
    ) -> Self {
        self.observer = Some(Arc::new(observer));
        self
    }

    /// These settings, with their clock started.
    pub(super) fn started(&self) -> Self {
        Self { watch: Arc::new(Watch::start(self.time, self.interrupt.clone())), ..self.clone() }
    }

    /// These settings for one point of a search over the `searched` constants, in the time that is left.
    pub(super) fn within_search_over(&self, searched: &[Searched]) -> Self {
        let searched = searched.iter().map(|constant| constant.name.clone()).collect();
        let interrupt = self.interrupt.clone().filter(|_| self.watch.heeds_interrupt());
        Self { searched, time: self.watch.remaining(), interrupt, ..self.clone() }
    }

    /// Sets as many of the parameters with these `names` as there are `values`.
    pub(super) fn at_each(self, names: &[String], values: &[f64]) -> Self {
        names.iter().zip(values).fold(self, |settings, (name, value)| settings.at(name, *value))
    }

    /// As [`at_each`](Self::at_each), for an answer that tunes no policy.
    pub(super) fn fixed_at(self, names: &[String], values: &[f64]) -> Self {
        Self { keeps_policy: true, ..self.at_each(names, values) }
    }

    /// These settings for one of many short simulations of a query alone.
    pub(super) fn of_replication(self, steps: u64, seed: u64) -> Self {
        let (constraints, observer) = Default::default();
        Self { constraints, observer, is_replication: true, ..self.simulating(steps).seed(seed) }
    }

    /// These settings for the point with this `number` of a search, which has a checkpoint of its own.
    #[cfg_attr(not(feature = "serde"), expect(unused_variables))]
    pub(super) fn of_point(self, number: usize) -> Self {
        #[cfg(feature = "serde")]
        if let Some(path) = &self.checkpoint {
            let path = path.with_added_extension(format!("point-{number}"));
            return self.checkpoint(path);
        }
        self
    }

    pub(super) fn has_checkpoint(&self) -> bool {
        #[cfg(feature = "serde")]
        return self.checkpoint.is_some();
        #[cfg(not(feature = "serde"))]
        false
    }

    /// The start and the bounds of `constant`. It stays at its start unless it is `tuned`.
    pub(super) fn range(&self, constant: &Searched, tuned: bool) -> Result<(f64, (f64, f64))> {
        let Searched { name, value, is_integer } = constant;
        let given = self.at.iter().rfind(|at| at.0 == *name).map(|at| at.1);
        let range = self.bounds.iter().rfind(|bounds| bounds.0 == *name).map(|bounds| bounds.1);
        let range = range.or(self.all_bounds).map(|range| constant.within(range)).transpose()?;
        let default = range.map_or(*value, |(lower, upper)| {
            let middle = lower.midpoint(upper);
            Some(
                value
                    .unwrap_or(if *is_integer { middle.floor() } else { middle })
                    .clamp(lower, upper),
            )
        });
        let unbounded = || QueryFault::NoBounds { parameter: name.clone() };
        let start = given.or(default).ok_or_else(unbounded)?;
        validate::finite("a tuned constant", start)?;
        validate::setting("a tuned integer", start, !is_integer || start.fract() == 0.0, "whole")?;
        match range {
            Some((lower, upper)) if tuned => {
                let holds = (lower..=upper).contains(&start);
                validate::setting(
                    "the start of a tuned constant",
                    start,
                    holds,
                    "within its bounds",
                )?;
                Ok((start, (lower, upper)))
            }
            None if tuned && self.bounds.is_empty() => Err(unbounded().into()),
            _ => Ok((start, (start, start))),
        }
    }

    pub(super) fn names_a_logit(&self) -> bool {
        self.at.iter().any(|(name, _)| name.contains('.'))
    }

    pub(super) fn report(&self, stage: &str, share: Option<f64>) {
        self.observer.iter().for_each(|observer| observer(stage, share));
    }

    pub(super) fn limits(&self) -> Limits {
        if self.observer.is_none() && !self.watch.can_stop() {
            return Limits::new();
        }
        let (observer, watch) = (self.observer.clone(), Arc::clone(&self.watch));
        Limits::new().observed(move |status| {
            if let Some(observer) = &observer {
                observer(&format!("{} ({} states)", status.stage, status.states), status.share);
            }
            if watch.has_stopped() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })
    }

    /// θ for `query`, with `logits` after the model's own parameters. Those are bounded and free
    /// if they are `tuned`, and otherwise stay where they are.
    pub(super) fn domain(&self, query: &Query, logits: &[String], tuned: bool) -> Result<Domain> {
        let own = query.source.parameters();
        let names = [own, logits].concat();
        let (mut given, mut bounds) = (vec![None; names.len()], vec![None; names.len()]);
        bounds[..own.len()].fill(self.all_bounds);
        // The logits of a policy that is not a softmax may be named, and mean nothing.
        let index = |name: &String| match names.iter().position(|known| known == name) {
            None if self.searched.contains(name) => Ok(None),
            None if query.vocabulary.declared.contains(name) => {
                Err(QueryFault::NotTuned { constant: name.clone() }.into())
            }
            None if !query.source.logits().contains(name) => {
                Err(unknown("parameter", name, &names))
            }
            found => Ok(found),
        };
        for (name, value) in &self.at {
            index(name)?.into_iter().for_each(|index| given[index] = Some(*value));
        }
        for &index in &query.fixed {
            bounds[index] = given[index].or(query.values[index]).map(|value| (value, value));
        }
        for (name, range) in &self.bounds {
            index(name)?.into_iter().for_each(|index| bounds[index] = Some(*range));
        }
        let mut domain =
            Domain { start: Vec::new(), bounds: Vec::new(), guessed: Vec::new(), names };
        for (index, (given, range)) in given.into_iter().zip(bounds).enumerate() {
            let (is_logit, defined) =
                (index >= own.len(), query.values.get(index).copied().flatten());
            let (lower, upper) = range.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
            validate::setting("a lower bound", lower, lower <= upper, "at most its upper bound")?;
            let middle = Some(lower.midpoint(upper)).filter(|middle| middle.is_finite());
            let default = defined.or(middle).unwrap_or(if is_logit { 0.0 } else { 0.5 });
            let value = given.unwrap_or(default.clamp(lower, upper));
            if !is_logit && given.or(defined).or(middle).is_none() {
                domain.guessed.push(index);
            }
            let stays = !self.bounds.is_empty() && given.or(defined).is_some();
            domain.start.push(value);
            domain.bounds.push(match range {
                _ if is_logit => (lower, upper),
                Some(range) if tuned => range,
                None if tuned && !stays => {
                    return Err(QueryFault::NoBounds { parameter: own[index].clone() }.into());
                }
                _ => (value, value),
            });
        }
        validate::theta(&domain.start, domain.names.len())?;
        Ok(domain)
    }
}

impl Domain {
    /// The first `count` entries of `theta` as they end a message, such as ` at p = 0.5`.
    pub fn describe(&self, theta: &[f64], count: usize) -> String {
        let values = self.names.iter().zip(theta).take(count.min(8));
        let values: Vec<String> = values.map(|(name, value)| format!("{name} = {value}")).collect();
        if values.is_empty() { String::new() } else { format!(" at {}", values.join(", ")) }
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { at, all_bounds, bounds, approach, seed, .. } = self;
        (formatter.debug_struct("Settings").field("at", at).field("all_bounds", all_bounds))
            .field("bounds", bounds)
            .field("approach", approach)
            .field("seed", seed)
            .finish_non_exhaustive()
    }
}
