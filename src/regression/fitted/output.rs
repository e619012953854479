//! The map from the Gaussian processes' units to the targets': for each, a scale and then any warp.

use std::sync::Arc;

use crate::numeric::Matrix;
use crate::numeric::vector::{mean, mean_square, scale};
use crate::regression::warp::Warp;
use crate::require;
use crate::runtime::Result;
use crate::solver::Observations;

/// A constant target keeps this share of a unit variance, as it would if it were fitted alone.
const LEAST_SHARE: f64 = 1e-14;

#[derive(Debug, Clone)]
pub struct OutputMap {
    pub scales: Vec<f64>,
    pub warps: Vec<Option<Warp>>,
    /// For one target: whether a negative mean is raised to zero.
    pub has_floor: bool,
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
    let y: &Vec<f64> = &y.iter().copied().filter(|y| !y.is_nan()).collect();
    let high = 0.5 * y.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let low = 0.5 * y.iter().copied().fold(f64::INFINITY, f64::min);
    let deviation = mean_square(y, mean(y)).sqrt();
    (high - low > 1e-13 * high.max(-low) && deviation != 0.0).then_some(deviation)
}

impl OutputMap {
    pub fn is_warped(&self) -> bool {
        self.warps.iter().any(Option::is_some)
    }

    /// The targets in the processes' units.
    pub fn latent(&self, mut y: Matrix) -> Result<Matrix> {
        for ((y, scale), warp) in y.columns_mut().zip(&self.scales).zip(&self.warps) {
            warp.map_or(Ok(()), |warp| warp.check(y))?;
            y.iter_mut().for_each(|y| *y = warp.map_or(*y, |warp| warp.forward(*y)) / scale);
        }
        Ok(y)
    }

    /// The observations in those units: whole, or by target if their rows or known noises then differ
    /// or if `by_target` asks for that. A known noise variance follows the warp's slope at its row.
    pub fn invert(
        &self,
        data: &Arc<Observations>,
        by_target: bool,
    ) -> Result<Vec<Arc<Observations>>> {
        let (found, targets) = (data.y.cols(), self.scales.len());
        require!(found == targets, "y has {found} targets, but the model has {targets}");
        let may_be_whole = !by_target && data.y.is_finite();
        if may_be_whole && !self.is_warped() && self.scales.iter().all(|&scale| scale == 1.0) {
            return Ok(vec![data.clone()]);
        }
        let latent = Observations {
            x: data.x.clone(),
            y: self.latent(data.y.clone())?,
            noise: data.noise.clone(),
            weights: data.weights.clone(),
        };
        if may_be_whole && data.constant_noise() == Some(0.0) {
            return Ok(vec![Arc::new(latent)]);
        }
        let alone = |target: usize| {
            let (mut alone, observed) =
                (latent.of_target(target)?, data.y.col(target).iter().filter(|y| !y.is_nan()));
            for (noise, &y) in alone.noise.iter_mut().zip(observed) {
                *noise /= (self.scales[target]
                    * self.warps[target].map_or(1.0, |warp| warp.stretch(y)))
                .powi(2);
            }
            Ok(Arc::new(alone))
        };
        (0..targets).map(alone).collect()
    }

    /// The scales alone, for values (`power` 1) or covariances (2) with equally many columns per target.
    pub fn scaled(&self, mut values: Matrix, power: i32) -> Matrix {
        let each = values.cols() / self.scales.len();
        for (j, column) in values.columns_mut().enumerate() {
            if self.scales[j / each] != 1.0 {
                scale(column, self.scales[j / each].powi(power));
            }
        }
        values
    }

    /// Of the map from these targets to the processes.
    pub fn log_jacobian(&self, y: &Matrix) -> f64 {
        let of_target = |((y, scale), warp): ((&[f64], &f64), &Option<Warp>)| {
            let observed = y.iter().filter(|y| !y.is_nan());
            let by_warp =
                warp.map_or(0.0, |warp| observed.clone().map(|&y| warp.stretch(y).ln()).sum());
            -by_warp - observed.count() as f64 * scale.ln()
        };
        y.columns().zip(&self.scales).zip(&self.warps).map(of_target).sum()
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
            warps: self.warps.clone(),
            has_floor: self.has_floor,
            scales: self
                .scales
                .iter()
                .zip(squares)
                .map(|(s, &square)| s * factor(square))
                .collect(),
        }
    }
}
