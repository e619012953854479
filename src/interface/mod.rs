//! What Rust users call: regression on ndarray arrays.

mod covariance;
mod regressor;

pub use covariance::Covariance;
pub use regressor::{FittedRegressor, Prediction, Regressor};
