//! Gaussian processes whose forecasts do not fall back to the mean.
//!
//! Each module imports only from those before it: [`runtime`], [`numeric`], [`kernel`],
//! [`solver`], [`optimize`], [`spectral`], [`gvm`], [`regression`], [`strings`].
//! The Python bindings are behind the `python` feature.

pub mod gvm;
pub mod kernel;
pub mod likelihood;
pub mod markov;
pub mod numeric;
pub mod optimize;
#[cfg(feature = "python")]
mod python;
pub mod regression;
pub mod runtime;
pub mod solver;
pub mod spectral;
pub mod strings;
