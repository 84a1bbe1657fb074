//! Networks of reactions over a horizon, and simulators whose θ moves their state smoothly.

use markov_reward::exact::Horizon;
use markov_reward::prelude::*;
use markov_reward::rand_distr::{Distribution, Exp1, StandardNormal};

pub type Counts = [i32; 2];

/// Reaction k has the rate θₖ times a propensity, and changes the counts by a jump.
#[derive(Debug, Clone, Copy)]
pub enum Reactions {
    /// mRNA is made and lost, and makes protein, which is lost too. It earns the protein at time 30.
    Gene,
    /// M/M/∞, which earns its jobs at time 5.
    BirthDeath,
    /// 100 agents whose callers hang up. It earns the waiting callers up to time 10.
    ErlangA,
    /// Five infected among 100 who are susceptible. It earns the infected up to time 40.
    Epidemic,
}

impl Reactions {
    pub const ALL: [Self; 4] = [Self::Gene, Self::BirthDeath, Self::ErlangA, Self::Epidemic];

    pub fn theta(self) -> &'static [f64] {
        match self {
            Self::Gene => &[2.0, 0.25, 10.0, 1.0],
            Self::BirthDeath => &[10.0, 1.0],
            Self::ErlangA => &[100.0, 1.0, 0.5],
            Self::Epidemic => &[0.002, 0.1],
        }
    }

    /// The horizon, and whether the reward counts all the way there.
    pub fn horizon(self) -> (f64, bool) {
        match self {
            Self::Gene => (30.0, false),
            Self::BirthDeath => (5.0, false),
            Self::ErlangA => (10.0, true),
            Self::Epidemic => (40.0, true),
        }
    }

    pub fn objective(self) -> Objective<Counts> {
        match self.horizon() {
            (time, true) => Objective::RewardUpTo(Horizon::Time(time)),
            (time, false) => Objective::RewardAt(Horizon::Time(time)),
        }
    }

    #[inline(always)]
    pub fn propensities(self, counts: Counts) -> [(f64, Counts); 4] {
        let ([a, b], none) = (counts.map(f64::from), (0.0, [0, 0]));
        let (up, down) = ([1, 0], [-1, 0]);
        match self {
            Self::Gene => [(1.0, up), (a, down), (a, [0, 1]), (b, [0, -1])],
            Self::BirthDeath => [(1.0, up), (a, down), none, none],
            Self::ErlangA => [(1.0, up), (a.min(100.0), down), ((a - 100.0).max(0.0), down), none],
            Self::Epidemic => [(a * b, [-1, 1]), (b, [0, -1]), none, none],
        }
    }

    #[inline(always)]
    pub fn earning(self, [a, b]: Counts) -> f64 {
        f64::from(match self {
            Self::Gene | Self::Epidemic => b,
            Self::BirthDeath => a,
            Self::ErlangA => (a - 100).max(0),
        })
    }
}

impl Model for Reactions {
    type State = Counts;

    fn parameter_count(&self) -> usize {
        self.theta().len()
    }

    fn start(&self) -> Counts {
        if matches!(self, Self::Epidemic) { [100, 5] } else { [0, 0] }
    }
}

impl RateProcess for Reactions {
    fn rates(&self, &[a, b]: &Counts, theta: &[f64], row: &mut Row<Counts>) -> Result<()> {
        for (k, (propensity, jump)) in self.propensities([a, b]).into_iter().enumerate() {
            if propensity > 0.0 {
                row.to([a + jump[0], b + jump[1]], theta[k] * propensity).slope(k, propensity);
            }
        }
        Ok(())
    }

    fn reward_rate(&self, &counts: &Counts, _: &[f64], _: &mut SparseVector) -> f64 {
        self.earning(counts)
    }
}

/// A recursion in one number, with the scores of its one parameter.
#[derive(Debug, Clone, Copy)]
pub enum Recursion {
    /// x′ = θ x + a standard normal. It earns x², whose mean is 1 / (1 − θ²).
    Autoregression,
    /// The waits of M/M/1 at the arrival rate 1 and the service rate θ. Their mean is 1 / (θ (θ − 1)).
    Waits,
    /// The same, with a fine of 20 for a wait above this limit. That has the chance e^(−(θ − 1) limit) / θ.
    LongWaits(f64),
}

impl Model for Recursion {
    type State = f64;

    fn parameter_count(&self) -> usize {
        1
    }

    fn start(&self) -> f64 {
        0.0
    }
}

impl Simulator for Recursion {
    fn step(
        &self,
        x: &mut f64,
        theta: &[f64],
        stream: &mut Stream,
        step: &mut Step<f64>,
    ) -> Result<()> {
        if let Self::Autoregression = self {
            let noise: f64 = StandardNormal.sample(stream);
            step.earn(*x * *x).score(0, noise * *x);
            *x = theta[0] * *x + noise;
        } else {
            let [gap, work]: [f64; 2] = [(); 2].map(|()| Exp1.sample(stream));
            let reward = if let Self::LongWaits(limit) = self {
                *x + 20.0 * f64::from(*x > *limit)
            } else {
                *x
            };
            step.earn(reward).score(0, (1.0 - work) / theta[0]);
            *x = (*x + work / theta[0] - gap).max(0.0);
        }
        Ok(())
    }
}
