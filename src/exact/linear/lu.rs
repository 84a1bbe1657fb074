//! Sparse LU and the minimum-degree order, from faer.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::solvers::Solve;
use faer::sparse::linalg::{amd, solvers};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};

use super::{Pattern, System};

/// The most entries that a symmetric factor may have. LU's own are a few times as many.
const ENTRY_LIMIT: f64 = 30e6;

/// The rows of the system are handed over as columns, so faer factorizes the transpose.
#[derive(Debug)]
pub(super) struct Symbolic {
    matrix: SymbolicSparseColMat<usize>,
    analysis: solvers::SymbolicLu<usize>,
}

pub(super) struct Lu(solvers::Lu<usize, f64>);

/// The pattern with its diagonal.
fn with_diagonal(pattern: &Pattern) -> SymbolicSparseColMat<usize> {
    let (mut starts, mut rows) = (vec![0], Vec::new());
    for state in 0..pattern.len() {
        let others = pattern.neighbours(state).iter().map(|&other| other as usize);
        rows.extend(others.clone().filter(|&other| other < state));
        rows.push(state);
        rows.extend(others.filter(|&other| other > state));
        starts.push(rows.len());
    }
    SymbolicSparseColMat::new_checked(pattern.len(), pattern.len(), starts, None, rows)
}

/// An order of elimination with little fill, and the entries of the factor that it gives.
pub(super) fn minimum_degree(pattern: &Pattern) -> Option<(Vec<u32>, f64)> {
    let (matrix, count) = (with_diagonal(pattern), pattern.len());
    let (mut order, mut ranks) = (vec![0_usize; count], vec![0_usize; count]);
    let scratch = amd::order_scratch::<usize>(count, pattern.columns.len() + count);
    let mut memory = MemBuffer::try_new(scratch).ok()?;
    let (control, stack) = (amd::Control::default(), MemStack::new(&mut memory));
    let cost = amd::order(&mut order, &mut ranks, matrix.as_ref(), control, stack).ok()?;
    Some((order.into_iter().map(|state| state as u32).collect(), cost.n_div))
}

impl Lu {
    /// The factors, unless they are too large. A singular matrix gives factors too, so the
    /// caller must check what they solve.
    pub fn new(system: &System) -> Option<Self> {
        let pattern = system.pattern;
        let symbolic = pattern.lu.get_or_init(|| {
            minimum_degree(pattern).filter(|(_, entries)| *entries <= ENTRY_LIMIT)?;
            let matrix = with_diagonal(pattern);
            let analysis = solvers::SymbolicLu::try_new(matrix.as_ref()).ok()?;
            Some(Symbolic { matrix, analysis })
        });
        let Symbolic { matrix, analysis } = symbolic.as_ref()?;
        let mut values = Vec::with_capacity(system.weights.len() + system.len());
        for state in 0..system.len() {
            values.extend(system.row(state).filter(|entry| entry.0 < state).map(|entry| -entry.1));
            values.push(system.diagonal[state]);
            values.extend(system.row(state).filter(|entry| entry.0 > state).map(|entry| -entry.1));
        }
        let matrix = SparseColMatRef::new(matrix.as_ref(), &values);
        solvers::Lu::try_new_with_symbolic(analysis.clone(), matrix).ok().map(Self)
    }

    pub fn solve(&self, right: &[f64], transposed: bool) -> Vec<f64> {
        let mut solution = right.to_vec();
        let column = faer::MatMut::from_column_major_slice_mut(&mut solution, right.len(), 1);
        match transposed {
            true => self.0.solve_in_place(column),
            false => self.0.solve_transpose_in_place(column),
        }
        solution
    }
}
