//! Variance × time, as a quantity that criterion measures and compares with its saved baselines.
//!
//! It is the time in which an estimator reaches a standard error of 1, so a change that makes steps
//! slower and the variance smaller is judged by what it does to both.

use std::time::Instant;

use criterion::measurement::{Measurement, ValueFormatter};
use criterion::{Bencher, Throughput};

/// Squared standard errors, summed over the parameters, times seconds.
pub struct VarianceTimesTime;

/// Measures a run that is given a new `seed` each time, and returns its `variance`.
pub fn measure(
    bencher: &mut Bencher<VarianceTimesTime>,
    seed: &mut u64,
    variance: impl Fn(u64) -> f64,
) {
    bencher.iter_custom(|runs| {
        let cost = |_| {
            *seed += 1;
            let start = Instant::now();
            variance(*seed) * start.elapsed().as_secs_f64()
        };
        (0..runs).map(cost).sum()
    });
}

impl Measurement for VarianceTimesTime {
    type Intermediate = ();
    type Value = f64;

    fn start(&self) {}

    fn end(&self, (): ()) -> f64 {
        unreachable!("the variance is known only to `measure`")
    }

    fn add(&self, first: &f64, second: &f64) -> f64 {
        first + second
    }

    fn zero(&self) -> f64 {
        0.0
    }

    fn to_f64(&self, value: &f64) -> f64 {
        *value
    }

    fn formatter(&self) -> &dyn ValueFormatter {
        self
    }
}

impl ValueFormatter for VarianceTimesTime {
    fn scale_values(&self, typical: f64, values: &mut [f64]) -> &'static str {
        let (factor, unit) = match typical {
            ..1e-3 => (1e6, "variance·µs"),
            ..1.0 => (1e3, "variance·ms"),
            _ => (1.0, "variance·s"),
        };
        values.iter_mut().for_each(|value| *value *= factor);
        unit
    }

    fn scale_throughputs(&self, typical: f64, _: &Throughput, values: &mut [f64]) -> &'static str {
        self.scale_values(typical, values)
    }

    fn scale_for_machines(&self, _: &mut [f64]) -> &'static str {
        "variance·s"
    }
}
