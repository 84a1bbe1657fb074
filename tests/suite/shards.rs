//! Estimates that are computed in parts.

use markov_reward::estimator::Shard;
use markov_reward::models::Link;
use markov_reward::prelude::*;

pub fn simulation() -> Simulation {
    Simulation::steps(100_001).paths(6).seed(3)
}

pub fn shard(index: usize, count: usize) -> Shard {
    Estimator::discounted(0.9)
        .shard(&Link::paper(1.5).unwrap(), &[8.0; 3], &simulation(), index, count)
        .unwrap()
}

#[test]
fn any_number_of_shards_in_any_order_gives_the_same_bits() {
    let whole = Estimator::discounted(0.9)
        .estimate(&Link::paper(1.5).unwrap(), &[8.0; 3], &simulation())
        .unwrap();
    for count in [1, 2, 4, 9] {
        let shards: Vec<Shard> = (0..count).rev().map(|index| shard(index, count)).collect();
        assert_eq!(Shard::merge(&shards).unwrap(), whole);
    }
}

#[test]
fn shards_that_are_missing_repeated_or_foreign_are_named() {
    assert_refused!(Shard::merge(&[shard(0, 4), shard(2, 4)]), Error::MissingShards { missing, count: 4 } if missing == &[1, 3]);
    assert_refused!(
        Shard::merge(&[shard(0, 2), shard(1, 2), shard(1, 2)]),
        Error::DuplicateShard { index: 1 }
    );
    assert_refused!(Shard::merge(&[]), Error::InvalidSetting { .. });

    for (discount, steepness, threshold, seed, count, name) in [
        (0.8, 1.5, 8.0, 3, 2, "discount"),
        (0.9, 1.0, 8.0, 3, 2, "model"),
        (0.9, 1.5, 7.0, 3, 2, "starting θ"),
        (0.9, 1.5, 8.0, 4, 2, "seed"),
        (0.9, 1.5, 8.0, 3, 3, "number of shards"),
    ] {
        let (link, simulation) = (Link::paper(steepness).unwrap(), simulation().seed(seed));
        let other = Estimator::discounted(discount)
            .shard(&link, &[threshold; 3], &simulation, 1, count)
            .unwrap();
        assert_refused!(Shard::merge(&[shard(0, 2), other]), Error::ForeignShard { index: 1, setting } if setting == name);
    }
}
