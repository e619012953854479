//! A kernel's eigenvalues and eigenfunctions under the empirical measure of a set of points.

use super::{KernelAt, Rows};
use crate::numeric::product::product;
use crate::numeric::vector::{add_scaled, largest_magnitude, multiply};
use crate::numeric::{Matrix, blocks, eigen};
use crate::require;
use crate::runtime::{Result, Task, ensure_memory};

pub struct Eigenpairs {
    /// Descending.
    pub values: Vec<f64>,
    /// At the points, each of mean square 1.
    pub functions: Matrix,
}

impl Eigenpairs {
    pub fn new(values: Vec<f64>, functions: Matrix) -> Result<Self> {
        require!(values.len() == functions.cols(), "each eigenfunction needs an eigenvalue");
        Ok(Self { values, functions })
    }

    /// The `count` leading ones. Eigenvalues lost in rounding error, and any beyond the number of
    /// points, are zero.
    pub fn of(task: &Task, kernel: KernelAt, x: &Matrix, count: usize) -> Result<Self> {
        let n = x.rows();
        ensure_memory(n as f64 * (7.0 * n as f64 + count as f64), || {
            (format!("the expansion on {n} points"), "Use fewer points.")
        })?;
        let (values, vectors) =
            eigen::symmetric(task, kernel.gram(task, Rows::all(x), false)?, true)?;
        let negligible = 8.0 * f64::EPSILON * (n as f64).sqrt() * largest_magnitude(&values);
        require!(
            values[0] >= -1e3 * negligible,
            "the expansion needs a positive semi-definite kernel, but an eigenvalue is {:e}",
            values[0] / n as f64
        );
        let mut eigenvalues = vec![0.0; count];
        let mut functions = Matrix::zeros(n, count)?;
        for ((eigenvalue, function), k) in
            eigenvalues.iter_mut().zip(functions.columns_mut()).zip((0..n).rev())
        {
            *eigenvalue = if values[k] > negligible { values[k] / n as f64 } else { 0.0 };
            // The sign is a convention: the first sizeable value is positive.
            let threshold = 0.1 * largest_magnitude(vectors.col(k));
            let sign = vectors
                .col(k)
                .iter()
                .find(|value| value.abs() > threshold)
                .map_or(1.0, |value| value.signum());
            add_scaled(function, sign * (n as f64).sqrt(), vectors.col(k));
        }
        Ok(Self { values: eigenvalues, functions })
    }

    /// The coefficients of values at the points. Under `noise` they are the posterior mean's, and
    /// shrink by lambda / (lambda + noise / n).
    pub fn project(&self, task: &Task, y: &Matrix, noise: Option<f64>) -> Result<Matrix> {
        require!(y.rows() == self.functions.rows(), "y must have one row per fitted point");
        let n = y.rows() as f64;
        let shrinkage = |value: f64| match noise {
            Some(noise) if value > 0.0 => value / (value + noise / n),
            Some(_) => 0.0,
            None => 1.0,
        };
        let sums = product(task, self.functions.view().transpose(), y.view())?;
        Ok(self.scaled(sums, |value| shrinkage(value) / n))
    }

    /// The coefficients of draws, from standard normals.
    pub fn drawn(&self, normals: Matrix) -> Matrix {
        self.scaled(normals, f64::sqrt)
    }

    /// The functions with these leading coefficients, at the points.
    pub fn at_points(&self, task: &Task, coefficients: &Matrix) -> Result<Matrix> {
        let (count, most) = (coefficients.rows(), self.values.len());
        require!(
            count <= most && coefficients.is_finite(),
            "coefficients must be finite, with at most {most} rows"
        );
        product(task, self.functions.view().subcols(0, count), coefficients.view())
    }

    /// Weights w such that k(new, x) w extends those functions to new points. By Nystrom's formula,
    /// phi(new) is the mean of k(new, x) phi(x), over lambda.
    pub fn kernel_weights(&self, task: &Task, coefficients: Matrix) -> Result<Matrix> {
        let n = self.functions.rows() as f64;
        let inverse = |value: f64| if value > 0.0 { (n * value).recip() } else { 0.0 };
        self.at_points(task, &self.scaled(coefficients, inverse))
    }

    /// Each coefficient times a function of its eigenvalue.
    fn scaled(&self, mut coefficients: Matrix, factor: impl Fn(f64) -> f64) -> Matrix {
        let factors: Vec<f64> = self.values.iter().map(|&value| factor(value)).collect();
        coefficients.columns_mut().for_each(|column| multiply(column, &factors));
        coefficients
    }
}

/// k(new, x) * weights, a few rows at a time.
pub fn apply(
    task: &Task,
    kernel: KernelAt,
    new: &Matrix,
    x: &Matrix,
    weights: &Matrix,
) -> Result<Matrix> {
    require!(weights.rows() == x.rows(), "there must be one weight per point");
    ensure_memory(2.0 * new.rows() as f64 * weights.cols() as f64, || {
        (
            format!("{} functions at {} points", weights.cols(), new.rows()),
            "Use fewer points at a time.",
        )
    })?;
    let chunks = task.map_in_lanes(16, blocks(0..new.rows(), 128), |block| {
        product(
            task,
            kernel.cross(task, Rows::of(new, block), Rows::all(x))?.view(),
            weights.view(),
        )
    })?;
    Matrix::stack(&chunks.iter().collect::<Vec<_>>())
}
