//! A whole fit, for each kind of likelihood.

pub mod gaussian;
pub mod logistic;
pub mod sites;
