//! What an automatic estimate chose.

use std::fmt;

use nalgebra::DVector;

use crate::process::TEXT_IS_SLOW;

/// What an [`AutoEstimator`](super::AutoEstimator) chose.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Choices {
    /// Whether the critic served as a control variate, for which the model's rows must be known.
    pub control_variate: bool,
    /// The number of the critic's features.
    pub features: usize,
    /// The states that had an entry in its table.
    pub table_states: usize,
    /// The horizon h of the trace, in steps. It is 0 where differences of whole paths take its place.
    pub horizon: f64,
    /// For each entry of the gradient, the bias that a longer trace shows beyond its own noise. It
    /// is part of the standard error.
    pub bias: DVector<f64>,
    /// Whether the critic is in the estimate. It is left out, with its features and its table, where
    /// the same steps give a clearly smaller error without it.
    pub critic: bool,
    /// About what share of the reward's correlation time the critic's features account for, from 0
    /// to 1. Where it is low, coordinates that show what is slow would give a smaller error.
    pub explained: f64,
    /// Whether a state's `Debug` text was read at most steps, which is slow. See
    /// [`Model::coordinates`](crate::process::Model::coordinates).
    pub reads_text: bool,
}

impl fmt::Display for Choices {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.horizon == 0.0 {
            return write!(
                formatter,
                "differences of whole paths, which were less noisy than the scores"
            );
        }
        let form = if self.control_variate { "control variate" } else { "critic" };
        match self.critic {
            true => write!(formatter, "a {form} on {} features", self.features)?,
            false => write!(formatter, "no critic, since it added to the error")?,
        }
        if self.table_states > 0 {
            write!(formatter, " and a table of {} states", self.table_states)?;
        }
        write!(formatter, ", and a trace of {:.0} steps; ", self.horizon)?;
        match self.bias.iter().copied().fold(0.0, f64::max) {
            0.0 => write!(formatter, "a longer one shows no bias"),
            bias => write!(formatter, "the error bars include a bias of up to {bias:.1e}"),
        }?;
        if self.explained < 0.25 && self.table_states < 2 {
            write!(formatter, "; the coordinates explain little of what is slow")?;
        }
        formatter.write_str(if self.reads_text { TEXT_IS_SLOW } else { "" })
    }
}
