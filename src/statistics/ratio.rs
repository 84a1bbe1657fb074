//! A ratio of sums, with its standard error by batch means.

/// The estimate Σ totals / Σ denominators.
#[derive(Debug, Clone)]
pub(crate) struct Ratio {
    pub value: f64,
    pub denominator: f64,
    /// Σ (total − value · denominator) over each group of neighbouring batches.
    pub deviations: Vec<f64>,
    pub std_error: f64,
}

impl Ratio {
    /// That of `batches` in at most so many `groups`, with the `unseen` variance added to that of
    /// the sum. With nothing to tell the error from, that is as large as the value.
    pub fn of(batches: &[(f64, f64)], groups: usize, unseen: f64) -> Self {
        let denominator: f64 = batches.iter().map(|batch| batch.1).sum();
        let total: f64 = batches.iter().map(|batch| batch.0).sum();
        let value = if denominator > 0.0 { total / denominator } else { total };
        let mut deviations = vec![0.0; groups.min(batches.len())];
        let groups = deviations.len();
        for (index, (total, denominator)) in batches.iter().enumerate() {
            deviations[index * groups / batches.len()] += total - value * denominator;
        }
        let spread = deviations.iter().copied().fold(0.0, f64::hypot);
        let std_error = match denominator > 0.0 && groups > 1 {
            true => {
                (spread * (groups as f64 / (groups - 1) as f64).sqrt()).hypot(unseen.sqrt())
                    / denominator
            }
            false => value.abs(),
        };
        Self { value, denominator, deviations, std_error }
    }

    /// The mean of the pairs (term, weight). With a single group its error is infinite.
    pub fn weighted(terms: &[(f64, f64)], groups: usize) -> Self {
        let total: f64 = terms.iter().map(|term| term.1).sum();
        let shares = terms.iter().map(|(term, weight)| (term * (weight / total), weight / total));
        let ratio = Self::of(&Vec::from_iter(shares), groups, 0.0);
        if ratio.groups() > 1 { ratio } else { Self { std_error: f64::INFINITY, ..ratio } }
    }

    pub fn groups(&self) -> usize {
        self.deviations.len()
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn equal_weights_give_the_usual_standard_error_at_any_scale() {
        for scale in [1.0, 1e200] {
            let terms = [1.0, 2.0, 3.0, 6.0].map(|term| (scale * term, 7.0));
            let mean = Ratio::weighted(&terms, 4);
            assert_relative_eq!(mean.value, 3.0 * scale, max_relative = 1e-14);
            assert_relative_eq!(
                mean.std_error,
                (14.0_f64 / 12.0).sqrt() * scale,
                max_relative = 1e-14
            );
            assert_eq!(Ratio::weighted(&terms, 1).std_error, f64::INFINITY);
        }
    }
}
