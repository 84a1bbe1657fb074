//! Simulators with hard thresholds, integers, and no scores.

mod checks;
mod differences;
mod pathwise;
#[expect(dead_code, reason = "the benchmark uses the rest")]
#[path = "../../benches/simulators"]
mod problems {
    pub mod long_run;
    pub mod replications;
}
mod timed;

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use markov_reward::exact::{Constraint, Horizon, Measure};
use markov_reward::optimizer::{Caveat, Outcome};
use markov_reward::prelude::*;
use problems::long_run::*;
use problems::replications::{exponential, newsvendor, normal};

use crate::support::{median_of_seeds, seed_offset};

type Draw<S> = fn(&mut S, &[f64], &mut Stream, &mut Step<S>);

/// A simulator of so many parameters, from a start and a step.
pub struct Drawn<S>(usize, S, Draw<S>);

impl<S: Clone + PartialEq + std::fmt::Debug + Send + Sync> Model for Drawn<S> {
    type State = S;

    fn parameter_count(&self) -> usize {
        self.0
    }

    fn start(&self) -> S {
        self.1.clone()
    }
}

impl<S: Clone + PartialEq + std::fmt::Debug + Send + Sync> Simulator for Drawn<S> {
    fn step(
        &self,
        state: &mut S,
        theta: &[f64],
        stream: &mut Stream,
        step: &mut Step<S>,
    ) -> Result<()> {
        self.2(state, theta, stream, step);
        Ok(())
    }
}

/// A replication behind a pointer, so that the optimizer is compiled once.
type Replicate<'a> = &'a (dyn Fn(&[f64], &mut Stream) -> f64 + Sync);

fn minimize(replicate: Replicate<'_>, start: &[f64], budget: u64, seed: u64) -> Outcome {
    search(replicate, &Search::minimize(start), start.len(), budget, seed).unwrap()
}

fn search(
    replicate: Replicate<'_>,
    search: &Search,
    size: usize,
    budget: u64,
    seed: u64,
) -> Result<Outcome> {
    AutoAscent::new(&Replications::new(size, replicate), search, budget, seed)?.finish()
}

fn tune(model: &Plain<f64>, search: &Search, budget: u64, seed: u64) -> Vec<f64> {
    AutoAscent::new(model, search, budget, seed)
        .unwrap()
        .finish()
        .unwrap()
        .theta
        .as_slice()
        .to_vec()
}

fn from(start: &[f64]) -> Search {
    Search::minimize(start).within(0.0, f64::INFINITY)
}

fn caveats(outcome: &Outcome) -> &[Caveat] {
    &outcome.verdict.as_ref().unwrap().caveats
}

#[test]
fn the_benchmarks_exact_costs_are_the_published_ones() {
    let costs = [inventory_cost(&[6.0, 40.0]), servers_cost(&[47.0]), admission_cost(&[15.0])];
    approx::assert_abs_diff_eq!(costs[..], [35.022, 49.341, 10.353], epsilon = 1e-3);
}

#[test]
fn hard_thresholds_of_long_run_averages() {
    let inventory = |seed| inventory_cost(&tune(&INVENTORY, &from(&[10.0, 20.0]), 100_000, seed));
    assert!(median_of_seeds(inventory) < 35.022 + 0.02 * 17.9);
    // A tail that is cut short sees what a rejection costs, and not what it saves.
    let admission = |seed| admission_cost(&tune(&ADMISSION, &from(&[40.0]), 1_000_000, seed));
    assert!(median_of_seeds(admission) < 10.353 + 0.02 * 3.64);
}

#[test]
fn a_start_on_a_plateau_is_left() {
    let wear = |seed| wear_cost(&tune(&WEAR, &from(&[5000.0]), 100_000, seed));
    assert!(median_of_seeds(wear) < wear_cost(&[754.0]) + 0.05 * wear_cost(&[5000.0]));
}

#[test]
fn the_scale_is_found_from_zero() {
    for scale in [1e-4, 1.0, 1e4] {
        let scaled = |theta: &[f64], stream: &mut Stream| newsvendor(&[theta[0] / scale], stream);
        let error = |seed| (minimize(&scaled, &[0.0], 2000, seed).theta[0] / scale - 0.18779).abs();
        assert!(median_of_seeds(error) < 0.015, "{scale}");
    }
}

