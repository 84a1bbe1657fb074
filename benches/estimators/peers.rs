//! The standard estimators of two fields, written for one model each.

use markov_reward::nalgebra::DVector;
use markov_reward::prelude::*;
use markov_reward::rand_distr::{Distribution, Exp1, StandardNormal};

use super::support::reactions::{Reactions, Recursion};

/// The difference in θₖ, as a share of it. Its bias is not counted against the peer.
const WIDTH: f64 = 0.05;
const REPLICATIONS: usize = 200;

/// The squared standard error of the mean of some independent values of `draw`.
fn squared_error(draw: impl FnMut(usize, usize) -> f64) -> f64 {
    DVector::from_fn(REPLICATIONS, draw).variance() / (REPLICATIONS - 1) as f64
}

/// Anderson's coupled finite differences: the squared standard errors, summed over the parameters.
pub fn coupled_differences(model: Reactions, seed: u64) -> f64 {
    let stream = &mut Stream::new(seed, 0);
    // Each model gets a loop of its own.
    let mut pair = |k| match model {
        Reactions::Gene => coupled_pair(Reactions::Gene, k, stream),
        Reactions::BirthDeath => coupled_pair(Reactions::BirthDeath, k, stream),
        Reactions::ErlangA => coupled_pair(Reactions::ErlangA, k, stream),
        Reactions::Epidemic => coupled_pair(Reactions::Epidemic, k, stream),
    };
    (0..model.parameter_count()).map(|k| squared_error(|_, _| pair(k))).sum()
}

/// Two paths share each reaction at the lesser of its two rates, and one takes the rest alone.
#[inline(always)]
fn coupled_pair(model: Reactions, k: usize, stream: &mut Stream) -> f64 {
    let mut thetas = [[0.0; 4]; 2];
    thetas.iter_mut().for_each(|theta| theta[..model.theta().len()].copy_from_slice(model.theta()));
    let (width, (end, is_integral)) = (WIDTH * thetas[0][k], model.horizon());
    thetas[1][k] += width;
    let (mut states, mut now, mut integral) = ([model.start(); 2], 0.0, 0.0);
    loop {
        let both = states.map(|state| model.propensities(state));
        let rates = [0, 1].map(|side| [0, 1, 2, 3].map(|j| thetas[side][j] * both[side][j].0));
        let greater = [0, 1, 2, 3].map(|j| rates[0][j].max(rates[1][j]));
        let (total, draw): (f64, f64) = (greater.iter().sum(), Exp1.sample(stream));
        let apart = model.earning(states[1]) - model.earning(states[0]);
        integral += (draw / total).min(end - now) * apart;
        now += draw / total;
        if now >= end {
            return if is_integral { integral } else { apart } / width;
        }
        let (mut point, mut j) = (stream.uniform() * total, 0);
        while j < 3 && point >= greater[j] {
            (point, j) = (point - greater[j], j + 1);
        }
        for side in [0, 1].into_iter().filter(|&side| point < rates[side][j]) {
            states[side] = [0, 1].map(|i| states[side][i] + both[side][j].1[i]);
        }
    }
}

/// The squared standard error of the pathwise derivative, by batch means over about so many `steps`.
pub fn pathwise(model: Recursion, theta: f64, steps: u64, seed: u64) -> f64 {
    let (mut stream, mut x, mut slope) = (Stream::new(seed, 0), 0.0_f64, 0.0);
    let length = steps / REPLICATIONS as u64;
    squared_error(|_, _| {
        let mut sum = 0.0;
        for _ in 0..length {
            if let Recursion::Autoregression = model {
                let noise: f64 = StandardNormal.sample(&mut stream);
                sum += 2.0 * x * slope;
                (x, slope) = (theta * x + noise, theta * slope + x);
            } else {
                let [gap, work]: [f64; 2] = [(); 2].map(|()| Exp1.sample(&mut stream));
                sum += slope;
                x = (x + work / theta - gap).max(0.0);
                slope = if x > 0.0 { slope - work / (theta * theta) } else { 0.0 };
            }
        }
        sum / length as f64
    })
}
