//! Priors on hyperparameters, as values that a model carries.

mod family;
mod joint;

pub use family::Prior;
pub use joint::{JointPrior, Variable};
