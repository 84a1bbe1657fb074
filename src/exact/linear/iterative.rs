//! BiCGSTAB, preconditioned by an incomplete factorization that changes only the diagonal.
//!
//! With A = D − L − U and new pivots D̃, the preconditioner is (D̃ − L) D̃⁻¹ (D̃ − U). Applied on
//! both sides, its two triangular sweeps yield the product with A for free (Eisenstat, 1981).

use super::System;
use super::ordering::Lists;
use crate::Stream;

/// The largest entry of the residual at which a solve stops, relative to the right-hand side's.
const TOLERANCE: f64 = 1e-12;
/// The share of the dropped entries that is put on the diagonal. Near 1, the factors get the slow
/// modes nearly right; at 1 they become unstable.
const RELAXATION: f64 = 0.9;

pub(super) struct Iterative {
    /// L and U, and their transposes.
    lower: [Triangle; 2],
    upper: [Triangle; 2],
    pivots: Vec<f64>,
    /// D / D̃ − 2.
    remainder: Vec<f64>,
    iterations: usize,
}

/// A strictly triangular matrix whose rows are divided by the pivots.
struct Triangle {
    heads: Vec<Head>,
    /// The entries of long rows that do not fit their heads, as (column, weight).
    tails: Vec<Box<[(u32, f64)]>>,
}

/// The first entries of a row, padded with zeros. Most rows of a chain have no more, and a loop of
/// fixed length is twice as fast.
#[derive(Clone, Copy, Default)]
struct Head {
    weights: [f64; 3],
    columns: [u32; 3],
    /// The number of the row's tail, counted from 1.
    tail: u32,
}

impl Triangle {
    fn new<I: Iterator<Item = (usize, f64)>>(pivots: &[f64], row: impl Fn(usize) -> I) -> Self {
        let mut tails = Vec::new();
        let mut head = |(state, pivot): (usize, &f64)| {
            let entries = row(state).filter(|entry| entry.1 != 0.0);
            let mut entries = entries.map(|(column, weight)| (column as u32, weight / pivot));
            let mut head = Head::default();
            for (place, entry) in (0..3).zip(&mut entries) {
                (head.columns[place], head.weights[place]) = entry;
            }
            let tail: Box<[_]> = entries.collect();
            if !tail.is_empty() {
                tails.push(tail);
                head.tail = tails.len() as u32;
            }
            head
        };
        let heads = pivots.iter().enumerate().map(&mut head).collect();
        Self { heads, tails }
    }

    /// Solves x = `right`(row) + T x, visiting the rows in `order`.
    #[inline(always)]
    fn sweep(
        &self,
        order: impl Iterator<Item = usize>,
        x: &mut [f64],
        mut right: impl FnMut(usize) -> f64,
    ) {
        let heads = &self.heads[..x.len()];
        for row in order {
            let Head { weights, columns, tail } = &heads[row];
            let term = |place: usize| weights[place] * x[columns[place] as usize];
            let mut sum = (right(row) + term(0)) + (term(1) + term(2));
            if let Some(tail) = tail.checked_sub(1) {
                let entries = self.tails[tail as usize].iter();
                sum += entries.map(|&(column, weight)| weight * x[column as usize]).sum::<f64>();
            }
            x[row] = sum;
        }
    }

    /// x ← (I − T)⁻¹ `right`, for an upper triangle.
    #[inline(never)]
    fn solve_upper(&self, right: &[f64], x: &mut [f64]) {
        let right = &right[..x.len()];
        self.sweep((0..x.len()).rev(), x, |row| right[row]);
    }

    /// x ← (I − T)⁻¹ (`first` + `weights` · `second`), for a lower triangle.
    #[inline(never)]
    fn solve_lower(&self, first: &[f64], weights: &[f64], second: &[f64], x: &mut [f64]) {
        let [first, weights, second] = [first, weights, second].map(|vector| &vector[..x.len()]);
        self.sweep(0..x.len(), x, |row| first[row] + weights[row] * second[row]);
    }
}

impl Iterative {
    /// The preconditioner, unless a pivot vanishes.
    pub fn new(system: &System, iterations: usize) -> Option<Self> {
        let (pattern, count) = (system.pattern, system.len());
        let (mut pivots, mut onward) = (Vec::with_capacity(count), Vec::with_capacity(count));
        for state in 0..count {
            // Eliminating an earlier state sends its weight back here, or on to where it is dropped.
            let returned = |(earlier, weight): (usize, f64)| {
                let found = pattern.neighbours(earlier).binary_search(&(state as u32));
                let back = found.map_or(0.0, |at| system.weights[pattern.row(earlier).start + at]);
                weight * ((back + RELAXATION * (onward[earlier] - back)) / pivots[earlier])
            };
            let returns: f64 = system.row(state).take_while(|e| e.0 < state).map(returned).sum();
            // Any positive pivots make a valid preconditioner; tiny ones make a poor one.
            pivots.push((system.diagonal[state] - returns).max(1e-3 * system.diagonal[state]));
            onward.push(system.row(state).filter(|e| e.0 > state).map(|e| e.1).sum::<f64>());
        }
        if !pivots.iter().all(|pivot| pivot.is_normal()) {
            return None;
        }

        let places = || pattern.columns.iter().enumerate().map(|(place, &j)| (j as usize, place));
        let incoming = Lists::gather(count, places);
        let sources: Vec<u32> =
            (0..count).flat_map(|i| pattern.row(i).map(move |_| i as u32)).collect();
        let column = |state: usize| {
            let places = incoming.of(state).iter().map(|&place| place as usize);
            places.map(|place| (sources[place] as usize, system.weights[place]))
        };
        Some(Self {
            lower: [
                Triangle::new(&pivots, |i| system.row(i).filter(move |entry| entry.0 < i)),
                Triangle::new(&pivots, |i| column(i).filter(move |entry| entry.0 < i)),
            ],
            upper: [
                Triangle::new(&pivots, |i| system.row(i).filter(move |entry| entry.0 > i)),
                Triangle::new(&pivots, |i| column(i).filter(move |entry| entry.0 > i)),
            ],
            remainder: system
                .diagonal
                .iter()
                .zip(&pivots)
                .map(|(d, pivot)| d / pivot - 2.0)
                .collect(),
            pivots,
            iterations,
        })
    }

