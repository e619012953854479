//! Kernel, noise, trend and solver together: starting values, the fit, and the fitted model.

mod averaging;
mod ceiling;
mod collapse;
mod conditioned;
mod correlated;
mod fit;
mod fitted;
mod jitter;
mod lengths;
mod logistic;
mod member;
mod model;
mod objective;
mod outliers;
mod output;
mod planes;
mod predict;
mod rate;
mod screen;
mod search;
mod sites;
mod start;
mod surface;
mod warp;

pub use conditioned::Conditioned;
pub use fit::{Fit, fit};
pub use fitted::{FitState, FittedGp, TargetCovariance};
pub use jitter::SEARCH_ROUNDING;
pub use logistic::{LogisticLaplace, logistic_laplace};
pub use member::Moments;
pub use model::{AveragingRule, GpModel, Obstacle, Report, SearchOptions, Warping};
pub use output::TargetSpreads;
pub use predict::Points;
pub use sites::{SiteData, SiteFit, SiteGp, SiteModel, SiteState, fit_sites};
pub use surface::{LikelihoodSurface, LogLikelihood};
pub use warp::Warp;
