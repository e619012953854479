//! Likelihoods of the latent functions' values at the rows.

pub mod gaussian;
mod polya_gamma;
pub mod portfolio;

use std::sync::Arc;

use rand::Rng;
use rand_distr::Gamma;

use super::slice::along_line;
use crate::numeric::blocks;
use crate::numeric::elementary::{exp, ln, ln_1p};
use crate::runtime::{Error, Result, Stream, Task};
use crate::vectorized;
use portfolio::Portfolio;

/// A user's likelihood, which holds its own observations.
pub trait Custom: Send + Sync {
    fn start(&self) -> Vec<f64>;

    fn log_prior(&self, parameters: &[f64]) -> Result<f64>;

    fn log_density(&self, f: &[Vec<f64>], parameters: &[f64]) -> Result<f64>;
}

#[derive(Clone)]
pub enum Likelihood {
    Gaussian,
    StudentT,
    /// Logistic, for y of 0 or 1.
    Bernoulli,
    /// One latent function per class; y is the class's number.
    Softmax,
    /// With a log link, and without the terms in y alone.
    Poisson,
    Portfolio(Arc<Portfolio>),
    Custom(Arc<dyn Custom>),
}

/// The sum of a term per row, with vector instructions.
#[inline(always)]
fn total(f: &[f64], y: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let mut sums = [0.0; 32];
    vectorized! {
        for (f, y) in f.chunks(32).zip(y.chunks(32)) {
            for ((sum, &f), &y) in sums.iter_mut().zip(f).zip(y) {
                *sum += term(f, y);
            }
        }
    }
    sums.iter().sum()
}

/// At each row, the logarithm of the summed exponentials of the latent functions but one.
fn log_sum_exp(f: &[Vec<f64>], without: Option<usize>) -> Vec<f64> {
    let kept =
        || f.iter().enumerate().filter(|(k, _)| Some(*k) != without).map(|(_, latent)| latent);
    let (mut tops, mut sums) = (vec![f64::NEG_INFINITY; f[0].len()], vec![0.0; f[0].len()]);
    for latent in kept() {
        tops.iter_mut().zip(latent).for_each(|(top, latent)| *top = top.max(*latent));
    }
    vectorized! {
        for latent in kept() {
            for ((sum, top), latent) in sums.iter_mut().zip(&tops).zip(latent) {
                *sum += exp(latent - top);
            }
        }
        for (top, sum) in tops.iter_mut().zip(&sums) {
            *top += ln(*sum);
        }
    }
    tops
}

impl Likelihood {
    pub const NAMES: [(&str, Self); 5] = [
        ("gaussian", Self::Gaussian),
        ("student_t", Self::StudentT),
        ("bernoulli", Self::Bernoulli),
        ("softmax", Self::Softmax),
        ("poisson", Self::Poisson),
    ];

    /// Whether its first parameter is the scale of added noise.
    pub fn has_noise(&self) -> bool {
        matches!(self, Self::Gaussian | Self::StudentT)
    }

    pub fn is_conditionally_gaussian(&self) -> bool {
        self.has_noise() || matches!(self, Self::Bernoulli | Self::Softmax)
    }

    pub(super) fn start(&self) -> Vec<f64> {
        match self {
            Self::Gaussian => vec![0.0],
            Self::StudentT => vec![0.0; 2],
            Self::Custom(custom) => custom.start(),
            _ => Vec::new(),
        }
    }

    /// The parameters as users know them: the noise's (squared) scale, then the degrees of freedom.
    pub(super) fn reported(&self, parameters: &[f64], unit: f64) -> Vec<f64> {
        let mut reported = parameters.to_vec();
        if self.has_noise() {
            reported[0] = gaussian::variance(parameters[0]) * unit * unit;
            reported[1..].iter_mut().for_each(|shape| *shape = gaussian::freedom(*shape));
        }
        reported
    }

    pub(super) fn log_prior(&self, parameters: &[f64]) -> Result<f64> {
        match (self, parameters) {
            (Self::Custom(custom), _) => custom.log_prior(parameters),
            (_, [noise]) => Ok(gaussian::log_prior(*noise)),
            (_, [noise, shape]) => Ok(gaussian::log_prior(*noise) - 0.5 * shape * shape),
            _ => Ok(0.0),
        }
    }

