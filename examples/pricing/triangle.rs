//! The paper's experiment: the learner's settings, and the real network that it watches.

use markov_reward::adaptive::{AdaptiveAscent, Unknowns};
use markov_reward::models::LossNetwork;
use markov_reward::prelude::*;

pub type Network = Uniformized<LossNetwork>;

/// Steps per second. It covers all prices, and service rates up to 10.
pub const CLOCK: f64 = 300.0;

/// The paper's guesses of the service rates, which are all 5.
pub fn service_rates() -> Unknowns<Vec<u32>> {
    let ascent = Ascent::new(StepSize::harmonic(0.1, 100.0)).largest_move(0.5);
    Unknowns::new(&[7.5, 5.0, 2.5], &[(1.0, 10.0); 3], &ascent)
}

/// Starts from prices of 0.4. It renews at (3, 3, 3), which is 500 times likelier than the empty
/// network.
pub fn learner(
    model: &Network,
    unknowns: Unknowns<Vec<u32>>,
) -> Result<AdaptiveAscent<'_, Network>> {
    let prices = Search::maximize(&[0.4; 3]).within(0.05, 0.95);
    let ascent = Ascent::new(StepSize::harmonic(5e-4, 400.0)).largest_move(0.02);
    AdaptiveAscent::new(model, &Estimator::renewal(vec![3; 3]), &prices, &ascent, unknowns)
}

/// The real system. The learner sees its states, and nothing else of it.
pub struct World {
    pub network: Network,
    before: Vec<u32>,
    state: Vec<u32>,
    stream: Stream,
    step: Step<Vec<u32>>,
}

impl World {
    pub fn new(seed: u64) -> Result<Self> {
        let network = Uniformized::new(LossNetwork::triangle(), CLOCK)?;
        let (before, state) = (network.start(), network.start());
        Ok(Self { network, before, state, stream: Stream::new(seed, 0), step: Step::new() })
    }

    /// Runs for `steps` at the learner's prices, and shows it each move.
    pub fn run(&mut self, learner: &mut AdaptiveAscent<'_, Network>, steps: u64) -> Result<()> {
        for _ in 0..steps {
            self.before.clone_from(&self.state);
            self.step.clear();
            self.network.step(
                &mut self.state,
                learner.controls(),
                &mut self.stream,
                &mut self.step,
            )?;
            learner.observe(&self.before, &self.state)?;
        }
        Ok(())
    }
}
