//! An estimate and its warnings, from independent ensembles.

use nalgebra::{DMatrix, DVector};

use super::ensemble::{Sums, add};
use super::ordinary::ROUNDING;
use super::plan::{BLOCKS, Plan, Record};
use super::task::Span;
use crate::estimator::estimate::Estimand;
use crate::estimator::warning::round_up;
use crate::estimator::{Estimate, Warning};
use crate::formula::Noisy;
use crate::{Result, validate};

/// The greatest standard error, and the greatest part that one burst earns beyond an even one, as shares of the value,
/// that go without a warning.
const TRUSTED: (f64, f64) = (0.2, 0.1);
/// The rises that a long run needs for a warm-up of a quarter, and for one of a half.
const SETTLED: (f64, f64) = (8.0, 4.0);

/// The ratio λ = Σ reward / Σ time over the ensembles, with ∇λ = (Σ ∇reward − λ Σ ∇time) / Σ time.
/// Each ensemble's row of errors is its influence on those, by the delta method.
fn pool(ensembles: &[Sums]) -> Noisy {
    let (count, parameters) = (ensembles.len(), ensembles[0].time.len() - 1);
    let Sums { reward, time } = ensembles.iter().fold(Sums::new(parameters), Sums::add);
    let value = reward[0] / time[0];
    let gradient =
        DVector::from_fn(parameters, |k, _| reward[k + 1] - value * time[k + 1]) / time[0];
    let scale = (count as f64 / (count - 1) as f64).sqrt() / time[0];
    let errors = DMatrix::from_fn(count, parameters + 1, |ensemble, k| {
        let own = &ensembles[ensemble];
        let residual = |k: usize| own.reward[k] - value * own.time[k];
        scale
            * match gradient.get(k) {
                Some(slope) => {
                    residual(k + 1) - slope * own.time[0] - residual(0) * time[k + 1] / time[0]
                }
                None => residual(0),
            }
    });
    Noisy { value, gradient, errors }
}

/// The length of a column, without the underflow of its squares.
fn norm<'a>(errors: impl IntoIterator<Item = &'a f64>) -> f64 {
    errors.into_iter().fold(0.0, |norm, &error| norm.hypot(error))
}

fn pool_blocks(records: &[Record], blocks: std::ops::Range<usize>) -> Noisy {
    let empty = Sums::new(records[0].blocks[0].time.len() - 1);
    let sum = |record: &Record| record.blocks[blocks.clone()].iter().fold(empty.clone(), Sums::add);
    pool(&Vec::from_iter(records.iter().map(sum)))
}

/// The entries of the gradient, and last the value.
fn entries(noisy: &Noisy) -> impl Iterator<Item = f64> {
    noisy.gradient.iter().copied().chain([noisy.value])
}

/// The values of the two halves of the blocks from `first` on, and for each entry what is left of
/// their difference beyond so many `sigmas` of its noise.
fn drift(records: &[Record], first: usize, sigmas: f64) -> ([f64; 2], Vec<f64>) {
    let middle = (first + BLOCKS) / 2;
    let (early, late) = (pool_blocks(records, first..middle), pool_blocks(records, middle..BLOCKS));
    let noise = &early.errors - &late.errors;
    let left = entries(&early).zip(entries(&late)).zip(noise.column_iter());
    let left =
        left.map(|((early, late), noise)| ((late - early).abs() - sigmas * norm(noise)).max(0.0));
    ([early.value, late.value], left.collect())
}

/// Takes off each slope Σ noise · (the reward that is still to come), whose mean is 0 since that
/// reward is the other ensembles'. Over a long horizon this is most of the variance. Over a short one
/// it adds some, so a slope keeps it only if it halves the error.
fn control(records: &[Record], plain: &mut Noisy) {
    let empty = Sums::new(plain.gradient.len());
    let in_block = |block: usize| records.iter().map(|own| own.blocks[block].reward[0]).sum();
    let rewards: Vec<f64> = (0..BLOCKS).map(in_block).collect();
    let sweeps: f64 = records.iter().map(|record| record.blocks[0].time[0]).sum();
    let controlled = |record: &Record| {
        let (mut sums, mut later) = (record.blocks.iter().fold(empty.clone(), Sums::add), 0.0);
        for block in (0..BLOCKS).rev() {
            let reward =
                (rewards[block] - record.blocks[block].reward[0]) / (sweeps - sums.time[0]);
            add(&mut sums.reward[1..], -(later + 0.5 * reward), &record.noise[block]);
            later += reward;
        }
        sums
    };
    let controlled = pool(&Vec::from_iter(records.iter().map(controlled)));
    for k in 0..plain.gradient.len() {
        if 2.0 * norm(controlled.errors.column(k)) < norm(plain.errors.column(k)) {
            plain.gradient[k] = controlled.gradient[k];
            plain.errors.set_column(k, &controlled.errors.column(k));
        }
    }
}