    /// `f` has each latent function's values.
    pub fn log_density(&self, f: &[Vec<f64>], y: &[f64], parameters: &[f64]) -> Result<f64> {
        let first = &f[0];
        Ok(match self {
            Self::Gaussian => {
                let squares = total(
                    first,
                    y,
                    #[inline(always)]
                    |f, y| (y - f) * (y - f),
                );
                gaussian::log_density(parameters[0], y.len() as f64, squares)
            }
            Self::StudentT => gaussian::student_log_density(parameters[0], parameters[1], first, y),
            Self::Bernoulli => total(
                first,
                y,
                #[inline(always)]
                |f, y| y * f - 0.5 * (f + f.abs()) - ln_1p(exp(-f.abs())),
            ),
            Self::Softmax => {
                let each = y.iter().zip(log_sum_exp(f, None)).enumerate();
                each.map(|(row, (&class, all))| f[class as usize][row] - all).sum()
            }
            Self::Poisson => total(
                first,
                y,
                #[inline(always)]
                |f, y| y * f - exp(f),
            ),
            Self::Portfolio(portfolio) => portfolio.log_density(first)?,
            Self::Custom(custom) => custom.log_density(f, parameters)?,
        })
    }

    /// Slice-samples each parameter, given the log likelihood as a function of them all.
    pub(super) fn draw_parameters(
        &self,
        parameters: &mut [f64],
        stream: &mut Stream,
        mut likelihood: impl FnMut(&[f64]) -> Result<f64>,
    ) -> Result<()> {
        for (index, start) in self.start().into_iter().enumerate() {
            let width = if start == 0.0 { 0.5 } else { 0.5 * start.abs() };
            parameters[index] = along_line(stream, parameters[index], width, |value| {
                parameters[index] = value;
                let prior = self.log_prior(parameters)?;
                Ok(if prior == f64::NEG_INFINITY { prior } else { prior + likelihood(parameters)? })
            })?;
        }
        Ok(())
    }

    /// Draws what makes latent function `index` Gaussian. Returns each row's weight, beside the
    /// noise's precision, and its residual.
    pub(super) fn augment(
        &self,
        task: &Task,
        f: &[Vec<f64>],
        index: usize,
        y: &[f64],
        parameters: &mut [f64],
        stream: &mut Stream,
    ) -> Result<(Option<Vec<f64>>, Vec<f64>)> {
        let latent = &f[index];
        let mut residuals: Vec<f64> = y.iter().zip(latent).map(|(y, f)| y - f).collect();
        let mut weights = Vec::new();
        match self {
            Self::Gaussian => return Ok((None, residuals)),
            Self::StudentT => {
                let likelihood =
                    |trial: &[f64]| task.check().and_then(|()| self.log_density(f, y, trial));
                self.draw_parameters(parameters, stream, likelihood)?;
                let (variance, nu) =
                    (gaussian::variance(parameters[0]), gaussian::freedom(parameters[1]));
                let gamma = Gamma::new(0.5 * (nu + 1.0), 2.0)
                    .map_err(|error| Error::invalid(error.to_string()))?;
                weights.extend(
                    residuals.iter().map(|r| stream.sample(gamma) / (nu + r * r / variance)),
                );
            }
            // Against the other classes together, each class is a logistic regression.
            _ => {
                let rivals = (f.len() > 1).then(|| log_sum_exp(f, Some(index)));
                let class = if f.len() > 1 { index as f64 } else { 1.0 };
                for block in blocks(0..y.len(), 1 << 16) {
                    task.check()?;
                    for row in block {
                        let odds = latent[row] - rivals.as_ref().map_or(0.0, |rivals| rivals[row]);
                        weights.push(polya_gamma::draw(odds, stream));
                        residuals[row] = (f64::from(y[row] == class) - 0.5) / weights[row] - odds;
                    }
                }
            }
        }
        Ok((Some(weights), residuals))
    }

    /// Each class's probability at each row. One latent function is the log odds of the second.
    pub(super) fn probabilities(mut f: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        if f.len() == 1 {
            f.insert(0, vec![0.0; f[0].len()]);
        }
        let all = log_sum_exp(&f, None);
        vectorized! {
            for latent in &mut f {
                for (latent, all) in latent.iter_mut().zip(&all) {
                    *latent = exp(*latent - all);
                }
            }
        }
        f
    }
}
