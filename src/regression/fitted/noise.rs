//! Noise that varies: a factor on each member's noise, whose logarithm is a sum of effects.

use crate::kernel::views::{View, sum_of_views};
use crate::numeric::Matrix;
use crate::runtime::Result;

#[derive(Debug, Clone)]
pub struct VaryingNoise {
    pub constant: f64,
    /// Of the inputs.
    pub effects: Vec<View>,
    /// Of the member's mean, in the process's units, as if that were the only input. There may be none.
    pub of_mean: Vec<View>,
    /// The sum is held to what it was in training, since new points may combine the effects in new ways.
    pub range: (f64, f64),
    /// What each training row's weight was divided by. Empty if the mean was better without that.
    pub row_factors: Vec<f64>,
}

impl VaryingNoise {
    /// At points where the process has this `mean`.
    pub fn factors(&self, x: &Matrix, mean: &Matrix) -> Result<Vec<f64>> {
        let logs = self.logs(x, mean)?.into_iter();
        Ok(logs.map(|log| log.max(self.range.0).min(self.range.1).exp()).collect())
    }

    fn logs(&self, x: &Matrix, mean: &Matrix) -> Result<Vec<f64>> {
        let both = sum_of_views(x, &self.effects, None)?.into_iter().zip(sum_of_views(
            mean,
            &self.of_mean,
            None,
        )?);
        Ok(both.map(|(a, b)| self.constant + a + b).collect())
    }

    /// The derivatives of the factors' logarithms in one column, given those of the mean.
    pub fn log_slopes(
        &self,
        x: &Matrix,
        column: usize,
        mean: &Matrix,
        of_mean: &[f64],
    ) -> Result<Vec<f64>> {
        let (direct, logs) = (sum_of_views(x, &self.effects, Some(column))?, self.logs(x, mean)?);
        let by_mean = sum_of_views(mean, &self.of_mean, Some(0))?;
        let is_free = |i: usize| (self.range.0..=self.range.1).contains(&logs[i]);
        Ok((0..x.rows())
            .map(|i| f64::from(is_free(i)) * (direct[i] + by_mean[i] * of_mean[i]))
            .collect())
    }

    pub fn row_factor(&self, row: usize) -> f64 {
        self.row_factors.get(row).copied().unwrap_or(1.0)
    }
}
