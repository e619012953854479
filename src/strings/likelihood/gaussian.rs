//! Gaussian and Student-t noise. Their parameters are standard normal under the prior.

use std::f64::consts::{PI, TAU};

use super::total;
use crate::numeric::elementary::ln_1p;

/// The noise variance is log-normal, in units of the variance of y, and no less than the floor.
const MEDIAN: f64 = 0.1;
const SPREAD: f64 = 3.0;
const FLOOR: f64 = 1e-10;

pub fn variance(noise: f64) -> f64 {
    MEDIAN * (SPREAD * noise).exp()
}

/// Student's degrees of freedom: above 2, so that the noise has a variance, with a median of 5.
pub fn freedom(shape: f64) -> f64 {
    2.0 + 3.0 * shape.exp()
}

pub fn log_prior(noise: f64) -> f64 {
    if variance(noise) < FLOOR { f64::NEG_INFINITY } else { -0.5 * noise * noise }
}

pub fn log_density(noise: f64, rows: f64, squares: f64) -> f64 {
    -0.5 * (squares / variance(noise) + rows * (TAU * variance(noise)).ln())
}

pub fn log_posterior(noise: f64, rows: f64, squares: f64) -> f64 {
    log_prior(noise) + log_density(noise, rows, squares)
}

pub fn student_log_density(noise: f64, shape: f64, f: &[f64], y: &[f64]) -> f64 {
    let nu = freedom(shape);
    let inverse = (nu * variance(noise)).recip();
    let constant =
        libm::lgamma(0.5 * (nu + 1.0)) - libm::lgamma(0.5 * nu) + 0.5 * (inverse / PI).ln();
    let misfit = total(
        f,
        y,
        #[inline(always)]
        |f, y| ln_1p(inverse * (y - f) * (y - f)),
    );
    y.len() as f64 * constant - 0.5 * (nu + 1.0) * misfit
}
