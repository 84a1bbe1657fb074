//! Noticing that the error has stopped falling, or grows.

use nalgebra::DMatrix;

/// A stage whose error is below this share of the earlier stages' makes them obsolete.
const FALLING: f64 = 0.5;
/// This many stages without such a fall are a plateau.
const STAGES: usize = 3;

/// The mean of the stages since the error last fell. Each is unbiased given those before it, so
/// their variances add.
pub(super) struct Plateau {
    sum: DMatrix<f64>,
    variance: DMatrix<f64>,
    stages: usize,
    /// The first stage's standard error that was not zero.
    first_error: Option<f64>,
}

impl Plateau {
    pub fn new(rows: usize, columns: usize) -> Self {
        let (sum, variance) = (DMatrix::zeros(rows, columns), DMatrix::zeros(rows, columns));
        Self { sum, variance, stages: 0, first_error: None }
    }

    /// Takes in a stage, and returns its standard error over the first stage's.
    pub fn add(&mut self, estimate: &DMatrix<f64>, variance: &DMatrix<f64>) -> f64 {
        let error = largest(variance).sqrt();
        if self.stages == 0 || error < FALLING * self.std_error() * (self.stages as f64).sqrt() {
            self.sum.fill(0.0);
            self.variance.fill(0.0);
            self.stages = 0;
        }
        self.sum += estimate;
        self.variance += variance;
        self.stages += 1;
        // Where every path gave the same, what follows is rounding and not growth.
        let floor = 1e-12 * largest(&estimate.abs());
        self.first_error = self.first_error.or((error > floor).then_some(error));
        self.first_error.map_or(1.0, |first| error / first)
    }

    pub fn mean(&self) -> DMatrix<f64> {
        &self.sum / self.stages as f64
    }

    /// The largest standard error of the mean.
    pub fn std_error(&self) -> f64 {
        largest(&self.variance).sqrt() / self.stages as f64
    }

    /// The stage, counted from 0, at which the plateau began, after `stages` in all.
    pub fn start(&self, stages: usize) -> Option<usize> {
        (self.stages >= STAGES && !self.sum.is_empty()).then(|| stages - self.stages)
    }
}

fn largest(matrix: &DMatrix<f64>) -> f64 {
    matrix.iter().copied().fold(0.0, f64::max)
}
