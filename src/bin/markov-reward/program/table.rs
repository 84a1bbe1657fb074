//! The rows of a sweep: as text, cells, JSON and curves.

use std::collections::{HashMap, HashSet};

use serde_json::Value;

use super::display::chart::{Curve, Point};
use super::numbers::{digits, number, readable, warranted};
use super::range::Range;

pub const VALUE: &str = "value";
const ERROR: &str = "standard error";
/// The least width of a column of answers. Rows are printed before the widest is known.
const WIDTH: usize = 13;

/// One number of the answer to one question.
#[derive(Clone, PartialEq)]
pub struct Column {
    /// The question's place, and its name unless it is the only one.
    pub question: (usize, Option<String>),
    pub what: String,
}

#[derive(Default)]
pub struct Row {
    /// The value of each range.
    pub point: Vec<f64>,
    pub cells: Vec<(Column, f64)>,
    /// Each with its kind. Only the first of a kind is shown.
    pub notes: Vec<(String, String)>,
    pub failures: Vec<String>,
}

#[derive(Default)]
pub struct Table {
    ranges: Vec<Range>,
    /// The range that a plot runs along.
    abscissa: usize,
    columns: Vec<Column>,
    /// Each point with its answers. One that has none leaves gaps.
    rows: Vec<(Vec<f64>, Vec<Option<f64>>)>,
    /// The rows that have been printed, and the widths of their columns.
    printed: usize,
    widths: Vec<usize>,
    /// Each once, with the first point that it is about.
    pub notes: Vec<String>,
    noted: HashSet<String>,
    pub failures: Vec<String>,
}

/// The name of the standard error of the column `what`.
pub fn error_of(what: &str) -> String {
    if what == VALUE { ERROR.to_owned() } else { format!("{ERROR} of the {what}") }
}

/// Such as `N = 3, mu = 0.5`.
pub fn describe<'a>(point: impl Iterator<Item = (&'a Range, &'a f64)>) -> String {
    Vec::from_iter(point.map(|(range, value)| format!("{} = {}", range.name, digits(*value))))
        .join(", ")
}

impl Table {
    pub fn new(ranges: Vec<Range>, abscissa: usize, notes: Vec<String>) -> Self {
        Self { ranges, abscissa, notes, ..Self::default() }
    }

    /// The number of rows so far.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The number of rows that it is to have.
    pub fn points(&self) -> usize {
        self.ranges.iter().fold(1, |count, range| count.saturating_mul(range.values.len()))
    }

    pub fn has_answers(&self) -> bool {
        !self.columns.is_empty()
    }

    pub fn abscissa(&self) -> &str {
        &self.ranges[self.abscissa].name
    }

    /// Adds a row, and returns what is to be printed now. That is nothing until there is an answer.
    pub fn add(&mut self, Row { point, cells, notes, failures }: Row) -> String {
        let at = describe(self.ranges.iter().zip(&point));
        self.failures.extend(failures.iter().map(|failure| format!("at {at}: {failure}")));
        let new = notes.into_iter().filter(|note| self.noted.insert(note.0.clone()));
        self.notes.extend(new.map(|(_, note)| format!("{note} (first at {at})")));
        let mut answers = vec![None; self.columns.len()];
        for (column, value) in cells {
            match self.columns.iter().position(|known| *known == column) {
                Some(index) => answers[index] = Some(value),
                None => {
                    self.columns.push(column);
                    answers.push(Some(value));
                }
            }
        }
        self.rows.push((point, answers));
        if self.has_answers() { self.unprinted() } else { String::new() }
    }

    fn unprinted(&mut self) -> String {
        let mut lines = Vec::new();
        if self.widths.len() < self.ranges.len() + self.columns.len() {
            let widest =
                |range: &Range| range.values.iter().map(|&value| digits(value).len()).max();
            let least = self.ranges.iter().filter_map(widest).chain(std::iter::repeat(WIDTH));
            lines.push(self.heads());
            self.widths = lines[0]
                .iter()
                .zip(least)
                .map(|(head, least)| head.chars().count().clamp(least, 1000))
                .collect();
        }
        lines.extend(self.rows[self.printed..].iter().map(|row| self.rounded(row)));
        self.printed = self.rows.len();
        let line = |cells: &Vec<String>| {
            let padded =
                cells.iter().zip(&self.widths).map(|(cell, width)| format!("{cell:width$}  "));
            padded.collect::<String>().trim_end().to_owned() + "\n"
        };
        lines.iter().map(line).collect()
    }

