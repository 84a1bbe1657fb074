//! Deciding how a query is answered.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::direct::Direct;
use super::measure::{Goal, Measure};
use super::qualitative::rounded;
use super::search::Found;
use super::settings::{Approach, Domain};
use super::watch::Watched;
use super::{Answer, Constraint, Note, Query, Settings, size};
use crate::error::NoSlope;
use crate::file::explore::ExitRates;
use crate::file::process::{HEADROOM, Process};
use crate::file::source::ModelKind;
use crate::prism::syntax::Extreme;
use crate::{Error, QueryFault, Result};

/// The states that are tried for the uniformization bound.
const NEAREST: usize = 500;
/// How far the bound for a solve is above their rates. A loose one costs it nothing.
const SLACK: f64 = 65_536.0;

impl Query {
    /// The value and its gradient.
    ///
    /// # Errors
    ///
    /// If the settings do not fit the model, a state has a fault, the model is too large for the
    /// means that were chosen, or the value depends on an initial state that is not singled out.
    /// An infinite expectation is no error.
    pub fn evaluate(&self, settings: &Settings) -> Result<Answer> {
        self.run(settings, None)
    }

    /// The parameters and the policy with the least value. In the parameters, the optimum is local.
    ///
    /// # Errors
    ///
    /// As for [`evaluate`](Self::evaluate); also if a parameter has no bounds, the value has none,
    /// or no θ meets the constraints.
    pub fn minimize(&self, settings: &Settings) -> Result<Answer> {
        self.run(settings, Some(Extreme::Least))
    }

    /// As [`minimize`](Self::minimize), for the greatest value.
    ///
    /// # Errors
    ///
    /// As for `minimize`.
    pub fn maximize(&self, settings: &Settings) -> Result<Answer> {
        self.run(settings, Some(Extreme::Greatest))
    }

    pub(super) fn run(&self, settings: &Settings, search: Option<Extreme>) -> Result<Answer> {
        if let Some(direct) = Direct::new(self, settings, search.is_some())? {
            return direct.answer(search);
        }
        for constraint in &settings.constraints {
            if constraint.formula.threshold.is_none()
                || !Arc::ptr_eq(&constraint.source, &self.source)
            {
                let needs =
                    "a property of the same model with a bound, such as S=? [\"full\"] <= 0.01";
                return Err(Error::Incompatible { choice: "a constraint", needs });
            }
            // Its value is 0 or 1, which shows a search no way to go.
            if search.is_some()
                && constraint.nested.is_some()
                && constraint.path_measures().next().is_none()
            {
                let needs = "one comparison; give each of several as a constraint of its own";
                return Err(Error::Incompatible { choice: "a constraint", needs });
            }
        }
        let (settings, mut query) = (settings.started(), self.clone());
        let watch = &settings.watch;
        if watch.can_stop() {
            query.source = Arc::new(Watched { source: query.source, watch: Arc::clone(watch) });
        }
        let answer = Run::new(&query, &settings, search).and_then(|run| {
            let (search, domain) = (run.goal.zip(run.steps), run.domain.clone());
            let can_move = domain.bounds.iter().any(|(lower, upper)| lower < upper);
            let can_simulate = self.path_measures().all(|each| run.can_simulate(each).is_ok());
            match (run.answer(), search.filter(|_| can_move && can_simulate)) {
                // What has no simulated gradient can still be compared.
                (Err(Error::Query(QueryFault::Unsupported { .. })), Some((goal, steps))) => {
                    Direct::without_constants(self, settings.clone()).search_by_replications(
                        goal,
                        steps,
                        Some(domain),
                    )
                }
                (answer, _) => answer,
            }
        });
        // A solver only knows that it was asked to stop.
        let answer = answer.map_err(|error| match error {
            Error::Cancelled { stage } => watch.check(stage).err().unwrap_or(error),
            error => error,
        });
        watch.release();
        let mut queries = [self].into_iter().chain(&settings.constraints);
        queries.try_for_each(|query| query.formula.faults.validate()).and(answer)
    }

