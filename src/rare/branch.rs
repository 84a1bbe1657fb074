//! What one walker earns, and where it goes next.
//!
//! With a row, the walker goes to every successor, with that probability as its share. A draw is a
//! row of one transition, whose slope is its score.

use std::fmt::Debug;
use std::ops::Range;

use super::task::{Earning, Span, Task};
use crate::process::{Simulator, Step, inspect, needs_equal_steps};
use crate::{Error, Result, Stream};

/// A state whose row is longer than this is drawn from, which bounds the memory of a generation.
const WIDE: usize = 512;
/// The probability of staying that a long run keeps, so that its chain is not periodic.
const STAY: f64 = 0.125;

/// What a state must be.
pub(crate) trait State: Clone + PartialEq + Debug + Send + Sync {}

impl<S: Clone + PartialEq + Debug + Send + Sync> State for S {}

/// A task on a model at one θ.
pub(crate) struct Problem<'a, S> {
    pub model: &'a dyn Simulator<State = S>,
    pub theta: &'a [f64],
    pub task: &'a Task<S>,
}

impl<S> Clone for Problem<'_, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S> Copy for Problem<'_, S> {}

impl<S: State> Problem<'_, S> {
    /// A state in which a path starts.
    pub fn start(self, stream: &mut Stream) -> S {
        let episodes = &self.task.episodes;
        match &episodes.sampler {
            Some(sampler) => sampler.0(stream),
            None => episodes.draw_start(stream).cloned().unwrap_or_else(|| self.model.start()),
        }
    }

    /// Replaces `coordinates` by those of `state`. One that is not finite counts as 0.
    pub fn read<'c>(self, state: &S, coordinates: &'c mut Vec<f64>) -> &'c [f64] {
        coordinates.clear();
        self.model.coordinates(state, coordinates);
        coordinates.iter_mut().for_each(|x| *x = if x.is_finite() { *x } else { 0.0 });
        coordinates
    }
}

/// A number, and the entries of its gradient.
#[derive(Default)]
pub(crate) struct Sloped {
    pub value: f64,
    pub slopes: Vec<(usize, f64)>,
}

impl Sloped {
    fn set(&mut self, value: f64) {
        self.value = value;
        self.slopes.clear();
    }

    /// Multiplies by a `factor` that has the derivative `slope` in the number `through`.
    fn scale(&mut self, factor: f64, slope: f64, through: &Self) {
        self.slopes.iter_mut().for_each(|entry| entry.1 *= factor);
        let weight = self.value * slope;
        if weight != 0.0 {
            self.slopes.extend(through.slopes.iter().map(|&(k, entry)| (k, weight * entry)));
        }
        self.value *= factor;
    }
}

/// One way on. Its score is its own entries, and the branching's common ones unless it stays.
pub(crate) struct Branch {
    /// The transition, or none for staying.
    pub transition: Option<usize>,
    pub share: f64,
    pub score: Range<usize>,
}

/// The outcome of one step of one walker. Its memory serves walker after walker.
pub(crate) struct Branching<S> {
    step: Step<S>,
    /// The successor, if the step was drawn.
    drawn: S,
    is_drawn: bool,
    /// Whether the branching holds a random number, so that two from one state differ.
    pub is_random: bool,
    pub reward: Sloped,
    /// In a long run, the time that the step stands for.
    pub duration: Sloped,
    /// The probability of the transitions that count as moves.
    moving: Sloped,
    /// The branches on which the path goes on.
    pub branches: Vec<Branch>,
    /// The transitions into the target.
    pub arrivals: Vec<usize>,
    pub scores: Vec<(usize, f64)>,
    pub common_score: Vec<(usize, f64)>,
    /// The part of Σ share · score that is noise, with mean 0.
    pub noise: Vec<(usize, f64)>,
    /// What is left of the horizon on the branches.
    pub left: f64,
    /// For each transition, its place among the branches.
    places: Vec<Option<usize>>,
}

impl<S: State> Branching<S> {
    pub fn new(any: S) -> Self {
        Self {
            step: Step::new(),
            drawn: any,
            is_drawn: false,
            is_random: false,
            reward: Sloped::default(),
            duration: Sloped::default(),
            moving: Sloped::default(),
            branches: Vec::new(),
            arrivals: Vec::new(),
            scores: Vec::new(),
            common_score: Vec::new(),
            noise: Vec::new(),
            left: 0.0,
            places: Vec::new(),
        }
    }

