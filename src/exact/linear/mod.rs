//! The linear systems of a chain, and the choice of a method for them.

mod elimination;
mod iterative;
#[cfg(feature = "sparse")]
mod lu;
mod ordering;
mod system;

use elimination::Elimination;
use iterative::Iterative;
pub(super) use system::{Pattern, Solution, System};

use crate::{Error, Result};

/// The largest relative residual that an answer may have.
const TOLERANCE: f64 = 1e-8;
/// The most jumps that a path may take before it stops, on average, for a method that subtracts.
/// That number is the condition of the system: the factor between a residual and an error.
const CONDITION_LIMIT: f64 = 1e7;

/// How a [`Chain`](super::Chain) solves its linear systems.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Elimination where it is cheap: on small chains and narrow ones. Otherwise the iterative
    /// method, unless the chain is as flat as a grid in two dimensions. Where that is slow or
    /// not tried, sparse LU if elimination would take more than a second or so. And elimination
    /// after all if the chain is stiff.
    ///
    /// Stiffness is measured, not guessed: a chain is stiff if paths take more than 1e7 jumps,
    /// on average, to get to where the equations are anchored.
    #[default]
    Automatic,
    /// Sparse elimination without subtraction (Grassmann, Taksar and Heyman). Every probability
    /// is accurate relative to its own size, and so are the differences between the values of
    /// neighbouring states, however stiff the chain.
    Elimination,
    /// Supernodal sparse LU, refined. It needs the feature `sparse`.
    SparseLu,
    /// BiCGSTAB with an incomplete factorization as preconditioner. Its memory is linear.
    Iterative,
}

/// One rung of the ladder of methods.
#[derive(Debug, Clone, Copy)]
enum Attempt {
    CheapElimination,
    Iterative { iterations: usize },
    SparseLu,
    Elimination { work: u64 },
}

enum Factors<'a> {
    Elimination(Elimination<'a>),
    #[cfg(feature = "sparse")]
    Lu(Box<lu::Lu>),
    Iterative(Box<Iterative>),
}

/// Solves one system for any right-hand side, and moves up the ladder when a method fails.
pub(super) struct Solver<'a> {
    system: System<'a>,
    factors: Factors<'a>,
    ladder: std::vec::IntoIter<Attempt>,
    /// The largest relative residual so far.
    pub residual: f64,
}

impl<'a> Solver<'a> {
    pub fn new(system: System<'a>, method: Method) -> Result<Self> {
        let brief =
            Attempt::Iterative { iterations: 300 + 5 * (system.len() as f64).cbrt() as usize };
        let patient = Attempt::Iterative { iterations: 10_000 };
        let [moderate, costly] =
            [1_000_000_000, u64::MAX].map(|work| Attempt::Elimination { work });
        let mut ladder = match method {
            Method::Automatic if system.pattern.is_flat() => {
                vec![Attempt::CheapElimination, moderate, Attempt::SparseLu, costly, patient]
            }
            Method::Automatic => {
                vec![Attempt::CheapElimination, brief, moderate, Attempt::SparseLu, costly, patient]
            }
            Method::Elimination => vec![costly],
            Method::SparseLu if cfg!(feature = "sparse") => vec![Attempt::SparseLu],
            Method::SparseLu => {
                return Err(Error::Incompatible {
                    choice: "sparse LU",
                    needs: "the feature `sparse`",
                });
            }
            Method::Iterative => vec![patient],
        }
        .into_iter();
        let factors = ladder.find_map(|attempt| Factors::new(&system, attempt));
        let factors = factors.ok_or_else(|| failure(method, &system, f64::INFINITY))?;
        Ok(Self { system, factors, ladder, residual: 0.0 })
    }

    pub fn method(&self) -> Method {
        match self.factors {
            Factors::Elimination(_) => Method::Elimination,
            #[cfg(feature = "sparse")]
            Factors::Lu(_) => Method::SparseLu,
            Factors::Iterative(_) => Method::Iterative,
        }
    }

    /// The expected sum of `rewards` from each state, until the path stops.
    pub fn values(&mut self, rewards: &[f64]) -> Result<Solution> {
        crate::validate::computed("reward", rewards)?;
        self.insist(|factors, system| {
            let solution = match factors {
                Factors::Elimination(elimination) => elimination.values(system, rewards),
                _ => Solution::plain(factors.refined(system, rewards, false)?),
            };
            Some((system.value_residual(rewards, &solution).1, solution))
        })
    }

