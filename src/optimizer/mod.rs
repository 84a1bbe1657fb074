//! Optimizers, all behind the one trait [`Optimizer`].
//!
//! | Optimizer | Its gradient | To be tuned |
//! | --- | --- | --- |
//! | [`QuasiNewton`] | Exact | Nothing |
//! | [`AutoAscent`] | From rounds of simulation, with a critic | Nothing |
//! | [`PathAscent`] | From one simulated path, with any estimator | An [`Ascent`] |
//! | [`LiveAscent`] | From steps that you observe | An `Ascent` |
//! | [`BatchAscent`] | A whole estimate, or an exact one, for each update | An `Ascent` |
//!
//! A [`Search`] gives each its start, its bounds and its direction, and a [`Stop`] ends a run.
//!
//! ```
//! use markov_reward::models::Link;
//! use markov_reward::prelude::*;
//!
//! let link = Link::paper(1.5)?;
//! let search = Search::maximize(&[8.0; 3]);
//! let ascent = Ascent::new(StepSize::harmonic(0.005, 200_000.0));
//! let mut optimizer = PathAscent::new(&link, &Estimator::discounted(0.99), &search, &ascent, 1)?;
//! let outcome = optimizer.run(&Stop::steps(200_000))?;
//! assert!(Chain::new(&link, outcome.theta.as_slice())?.long_run()?.average_reward > 8.3);
//! # Ok::<(), Error>(())
//! ```

pub(crate) mod ascent;
pub(crate) mod auto;
pub(crate) mod batch;
mod climber;
mod history;
#[cfg(feature = "serde")]
pub(crate) mod identity;
pub(crate) mod information;
pub(crate) mod live;
mod path;
pub(crate) mod quasi_newton;
pub(crate) mod run;
mod search;

#[cfg(feature = "serde")]
pub use crate::storage::Checkpoint;
pub use ascent::{Ascent, StepRule, StepSize, Update};
pub use auto::{AutoAscent, Caveat, Choices, Measurement, Verdict};
pub use batch::BatchAscent;
pub(crate) use climber::Climber;
pub use history::History;
pub use live::LiveAscent;
pub use path::PathAscent;
pub use quasi_newton::QuasiNewton;
pub(crate) use run::Driven;
pub use run::{Optimizer, Outcome, Progress, Stop, StopReason};
pub use search::Search;
