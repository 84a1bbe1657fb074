//! Sequential control variates for values and their gradients (Munos, 2006).
//!
//! Each stage fits an approximation to the estimates so far, and simulates only the Bellman
//! residual of that approximation. If the true function can be represented, the error then falls
//! geometrically with the stages, where plain averaging gains a digit for each hundredfold effort.
//! Otherwise it falls to a plateau, from which the stages are averaged.
//!
//! This is for discounted, finite-horizon and shortest-path problems. For the long-run average,
//! see [`Estimator::with_control_variate`](crate::estimator::Estimator::with_control_variate).
//!
//! ```
//! use markov_reward::control_variates::{Approximator, Horizon, Sequential};
//! use markov_reward::models::GamblersRuin;
//! use markov_reward::prelude::*;
//!
//! let game = GamblersRuin::new(20, 10)?;
//! let line = Approximator::least_squares(2, |&fortune: &u32, basis: &mut [f64]| {
//!     basis.copy_from_slice(&[1.0, fortune.into()]);
//! });
//! let method = Sequential::new(Horizon::Until(game.ends()), &[1, 7, 13, 19]).values(line);
//! let result = method.run(&game, &[0.5], 1)?;
//! assert!((result.last().values[1] - 13.0 / 20.0).abs() < 1e-9);
//! # Ok::<(), Error>(())
//! ```

mod approximator;
mod horizon;
mod plateau;
mod sequential;
mod stage;

pub use approximator::Approximator;
pub use horizon::{FiniteHorizon, Horizon};
pub use sequential::{Sequence, Sequential, Stage};