    /// The expected visits to each state, of paths that start as `starts` says.
    pub fn visits(&mut self, starts: &[f64]) -> Result<Vec<f64>> {
        self.insist(|factors, system| {
            let mut visits = match factors {
                Factors::Elimination(elimination) => elimination.visits(starts),
                _ => factors.refined(system, starts, true)?,
            };
            visits.iter_mut().filter(|visits| **visits < 0.0).for_each(|visits| *visits = 0.0);
            Some((system.visit_residual(starts, &visits).1, visits))
        })
    }

    fn insist<T>(&mut self, solve: impl Fn(&Factors, &System) -> Option<(f64, T)>) -> Result<T> {
        loop {
            let residual = match solve(&self.factors, &self.system) {
                Some((residual, answer)) if residual <= TOLERANCE => {
                    self.residual = self.residual.max(residual);
                    return Ok(answer);
                }
                Some((residual, _)) if !residual.is_nan() => residual,
                _ => f64::INFINITY,
            };
            let next = self.ladder.find_map(|attempt| Factors::new(&self.system, attempt));
            self.factors = next.ok_or_else(|| failure(self.method(), &self.system, residual))?;
        }
    }
}

fn failure(method: Method, system: &System, residual: f64) -> Error {
    let method = match method {
        Method::Automatic => "every method",
        Method::Elimination => "elimination",
        Method::SparseLu => "sparse LU",
        Method::Iterative => "the iterative method",
    };
    Error::SolveFailed { method, states: system.len(), residual }
}

impl<'a> Factors<'a> {
    /// The factors, unless they cost too much or cannot be trusted on this system.
    fn new(system: &System<'a>, attempt: Attempt) -> Option<Self> {
        let factors = match attempt {
            Attempt::CheapElimination => {
                return Elimination::new(system, system.pattern.cheap_fill()?)
                    .map(Self::Elimination);
            }
            Attempt::Elimination { work } => {
                let fill = system.pattern.least_fill().filter(|fill| fill.work <= work)?;
                return Elimination::new(system, fill).map(Self::Elimination);
            }
            Attempt::Iterative { iterations } => {
                Self::Iterative(Box::new(Iterative::new(system, iterations)?))
            }
            #[cfg(feature = "sparse")]
            Attempt::SparseLu => Self::Lu(Box::new(lu::Lu::new(system)?)),
            #[cfg(not(feature = "sparse"))]
            Attempt::SparseLu => return None,
        };
        factors.is_well_conditioned(system).then_some(factors)
    }

    /// The inverse of the matrix has no negative entry, so a solution for the expected jumps that
    /// is right to one half in every equation bounds the true one within a factor of 2.
    fn is_well_conditioned(&self, system: &System) -> bool {
        let jumps = match self {
            Self::Iterative(iterative) => iterative.solve_roughly(&system.diagonal),
            _ => self.solve(&system.diagonal, false),
        };
        jumps.is_some_and(|jumps| {
            let bounded = jumps.iter().all(|&jumps| jumps <= CONDITION_LIMIT);
            let residuals = system.value_residual(&system.diagonal, &Solution::plain(jumps)).0;
            bounded && residuals.iter().zip(&system.diagonal).all(|(r, d)| r.abs() <= 0.5 * d)
        })
    }

    fn solve(&self, right: &[f64], transposed: bool) -> Option<Vec<f64>> {
        match self {
            Self::Elimination(_) => None,
            #[cfg(feature = "sparse")]
            Self::Lu(lu) => Some(lu.solve(right, transposed)),
            Self::Iterative(iterative) => iterative.solve(right, transposed),
        }
    }

    /// A solve, and a second one for its residual if that is large.
    fn refined(&self, system: &System, right: &[f64], transposed: bool) -> Option<Vec<f64>> {
        let first = Solution::plain(self.solve(right, transposed)?);
        let (residuals, size) = match transposed {
            true => system.visit_residual(right, &first.values),
            false => system.value_residual(right, &first),
        };
        let mut answer = first.values;
        if size > 1e-10 {
            let correction = self.solve(&residuals, transposed)?;
            answer.iter_mut().zip(correction).for_each(|(value, change)| *value += change);
        }
        Some(answer)
    }
}
