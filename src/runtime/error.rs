//! The one error type.

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The request itself is wrong; the message names the cause.
    #[error("{0}")]
    Invalid(String),
    /// These hyperparameters cannot be evaluated in double precision. A search backs off.
    #[error("the covariance matrix is not positive definite to working precision")]
    NotPositiveDefinite,
    /// A solver cannot do this problem, or these hyperparameters, exactly. Another may.
    #[error("{0}")]
    Inapplicable(String),
    #[error("{0}")]
    Memory(String),
    #[error("cancelled")]
    Cancelled,
    /// A user's own function failed; its error is carried back untouched.
    #[error("{0}")]
    Callback(Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(message.into())
    }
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
