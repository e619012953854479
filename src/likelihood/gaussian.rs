//! Gaussian noise. Its parameter is standard normal under the prior.

use std::f64::consts::TAU;

use super::contract::{Augmentation, Likelihood, Noise, Observed, Sites, at_each_row};
use crate::runtime::{Result, Stream, Task, normal};
use crate::sum_over_rows;

/// The noise variance is log-normal, in units of the variance of y, and no less than the floor.
const MEDIAN: f64 = 0.1;
const SPREAD: f64 = 3.0;
const FLOOR: f64 = 1e-10;

pub fn variance(noise: f64) -> f64 {
    MEDIAN * (SPREAD * noise).exp()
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

pub struct GaussianNoise;

impl Likelihood for GaussianNoise {
    fn log_density(&self, f: &[Vec<f64>], y: &[f64], parameters: &[f64]) -> Result<f64> {
        let squares = sum_over_rows!(&f[0], y, |f, y| (y - f) * (y - f));
        Ok(log_density(parameters[0], y.len() as f64, squares))
    }

    fn gradient(&self, (f, y): Observed, parameters: &[f64]) -> Result<Option<Vec<Vec<f64>>>> {
        let precision = variance(parameters[0]).recip();
        Ok(Some(vec![at_each_row(&f[0], y, |f, y| precision * (y - f))]))
    }

    fn start(&self) -> Vec<f64> {
        vec![0.0]
    }

    fn log_prior(&self, parameters: &[f64]) -> Result<f64> {
        Ok(log_prior(parameters[0]))
    }

    fn reported(&self, parameters: &[f64], unit: f64) -> Vec<f64> {
        vec![variance(parameters[0]) * unit * unit]
    }

    fn noise(&self) -> Option<&dyn Noise> {
        Some(self)
    }

    fn augmentation(&self) -> Option<&dyn Augmentation> {
        Some(self)
    }

    fn is_gaussian(&self) -> bool {
        true
    }
}

impl Noise for GaussianNoise {
    fn variance(&self, reported: &[f64]) -> f64 {
        reported[0]
    }

    fn add_to(&self, f: &mut [f64], parameters: &[f64], stream: &mut Stream) -> Result<()> {
        let size = variance(parameters[0]).sqrt();
        f.iter_mut().for_each(|f| *f += size * normal(stream));
        Ok(())
    }
}

impl Augmentation for GaussianNoise {
    fn draw(
        &self,
        _: &Task,
        (f, y): Observed,
        _: usize,
        _: &mut [f64],
        _: &mut Stream,
    ) -> Result<Sites> {
        Ok(Sites { weights: None, residuals: at_each_row(&f[0], y, |f, y| y - f) })
    }
}
