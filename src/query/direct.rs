//! Answers and searches where tuned constants have no gradient.
//!
//! The model is compiled for each of their values that a [`Lattice`] asks for. The parameters that
//! do have a gradient are searched there as usual, from their best values so far.

use std::sync::Arc;

use super::family::{Origin, Searched};
use super::lattice::{Lattice, Merit};
use super::run::Run;
use super::settings::Approach;
use super::{Answer, Note, Query, Settings};
use crate::optimizer::Search;
use crate::optimizer::quasi_newton::landscape::spread_start;
use crate::prism::syntax::Extreme;
use crate::{Error, QueryFault, Result, validate};

/// The steps into which the range of a real constant is divided.
const RESOLUTION: f64 = (1 << 20) as f64;
/// The most points that a search tries.
const POINTS: usize = 20_000;

/// A query and its constraints, at any values of their searched constants.
#[derive(Clone)]
pub(super) struct Direct {
    query: Query,
    /// That of the query, and then of each constraint. There are none without searched constants.
    origins: Vec<Arc<Origin>>,
    /// Their clock has been started.
    pub settings: Settings,
    pub searched: Vec<Searched>,
    pub start: Vec<f64>,
    pub bounds: Vec<(f64, f64)>,
}

/// What a search has seen.
#[derive(Default)]
struct Record {
    best: Option<(Merit, Result<Answer>)>,
    points: usize,
    /// The points without an answer, and the first of them with its error.
    failures: usize,
    first_failure: Option<(String, Error)>,
}

impl Direct {
    /// For a query whose tuned constants all have a gradient. The clock of its `settings` is running.
    pub fn without_constants(query: &Query, settings: Settings) -> Self {
        let (origins, searched, start, bounds) = Default::default();
        Self { query: query.clone(), origins, settings, searched, start, bounds }
    }

    /// Nothing if every tuned constant has a gradient, or the constraints are of another model.
    pub fn new(query: &Query, settings: &Settings, searches: bool) -> Result<Option<Self>> {
        let queries = [query].into_iter().chain(&settings.constraints);
        let origins = queries.map(|query| query.origin.clone()).collect::<Option<Vec<_>>>();
        let is_needed = |all: &Vec<Arc<Origin>>| {
            all.iter().all(|each| each.family.is_of_same_model(&all[0].family))
                && all.iter().any(|each| !each.searched.is_empty())
        };
        let Some(origins) = origins.filter(is_needed) else { return Ok(None) };
        let mut direct = Self::without_constants(query, settings.started());
        for constant in origins.iter().flat_map(|origin| &origin.searched) {
            if direct.searched.iter().all(|known| known.name != constant.name) {
                let (value, range) = settings.range(constant, searches)?;
                direct.searched.push(constant.clone());
                direct.start.push(value);
                direct.bounds.push(range);
            }
        }
        Ok(Some(Self { origins, ..direct }))
    }

    /// The query and its settings where the searched constants have these `values`.
    pub fn at(&self, values: &[f64]) -> Result<(Query, Settings)> {
        let mut settings = self.settings.within_search_over(&self.searched);
        let [own, constraints @ ..] = &self.origins[..] else {
            return Ok((self.query.clone(), settings));
        };
        let study = own.family.at(&self.searched, values)?;
        settings.constraints =
            constraints.iter().map(|each| (each.question)(&study)).collect::<Result<_>>()?;
        Ok(((own.question)(&study)?, settings))
    }

    pub fn named(&self, values: &[f64]) -> Vec<(String, f64)> {
        self.searched.iter().map(|each| each.name.clone()).zip(values.iter().copied()).collect()
    }

    /// Such as ` at N = 3, c = 2`.
    fn describe(&self, values: &[f64]) -> String {
        let named = self.named(values).into_iter().map(|(name, value)| format!("{name} = {value}"));
        format!(" at {}", Vec::from_iter(named).join(", "))
    }

    pub fn answer(&self, search: Option<Extreme>) -> Result<Answer> {
        let can_move = self.bounds.iter().any(|(lower, upper)| lower < upper);
        let Some(goal) = search.filter(|_| can_move) else {
            let (query, settings) = self.at(&self.start)?;
            return Ok(query.run(&settings, search)?.with_constants(self.named(&self.start)));
        };
        // The size of the model at the start decides.
        let by_size = || {
            let (query, settings) = self.at(&self.start).ok()?;
            Run::new(&query, &settings.started(), search).ok()?.steps
        };
        match self.settings.approach {
            Approach::Simulate(_) if self.query.source.kind().has_actions() => {
                self.search_with_policies(goal)
            }
            Approach::Simulate(steps) => self.search_by_replications(goal, steps, None),
            Approach::BySize if let Some(steps) = by_size() => {
                self.search_by_replications(goal, steps, None)
            }
            _ => self.search(goal),
        }
    }

