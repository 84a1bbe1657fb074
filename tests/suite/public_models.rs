//! Other people's DRN files. They are under the GPL and not in this repository, so these tests run
//! only on request, with `PUBLIC_MODELS` naming their folder. docs/model-files.md lists them.

use std::path::PathBuf;

use approx::{assert_abs_diff_eq, assert_relative_eq};
use markov_reward::DrnFault;
use markov_reward::drn::{ModelFile, Reward};
use markov_reward::exact::Expectation;
use markov_reward::prelude::*;

use crate::support::reward_at;

fn path(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("PUBLIC_MODELS").expect("PUBLIC_MODELS names a folder"))
        .join(name)
}

fn until(file: &ModelFile, reward: Reward, label: &str, theta: &[f64]) -> Expectation {
    let mut chain = Chain::new(file.process(reward).unwrap(), theta).unwrap();
    chain.total_reward(&Episodes::until(file.label(label).unwrap())).unwrap()
}

#[test]
#[ignore = "needs PUBLIC_MODELS"]
fn chains_in_continuous_time() {
    let cluster = ModelFile::read(path("cluster2.drn")).unwrap();
    assert_eq!(cluster.state_count(), 276);
    let average = |reward| reward_at(cluster.process(reward).unwrap(), &[]);
    assert_abs_diff_eq!(average(Reward::Label("premium")), 0.9999615335623628, epsilon = 1e-13);
    assert_abs_diff_eq!(average(Reward::Named("num_repairs")), 0.00868921, epsilon = 1e-8);

    let tree = ModelFile::read(path("dft.drn")).unwrap();
    assert_relative_eq!(
        until(&tree, Reward::Time, "failed", &[]).value,
        25.0 / 6.0,
        max_relative = 1e-14
    );
}

/// A fraction of integers of any length, from their leading digits.
fn fraction(text: &str) -> f64 {
    let (above, below) = text.split_once('/').unwrap_or((text, "1"));
    let leading = |digits: &str| format!("0.{digits}").parse::<f64>().unwrap();
    leading(above) / leading(below) * 10.0_f64.powi(above.len() as i32 - below.len() as i32)
}

#[test]
#[ignore = "needs PUBLIC_MODELS"]
fn a_parametric_fault_tree() {
    let file = ModelFile::read(path("hecs_1_1_1_np_param.drn")).unwrap();
    assert_eq!(
        (file.state_count(), file.parameter_names()),
        (129, &["y", "x"].map(String::from)[..])
    );
    let samples = std::fs::read_to_string(path("hecs.samples")).unwrap();
    let rows: Vec<Vec<f64>> = samples
        .lines()
        .skip(1)
        .map(|line| line.split_whitespace().map(fraction).collect())
        .collect();
    assert_eq!(rows.len(), 16);
    for row in rows {
        assert_relative_eq!(
            until(&file, Reward::Time, "failed", &row[..2]).value,
            row[2],
            max_relative = 1e-13
        );
    }
}

#[test]
#[ignore = "needs PUBLIC_MODELS"]
fn decision_processes() {
    let dice = ModelFile::read(path("two_dice.drn")).unwrap();
    let logits: Vec<f64> = (0..dice.parameter_names().len()).map(|k| (k as f64).sin()).collect();
    let flips = until(&dice, Reward::Named("coinflips"), "done", &logits);
    assert_eq!((dice.state_count(), logits.len()), (169, 2 * (254 - 169)));
    assert_relative_eq!(flips.value, 22.0 / 3.0, max_relative = 1e-14);
    assert!(flips.gradient.amax() < 1e-14);

    let maze = ModelFile::read(path("maze2_sl0.drn")).unwrap();
    assert_eq!(maze.state_count(), 15);
    markov_reward::process::check_derivatives(
        &maze.process(Reward::Named("rew")).unwrap(),
        &vec![0.0; maze.logits().len()],
    )
    .unwrap();
}

#[test]
#[ignore = "needs PUBLIC_MODELS"]
fn a_label_before_its_reward() {
    let die = ModelFile::read(path("die.drn")).unwrap();
    assert_eq!(Vec::from_iter(die.label_names()), ["init"]);
    let mut chain =
        Chain::new(die.process(Reward::Named("coin_flips")).unwrap(), &[0.5; 2]).unwrap();
    let flips = chain.total_reward(&Episodes::until(StateSet::new(|&state| state >= 7))).unwrap();
    assert_relative_eq!(flips.value, 11.0 / 3.0, max_relative = 1e-14);
}

#[test]
#[ignore = "needs PUBLIC_MODELS"]
fn a_network_with_52_parameters() {
    let file = ModelFile::read(path("network2K-4_T-4_extended-simple_full.drn")).unwrap();
    let (dropped, start) = (Reward::Named("dropped_packets"), [0.5; 52]);
    let at_start = until(&file, dropped, "goal", &start);
    assert_abs_diff_eq!(at_start.value, 4.63885, epsilon = 1e-9);
    for (name, slope) in [("p1_0", 0.3741), ("p5_0", 0.296725), ("p6_0", 0.02625)] {
        assert_abs_diff_eq!(
            at_start.gradient[file.parameter_index(name).unwrap()],
            slope,
            epsilon = 1e-9
        );
    }
    let objective = Objective::TotalReward(Episodes::until(file.label("goal").unwrap()));
    let optimizer = QuasiNewton::new(
        file.process(dropped).unwrap(),
        objective,
        &Search::minimize(&start).within(0.001, 0.999),
    );
    assert_abs_diff_eq!(
        optimizer.unwrap().run(&Stop::updates(500)).unwrap().value,
        2.2919027,
        epsilon = 1e-6
    );
}

#[test]
#[ignore = "needs PUBLIC_MODELS"]
fn other_kinds_of_model_are_refused_by_name() {
    for (name, kind, value) in [
        ("jobscheduler.drn", "model type", "Markov Automaton"),
        ("tiny-01.drn", "value type", "double-interval"),
    ] {
        assert_refused!(
            ModelFile::read(path(name)),
            Error::Drn { fault: DrnFault::Unsupported { what, found, .. }, .. } if *what == kind && found == value
        );
    }
}
