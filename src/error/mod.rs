//! The crate's one error type.

mod faults;
mod prism;
mod slope;

use std::path::PathBuf;

pub use faults::{DrnFault, Misfit, StoredFault};
pub use prism::{PrismError, PrismFault, QueryFault};
pub(crate) use slope::NoSlope;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Everything that can go wrong, with the data that names the cause.
///
/// States are the user's own type, so they appear here as their `Debug` text.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A vector, most often θ, has the wrong length.
    #[error("{name} has {found} entries, but {expected} are needed")]
    WrongLength {
        /// Which vector.
        name: &'static str,
        /// The length that is needed.
        expected: usize,
        /// The length that was given.
        found: usize,
    },
    /// An entry of θ is NaN or infinite.
    #[error("θ[{parameter}] is {value}, but parameters must be finite")]
    ParameterNotFinite {
        /// The entry.
        parameter: usize,
        /// Its value.
        value: f64,
    },
    /// An entry of the starting θ is outside its bounds, or the bounds are empty.
    #[error("θ[{parameter}] = {value} is not within its bounds [{lower}, {upper}]")]
    OutOfBounds {
        /// The entry.
        parameter: usize,
        /// Its value.
        value: f64,
        /// Its lower bound.
        lower: f64,
        /// Its upper bound.
        upper: f64,
    },
    /// A setting, such as a discount or a step size, is out of range.
    #[error("{name} is {value}, but must be {expected}")]
    InvalidSetting {
        /// Which setting.
        name: &'static str,
        /// Its value.
        value: f64,
        /// The values that it may take.
        expected: &'static str,
    },
    /// Two choices cannot be used together.
    #[error("{choice} needs {needs}")]
    Incompatible {
        /// What was asked for.
        choice: &'static str,
        /// What it cannot do without.
        needs: &'static str,
    },
    /// A parameter, action, observation or class has an index that does not exist.
    #[error("there is no {name} {index}: there are {count}, counted from 0")]
    IndexOutOfRange {
        /// What the index counts.
        name: &'static str,
        /// The index.
        index: usize,
        /// How many exist.
        count: usize,
    },
    /// A probability or rate is negative or not finite.
    #[error("the transition from state {state} to {next} has probability or rate {value}")]
    InvalidProbability {
        /// Where the transition starts.
        state: String,
        /// Where it ends.
        next: String,
        /// Its probability or rate.
        value: f64,
    },
    /// The probabilities out of a state do not sum to 1.
    #[error(
        "the probabilities out of state {state} sum to {sum}, not 1; if they are rates, wrap the \
         model in `ContinuousTime`"
    )]
    RowSum {
        /// The state.
        state: String,
        /// The sum.
        sum: f64,
    },
    /// The slopes out of a state do not sum to 0, so the row stops summing to 1 as θ moves.
    #[error(
        "the slopes in θ[{parameter}] of the probabilities out of state {state} sum to {sum}, \
         not 0; one is missing or wrong"
    )]
    SlopeSum {
        /// The state.
        state: String,
        /// The entry of θ.
        parameter: usize,
        /// The sum.
        sum: f64,
    },
    /// The model gave NaN or an infinity. For a derived slope, the message names the operation.
    #[error("the {quantity} at state {state} is {value}{}", NoSlope::explain(*value))]
    NotFinite {
        /// What the model was asked for.
        quantity: &'static str,
        /// The state. Where only the end of a step is known, `quantity` says so.
        state: String,
        /// The value.
        value: f64,
    },
    /// Finite inputs gave a result that is too large for an `f64`.
    #[error("the {quantity} overflowed; rescale the rewards or the parameters")]
    Overflow {
        /// What overflowed.
        quantity: &'static str,
    },
    /// The rates out of a state exceed the uniformization bound.
    #[error("the rates out of state {state} sum to {rate}; raise the uniformization bound {bound}")]
    RateAboveBound {
        /// The state.
        state: String,
        /// The total rate.
        rate: f64,
        /// The bound.
        bound: f64,
    },
    /// A transition that is never drawn carries part of the gradient.
    #[error(
        "the transition from state {state} to {next} has probability 0 but slope {slope} in \
         θ[{parameter}], which no simulation can see; use the exact gradient, or move θ off the \
         boundary"
    )]
    ZeroProbabilityWithSlope {
        /// Where the transition starts.
        state: String,
        /// Where it ends.
        next: String,
        /// The entry of θ.
        parameter: usize,
        /// The slope.
        slope: f64,
    },
    /// A state of a decision process allows no action.
    #[error("no action is allowed in state {state}")]
    NoAction {
        /// The state.
        state: String,
    },
    /// A station of a queueing network has more work than it can do.
    #[error("station {station} has the load {load}, which must be below 1")]
    Overloaded {
        /// The station.
        station: usize,
        /// The work that arrives there in a unit of time.
        load: f64,
    },
    /// The routes of a queueing network keep some jobs in it for ever.
    #[error("no route leads out of the network from class {class}")]
    NoExit {
        /// The class.
        class: usize,
    },
    /// An observed transition has probability 0 under the model.
    #[error("the system went from state {state} to {next}, which the model rules out")]
    ImpossibleTransition {
        /// Where the transition started.
        state: String,
        /// Where it ended.
        next: String,
    },
    /// A hand-written derivative or sampler disagrees with the model's own probabilities.
    #[error(
        "{quantity}{} at state {state}{} is {found}, but should be {expected}",
        parameter.map(|k| format!(" in θ[{k}]")).unwrap_or_default(),
        next.as_ref().map(|next| format!(", going to {next},")).unwrap_or_default()
    )]
    Inconsistent {
        /// What was compared.
        quantity: &'static str,
        /// The state.
        state: String,
        /// The end of the transition at fault, if one is.
        next: Option<String>,
        /// The entry of θ at fault, if one is.
        parameter: Option<usize>,
        /// What the model gave.
        found: f64,
        /// What its probabilities and rewards imply.
        expected: f64,
    },
    /// The user's own model or simulator failed.
    #[error("the model failed: {0}")]
    Model(#[source] Box<dyn std::error::Error + Send + Sync>),
    /// A path did not get to its renewal state, or to the end of its episode.
    #[error("{target} was not reached in {steps} steps; choose one that paths visit often")]
    NeverReached {
        /// What the path was waiting for.
        target: String,
        /// How long it waited.
        steps: u64,
    },
    /// The exact solver found that paths do not keep returning to the renewal state.
    #[error("paths do not keep returning to {target}; choose one in the closed class")]
    NotRecurrent {
        /// The renewal state.
        target: String,
    },
    /// An optimizer left the region where its numbers are finite.
    #[error(
        "the run diverged after {updates} updates{}; lower the step size or bound θ",
        cause.as_ref().map(|cause| format!(" ({cause})")).unwrap_or_default()
    )]
    Diverged {
        /// The last θ at which all was well.
        last_theta: Vec<f64>,
        /// Updates so far.
        updates: u64,
        /// The model's complaint about the θ that followed, if it made one.
        cause: Option<Box<Error>>,
    },
    /// Sequential control variates made the error grow.
    #[error(
        "the error grew {factor:.1}-fold by stage {stage}: {paths} paths a stage are too few for \
         this approximator"
    )]
    TooFewPaths {
        /// Paths per stage and state.
        paths: usize,
        /// The stage at which the growth was plain.
        stage: usize,
        /// The standard error, over that of the first stage.
        factor: f64,
    },
    /// A model is too large for the method that was asked for.
    #[error("there are more than {limit} {name}; {advice}")]
    TooLarge {
        /// What there is too much of.
        name: &'static str,
        /// The most that is allowed.
        limit: usize,
        /// What to try.
        advice: &'static str,
    },
    /// A state is not among those that were enumerated.
    #[error("state {state} cannot be reached from the model's start")]
    UnknownState {
        /// The state.
        state: String,
    },
    /// A question that needs one long-run behaviour was put to a chain that has several.
    #[error("the chain has {count} closed classes, such as those of states {first} and {second}")]
    SeveralClosedClasses {
        /// How many.
        count: usize,
        /// A state of one.
        first: String,
        /// A state of another.
        second: String,
    },
    /// The reward until a set is infinite, because a path can miss the set for ever.
    #[error(
        "the expectation is infinite: a path can get to state {state}, and never from there to \
         the target, or to where nothing is earned"
    )]
    InfiniteExpectation {
        /// A state from which the set cannot be reached.
        state: String,
    },
    /// The objective jumps at this θ.
    #[error(
        "there is no gradient at this θ: the transition from state {state} to {next} has \
         probability 0, and any change in θ[{parameter}] that opens it changes where paths end up"
    )]
    NotDifferentiable {
        /// Where the transition starts.
        state: String,
        /// Where it ends.
        next: String,
        /// The entry of θ.
        parameter: usize,
    },
    /// A linear solve or an iteration did not reach an answer that can be trusted.
    #[error("{method} failed on {states} states: {}", match residual.is_finite() {
        true => format!("it left a residual of {residual:e}"),
        false => "the problem is too stiff or too large for it".to_owned(),
    })]
    SolveFailed {
        /// The last method that was tried.
        method: &'static str,
        /// The size of the chain.
        states: usize,
        /// The relative residual that was left; infinite if the method broke down.
        residual: f64,
    },
    /// A partition does not split the chain into weakly coupled blocks.
    #[error("the partition does not fit the chain: block {block} {misfit}")]
    Partition {
        /// The block.
        block: usize,
        /// What is wrong with it.
        misfit: Misfit,
    },
    /// A path told nothing about one of the blocks.
    #[error("block {block} was never visited in {steps} steps; run longer")]
    BlockNeverVisited {
        /// The block.
        block: usize,
        /// The length of the path.
        steps: u64,
    },
    /// A model file is malformed, cut short, too large or unsupported.
    #[error("line {line}: {fault}")]
    Drn {
        /// The line, counted from 1.
        line: usize,
        /// What is wrong with it.
        fault: DrnFault,
    },
    /// A PRISM model or a property has a mistake, or uses what is not supported.
    #[error(transparent)]
    Prism(Box<PrismError>),
    /// A question about a model file has no answer.
    #[error(transparent)]
    Query(#[from] QueryFault),
    /// A model file has no reward, label or parameter of that name.
    #[error(
        "there is no {kind} `{name}`; the file has {}",
        if known.is_empty() { "none".to_owned() } else { known.join(", ") }
    )]
    UnknownName {
        /// What was looked for.
        kind: &'static str,
        /// The name.
        name: String,
        /// The names that exist.
        known: Vec<String>,
    },
    /// A file could not be read or written.
    #[error("{}: {source}", path.display())]
    Io {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        source: std::io::Error,
    },
    /// A checkpoint or a saved estimate cannot be used.
    #[error("{}: {fault}", path.display())]
    Stored {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        fault: StoredFault,
    },
    /// The same shard was given twice.
    #[error("shard {index} was given twice")]
    DuplicateShard {
        /// The shard.
        index: usize,
    },
    /// Some shards of an estimate were not given.
    #[error("shards {missing:?} of {count} are missing; run them again")]
    MissingShards {
        /// The shards to run.
        missing: Vec<usize>,
        /// How many make the estimate.
        count: usize,
    },
    /// A shard belongs to another estimate.
    #[error("shard {index} belongs to another estimate: its {setting} differs")]
    ForeignShard {
        /// The shard.
        index: usize,
        /// The first thing that differs.
        setting: String,
    },
    /// Another MPI rank could not do its share.
    #[error("rank {rank} failed: {report}")]
    RankFailed {
        /// The rank.
        rank: usize,
        /// The text of the error that this rank returned to its own caller.
        report: String,
    },
    /// No exact method can solve the chain within its limits.
    #[error(
        "no exact method can solve these {states} states: {}, and eliminating them takes too much \
         memory or work; simulate instead, make the model smaller, or raise the memory in `Limits`",
        if *is_stiff { "paths mix too slowly for iteration and aggregation" } else { "iteration does not converge" }
    )]
    Unsolvable {
        /// The size of the chain, or of its component that failed.
        states: usize,
        /// Whether iteration stalled or found the chain stiff, and was not merely slow.
        is_stiff: bool,
    },
    /// The observer of an exact method asked it to stop.
    #[error("cancelled while {stage}")]
    Cancelled {
        /// What the method was doing.
        stage: &'static str,
    },
    /// An exact method used up its time.
    #[error("the time limit of {limit:?} ran out while {stage}; raise it, or simulate instead")]
    TimedOut {
        /// What the method was doing.
        stage: &'static str,
        /// The time that it was given.
        limit: std::time::Duration,
    },
    /// No measure has that name.
    #[error(
        "there is no measure `{name}`; there are {}",
        if known.is_empty() { "none".to_owned() } else { known.join(", ") }
    )]
    UnknownMeasure {
        /// The name.
        name: String,
        /// The names that exist.
        known: Vec<String>,
    },
    /// The denominator of a ratio is 0.
    #[error("the ratio {numerator} / 0 has no value")]
    ZeroDenominator {
        /// The numerator.
        numerator: f64,
    },
    /// A search found no point that meets its constraints.
    #[error(
        "no point was found that meets the constraints: at the closest, constraint {constraint} \
         is {value} against its limit {limit}; loosen it or the bounds, or try several starts"
    )]
    Infeasible {
        /// The θ that came closest.
        closest: Vec<f64>,
        /// The constraint that it misses most, counted from 0.
        constraint: usize,
        /// Its value there.
        value: f64,
        /// The limit that it misses.
        limit: f64,
    },
    /// The objective grows without end as θ nears a point at which it has no value.
    #[error(
        "the objective is unbounded: it improves without end as θ[{parameter}] nears {bound}; \
         narrow the bounds for a finite optimum"
    )]
    Unbounded {
        /// The entry of θ.
        parameter: usize,
        /// What it tends to, which can be infinite.
        bound: f64,
    },
    /// The paths of an unbounded chain do not stay near any finite set of states.
    #[error(
        "the chain seems to have no steady state: its paths keep getting beyond the {states} states \
         that were listed, as to {state}; lower the load, ask about a finite time, or bound the model"
    )]
    NoSteadyState {
        /// How many states were listed.
        states: usize,
        /// A state beyond them.
        state: String,
    },
}

impl Error {
    /// Wraps a failure of the user's own model or simulator, or a message about one.
    pub fn model(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Model(cause.into())
    }

    /// Whether this is how a model fails at a θ outside its domain.
    pub(crate) fn is_outside_domain(&self) -> bool {
        matches!(
            self,
            Self::InvalidProbability { .. }
                | Self::RowSum { .. }
                | Self::NotFinite { .. }
                | Self::Overflow { .. }
                | Self::RateAboveBound { .. }
        )
    }

    /// Whether θ is outside the domain, or on its very edge, where a transition with a slope is never drawn.
    pub(crate) fn refuses_theta(&self) -> bool {
        self.is_outside_domain() || matches!(self, Self::ZeroProbabilityWithSlope { .. })
    }

    /// Whether this can be a model's way to refuse a θ that was tried only to see its effect.
    pub(crate) fn may_refuse_theta(&self) -> bool {
        self.refuses_theta() || matches!(self, Self::Model(_))
    }
}

/// A state as it appears in an error.
pub(crate) fn show(state: &impl std::fmt::Debug) -> String {
    format!("{state:?}")
}
