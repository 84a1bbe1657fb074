//! Parts of an estimate that are computed apart and merged.

use std::fmt::Debug;

use super::batch_means::{BatchMeans, PathBatches};
use super::{Estimate, Estimator, Simulation};
use crate::identity::{Difference, Identity, THETA};
use crate::process::{Simulator, validate_at};
use crate::{Error, Result, validate};

/// One share of the paths of a simulation.
///
/// Merging all the shards gives the same bits as [`Estimator::estimate`], however many there are.
/// With the feature `serde` a shard can be saved, so each job of an array can run one. A shard
/// that is 1 of 1 is a saved estimate.
#[derive(Debug, Clone)]
pub struct Shard(pub(crate) Contents);

#[derive(Debug, Clone)]
pub(crate) struct Contents {
    pub identity: Identity,
    pub index: usize,
    pub count: usize,
    pub means: BatchMeans,
    pub records: Vec<PathBatches>,
}

impl<S: Clone + PartialEq + Debug + Send + Sync> Estimator<S> {
    /// Runs share `index` of `count` of the paths of `simulation`, which is the whole simulation's
    /// budget. Give it at least `count` [paths](Simulation::paths), or some shards are empty.
    ///
    /// # Errors
    ///
    /// As for [`estimate`](Self::estimate); also if `index` is not below `count`, or the
    /// simulation runs until a precision.
    pub fn shard<M>(
        &self,
        model: &M,
        theta: &[f64],
        simulation: &Simulation,
        index: usize,
        count: usize,
    ) -> Result<Shard>
    where
        M: Simulator<State = S> + Sync,
    {
        validate_at(model, theta)?;
        validate::setting("the number of shards", count as f64, count <= 1 << 20, "at most 2^20")?;
        validate::index("shard", index, count)?;
        if simulation.precision.is_some() {
            return Err(Error::Incompatible { choice: "a shard", needs: "a fixed budget" });
        }
        let (means, records) = self
            .simulate(model, theta, simulation, &|plan, start| plan.shard((index, count), start))?;
        let identity = simulation.describe(self.identify(model, theta));
        let identity = identity.with("number of shards", count).with(THETA, theta);
        Ok(Shard(Contents { identity, index, count, means, records }))
    }
}

impl Shard {
    /// Which shard this is, counted from 0.
    pub fn index(&self) -> usize {
        self.0.index
    }

    /// How many shards make the estimate.
    pub fn count(&self) -> usize {
        self.0.count
    }

    /// The estimate that `shards` make together. They may come in any order.
    ///
    /// # Errors
    ///
    /// If a shard is given twice, is missing, or belongs to another estimate.
    pub fn merge(shards: &[Self]) -> Result<Estimate> {
        validate::positive("the number of shards", shards.len() as f64)?;
        let first = &shards[0].0;
        let mut given = vec![false; first.count];
        for Self(shard) in shards {
            let index = shard.index;
            if let Some(difference) = first.identity.difference(&shard.identity) {
                let setting = match difference {
                    Difference::Model => "model".to_owned(),
                    Difference::Setting(setting) => setting,
                };
                return Err(Error::ForeignShard { index, setting });
            }
            validate::index("shard", index, first.count)?;
            if std::mem::replace(&mut given[index], true) {
                return Err(Error::DuplicateShard { index });
            }
        }
        let missing: Vec<usize> = (0..first.count).filter(|&index| !given[index]).collect();
        if !missing.is_empty() {
            return Err(Error::MissingShards { missing, count: first.count });
        }
        let mut records: Vec<PathBatches> =
            shards.iter().flat_map(|shard| shard.0.records.iter().cloned()).collect();
        records.sort_by_key(|record| record.index);
        first.means.estimate(&records)
    }
}
