//! Gaussian processes whose forecasts do not fall back to the mean.
//!
//! Fit a [`Regressor`] to [`ndarray`] arrays. Hyperparameters start from the data, in its own units.
//!
//! ```
//! use amble::{Covariance, Regressor};
//! use ndarray::{Array2, array};
//!
//! // A rising series with a wobble.
//! let x = Array2::from_shape_fn((40, 1), |(i, _)| i as f64);
//! let y = x.mapv(|t| 100.0 + 0.5 * t + (0.7 * t).sin() + 0.1 * (17.0 * t * t).sin());
//!
//! let fitted = Regressor::new(Covariance::matern_walk(0.5)).fit(x.view(), y.view())?;
//! assert!(fitted.converged());
//!
//! let forecast = fitted.predict(array![[20.0], [60.0]].view())?;
//! assert!((forecast.mean[[0, 0]] - y[[20, 0]]).abs() < 0.3);
//! // Far ahead it stays near the last level, well above the mean of 110, and its band widens.
//! assert!(forecast.mean[[1, 0]] > 118.0);
//! assert!(forecast.std[[1, 0]] > 10.0 * forecast.std[[0, 0]]);
//! # Ok::<(), amble::Error>(())
//! ```
//!
//! The Python package, built with the `python` feature, reaches further: to every kernel, GVM and
//! the string samplers. `docs/architecture.md` describes the modules.

// Those parts are used only by the bindings.
#![cfg_attr(not(feature = "python"), allow(dead_code, unused_imports))]

mod changes;
mod forecast;
mod gvm;
mod interface;
mod kernel;
mod likelihood;
mod markov;
mod numeric;
mod optimize;
mod prior;
#[cfg(feature = "python")]
mod python;
mod regression;
mod runtime;
mod solver;
mod spectral;
mod strings;

pub use interface::{Covariance, FittedRegressor, Prediction, Regressor};
pub use kernel::space::{Bounds, Hyperparameter};
pub use prior::Prior;
pub use runtime::{Defect, Error};
pub use solver::{Method, Trend};
