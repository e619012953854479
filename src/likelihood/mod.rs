//! How observations depend on the latent functions, a file per family.

mod classes;
mod contract;
mod counts;
pub mod gaussian;
mod polya_gamma;
pub mod portfolio;
pub mod sites;
mod student_t;

pub use classes::class_probabilities;
pub use contract::{Augmentation, Likelihood, Observed, Reduced, Sites, total};

use std::sync::Arc;

use crate::require;
use crate::runtime::{Error, Result};
use counts::Counts;
use sites::{Binomial, Censored, Probit, SiteLikelihood, Tweedie};
use student_t::StudentT;

/// A likelihood in the forms that it has: for the samplers, and for inference with sites.
pub struct LikelihoodForms {
    pub sampled: Option<Arc<dyn Likelihood>>,
    pub with_sites: Option<Arc<dyn SiteLikelihood>>,
}

/// Only the probit reads the number of `classes`, and only Student-t and censored rows a known `noise`.
pub fn named(name: &str, classes: usize, noise: Option<f64>) -> Result<LikelihoodForms> {
    fn both(family: impl Likelihood + SiteLikelihood + 'static) -> LikelihoodForms {
        let family = Arc::new(family);
        LikelihoodForms { sampled: Some(family.clone()), with_sites: Some(family) }
    }
    let sampled = |family| LikelihoodForms { sampled: Some(family), with_sites: None };
    let with_sites = |family| LikelihoodForms { sampled: None, with_sites: Some(family) };
    Ok(match name {
        "gaussian" => sampled(Arc::new(gaussian::GaussianNoise)),
        "student_t" => both(StudentT { noise }),
        "poisson" => both(Counts::<false>),
        "negative_binomial" => with_sites(Arc::new(Counts::<true>)),
        "binomial" => with_sites(Arc::new(Binomial)),
        "tweedie" => with_sites(Arc::new(Tweedie)),
        "censored" | "censored_log" => {
            with_sites(Arc::new(Censored { noise, is_logarithmic: name != "censored" }))
        }
        "bernoulli" | "softmax" => sampled(Arc::new(classes::Classes)),
        "probit" => {
            require!(classes >= 2, "there must be at least 2 classes");
            with_sites(Arc::new(Probit { classes }))
        }
        _ => return Err(Error::invalid(format!("unknown likelihood {name:?}"))),
    })
}
