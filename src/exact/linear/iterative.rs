//! BiCGSTAB, preconditioned by an incomplete factorization that changes only the diagonal.
//!
//! With A = D − L − U and new pivots D̃, the preconditioner is (D̃ − L) D̃⁻¹ (D̃ − U). Applied on
//! both sides, its two triangular sweeps yield the product with A for free (Eisenstat, 1981).

use super::System;
use super::ordering::Lists;
use crate::Stream;

/// The residual at which a solve stops, relative to the right-hand side.
const TOLERANCE: f64 = 1e-13;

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
    ends: Vec<u32>,
    columns: Vec<u32>,
    weights: Vec<f64>,
}

impl Triangle {
    fn new<I: Iterator<Item = (usize, f64)>>(pivots: &[f64], row: impl Fn(usize) -> I) -> Self {
        let mut triangle = Self { ends: vec![0], columns: Vec::new(), weights: Vec::new() };
        for (state, pivot) in pivots.iter().enumerate() {
            for (column, weight) in row(state).filter(|entry| entry.1 != 0.0) {
                triangle.columns.push(column as u32);
                triangle.weights.push(weight / pivot);
            }
            triangle.ends.push(triangle.columns.len() as u32);
        }
        triangle
    }

    #[inline(always)]
    fn times(&self, row: usize, vector: &[f64]) -> f64 {
        let span = self.ends[row] as usize..self.ends[row + 1] as usize;
        let entries = self.columns[span.clone()].iter().zip(&self.weights[span]);
        entries.fold(0.0, |sum, (&column, weight)| sum + weight * vector[column as usize])
    }
}

impl Iterative {
    /// The preconditioner, unless a pivot vanishes.
    pub fn new(system: &System, iterations: usize) -> Option<Self> {
        let (pattern, count) = (system.pattern, system.len());
        let mut pivots = Vec::with_capacity(count);
        for state in 0..count {
            let back = |other: usize| {
                let found = pattern.neighbours(other).binary_search(&(state as u32));
                found.map_or(0.0, |offset| system.weights[pattern.row(other).start + offset])
            };
            let earlier = system.row(state).take_while(|entry| entry.0 < state);
            let returns: f64 = earlier.map(|(j, weight)| weight * (back(j) / pivots[j])).sum();
            // Any positive pivots make a valid preconditioner; tiny ones make a poor one.
            pivots.push((system.diagonal[state] - returns).max(1e-3 * system.diagonal[state]));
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
        self.solve_to(right, 0, |_| 0.1)
    }

    fn solve_to(&self, right: &[f64], side: usize, goal: impl Fn(f64) -> f64) -> Option<Vec<f64>> {
        let (lower, upper, count) = (&self.lower[side], &self.upper[side], right.len());
        let mut scaled = vec![0.0; count];
        for row in 0..count {
            scaled[row] = right[row] / self.pivots[row] + lower.times(row, &scaled);
        }
        // At unit size, squares neither overflow nor vanish.
        let unit = scaled.iter().fold(f64::MIN_POSITIVE, |most, value| value.abs().max(most));
        scaled.iter_mut().for_each(|value| *value /= unit);
        let goal = goal(dot(&scaled, &scaled).sqrt() * unit) / unit;

        let mut swept = vec![0.0; count];
        let product = |vector: &[f64], result: &mut [f64]| {
            for row in (0..count).rev() {
                result[row] = vector[row] + upper.times(row, result);
            }
            for row in 0..count {
                swept[row] =
                    vector[row] + self.remainder[row] * result[row] + lower.times(row, &swept);
                result[row] += swept[row];
            }
        };
        let mut solution = bicgstab(product, scaled, goal, self.iterations)?;
        for row in (0..count).rev() {
            solution[row] = solution[row] * unit + upper.times(row, &solution);
        }
        Some(solution)
    }
}

/// Van der Vorst's method from a zero start, until the length of the residual is at most `goal`.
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
        let size = dot(&residual, &residual).sqrt();
        if size <= goal || !size.is_finite() {
            return size.is_finite().then_some(solution);
        }
        let aligned = dot(&shadow, &residual);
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
