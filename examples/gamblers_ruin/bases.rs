//! The paper's game, its closed form, and its three bases.

use markov_reward::control_variates::{Approximator, Stage};

pub const GOAL: u32 = 20;
pub const WIN: f64 = 0.51;
pub const STATES: [u32; 4] = [1, 7, 13, 19];

/// The paper's λ to the power `fortune`.
fn power(fortune: u32) -> f64 {
    ((1.0 - WIN) / WIN).powi(fortune as i32)
}

/// The probability of ruin, and its derivative in the probability of winning.
pub fn closed_form(fortune: u32) -> (f64, f64) {
    let (here, goal) = (power(fortune), power(GOAL));
    let slope = f64::from(GOAL) * (1.0 - here) * goal - f64::from(fortune) * (1.0 - goal) * here;
    ((here - goal) / (1.0 - goal), slope / ((1.0 - goal).powi(2) * WIN * (1.0 - WIN)))
}

/// The largest error of the values, and of the gradients if there are any.
pub fn errors(stage: &Stage) -> (f64, f64) {
    let truths = STATES.map(closed_form);
    let values = stage.values.iter().zip(truths).map(|(found, truth)| (found - truth.0).abs());
    let slopes = stage.gradients.iter().zip(truths).map(|(found, truth)| (found - truth.1).abs());
    (values.fold(0.0, f64::max), slopes.fold(0.0, f64::max))
}

/// 𝒜₁, which holds the values exactly.
pub fn for_values() -> Approximator<u32> {
    Approximator::least_squares(2, |&i, basis: &mut [f64]| basis.copy_from_slice(&[1.0, power(i)]))
}

/// 𝒜₂, which holds neither.
pub fn cubic() -> Approximator<u32> {
    Approximator::least_squares(4, |&i: &u32, basis: &mut [f64]| {
        basis.copy_from_slice(&[0, 1, 2, 3].map(|degree| f64::from(i.pow(degree))));
    })
}

/// 𝒜₃, which holds the gradients exactly.
pub fn for_gradients() -> Approximator<u32> {
    Approximator::least_squares(3, |&i, basis: &mut [f64]| {
        basis.copy_from_slice(&[1.0, power(i), f64::from(i) * power(i)]);
    })
}
