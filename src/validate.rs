//! Checks on arguments that many modules share.

use crate::error::{Error, Result, show};

/// θ has `count` finite entries.
pub(crate) fn theta(theta: &[f64], count: usize) -> Result<()> {
    length("θ", theta.len(), count)?;
    match theta.iter().position(|value| !value.is_finite()) {
        Some(parameter) => Err(Error::ParameterNotFinite { parameter, value: theta[parameter] }),
        None => Ok(()),
    }
}

#[inline]
pub(crate) fn length(name: &'static str, found: usize, expected: usize) -> Result<()> {
    if found == expected { Ok(()) } else { Err(Error::WrongLength { name, expected, found }) }
}

#[inline]
pub(crate) fn index(name: &'static str, index: usize, count: usize) -> Result<()> {
    if index < count { Ok(()) } else { Err(Error::IndexOutOfRange { name, index, count }) }
}

/// A setting for which `holds` says whether it is as `expected`.
pub(crate) fn setting(
    name: &'static str,
    value: f64,
    holds: bool,
    expected: &'static str,
) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::InvalidSetting { name, value, expected }) }
}

pub(crate) fn positive(name: &'static str, value: f64) -> Result<()> {
    setting(name, value, value > 0.0 && value.is_finite(), "positive and finite")
}

pub(crate) fn non_negative(name: &'static str, value: f64) -> Result<()> {
    setting(name, value, value >= 0.0 && value.is_finite(), "finite and not negative")
}

pub(crate) fn finite(name: &'static str, value: f64) -> Result<()> {
    setting(name, value, value.is_finite(), "finite")
}

pub(crate) fn discount(value: f64) -> Result<()> {
    setting("the discount", value, (0.0..1.0).contains(&value), "at least 0 and below 1")
}

/// A number that the model gave at `state` is finite.
#[inline]
pub(crate) fn output(
    quantity: &'static str,
    state: &impl std::fmt::Debug,
    value: f64,
) -> Result<()> {
    #[cold]
    fn refuse(quantity: &'static str, state: &dyn std::fmt::Debug, value: f64) -> Error {
        Error::NotFinite { quantity, state: show(&state), value }
    }
    if value.is_finite() { Ok(()) } else { Err(refuse(quantity, state, value)) }
}

/// Computed `values` did not overflow.
pub(crate) fn computed<'a>(
    quantity: &'static str,
    values: impl IntoIterator<Item = &'a f64>,
) -> Result<()> {
    if values.into_iter().all(|value| value.is_finite()) {
        Ok(())
    } else {
        Err(Error::Overflow { quantity })
    }
}
