//! Noticing that the error has stopped falling, or grows.

use nalgebra::DMatrix;

use crate::estimator::Warning;
use crate::estimator::diagnosis::shortfall;
use crate::estimator::warning::round_up;
use crate::statistics::series::Moments;
use crate::statistics::student::skewed_quantile;

/// A stage whose error is below this share of the earlier stages' makes them obsolete.
const FALLING: f64 = 0.5;
/// This many stages without such a fall are a plateau.
const STAGES: usize = 3;
/// The effective number of paths that a one-sided mean needs.
const TRUSTED_PATHS: f64 = 100.0;
/// The quantile of the normal distribution for a 95% interval.
const QUANTILE: f64 = 1.96;

/// The mean of the stages since the error last fell. Each is unbiased given those before it, so
/// their variances add.
///
/// A stage's own variance must not decide whether it counts: paths are skewed, so a small variance
/// comes with a low mean. The errors that decide are those of pilot paths, which are the same at
/// every stage and are never averaged.
pub(super) struct Plateau {
    sum: DMatrix<f64>,
    /// Those of each entry of the sum, over all its paths.
    moments: Vec<Moments>,
    stages: usize,
    /// The sum of the pilot's squared errors over these stages.
    pilot_squares: f64,
    /// The first errors that were not zero, of the pilot and of a stage.
    first_errors: [Option<f64>; 2],
}

impl Plateau {
    pub fn new(rows: usize, columns: usize) -> Self {
        let (sum, moments) =
            (DMatrix::zeros(rows, columns), vec![Moments::default(); rows * columns]);
        Self { sum, moments, stages: 0, pilot_squares: 0.0, first_errors: [None; 2] }
    }

    /// Takes in a stage: its `estimate`, and the moments of each entry on its own paths and on the
    /// `pilot`. Returns how many times larger than at first the error is on both.
    pub fn add(&mut self, estimate: &DMatrix<f64>, moments: &[Moments], pilot: &[Moments]) -> f64 {
        let errors = [pilot, moments].map(|all| largest(all.iter().map(|of| of.squares.sqrt())));
        if errors[0].powi(2) * (self.stages as f64) < FALLING.powi(2) * self.pilot_squares {
            *self = Self {
                first_errors: self.first_errors,
                ..Self::new(estimate.nrows(), estimate.ncols())
            };
        }
        self.sum += estimate;
        self.moments.iter_mut().zip(moments).for_each(|(sum, more)| sum.merge(more));
        self.stages += 1;
        self.pilot_squares += errors[0].powi(2);
        // Where every path gave the same, what follows is rounding and not growth.
        let floor = 1e-12 * largest(estimate.iter().map(|entry| entry.abs()));
        let growths = self.first_errors.iter_mut().zip(errors).map(|(first, error)| {
            *first = first.or((error > floor).then_some(error));
            first.map_or(1.0, |first| error / first)
        });
        growths.fold(f64::INFINITY, f64::min)
    }

    pub fn mean(&self) -> DMatrix<f64> {
        &self.sum / self.stages as f64
    }

    /// The largest standard error of the mean, each raised as far as its skewness calls for.
    pub fn std_error(&self) -> f64 {
        let widening = |of: &Moments| skewed_quantile(QUANTILE, of.skewness().abs()) / QUANTILE;
        largest(self.moments.iter().map(|of| of.squares.sqrt() * widening(of))) / self.stages as f64
    }

    /// A warning if the largest error rests on too few paths, of a run of `steps`.
    pub fn warning(&self, steps: u64) -> Option<Warning> {
        let worst = self.moments.iter().max_by(|a, b| a.squares.total_cmp(&b.squares))?;
        let (effective, shortfall) =
            (worst.effective_count() as u64, shortfall(worst, TRUSTED_PATHS));
        let needed = round_up(2.0 * shortfall * steps as f64);
        let above_rounding = worst.squares.sqrt() > 1e-12 * self.sum.amax();
        (shortfall > 1.0 && above_rounding).then_some(Warning::HeavyTails { effective, needed })
    }

    /// The stage, counted from 0, at which the plateau began, after `stages` in all.
    pub fn start(&self, stages: usize) -> Option<usize> {
        (self.stages >= STAGES && !self.sum.is_empty()).then(|| stages - self.stages)
    }
}

fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}
