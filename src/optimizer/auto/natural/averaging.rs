//! The mean of the iterates over the second half of the search (Polyak and Ruppert).
//!
//! Where θ only wanders about the optimum, its mean has less noise than its last value. Where it
//! is still on its way, the mean lags behind.

use super::step::TrustRegion;

/// The end of a free random walk of n steps is about this times its way over √n from its mean.
const NEAR: f64 = 0.7;

#[derive(Debug, Clone)]
pub(crate) struct PolyakAverage {
    /// θ halfway through the search.
    pub first: Vec<f64>,
    /// For each parameter, the mean since then, and the sum of the sizes of its steps.
    pub means: Vec<(f64, f64)>,
    pub count: f64,
}

impl PolyakAverage {
    pub fn new(theta: &[f64]) -> Self {
        Self {
            first: theta.to_vec(),
            means: theta.iter().map(|&value| (value, 0.0)).collect(),
            count: 1.0,
        }
    }

    /// Takes in a step from `before` to `theta`.
    pub fn add(&mut self, before: &[f64], theta: &[f64]) {
        self.count += 1.0;
        for ((mean, way), (value, before)) in self.means.iter_mut().zip(theta.iter().zip(before)) {
            *mean += (value - *mean) / self.count;
            *way += (value - before).abs();
        }
    }

    /// Replaces `theta` by its mean in each block whose net move is less than the share `wandering`
    /// of the way that it went, and whose mean is as near as random steps would leave it. One that went
    /// out and came back has a small net move too.
    pub fn settle(&self, trust_region: &TrustRegion, wandering: f64, theta: &mut [f64]) {
        for block in &trust_region.blocks {
            let length = |of: &dyn Fn(usize) -> f64| {
                let weight =
                    |k: usize| Some(trust_region.coordinates[k].information).filter(|&w| w > 0.0);
                block
                    .parameters
                    .iter()
                    .map(|&k| weight(k).unwrap_or(1.0) * of(k).powi(2))
                    .sum::<f64>()
                    .sqrt()
            };
            let way = length(&|k| self.means[k].1);
            let is_near = length(&|k| theta[k] - self.means[k].0) < NEAR * way / self.count.sqrt();
            if is_near && length(&|k| theta[k] - self.first[k]) < wandering * way {
                block.parameters.iter().for_each(|&k| theta[k] = self.means[k].0);
            }
        }
    }
}
