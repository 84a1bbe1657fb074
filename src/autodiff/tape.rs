//! Reverse-mode differentiation of the numbers that depend on several parameters.
//!
//! A number's gradient is a slope times the gradient of its [`Source`]. Most operations only change
//! that slope. One that joins two sources adds a node to this thread's tape, which is cut back when
//! the row is done.
//!
//! The chain rule fails at a root of 0, at a pole and at a kink. The first two get a node that
//! knows its power, which a later power can undo. Kinks are all passed on one side of θ, so that
//! they cancel where they should (Nesterov's lexicographic derivative).

use std::cell::{Cell, RefCell};
use std::collections::BinaryHeap;
use std::ops::Range;

use crate::error::NoSlope;

/// Nothing, a parameter, or a node. A parameter has a stamp of its value and its index. A node has
/// the top bit, a serial number and its place.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Source(u64);

const NODE: u64 = 1 << 63;

struct Node {
    name: Source,
    inputs: [(Source, f64); 2],
    /// The derivative of the number that is being swept in this node, once that is reached.
    adjoint: Option<f64>,
    /// If the node is a power of its first input at 0: the exponent, and what made it.
    power: Option<(f64, NoSlope)>,
    /// Where its gradient is, once that has been asked for. A row often uses one share many times.
    gradient: Option<Range<u32>>,
}

#[derive(Default)]
struct Tape {
    nodes: Vec<Node>,
    serial: u32,
    /// The places of the nodes that a sweep has reached and not yet passed.
    reached: BinaryHeap<usize>,
    /// For each parameter that has met a kink: (its source, whether it is passed on the right, and
    /// the number of nodes before that kink).
    sides: Vec<(Source, bool, usize)>,
    /// The entries of the nodes' gradients.
    gradients: Vec<(Source, f64)>,
}

thread_local! {
    static TAPE: RefCell<Tape> = RefCell::default();
    /// The number of nodes, where it is cheap to read.
    static LENGTH: Cell<usize> = const { Cell::new(0) };
}

/// Runs `work`, and then drops the nodes that it made.
#[inline(always)]
pub(super) fn scope<T>(work: impl FnOnce() -> T) -> T {
    let length = LENGTH.get();
    let result = work();
    if LENGTH.replace(length) != length {
        TAPE.with_borrow_mut(|tape| {
            tape.nodes.truncate(length);
            tape.sides.retain(|side| side.2 < length);
            if length == 0 {
                tape.gradients.clear();
            }
        });
    }
    result
}

/// `slope` · `factor`, where a factor of 0 outweighs a slope that has overflowed.
#[inline(always)]
pub(super) fn times(slope: f64, factor: f64) -> f64 {
    if factor == 0.0 { 0.0 } else { slope * factor }
}

impl Source {
    pub const NONE: Self = Self(NODE - 1);

