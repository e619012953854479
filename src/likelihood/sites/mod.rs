//! Likelihoods for deterministic inference, which replaces each row's by a Gaussian *site*: a
//! pseudo-observation of the latent function, with a noise variance. A row's *cavity* is the
//! posterior of the function there, given the sites of all the other rows.

mod contract;
mod count_law;
mod counts;
mod probit;
mod student_t;

pub use contract::{LikelihoodParameter, NumericLaw, Response, RowLaw, SiteLikelihood, SiteStart};

use std::sync::Arc;

use crate::require;
use crate::runtime::{Error, Result};

/// `noise` fixes the square of the Student-t scale.
pub fn named(name: &str, classes: usize, noise: Option<f64>) -> Result<Arc<dyn SiteLikelihood>> {
    Ok(match name {
        "probit" => {
            require!(classes >= 2, "there must be at least 2 classes");
            Arc::new(probit::Probit { classes })
        }
        "poisson" => Arc::new(counts::Counts { is_dispersed: false }),
        "negative_binomial" => Arc::new(counts::Counts { is_dispersed: true }),
        "student_t" => Arc::new(student_t::HeavyTails { noise }),
        _ => return Err(Error::invalid(format!("unknown likelihood {name:?}"))),
    })
}
