//! Counts, whose rate is exp(f).

use super::contract::{Likelihood, Observed, at_each_row};
use crate::numeric::elementary::exp;
use crate::runtime::Result;
use crate::sum_over_rows;

pub struct Poisson;

impl Likelihood for Poisson {
    fn log_density(&self, f: &[Vec<f64>], y: &[f64], _: &[f64]) -> Result<f64> {
        Ok(sum_over_rows!(&f[0], y, |f, y| y * f - exp(f)))
    }

    fn gradient(&self, (f, y): Observed, _: &[f64]) -> Result<Option<Vec<Vec<f64>>>> {
        Ok(Some(vec![at_each_row(&f[0], y, |f, y| y - exp(f))]))
    }
}