/// The least skewness of a mean of `count` ensembles that has this relative `error`.
///
/// An ensemble's result is a product of many random factors, and so nearly lognormal. With the spread
/// c = error √count, its skewness is 3c + c³. A run that met no heavy walker shows none of that, and
/// it is those runs that go without a warning. They understate c too, so it counts twice.
fn least_skewness(error: f64, count: usize) -> f64 {
    let error = error.min(TRUSTED.0);
    2.0 * (3.0 * error + count as f64 * error.powi(3))
}

/// The estimate from `records`, with `before` steps that came before them. Its deviations have a row
/// for each ensemble, and one for the bias.
pub(super) fn summarize(
    span: Span,
    plan: &Plan,
    records: &[Record],
    before: u64,
) -> Result<Estimate> {
    let (count, baseline) = (records.len(), plan.pilot.baseline);
    let own: u64 = records.iter().map(|record| record.steps).sum();
    let (steps, mut warnings) = (before + own, Vec::new());
    // A long run leaves out its first quarter, or its first half if the start still shows.
    let rises = records.iter().map(|record| record.count).sum::<f64>() / count as f64;
    let first = match span {
        Span::LongRun
            if rises >= SETTLED.0 && drift(records, BLOCKS / 4, 2.5).1.last() == Some(&0.0) =>
        {
            BLOCKS / 4
        }
        Span::LongRun => BLOCKS / 2,
        _ => 0,
    };
    let mut noisy = pool_blocks(records, first..BLOCKS);
    let parameters = noisy.gradient.len();
    let (excess, mut bias) = ((noisy.value - baseline).abs(), vec![0.0; parameters + 1]);
    if let Span::Steps(_) | Span::Time(_) = span {
        control(records, &mut noisy);
    } else if span == Span::LongRun {
        let [early, late];
        ([early, late], bias) = drift(records, first, 3.0);
        if bias[parameters] > 0.05 * excess.max(plan.pilot.spread).max(ROUNDING * baseline.abs()) {
            warnings.push(Warning::Drift { early, late, needed: round_up(4.0 * steps as f64) });
        }
    }
    validate::computed("estimate", noisy.errors.iter().chain(&noisy.gradient))?;

    let blocks = records.iter().flat_map(|record| &record.blocks[first..]);
    let time: f64 = blocks.map(|sums| sums.time[0]).sum();
    let bursts = records.iter().flat_map(|record| &record.bursts[first..]);
    let size = excess.max(plan.pilot.spread).max(ROUNDING * baseline.abs());
    let heaviest = (bursts.fold(0.0_f64, |most, &burst| most.max(burst)) / (time * size)).min(1.0);
    let kept = 1.0 - first as f64 / BLOCKS as f64;
    let even = (kept * rises * count as f64).recip();
    let is_short = span == Span::LongRun && rises < SETTLED.1;
    let error = norm(noisy.errors.column(parameters)) / size;
    if plan.pilot.spread == 0.0 && excess <= ROUNDING * baseline.abs() {
        warnings.push(Warning::NoVariation);
    } else if is_short
        || error > TRUSTED.0
        || heaviest - even > TRUSTED.1 && error > 0.25 * TRUSTED.0
    {
        warnings.push(Warning::PoorLevel { spread: error * (count as f64).sqrt(), heaviest });
    }
    let probability = records.iter().map(|record| record.unfinished).sum::<f64>() / time;
    if probability > 0.01 * noisy.value.abs().min(1.0) {
        warnings.push(Warning::Unfinished { probability });
    }

    let skewness = |errors: nalgebra::DVectorView<f64>| match norm(errors) {
        0.0 => 0.0,
        norm => errors.iter().map(|error| (error / norm).powi(3)).sum(),
    };
    let (sizes, least) = (Vec::from_iter(entries(&noisy)), least_skewness(error, count));
    let skewness = |(k, errors)| match skewness(errors) {
        found if f64::abs(found) >= least => found,
        _ => least.copysign(sizes[k] - if k == parameters { baseline } else { 0.0 }),
    };
    let skewness = noisy.errors.column_iter().enumerate().map(skewness).collect();
    let mut errors = noisy.errors.insert_row(count, 0.0);
    for (k, (bias, size)) in bias.iter().zip(sizes).enumerate() {
        errors[(count, k)] = bias + ROUNDING * size.abs();
    }
    Ok(Estimate {
        std_error: DVector::from_fn(parameters, |k, _| norm(errors.column(k))),
        average_reward_std_error: norm(errors.column(parameters)),
        gradient: noisy.gradient,
        average_reward: noisy.value,
        steps,
        warm_up: before + own / BLOCKS as u64 * first as u64,
        cycles: 0,
        warnings,
        choices: None,
        widths: Vec::new(),
        freedom: count - 1,
        skewness,
        estimand: Estimand::Split,
        deviations: Some(errors),
    })
}
