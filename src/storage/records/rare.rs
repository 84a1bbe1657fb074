//! The state of an automatic ascent by splitting. Its levels are found again from the anchor.

use super::stores::record;
use crate::optimizer::auto::splitting::{Course, Reading};

record! {
    struct CourseRecord for Course {
        round: u64,
        anchor: Vec<f64>,
        reach: f64,
        radius: f64,
        step: Vec<f64>,
        tangent: Vec<f64>,
        before: Vec<f64>,
        start: Vec<ReadingRecord>,
        latest: Vec<ReadingRecord>,
        prices: Vec<f64>,
        was_met: bool,
        agreed: u64,
        complaint: Option<String>,
    }
}

record! {
    struct ReadingRecord for Reading {
        value: f64,
        std_error: f64,
        steps: u64,
        freedom: usize,
        is_reliable: bool,
    }
}
