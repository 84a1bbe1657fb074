//! Searches over constants without a gradient find what trying all their values finds.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use approx::{assert_abs_diff_eq, assert_relative_eq};
use markov_reward::prelude::*;
use markov_reward::prism::{Constants, Reward};
use markov_reward::query::{Answer, Note, Settings, Study};
use markov_reward::{PrismFault, QueryFault};

use crate::support::seed_offset;

const SERVERS: &str = include_str!("../../models/servers.sm");
const STOCK: &str = include_str!("../../models/stock.pm");

fn tuned(model: &str, names: &[&str]) -> Study {
    let constants = names.iter().fold(Constants::new(), |all, name| all.tune(name));
    Study::from_reader(model.as_bytes(), &constants).unwrap()
}

fn least(study: &Study, limits: &[&str], settings: Settings) -> Result<Answer> {
    let constrain =
        |settings: Settings, text| Ok::<_, Error>(settings.subject_to(study.property(text)?));
    study
        .average(Reward::Named("cost"))?
        .minimize(&limits.iter().copied().try_fold(settings, constrain)?)
}

fn values(answer: &Answer) -> Vec<f64> {
    answer.constants.iter().map(|constant| constant.1).collect()
}

#[test]
fn two_integers_and_a_rate_take_a_tenth_of_the_points() {
    let (servers, stock) = ([("N", 60), ("c", 20)], [("s", 30), ("S", 50)]);
    for (model, [(one, first), (other, second)], (rate, lower, upper), limits) in [
        (SERVERS, servers, ("mu", 0.2, 6.0), &[][..]),
        (SERVERS, servers, ("mu", 0.2, 6.0), &["N + 2 * c <= 24"]),
        (SERVERS, servers, ("mu", 1.5, 1.5), &[r#"S=? ["full"] <= 1e-6"#]),
        (STOCK, stock, ("p", 0.05, 0.95), &[]),
    ] {
        let (settings, mut all) = (Settings::new().bounding(rate, lower, upper), Vec::new());
        for (a, b) in (1..=first).flat_map(|a| (1..=second).map(move |b| (a, b))) {
            let constants = Constants::new().set(one, a).set(other, b).tune(rate);
            let Ok(study) = Study::from_reader(model.as_bytes(), &constants) else { continue };
            let holds = |text| study.property(text).unwrap().evaluate(&settings).unwrap().holds;
            if limits.iter().all(|text| holds(text) == Some(true)) {
                all.push((least(&study, &[], settings.clone()).unwrap(), [a, b].map(f64::from)));
            }
        }
        let (best, pair) = all.into_iter().min_by(|a, b| a.0.value.total_cmp(&b.0.value)).unwrap();

        let tried = Arc::new(Mutex::new(Vec::new()));
        let log = Arc::clone(&tried);
        let settings =
            settings.bounding(one, 1.0, first.into()).bounding(other, 1.0, second.into());
        let settings = settings.observed(move |stage, _| {
            log.lock().unwrap().extend(stage.split_once(" at ").map(|parts| parts.1.to_owned()));
        });
        let found = least(&tuned(model, &[one, other, rate]), limits, settings).unwrap();
        assert_eq!(values(&found), pair, "{limits:?}");
        assert_relative_eq!(found.value, best.value, max_relative = 1e-9);
        assert_relative_eq!(found.theta, best.theta, max_relative = 1e-4);
        let tried = tried.lock().unwrap();
        assert!(10 * tried.len() <= (first * second) as usize, "{limits:?}: {}", tried.len());
        for [a, b] in (0..9).map(|index| [index / 3 - 1, index % 3 - 1].map(f64::from)) {
            let neighbour = format!("{one} = {}, {other} = {}", pair[0] + a, pair[1] + b);
            assert!(tried.contains(&neighbour), "{neighbour}");
        }
    }
}

#[test]
fn a_simulated_search_comes_near_the_solved_one() {
    let servers =
        Settings::new().bounding("N", 1.0, 60.0).bounding("c", 1.0, 20.0).bounding("mu", 0.2, 6.0);
    for (study, settings, limits) in [
        (tuned(STOCK, &["s", "S"]), Settings::new().within(1.0, 50.0), &[][..]),
        (tuned(SERVERS, &["N", "c"]), servers, &["2 * c < 25 - N"]),
    ] {
        let (query, best) = (
            study.average(Reward::Named("cost")).unwrap(),
            least(&study, limits, settings.clone()).unwrap(),
        );
        let found = least(&study, limits, settings.clone().simulating(200_000).seed(seed_offset()))
            .unwrap();
        let own = found.parameter_names.iter().cloned().zip(found.theta.iter().copied());
        let at = own
            .chain(found.constants.clone())
            .fold(Settings::new(), |at, (name, value)| at.at(&name, value));
        let [start, achieved] = [&settings, &at].map(|at| query.evaluate(at).unwrap().value);
        assert!(achieved - best.value <= 0.1 * (start - best.value), "{found:?}");
        assert!(
            (found.value - achieved).abs()
                <= 5.5 * found.estimate.unwrap().average_reward_std_error + 1e-6 * achieved
        );
        assert!(
            limits.iter().all(
                |text| study.property(text).unwrap().evaluate(&at).unwrap().holds == Some(true)
            )
        );
    }
}

#[test]
fn a_limit_that_only_short_replications_meet_is_noted() {
    // A replication of 100 steps stays below 150, where the chain spends a quarter of its time.
    let model = "dtmc const int n; module m x : [0..199]; [] true -> 0.9 : (x' = mod(x + 1, 200)) + 0.1 : true;
        endmodule rewards \"cost\" true : -n; endrewards";
    let settings = Settings::new().within(1.0, 9.0).simulating(10_000).seed(seed_offset());
    let found = least(&tuned(model, &["n"]), &["n * S=? [x >= 150] <= 0.5"], settings).unwrap();
    let violates =
        Note::Caveat(markov_reward::optimizer::Caveat::Violates { constraints: vec![0] });
    assert!(values(&found)[0] <= 2.0 || found.notes.contains(&violates), "{found:?}");
}

/// A part is in service from a time of rate `a` until one of rate 3 later.
const PART: &str = "ctmc const double T = 2; const double a = 1; const double limit = 0.5;
    module part s : [0..2]; [] s = 0 -> a : (s' = 1); [] s = 1 -> 3 : (s' = 2); endmodule
    rewards s >= limit : 2 * s - 3; endrewards";

#[test]
fn real_constants_in_time_bounds_and_guards() {
    let (from_file, declared) = (PART.replace("const double T = 2;", ""), "const double T;");
    let later = tuned(&from_file, &["T"]).with_property_text(declared).unwrap();
    for study in [tuned(PART, &["T"]), later] {
        let best =
            study.property("P=? [F=T s=1]").unwrap().maximize(&Settings::new().within(0.0, 5.0));
        assert_abs_diff_eq!(values(&best.unwrap())[0], 3_f64.ln() / 2.0, epsilon = 1e-4);
    }

    // Only the constraint shows that T has no gradient. The least a + T has a = T = √(ln 10).
    let study = tuned(PART, &["T", "a"]);
    let settings =
        Settings::new().within(0.1, 5.0).subject_to(study.property("P>=0.9 [F<=T s>0]").unwrap());
    let best = study.property("a + T").unwrap().minimize(&settings).unwrap();
    assert_relative_eq!(best.value, 2.0 * 10_f64.ln().sqrt(), max_relative = 1e-6);
    assert_eq!(best.parameter_names, ["a"]);

    let query = tuned(PART, &["limit"]).property("R=? [I=1]").unwrap();
    let best = query.maximize(&Settings::new().within(-4.0, 9.0)).unwrap();
    assert!(1.0 < values(&best)[0] && values(&best)[0] <= 2.0, "{best:?}");
}

#[test]
fn a_plateau_is_crossed_and_more_starts_find_another_valley() {
    let model = |cost| {
        format!(
            "dtmc const int n = 900; module m x : bool; endmodule rewards \"cost\" true : {cost}; endrewards"
        )
    };
    let settings = Settings::new().within(0.0, 1000.0);
    let flat = tuned(&model("min(pow(n - 7, 2), n < 7 ? 99 : 20)"), &["n"]);
    assert_eq!(values(&least(&flat, &[], settings.clone()).unwrap()), [7.0]);
    let apart = tuned(&model("n = 0 ? 0 : 1 + pow(n - 850, 2)"), &["n"]);
    assert_eq!(values(&least(&apart, &[], settings.clone()).unwrap()), [0.0]);
    let two = tuned(&model("min(pow(n - 100, 2), 1 + pow(n - 850, 2))"), &["n"]);
    assert_eq!(values(&least(&two, &[], settings.clone()).unwrap()), [850.0]);
    assert_eq!(values(&least(&two, &[], settings.starts(5)).unwrap()), [100.0]);
}

#[test]
fn values_without_an_answer_are_passed_over_and_noted() {
    let (study, settings) = (tuned(STOCK, &["s", "S"]), Settings::new().within(1.0, 50.0));
    let usual = least(&study, &[], settings.clone()).unwrap();
    let found = least(&study, &[], settings.at("s", 45.0).at("S", 5.0)).unwrap();
    assert_eq!(found.constants, usual.constants);
    assert!(
        matches!(&found.notes[..], [Note::Skipped { first, .. }] if first.starts_with("at s = 45, S = 5"))
    );
}

#[test]
fn an_interrupt_leaves_the_best_point() {
    let (flag, points) = (Arc::new(AtomicBool::new(false)), AtomicUsize::new(0));
    let settings = Settings::new().within(1.0, 50.0).interrupted_by(Arc::clone(&flag));
    let settings = settings.observed(move |stage, _| {
        flag.fetch_or(
            stage.starts_with("trying") && points.fetch_add(1, Ordering::Relaxed) == 3,
            Ordering::Relaxed,
        );
    });
    assert_eq!(least(&tuned(STOCK, &["s", "S"]), &[], settings).unwrap().notes, [Note::Stopped]);
}

#[test]
fn mistakes_are_refused() {
    let (study, within) =
        (tuned(STOCK, &["S"]), |lower, upper| Settings::new().within(lower, upper));
    assert_refused!(least(&study, &[], Settings::new()), Error::Query(QueryFault::NoBounds { .. }));
    assert_refused!(least(&study, &[], within(20.2, 20.8)), Error::InvalidSetting { .. });
    for start in [25.5, 99.0, f64::NAN] {
        assert_refused!(
            least(&study, &[], within(20.0, 40.0).at("S", start)),
            Error::InvalidSetting { .. }
        );
    }
    assert_refused!(least(&study, &[], within(1.0, 9.0)), Error::Prism(error) if matches!(error.fault, PrismFault::OutOfRange { .. }));
    assert_refused!(
        least(&study, &["S >= 45"], within(20.0, 40.0)),
        Error::Query(QueryFault::Infeasible { at, value: 40.0, .. }) if at == " at S = 40"
    );
    assert_refused!(tuned(STOCK, &["T"]).property("R=? [S]"), Error::UnknownName { .. });
    let flag = tuned("dtmc const bool b = true; module m x : bool; endmodule", &["b"]);
    assert_refused!(flag.property("S=? [x]"), Error::Prism(_));
}

/// A machine that wears through `n` stages, each of which has its price. It can be renewed at any.
const MACHINE: &str = r#"mdp const int n; const double care = 0.5;
    module machine
        wear : [0..n];
        [run] wear < n -> 1 - care : (wear' = wear + 1) + care : true;
        [renew] wear > 0 -> (wear' = 0);
    endmodule
    rewards "cost" true : n / 2 + 4 * care * care; [renew] true : 20; endrewards"#;

#[test]
fn a_simulated_search_tunes_constants_and_a_policy() {
    let (study, settings) = (tuned(MACHINE, &["n"]), Settings::new().within(1.0, 20.0));
    let query = study.property("Rmin=? [S]").unwrap();
    // Renewing at the last stage is best, and costs n / 2 + 1 + 20 / (2 n + 1).
    let cost = |n: f64| n / 2.0 + 1.0 + 20.0 / (2.0 * n + 1.0);
    assert_relative_eq!(query.minimize(&settings).unwrap().value, cost(4.0), max_relative = 1e-9);
    let found = query.minimize(&settings.simulating(20_000).seed(seed_offset())).unwrap();
    assert!(
        (3.0..=5.0).contains(&values(&found)[0]) && found.value < 1.05 * cost(4.0),
        "{found:?}"
    );
}

#[test]
fn a_policy_is_tuned_where_its_objective_has_no_simulated_gradient() {
    let constants = Constants::new().set("n", 3).tune("care");
    let study = Study::from_reader(MACHINE.as_bytes(), &constants).unwrap();
    let (query, settings) =
        (study.property("pow(R=? [S], 2)").unwrap(), Settings::new().within(0.1, 0.9));
    let best = query.minimize(&settings).unwrap();
    let found = query.minimize(&settings.simulating(200_000).seed(seed_offset())).unwrap();
    assert!(
        found.notes.contains(&Note::LocalPolicy) && found.value < 1.1 * best.value,
        "{found:?}"
    );
}
