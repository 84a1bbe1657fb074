//! A record of a run.

use std::io::{self, Write};
use std::ops::ControlFlow;

use super::Progress;

/// The progress of a run at each time that it was observed.
///
/// ```
/// use markov_reward::models::Link;
/// use markov_reward::prelude::*;
///
/// let search = Search::maximize(&[8.0; 3]);
/// let mut optimizer = QuasiNewton::new(Link::paper(1.5)?, Objective::AverageReward, &search)?;
/// let mut history = History::new();
/// optimizer.run_observed(&Stop::updates(5), 1, &mut |progress| history.record(progress))?;
///
/// let mut csv = Vec::new();
/// history.write_csv(&mut csv)?;
/// assert!(csv.starts_with(b"steps,updates,value,theta_0,theta_1,theta_2\n"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct History {
    /// The numbers of each observation, with its θ beside them.
    entries: Vec<(Progress<'static>, Vec<f64>)>,
}

impl History {
    /// An empty history.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds `progress`. It always returns `Continue`, so that it can serve as an observer.
    pub fn record(&mut self, progress: &Progress<'_>) -> ControlFlow<()> {
        self.entries.push((Progress { theta: &[], ..*progress }, progress.theta.to_vec()));
        ControlFlow::Continue(())
    }

    /// The observations, oldest first.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Progress<'_>> {
        self.entries.iter().map(|(progress, theta)| Progress { theta, ..*progress })
    }

    /// Writes a header and one line for each observation, with numbers that read back exactly.
    ///
    /// # Errors
    ///
    /// If `writer` fails.
    pub fn write_csv(&self, writer: impl Write) -> io::Result<()> {
        let mut writer = io::BufWriter::new(writer);
        write!(writer, "steps,updates,value")?;
        let parameters = self.entries.first().map_or(0, |entry| entry.1.len());
        (0..parameters).try_for_each(|parameter| write!(writer, ",theta_{parameter}"))?;
        for Progress { theta, value, steps, updates, .. } in self.iter() {
            write!(writer, "\n{steps},{updates},{value:?}")?;
            theta.iter().try_for_each(|entry| write!(writer, ",{entry:?}"))?;
        }
        writeln!(writer)?;
        writer.flush()
    }
}
