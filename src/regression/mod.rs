//! Kernel, noise, trend and solver together: starting values, the fit, and the fitted model.

mod climb;
mod collapse;
mod fit;
mod jitter;
mod model;
mod objective;
mod partition;
mod spectral;
mod start;

pub use fit::{Report, Search, fit};
pub use jitter::SEARCH_ROUNDING;
pub use model::{FittedGp, LikelihoodSurface, Specification};
