//! The one error type.

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The first two kinds leave a way on. Any other ends the run.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// These hyperparameters cannot be evaluated, though others may. A search backs off.
    #[error(transparent)]
    BadPoint(#[from] Defect),
    /// A solver cannot do this problem, or these hyperparameters, exactly. Another may.
    #[error("{0}")]
    SolverLimit(String),
    /// The request itself is wrong; the message names the cause.
    #[error("{0}")]
    Invalid(String),
    /// Nothing can be predicted at this one of the points that were asked for.
    #[error("row {row} of X (counting from 0) is so far from the training data that {consequence}")]
    FarPoint { row: usize, consequence: &'static str },
    #[error("{0}")]
    Memory(String),
    #[error("cancelled")]
    Cancelled,
    /// A user's own function failed; its error is carried back untouched.
    #[error("{0}")]
    Callback(Box<dyn std::error::Error + Send + Sync>),
}

/// What is wrong at a bad point.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum Defect {
    #[error("the covariance matrix is not positive definite to working precision")]
    NotPositiveDefinite,
    #[error("rounding error swamps the result at these hyperparameters")]
    Imprecise,
    #[error("the result overflows at these hyperparameters")]
    NotFinite,
    #[error("a string kernel's boundaries must be increasing")]
    UnorderedBoundaries,
    #[error("these hyperparameters lie beyond the solver's limit")]
    BeyondSolver,
}

impl Error {
    pub(crate) fn solver_limit(solver: &str, reason: impl std::fmt::Display) -> Self {
        Self::SolverLimit(format!("solver='{solver}' does not apply: {reason}"))
    }

    pub(crate) fn invalid(message: impl ToString) -> Self {
        Self::Invalid(message.to_string())
    }

    /// For an error from some of the points: `original` gives each one's row among all of them.
    pub(crate) fn renumbered(self, original: impl FnOnce(usize) -> usize) -> Self {
        match self {
            Self::FarPoint { row, consequence } => {
                Self::FarPoint { row: original(row), consequence }
            }
            other => other,
        }
    }
}

/// For a model that is only tried: `None` if it cannot be solved, since another then serves.
pub fn if_solvable<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::BadPoint(_) | Error::SolverLimit(_) | Error::Invalid(_)) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// Fails at the first point where one of the `results`, which have an entry for each, is above `limit`
/// in size or is NaN.
pub fn refuse_beyond<'a>(
    limit: f64,
    results: impl Iterator<Item = &'a [f64]>,
    consequence: &'static str,
) -> Result<()> {
    let is_beyond = |value: &f64| value.is_nan() || value.abs() > limit;
    let first = results.filter_map(|values| values.iter().position(is_beyond)).min();
    first.map_or(Ok(()), |row| Err(Error::FarPoint { row, consequence }))
}

/// Fails at the first point where one of the `results` is not finite.
pub fn refuse_overflow<'a>(
    results: impl Iterator<Item = &'a [f64]>,
    consequence: &'static str,
) -> Result<()> {
    refuse_beyond(f64::MAX, results, consequence)
}

/// The option called `name`.
pub fn named<T: Clone>(what: &str, options: &[(&str, T)], name: &str) -> Result<T> {
    let found = options.iter().find(|(key, _)| *key == name).map(|(_, option)| option.clone());
    found.ok_or_else(|| Error::invalid(format!("unknown {what} {name:?}")))
}

/// Returns `Error::Invalid` with the formatted message unless the condition holds.
#[macro_export]
#[doc(hidden)]
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::runtime::Error::Invalid(format!($($message)+)));
        }
    };
}