    /// The measure that the query is, unless it is an expression over some.
    pub(super) fn only_measure(&self) -> Option<&Measure> {
        Some(&self.formula.measure).filter(|measure| !matches!(measure.goal, Goal::Now(_)))
    }

    /// The measures that follow paths, and so depend on a policy.
    pub(super) fn path_measures(&self) -> impl Iterator<Item = &Measure> {
        self.formula.measure.leaves().into_iter()
    }
}

pub(super) fn unsupported<T>(what: &'static str) -> Result<T> {
    Err(QueryFault::Unsupported { what }.into())
}

/// A query with everything that has been decided about it.
#[derive(Clone)]
pub(super) struct Run<'a> {
    pub query: &'a Query,
    pub settings: &'a Settings,
    pub domain: Domain,
    /// The way in which θ is to be better, if it is to move.
    pub goal: Option<Extreme>,
    /// Whether actions are taken by a softmax policy, whose logits are in θ.
    pub softmax: bool,
    /// The steps to simulate, unless the model is solved.
    pub steps: Option<u64>,
    /// The uniformization bound.
    pub rate: f64,
    /// The bits of the greatest exit rate that has been above it.
    pub excess: Arc<AtomicU64>,
    /// Whether some state has too many transitions to list.
    pub wide: bool,
    /// The best θ of the search so far, with its value if that is exact.
    pub incumbent: RefCell<Option<(Vec<f64>, Option<f64>)>>,
    /// Whether a search by simulation has given up steps to keep the time limit.
    pub was_late: Cell<bool>,
    /// Whether a simulation has had a nested query solved.
    pub has_solved_nested: Cell<bool>,
    /// The checkpoints that it has written.
    #[cfg(feature = "serde")]
    pub saved: RefCell<Vec<std::path::PathBuf>>,
}

impl<'a> Run<'a> {
    pub fn new(query: &'a Query, settings: &'a Settings, search: Option<Extreme>) -> Result<Self> {
        let (source, constraints) = (&*query.source, &settings.constraints);
        let constrained = constraints.iter().any(|each| each.path_measures().next().is_some());
        let steps =
            if let Approach::Simulate(steps) = settings.approach { Some(steps) } else { None };
        let decides =
            source.kind().has_actions() && (constrained || query.path_measures().next().is_some());
        let open = query.path_measures().any(|measure| measure.extreme.is_none());
        if decides && open && search.is_none() && query.needs_extreme && !settings.names_a_logit() {
            return Err(QueryFault::NoPolicy.into());
        }
        let (mut goal, mut is_one_goal) = (search, true);
        for extreme in query.path_measures().filter_map(|measure| measure.extreme) {
            is_one_goal &=
                query.only_measure().is_some() && *goal.get_or_insert(extreme) == extreme;
        }
        // Where no one policy can serve them all, each query has the one that it names.
        let mut all = constraints.iter().flat_map(Query::path_measures);
        let are_apart = !is_one_goal && all.all(|measure| measure.extreme.is_some());
        let optimal =
            source.kind() == ModelKind::Mdp && steps.is_none() && (!constrained || are_apart);
        let softmax =
            decides && !(optimal && (!open || search.is_some() && query.only_measure().is_some()));
        let goal = if softmax && !settings.keeps_policy { goal } else { search };
        if softmax {
            if !is_one_goal {
                return Err(QueryFault::SeveralGoals.into());
            }
            settings.report("listing the policy's choices", None);
            source.list_logits(source)?;
        }
        let logits = if softmax { source.logits() } else { &[] };
        let domain = settings.domain(query, logits, search.is_some())?;
        let mut run = Self {
            query,
            settings,
            domain,
            goal,
            softmax,
            steps,
            rate: 1.0,
            excess: Arc::default(),
            wide: false,
            incumbent: RefCell::default(),
            was_late: Cell::new(false),
            has_solved_nested: Cell::new(false),
            #[cfg(feature = "serde")]
            saved: RefCell::default(),
        };
        if softmax && goal.is_some() {
            run.remove_traps()?;
        }
        if settings.approach == Approach::BySize {
            run.steps = run.budget()?;
        }
        run.rate = run.rate_bound()?;
        #[cfg(feature = "serde")]
        run.resume_rate();
        Ok(run)
    }

