//! Walker's alias method: a draw from any row in constant time.

use std::ops::Range;

use crate::process::Enumeration;

/// For each transition, a column that holds it below a threshold and an alias above.
pub(super) struct AliasTable {
    pub columns: Vec<Column>,
}

#[derive(Clone, Copy)]
pub(super) struct Column {
    pub threshold: u64,
    /// The transition below the threshold, and the one from it on.
    pub transitions: [usize; 2],
}

/// Splits 64 random bits into a column among `width`, and a uniform height in that column.
#[inline(always)]
pub(super) fn split(bits: u64, width: u64) -> (usize, u64) {
    let product = u128::from(bits) * u128::from(width);
    ((product >> 64) as usize, product as u64)
}

impl AliasTable {
    pub fn new<S>(listed: &Enumeration<S>) -> Self {
        let mut columns = Vec::with_capacity(listed.probabilities.len());
        let (mut low, mut high) = (Vec::new(), Vec::new());
        for state in 0..listed.len() {
            let row = listed.row(state);
            let probabilities = &listed.probabilities[row.clone()];
            let scale = row.len() as f64 / probabilities.iter().sum::<f64>();
            let likeliest = (row.clone())
                .max_by(|&a, &b| listed.probabilities[a].total_cmp(&listed.probabilities[b]));
            for (transition, probability) in row.zip(probabilities) {
                let height = probability * scale;
                if height < 1.0 { &mut low } else { &mut high }.push((transition, height));
                // A column that rounding leaves unpaired must still hold a possible transition.
                let whole = likeliest.filter(|_| height == 0.0).unwrap_or(transition);
                columns.push(Column { threshold: 0, transitions: [whole; 2] });
            }
            while let (Some((short, height)), Some((tall, spare))) = (low.pop(), high.pop()) {
                let threshold = (height * 2.0_f64.powi(64)) as u64;
                columns[short].threshold = threshold;
                columns[short].transitions[1] = tall;
                let left = spare - (1.0 - height);
                if left < 1.0 { &mut low } else { &mut high }.push((tall, left));
            }
            low.clear();
            high.clear();
        }
        Self { columns }
    }

    /// The transition of `row` that `bits` choose.
    #[inline]
    pub fn draw(&self, row: Range<usize>, bits: u64) -> usize {
        let (column, height) = split(bits, row.len() as u64);
        let column = &self.columns[row.start + column];
        column.transitions[usize::from(height >= column.threshold)]
    }
}
