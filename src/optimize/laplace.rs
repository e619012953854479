//! Laplace's approximation: a normal law about a mode, with the curvature there as its precision.

use crate::numeric::vector::{add_scaled, dot, scale};
use crate::numeric::{Matrix, cholesky, triangular};
use crate::runtime::{Result, Task, fill_normal, stream};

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

    /// For importance sampling with few draws. Their mean is the mode, and every run of as many pairs
    /// as there are dimensions has exactly the right covariance.
    pub fn draws(&self, task: &Task, pairs: usize, seed: u64) -> Result<Vec<MirroredDraws>> {
        let mut shifts = Matrix::zeros(self.mode.len(), pairs)?;
        fill_normal(&mut stream(seed, 0), shifts.as_mut_slice());
        orthogonalise(&mut shifts);
        let logs: Vec<f64> = shifts.columns().map(|shift| -0.5 * dot(shift, shift)).collect();
        triangular::solve_upper(task, self.factor.view().transpose(), shifts.view_mut())?;
        let mirrored = |(shift, log_density): (&[f64], f64)| {
            let side = |sign: f64| self.mode.iter().zip(shift).map(|(x, s)| x + sign * s).collect();
            MirroredDraws { points: [side(1.0), side(-1.0)], log_density }
        };
        Ok(shifts.columns().zip(logs).map(mirrored).collect())
    }
}

/// Makes each run of d columns, in d dimensions, orthogonal and of length sqrt(d). Their second
/// moments are then exactly those of a standard normal.
fn orthogonalise(draws: &mut Matrix) {
    let size = draws.rows();
    for run in draws.as_mut_slice().chunks_mut(size * size) {
        for first in (0..run.len()).step_by(size) {
            let (earlier, rest) = run.split_at_mut(first);
            let draw = &mut rest[..size];
            for other in earlier.chunks(size) {
                add_scaled(draw, -dot(draw, other) / size as f64, other);
            }
            scale(draw, (size as f64 / dot(draw, draw)).sqrt());
        }
    }
}