    /// The steps to simulate, if the query can be simulated and must be.
    fn budget(&self) -> Result<Option<u64>> {
        let mut queries = [self.query].into_iter().chain(&self.settings.constraints);
        let can_simulate = |query: &Query| {
            query.nested.is_none()
                && query.path_measures().all(|measure| self.can_simulate(measure).is_ok())
        };
        if self.query.source.kind().has_actions() || !queries.all(can_simulate) {
            return Ok(None);
        }
        for measure in self.query.path_measures() {
            if let Some(steps) =
                size::budget(&self.process(measure), &self.domain.start, self.settings)?
            {
                return Ok(Some(steps));
            }
        }
        Ok(None)
    }

    /// This run without a softmax, where a query that names no policy means the best for `goal`.
    pub fn under_optimal_policies(&self, goal: Option<Extreme>) -> Self {
        Self { softmax: false, goal, ..self.clone() }
    }

    /// A first uniformization bound. [`answer`](Self::answer) raises it if it proves too low.
    pub fn rate_bound(&self) -> Result<f64> {
        if self.query.source.kind() != ModelKind::Ctmc {
            return Ok(1.0);
        }
        let mut ends = self.domain.bounds.iter().flat_map(|&(lower, upper)| [lower, upper]);
        ends.try_for_each(|end| crate::validate::finite("a bound on a CTMC's parameter", end))?;
        let mut rates = ExitRates::new(&*self.query.source, &self.domain.bounds);
        if !rates.try_nearest(NEAREST) && self.steps.is_some() {
            rates.try_path();
        }
        Ok(if rates.greatest > 0.0 { self.headroom() * rates.greatest } else { 1.0 })
    }

    fn headroom(&self) -> f64 {
        if self.steps.is_some() { HEADROOM } else { SLACK }
    }

    pub fn process(&self, measure: &Measure) -> Process {
        let mut process = measure.process(&self.query.source);
        (process.rate, process.excess) = (self.rate, Arc::clone(&self.excess));
        process
    }

    /// A higher uniformization bound, if a state has proved too fast for this one.
    pub fn higher_rate(&self) -> Option<f64> {
        let rate = f64::from_bits(self.excess.load(Ordering::Relaxed));
        Some(self.headroom() * rate).filter(|higher| rate > self.rate && higher.is_finite())
    }

    /// The number of the model's own parameters.
    pub fn own(&self) -> usize {
        self.query.source.parameters().len()
    }

    fn answer(mut self) -> Result<Answer> {
        loop {
            match (self.attempt(), self.higher_rate()) {
                (_, Some(rate)) if !self.settings.watch.has_stopped() => {
                    self.rate = rate;
                    #[cfg(feature = "serde")]
                    self.restart_at_higher_rate()?;
                }
                (Err(error), _)
                    if size::is_too_wide(&error) && self.steps.is_some() && !self.wide =>
                {
                    self.wide = true;
                }
                (result, _) => return result,
            }
        }
    }

