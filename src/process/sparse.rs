//! Gradients with few non-zero entries.

use std::fmt::Debug;

use crate::{Result, validate};

/// A vector over the parameters that lists only its non-zero entries.
///
/// A step costs in proportion to the entries that it lists, however long θ is.
#[derive(Debug, Clone, Default)]
pub struct SparseVector {
    pub(crate) entries: Vec<(usize, f64)>,
}

impl SparseVector {
    /// The zero vector.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds `value` to the entry for `parameter`.
    #[inline]
    pub fn add(&mut self, parameter: usize, value: f64) {
        self.entries.push((parameter, value));
    }

    /// The entry for `parameter`.
    pub fn get(&self, parameter: usize) -> f64 {
        self.iter().filter(|entry| entry.0 == parameter).map(|entry| entry.1).sum()
    }

    /// All that was added, as (parameter, value). A parameter can come more than once.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.entries.iter().copied()
    }

    /// Sets the vector to zero, and keeps its memory.
    #[inline]
    pub fn clear(&mut self) {
        self.entries.clear();
    }

    /// Checks that the entries, which a model gave at `state`, are finite and below `count`.
    #[inline]
    pub(crate) fn validate(
        &self,
        quantity: &'static str,
        state: &impl Debug,
        count: usize,
    ) -> Result<()> {
        self.iter().try_for_each(|(parameter, value)| {
            validate::index("parameter", parameter, count)?;
            validate::output(quantity, state, value)
        })
    }
}
