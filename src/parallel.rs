//! Independent jobs on threads.

use crate::Result;

/// Applies `job` to each item, on `threads` threads or on all cores. The results, and the error
/// if there are several, do not depend on the threads.
pub(crate) fn map<T: Send, U: Send>(
    items: Vec<T>,
    threads: Option<usize>,
    job: impl Fn(T) -> Result<U> + Sync + Send,
) -> Result<Vec<U>> {
    #[cfg(feature = "parallel")]
    if items.len() > 1 && threads != Some(1) {
        use rayon::prelude::*;
        // If the system refuses new threads, the shared pool does the work.
        let pool = threads.and_then(|threads| {
            rayon::ThreadPoolBuilder::new().num_threads(threads.min(items.len())).build().ok()
        });
        let run = || items.into_par_iter().with_max_len(1).map(job).collect::<Vec<_>>();
        let results = match pool {
            Some(pool) => pool.install(run),
            None => run(),
        };
        return results.into_iter().collect();
    }
    let _ = threads;
    items.into_iter().map(job).collect()
}
