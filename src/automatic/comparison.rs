//! The estimate with the critic, against the plain one from the same steps.

use crate::estimator::Estimate;
use crate::estimator::diagnosis::examined;

/// The critic does harm if it multiplies the squared error by this much. With less, the choice
/// would favour whichever estimate happens to understate its error.
const HARM: f64 = 1.4;

/// Whether the slopes or the average are clearly worse `with` the critic than `without`.
pub(crate) fn does_harm(with: &Estimate, without: &Estimate) -> bool {
    let slope = |k| {
        log_ratio(
            (with.gradient[k], with.std_error[k]),
            (without.gradient[k], without.std_error[k]),
        )
    };
    let slopes: Vec<f64> = examined(with.gradient.len()).map(slope).collect();
    let slopes = slopes.iter().sum::<f64>() / slopes.len().max(1) as f64;
    let [with, without] =
        [with, without].map(|of| (of.average_reward, of.average_reward_std_error));
    let average = log_ratio(with, without);
    slopes > HARM.ln() && slopes + average > 0.0
        || average > HARM.ln() && slopes + average > HARM.ln()
}

/// The logarithm of the ratio of two squared errors, from each (value, standard error). A plain
/// estimate can miss a slow or a rare effect and not show it, so a difference that the noise of
/// both does not explain counts as its bias.
fn log_ratio((value, error): (f64, f64), (plain, plain_error): (f64, f64)) -> f64 {
    let bias = (value - plain).powi(2) - 4.0 * error.hypot(plain_error).powi(2);
    let ratio = error * error / (plain_error * plain_error + bias.max(0.0));
    if ratio.is_normal() { ratio.ln() } else { 0.0 }
}
