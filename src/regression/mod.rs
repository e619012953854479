//! Kernel, noise, trend and solver together: starting values, the fit, and the fitted model.

mod collapse;
mod conditioned;
mod fit;
mod jitter;
mod model;
mod objective;
mod screen;
mod search;
mod start;
mod surface;

pub use conditioned::Conditioned;
pub use fit::fit;
pub use jitter::SEARCH_ROUNDING;
pub use model::{GpModel, Obstacle, Report, SearchOptions};
pub use surface::LikelihoodSurface;