    fn attempt(&self) -> Result<Answer> {
        let (Domain { names, start, bounds, guessed }, settings) = (&self.domain, self.settings);
        let goal = self.goal.filter(|_| bounds.iter().any(|(lower, upper)| lower < upper));
        let Found { theta, prices, mut notes } = match goal {
            Some(goal) => self.search_until_stopped(goal)?,
            None => Found { theta: start.clone(), ..Found::default() },
        };
        let (evaluated, kink) = NoSlope::first_kink_in(|| self.evaluate(&theta, &prices));
        let mut answer = match (evaluated, self.incumbent.take()) {
            (Err(_), Some((_, value))) if settings.watch.has_stopped() => {
                let at = self.domain.describe(&theta, self.own());
                let mut answer = Answer::new(self, &theta);
                answer.value = value.ok_or(QueryFault::Unmeasured { at })?;
                answer.notes = [notes, vec![Note::Unevaluated]].concat();
                return Ok(answer);
            }
            (answer, _) => answer?,
        };
        notes.append(&mut answer.notes);
        let operation = |kink| if kink == NoSlope::Maximum { "max" } else { "min" };
        let kink = kink.filter(|_| self.steps.is_none());
        notes.extend(kink.map(|kink| Note::OneSided { operation: operation(kink) }));

        let unmoved = guessed.iter().filter(|&&index| bounds[index].0 == bounds[index].1);
        notes.extend(unmoved.map(|&index| Note::Guessed { parameter: names[index].clone() }));
        if self.goal.is_some() && goal.is_none() && !self.query.source.kind().has_actions() {
            notes.push(Note::NothingToTune);
        }
        if let Some(steps) = self.steps.filter(|_| settings.approach == Approach::BySize) {
            notes.push(Note::Simulated { steps });
        }
        let wants_finite = goal == Some(Extreme::Least) && answer.value == f64::INFINITY;
        notes.extend(wants_finite.then_some(Note::NoFinitePoint));
        if let Some(goal) = self.goal.filter(|_| self.softmax) {
            notes.push(Note::LocalPolicy);
            answer.fully_observed = self.fully_observed(goal, &theta)?;
        }
        if let Some(threshold) = self.query.formula.threshold {
            answer.holds = match self.verdict(threshold, &answer) {
                Err(_) if settings.watch.has_stopped() => None,
                verdict => verdict?,
            };
            notes.extend(answer.holds.is_none().then_some(Note::Unsettled));
        }
        (answer.value, answer.notes) = (rounded(answer.value), notes);
        answer.fully_observed = answer.fully_observed.map(rounded);
        settings.watch.release();
        if self.goal.is_some() && !self.softmax {
            answer.add_logits_of_policy()?;
        }
        Ok(answer)
    }

    /// Searches, and returns the best θ so far if the time limit or an interrupt ends that.
    fn search_until_stopped(&self, goal: Extreme) -> Result<Found> {
        let found = match self.steps {
            Some(steps) => self.search_by_simulation(goal, steps),
            None => self.search(goal),
        };
        let found = match (found, &*self.incumbent.borrow()) {
            (Err(_), Some((theta, _))) if self.settings.watch.has_stopped() => {
                Found { theta: theta.clone(), prices: Vec::new(), notes: vec![Note::Stopped] }
            }
            (found, _) => found?,
        };
        self.settings.watch.allow_grace();
        Ok(found)
    }

    /// The query and its constraints at `theta`.
    fn evaluate(&self, theta: &[f64], prices: &[f64]) -> Result<Answer> {
        let constraints = &self.settings.constraints;
        let at = |steps: Option<u64>| {
            let one = |query, in_full| match steps {
                Some(steps) => self.simulate(query, theta, steps),
                None => self.solve(query, theta, in_full),
            };
            let mut answer = one(self.query, true)?;
            let mut normals = Vec::new();
            for (index, constraint) in constraints.iter().enumerate() {
                let Answer { value, estimate, gradient, .. } = one(constraint, false)?;
                normals.push(gradient);
                let (text, price) = (constraint.text.clone(), prices.get(index).copied());
                let std_error = estimate.map(|estimate| estimate.average_reward_std_error);
                answer.constraints.push(Constraint {
                    text,
                    value: rounded(value),
                    std_error,
                    price,
                });
            }
            if steps.is_some() && !self.softmax {
                self.refine_prices(&mut answer, &normals);
            }
            Ok(answer)
        };
        match self.steps {
            Some(steps) => self.as_long_as_allowed(steps, &|steps| at(Some(steps))),
            None => at(None),
        }
    }
}
