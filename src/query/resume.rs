//! Searches by simulation that go on from a checkpoint.
//!
//! A checkpoint is of one optimizer on one process. So each later stage of a search has its own
//! file, and a uniformization bound that had to be raised has one too. They are named after the first.

use std::io::ErrorKind::NotFound;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::run::Run;
use super::watch::Watch;
use crate::file::text::io_error;
use crate::optimizer::{Checkpoint, Optimizer, Outcome, Progress, Stop, StopReason};
use crate::{Error, Result};

/// The time from one save to the next.
const INTERVAL: Duration = Duration::from_secs(5);

fn beside(path: &Path, suffix: impl std::fmt::Display) -> PathBuf {
    path.with_added_extension(suffix.to_string())
}

impl Run<'_> {
    /// Takes the uniformization bound that an earlier run of the search came to.
    pub fn resume_rate(&mut self) {
        let path =
            self.settings.checkpoint.as_ref().filter(|path| path.exists() && self.steps.is_some());
        let text = path.and_then(|path| std::fs::read_to_string(beside(path, "rate")).ok());
        let rate = text.and_then(|text| text.trim().parse::<f64>().ok());
        self.rate = rate.filter(|rate| rate.is_finite() && *rate > self.rate).unwrap_or(self.rate);
    }

    /// Drops the checkpoint, which is of a process with a lower uniformization bound.
    pub fn restart_at_higher_rate(&self) -> Result<()> {
        let Some(path) = self.settings.checkpoint.as_ref() else { return Ok(()) };
        for saved in self.saved.take() {
            std::fs::remove_file(&saved).map_err(|error| io_error(&saved, error))?;
        }
        let path = beside(path, "rate");
        std::fs::write(&path, self.rate.to_string()).map_err(|error| io_error(&path, error))
    }

    /// The file of the stage of this search that `before` steps come before.
    pub fn checkpoint_after(&self, before: u64) -> Option<PathBuf> {
        let first = self.settings.checkpoint.as_ref()?;
        let path = if before == 0 { first.clone() } else { beside(first, before) };
        self.saved.borrow_mut().push(path.clone());
        Some(path)
    }
}

/// The files of one stage of a search.
pub(super) struct Saving<'a> {
    pub path: &'a Path,
    pub watch: &'a Watch,
    /// Set while the optimizer is saved or restored, which walks a trial path of its model.
    pub is_identifying: &'a AtomicBool,
}

impl Saving<'_> {
    /// A checkpoint knows its model by that trial path, which must not be cut short.
    fn identifying<T>(&self, work: impl FnOnce() -> T) -> T {
        self.is_identifying.store(true, Relaxed);
        let result = self.watch.shield(work);
        self.is_identifying.store(false, Relaxed);
        result
    }

    /// Runs `optimizer` from the file, if there is one, for its budget or for a share of the time.
    pub fn drive(
        &self,
        optimizer: &mut (impl Checkpoint + Optimizer),
        (budget, share): (u64, f64),
        observe: &mut dyn FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Outcome> {
        let Self { path, watch, .. } = *self;
        self.identifying(|| match optimizer.restore(path) {
            Err(Error::Io { source, .. }) if source.kind() == NotFound => optimizer.save(path),
            restored => restored,
        })?;
        let (started, time) = (Instant::now(), watch.remaining().map(|time| time.mul_f64(share)));
        loop {
            let left = time.map(|time| time.saturating_sub(started.elapsed()));
            let stop = left.into_iter().fold(Stop::steps(budget), Stop::or_after);
            let (due, mut must_end) = (Instant::now() + INTERVAL, false);
            let outcome = optimizer.run_observed(&stop, 1, &mut |progress| {
                must_end = observe(progress).is_break();
                if must_end || Instant::now() >= due {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            });
            // A round that is cut short leaves the optimizer as it was before that round.
            self.identifying(|| optimizer.save(path))?;
            if must_end
                || !outcome.as_ref().is_ok_and(|outcome| outcome.reason == StopReason::Observer)
            {
                return outcome;
            }
        }
    }
}
