//! The paths of one stage from one state.

use nalgebra::DVector;

use super::Horizon;
use super::approximator::{Fit, Scratch};
use crate::process::{MarkovRewardProcess, Step, inspect};
use crate::statistics::series::Moments;
use crate::{Error, Result, Stream};

/// A path that is longer than this will not end.
const PATIENCE: u64 = 10_000_000;

/// The approximations that a stage corrects.
pub(super) struct Controls<'a, P: MarkovRewardProcess> {
    pub process: &'a P,
    pub theta: &'a [f64],
    pub horizon: &'a Horizon<P::State>,
    pub values: Option<Fit<'a, P::State>>,
    pub gradients: Option<Fit<'a, P::State>>,
}

/// A new estimate of (value, gradient) at one state, and the moments of what the paths add to the
/// error of each entry.
pub(super) struct Sample {
    pub mean: DVector<f64>,
    pub moments: Vec<Moments>,
    pub steps: u64,
}

struct Memory<S> {
    step: Step<S>,
    scratch: Scratch,
    /// The approximate (value, gradient) of the current state, and of a successor.
    here: Vec<f64>,
    there: Vec<f64>,
    rises: Vec<f64>,
    trace: Vec<f64>,
}

impl<P: MarkovRewardProcess> Controls<'_, P> {
    /// The number of entries in (value, gradient).
    pub fn width(&self) -> usize {
        1 + self.gradients.as_ref().map_or(0, |_| self.theta.len())
    }

    pub fn sample(&self, start: &P::State, paths: usize, mut stream: Stream) -> Result<Sample> {
        let width = self.width();
        let [here, there] = [vec![0.0; width], vec![0.0; width]];
        let (step, scratch, trace) = (Step::new(), Scratch::default(), vec![0.0; width - 1]);
        let mut memory = Memory { step, scratch, here, there, rises: Vec::new(), trace };
        let [mut mean, mut sums] = [DVector::zeros(width), DVector::zeros(width)];
        let (mut moments, mut steps) = (vec![Moments::default(); width], 0);
        for path in 1..=paths {
            sums.fill(0.0);
            steps += self.walk(start, &mut stream, &mut memory, sums.as_mut_slice())?;
            // Welford's terms, scaled so that their squares sum to the variance of the mean.
            let scale =
                ((path - 1) as f64 / (path as f64 * paths as f64 * (paths - 1) as f64)).sqrt();
            for ((mean, moments), sum) in mean.iter_mut().zip(&mut moments).zip(&sums) {
                moments.add((sum - *mean) * scale);
                *mean += (sum - *mean) / path as f64;
            }
        }
        self.approximate(start, &mut memory.scratch, &mut memory.here)?;
        Ok(Sample { mean: mean + DVector::from(memory.here), moments, steps })
    }

    fn approximate(&self, state: &P::State, scratch: &mut Scratch, both: &mut [f64]) -> Result<()> {
        let (value, gradient) = both.split_at_mut(1);
        self.values.as_ref().map_or(Ok(()), |fit| fit.evaluate(state, scratch, value))?;
        self.gradients.as_ref().map_or(Ok(()), |fit| fit.evaluate(state, scratch, gradient))
    }

    /// Adds the residuals along one path to `sums`, and returns the path's length.
    fn walk(
        &self,
        start: &P::State,
        stream: &mut Stream,
        memory: &mut Memory<P::State>,
        sums: &mut [f64],
    ) -> Result<u64> {
        let mut state = start.clone();
        memory.trace.fill(0.0);
        for steps in 0..PATIENCE {
            let discount = match self.horizon {
                Horizon::Discounted(discount) => Some(*discount),
                Horizon::Until(ends) => (!ends.contains(&state)).then_some(1.0),
            };
            self.add_residuals(&state, discount, memory, sums)?;
            if discount.is_none_or(|discount| discount < 1.0 && stream.uniform() >= discount) {
                return Ok(steps);
            }
            memory.step.draw_from_row(&mut state, stream)?;
            if self.gradients.is_some() {
                memory.step.score.iter().for_each(|(k, ratio)| memory.trace[k] += ratio);
            }
        }
        Err(Error::NeverReached { target: "the end of a path".to_owned(), steps: PATIENCE })
    }

    /// Adds the terms of equation 14 for one state, which has no `discount` if it is terminal.
    /// Only differences of the approximations are formed, so the residuals keep their digits.
    fn add_residuals(
        &self,
        state: &P::State,
        discount: Option<f64>,
        memory: &mut Memory<P::State>,
        sums: &mut [f64],
    ) -> Result<()> {
        let Memory { step, scratch, here, there, rises, trace } = memory;
        match discount {
            Some(_) => inspect(self.process, state, self.theta, step)?,
            None => {
                step.clear();
                step.row.clear();
                step.reward = self.process.reward(state, self.theta, &mut step.reward_gradient);
                step.validate(state, self.theta.len())?;
            }
        }
        let discount = discount.unwrap_or(0.0);
        let (value, gradient) = sums.split_at_mut(1);
        self.approximate(state, scratch, here)?;
        rises.clear();
        for (next, probability) in step.row.iter() {
            self.approximate(next, scratch, there)?;
            rises.push(discount * (there[0] - here[0]));
            for (sum, (there, here)) in gradient.iter_mut().zip(there.iter().zip(&*here).skip(1)) {
                *sum += discount * probability * (there - here);
            }
        }
        let mut add = |parameter: usize, slope: f64| {
            gradient.get_mut(parameter).into_iter().for_each(|sum| *sum += slope);
        };
        step.reward_gradient.iter().for_each(|(parameter, slope)| add(parameter, slope));
        let residual =
            step.reward - (1.0 - discount) * here[0] + step.row.expect(|t| rises[t], add);
        value[0] += residual;
        for (sum, (z, here)) in gradient.iter_mut().zip(trace.iter().zip(&here[1..])) {
            *sum += residual * z - (1.0 - discount) * here;
        }
        Ok(())
    }
}