    #[inline(always)]
    pub fn parameter(index: usize, value: f64) -> Self {
        let bits = value.to_bits();
        let stamp = (bits ^ bits >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 33;
        Self(stamp << 32 | index as u32 as u64)
    }

    /// The index of a parameter, or the place of a node.
    #[inline(always)]
    fn index(self) -> usize {
        self.0 as u32 as usize
    }

    /// A node whose gradient is the weighted sum of those of its `inputs`.
    #[inline(never)]
    pub fn joining(inputs: [(Self, f64); 2]) -> Self {
        TAPE.with_borrow_mut(|tape| tape.push(inputs, None))
    }

    /// The slope and the source of (`slope` · this source's change)^`exponent`.
    #[cold]
    pub fn raised(self, slope: f64, exponent: f64, cause: NoSlope) -> (f64, Self) {
        TAPE.with_borrow_mut(|tape| {
            let (factor, input, order, cause) = match tape.node(self) {
                Some(&mut Node { inputs, power: Some((order, first)), .. }) => {
                    (slope.powf(exponent), inputs[0], order * exponent, first)
                }
                _ if exponent.fract() == 0.0 && slope != 0.0 => {
                    (slope.powf(exponent), (self, 1.0), exponent, cause)
                }
                _ => (1.0, (self, slope), exponent, cause),
            };
            if (order - 1.0).abs() < 1e-14 {
                return (factor * input.1, input.0);
            }
            (factor, tape.push([input, (Self::NONE, 0.0)], Some((order, cause))))
        })
    }

    /// The exponent with which this source changes, if it is a power at 0.
    #[cold]
    pub fn order(self) -> Option<f64> {
        TAPE.with_borrow_mut(|tape| Some(tape.node(self)?.power?.0))
    }

    /// Whether a number with `slope` times this source's gradient does not fall, on the side on
    /// which kinks are passed. The first kink that a parameter meets chooses its side, so that it rises.
    #[cold]
    pub fn rises(self, slope: f64, kink: NoSlope) -> bool {
        let mut entries = Vec::new();
        self.sweep(slope, |parameter, slope| entries.push((parameter, slope)));
        entries.sort_by_key(|entry| entry.0.index());
        let mut sums = (entries.chunk_by(|a, b| a.0 == b.0))
            .map(|same| (same[0].0, same.iter().map(|entry| entry.1).sum::<f64>()));
        let Some((parameter, slope)) = sums.find(|sum| sum.1 != 0.0) else { return true };
        NoSlope::record(|| Some(kink));
        TAPE.with_borrow_mut(|tape| match tape.sides.iter().find(|side| side.0 == parameter) {
            Some(side) => slope.is_nan() || side.1 == (slope > 0.0),
            None => {
                tape.sides.push((parameter, slope > 0.0, tape.nodes.len()));
                // A scope tidies up only after it has made a node.
                tape.push([(Self::NONE, 0.0); 2], None);
                true
            }
        })
    }

    /// Hands `add` the entries of `slope` times this source's gradient at `theta`.
    #[inline(always)]
    pub fn differentiate(self, slope: f64, theta: &[f64], mut add: impl FnMut(usize, f64)) {
        let mut checked = |parameter: Self, slope: f64| match theta.get(parameter.index()) {
            Some(&value) if Self::parameter(parameter.index(), value) == parameter => {
                add(parameter.index(), slope);
            }
            _ => add(0, if slope.is_nan() { slope } else { NoSlope::Stale.nan() }),
        };
        if self.0 < Self::NONE.0 {
            checked(self, slope);
        } else if self != Self::NONE {
            self.sweep(slope, checked);
        }
    }

    /// Hands `add` the entries of `slope` times the gradient of this node.
    #[inline(never)]
    fn sweep(self, slope: f64, mut add: impl FnMut(Self, f64)) {
        TAPE.with_borrow_mut(|tape| match tape.gradient(self).filter(|_| slope.is_normal()) {
            Some(entries) => entries.iter().for_each(|&(source, entry)| add(source, slope * entry)),
            None => tape.sweep(self, slope, &mut add),
        });
    }
}

impl Tape {
    /// The gradient of the node `source`, unless an entry is 0 or out of range. The slope that
    /// multiplies it could have changed that.
    #[inline]
    fn gradient(&mut self, source: Source) -> Option<&[(Source, f64)]> {
        let known = match self.node(source)?.gradient.clone() {
            Some(known) => known,
            None => {
                let mut entries = std::mem::take(&mut self.gradients);
                let first = entries.len();
                self.sweep(source, 1.0, &mut |parameter, slope| entries.push((parameter, slope)));
                if !entries[first..].iter().all(|entry| entry.1.is_normal()) {
                    entries.truncate(first);
                }
                let found = first as u32..entries.len() as u32;
                (self.gradients, self.node(source)?.gradient) = (entries, Some(found.clone()));
                found
            }
        };
        (!known.is_empty()).then(|| &self.gradients[known.start as usize..known.end as usize])
    }

    /// Visits the nodes that `source` depends on, the latest first, and no others.
    fn sweep(&mut self, source: Source, slope: f64, add: &mut impl FnMut(Source, f64)) {
        self.pass(source, slope, add);
        while let Some(place) = self.reached.pop() {
            let Node { inputs, adjoint, power, .. } = &mut self.nodes[place];
            let adjoint = adjoint.take().unwrap_or(0.0);
            if let Some((order, cause)) = *power {
                // An adjoint of 0 leaves the square of the change.
                let is_flat = order > 1.0 || (adjoint == 0.0 && order > 0.5);
                let input = inputs[0].0;
                self.pass(input, if is_flat { 0.0 } else { cause.nan() }, add);
                continue;
            }
            for (input, weight) in *inputs {
                self.pass(input, times(weight, adjoint), add);
            }
        }
    }

    #[inline(always)]
    fn push(&mut self, inputs: [(Source, f64); 2], power: Option<(f64, NoSlope)>) -> Source {
        self.serial = self.serial.wrapping_add(1);
        let name = Source(NODE | u64::from(self.serial) << 32 | self.nodes.len() as u64);
        self.nodes.push(Node { name, inputs, adjoint: None, power, gradient: None });
        LENGTH.set(self.nodes.len());
        name
    }

    #[inline(always)]
    fn node(&mut self, source: Source) -> Option<&mut Node> {
        self.nodes.get_mut(source.index()).filter(|node| node.name == source)
    }

    #[inline(always)]
    fn pass(&mut self, source: Source, slope: f64, add: &mut impl FnMut(Source, f64)) {
        if source.0 < Source::NONE.0 {
            return add(source, slope);
        }
        match self.node(source) {
            Some(Node { adjoint: Some(sum), .. }) => *sum += slope,
            Some(node) => {
                node.adjoint = Some(slope);
                self.reached.push(source.index());
            }
            None if source == Source::NONE => {}
            None => add(Source(0), NoSlope::Stale.nan()),
        }
    }
}
