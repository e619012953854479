//! A kernel's eigenvalues and eigenfunctions under the empirical measure of a set of points.

use super::{KernelAt, Rows};
use crate::numeric::product::product;
use crate::numeric::vector::largest_magnitude;
use crate::numeric::{Matrix, blocks, eigen};
use crate::require;
use crate::runtime::{Result, Task, ensure_memory};

/// The `count` largest eigenvalues, and the eigenfunctions at the points, each of mean square 1.
/// Eigenvalues lost in rounding error, and any beyond the number of points, are zero.
pub fn decompose(
    task: &Task,
    kernel: KernelAt,
    x: &Matrix,
    count: usize,
) -> Result<(Vec<f64>, Matrix)> {
    let n = x.rows();
    ensure_memory(n as f64 * (7.0 * n as f64 + count as f64), || {
        (format!("the expansion on {n} points"), "Use fewer points.")
    })?;
    let (values, vectors) = eigen::symmetric(task, kernel.gram(task, Rows::all(x), false)?, true)?;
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
        crate::numeric::vector::add_scaled(function, sign * (n as f64).sqrt(), vectors.col(k));
    }
    Ok((eigenvalues, functions))
}

/// k(new, x) * weights, a few rows at a time: with weights phi / (n lambda), the eigenfunctions.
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
