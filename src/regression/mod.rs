//! Kernel, noise, trend and solver together: starting values, the fit, and the fitted model.

mod averaging;
mod check;
mod conditioned;
mod correlated;
mod effect;
mod ensemble;
mod fitted;
mod inference;
mod input_column;
mod jitter;
mod model;
mod noise;
mod search;
mod start;
mod surface;
mod warp;

pub use check::structure::ResidualStructure;
pub use conditioned::Conditioned;
pub use ensemble::with_experts;
pub use fitted::experts::{Ensemble, Expert, ExpertState};
pub use fitted::gp::{Fit, FittedGp, TargetCovariance};
pub use fitted::member::Moments;
pub use fitted::noise::VaryingNoise;
pub use fitted::output::TargetSpreads;
pub use fitted::predict::Points;
pub use fitted::state::FitState;
pub use inference::gaussian::fit;
pub use inference::logistic::{LogisticLaplace, logistic_laplace};
pub use inference::sites::{FittedSites, SiteData, SiteModel, SiteState, fit_sites};
pub use input_column::InputColumn;
pub use jitter::SEARCH_ROUNDING;
pub use model::{
    AveragingRule, GpModel, NoiseRule, Obstacle, Report, SearchOptions, TrainingData, Warping,
};
pub use noise::with_varying_noise;
pub use search::journal::{Entry, SearchMove};
pub use surface::{LikelihoodSurface, LogLikelihood};
pub use warp::{Logit, Warp};
