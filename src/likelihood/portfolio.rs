//! A long-only portfolio as a likelihood (Eqs. 50 to 54). The latent function is the logarithm of
//! the generating function, at each asset in each period.

use super::contract::Likelihood;
use crate::numeric::elementary::exp;
use crate::numeric::vector::{dot, mean, mean_square};
use crate::runtime::Result;
use crate::{require, sum_over_rows, vectorized};

#[derive(Debug, Clone, Copy)]
pub enum Performance {
    /// The yearly rise in log wealth, less the benchmark's, which is given.
    ExcessReturn(f64),
    Sharpe,
}

pub struct Portfolio {
    /// Each asset's simple return, period after period.
    returns: Vec<f64>,
    assets: usize,
    periods_per_year: f64,
    objective: Performance,
    /// The shape and rate of the Gamma density on the objective.
    gamma: (f64, f64),
}

/// Eq. 50 for one period, in place.
pub fn softmax(scores: &mut [f64]) {
    let top =
        scores.iter().fold(f64::NEG_INFINITY, |top, &score| if score > top { score } else { top });
    vectorized! { for score in scores.iter_mut() { *score = exp(*score - top); } }
    let share = sum_over_rows!(scores, scores, |score, _| score).recip();
    scores.iter_mut().for_each(|score| *score *= share);
}

impl Performance {
    /// From each period's rise in log wealth (Eqs. 51 and 52).
    pub fn value(self, growth: &[f64], periods_per_year: f64) -> f64 {
        let average = mean(growth);
        match self {
            Self::ExcessReturn(benchmark) => periods_per_year * average - benchmark,
            Self::Sharpe => average * (periods_per_year / mean_square(growth, average)).sqrt(),
        }
    }
}

impl Portfolio {
    /// `target` is the mean and the standard deviation of the density on the objective.
    pub fn new(
        returns: Vec<f64>,
        (assets, periods_per_year): (usize, f64),
        objective: Performance,
        target: (f64, f64),
    ) -> Result<Self> {
        require!(assets > 0 && returns.len().is_multiple_of(assets), "returns must be rectangular");
        let rate = target.0 / target.1.powi(2);
        Ok(Self { returns, assets, periods_per_year, objective, gamma: (target.0 * rate, rate) })
    }
}

impl Likelihood for Portfolio {
    fn holds_observations(&self) -> bool {
        true
    }

    fn log_density(&self, f: &[Vec<f64>], _: &[f64], _: &[f64]) -> Result<f64> {
        let f = &f[0];
        require!(
            f.len() == self.returns.len(),
            "X needs a row for each asset in each period: {} rows, not {}",
            self.returns.len(),
            f.len()
        );
        let mut weights = vec![0.0; self.assets];
        let of_period = |(scores, returns): (&[f64], &[f64])| {
            weights.copy_from_slice(scores);
            softmax(&mut weights);
            dot(&weights, returns).ln_1p()
        };
        let periods = f.chunks_exact(self.assets).zip(self.returns.chunks_exact(self.assets));
        let value = self
            .objective
            .value(&periods.map(of_period).collect::<Vec<_>>(), self.periods_per_year);
        let (shape, rate) = self.gamma;
        Ok(match value > 0.0 && value.is_finite() {
            true => {
                shape * rate.ln() - libm::lgamma(shape) + (shape - 1.0) * value.ln() - rate * value
            }
            false => f64::NEG_INFINITY,
        })
    }
}
