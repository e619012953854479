//! The forecaster: one fixed sum of walks and seasons, averaged over its variances and over powers
//! of y. `docs/methods.md` describes the model.

pub mod calendar;
mod family;
mod filter;
mod fit;
mod fitted;
pub mod frequency;
mod laplace;
mod learned;
mod likelihood;
mod members;
mod mixture;
pub mod panel;
mod paths;
mod power;
mod predict;
mod seasons;
mod series;
mod settings;
mod smoothing;
mod spikes;
mod states;
mod symmetric;
mod terms;
mod volatility;
pub mod zone;

pub use family::Family;
pub use fit::{check_values, fit};
pub use fitted::{FittedForecast, ForecastMember};
pub use mixture::Probability;
pub use power::PowerScale;
pub use predict::Forecasts;
pub use series::{Covariates, TimeSeries};
pub use settings::ForecastSettings;
pub use terms::{Term, TermKind};
pub use volatility::Volatility;
