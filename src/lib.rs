//! Gaussian processes whose forecasts do not fall back to the mean.
//!
//! Each module imports only from those before it: [`runtime`], [`numeric`], [`kernel`],
//! [`solver`], [`optimize`], [`regression`]. The Python bindings are behind the `python` feature.

pub mod kernel;
pub mod numeric;
pub mod optimize;
#[cfg(feature = "python")]
mod python;
pub mod regression;
pub mod runtime;
pub mod solver;