    /// Where the last of the searches from `starts` ends, unless `judge` ends them.
    pub fn descend(
        &self,
        starts: impl IntoIterator<Item = Vec<f64>>,
        judge: &mut dyn FnMut(&[f64]) -> Option<Merit>,
    ) -> Option<Vec<f64>> {
        // The lattice has its origin at the start.
        let unit = |k: usize| match self.bounds[k] {
            (lower, upper) if !self.searched[k].is_integer && lower < upper => {
                (upper - lower) / RESOLUTION
            }
            _ => 1.0,
        };
        let (axes, steps) =
            (0..self.start.len(), |k: usize, value: f64| (value - self.start[k]) / unit(k));
        let ends = |k: usize| {
            (steps(k, self.bounds[k].0).floor() as i64, steps(k, self.bounds[k].1).ceil() as i64)
        };
        let value = |k: usize, steps: i64| {
            (self.start[k] + steps as f64 * unit(k)).clamp(self.bounds[k].0, self.bounds[k].1)
        };
        let values = |point: &[i64]| Vec::from_iter(axes.clone().map(|k| value(k, point[k])));
        let (bounds, mut judge) =
            (Vec::from_iter(axes.clone().map(ends)), |point: &[i64]| judge(&values(point)));
        let mut lattice = Lattice::new(&bounds, &mut judge);
        let last = starts.into_iter().try_fold(Vec::new(), |_, start| {
            lattice.descend(axes.clone().map(|k| steps(k, start[k]).round() as i64).collect())
        });
        last.map(|point| values(&point))
    }

    fn search(&self, goal: Extreme) -> Result<Answer> {
        let (mut record, Settings { starts, seed, watch, .. }) =
            (Record::default(), &self.settings);
        let search = Search::minimize(&self.start).within_each(&self.bounds);
        let others =
            (1..*starts).take(POINTS).map(|number| spread_start(&search, (*starts, *seed), number));
        let starts = [self.start.clone()].into_iter().chain(others);
        let has_ended =
            self.descend(starts, &mut |values| self.visit(values, goal, &mut record)).is_some();

        let Record { best, failures, first_failure, .. } = record;
        let (mut answer, failure) = match (best, first_failure) {
            (Some((_, Err(_))), _) if watch.has_stopped() => return Err(self.stopped()),
            (Some((_, best)), failure) => (best?, failure),
            (None, Some((_, error))) => return Err(error),
            (None, None) => return Err(self.stopped()),
        };
        answer.notes.retain(|note| *note != Note::NothingToTune);
        if !has_ended {
            answer =
                answer.noting(if watch.has_stopped() { Note::Stopped } else { Note::Unconverged });
        }
        if goal == Extreme::Least && answer.value == f64::INFINITY {
            answer = answer.noting(Note::NoFinitePoint);
        }
        let skipped = |(at, error)| Note::Skipped {
            points: failures,
            first: format!("{at}: {error}").trim().to_owned(),
        };
        answer.notes.extend(failure.map(skipped));
        Ok(answer)
    }

    /// A policy is for one value of the constants, so each point has a search by simulation of its own.
    /// The best is searched again on other random numbers, since luck helped to choose it.
    fn search_with_policies(&self, goal: Extreme) -> Result<Answer> {
        let best = self.search(goal)?;
        let values = Vec::from_iter(best.constants.iter().map(|constant| constant.1));
        let again =
            Self { settings: self.settings.clone().seed(!self.settings.seed), ..self.clone() };
        match again.judge((&values, 0), goal, Some(&best)) {
            Ok((_, Ok(mut answer))) if !answer.notes.contains(&Note::Stopped) => {
                let is_of_search = |note: &Note| {
                    matches!(note, Note::Skipped { .. } | Note::Unconverged | Note::NoFinitePoint)
                };
                answer.notes.extend(best.notes.into_iter().filter(is_of_search));
                Ok(answer)
            }
            Err(error) if !self.settings.watch.has_stopped() => Err(error),
            _ => Ok(best),
        }
    }

    fn stopped(&self) -> Error {
        let stage = "searching";
        self.settings.watch.check(stage).err().unwrap_or(Error::Cancelled { stage })
    }

