//! Statistics of plain series of numbers, which know nothing of models.

mod ratio;
pub(crate) mod series;
pub(crate) mod student;

pub(crate) use ratio::Ratio;
