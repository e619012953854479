//! Draws from a covariance matrix.

use super::kriging::subtract_symmetric;
use crate::kernel::{KernelAt, Rows};
use crate::numeric::Matrix;
use crate::numeric::product::product;
use crate::numeric::semidefinite::square_root;
use crate::numeric::vector::add_scaled;
use crate::runtime::{Result, Task, ensure_memory, fill_normal, stream};

/// A request for joint draws.
#[derive(Debug, Clone, Copy)]
pub struct Draws {
    pub with_noise: bool,
    pub count: usize,
    pub seed: u64,
}

pub fn ensure_draws(points: usize, count: usize) -> Result<()> {
    ensure_memory(2.0 * points as f64 * count as f64, || {
        (format!("{count} draws at {points} points"), "Draw fewer at a time.")
    })
}

/// Zero-mean draws, one per column, each from its own stream.
pub fn draws_from(task: &Task, covariance: Matrix, count: usize, seed: u64) -> Result<Matrix> {
    let size = covariance.rows();
    ensure_draws(size, count)?;
    if !covariance.is_finite() {
        return Err(crate::runtime::Error::invalid("the covariance at X overflows"));
    }
    let largest = (0..size).map(|i| covariance[(i, i)]).fold(0.0, f64::max);
    let root = square_root(task, covariance, 16.0 * f64::EPSILON * largest)?;
    let mut normals = Matrix::zeros(root.cols(), count)?;
    for (number, column) in normals.columns_mut().enumerate() {
        task.check()?;
        fill_normal(&mut stream(seed, number), column);
    }
    product(task, root.view(), normals.view())
}

/// Draws from the prior. An improper one is pinned to zero at the first point, noise aside.
pub fn prior_draws(task: &Task, kernel: KernelAt, x: &Matrix, draws: Draws) -> Result<Matrix> {
    let Draws { with_noise, count, seed } = draws;
    let size = x.rows();
    ensure_memory(size as f64 * size as f64, || {
        (format!("the joint covariance of {size} points"), "Draw at fewer points.")
    })?;
    let pins = usize::from(!kernel.kernel.properties().proper);
    let mut half = kernel.cross(task, Rows::all(x), Rows::of(x, 0..pins))?;
    for column in half.columns_mut() {
        let at_pin = column[0];
        column.iter_mut().for_each(|value| *value -= 0.5 * at_pin);
    }
    let ones = Matrix::from_fn(size, pins, |_, _| 1.0)?;
    let mut covariance = Matrix::zeros(size, size)?;
    kernel.fill_lower(task, Rows::all(x), with_noise, &mut covariance, |j, column| {
        subtract_symmetric(column, j, &ones, &half);
    })?;
    covariance.mirror_lower(task)?;
    let (mut draws, mean) =
        (draws_from(task, covariance, count, seed)?, kernel.mean(Rows::all(x), None)?);
    draws.columns_mut().for_each(|draw| add_scaled(draw, 1.0, &mean));
    Ok(draws)
}
