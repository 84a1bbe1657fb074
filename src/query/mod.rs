//! Questions about model files, in either format: values, gradients, best parameters and policies.
//!
//! This is all that the program `markov-reward` does, but for reading flags and printing. It
//! chooses between solving and simulating, the bound that uniformizes a CTMC, and the optimizer.
//!
//! ```
//! use markov_reward::prism::Constants;
//! use markov_reward::query::{Settings, Study};
//!
//! let study = Study::read("examples/models/server.sm", &Constants::new())?;
//! let cost = study.property(r#"R{"cost"}=? [S]"#)?;
//! let best = cost.minimize(&Settings::new().bounding("mu", 0.5, 8.0))?;
//! assert!((best.theta[0] - 3.432).abs() < 1e-3);
//!
//! let overflow = study.property(r#"P=? [F<=10 "full"]"#)?;
//! assert!(overflow.evaluate(&Settings::new().at("mu", best.theta[0]))?.gradient[0] < 0.0);
//! # Ok::<(), markov_reward::Error>(())
//! ```

mod answer;
mod clock;
mod combination;
mod complement;
mod constraints;
mod direct;
mod family;
mod graph;
mod jump;
mod lattice;
mod measure;
mod nested;
mod operator;
mod plan;
mod qualitative;
mod rare;
mod ratio;
mod replicated;
#[cfg(feature = "serde")]
mod resume;
mod run;
mod search;
mod settings;
mod simulate;
mod size;
mod solve;
mod stiff;
mod study;
mod target;
mod translate;
mod traps;
mod verdict;
mod watch;

use std::sync::Arc;

pub use answer::{Answer, Constraint, Decision, Note};
pub use settings::Settings;
pub use study::Study;

use crate::file::source::Source;
use crate::prism::syntax::Expr;
use study::Vocabulary;
use translate::Formula;

/// A question about a model, which a [`Study`] has compiled.
///
/// # Models with actions
///
/// On an MDP, `min` or `max` in a property means the best of all policies, and a search supplies
/// whichever the query lacks. A POMDP, a simulation and a search with constraints tune a softmax
/// policy instead, whose optimum is [local](Note::LocalPolicy).
#[derive(Debug, Clone)]
pub struct Query {
    text: String,
    source: Arc<dyn Source>,
    formula: Formula,
    vocabulary: Arc<Vocabulary>,
    /// The property, if its conditions hold queries. It is then translated again at each θ.
    nested: Option<Expr>,
    /// The value of each parameter that has one, and those that a search leaves at theirs.
    values: Vec<Option<f64>>,
    fixed: Vec<usize>,
    /// Whether it is a property, which must say what policy it means.
    needs_extreme: bool,
    /// How to ask it again at other values of the tuned constants, if there are any.
    origin: Option<Arc<family::Origin>>,
}
