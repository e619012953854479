//! The map from the Gaussian processes' units to the targets': a scale for each target.

use crate::numeric::Matrix;
use crate::numeric::vector::{mean, mean_square, scale};
use crate::require;
use crate::runtime::Result;
use crate::solver::Observations;

/// A constant target keeps this share of a unit variance, as it would if it were fitted alone.
const LEAST_SHARE: f64 = 1e-14;

#[derive(Debug, Clone)]
pub struct OutputMap {
    pub scales: Vec<f64>,
}

/// How the targets compare in size.
pub struct TargetSpreads {
    /// Each standard deviation over their geometric mean. A constant target's counts as 1.
    pub relative: Vec<f64>,
    /// The largest over the smallest, among those that vary.
    pub ratio: f64,
}

impl TargetSpreads {
    pub fn of(y: &Matrix) -> Self {
        let spreads: Vec<Option<f64>> = y.columns().map(spread).collect();
        let logs: Vec<f64> = spreads.iter().flatten().map(|spread| spread.ln()).collect();
        if y.cols() == 1 || logs.is_empty() || !logs.iter().all(|log| log.is_finite()) {
            return Self { relative: vec![1.0; y.cols()], ratio: 1.0 };
        }
        let extreme = |pick: fn(f64, f64) -> f64| logs.iter().copied().fold(logs[0], pick);
        let typical = mean(&logs).exp();
        Self {
            relative: spreads.iter().map(|spread| spread.unwrap_or(1.0) / typical).collect(),
            ratio: (extreme(f64::max) - extreme(f64::min)).exp(),
        }
    }
}

/// `None` if it is only rounding error, which must not be blown up to the size of the other targets.
fn spread(y: &[f64]) -> Option<f64> {
    let high = 0.5 * y.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let low = 0.5 * y.iter().copied().fold(f64::INFINITY, f64::min);
    let deviation = mean_square(y, mean(y)).sqrt();
    (high - low > 1e-13 * high.max(-low) && deviation != 0.0).then_some(deviation)
}

impl OutputMap {
    /// The observations in the processes' units: whole, or by target if their known noises then
    /// differ or if `by_target` asks for that.
    pub fn invert(&self, mut data: Observations, by_target: bool) -> Result<Vec<Observations>> {
        let (found, targets) = (data.y.cols(), self.scales.len());
        require!(found == targets, "y has {found} targets, but the model has {targets}");
        let is_identity = self.scales.iter().all(|&scale| scale == 1.0);
        for (y, scale) in data.y.columns_mut().zip(&self.scales).filter(|_| !is_identity) {
            y.iter_mut().for_each(|y| *y /= scale);
        }
        if !by_target && (is_identity || data.constant_noise() == Some(0.0)) {
            return Ok(vec![data]);
        }
        let alone = |(y, scale): (&[f64], &f64)| {
            let noise = data.noise.iter().map(|noise| noise / (scale * scale)).collect();
            data.replaced(Matrix::from_column(y.to_vec()), Some(noise))
        };
        data.y.columns().zip(&self.scales).map(alone).collect()
    }

    /// For values (`power` 1) or covariances (2), with an equal number of columns for each target.
    pub fn apply(&self, mut values: Matrix, power: i32) -> Matrix {
        let each = values.cols() / self.scales.len();
        for (j, column) in values.columns_mut().enumerate() {
            if self.scales[j / each] != 1.0 {
                scale(column, self.scales[j / each].powi(power));
            }
        }
        values
    }

    /// Of the map from the targets to the processes, per row.
    pub fn log_jacobian(&self) -> f64 {
        -self.scales.iter().map(|scale| scale.ln()).sum::<f64>()
    }

    /// The map under which the targets' mean squared standardised errors, now `squares`, are equal.
    /// Standard deviations alone would not do: those of two like random walks can differ threefold.
    pub fn calibrated(&self, squares: &[f64]) -> Self {
        let typical = mean(squares);
        let factor = |square: f64| match typical > 0.0 && typical.is_finite() {
            true => (square / typical).max(LEAST_SHARE).sqrt(),
            false => 1.0,
        };
        Self {
            scales: self
                .scales
                .iter()
                .zip(squares)
                .map(|(s, &square)| s * factor(square))
                .collect(),
        }
    }
}
