//! The order of elimination, and the entries that it fills in.

use std::ops::Range;

use super::Pattern;

/// Chains up to this size are always given a fill-reducing order.
const SMALL: usize = 5000;
/// The most multiplications, and the most entries, that an elimination may take: about a minute
/// and 1.5 GB.
const WORK_LIMIT: u64 = 50_000_000_000;
const ENTRY_LIMIT: usize = 60_000_000;

/// Lists of numbers, one after the other.
#[derive(Debug)]
pub(super) struct Lists {
    starts: Vec<usize>,
    pub items: Vec<u32>,
}

impl Lists {
    /// Gathers the (list, item) pairs that `pairs` gives, twice alike, into `count` lists.
    pub fn gather<I: Iterator<Item = (usize, usize)>>(count: usize, pairs: impl Fn() -> I) -> Self {
        let mut starts = vec![0; count + 2];
        pairs().for_each(|(list, _)| starts[list + 2] += 1);
        (2..starts.len()).for_each(|index| starts[index] += starts[index - 1]);
        let mut items = vec![0; starts[count + 1]];
        pairs().for_each(|(list, item)| {
            items[starts[list + 1]] = item as u32;
            starts[list + 1] += 1;
        });
        starts.pop();
        Self { starts, items }
    }

    #[inline]
    pub fn span(&self, list: usize) -> Range<usize> {
        self.starts[list]..self.starts[list + 1]
    }

    #[inline]
    pub fn of(&self, list: usize) -> &[u32] {
        &self.items[self.span(list)]
    }
}

/// The pattern of the factors, made symmetric. Rows and columns are ranks in the order.
#[derive(Debug)]
pub(super) struct Fill {
    /// The state of each rank, and the rank of each state.
    pub order: Vec<u32>,
    pub ranks: Vec<u32>,
    /// For each rank, its earlier and its later neighbours, in rising order.
    pub lower: Lists,
    pub upper: Lists,
    /// The multiplications of an elimination.
    pub work: u64,
}

impl Fill {
    /// The fill, if elimination costs no more than a few iterations would.
    pub fn cheap(pattern: &Pattern) -> Option<Self> {
        let limit = 20 * pattern.columns.len() as u64;
        match pattern.len() {
            ..=SMALL => Self::new(pattern, reducing(pattern), limit + 20_000_000),
            _ => Self::new(pattern, reversed(pattern), limit),
        }
    }

    /// The least fill that can be found, if it is within the limits.
    pub fn least(pattern: &Pattern) -> Option<Self> {
        Self::new(pattern, reducing(pattern), WORK_LIMIT)
    }

    fn new(pattern: &Pattern, order: Vec<u32>, work_limit: u64) -> Option<Self> {
        let count = pattern.len();
        let mut ranks = vec![0; count];
        order.iter().zip(0..).for_each(|(&state, rank)| ranks[state as usize] = rank);
        let earlier = Lists::gather(count, || {
            (0..count).flat_map(|state| {
                let (ranks, own) = (&ranks, ranks[state] as usize);
                let others = pattern.neighbours(state).iter().map(|&j| ranks[j as usize] as usize);
                others.map(move |other| (own.max(other), own.min(other)))
            })
        });

        // A row's entries are the paths up the elimination tree from its own earlier neighbours.
        let (mut parents, mut marks) = (vec![usize::MAX; count], vec![usize::MAX; count]);
        let (mut heights, mut work) = (vec![0_u32; count], 0);
        let mut lower = Lists { starts: vec![0], items: Vec::new() };
        for rank in 0..count {
            marks[rank] = rank;
            for &neighbour in earlier.of(rank) {
                let mut node = neighbour as usize;
                while std::mem::replace(&mut marks[node], rank) != rank {
                    lower.items.push(node as u32);
                    work += 2 * u64::from(heights[node]) + 1;
                    heights[node] += 1;
                    parents[node] = parents[node].min(rank);
                    node = parents[node];
                }
            }
            if work > work_limit || lower.items.len() > ENTRY_LIMIT {
                return None;
            }
            lower.starts.push(lower.items.len());
        }
        lower.starts.windows(2).for_each(|ends| lower.items[ends[0]..ends[1]].sort_unstable());
        let upper = Lists::gather(count, || {
            (0..count).flat_map(|rank| lower.of(rank).iter().map(move |&k| (k as usize, rank)))
        });
        Some(Self { order, ranks, lower, upper, work })
    }
}

/// States are numbered breadth first, so this is the reverse Cuthill–McKee order.
fn reversed(pattern: &Pattern) -> Vec<u32> {
    (0..pattern.len() as u32).rev().collect()
}

fn reducing(pattern: &Pattern) -> Vec<u32> {
    #[cfg(feature = "sparse")]
    if let Some((order, _)) = super::lu::minimum_degree(pattern) {
        return order;
    }
    reversed(pattern)
}
