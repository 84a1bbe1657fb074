//! Numbers as they are written: in full for programs, and rounded for readers.

use serde_json::Value;

/// The significant digits that a reader is shown.
const DIGITS: i32 = 7;

/// A number for JSON, which has no infinity.
pub fn number(value: f64) -> Value {
    match value {
        f64::INFINITY => "Infinity".into(),
        f64::NEG_INFINITY => "-Infinity".into(),
        _ => value.into(),
    }
}

/// A number with all its digits, and an exponent if it is very large or very small.
pub fn digits(value: f64) -> String {
    if value == 0.0 || (1e-5..1e15).contains(&value.abs()) {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}

fn exponent(value: f64) -> i32 {
    value.abs().log10().floor().clamp(-400.0, 400.0) as i32
}

fn rounded(value: f64, significant: i32) -> String {
    let text = format!("{value:.*e}", significant.clamp(1, 17) as usize - 1);
    digits(text.parse().unwrap_or(value))
}

/// A number for a reader. A count keeps all its digits, and a probability near 1 keeps three of
/// its distance from 1.
pub fn readable(value: f64) -> String {
    match value {
        _ if value.fract() == 0.0 && value.abs() < 1e15 => digits(value),
        0.5..1.0 => rounded(value, DIGITS.max(2 - exponent(1.0 - value)).min(14)),
        _ => rounded(value, DIGITS),
    }
}

/// A number and its standard `error`, with as many digits as two of that warrant.
pub fn warranted(value: f64, error: f64) -> [String; 2] {
    if !error.is_normal() {
        return [readable(value), error.to_string()];
    }
    [rounded(value, (2 + exponent(value) - exponent(error)).clamp(2, 12)), rounded(error, 2)]
}

/// A number with its standard error, if it has one.
pub fn measured(value: f64, error: Option<f64>) -> String {
    error.map_or_else(|| readable(value), |error| warranted(value, error).join(" ± "))
}
