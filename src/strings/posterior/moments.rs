//! Running moments over the draws.

use crate::numeric::vector::add_scaled;
use crate::vectorized;

/// Rows times outputs that are predicted together.
pub const CHUNK: usize = 1 << 15;

/// The mean and variance of a mixture, from sums about its first member.
#[derive(Clone, Default)]
pub struct RunningMoments {
    first: Vec<f64>,
    sums: Vec<f64>,
    squares: Vec<f64>,
}

impl RunningMoments {
    pub fn add(&mut self, values: &[f64]) {
        if self.first.is_empty() {
            let zeros = vec![0.0; values.len()];
            *self = Self { first: values.to_vec(), sums: zeros.clone(), squares: zeros };
        }
        vectorized! {
            let totals = self.sums.iter_mut().zip(&mut self.squares);
            for ((sum, square), (value, first)) in totals.zip(values.iter().zip(&self.first)) {
                *sum += value - first;
                *square += (value - first) * (value - first);
            }
        }
    }

    /// For a member that is itself uncertain.
    pub fn add_variances(&mut self, factor: f64, variances: &[f64]) {
        add_scaled(&mut self.squares, factor, variances);
    }

    pub fn at(&self, row: usize, count: f64) -> (f64, f64) {
        let Some(first) = self.first.get(row) else { return (0.0, 0.0) };
        let mean = self.sums[row] / count;
        (first + mean, (self.squares[row] / count - mean * mean).max(0.0))
    }
}
