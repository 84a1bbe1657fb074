//! The paper's algorithms for the link, with their step sizes.

use markov_reward::models::Link;
use markov_reward::prelude::*;

/// Where every method starts.
pub const START: [f64; 3] = [8.0; 3];
/// The paper's renewal state, which has probability 1.8e-4, and one that is 100 times likelier.
pub const EMPTY: [u32; 3] = [0, 0, 0];
pub const BUSY: [u32; 3] = [1, 3, 3];

/// §4.4: the trace restarts whenever at most 7 units are used.
pub fn truncated(link: &Link, seed: u64) -> Result<PathAscent<'_, Link>> {
    let copy = link.clone();
    let light = StateSet::new(move |calls| copy.used(calls) <= 7);
    every_step(link, &Estimator::renewal(EMPTY).with_truncation(light), 0.01, seed)
}

/// §5.4: the trace is discounted by 0.99, and reset on the empty link.
pub fn discounted(link: &Link, seed: u64) -> Result<PathAscent<'_, Link>> {
    every_step(link, &Estimator::renewal(EMPTY).with_discount(0.99), 0.01, seed)
}

/// §3.3: the trace is reset in `state` alone. The longer the cycles, the smaller the steps must be.
pub fn renewal(link: &Link, state: [u32; 3], seed: u64) -> Result<PathAscent<'_, Link>> {
    every_step(link, &Estimator::renewal(state), if state == EMPTY { 0.0005 } else { 0.008 }, seed)
}

fn every_step<'a>(
    link: &'a Link,
    estimator: &Estimator<[u32; 3]>,
    first_step: f64,
    seed: u64,
) -> Result<PathAscent<'a, Link>> {
    let ascent = Ascent::new(StepSize::harmonic(first_step, 50_000.0));
    PathAscent::new(link, estimator, &Search::maximize(&START), &ascent, seed)
}
