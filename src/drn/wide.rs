//! Floating point with a wide exponent.
//!
//! Exact tools write fractions whose numerators and denominators are far beyond an `f64`, though
//! their ratios are not. Within the range of 2^±256 this is plain `f64` arithmetic.

use std::ops::{Add, Div, Mul, Neg};

/// 2^256, and its inverse.
const UNIT: f64 = f64::from_bits((1023 + 256) << 52);
const INVERSE: f64 = 1.0 / UNIT;

/// `mantissa` · 2^(256 · `exponent`).
#[derive(Debug, Clone, Copy)]
pub(super) struct Wide {
    mantissa: f64,
    exponent: i64,
}

impl Wide {
    #[inline]
    fn new(mut mantissa: f64, mut exponent: i64) -> Self {
        if mantissa == 0.0 || !mantissa.is_finite() {
            return Self { mantissa, exponent: 0 };
        }
        while mantissa.abs() > UNIT {
            (mantissa, exponent) = (mantissa * INVERSE, exponent.saturating_add(1));
        }
        while mantissa.abs() < INVERSE {
            (mantissa, exponent) = (mantissa * UNIT, exponent.saturating_sub(1));
        }
        Self { mantissa, exponent }
    }

    /// Reads digits with an optional point and exponent, of any length.
    pub fn parse(text: &str) -> Option<Self> {
        let value: f64 = text.parse().ok()?;
        if value.is_normal() {
            return Some(value.into());
        }
        let (digits, power) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let whole = digits.find('.').unwrap_or(digits.len());
        let zeros =
            digits.bytes().filter(u8::is_ascii_digit).take_while(|&digit| digit == b'0').count();
        let leading: String =
            digits.chars().filter(char::is_ascii_digit).skip(zeros).take(25).collect();
        let fraction: f64 = format!("0.{leading}").parse().ok()?;
        let power = power.parse::<i32>().ok()?.checked_add(whole as i32 - zeros as i32)?;
        Some(Self::from(fraction) * Self::from(10.0).powi(power))
    }

    #[inline]
    pub fn to_f64(self) -> f64 {
        let factor = if self.exponent < 0 { INVERSE } else { UNIT };
        (0..self.exponent.unsigned_abs().min(6)).fold(self.mantissa, |value, _| value * factor)
    }

    pub fn powi(self, power: i32) -> Self {
        let (mut result, mut square, mut left) = (Self::from(1.0), self, power.unsigned_abs());
        while left > 0 {
            if left % 2 == 1 {
                result = result * square;
            }
            (square, left) = (square * square, left / 2);
        }
        if power < 0 { Self::from(1.0) / result } else { result }
    }

    pub fn pow(self, power: Self) -> Self {
        match power.to_f64() {
            whole if whole == f64::from(whole as i32) => self.powi(whole as i32),
            power => self.to_f64().powf(power).into(),
        }
    }
}

impl From<f64> for Wide {
    #[inline]
    fn from(value: f64) -> Self {
        Self::new(value, 0)
    }
}

impl Add for Wide {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        if self.mantissa == 0.0 || other.mantissa == 0.0 {
            return if self.mantissa == 0.0 { other } else { self };
        }
        let exponent = self.exponent.max(other.exponent);
        let aligned =
            |term: Self| Self { exponent: term.exponent.saturating_sub(exponent), ..term };
        Self::new(aligned(self).to_f64() + aligned(other).to_f64(), exponent)
    }
}

impl Neg for Wide {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        Self { mantissa: -self.mantissa, ..self }
    }
}

impl Mul for Wide {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        Self::new(self.mantissa * other.mantissa, self.exponent.saturating_add(other.exponent))
    }
}

impl Div for Wide {
    type Output = Self;

    #[inline]
    fn div(self, other: Self) -> Self {
        Self::new(self.mantissa / other.mantissa, self.exponent.saturating_sub(other.exponent))
    }
}