#[test]
fn a_start_on_a_jump_does_not_mislead() {
    let fixed_cost = |theta: &[f64], stream: &mut Stream| {
        5.0 * f64::from(theta[0] > 0.0) + (theta[0] - 10.0 - normal(stream)).abs()
    };
    let found = |seed| search(&fixed_cost, &from(&[0.0]), 1, 2000, seed).unwrap().theta[0];
    assert!(median_of_seeds(|seed| (found(seed) - 10.0).abs()) < 0.3);
}

#[test]
fn a_parameter_without_an_effect_is_named_and_stays() {
    let outcome = minimize(&newsvendor, &[1.0, 7.0], 2000, seed_offset());
    assert!(caveats(&outcome).contains(&Caveat::NoEffect { parameters: vec![1] }), "{outcome}");
    assert!(outcome.theta[1] == 7.0 && (outcome.theta[0] - 0.188).abs() < 0.05, "{outcome}");
}

/// A coin with the chance θ₀ and its score, whose best is ½, and a threshold θ₁ whose best is 0.7.
const MIXED: Draw<bool> = |heads, theta, stream, step| {
    let was_heads = std::mem::replace(heads, stream.uniform() < theta[0]);
    step.score(0, if *heads { theta[0].recip() } else { (theta[0] - 1.0).recip() });
    let offer = stream.uniform();
    step.pay(f64::from(*heads && !was_heads) + if offer > theta[1] { offer } else { 0.7 });
};

#[test]
fn scored_and_unscored_parameters_are_tuned_together() {
    let run = |size, seed| {
        let search = Search::maximize(&vec![0.15; size]).within(0.01, 0.99);
        AutoAscent::new(&Drawn(size, false, MIXED), &search, 100_000, seed)
            .unwrap()
            .finish()
            .unwrap()
    };
    let error = |outcome: Outcome| (outcome.theta[0] - 0.5).hypot(outcome.theta[1] - 0.7);
    assert!(median_of_seeds(|seed| error(run(2, seed))) < 0.04);
    // With many others, the scores come first.
    assert!(median_of_seeds(|seed| error(run(40, seed))) < 0.06);
    let parameters = Vec::from_iter(2..40);
    assert!(caveats(&run(40, seed_offset())).contains(&Caveat::NoEffect { parameters }));
}

#[test]
fn integers_are_whole_and_their_neighbours_are_tried() {
    let tried = Mutex::new(Vec::new());
    let cost = |theta: &[f64], stream: &mut Stream| {
        tried.lock().unwrap().push((theta[0], theta[1]));
        let noise = 0.3 * normal(stream);
        (theta[0] - 12.2 - noise).powi(2)
            + (theta[1] + 3.1).powi(2)
            + (theta[2] - 0.1 * theta[0]).powi(2)
    };
    let mixed = Search::minimize(&[100.0, 0.0, 1.0]).integers(&[0, 1]);
    let outcome = search(&cost, &mixed, 3, 3000, seed_offset()).unwrap();
    assert!(
        outcome.theta.as_slice()[..2] == [12.0, -3.0] && (outcome.theta[2] - 1.2).abs() < 0.15,
        "{outcome}"
    );
    let tried = tried.lock().unwrap();
    assert!(tried.len() <= 3000 && tried.iter().all(|(a, b)| a.fract() == 0.0 && b.fract() == 0.0));
    for neighbour in [(11.0, -3.0), (13.0, -3.0), (12.0, -2.0), (12.0, -4.0)] {
        assert!(tried.contains(&neighbour), "{neighbour:?}");
    }
}

#[test]
fn bad_searches_over_integers_are_refused() {
    let refusal = |search_: Search| search(&newsvendor, &search_, 1, 1000, 0).unwrap_err();
    assert!(matches!(refusal(from(&[0.5]).integers(&[0])), Error::InvalidSetting { .. }));
    assert!(matches!(refusal(from(&[1.0]).integers(&[1])), Error::IndexOutOfRange { .. }));
    let (link, whole) =
        (markov_reward::models::Link::paper(1.0).unwrap(), from(&[8.0; 3]).integers(&[0]));
    let exact = QuasiNewton::new(&link, Objective::AverageReward, &whole);
    assert!(matches!(exact, Err(Error::Incompatible { .. })));
}