    pub fn solve(&self, right: &[f64], transposed: bool) -> Option<Vec<f64>> {
        self.solve_to(right, usize::from(transposed), |size| TOLERANCE * size)
    }

    /// A solution whose residual is below half the diagonal in each equation.
    pub fn solve_roughly(&self, right: &[f64]) -> Option<Vec<f64>> {
        self.solve_to(right, 0, |_| 0.15)
    }

    fn solve_to(&self, right: &[f64], side: usize, goal: impl Fn(f64) -> f64) -> Option<Vec<f64>> {
        let (lower, upper, count) = (&self.lower[side], &self.upper[side], right.len());
        let mut scaled = vec![0.0; count];
        lower.sweep(0..count, &mut scaled, |row| right[row] / self.pivots[row]);
        // At unit size, squares neither overflow nor vanish.
        let unit = scaled.iter().fold(f64::MIN_POSITIVE, |most, value| value.abs().max(most));
        scaled.iter_mut().for_each(|value| *value /= unit);
        let goal = goal(unit) / unit;

        let mut swept = vec![0.0; count];
        let product = |vector: &[f64], result: &mut [f64]| {
            upper.solve_upper(vector, result);
            lower.solve_lower(vector, &self.remainder, result, &mut swept);
            result.iter_mut().zip(&swept).for_each(|(result, swept)| *result += swept);
        };
        let solution = bicgstab(product, scaled, goal, self.iterations)?;
        upper.sweep((0..count).rev(), &mut swept, |row| unit * solution[row]);
        Some(swept)
    }
}

/// Van der Vorst's method from a zero start, until no entry of the residual is above `goal`.
fn bicgstab(
    mut product: impl FnMut(&[f64], &mut [f64]),
    mut residual: Vec<f64>,
    goal: f64,
    iterations: usize,
) -> Option<Vec<f64>> {
    let count = residual.len();
    let [mut solution, mut direction, mut image, mut second] =
        std::array::from_fn(|_| vec![0.0; count]);
    // The usual shadow, the right-hand side, is one state wide here and breaks down at once.
    let mut stream = Stream::new(0, 0);
    let shadow: Vec<f64> = (0..count).map(|_| stream.uniform()).collect();
    let (mut alignment, mut stride, mut smoothing) = (1.0, 0.0, 1.0);
    for _ in 0..iterations {
        let aligned = dot(&shadow, &residual);
        if !aligned.is_finite() || residual.iter().all(|entry| entry.abs() <= goal) {
            return aligned.is_finite().then_some(solution);
        }
        let memory = (aligned / std::mem::replace(&mut alignment, aligned)) * (stride / smoothing);
        let memory = if memory.is_finite() { memory } else { 0.0 };
        for ((direction, residual), image) in direction.iter_mut().zip(&residual).zip(&image) {
            *direction = residual + memory * (*direction - smoothing * image);
        }
        product(&direction, &mut image);
        stride = aligned / dot(&shadow, &image);
        stride = if stride.is_finite() { stride } else { 0.0 };
        residual.iter_mut().zip(&image).for_each(|(residual, image)| *residual -= stride * image);
        product(&residual, &mut second);
        smoothing = dot(&second, &residual) / dot(&second, &second).max(f64::MIN_POSITIVE);
        let entries = solution.iter_mut().zip(&mut residual).zip(direction.iter().zip(&second));
        for ((solution, residual), (direction, second)) in entries {
            *solution += stride * direction + smoothing * *residual;
            *residual -= smoothing * second;
        }
    }
    None
}

/// Eight partial sums, so that the additions need not wait for each other.
fn dot(first: &[f64], second: &[f64]) -> f64 {
    let ((first, first_rest), (second, second_rest)) =
        (first.as_chunks::<8>(), second.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (first, second) in first.iter().zip(second) {
        (0..8).for_each(|lane| sums[lane] += first[lane] * second[lane]);
    }
    sums.iter().sum::<f64>() + first_rest.iter().zip(second_rest).map(|(a, b)| a * b).sum::<f64>()
}
