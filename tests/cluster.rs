//! Ranks give the same bits as one thread, and fail together. Start this under `mpiexec`.

use markov_reward::cluster::mpi::traits::Communicator;
use markov_reward::cluster::{self, mpi};
use markov_reward::models::Link;
use markov_reward::prelude::*;

fn main() -> Result<()> {
    let universe = mpi::initialize().expect("MPI is started once");
    let world = universe.world();
    if let Ok(ranks) = std::env::var("EXPECTED_RANKS") {
        assert_eq!(world.size().to_string(), ranks, "the ranks did not find each other");
    }
    let (link, theta) = (Link::paper(1.5)?, [8.0; 3]);
    let estimator = Estimator::renewal([1, 3, 3]);

    // With three paths, one of four ranks has nothing to do.
    for paths in [3, 8] {
        let simulation = Simulation::steps(200_001).paths(paths).seed(5).threads(1);
        let shared = cluster::estimate(&world, &estimator, &link, &theta, &simulation)?;
        assert_eq!(shared, estimator.estimate(&link, &theta, &simulation)?);
    }

    let simulation = Simulation::steps(50_000).paths(4).threads(1);
    let (search, ascent) = (Search::maximize(&theta), Ascent::new(StepSize::constant(1.0)));
    let mut shared =
        cluster::batch_ascent(&world, &link, &estimator, &simulation, &search, &ascent)?;
    let mut alone = BatchAscent::simulated(&link, &estimator, &simulation, &search, &ascent)?;
    assert_eq!(shared.run(&Stop::updates(10))?, alone.run(&Stop::updates(10))?);

    let is_last = world.rank() == world.size() - 1;
    let given = if is_last { &theta[..2] } else { &theta };
    match cluster::estimate(&world, &estimator, &link, given, &simulation) {
        Err(Error::WrongLength { .. }) => assert!(is_last),
        Err(Error::RankFailed { rank, .. }) => assert_eq!(rank as i32, world.size() - 1),
        other => panic!("a rank's failure went unseen: {other:?}"),
    }
    if world.rank() == 0 {
        println!("{} ranks agree with one thread", world.size());
    }
    Ok(())
}
