//! Saving an optimizer, and taking it up again.

use std::ops::ControlFlow;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::file;
use super::records::{IdentityRecord, Record};
use crate::identity::{Difference, Identity};
use crate::optimizer::{Optimizer, Outcome, Stop, run};
use crate::{Error, Result, StoredFault};

pub trait Sealed {}

/// An optimizer that can be saved to a file (feature `serde`). Every optimizer is one.
///
/// A model is code, and is not in the file. To resume, build the optimizer as it was built
/// the first time, and [`restore`](Self::restore) it. It then gives the same bits as a run
/// that was never broken. Optimizers that follow a path need states that serde can handle.
pub trait Checkpoint: Sealed {
    /// Writes all that has changed since the optimizer was built, its generator included.
    /// Whenever the process dies, the file is whole: the old one or the new.
    ///
    /// # Errors
    ///
    /// If the file cannot be written, or the state would not read back.
    fn save(&self, path: impl AsRef<Path>) -> Result<()>;

    /// Goes on from where [`save`](Self::save) left off.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, is damaged, is from a later release, or was written by
    /// another optimizer, for another model or with other settings. The optimizer is then
    /// unchanged.
    fn restore(&mut self, path: impl AsRef<Path>) -> Result<()>;

    /// Restores from `path` if it exists, then runs, and saves there after `every` so many
    /// steps and at the end. A program that is killed can simply be started again.
    ///
    /// # Errors
    ///
    /// As for [`restore`](Self::restore), [`save`](Self::save) and [`Optimizer::run`].
    fn run_resumable(&mut self, stop: &Stop, every: u64, path: impl AsRef<Path>) -> Result<Outcome>
    where
        Self: Optimizer,
    {
        match self.restore(&path) {
            Err(Error::Io { source, .. }) if source.kind() == std::io::ErrorKind::NotFound => {}
            restored => restored.inspect_err(|error| self.abandon(error))?,
        }
        run::drive(self, stop, every, |optimizer| optimizer.save(&path).map(ControlFlow::Continue))
    }
}

/// What an optimizer needs to be a [`Checkpoint`].
pub(crate) trait Resumable {
    /// All that changes as the optimizer runs.
    type Record: Record;

    /// The model and the settings, which a file must agree with.
    fn identity(&self) -> Identity;

    fn record(&self) -> Self::Record;

    fn resume(&mut self, record: Self::Record) -> Result<()>;
}

impl<O: Resumable> Sealed for O {}

impl<O: Resumable> Checkpoint for O {
    fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let body = Body { identity: self.identity().into(), state: self.record() };
        file::write(path.as_ref(), &body)
    }

    fn restore(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let Body { identity, state } = file::read(path.as_ref())?;
        let fault = match Identity::from(identity).difference(&self.identity()) {
            None => return self.resume(state),
            Some(Difference::Model) => StoredFault::OtherModel,
            Some(Difference::Setting(setting)) => StoredFault::OtherSettings { setting },
        };
        Err(file::refuse(path.as_ref(), fault))
    }
}

#[derive(Serialize, Deserialize)]
struct Body<R> {
    identity: IdentityRecord,
    state: R,
}

impl<R: Record> Record for Body<R> {
    const KIND: &'static str = R::KIND;

    fn read(version: u64, json: &str) -> serde_json::Result<Self> {
        let Body::<&RawValue> { identity, state } = serde_json::from_str(json)?;
        Ok(Self { identity, state: R::read(version, state.get())? })
    }
}
