//! The walk of a simulator whose rows are not known.

use std::fmt::Debug;

use super::report::Ledger;
use super::{Assignment, Four, Path, Sequel};
use crate::Result;
use crate::process::{Simulator, Step};

/// The most entries of scores that wait for their credit. Traces are cut where they are paid.
const WAITING: usize = 1 << 21;

pub(super) fn walk<S: Clone + PartialEq + Debug + Send + Sync>(
    model: &dyn Simulator<State = S>,
    assignment: &Assignment<'_, S>,
    path: &mut Path<S>,
    ledger: &mut Ledger<'_>,
) -> Result<()> {
    let &Assignment { task, theta, critic, .. } = assignment;
    let (mut here, mut next, mut factors) = (Vec::new(), Vec::new(), Vec::new());
    let (mut step, mut waiting, mut left) = (Step::new(), Waiting::default(), path.state.clone());
    task.locate_for_critic(model, path, &mut here)?;
    let mut value = critic.value(&here, &mut factors);
    while !ledger.is_finished() {
        step.clear();
        left.clone_from(&path.state);
        model.step(&mut path.state, theta, &mut path.stream, &mut step)?;
        let sequel = task.settle(&left, theta, path, &mut step)?;
        let (ends, duration) = (sequel == Sequel::Ends, task.goal.time_of(step.duration));
        let reward = step.reward - critic.origin * duration;
        path.episode.add(reward);
        let mut next_value = Four::zeros();
        if !ends {
            task.locate_for_critic(model, path, &mut next)?;
            next_value = critic.value(&next, &mut factors);
        }
        let rise = task.goal.discount * next_value - value;

        let batch = ledger.enter(reward, reward + rise[0], duration, sequel, path.episode);
        for (k, slope) in step.reward_gradient.iter() {
            batch.gradients[k].add_scalar_mut(slope);
            batch.plain_gradients.get_mut(k).into_iter().for_each(|sum| sum.add_scalar_mut(slope));
        }
        step.reward_gradient.iter().for_each(|(k, slope)| ledger.report.add_reward_slope(k, slope));
        step.score.iter().for_each(|(k, ratio)| ledger.report.sensitivities[k] += ratio * rise);
        ledger.sampler.offer(1.0, step.score.iter());
        teach(assignment, ledger, &here, reward, duration, (!ends).then_some(&next));
        waiting.entries.extend(step.score.iter());
        waiting.ends.push(waiting.entries.len());
        if waiting.entries.len() > WAITING {
            waiting.pay(ledger);
        }

        if sequel != Sequel::Continues {
            task.restart(path)?;
            task.locate_for_critic(model, path, &mut next)?;
            next_value = critic.value(&next, &mut factors);
        }
        ledger.report.survey.see_move(&here, &next);
        std::mem::swap(&mut here, &mut next);
        value = next_value;
    }
    waiting.pay(ledger);
    Ok(())
}

/// Adds a step to what the critic will learn from. It has no `next` state if its episode ended.
#[inline]
fn teach<S>(
    Assignment { task, critic, .. }: &Assignment<'_, S>,
    ledger: &mut Ledger<'_>,
    here: &[f64],
    reward: f64,
    duration: f64,
    next: Option<&[f64]>,
) {
    ledger.report.survey.see(here, 1.0);
    ledger.equations.start(here, reward, duration, 1.0, 1);
    if let Some(next) = next {
        ledger.equations.lead_to(here, next, task.goal.discount);
    }
    if ledger.keeps_table() {
        let sightings = &mut ledger.report.sightings;
        let from = sightings.announce(&critic.table, here);
        sightings.visit(from, 1.0, reward, duration);
        if let Some(next) = next {
            let to = sightings.announce(&critic.table, next);
            sightings.lead(from, to, task.goal.discount);
        }
    }
}

/// The scores of the open stretch, and where each step's entries end.
#[derive(Default)]
struct Waiting {
    entries: Vec<(usize, f64)>,
    ends: Vec<usize>,
}

impl Waiting {
    fn pay(&mut self, ledger: &mut Ledger<'_>) {
        let (mut first, plain) = (0, ledger.plain_credits());
        for (time, (credit, end)) in ledger.credits().iter().zip(self.ends.drain(..)).enumerate() {
            let batch = ledger.batch_of(time);
            let (batch, score) = (&mut ledger.report.batches[batch], &self.entries[first..end]);
            score.iter().for_each(|&(k, ratio)| batch.gradients[k] += ratio * credit);
            if let Some(credit) = plain.get(time) {
                score.iter().for_each(|&(k, ratio)| batch.plain_gradients[k] += ratio * credit);
            }
            first = end;
        }
        self.entries.clear();
        ledger.close_stretch();
    }
}
