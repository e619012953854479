//! A long-only portfolio as a likelihood (Eqs. 50 to 54). The latent function is the logarithm of
//! the generating function, at each asset in each period.

use super::contract::{Likelihood, Observed};
use crate::numeric::elementary::{exp, ln_1p};
use crate::numeric::vector::{largest_magnitude, mean, mean_square};
use crate::runtime::Result;
use crate::{require, sum_over_rows, vectorized};

/// Rows whose weights are found at once.
const BLOCK: usize = 1024;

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

    /// The derivative of [`Self::value`] in each period's rise.
    fn slopes(self, growth: &[f64], periods_per_year: f64) -> Vec<f64> {
        let (average, periods) = (mean(growth), growth.len() as f64);
        let variance = mean_square(growth, average);
        let slope = |rise: &f64| match self {
            Self::ExcessReturn(_) => periods_per_year,
            Self::Sharpe => {
                (periods_per_year / variance).sqrt() * (1.0 - average * (rise - average) / variance)
            }
        };
        growth.iter().map(|rise| slope(rise) / periods).collect()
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

impl Portfolio {
    /// Each period's simple return. Calls `visit(weights, returns, sum of weights, that return)`.
    #[inline(always)]
    fn invest(
        &self,
        f: &[f64],
        mut visit: impl FnMut(&[f64], &[f64], f64, f64),
    ) -> Result<Vec<f64>> {
        require!(
            f.len() == self.returns.len(),
            "X needs a row for each asset in each period: {} rows, not {}",
            self.returns.len(),
            f.len()
        );
        // Only scores so large that exp would lose them need each period's greatest taken away.
        let is_moderate = largest_magnitude(f) < 300.0;
        let mut gains = Vec::with_capacity(f.len() / self.assets);
        let mut weights = Vec::new();
        let block = self.assets * (BLOCK / self.assets).max(1);
        for (f, returns) in f.chunks(block).zip(self.returns.chunks(block)) {
            weights.clear();
            weights.extend(f);
            if is_moderate {
                vectorized! { for weight in &mut weights { *weight = exp(*weight); } }
            } else {
                weights.chunks_mut(self.assets).for_each(softmax);
            }
            vectorized! {
                for (weights, returns) in weights.chunks(self.assets).zip(returns.chunks(self.assets)) {
                    let [total, gain] = sums(weights, returns);
                    gains.push(gain / total);
                    visit(weights, returns, total, gain / total);
                }
            }
        }
        Ok(gains)
    }
}

/// Of the weights, and of their products with the returns.
#[inline(always)]
fn sums(weights: &[f64], returns: &[f64]) -> [f64; 2] {
    let ((weights, last_weights), (returns, last_returns)) =
        (weights.as_chunks::<4>(), returns.as_chunks::<4>());
    let (mut totals, mut gains) = ([0.0; 4], [0.0; 4]);
    for (weights, returns) in weights.iter().zip(returns) {
        for lane in 0..4 {
            (totals[lane], gains[lane]) =
                (totals[lane] + weights[lane], gains[lane] + weights[lane] * returns[lane]);
        }
    }
    for (weight, gain) in last_weights.iter().zip(last_returns) {
        (totals[0], gains[0]) = (totals[0] + weight, gains[0] + weight * gain);
    }
    [totals, gains].map(|[a, b, c, d]| (a + b) + (c + d))
}

fn growth(mut gains: Vec<f64>) -> Vec<f64> {
    vectorized! { for gain in &mut gains { *gain = ln_1p(*gain); } }
    gains
}

impl Likelihood for Portfolio {
    fn holds_observations(&self) -> bool {
        true
    }

    fn log_density(&self, f: &[Vec<f64>], _: &[f64], _: &[f64]) -> Result<f64> {
        let value = self
            .objective
            .value(&growth(self.invest(&f[0], |_, _, _, _| ())?), self.periods_per_year);
        let (shape, rate) = self.gamma;
        Ok(match value > 0.0 && value.is_finite() {
            true => {
                shape * rate.ln() - libm::lgamma(shape) + (shape - 1.0) * value.ln() - rate * value
            }
            false => f64::NEG_INFINITY,
        })
    }

    fn gradient(&self, (f, _): Observed, _: &[f64]) -> Result<Option<Vec<Vec<f64>>>> {
        let (mut gradient, (shape, rate)) = (Vec::with_capacity(f[0].len()), self.gamma);
        let growth = growth(self.invest(
            &f[0],
            #[inline(always)]
            |weights, returns, total, gain| {
                let factor = (total * (1.0 + gain)).recip();
                gradient.extend(weights.iter().zip(returns).map(|(w, r)| factor * w * (r - gain)));
            },
        )?);
        let pull = (shape - 1.0) / self.objective.value(&growth, self.periods_per_year) - rate;
        let slopes = self.objective.slopes(&growth, self.periods_per_year);
        for (period, slope) in gradient.chunks_mut(self.assets).zip(slopes) {
            period.iter_mut().for_each(|entry| *entry *= pull * slope);
        }
        Ok(Some(vec![gradient]))
    }
}