    pub fn successor(&self, transition: usize) -> &S {
        if self.is_drawn { &self.drawn } else { self.step.row.next(transition) }
    }

    /// Steps from `state`, with so much `left` of the horizon of `span`.
    pub fn take(
        &mut self,
        problem: Problem<S>,
        span: Span,
        (state, left): (&S, f64),
        stream: &mut Stream,
    ) -> Result<()> {
        self.branches.clear();
        self.arrivals.clear();
        self.scores.clear();
        self.common_score.clear();
        self.noise.clear();
        self.is_drawn = match problem.model.as_process() {
            Some(process) => {
                inspect(process, state, problem.theta, &mut self.step)?;
                self.step.row.len() > WIDE
            }
            None => true,
        };
        (self.is_random, self.left) = (self.is_drawn, left);
        match self.is_drawn {
            true => self.draw(problem, state, stream)?,
            false => self.list(problem, !matches!(span, Span::Steps(_)), state)?,
        }
        // A horizon waits for an exponential time, and a level compares rewards for each unit of time.
        if self.step.is_timed && (matches!(span, Span::Time(_)) || self.step.duration == 0.0) {
            let needs = "rates in place of `Step::lasts`, over a horizon or where a step lasts 0";
            return Err(Error::Incompatible { choice: "splitting", needs });
        }
        let step_rate = problem.model.step_rate();
        let at_end = matches!(problem.task.earning, Earning::AtEnd);
        match span {
            Span::LongRun => self.skip_stays(STAY),
            Span::Open if self.moving.value == 0.0 && self.reward.value != 0.0 => {
                return Err(Error::InfiniteExpectation { state: crate::error::show(state) });
            }
            Span::Open => self.skip_stays(0.0),
            Span::Steps(_) if self.step.has_own_length() => {
                return Err(needs_equal_steps("a horizon in steps"));
            }
            Span::Steps(_) => self.count_step(at_end.then_some(step_rate)),
            Span::Time(_) => self.wait(step_rate / self.step.duration, at_end, stream),
        }
        Ok(())
    }

    fn draw(&mut self, problem: Problem<S>, state: &S, stream: &mut Stream) -> Result<()> {
        let (Problem { model, theta, task }, step) = (problem, &mut self.step);
        step.clear();
        self.drawn.clone_from(state);
        model.step(&mut self.drawn, theta, stream, step)?;
        step.validate(state, theta.len())?;
        if let Some(measure) = &task.measure {
            measure.replace((state, Some(&self.drawn)), theta, model.step_rate(), step)?;
            step.pays = true;
        }
        let arrives = task.is_target(&self.drawn);
        if task.target().is_some() {
            step.reward_gradient.clear();
            (step.reward, step.pays) = (f64::from(arrives), true);
        }
        self.reward.set(step.reward);
        self.reward.slopes.extend(step.reward_gradient.iter());
        self.duration.set(step.duration / model.step_rate());
        if step.pays {
            for Sloped { value, slopes } in [&mut self.reward, &mut self.duration] {
                slopes.extend(step.score.iter().map(|(k, score)| (k, *value * score)));
            }
        }
        self.moving.set(1.0);
        self.scores.extend(step.score.iter());
        self.noise.extend(step.score.iter());
        if arrives {
            self.arrivals.push(0);
        } else if !task.episodes.ends_in(&self.drawn) {
            let score = 0..self.scores.len();
            self.branches.push(Branch { transition: Some(0), share: 1.0, score });
        }
        Ok(())
    }

