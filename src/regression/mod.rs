//! Kernel, noise, trend and solver together: starting values, the fit, and the fitted model.

mod collapse;
mod conditioned;
mod fit;
mod fitted;
mod jitter;
mod member;
mod model;
mod objective;
mod output;
mod screen;
mod search;
mod start;
mod surface;

pub use conditioned::Conditioned;
pub use fit::{Fit, fit};
pub use fitted::{FitState, FittedGp};
pub use jitter::SEARCH_ROUNDING;
pub use member::Moments;
pub use model::{GpModel, Obstacle, Report, SearchOptions};
pub use output::TargetSpreads;
pub use surface::{LikelihoodSurface, LogLikelihood};
