//! The papers' models. They use nothing that a user's own model could not.

mod access_control;
mod examples;
mod gamblers_ruin;
mod link;
mod loss_network;
mod multiprogramming;

pub use access_control::AccessControl;
pub use examples::{Example1, Example2};
pub use gamblers_ruin::GamblersRuin;
pub use link::{CallType, Link};
pub use loss_network::{Demand, LossNetwork, ServiceClass};
pub use multiprogramming::{Jobs, Multiprogramming};