    /// Reads the row in the step. If it `skips`, transitions that stay are not moves.
    fn list(&mut self, problem: Problem<S>, skips: bool, state: &S) -> Result<()> {
        let (Problem { model, theta, task }, step) = (problem, &mut self.step);
        step.row.validate_visible(state)?;
        if let Some(measure) = &task.measure {
            measure.replace((state, None), theta, model.step_rate(), step)?;
        }
        let (row, reward) = (&step.row, &mut self.reward);
        self.duration.set(step.duration / model.step_rate());
        self.moving.set(0.0);
        self.places.clear();
        reward.set(0.0);
        for (transition, (next, share)) in row.iter().enumerate() {
            self.places.push(None);
            if share == 0.0 || skips && next == state {
                continue;
            }
            self.moving.value += share;
            if task.is_target(next) {
                reward.value += share;
                self.arrivals.push(transition);
            } else if !task.episodes.ends_in(next) {
                self.places[transition] = Some(self.branches.len());
                self.branches.push(Branch { transition: Some(transition), share, score: 0..0 });
            }
        }
        if task.target().is_none() {
            reward.slopes.extend(step.reward_gradient.iter());
            let paid = match row.pays || task.measure.is_some() {
                true => row.expect(|_| 0.0, |k, slope| reward.slopes.push((k, slope))),
                false => 0.0,
            };
            reward.value = step.reward + paid;
        }
        // The slopes come in any order, and are sorted by their branch: count, and then place.
        for slope in &row.slopes {
            if let Some(place) = self.places[slope.transition] {
                self.branches[place].score.end += 1;
            }
        }
        for branch in &mut self.branches {
            let first = self.scores.len();
            self.scores.resize(first + branch.score.end, (0, 0.0));
            branch.score = first..first;
        }
        for slope in &row.slopes {
            if let Some(place) = self.places[slope.transition] {
                let Branch { share, score, .. } = &mut self.branches[place];
                self.scores[score.end] = (slope.parameter, slope.value / *share);
                score.end += 1;
            } else if self.arrivals.contains(&slope.transition) {
                reward.slopes.push((slope.parameter, slope.value));
            } else if row.next(slope.transition) == state {
                continue;
            }
            if skips {
                self.moving.slopes.push((slope.parameter, slope.value));
            }
        }
        Ok(())
    }

    /// Replaces the probability 1 − m of staying by `stay`. The step then stands for
    /// c = (1 − stay) / m of the model's, which multiplies its shares, reward and duration.
    fn skip_stays(&mut self, stay: f64) {
        if self.is_drawn {
            return;
        }
        let moving = &self.moving;
        let stay = if moving.value > 0.0 { stay } else { stay.ceil() };
        if moving.value > 0.0 {
            let (factor, ratio) = ((1.0 - stay) / moving.value, -moving.value.recip());
            self.reward.scale(factor, factor * ratio, moving);
            self.duration.scale(factor, factor * ratio, moving);
            self.branches.iter_mut().for_each(|branch| branch.share *= factor);
            self.common_score.extend(moving.slopes.iter().map(|&(k, slope)| (k, ratio * slope)));
        }
        if stay > 0.0 {
            self.branches.push(Branch { transition: None, share: stay, score: 0..0 });
        }
    }

    /// Takes one step off the horizon. With a `final_rate`, only the step after it earns.
    fn count_step(&mut self, final_rate: Option<f64>) {
        let (factor, last) = match final_rate {
            Some(rate) => (if self.left == 0.0 { rate } else { 0.0 }, 0.0),
            None => (f64::from(self.left > 0.0), 1.0),
        };
        self.reward.scale(factor, 0.0, &self.moving);
        if self.left <= last {
            self.branches.clear();
        }
        self.left -= 1.0;
    }

    /// Waits for a move, where steps come at the rate ν = `pace` and moves at q = ν m.
    ///
    /// With the time t left, the state lasts (1 − e^(−qt)) / q in the mean, and to the end with
    /// probability e^(−qt). The move is forced to come in time, and has the rest as its share.
    /// After a wait τ, the score of transition j is ∇pⱼ / pⱼ − ν τ ∇m.
    fn wait(&mut self, pace: f64, at_end: bool, stream: &mut Stream) {
        let (moving, left) = (&self.moving, self.left);
        let x = pace * moving.value * left;
        let (stays, moves) = ((-x).exp(), -(-x).exp_m1());
        // The mean of e^(−xu) for a uniform u, and the mean of u under that weight.
        let (lasts, mean) = match x < 1e-5 {
            true => (1.0 - x / 2.0 + x * x / 6.0, 0.5 - x / 12.0),
            false => (moves / x, x.recip() - stays / moves),
        };
        let (factor, lag) = if at_end { (stays, 1.0) } else { (left * lasts, mean) };
        self.reward.scale(pace * factor, -pace * factor * lag * pace * left, moving);
        if moves == 0.0 {
            return self.branches.clear();
        }
        let wait = (-(-moves * stream.uniform()).ln_1p() / x).min(1.0) * left;
        self.branches.iter_mut().for_each(|branch| branch.share *= moves / moving.value);
        self.noise.iter_mut().for_each(|entry| entry.1 *= moves);
        for &(k, slope) in &moving.slopes {
            self.common_score.push((k, -pace * wait * slope));
            self.noise.push((k, -pace * (wait - mean * left) * slope * moves));
        }
        (self.left, self.is_random) = (left - wait, true);
    }
}
