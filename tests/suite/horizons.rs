//! The control variate of a total, against closed forms and the exact solver.

use markov_reward::exact::{Horizon, Measures};
use markov_reward::nalgebra::DVector;
use markov_reward::prelude::*;

use crate::support::queues::Opaque;
use crate::support::reactions::{Counts, Reactions};
use crate::support::{assert_estimates, differences, median_of_seeds, seed_offset};

fn simulate(
    model: Box<dyn Simulator<State = Counts> + Sync>,
    theta: &[f64],
    objective: &Objective<Counts>,
    (steps, seed): (u64, u64),
) -> Estimate {
    let measures = Measures::new().with("total", objective.clone());
    let simulation = Simulation::steps(steps).seed(seed + seed_offset());
    let estimates = AutoEstimator::new().measure(&model, theta, &measures, &simulation).unwrap();
    estimates.get("total").unwrap().clone()
}

fn exact(model: Reactions, objective: &Objective<Counts>) -> (f64, DVector<f64>) {
    let mut chain = Chain::unbounded(ContinuousTime::new(model), model.theta()).unwrap();
    chain.evaluate(objective).unwrap()
}

#[test]
fn the_slopes_of_gene_expression_have_next_to_no_noise() {
    let protein = |theta: &[f64]| {
        let &[made, lost, translated, decayed] = theta else { unreachable!() };
        let [slow, fast] = [lost, decayed].map(|rate| (-30.0 * rate).exp());
        translated * made / lost * ((1.0 - fast) / decayed - (slow - fast) / (decayed - lost))
    };
    let (gene, theta) = (Reactions::Gene, Reactions::Gene.theta());
    let found =
        simulate(Box::new(ContinuousTime::new(gene)), theta, &gene.objective(), (600_000, 0));
    let slopes = differences(theta, protein);
    assert_estimates(&found, &slopes);
    assert!(found.std_error < 2e-3 * slopes.abs(), "{found}");
    assert!((found.average_reward - protein(theta)).abs() < 5.5 * found.average_reward_std_error);
}

#[test]
fn rows_cut_the_error_of_chains_that_are_not_linear() {
    for model in [Reactions::ErlangA, Reactions::Epidemic] {
        let (process, objective) = (ContinuousTime::new(model), model.objective());
        let slopes = exact(model, &objective).1;
        // One pilot in ten gives the epidemic a poorer critic, which cuts it only to a third.
        let share = median_of_seeds(|seed| {
            let (theta, run) = (model.theta(), (400_000, seed));
            let with = simulate(Box::new(process.clone()), theta, &objective, run);
            let without = simulate(Box::new(Opaque(process.clone())), theta, &objective, run);
            assert_estimates(&with, &slopes);
            with.std_error.component_div(&without.std_error).max()
        });
        assert!(share < 0.2, "{model:?}: {share}");
    }
}

/// With a coverage of 93%, fewer than 48 of 60 come once in 5,000.
#[test]
fn the_intervals_of_each_kind_of_total_hold() {
    let (model, crowded) = (Reactions::BirthDeath, || StateSet::new(|jobs: &Counts| jobs[0] >= 12));
    let within = markov_reward::exact::Until::new(crowded()).within(Horizon::Time(2.0));
    for objective in [
        model.objective(),
        Objective::Discounted(0.5),
        Objective::Until(within),
        Objective::TotalReward(Episodes::until(crowded())),
    ] {
        let slope = exact(model, &objective).1[1];
        let holds = |&seed: &u64| {
            let process = Box::new(ContinuousTime::new(model));
            let found = simulate(process, model.theta(), &objective, (30_000, seed));
            let (lower, upper) = found.intervals(0.95).unwrap()[1];
            (lower..=upper).contains(&slope)
        };
        let held = (0..60).filter(holds).count();
        assert!(held >= 48, "{held} of 60 for {objective:?}");
    }
}