#[test]
fn a_budget_is_shared_out_in_whole_units() {
    let shortfall: Replicate<'_> = &|theta, stream| {
        let demands = [10.0, 20.0, 30.0].map(|mean| mean + 3.0 * normal(stream));
        demands.iter().zip(theta).map(|(demand, stock)| (demand - stock).powi(2)).sum()
    };
    let (model, search) = (Replications::new(3, shortfall), from(&[5.0; 3]).integers(&[0, 1, 2]));
    let misses = |seed| {
        let ascent = AutoAscent::new(&model, &search, 10_000, seed).unwrap();
        let outcome = ascent
            .subject_to([Constraint::linear(&[1.0; 3]).at_most(45.0)])
            .unwrap()
            .finish()
            .unwrap();
        assert!(outcome.theta.sum() <= 45.0);
        f64::from(outcome.theta.as_slice() != [5.0, 15.0, 25.0])
    };
    assert_eq!(median_of_seeds(misses), 0.0);
}

#[test]
fn a_threshold_under_a_measured_constraint() {
    // Replacing at θ costs least at 754, but the wear is then above 500 in a third of the steps.
    // Of a cycle's 1 + θ / 50 steps, (θ − 500) / 50 are there, which is a tenth at θ = 561.
    let worn =
        Objective::AverageReward.of(Measure::indicator(StateSet::new(|wear: &f64| *wear > 500.0)));
    let found = |seed| {
        let ascent = AutoAscent::new(&WEAR, &from(&[300.0]), 300_000, seed).unwrap();
        let outcome = ascent
            .subject_to([Constraint::on(worn.clone()).at_most(0.1)])
            .unwrap()
            .finish()
            .unwrap();
        assert!(outcome.constraints[0].multiplier < 0.0, "{outcome}");
        outcome.theta[0]
    };
    assert!((550.0..=561.2).contains(&median_of_seeds(found)));
}

/// Each look costs 0.02, and an offer above θ is taken. It is best to wait for 1 − √0.04 = 0.8.
const OFFERS: Plain<f64> = Plain(1, 0.0, |is_sold, theta, stream| {
    let (offer, was_sold) = (stream.uniform(), *is_sold == 1.0);
    *is_sold = f64::from(was_sold || offer > theta[0]);
    if was_sold { 0.0 } else { *is_sold * offer - 0.02 }
});

#[test]
fn episodes_horizons_and_discounts() {
    // Two looks are worth (1 + θ) (0.48 − θ² / 2).
    // With the discount γ, the best θ is γ times the value: θ = γ ((1 + θ²) / 2 − 0.02).
    let discounted = (1.0 - (1.0_f64 - 0.81 * 0.96).sqrt()) / 0.9;
    for (objective, best) in [
        (Objective::TotalReward(Episodes::until(StateSet::new(|is_sold| *is_sold == 1.0))), 0.8),
        (Objective::RewardUpTo(Horizon::Steps(2)), 0.3232),
        (Objective::Discounted(0.9), discounted),
    ] {
        // Beyond 1 an episode never ends.
        let search = Search::maximize(&[0.1]).within(0.0, 5.0);
        let error = |seed| {
            let outcome =
                AutoAscent::with_objective(&OFFERS, objective.clone(), &search, 200_000, seed)
                    .unwrap()
                    .finish()
                    .unwrap();
            (outcome.theta[0] - best).abs()
        };
        assert!(median_of_seeds(error) < 0.025, "{objective:?}");
    }
}

#[test]
fn no_gain_is_claimed_at_the_optimum() {
    let claims = (0..100).filter(|seed| {
        minimize(&newsvendor, &[0.18779], 1000, seed + seed_offset()).verdict.unwrap().improved()
    });
    // At the level of 0.5%, four or more come less than twice in a thousand.
    assert!(claims.count() < 4);
}

