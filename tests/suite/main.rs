//! The tests of the public API. They are one program, so that they are linked once.

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod adaptive;
mod aggregation;
mod allocations;
#[cfg(feature = "autodiff")]
mod autodiff;
mod automatic;
#[cfg(feature = "serde")]
mod checkpoints;
mod checks;
mod continuous_time;
mod control_variates;
mod coverage;
mod critics;
mod derivatives;
mod drn_faults;
mod drn_reading;
mod estimators;
mod exact;
mod examples;
mod hard_chains;
mod horizons;
mod interface;
mod measures;
mod optimizers;
mod policies;
mod prism_faults;
mod prism_language;
mod processes;
mod program;
mod properties;
mod public_models;
mod qvbs;
mod rare;
mod reference_values;
mod refusals;
mod shards;
mod simulators;
