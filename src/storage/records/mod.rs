//! The stored format, as structs of its own.
//!
//! The names, the types and the order of their fields are what files hold. To change a record
//! that has been released, raise the version in `file.rs`, keep the old struct, and convert it in
//! [`Record::read`].

mod adaptive;
mod aggregated;
mod ascents;
pub(super) mod automatic;
mod climber;
mod critic;
mod natural;
mod path;
mod perturbation;
mod policy;
mod proximal;
mod quasi_newton;
mod rare;
pub(super) mod rounds;
pub(super) mod shard;
pub(super) mod state;
pub(super) mod stores;
mod tabular;

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::identity::Identity;

/// What a file of one kind holds.
pub(crate) trait Record: Serialize + DeserializeOwned {
    /// The name of the kind, which is in the file.
    const KIND: &'static str;

    /// Reads a record that was written in the format `version`.
    fn read(_version: u64, json: &str) -> serde_json::Result<Self> {
        serde_json::from_str(json)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct IdentityRecord {
    behaviour: Vec<(f64, f64)>,
    settings: BTreeMap<String, String>,
}

impl From<Identity> for IdentityRecord {
    fn from(Identity { behaviour, settings }: Identity) -> Self {
        Self { behaviour, settings }
    }
}

impl From<IdentityRecord> for Identity {
    fn from(IdentityRecord { behaviour, settings }: IdentityRecord) -> Self {
        Self { behaviour, settings }
    }
}