#[test]
fn a_simulator_that_ignores_its_stream() {
    let valley =
        |theta: &[f64], _: &mut Stream| (theta[0] - 3.0).powi(2) + (theta[1] - theta[0]).abs();
    let outcome = minimize(&valley, &[0.0; 2], 2000, seed_offset());
    assert!(valley(outcome.theta.as_slice(), &mut Stream::new(0, 0)) < 0.05, "{outcome}");
    let calls = AtomicU64::new(0);
    let own_noise = |theta: &[f64], _: &mut Stream| {
        (theta[0] - 3.0).powi(2)
            + normal(&mut Stream::new(seed_offset(), calls.fetch_add(1, Relaxed)))
    };
    assert!(
        median_of_seeds(|seed| (minimize(&own_noise, &[10.0], 2000, seed).theta[0] - 3.0).abs())
            < 0.2
    );
}

#[test]
fn a_simulator_that_fails_for_some_theta() {
    let cliff = |theta: &[f64], stream: &mut Stream| {
        if theta[0] > 5.0 { f64::NAN } else { (theta[0] - 8.0 - normal(stream)).powi(2) }
    };
    for seed in (0..10).map(|seed| seed + seed_offset()) {
        let outcome = minimize(&cliff, &[1.0], 2000, seed);
        assert!((4.5..=5.0).contains(&outcome.theta[0]), "{outcome}");
        assert!(caveats(&outcome).iter().any(|caveat| matches!(caveat, Caveat::Refused { .. })));
    }
    assert!(matches!(search(&cliff, &from(&[6.0]), 1, 2000, 0), Err(Error::NotFinite { .. })));
}

#[test]
fn a_simulator_that_explodes_for_some_theta() {
    // x′ = (1.5 − θ) x + noise is unstable below ½ and beyond 2½. Its cost is (1 + 5θ²) / (1 − (1.5 − θ)²).
    let control = Plain(1, 0.0, |x: &mut f64, theta, stream| {
        let cost = *x * *x * (1.0 + 5.0 * theta[0] * theta[0]);
        *x = (1.5 - theta[0]) * *x + normal(stream);
        cost
    });
    let cost = |gain: f64| (1.0 + 5.0 * gain * gain) / (1.0 - (1.5 - gain).powi(2)).max(0.0);
    let best = (600..1500).map(|gain| cost(1e-3 * f64::from(gain))).fold(f64::MAX, f64::min);
    let found = |seed| cost(tune(&control, &Search::minimize(&[2.3]), 100_000, seed)[0]);
    assert!(median_of_seeds(found) < 1.02 * best);
    let unbounded = minimize(&|theta, _| -theta[0].exp(), &[1.0], 10_000, 0);
    assert!(unbounded.value.is_finite() && unbounded.theta[0] > 100.0, "{unbounded}");
}

