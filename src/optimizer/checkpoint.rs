//! Saving an optimizer, and taking it up again.

/// Implements [`Checkpoint`] for an optimizer that has the methods `identity()`, `snapshot()`,
/// which borrows what changes as it runs, and `adopt()`, which takes the same back as a `$saved`.
macro_rules! checkpoint {
    ($kind:literal, $saved:ty, impl [$($generics:tt)*] for $optimizer:ty $(where $state:ty)?) => {
        #[cfg(feature = "serde")]
        impl<$($generics)*> $crate::optimizer::checkpoint::Sealed for $optimizer {}

        #[cfg(feature = "serde")]
        impl<$($generics)*> $crate::optimizer::Checkpoint for $optimizer
        $(where $state: serde::Serialize + serde::de::DeserializeOwned)?
        {
            fn save(&self, path: impl AsRef<std::path::Path>) -> $crate::Result<()> {
                use $crate::optimizer::checkpoint::Body;
                let body = Body { identity: self.identity(), state: self.snapshot() };
                $crate::storage::write::<Body<$saved>>(path.as_ref(), $kind, &body)
            }

            fn restore(&mut self, path: impl AsRef<std::path::Path>) -> $crate::Result<()> {
                use $crate::optimizer::checkpoint::Body;
                let body: Body<$saved> = $crate::storage::read(path.as_ref(), $kind)?;
                self.adopt(body.verified(path.as_ref(), &self.identity())?)
            }
        }
    };
}

#[cfg(feature = "serde")]
pub use stored::Checkpoint;
#[cfg(feature = "serde")]
pub(crate) use stored::{Body, Sealed};

#[cfg(feature = "serde")]
mod stored {
    use std::ops::ControlFlow;
    use std::path::Path;

    use crate::identity::{Difference, Identity};
    use crate::optimizer::{Optimizer, Outcome, Stop, run};
    use crate::{Error, Result, StoredFault, storage};

    pub trait Sealed {}

    /// An optimizer that can be saved to a file (feature `serde`).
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
        fn run_resumable(
            &mut self,
            stop: &Stop,
            every: u64,
            path: impl AsRef<Path>,
        ) -> Result<Outcome>
        where
            Self: Optimizer,
        {
            match self.restore(&path) {
                Err(Error::Io { source, .. }) if source.kind() == std::io::ErrorKind::NotFound => {}
                restored => restored?,
            }
            run::drive(self, stop, every, |optimizer| {
                optimizer.save(&path).map(ControlFlow::Continue)
            })
        }
    }

    #[derive(serde::Serialize, serde::Deserialize)]
    pub(crate) struct Body<T> {
        pub identity: Identity,
        pub state: T,
    }

    impl<T> Body<T> {
        /// The state, if it was saved by an optimizer with the `expected` identity.
        pub fn verified(self, path: &Path, expected: &Identity) -> Result<T> {
            let fault = match self.identity.difference(expected) {
                None => return Ok(self.state),
                Some(Difference::Model) => StoredFault::OtherModel,
                Some(Difference::Setting(setting)) => StoredFault::OtherSettings { setting },
            };
            Err(storage::refuse(path, fault))
        }
    }
}
