//! Properties give the values and gradients that closed forms do, on both formats.

mod constants;
mod qualitative;
mod simulated;

use approx::{assert_abs_diff_eq, assert_relative_eq};
use markov_reward::prelude::*;
use markov_reward::prism::{Constants, Reward};
use markov_reward::query::{Answer, Note, Settings, Study};
use markov_reward::{PrismFault, QueryFault};
use proptest::prelude::*;

use crate::support::{cases, differences, seed_offset};

/// A part that wears at rate `a`, and then fails at rate 2 or is scrapped at rate 1.
const PART: &str = r#"
    ctmc const double a;
    module part
        s : [0..3];
        [wear] s = 0 -> a : (s' = 1);
        [] s = 1 -> 2 : (s' = 2) + 1 : (s' = 3);
    endmodule
    label "failed" = s = 2;
    rewards "cost" s = 0 : 4; [wear] true : 10; endrewards
    rewards s >= 1 : 1; endrewards"#;

/// A climb of three steps, from any of them.
const CLIMB: &str = r#"
    dtmc const double a;
    module climb x : [0..3]; [] x < 3 -> a : (x' = x + 1) + 1 - a : true; endmodule
    init x < 3 endinit
    label "top" = x = 3;
    rewards x = 2 : 1; [] x = 2 : a; endrewards"#;

/// A safe way that takes two steps, and a bet that takes one.
const BET: &str = r#"
    mdp const double a;
    module player
        s : [0..3];
        [walk] s <= 1 -> 0.9 : (s' = s + 1) + 0.1 : (s' = 3);
        [bet] s = 0 -> a : (s' = 2) + 1 - a : (s' = 3);
    endmodule
    label "won" = s = 2;
    rewards [walk] true : 1; [bet] true : 5 * a; endrewards"#;

fn study(text: &str) -> Study {
    Study::from_reader(text.as_bytes(), &Constants::new()).unwrap()
}

fn ask(model: &str, property: &str, settings: Settings) -> Result<Answer> {
    study(model).property(property)?.evaluate(&settings.at("a", 0.4))
}

type ClosedForm = (&'static str, &'static str, fn(f64) -> f64);

/// Those that can also be simulated.
const PATHS: [ClosedForm; 25] = [
    (PART, r#"P=? [F "failed"]"#, |_| 2.0 / 3.0),
    (PART, "P=? [F<=2 s>0]", |a| 1.0 - (-2.0 * a).exp()),
    (PART, "P=? [G<=1+1 s=0]", |a| (-2.0 * a).exp()),
    (PART, "P=? [F[2,2] s=1]", |a| a / (3.0 - a) * ((-2.0 * a).exp() - (-6.0_f64).exp())),
    (PART, "T=? [F s>1]", |a| 1.0 / a + 1.0 / 3.0),
    (PART, "R=? [C<=2]", |a| (4.0 / a + 10.0) * (1.0 - (-2.0 * a).exp())),
    (PART, r#"R{"cost"}=? [I=2]"#, |a| 4.0 * (-2.0 * a).exp()),
    (PART, "R{1}=? [C]", |a| 4.0 / a + 10.0),
    (CLIMB, r#"filter(avg, T=? [F "top"], "init")"#, |a| 2.0 / a),
    (CLIMB, r#"filter(max, P=? [F<3 "top"], "init" & x=1)"#, |a| a * a),
    (CLIMB, r#"filter(avg, P=? [x!=1 U x>=2], "init")"#, |_| 1.0 / 3.0),
    (CLIMB, r#"filter(first, P=? [X x=1], "init")"#, |a| a),
    (PART, "P=? [s=0 U[1,2] s=1]", |a| (-a).exp() - (-2.0 * a).exp()),
    (PART, "P=? [s=0 U>=1 s=1]", |a| (-a).exp()),
    (PART, "P=? [F>=1 s=0]", |a| (-a).exp()),
    (PART, "R=? [C] / T=? [F s>0] - a", |a| 4.0 + 9.0 * a),
    (PART, "P=? [!((F<=2 s>0))] * R=? [(F s>0)]", |a| (-2.0 * a).exp() * (4.0 / a + 10.0)),
    (PART, "P=? [s!=3 W s=2]", |_| 2.0 / 3.0),
    (PART, "P=? [s=0 W<=2 s=3]", |a| (-2.0 * a).exp()),
    (PART, "P=? [s=1 R s=0] + P=? [s=1 R s<2]", |_| 1.0),
    (CLIMB, r#"filter(first, P=? [!(X x=1)], "init")"#, |a| 1.0 - a),
    (CLIMB, r#"filter(avg, 1 - P=? [F<=1 "top"], "init")"#, |a| 1.0 - a / 3.0),
    (CLIMB, r#"filter(first, R=? [Cdiscount=0.9], "init" & x=2)"#, |a| (1.0 + a) / (0.1 + 0.9 * a)),
    (CLIMB, r#"filter(first, R=? [C<=2discount=1/2], "init" & x=2)"#, |a| {
        (1.0 + a) * (1.5 - a / 2.0)
    }),
    (CLIMB, r#"filter(avg, P=? [G[1,2] x<3], "init")"#, |a| {
        (2.0 - a * a + (1.0 - a).powi(2)) / 3.0
    }),
];

const OTHERS: [ClosedForm; 31] = [
    (PART, r#"S=? ["failed"]"#, |_| 2.0 / 3.0),
    (PART, "R{2}=? [S]", |_| 1.0),
    (PART, "P=? [F<=2 P>=1 [G s>0]]", |a| 1.0 - (-2.0 * a).exp()),
    (PART, "filter(count, s=1 => P>0.7 [F s=2] | T=? [F s>1] < 0.3)", |_| 3.0),
    (PART, "filter(count, P=? [F s=2] = 1 | T=? [F s>1] > filter(avg, s))", |_| 2.0),
    (CLIMB, r#"filter(sum, (x - 1) * T=? [F "top"])"#, |a| -2.0 / a),
    (CLIMB, r#"filter(max, T=? [F "top"] / filter(sum, T=? [F "top"]) + a)"#, |a| 0.5 + a),
    (CLIMB, r#"filter(min, T=? [F "top"], P<0.3 [X "top"])"#, |a| 2.0 / a),
    (BET, "Pmin=? [F Pmax>=0.9 [F s=2]]", |a| a),
    (BET, r#"Pmax=? [s=0 W "won"]"#, |a| a),
    (BET, r#"Pmin=? [s=3 R<=1 !"won"]"#, |a| 1.0 - a),
    (BET, r#"1 - Pmax=? [F "won"]"#, |_| 0.19),
    (BET, "Rmax=? [Cdiscount=0.5]", |a| 5.0 * a),
    (BET, "Rmin=? [Cdiscount=0.5] + Rmax=? [C<=2discount=0.5]", |a| 1.45 + 5.0 * a),
    (BET, "Rmin=? [C{discount=0.5}] + Rmax=? [C{discount=1/2}<=2]", |a| 1.45 + 5.0 * a),
    (BET, "Rmin=? [C{discount=0.5}<=1]", |_| 1.0),
    (BET, "Rmin=? [C<3discount=0.5]", |_| 1.45),
    (PART, "filter(sum, T=? [F s>1])", |a| 1.0 / a + 2.0 / 3.0),
    (PART, r#"filter(min, T=? [F "failed"], s>0)"#, |_| 0.0),
    (PART, "filter(count, P>0.5 [F s=2])", |_| 3.0),
    (CLIMB, r#"filter(max, T=? [F "top"], "init")"#, |a| 3.0 / a),
    (CLIMB, r#"T=? [F "top" {"init"}{min}]"#, |a| 1.0 / a),
    (CLIMB, r#"P=? [F "deadlock"]"#, |_| 1.0),
    (CLIMB, "filter(avg, x * a)", |a| 1.5 * a),
    (BET, r#"Pmax=? [F "won"]"#, |_| 0.81),
    (BET, r#"Pmin=? [F "won"]"#, |a| a),
    (BET, r#"Pmax=? [F<=1 "won"]"#, |a| a),
    (BET, r#"Pmax=? [G !"won"]"#, |a| 1.0 - a),
    (BET, "Rmax=? [F s>1]", |a| 5.0 * a),
    (BET, "Rmin=? [C<=1] + Rmax=? [C]", |a| 1.0 + 5.0 * a),
    (BET, r#"Smin=? ["won"]"#, |a| a),
];

#[test]
fn values_and_gradients() {
    for (model, property, closed_form) in PATHS.into_iter().chain(OTHERS) {
        let answer = ask(model, property, Settings::new())
            .unwrap_or_else(|error| panic!("{property}: {error}"));
        let slope = differences(&[0.4], |theta| closed_form(theta[0]))[0];
        assert!((answer.value - closed_form(0.4)).abs() < 1e-9, "{property}: {}", answer.value);
        assert!((answer.gradient[0] - slope).abs() < 1e-6, "{property}: {}", answer.gradient);
    }
}

#[test]
fn simulated_values_and_gradients() {
    for (model, property, closed_form) in PATHS {
        let answer = ask(model, property, Settings::new().simulating(100_000).seed(seed_offset()));
        let estimate =
            answer.unwrap_or_else(|error| panic!("{property}: {error}")).estimate.unwrap();
        let slope = differences(&[0.4], |theta| closed_form(theta[0]))[0];
        let miss = (estimate.average_reward - closed_form(0.4)).abs();
        assert!(miss <= 5.5 * estimate.average_reward_std_error + 1e-9, "{property}: {estimate}");
        assert!(
            (estimate.gradient[0] - slope).abs() <= 5.5 * estimate.std_error[0] + 1e-6,
            "{property}: {estimate}"
        );
    }
}

#[test]
fn bounds_hold_for_every_policy_and_every_initial_state() {
    for (model, property, holds) in [
        (CLIMB, r#"P>=1 [F "top"]"#, true),
        (CLIMB, r#"P>0 [F<=2 "top"]"#, false),
        (CLIMB, r#"filter(exists, P>0 [F<=2 "top"], "init")"#, true),
        (PART, "P>=1 [F<=7 s=0]", true),
        (CLIMB, "x < 3", true),
        (CLIMB, "filter(forall, x < 3)", false),
        (CLIMB, r#"P>=1 [F "top"] & (x < 2 => !P>0 [X "top"])"#, true),
        (CLIMB, r#"P>=1 [F "top"] & !P>0 [X "top"]"#, false),
        (CLIMB, r#"filter(avg, P=? [F "top"]) >= 1"#, true),
        (CLIMB, r#"8 > T=? [F "top"]"#, true),
        (CLIMB, r#"T=? [F "top"] > 1 / a + 1"#, false),
        (BET, r#"Pmax=? [F "won"] > Pmin=? [F "won"]"#, true),
        (BET, r#"P>=0.5 [F "won"]"#, false),
        (BET, r#"P<0.9 [F "won"]"#, true),
        (BET, r#"Pmax=? [F "won"] >= 0.5"#, true),
    ] {
        assert_eq!(ask(model, property, Settings::new()).unwrap().holds, Some(holds), "{property}");
    }
}

#[test]
fn infinite_values_and_the_value_of_each_state() {
    assert_eq!(ask(PART, r#"T=? [F "failed"]"#, Settings::new()).unwrap().value, f64::INFINITY);
    let answer = ask(PART, r#"P=? [F "failed"]"#, Settings::new().keeping_values()).unwrap();
    assert_eq!(answer.variable_names(), ["s"]);
    for ((state, value), expected) in answer.values().zip([2.0 / 3.0, 2.0 / 3.0, 1.0, 0.0]) {
        assert!((value - expected).abs() < 1e-12, "{state:?}");
    }
    assert_eq!(answer.values().count(), 4);
}

#[test]
fn questions_without_one_answer() {
    let ask = |model, property| ask(model, property, Settings::new());
    assert_refused!(
        ask(CLIMB, r#"T=? [F "top"]"#),
        Error::Query(QueryFault::SeveralValues { count: 3, .. })
    );
    assert_refused!(ask(CLIMB, "filter(max, x, x > 3)"), Error::Query(QueryFault::EmptyFilter));
    assert_refused!(ask(BET, r#"P=? [F "won"]"#), Error::Query(QueryFault::NoPolicy));
    assert_refused!(ask(PART, "1 / P=? [F false]"), Error::InvalidSetting { .. });
}

#[test]
fn a_property_cannot_nest_without_end() {
    let chain: String = (0..500).map(|k| format!("\"p{k}\": P>0 [X \"p{}\"];", k + 1)).collect();
    let study = study(CLIMB).with_property_text(&chain).unwrap();
    let compared = format!("{}x=0{}", "(".repeat(140), ")=true".repeat(140));
    let bracketed = format!("P=? [{}F x=0{}]", "(".repeat(400), ")".repeat(400));
    for text in ["p0", &compared, &bracketed] {
        assert_refused!(study.property(text), Error::Prism(error) if matches!(error.fault, PrismFault::Limit { .. }));
    }
}

#[test]
fn a_fault_in_a_condition_is_an_error() {
    for (property, cause) in
        [("P=? [F mod(2, s) = 1]", "the divisor is 0"), ("\"own\"", "in terms of itself")]
    {
        let study = study(PART).with_property_text(r#""own": P>0 [F "own"]"#).unwrap();
        let answer = study.property(property).and_then(|query| query.evaluate(&Settings::new()));
        assert_refused!(answer, Error::Prism(error) if error.to_string().contains(cause));
    }
}

#[test]
fn the_best_policy_before_a_horizon_changes_with_the_steps_that_are_left() {
    let text = "mdp module m s : [0..2];
        [wait] s = 0 -> 0.3 : (s' = 1) + 0.7 : true;
        [bet] s = 0 -> 0.5 : (s' = 1) + 0.5 : (s' = 2); endmodule";
    let query = study(text).property("Pmax=? [F<=3 s=1]").unwrap();
    let answer = query.evaluate(&Settings::new().keeping_schedule()).unwrap();
    let lines = answer.schedule().map(|(step, line)| format!("{step} {}", line.action));
    assert_eq!(Vec::from_iter(lines), ["0 wait", "1 wait", "2 bet"]);
    assert_abs_diff_eq!(answer.value, 0.3 + 0.7 * (0.3 + 0.7 * 0.5), epsilon = 1e-15);
}

#[test]
fn a_softmax_is_kept_from_actions_that_make_a_total_infinite() {
    // The quick way leads to a state that looks like the last of the slow way, and needs the other
    // action. So it is the quick way that must go.
    let text = "pomdp observables o endobservables
        module m s : [0..5]; o : [0..3];
            [quick] s = 0 -> 0.5 : (s' = 1) & (o' = 1) + 0.5 : (s' = 2) & (o' = 1);
            [slow] s = 0 -> (s' = 3) & (o' = 2);
            [] s = 3 -> (s' = 2) & (o' = 1);
            [left] s = 1 | s = 2 -> (s' = s = 1 ? 4 : 5) & (o' = 3);
            [right] s = 1 | s = 2 -> (s' = s = 2 ? 4 : 5) & (o' = 3);
        endmodule
        rewards s != 4 : 1; endrewards";
    for property in ["Rmin=? [F s=4]", "Rmin=? [C]"] {
        let answer = study(text).property(property).unwrap().evaluate(&Settings::new()).unwrap();
        assert_eq!((answer.value, answer.fully_observed), (3.0, Some(2.0)), "{property}");
    }
}

#[test]
fn a_property_that_is_refused_leaves_the_rest_of_its_file() {
    let refused = [
        ("P=? [F G s=2]", "(LTL) is not supported"),
        ("P=? [(F s=1) & (F s=2)]", "(LTL) is not supported"),
        ("P=? [s=0 & (F s=2)]", "(LTL) is not supported"),
        ("P=? [(s=0 U s=1) | s=2]", "(LTL) is not supported"),
        ("P=? [!((s=0 U s=1) & s=2)]", "(LTL) is not supported"),
        ("P=? [s=0]", "(LTL) is not supported"),
        ("P=? [!(s=0 U)]", "expected an expression"),
        ("P=? [s=0 => X s=1]", "(LTL) is not supported"),
        ("P=? [s=0 R (s=1 R s=2)]", "(LTL) is not supported"),
        ("R=? [s=0 U s=1]", "(LTL) is not supported"),
        ("R=? [Cdiscount=0.9]", "a discounted reward in continuous time"),
        ("R=? [F{discount=0.9} s=1]", "a discount on any reward but `C`"),
        ("P>=1.5 [F s=1]", "from 0 to 1"),
        ("S=? [failed]", "`failed` is a label"),
        ("P=? [F s=1 || F s=2]", "conditional"),
        ("multi(Pmax=? [F s=1], P>=1 [F s=2])", "multi-objective"),
        ("E [F s=1]", "path quantifier"),
        ("P=? [F<=T=? [F s=1] s=2]", "a nested query, in a time bound"),
        (r#"P=? [F{"cost"}<=3 s=2]"#, "a bound on a reward"),
        ("filter(argmax, P=? [F s=2])", "the filter `argmax`"),
        ("P=? [X s=1]", "`X` in continuous time"),
        ("P=? [F<=later s=1]", "the constant `later` has no value"),
        ("P=? [F<=a s=1]", "the parameter `a` stands in a time bound"),
        ("P=? [F<=-1 s=1]", "not negative"),
        ("P=? [F[2,1] s=1]", "no earlier than the first"),
        (r#"P=? [F "fialed"]"#, "the nearest is `failed`"),
        (r#"R{"costs"}=? [C]"#, "the nearest is `cost`"),
        ("R{3}=? [C]", "the number of the reward"),
        ("P=? [F s=1 § ", "found `§`"),
        ("P=? [F (s=1]", "expected `)`"),
    ];
    for end in [";", ""] {
        let lines: String = refused.iter().map(|(text, _)| format!("{text}{end}\n")).collect();
        let file = format!(
            "const double T; const double later; label \"worn\" = s > 0;\n{lines}\
             \"soon\":\n P=? [ F<=T\n \"worn\" ]{end}\n\"late\": 1 - \"soon\"{end}"
        );
        let study = Study::from_reader(PART.as_bytes(), &Constants::new().set("T", 2)).unwrap();
        let study = study.with_property_text(&file).unwrap();
        assert_eq!(study.property_names().count(), refused.len() + 2);
        for (name, (_, cause)) in study.property_names().zip(refused) {
            assert_refused!(study.property(name), Error::Prism(error) if error.to_string().contains(cause));
        }
        let late = study.property("late").unwrap().evaluate(&Settings::new().at("a", 0.5)).unwrap();
        assert_relative_eq!(late.value, (-1.0_f64).exp(), max_relative = 1e-9);
        assert_refused!(study.property("son"), Error::Prism(e) if matches!(&e.fault, PrismFault::Unknown { nearest: Some(name), .. } if name == "soon"));
    }
}

#[test]
fn a_drn_file_answers_as_its_source_does() {
    let constants = Constants::new().set("T", 3).set("mu", 2.5);
    for text in [
        r#"P=? [!"full" U<=T "full" & !"init"]"#,
        r#"R{"cost"}=? [C<=T]"#,
        "R=? [I=T]",
        r#"S=? ["full"]"#,
    ] {
        let [source, export] = ["sm", "drn"].map(|format| {
            let study = Study::read(format!("examples/models/server.{format}"), &constants).unwrap();
            study.validate_constants(&["T"]).unwrap();
            assert_refused!(study.validate_constants(&[]), Error::UnknownName { name, .. } if name == "T");
            study.property(text).unwrap().evaluate(&Settings::new()).unwrap().value
        });
        assert_relative_eq!(source, export, max_relative = 1e-9);
    }
}

#[test]
fn searches_over_parameters_and_policies() {
    let within = Settings::new().within(0.1, 0.95);
    let search = |model, text| study(model).property(text).unwrap();
    let worst_case = search(BET, r#"Pmin=? [F "won"]"#).maximize(&within).unwrap();
    assert_abs_diff_eq!(worst_case.value, 0.81, epsilon = 1e-9);
    let cheapest = search(BET, "R=? [F s>1]").minimize(&within.clone().at("a", 0.3)).unwrap();
    assert_abs_diff_eq!(cheapest.value, 0.5, epsilon = 1e-9);
    assert_eq!(
        Vec::from_iter(cheapest.policy().map(|line| line.situation + &line.action)),
        ["(s=0)bet"]
    );
    let timely =
        search(PART, "P=? [F[2,2] s=1]").maximize(&Settings::new().within(0.1, 2.0)).unwrap();
    assert!(
        timely.gradient[0].abs() < 1e-6
            && (0.2..1.9).contains(&timely.theta[0])
            && timely.notes.is_empty()
    );
    let mixed = search(CLIMB, r#"filter(max, T=? [F "top"], "init") + 12 * a"#)
        .minimize(&within.at("a", 0.9))
        .unwrap();
    assert_abs_diff_eq!(mixed.theta[0], 0.5, epsilon = 1e-6);
    assert_refused!(
        search(PART, "R=? [C]").minimize(&Settings::new()),
        Error::Query(QueryFault::NoBounds { .. })
    );
}

#[test]
fn a_constraint_has_the_price_that_relaxing_it_shows() {
    let study = Study::read("examples/models/server.sm", &Constants::new()).unwrap();
    let best = |limit: f64| {
        let constraint = study.property(&format!(r#"S=? ["full"] <= {limit}"#))?;
        study
            .average(Reward::Named("cost"))?
            .minimize(&Settings::new().within(0.5, 8.0).subject_to(constraint))
    };
    let tight = best(0.01).unwrap();
    assert_relative_eq!(tight.constraints[0].value, 0.01, max_relative = 1e-6);
    let slope = (best(0.0101).unwrap().value - best(0.0099).unwrap().value) / 0.0002;
    assert_relative_eq!(tight.constraints[0].price.unwrap(), slope, max_relative = 1e-3);
    let slack = best(0.5).unwrap();
    assert!((slack.theta[0] - 3.432).abs() < 1e-3 && slack.constraints[0].price == Some(0.0));
    assert_refused!(best(1e-6), Error::Query(QueryFault::Infeasible { at, .. }) if at == " at mu = 8");
}

#[test]
fn long_run_constraints_hold_in_a_simulation() {
    let study = Study::read("examples/models/server.sm", &Constants::new()).unwrap();
    let best = |goal: &str, limit: &str, settings: Settings| {
        study
            .property(goal)?
            .minimize(&settings.within(0.5, 8.0).subject_to(study.property(limit)?))
    };
    let simulating = || Settings::new().simulating(100_000).seed(seed_offset());
    let (cost, full) = (r#"R{"cost"}=? [S]"#, r#"S=? ["full"]"#);
    // The cost has rewards on transitions, and slopes of its own.
    for (goal, limit) in [(cost, format!("{full} <= 0.02")), (full, format!("{cost} <= 4"))] {
        let exact = best(goal, &limit, Settings::new()).unwrap();
        let simulated = best(goal, &limit, simulating()).unwrap();
        assert_relative_eq!(simulated.theta[0], exact.theta[0], max_relative = 0.02);
        let (found, wanted) = (&simulated.constraints[0], &exact.constraints[0]);
        assert_relative_eq!(found.value, wanted.value, max_relative = 0.1);
        assert_relative_eq!(found.price.unwrap(), wanted.price.unwrap(), max_relative = 0.25);
        assert!(found.std_error.is_some() && wanted.std_error.is_none());
    }
    assert_refused!(
        best(cost, &format!("{full} <= 1e-6"), simulating()),
        Error::Query(QueryFault::Infeasible { .. })
    );
}

#[test]
fn a_constraint_makes_a_policy_randomize() {
    let study = study(BET);
    let settings = Settings::new()
        .at("a", 0.2)
        .within(0.2, 0.2)
        .subject_to(study.property("R<=1.45 [C]").unwrap());
    let best = study.property(r#"P=? [F "won"]"#).unwrap().maximize(&settings).unwrap();
    assert_abs_diff_eq!(best.value, (0.81 + 0.2) / 2.0, epsilon = 1e-5);
    assert!(best.notes.contains(&Note::LocalPolicy));
}

#[test]
fn a_rate_bound_that_proves_too_low_is_raised() {
    let text =
        "ctmc module m n : [0..1000]; [] n < 1000 -> (n < 900 ? 1 : 1e9) : (n' = n + 1); endmodule";
    let time = study(text).property("T=? [F n=1000]").unwrap().evaluate(&Settings::new()).unwrap();
    assert_relative_eq!(time.value, 900.0 + 1e-7, max_relative = 1e-12);
}

#[test]
#[ignore = "counts some millions of states"]
fn a_model_that_is_too_large_to_solve_is_simulated() {
    let copies: String =
        (1..26).map(|k| format!("module m{k} = m0 [up0 = up{k}] endmodule ")).collect();
    let text = format!(
        "ctmc const double a; {copies} module m0 up0 : bool; [] true -> (up0 ? 1 : a) : (up0' = !up0); endmodule"
    );
    let answer = ask(&text, "S=? [up7]", Settings::new().seed(seed_offset())).unwrap();
    assert!(matches!(answer.notes[..], [Note::Simulated { .. }]));
    assert_abs_diff_eq!(
        answer.value,
        0.4 / 1.4,
        epsilon = 5.5 * answer.estimate.unwrap().average_reward_std_error
    );
}

proptest! {
    #![proptest_config(cases(2000))]

    #[test]
    fn a_mutated_property_is_answered_or_refused(
        (model, property, _) in prop::sample::select([&PATHS[..], &OTHERS[..]].concat()),
        place in any::<prop::sample::Index>(),
        removed in 0..3_usize,
        added in "[0-3FGUWXRSC!&|?<>=;{}\\[\\]()\":,*/+ \n-]{0,2}|min|max|filter|true",
    ) {
        let (mut text, start) = (property.to_owned(), place.index(property.len()));
        text.replace_range(start..(start + removed).min(property.len()), &added);
        let Ok(study) = study(model).with_property_text(&text) else { return Ok(()) };
        for name in study.property_names() {
            let answer = study.property(name).and_then(|query| query.evaluate(&Settings::new()));
            prop_assert!(answer.ok().is_none_or(|answer| !answer.value.is_nan() && !answer.gradient[0].is_nan()));
        }
    }
}

/// A buffer that is refilled a million times faster than it is served, at a cost in the rate.
const STIFF: &str = "
    ctmc const double a;
    module buffer n : [0..3]; late : bool;
        [] n < 3 -> 1e6 : (n' = n + 1);
        [serve] n > 0 -> a : (n' = n - 1) & (late' = false);
        [] !late -> 1 : (late' = true);
    endmodule
    rewards late : 9; [serve] true : 1; endrewards";

#[test]
fn a_stiff_ctmc_is_simulated_by_its_jumps() {
    let settings = Settings::new().simulating(200_000).seed(seed_offset());
    let closed_form = |theta: &[f64]| 9.0 / (1.0 + theta[0]) + theta[0];
    let estimate = ask(STIFF, "R=? [S]", settings.clone()).unwrap().estimate.unwrap();
    crate::support::assert_estimates(&estimate, &differences(&[0.4], closed_form));
    let error = estimate.average_reward_std_error;
    assert_abs_diff_eq!(estimate.average_reward, closed_form(&[0.4]), epsilon = 5.5 * error + 1e-9);
    assert!(error < 0.05 && estimate.std_error[0] < 0.2, "{estimate}");

    let best =
        study(STIFF).property("R=? [S]").unwrap().minimize(&settings.within(0.1, 20.0)).unwrap();
    assert!(closed_form(best.theta.as_slice()) < 1.01 * 5.0, "{}", best.theta);
}