    /// Adds the point with these `values` to `record`, unless the search must end.
    fn visit(&self, values: &[f64], goal: Extreme, record: &mut Record) -> Option<Merit> {
        let watch = &self.settings.watch;
        if watch.has_stopped() || record.points == POINTS {
            return None;
        }
        record.points += 1;
        self.settings
            .report(&format!("trying point {}{}", record.points, self.describe(values)), None);
        let incumbent = record.best.as_ref().and_then(|best| best.1.as_ref().ok());
        match self.judge((values, record.points), goal, incumbent) {
            Ok(found) => {
                let merit = found.0;
                if record.best.as_ref().is_none_or(|best| merit.beats(best.0)) {
                    record.best = Some(found);
                }
                Some(merit)
            }
            Err(_) if watch.has_stopped() => None,
            Err(error) => {
                record.failures += 1;
                record.first_failure.get_or_insert((self.describe(values), error));
                Some(Merit::WORST)
            }
        }
    }

    /// The merit of `values`, with the best answer there or else the constraint that it misses most.
    fn judge(
        &self,
        (values, number): (&[f64], usize),
        goal: Extreme,
        incumbent: Option<&Answer>,
    ) -> Result<(Merit, Result<Answer>)> {
        let (query, settings) = self.at(values)?;
        let constraints = &settings.constraints;
        // The model may be invalid beyond a constraint on the constants alone, so those come first.
        if let Some((merit, error)) = self.miss(values, constraints, None) {
            return Ok((merit, Err(error)));
        }
        let warm = incumbent.map_or(&[][..], |best| best.theta.as_slice());
        let from_warm = settings.clone().of_point(number).at_each(query.source.parameters(), warm);
        let answer = match query.run(&from_warm, Some(goal)) {
            Err(Error::Query(QueryFault::Infeasible { constraint, at, value })) => {
                let missed = constraints.iter().find(|each| each.text == constraint);
                let violation =
                    missed.map_or(0.0, |each| each.violation(value)).max(f64::MIN_POSITIVE);
                let at = self.describe(values) + &at.replacen(" at", ",", 1);
                let error = QueryFault::Infeasible { constraint, at, value };
                return Ok((Merit { violation, value: 0.0 }, Err(error.into())));
            }
            answer => answer?,
        };
        if let Some((merit, error)) = self.miss(values, constraints, Some(&answer)) {
            return Ok((merit, Err(error)));
        }
        let value = if goal == Extreme::Least { answer.value } else { -answer.value };
        Ok((Merit { violation: 0.0, value }, Ok(answer.with_constants(self.named(values)))))
    }

    /// How far `values` miss the `constraints`, and the error that names the worst. Without an
    /// `answer`, only those on the constants alone count, and outweigh all others.
    pub fn miss(
        &self,
        values: &[f64],
        constraints: &[Query],
        answer: Option<&Answer>,
    ) -> Option<(Merit, Error)> {
        let clear = answer.filter(|answer| answer.constraints.len() == constraints.len());
        let clear = clear.map_or(Vec::new(), |answer| answer.clear_misses(constraints));
        let miss = |(index, constraint): (usize, &Query)| {
            let value = match answer {
                // One with a price has been met by the search over the parameters, unless a simulation denies it.
                Some(answer) => {
                    let found = answer.constraints.get(index);
                    found.filter(|each| each.price.is_none() || clear.contains(&index))?.value
                }
                None => constraint.as_constant()?,
            };
            Some((constraint.violation(value), index, value)).filter(|miss| miss.0 > 0.0)
        };
        let misses = constraints.iter().enumerate().filter_map(miss);
        let (_, worst, value) = misses.clone().max_by(|a, b| a.0.total_cmp(&b.0))?;
        let least = if answer.is_some() { 0.0 } else { constraints.len() as f64 };
        let violation = least + misses.map(|miss| miss.0).sum::<f64>();
        let (constraint, at) = (constraints[worst].text.clone(), self.describe(values));
        Some((
            Merit { violation, value: 0.0 },
            QueryFault::Infeasible { constraint, at, value }.into(),
        ))
    }
}

impl Searched {
    /// The least and the greatest value that it can take from `lower` to `upper`.
    pub fn within(&self, (lower, upper): (f64, f64)) -> Result<(f64, f64)> {
        validate::setting("a lower bound", lower, lower <= upper, "at most its upper bound")?;
        if !self.is_integer {
            validate::finite("the range of a constant without a gradient", upper - lower)?;
            return Ok((lower, upper));
        }
        let (least, most) = (lower.ceil().max(i32::MIN.into()), upper.floor().min(i32::MAX.into()));
        validate::setting(
            "the lower bound of an integer",
            lower,
            least <= most,
            "at most a whole number of 32 bits within its bounds",
        )?;
        Ok((least + 0.0, most + 0.0))
    }
}
