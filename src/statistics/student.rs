//! Quantiles of Student's t distribution.

use std::f64::consts::FRAC_PI_2;

/// The t for which P(|T| ≤ t) = `level`, with a whole number of degrees of `freedom`.
pub(crate) fn two_sided_quantile(level: f64, freedom: usize) -> f64 {
    if freedom == 0 {
        return f64::INFINITY;
    }
    let (mut low, mut high) = (0.0, FRAC_PI_2);
    for _ in 0..64 {
        let angle = 0.5 * (low + high);
        *(if mass(angle, freedom) < level { &mut low } else { &mut high }) = angle;
    }
    (freedom as f64).sqrt() * high.tan()
}

/// How many standard errors an interval reaches towards the side on which the estimate has this
/// `skewness`, where it would reach `quantile` without.
///
/// It is the first term of the Cornish–Fisher expansion of a studentized mean. A sample that misses
/// has understated its own skewness, so the term counts 1½ times, and the other side is not shortened.
pub(crate) fn skewed_quantile(quantile: f64, skewness: f64) -> f64 {
    match skewness > 0.0 {
        true => quantile + skewness * (2.0 * quantile * quantile + 1.0) / 4.0,
        false => quantile,
    }
}

/// P(|T| ≤ √freedom · tan(angle)), which is a finite series in cos(angle).
fn mass(angle: f64, freedom: usize) -> f64 {
    let (sine, cosine) = angle.sin_cos();
    let odd = freedom % 2 == 1;
    let (mut sum, mut term) = (0.0, if odd { cosine } else { 1.0 });
    for power in (freedom % 2..freedom - 1).step_by(2) {
        sum += term;
        term *= cosine * cosine * (power + 1) as f64 / (power + 2) as f64;
    }
    if odd { (angle + sine * sum) / FRAC_PI_2 } else { sine * sum }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_match_the_tables() {
        let table = [(1, 12.706_205), (2, 4.302_653), (5, 2.570_582), (30, 2.042_272)];
        for (freedom, expected) in table.into_iter().chain([(100_000, 1.959_988)]) {
            approx::assert_abs_diff_eq!(
                two_sided_quantile(0.95, freedom),
                expected,
                epsilon = 1e-6
            );
        }
    }
}