#[test]
fn threads_give_the_same_bits() {
    let model = Replications::new(1, &newsvendor as Replicate<'_>);
    let run = |threads| {
        let mut ascent =
            AutoAscent::new(&model, &from(&[1.0]), 20_000, 1).unwrap().threads(threads);
        (ascent.finish().unwrap(), ascent.choices().paths, ascent.choices().method.clone())
    };
    let alone = run(1);
    assert_eq!((alone.1, alone.2.as_str()), (8, "perturbation"));
    assert_eq!(run(3), alone);
}

#[test]
fn small_budgets_and_time_limits_end_with_a_verdict() {
    let service = |theta: &[f64], stream: &mut Stream| {
        theta.iter().map(|rate| exponential(stream) / rate + rate).sum()
    };
    for (size, budget) in [(1, 100), (3, 101), (30, 100), (30, 157)] {
        let outcome = search(&service, &from(&vec![3.0; size]), size, budget, 0).unwrap();
        assert!(outcome.steps == budget && outcome.verdict.is_some(), "{outcome}");
    }
    let mut endless = AutoAscent::new(&INVENTORY, &from(&[10.0, 20.0]), u64::MAX, 0).unwrap();
    let outcome = endless.run(&Stop::steps(u64::MAX).or_after(Duration::from_millis(100))).unwrap();
    assert_eq!(outcome.reason, StopReason::Time);
}

#[cfg(feature = "serde")]
#[test]
fn a_checkpoint_resumes_at_any_stage() {
    let worn =
        Objective::AverageReward.of(Measure::indicator(StateSet::new(|wear: &f64| *wear > 500.0)));
    let fresh = || {
        let ascent = AutoAscent::new(&WEAR, &from(&[300.0]).integers(&[0]), 20_000, 1).unwrap();
        ascent.subject_to([Constraint::on(worn.clone()).at_most(0.2)]).unwrap()
    };
    let (folder, unbroken) = (tempfile::tempdir().unwrap(), fresh().finish().unwrap());
    let resume = |path: &std::path::Path| {
        let mut resumed = fresh();
        resumed.restore(path).unwrap();
        resumed.finish().unwrap()
    };
    let (path, mut broken) = (folder.path().join("run.json"), fresh());
    for steps in [0, 5_000, 16_000, 19_000] {
        broken.run(&Stop::steps(steps)).unwrap();
        broken.save(&path).unwrap();
        assert_eq!(resume(&path), unbroken, "{steps}");
    }
    let stored = resume(&crate::checkpoints::stored(3, "perturbation", |path| broken.save(path)));
    // That file is from the closing of a search that had ended here.
    assert_eq!((stored.verdict.unwrap().last_theta, stored.steps), (vec![613.0], 20_000));
    let mut real = AutoAscent::new(&WEAR, &from(&[300.0]), 20_000, 1).unwrap();
    real = real.subject_to([Constraint::on(worn.clone()).at_most(0.2)]).unwrap();
    assert!(real.restore(&path).is_err());
}

#[test]
fn a_rare_long_episode_is_not_cut_out_of_the_comparison() {
    // An episode costs 1 − θ / 2, but with the chance θ / 500 it goes on to cost 1,000 more.
    let risky = Plain(1, 0.0, |left: &mut f64, theta, stream| {
        let is_first = *left == 0.0;
        *left = if is_first {
            1000.0 * f64::from(stream.uniform() < 0.002 * theta[0])
        } else {
            *left - 1.0
        };
        *left -= f64::from(*left == 0.0);
        if is_first { 1.0 - theta[0] / 2.0 } else { 1.0 }
    });
    let total = Objective::TotalReward(Episodes::until(StateSet::new(|left| *left < 0.0)));
    let search = Search::minimize(&[0.5]).within(0.0, 1.0);
    let found = |seed| {
        let outcome = AutoAscent::with_objective(&risky, total.clone(), &search, 1_000_000, seed)
            .unwrap()
            .finish()
            .unwrap();
        outcome.theta[0]
    };
    assert!(median_of_seeds(found) < 0.2);
}

#[test]
fn no_step_is_taken_beyond_a_time_limit() {
    let days = Plain(1, 0.0, |day: &mut f64, theta, _| {
        *day += 1.0;
        (theta[0] - [1.0, 2.0, 6.0][*day as usize - 1]).powi(2)
    });
    let total =
        Objective::TotalReward(Episodes::until(StateSet::new(|_| false)).within(3).unwrap());
    let outcome = AutoAscent::with_objective(&days, total, &from(&[9.0]), 10_000, 0)
        .unwrap()
        .finish()
        .unwrap();
    assert!((outcome.theta[0] - 3.0).abs() < 1e-3, "{outcome}");
}

#[test]
fn a_run_says_when_it_reads_its_coordinates_from_text() {
    fn toss<S>(theta: &[f64], stream: &mut Stream, step: &mut Step<S>) -> bool {
        let heads = stream.uniform() < theta[0];
        step.pay(heads.into()).score(0, 1.0 / (theta[0] - f64::from(!heads)));
        heads
    }
    let numbers =
        Drawn(1, 0.0, |last, theta, stream, step| *last = toss(theta, stream, step).into());
    let text = Drawn(1, None, |last, theta, stream, step| *last = Some(toss(theta, stream, step)));
    fn says<M: Simulator + Sync>(model: &M) -> [bool; 2] {
        let estimate = AutoEstimator::new().estimate(model, &[0.5], &Simulation::steps(2000));
        let ascent = AutoAscent::new(model, &Search::maximize(&[0.5]).within(0.1, 0.9), 2000, 1);
        [estimate.unwrap().to_string(), ascent.unwrap().choices().to_string()]
            .map(|all| all.contains("`Debug` text"))
    }
    assert_eq!([says(&numbers), says(&text)], [[false; 2], [true; 2]]);
}
