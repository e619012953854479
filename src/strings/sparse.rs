//! Extra noise at the values of an input that few rows share, such as the small hours of a day.
//!
//! Rows there are often noisier than the rest, and a rough segment would take that for signal. So
//! the mean of such a knot's n rows gets a further error of variance rho * noise / n, which no
//! prediction repeats. Neighbouring sparse knots share rho.

use crate::optimize::along_line;
use crate::runtime::{Result, Stream, normal};

/// Sparse knots to one rho.
const BLOCK: usize = 32;
/// Of the log-normal prior on rho.
const MEDIAN: f64 = 0.3;
const SPREAD: f64 = 2.0;

/// One input's part of a chain's state.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct SparseErrors {
    /// One per sparse knot.
    pub errors: Vec<f64>,
    /// What gives each block's rho: standard normal under the prior.
    pub blocks: Vec<f64>,
}

/// Each knot, with its number of rows.
pub struct SparseKnots(Vec<(usize, f64)>);

fn rho(u: f64) -> f64 {
    MEDIAN * (SPREAD * u).exp()
}

impl SparseKnots {
    /// Those with less than this share of the mean number of rows.
    pub fn new(counts: &[f64], share: f64) -> Self {
        let limit = share * counts.iter().sum::<f64>() / counts.len() as f64;
        Self(counts.iter().copied().enumerate().filter(|&(_, n)| 0.0 < n && n < limit).collect())
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// A chain starts with much noise there, so that no segment is born to fit it.
    pub fn prepare(&self, state: &mut SparseErrors) {
        state.errors.resize(self.0.len(), 0.0);
        state.blocks.resize(self.0.len().div_ceil(BLOCK), 1.5);
    }

    pub fn add_errors(&self, state: &SparseErrors, sign: f64, values: &mut [f64]) {
        self.0.iter().zip(&state.errors).for_each(|(&(knot, _), e)| values[knot] += sign * e);
    }

    /// The errors' sum of squares, as if each were one more row's noise.
    pub fn squares(&self, state: &SparseErrors) -> f64 {
        let each = self.0.iter().zip(&state.errors).enumerate();
        each.map(|(index, (&(_, n), e))| n * e * e / rho(state.blocks[index / BLOCK])).sum()
    }

    /// Integrates the errors out of weighted sums at the knots.
    pub fn discount(&self, state: &SparseErrors, sums: &mut [f64]) {
        for (block, &u) in self.0.chunks(BLOCK).zip(&state.blocks) {
            let factor = 1.0 + rho(u);
            block.iter().for_each(|&(knot, _)| sums[knot] /= factor);
        }
    }

    /// Draws each rho and then the errors, given each knot's mean residual about the path.
    pub fn draw(
        &self,
        state: &mut SparseErrors,
        (residual, precision): (impl Fn(usize) -> f64, f64),
        stream: &mut Stream,
    ) -> Result<()> {
        let blocks = self.0.chunks(BLOCK).zip(state.errors.chunks_mut(BLOCK));
        for ((block, errors), u) in blocks.zip(&mut state.blocks) {
            let squares: f64 = block.iter().map(|&(knot, n)| n * residual(knot).powi(2)).sum();
            *u = along_line(stream, *u, 0.5, |u| {
                let factor = 1.0 + rho(u);
                Ok(-0.5 * (u * u + precision * squares / factor + block.len() as f64 * factor.ln()))
            })?;
            let share = rho(*u) / (1.0 + rho(*u));
            for (&(knot, n), error) in block.iter().zip(errors) {
                *error = share * residual(knot) + (share / (n * precision)).sqrt() * normal(stream);
            }
        }
        Ok(())
    }
}
