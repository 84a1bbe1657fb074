//! Checkpoints and saved estimates: all of the stored format, and nothing else.
//!
//! The format is the structs in [`records`]. They are copies of what the algorithms work on, so an
//! algorithm can change without changing them.

mod checkpoint;
mod file;
mod records;

pub use checkpoint::Checkpoint;
#[cfg(feature = "mpi")]
pub(crate) use records::{rounds::PathRecord, shard::ShardRecord, state::Storable, stores::Stores};
#[cfg(feature = "mpi")]
pub(crate) use {checkpoint::Resumable, records::automatic::AutomaticRecord};
