//! The distribution at a time, by simulation.

use std::fmt::Debug;
use std::hash::Hash;

use indexmap::IndexMap;
use nalgebra::DVector;

use super::episodes::PATIENCE;
use super::{Tasks, validate_budget};
use crate::automatic::AutoEstimator;
use crate::estimator::Simulation;
use crate::exact::Horizon;
use crate::process::{Simulator, Step, validate_at};
use crate::rounds::span::holding_time;
use crate::{Error, Result, Stream, validate};

/// The simulated probability of one state at a time.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Occupancy<S> {
    /// The state.
    pub state: S,
    /// The paths that were in it. The standard errors need some dozens.
    pub paths: u64,
    /// Their share of all paths.
    pub probability: f64,
    /// Its standard error.
    pub std_error: f64,
    /// Its gradient.
    pub gradient: DVector<f64>,
    /// The standard error of each entry of that.
    pub gradient_std_error: DVector<f64>,
}

/// The number of some paths, and the sums of their scores z and of z².
#[derive(Clone)]
struct Sums(f64, DVector<f64>, DVector<f64>);

impl<S: Clone + Eq + Hash + Debug + Send + Sync> AutoEstimator<S> {
    /// The states in which paths of `model` were at the end of `horizon`, the likeliest first. The
    /// gradient of a probability p is the mean of (1 if the path is there − p) × the path's score.
    /// It runs on one thread.
    ///
    /// # Errors
    ///
    /// If θ, the horizon or a setting is invalid, the budget holds fewer than two paths, or the
    /// model gives an invalid row or number.
    pub fn distribution_at<M: Simulator<State = S>>(
        &self,
        model: &M,
        theta: &[f64],
        horizon: Horizon,
        simulation: &Simulation,
    ) -> Result<Vec<Occupancy<S>>> {
        validate_at(model, theta)?;
        validate_budget(simulation)?;
        let (length, in_steps) = Tasks::new(model, theta).length(horizon)?;
        let mut task = crate::rounds::Task::average(model);
        self.start(&mut task);
        let zeros = DVector::zeros(theta.len());
        let (mut all, mut ends) = (Sums(0.0, zeros.clone(), zeros.clone()), IndexMap::new());
        let (mut stream, mut step, mut steps) = (Stream::new(simulation.seed, 0), Step::new(), 0);
        let blank = all.clone();
        while steps < simulation.steps {
            let mut state = task.starts.draw(&mut stream);
            let (mut next, mut clock, mut score) = (state.clone(), 0.0, zeros.clone());
            loop {
                step.clear();
                model.step(&mut next, theta, &mut stream, &mut step)?;
                step.validate(&state, theta.len())?;
                clock +=
                    if in_steps { 1.0 } else { holding_time(&step, task.step_rate, &mut stream) };
                steps += 1;
                if clock > length {
                    break;
                } else if steps > simulation.steps.max(PATIENCE).saturating_mul(2) {
                    return Err(Error::NeverReached { target: "the horizon".to_owned(), steps });
                }
                step.score.iter().for_each(|(k, ratio)| score[k] += ratio);
                state.clone_from(&next);
            }
            for Sums(count, scores, squares) in
                [&mut all, ends.entry(state).or_insert_with(|| blank.clone())]
            {
                *count += 1.0;
                *scores += &score;
                *squares += score.component_mul(&score);
            }
        }
        let Sums(paths, all_scores, all_squares) = all;
        let expected = "at least 2; raise the budget";
        validate::setting("the number of paths to the horizon", paths, paths >= 2.0, expected)?;
        validate::computed("gradient", &all_squares)?;
        ends.sort_by(|_, a, _, b| b.0.total_cmp(&a.0));
        let occupancy = |(state, Sums(count, scores, squares))| {
            let probability = count / paths;
            let gradient = (scores - probability * &all_scores) / (paths - 1.0);
            let square = (1.0 - 2.0 * probability) * squares + probability.powi(2) * &all_squares;
            let error = |square: f64, mean: f64| {
                ((square / paths - mean * mean).max(0.0) / (paths - 1.0)).sqrt()
            };
            let (std_error, gradient_std_error) =
                (error(count, probability), square.zip_map(&gradient, error));
            Occupancy {
                state,
                paths: count as u64,
                probability,
                std_error,
                gradient,
                gradient_std_error,
            }
        };
        Ok(ends.into_iter().map(occupancy).collect())
    }
}
