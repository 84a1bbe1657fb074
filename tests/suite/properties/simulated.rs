//! A search by simulation finds what an exact one does, whatever its objective and constraints.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use approx::assert_relative_eq;
use markov_reward::QueryFault;
use markov_reward::prelude::*;
use markov_reward::query::{Note, Settings};

use super::{BET, CLIMB, PART, study};
use crate::support::seed_offset;

const SERVER: &str = include_str!("../../../examples/models/server.sm");
const LINE: &str = include_str!("../../models/budget.sm");

#[test]
fn objectives_with_a_price() {
    for (model, goal, (lower, upper)) in [
        (SERVER, r#"20 * S=? ["full"] + R{"cost"}=? [S] / mu + mu"#, (0.5, 8.0)),
        (SERVER, r#"T=? [F "full"] + 20 / mu"#, (0.5, 4.0)),
        (SERVER, r#"R{"cost"}=? [S] / (1 - S=? ["full"])"#, (0.5, 8.0)),
        (SERVER, r#"pow(R{"cost"}=? [S], 2) + T=? [F "full"] / 20"#, (0.5, 8.0)),
        (SERVER, r#"mu / 10 + P=? [F[1,2] "full"]"#, (0.5, 8.0)),
        (SERVER, r#"R{"cost"}=? [S] + (S>0.2 [jobs=0] ? 0 : 3)"#, (0.5, 8.0)),
        (SERVER, "mu / 4 - S=? [P>0.6 [F<=1 jobs=0]]", (0.5, 8.0)),
        (CLIMB, r#"filter(avg, 3 * a * a - R=? [C<=4], "init")"#, (0.05, 0.95)),
        (PART, "-T=? [F s>1]", (0.1, 9.0)),
        (PART, "a / 2 - P=? [F<=2 s>0]", (0.1, 3.0)),
        (PART, "R=? [C<=2] * a - 30 * a + 3 * a * a", (0.1, 9.0)),
        (CLIMB, r#"filter(avg, T=? [F "top"], "init") + 12 * a"#, (0.1, 0.95)),
        (CLIMB, r#"filter(avg, -2 * P=? [F=3 x=2], "init")"#, (0.05, 0.95)),
        (CLIMB, r#"filter(avg, P=? [G<=2 x<3], "init")"#, (0.1, 0.9)),
    ] {
        let study = study(model);
        let (query, name) = (study.property(goal).unwrap(), &study.parameter_names()[0]);
        let settings = Settings::new().within(lower, upper).at(name, lower + 0.9 * (upper - lower));
        let best = query.minimize(&settings).unwrap().value;
        let found = query.minimize(&settings.clone().simulating(100_000).seed(seed_offset()));
        let theta = found.unwrap_or_else(|error| panic!("{goal}: {error}")).theta[0];
        let [start, achieved] = [settings, Settings::new().at(name, theta)]
            .map(|at| query.evaluate(&at).unwrap().value);
        assert!(
            achieved - best <= 0.05 * (start - best),
            "{goal}: {achieved} at {theta}, for {best}"
        );
    }
}

#[test]
fn an_optimum_at_a_jump_is_approached_as_far_as_the_noise_allows() {
    let (study, steps) = (study(SERVER), 200_000);
    let idle = study.property("S=? [jobs=0]").unwrap();
    for (goal, bound) in [
        (r#"R{"cost"}=? [S] + (S>0.6 [jobs=0] ? 0 : 3)"#, 0.6),
        ("mu + (S>0.5 [jobs=0] ? 0 : 6)", 0.5),
    ] {
        let settings = Settings::new().within(0.5, 8.0).at("mu", 7.25).seed(seed_offset());
        let found = study.property(goal).unwrap().minimize(&settings.simulating(steps)).unwrap();
        let at = Settings::new().at("mu", found.theta[0]);
        // A trial has a twentieth of the steps, and must meet the bound by 3 standard errors. The
        // bisection ends within 1/256 of the range.
        let trial = idle.evaluate(&at.clone().simulating(steps / 20)).unwrap().estimate.unwrap();
        let exact = idle.evaluate(&at).unwrap();
        let most = (3.0 + 5.5) * trial.average_reward_std_error + exact.gradient[0] * 7.5 / 256.0;
        assert!((0.0..most).contains(&(exact.value - bound)), "{goal}: {}", found.theta[0]);
    }
}

#[test]
fn constraints_of_each_kind() {
    let cost = r#"R{"cost"}=? [S]"#;
    for (model, goal, limit, is_long_run) in [
        (LINE, "R=? [S] + first / 2", "2 * first + second + 1 <= 7", true),
        (SERVER, cost, "mu * mu >= 25", true),
        (SERVER, cost, r#"1 - 4 * S=? ["full"] >= 0.92"#, true),
        (SERVER, "mu", r#"S=? ["full"] / S=? [jobs>0] <= 0.05"#, true),
        (SERVER, cost, r#"P>=0.9 [G<=2 !"full"]"#, false),
        (SERVER, cost, r#"T=? [F "full"] >= 12"#, false),
        (PART, "T=? [F s>1]", "R{2}=? [C<=1] <= 0.5", false),
    ] {
        let study = study(model);
        let query = study.property(goal).unwrap();
        let settings = Settings::new().within(0.5, 8.0).subject_to(study.property(limit).unwrap());
        let exact = query.minimize(&settings).unwrap();
        let found = query.minimize(&settings.simulating(300_000).seed(seed_offset()));
        let found = found.unwrap_or_else(|error| panic!("{limit}: {error}"));
        // A constraint with episodes of its own is verified from draws, so the search aims inside its limit.
        let tolerance = if is_long_run { 0.1 } else { 0.2 };
        assert_relative_eq!(found.theta, exact.theta, max_relative = tolerance);
        // The price is that at the θ which was found: the ratio of the two slopes there.
        if !is_long_run {
            let at = Settings::new().at(&found.parameter_names[0], found.theta[0]);
            let slope = |text| study.property(text).unwrap().evaluate(&at).unwrap().gradient[0];
            let price = found.constraints[0].price.unwrap();
            assert_relative_eq!(price, slope(goal) / slope(limit), max_relative = 0.25);
            continue;
        }
        let [found, exact] = [found, exact].map(|answer| answer.constraints[0].price.unwrap());
        assert!(
            (0.5..2.0).contains(&(found / exact)),
            "{limit}: the price is {found}, for {exact}"
        );
    }
}

/// `settings`, which interrupt themselves at the `count`th report of a `stage`.
fn interrupted(settings: Settings, stage: &'static str, count: u32) -> Settings {
    let (flag, reports) = (Arc::new(AtomicBool::new(false)), AtomicU32::new(1));
    settings.interrupted_by(Arc::clone(&flag)).observed(move |now, _| {
        if now.starts_with(stage) && reports.fetch_add(1, Ordering::Relaxed) == count {
            flag.store(true, Ordering::Relaxed);
        }
    })
}

#[test]
fn an_interrupt_leaves_the_best_so_far() {
    let query = study(PART).property("T=? [F s>1] + a").unwrap();
    let endless = interrupted(Settings::new().at("a", 0.5).simulating(1 << 50), "simulating", 3);
    let answer = query.evaluate(&endless).unwrap();
    assert_eq!(answer.notes, [Note::Shortened { steps: 1 << 14 }]);
    assert!(
        (answer.value - 17.0 / 6.0).abs() < 5.5 * answer.estimate.unwrap().average_reward_std_error
    );

    // Each solve reports as it starts, which is when this interrupt is seen.
    let search = Settings::new().within(0.01, 90.0);
    let answer = query.minimize(&interrupted(search.clone(), "searching", 2)).unwrap();
    assert!(answer.notes.contains(&Note::Stopped) && answer.value < 45.0, "{answer:?}");
    assert_relative_eq!(
        answer.value,
        1.0 / answer.theta[0] + answer.theta[0] + 1.0 / 3.0,
        max_relative = 1e-9
    );
    let at_once = search.interrupted_by(Arc::new(true.into()));
    assert_refused!(query.minimize(&at_once), Error::Cancelled { .. });
}

#[cfg(feature = "serde")]
#[test]
fn a_search_that_is_resumed_ends_where_an_unbroken_one_does() {
    let (cost, without_gradient) = (r#"R{"cost"}=? [S]"#, r#"pow(R{"cost"}=? [S], 2)"#);
    for (model, goal) in [(SERVER, cost), (super::STIFF, "R=? [S]"), (SERVER, without_gradient)] {
        let (query, folder) = (study(model).property(goal).unwrap(), tempfile::tempdir().unwrap());
        let settings = Settings::new().within(0.5, 8.0).simulating(30_000).seed(seed_offset());
        let saving = settings.clone().checkpoint(folder.path().join("search"));
        let broken = query.minimize(&interrupted(saving.clone(), "searching", 12));
        assert!(broken.ok().is_none_or(|answer| answer.notes.contains(&Note::Stopped)));
        assert_eq!(
            query.minimize(&saving).unwrap().theta,
            query.minimize(&settings).unwrap().theta
        );
        assert_refused!(query.maximize(&saving), Error::Stored { .. });
        let other = study(model).property(&format!("{goal} + T=? [F true] + 1")).unwrap();
        assert_refused!(other.minimize(&saving), Error::Stored { .. });
    }
}

#[test]
fn a_bound_that_is_needed_in_every_state_is_solved() {
    // The states from which the queue is likely to be empty soon, which are more as it gets faster.
    let query = study(SERVER).property("S=? [P>0.6 [F<=1 jobs=0]]").unwrap();
    for rate in [2.0, 5.0] {
        let settings = Settings::new().at("mu", rate);
        let exact = query.evaluate(&settings).unwrap();
        let found = query.evaluate(&settings.simulating(50_000).seed(seed_offset())).unwrap();
        assert_eq!(found.notes, [Note::PartlySolved]);
        let error = found.estimate.unwrap().average_reward_std_error;
        assert!((found.value - exact.value).abs() <= 5.5 * error + 1e-9 && error < 0.01);
    }

    // Only the walk leads to a state from which the best policy wins 85% of the time.
    let query = study(BET).property(r#"Pmax=? [F s=1 & Pmax>0.85 [F "won"]]"#).unwrap();
    let settings = Settings::new().at("a", 0.5).simulating(50_000).seed(seed_offset());
    let found = query.evaluate(&settings).unwrap();
    assert!((0.85..0.92).contains(&found.value), "{found:?}");

    let large =
        "dtmc module m x : [0..99999999]; [] true -> (x' = mod(x + 1, 99999999)); endmodule";
    let query = study(large).property("S=? [P>0.5 [X x=0]]").unwrap();
    let refused = query.evaluate(&Settings::new().simulating(1000));
    assert_refused!(refused, Error::Query(QueryFault::Unsupported { .. }));
}

#[test]
fn the_least_budget_serves_an_objective_of_several_queries() {
    let query = study(SERVER).property(r#"R=? [S] * S=? [jobs>0] * S=? [jobs>1]"#).unwrap();
    let settings = Settings::new().within(0.5, 8.0).at("mu", 1.0);
    let found = query.minimize(&settings.simulating(10_000).seed(seed_offset())).unwrap();
    // The objective falls as the rate rises.
    assert!(found.theta[0] > 1.0, "{found:?}");
}
