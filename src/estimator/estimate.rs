//! An estimate with error bars.

use std::fmt;

use nalgebra::{DMatrix, DVector};

use super::{Choices, Warning};
use crate::digits::WithError;
use crate::statistics::student::{skewed_quantile, two_sided_quantile};
use crate::{Result, validate};

/// The most entries of a gradient that are printed.
const PRINTED: usize = 16;

/// A simulated gradient with its error bars.
///
/// The errors come from the spread between long batches of steps. They include the dependence
/// between steps, the error of the measured baseline, and the noise in a learned critic. They are
/// about the estimator's own mean, which a discount or a truncation moves off the true gradient;
/// the printed estimate then says so.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The gradient of the average reward.
    pub gradient: DVector<f64>,
    /// The standard error of each entry of the gradient; infinite if there was a single batch.
    pub std_error: DVector<f64>,
    /// The average reward λ per unit of time or, with episodes, χ per episode.
    pub average_reward: f64,
    /// The standard error of the average reward.
    pub average_reward_std_error: f64,
    /// Every step that was taken, the warm-up included.
    pub steps: u64,
    /// The steps that were left out as warm-up, over all paths.
    pub warm_up: u64,
    /// Visits to the renewal state, or episodes, after the warm-up.
    pub cycles: u64,
    /// Reasons to distrust the error bars. Empty if there are none.
    pub warnings: Vec<Warning>,
    /// What an [`AutoEstimator`](super::AutoEstimator) chose, if the estimate is from one.
    pub choices: Option<Choices>,
    /// The parameters whose slopes are central differences, each with the h of its θ ± h. The
    /// standard error of such a slope includes the bias that twice the width shows.
    pub widths: Vec<(usize, f64)>,
    /// The degrees of freedom of the standard errors.
    pub(crate) freedom: usize,
    /// The skewness of each entry of the gradient, and last that of the average reward.
    pub(crate) skewness: Vec<f64>,
    pub(crate) estimand: Estimand,
    /// If they were kept, each long batch's share of the error of each entry of the gradient, and
    /// last of the average reward. Their squares sum to the variance.
    pub(crate) deviations: Option<DMatrix<f64>>,
}

/// What the mean of an estimate is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Estimand {
    Gradient,
    Discounted(f64),
    Truncated,
    /// A discount or a truncation, with a critic that makes up for it.
    WithCritic,
    FixedBaseline,
    Aggregated,
    /// The total of an episode, whose trace may have a discount or be truncated.
    Total {
        discount: Option<f64>,
        is_truncated: bool,
    },
    /// The gradient itself, by splitting.
    Split,
}

impl Estimate {
    /// Whether there are no [`warnings`](Self::warnings).
    pub fn is_reliable(&self) -> bool {
        self.warnings.is_empty()
    }

    /// Whether it is from [`Splitting`](crate::rare::Splitting), to which the automatic methods turn
    /// when a reward is seen too seldom.
    pub fn is_by_splitting(&self) -> bool {
        self.estimand == Estimand::Split
    }

    /// About how many steps would clear the warnings that a longer run can clear, if there are any.
    pub fn steps_needed(&self) -> Option<u64> {
        self.warnings.iter().filter_map(|warning| warning.steps_needed(self.steps)).max()
    }

    /// The (lower, upper) ends of a confidence interval for each entry of the gradient. It is from
    /// Student's t, and reaches further on the side to which the batches are skewed.
    ///
    /// # Errors
    ///
    /// Unless `level` is between 0 and 1, such as 0.95.
    pub fn intervals(&self, level: f64) -> Result<Vec<(f64, f64)>> {
        let quantile = self.quantile(level)?;
        let entries = self.gradient.iter().zip(&self.std_error).zip(&self.skewness);
        Ok(entries.map(|((&mean, &error), &skew)| interval(mean, error, skew, quantile)).collect())
    }

    /// The (lower, upper) ends of a confidence interval for the average reward.
    ///
    /// # Errors
    ///
    /// Unless `level` is between 0 and 1, such as 0.95.
    pub fn average_reward_interval(&self, level: f64) -> Result<(f64, f64)> {
        let (quantile, skewness) = (self.quantile(level)?, self.skewness[self.skewness.len() - 1]);
        Ok(interval(self.average_reward, self.average_reward_std_error, skewness, quantile))
    }

    fn quantile(&self, level: f64) -> Result<f64> {
        let holds = level > 0.0 && level < 1.0;
        validate::setting("the confidence level", level, holds, "between 0 and 1")?;
        Ok(two_sided_quantile(level, self.freedom))
    }
}

fn interval(mean: f64, std_error: f64, skewness: f64, quantile: f64) -> (f64, f64) {
    let reach = |skewness| std_error * skewed_quantile(quantile, skewness);
    (mean - reach(-skewness), mean + reach(skewness))
}

impl fmt::Display for Estimate {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_total = matches!(self.estimand, Estimand::Total { .. });
        formatter.write_str(if is_total { "mean of an episode " } else { "average reward " })?;
        self.write_value(formatter)
    }
}

impl Estimate {
    /// Writes all but the name of the value.
    pub(crate) fn write_value(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { average_reward, average_reward_std_error: error, steps, cycles, .. } = self;
        write!(formatter, "{}", WithError(*average_reward, *error))?;
        match (cycles, self.estimand) {
            (0, Estimand::Split) => write!(formatter, " ({steps} steps, by splitting)")?,
            (0, _) => write!(formatter, " ({steps} steps)")?,
            (_, Estimand::Total { .. }) => {
                write!(formatter, " ({steps} steps, {cycles} episodes)")?
            }
            _ => write!(formatter, " ({steps} steps, {cycles} cycles)")?,
        }
        let entries = self.gradient.iter().zip(&self.std_error).enumerate();
        for (k, (slope, error)) in entries.take(PRINTED) {
            write!(formatter, "\n  slope in θ[{k}] {}", WithError(*slope, *error))?;
            if let Some((_, width)) = self.widths.iter().find(|entry| entry.0 == k) {
                write!(formatter, ", by differences at ±{width:.1e}")?;
            }
        }
        if self.gradient.len() > PRINTED {
            write!(formatter, "\n  and {} more slopes", self.gradient.len() - PRINTED)?;
        }
        if let Some(mean) = self.estimand.name().filter(|_| !self.gradient.is_empty()) {
            write!(formatter, "\n  the error bars are about {mean}, ")?;
            write!(formatter, "and leave out its bias from the true gradient")?;
        }
        self.choices.iter().try_for_each(|choices| write!(formatter, "\n  chose {choices}"))?;
        self.warnings.iter().try_for_each(|warning| write!(formatter, "\n  warning: {warning}"))?;
        self.steps_needed().iter().try_for_each(|steps| write!(formatter, "\n  try {steps} steps"))
    }
}

impl Estimand {
    /// What it is, unless it is the gradient itself.
    fn name(self) -> Option<String> {
        let mean = "the mean of the estimator with";
        Some(match self {
            Self::Gradient | Self::Split | Self::Total { discount: None, is_truncated: false } => {
                return None;
            }
            Self::Discounted(discount) | Self::Total { discount: Some(discount), .. } => {
                format!("{mean} discount {discount}")
            }
            Self::Truncated | Self::Total { .. } => format!("{mean} a truncated trace"),
            Self::WithCritic => format!("{mean} a short trace and the best critic of this form"),
            Self::FixedBaseline => format!("{mean} a fixed baseline"),
            Self::Aggregated => "the gradient of the aggregated process".to_owned(),
        })
    }
}
