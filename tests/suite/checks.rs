//! The checkers pass right models, and name what is wrong with the others.

use markov_reward::models::{
    Example1, Example2, GamblersRuin, Link, LossNetwork, Multiprogramming,
};
use markov_reward::prelude::*;
use markov_reward::process::{check_derivatives, check_sampler};

use crate::support::{RandomChain, RandomDecisions, seed_offset};

#[test]
fn the_crates_own_models_pass() {
    let (link, network) = (Link::paper(1.5).unwrap(), LossNetwork::triangle());
    check_derivatives(&link, &[7.0, 8.0, 9.0]).unwrap();
    check_sampler(&link, &[7.0, 8.0, 9.0], seed_offset()).unwrap();
    let network =
        Uniformized::new(network.with_unknown_service_rates().with_unknown_peak_rates(), 300.0)
            .unwrap();
    check_derivatives(&network, &[0.3, 0.5, 0.7, 4.0, 5.0, 6.0, 40.0, 50.0, 60.0]).unwrap();
    check_derivatives(&Example1::new(0.1).unwrap(), &[0.3]).unwrap();
    check_derivatives(&Example2::new([1.0, 3.0]).unwrap(), &[0.3]).unwrap();
    check_derivatives(&GamblersRuin::new(20, 7).unwrap(), &[0.51]).unwrap();
    check_derivatives(&Multiprogramming::new(3, 0.01).unwrap().uniformized().unwrap(), &[0.5; 3])
        .unwrap();
    check_sampler(&RandomChain::new(5, 2, true, 1), &[0.1, 0.2], seed_offset()).unwrap();
    check_sampler(&RandomDecisions::new(3, 2, 1).under_softmax(), &[0.3; 6], seed_offset())
        .unwrap();
}

/// Two states that swap with probability θ₁², and one mistake that is made in state 1.
struct Flawed(&'static str);

impl Flawed {
    fn factor(&self, mistake: &str, state: u8) -> f64 {
        if self.0 == mistake && state == 1 { 1.2 } else { 1.0 }
    }
}

impl Model for Flawed {
    type State = u8;

    fn parameter_count(&self) -> usize {
        2
    }

    fn start(&self) -> u8 {
        0
    }
}

impl MarkovRewardProcess for Flawed {
    fn transitions(&self, &state: &u8, theta: &[f64], row: &mut Row<u8>) -> Result<()> {
        row.to(1 - state, theta[1] * theta[1])
            .slope(1, 2.0 * theta[1] * self.factor("slope", state))
            .pay(theta[0])
            .payoff_slope(0, self.factor("pay-off slope", state));
        row.otherwise(state);
        Ok(())
    }

    fn reward(&self, &state: &u8, theta: &[f64], gradient: &mut SparseVector) -> f64 {
        gradient.add(0, 3.0 * self.factor("reward slope", state));
        3.0 * theta[0]
    }

    fn sample(
        &self,
        state: &mut u8,
        theta: &[f64],
        stream: &mut Stream,
        step: &mut Step<u8>,
    ) -> Result<()> {
        let (from, swap) = (*state, theta[1] * theta[1]);
        if stream.uniform() < swap * self.factor("frequency", from) {
            *state = if self.factor("target", from) > 1.0 { 7 } else { 1 - from };
            step.score(1, 2.0 / theta[1] * self.factor("score", from)).reward_slope(0, 1.0);
            step.pay(theta[0] * self.factor("pay-off", from));
        } else {
            step.score(1, -2.0 * theta[1] / (1.0 - swap));
        }
        Ok(())
    }
}

#[test]
fn a_mistake_is_named_by_state_transition_and_parameter() {
    let theta = [2.0, 0.6];
    let check = |model| {
        check_derivatives(&model, &theta)
            .and_then(|()| check_sampler(&model, &theta, seed_offset()))
    };
    check(Flawed("none")).unwrap();
    for (mistake, words, to, entry) in [
        ("slope", "probability's slope", Some("0"), Some(1)),
        ("pay-off slope", "pay-off's slope", Some("0"), Some(0)),
        ("reward slope", "reward's slope", None, Some(0)),
        ("frequency", "frequency", Some("0"), None),
        ("target", "frequency", Some("0"), None),
        ("score", "mean score", Some("0"), Some(1)),
        ("pay-off", "mean pay-off", Some("0"), None),
    ] {
        assert_refused!(
            check(Flawed(mistake)),
            Error::Inconsistent { quantity, state, next, parameter, .. }
                if quantity.ends_with(words) && state == "1" && next.as_deref() == to && *parameter == entry
        );
    }
}
