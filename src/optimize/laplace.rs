//! Laplace's approximation: a normal law about a mode, with the curvature there as its precision.

use crate::numeric::vector::dot;
use crate::numeric::{Matrix, cholesky, triangular};
use crate::runtime::{Result, Task};

#[derive(Debug, Clone)]
pub struct Laplace {
    pub mode: Vec<f64>,
    /// The lower Cholesky factor of the precision.
    factor: Matrix,
}

/// Two draws that mirror each other about the mode.
pub struct MirroredDraws {
    pub points: [Vec<f64>; 2],
    /// Of either, less that of the mode.
    pub log_density: f64,
}

impl Laplace {
    pub fn new(task: &Task, mode: Vec<f64>, mut curvature: Matrix) -> Result<Self> {
        // A curvature that is only semi-definite may fall short of that by rounding.
        (0..curvature.rows()).for_each(|k| curvature[(k, k)] *= 1.0 + 1e-8);
        cholesky::factor(task, curvature.view_mut())?;
        Ok(Self { mode, factor: curvature })
    }

    /// Half the log determinant of the covariance.
    pub fn log_volume(&self) -> f64 {
        (0..self.factor.rows()).map(|i| -self.factor[(i, i)].ln()).sum()
    }

    pub fn covariance(&self, task: &Task) -> Result<Matrix> {
        let mut covariance = self.factor.clone();
        cholesky::invert(task, covariance.view_mut())?;
        covariance.mirror_lower(task)?;
        Ok(covariance)
    }

    /// A pair for each column of `shifts`, which are standard normal or stand in for that.
    pub fn draws(&self, task: &Task, mut shifts: Matrix) -> Result<Vec<MirroredDraws>> {
        let logs: Vec<f64> = shifts.columns().map(|shift| -0.5 * dot(shift, shift)).collect();
        triangular::solve_upper(task, self.factor.view().transpose(), shifts.view_mut())?;
        let mirrored = |(shift, log_density): (&[f64], f64)| {
            let side = |sign: f64| self.mode.iter().zip(shift).map(|(x, s)| x + sign * s).collect();
            MirroredDraws { points: [side(1.0), side(-1.0)], log_density }
        };
        Ok(shifts.columns().zip(logs).map(mirrored).collect())
    }
}