    /// The name of each column. No two are the same.
    pub fn heads(&self) -> Vec<String> {
        let mut taken = HashSet::new();
        let mut distinct = |mut head: String, mark: &str| {
            while !taken.insert(head.clone()) {
                head += mark;
            }
            head
        };
        let head = |Column { question, what }: &Column| match &question.1 {
            Some(name) if what == VALUE => name.clone(),
            Some(name) => format!("{name}: {what}"),
            None => what.clone(),
        };
        let answers =
            Vec::from_iter(self.columns.iter().map(|column| distinct(head(column), " (again)")));
        self.ranges
            .iter()
            .map(|range| distinct(range.name.clone(), " (swept)"))
            .chain(answers)
            .collect()
    }

    fn written(
        &self,
        (point, answers): &(Vec<f64>, Vec<Option<f64>>),
        write: fn(f64) -> String,
    ) -> Vec<String> {
        let cell = |index| answers.get(index).copied().flatten().map_or(String::new(), write);
        point.iter().copied().map(digits).chain((0..self.columns.len()).map(cell)).collect()
    }

    /// A row for a reader. A simulated number has the digits that its standard error warrants.
    fn rounded(&self, row: &(Vec<f64>, Vec<Option<f64>>)) -> Vec<String> {
        let (mut cells, first) = (self.written(row, readable), row.0.len());
        for (index, Column { question, what }) in self.columns.iter().enumerate() {
            let error = Column { question: question.clone(), what: error_of(what) };
            if let Some(other) = self.columns.iter().position(|column| *column == error)
                && let [Some(&Some(value)), Some(&Some(error))] =
                    [index, other].map(|k| row.1.get(k))
            {
                [cells[first + index], cells[first + other]] = warranted(value, error);
            }
        }
        cells
    }

    /// The rows, with all their digits.
    pub fn cells(&self) -> impl Iterator<Item = Vec<String>> {
        self.rows.iter().map(|row| self.written(row, digits))
    }

    pub fn json(&self) -> Vec<Value> {
        let heads = self.heads();
        let object = |(point, answers): &(Vec<f64>, Vec<Option<f64>>)| {
            let cells = point
                .iter()
                .copied()
                .map(Some)
                .chain(answers.iter().copied())
                .chain(std::iter::repeat(None));
            heads.iter().zip(cells.map(|cell| cell.map_or(Value::Null, number))).collect()
        };
        self.rows.iter().map(object).collect()
    }

    /// A curve for each question and each value of the other ranges.
    pub fn curves(&self) -> Vec<Curve> {
        let mut curves = Vec::new();
        for (index, Column { question, .. }) in
            self.columns.iter().enumerate().filter(|entry| entry.1.what == VALUE)
        {
            let errors = self
                .columns
                .iter()
                .position(|other| other.question == *question && other.what == ERROR);
            let mut places = HashMap::new();
            for (point, answers) in &self.rows {
                let others = self
                    .ranges
                    .iter()
                    .zip(point)
                    .enumerate()
                    .filter(|entry| entry.0 != self.abscissa);
                let name = match (&question.1, describe(others.map(|entry| entry.1))) {
                    (None, others) if others.is_empty() => VALUE.to_owned(),
                    (Some(name), others) if others.is_empty() => name.clone(),
                    (None, others) => others,
                    (Some(name), others) => format!("{name}, {others}"),
                };
                let place = *places.entry(name.clone()).or_insert_with(|| {
                    curves.push(Curve { name, points: Vec::new() });
                    curves.len() - 1
                });
                let cell = |index: usize| answers.get(index).copied().flatten();
                let (x, y) = (point[self.abscissa], cell(index).unwrap_or(f64::NAN));
                curves[place].points.push(Point { x, y, error: errors.and_then(cell) });
            }
        }
        curves
    }
}
