//! Answers for many values of some parameters and constants.

use markov_reward::prism::Constants;
use markov_reward::query::{Answer, Study};
use markov_reward::{Error, PrismFault};

use super::display::Fallible;
use super::output::Event;
use super::range::{POINT_LIMIT, Range};
use super::report;
use super::session::{Inputs, Session};
use super::table::{Column, Row, Table, VALUE, describe, error_of};

impl Session<'_> {
    pub fn sweep(&self, inputs: &Inputs) -> Fallible<()> {
        let (sweep, mut ranges) = (&self.arguments.sweep, self.arguments.ranges.clone());
        // `--sweep` moves a parameter, with its slope. Any other constant needs the model compiled again.
        let mut compiled = sweep.as_ref().and_then(|sweep| {
            let first: Vec<f64> = ranges.iter().map(|range| range.values[0]).collect();
            let study = self.study(inputs, self.constants_at(&ranges, &first)).ok()?;
            let asked =
                self.questions(&study).is_ok_and(|all| all.iter().all(|each| each.1.is_ok()));
            (asked && study.parameter_names().contains(&sweep.name)).then_some((first, study))
        });
        let is_open = compiled.is_some();
        ranges.extend(sweep.iter().map(|sweep| sweep.range(is_open)));
        let is_repeated =
            |&index: &usize| ranges[..index].iter().any(|other| other.name == ranges[index].name);
        if let Some(index) = (0..ranges.len()).find(is_repeated) {
            return Err(format!("`{}` has two ranges", ranges[index].name).into());
        }
        let longest = (0..ranges.len()).max_by_key(|&index| ranges[index].values.len());
        let abscissa = longest.filter(|_| sweep.is_none()).unwrap_or(ranges.len() - 1);
        let notes = sweep.iter().filter_map(|sweep| sweep.likeness()).collect();
        let table = Table::new(ranges.clone(), abscissa, notes);
        let points = table.points();
        if points > POINT_LIMIT {
            return Err(format!("a sweep has at most {POINT_LIMIT} points").into());
        }
        self.send(Event::Sweep(table));

        for index in (0..points).take_while(|_| self.limit.reached().is_none()) {
            let mut row = Row { point: point(&ranges, index), ..Row::default() };
            let at = describe(ranges.iter().zip(&row.point));
            self.spinner.set_prefix(format!("point {} of {points}, {at}: ", index + 1));
            let fixed = row.point[..ranges.len() - usize::from(is_open)].to_vec();
            let study = match compiled.take().filter(|compiled| compiled.0 == fixed) {
                Some((_, study)) => Ok(study),
                None => self.study(inputs, self.constants_at(&ranges, &fixed)),
            };
            let filled = study.and_then(|study| {
                self.fill(&mut row, points - index, &ranges, &compiled.insert((fixed, study)).1)
            });
            if let Err(error) = filled {
                row.failures.push(explain(&*error, &ranges));
            }
            // A point that was cut short is not one that has no answer.
            if row.cells.is_empty() && index > 0 && self.limit.reached().is_some() {
                break;
            }
            self.send(Event::Row(row));
        }
        Ok(())
    }

    fn constants_at(&self, ranges: &[Range], values: &[f64]) -> Constants {
        ranges
            .iter()
            .zip(values)
            .fold(self.constants(), |all, (range, value)| all.set(&range.name, value))
    }

    /// Answers every question at the point of `row`, which is the first of so many `points` that are left.
    fn fill(&self, row: &mut Row, points: usize, ranges: &[Range], study: &Study) -> Fallible<()> {
        let mut settings = self.settings(study)?;
        for (Range { name, .. }, &value) in ranges.iter().zip(&row.point) {
            let is_tuned = self.arguments.tune.iter().any(|tuned| tuned.trim() == name);
            if is_tuned || study.parameter_names().contains(name) {
                settings = settings.at(name, value).bounding(name, value, value);
            }
        }
        let questions = self.questions(study)?;
        self.unanswered.set(points * questions.len());
        let are_several = questions.len() > 1;
        for (index, (name, query)) in questions.into_iter().enumerate() {
            let prefix = if are_several { format!("{name}: ") } else { String::new() };
            let query = query.map_err(|error| explain(&error, ranges));
            match query.and_then(|query| self.answer(study, &query, &settings)) {
                Ok(answer) => {
                    let question = (index, are_several.then_some(name));
                    let cell = |(what, value)| (Column { question: question.clone(), what }, value);
                    row.cells.extend(self.numbers(study, &answer, ranges).into_iter().map(cell));
                    // The figures of a warning differ from point to point.
                    let is_word =
                        |word: &&str| word.starts_with(|c: char| c.is_alphabetic() || c == '`');
                    let kind = |text: &str| String::from_iter(text.split(' ').filter(is_word));
                    let remarks = (report::notes(&answer).map(|note| (note.clone(), note)))
                        .chain(report::warnings(&answer).map(|warning| (kind(&warning), warning)));
                    row.notes.extend(remarks.map(|(kind, text)| {
                        (format!("{prefix}{kind}"), format!("{prefix}{text}"))
                    }));
                }
                Err(error) => row.failures.push(format!("{prefix}{error}")),
            }
        }
        Ok(())
    }

    /// The value, its error, its slope in what is swept, and the best parameters.
    fn numbers(&self, study: &Study, answer: &Answer, ranges: &[Range]) -> Vec<(String, f64)> {
        let (estimate, mut slope_errors) = (answer.estimate.as_ref(), Vec::new());
        let mut numbers = vec![(VALUE.to_owned(), answer.value)];
        numbers
            .extend(estimate.map(|estimate| (error_of(VALUE), estimate.average_reward_std_error)));
        let is_swept = |name: &String| ranges.iter().any(|range| range.name == *name);
        let best =
            answer.constants.iter().filter(|each| !is_swept(&each.0) && self.arguments.searches());
        numbers.extend(best.map(|(name, value)| (format!("best {name}"), *value)));
        for (index, name) in report::own(study, answer).iter().enumerate() {
            let is_swept = is_swept(name);
            if is_swept && report::has_slopes(answer) && answer.constraints.is_empty() {
                numbers.push((format!("slope in {name}"), answer.gradient[index]));
                let head = error_of(&format!("slope in {name}"));
                slope_errors.extend(estimate.map(|estimate| (head, estimate.std_error[index])));
            } else if !is_swept && self.arguments.searches() {
                numbers.push((format!("best {name}"), answer.theta[index]));
            }
        }
        [numbers, slope_errors].concat()
    }
}

/// The point of the grid with this `index`. The last range runs fastest.
fn point(ranges: &[Range], mut index: usize) -> Vec<f64> {
    let mut point = vec![0.0; ranges.len()];
    for (value, Range { values, .. }) in point.iter_mut().zip(ranges).rev() {
        (*value, index) = (values[index % values.len()], index / values.len());
    }
    point
}

/// The text of `error`, or better advice if it is that a range has given an integer a fraction.
fn explain(error: &(dyn std::error::Error + 'static), ranges: &[Range]) -> String {
    if let Some(Error::Prism(error)) = error.downcast_ref()
        && let PrismFault::Type { expected: "int", .. } = error.fault
        && let Some(Range { name, .. }) =
            ranges.iter().find(|range| error.origin == format!("the value of {}", range.name))
    {
        return format!(
            "`{name}` is an integer; for whole steps, write --const {name}=FROM:STEP:TO"
        );
    }
    error.to_string()
}
