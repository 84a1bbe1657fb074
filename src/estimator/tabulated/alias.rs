//! Walker's alias method: a draw from any row in constant time.

use crate::process::Enumeration;

/// One of the equally likely columns of a row's table. It holds a transition below a threshold,
/// and another from there on.
#[derive(Clone, Copy)]
pub(super) struct Column {
    pub threshold: u64,
    pub transitions: [usize; 2],
}

/// Builds the tables of rows, reusing its memory.
#[derive(Default)]
pub(super) struct Builder {
    /// The (column, height) of the columns that are under and over the mean.
    low: Vec<(usize, f64)>,
    high: Vec<(usize, f64)>,
}

impl Builder {
    /// Appends the table of `state` to `columns`. Its `width` is at least the row's length.
    pub fn append<S>(
        &mut self,
        listed: &Enumeration<S>,
        state: usize,
        width: usize,
        columns: &mut Vec<Column>,
    ) {
        let Self { low, high } = self;
        let (row, probabilities) = (listed.row(state), &listed.probabilities);
        let scale = width as f64 / probabilities[row.clone()].iter().sum::<f64>();
        let likeliest = row.clone().max_by(|&a, &b| probabilities[a].total_cmp(&probabilities[b]));
        for transition in row.start..row.start + width {
            let height =
                probabilities[..row.end].get(transition).map_or(0.0, |share| share * scale);
            if height < 1.0 { &mut *low } else { &mut *high }.push((columns.len(), height));
            // A column that rounding leaves unpaired must still hold a possible transition.
            let whole = likeliest.filter(|_| height == 0.0).unwrap_or(transition);
            columns.push(Column { threshold: 0, transitions: [whole; 2] });
        }
        while let (Some((short, height)), Some((tall, spare))) = (low.pop(), high.pop()) {
            columns[short].threshold = (height * 2.0_f64.powi(64)) as u64;
            columns[short].transitions[1] = columns[tall].transitions[0];
            let left = spare - (1.0 - height);
            if left < 1.0 { &mut *low } else { &mut *high }.push((tall, left));
        }
        low.clear();
        high.clear();
    }
}

/// The transition that 64 random `bits` choose from a row's table.
#[inline]
pub(super) fn draw(columns: &[Column], bits: u64) -> usize {
    let product = u128::from(bits) * columns.len() as u128;
    let column = &columns[(product >> 64) as usize];
    column.transitions[usize::from(product as u64 >= column.threshold)]
}
