//! How observations depend on the latent functions, a file per family.

mod classes;
mod contract;
pub mod gaussian;
mod poisson;
mod polya_gamma;
pub mod portfolio;
pub mod sites;
mod student_t;

pub use classes::class_probabilities;
pub use contract::{Augmentation, Likelihood, Observed, Reduced, Sites, total};

use std::sync::Arc;

use crate::runtime::{Error, Result};

/// The likelihoods that need no settings.
pub fn named(name: &str) -> Result<Arc<dyn Likelihood>> {
    Ok(match name {
        "gaussian" => Arc::new(gaussian::GaussianNoise),
        "student_t" => Arc::new(student_t::StudentT),
        "bernoulli" | "softmax" => Arc::new(classes::Classes),
        "poisson" => Arc::new(poisson::Poisson),
        _ => return Err(Error::invalid(format!("unknown likelihood {name:?}"))),
    })
}
