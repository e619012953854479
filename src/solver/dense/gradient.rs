//! The gradient and the average information, in one pass over the tiles of the lower triangle.
//!
//! With a = P y: d log L = (a' dC a - tr(P dC)) / 2, and A_ij = (dC_i a)' P (dC_j a) / 2.

use crate::kernel::{KernelAt, Rows};
use crate::numeric::triangular::symmetric_form;
use crate::numeric::vector::{self, inline};
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Result, Task};
use crate::solver::Derivatives;
use crate::vectorized;

/// The information only steers the search, so a few targets stand for all of them.
const STEERING_TARGETS: usize = 4;

struct GradientSums {
    gradient: Vec<f64>,
    /// dC a, per steering target and hyperparameter.
    directions: Matrix,
}

pub fn contract(
    task: &Task,
    kernel: KernelAt,
    x: &Matrix,
    precision: &Matrix,
    weights: &Matrix,
    scale: f64,
    with_information: bool,
) -> Result<Derivatives> {
    let (n, p, targets) = (x.rows(), kernel.values.len(), weights.cols());
    let mut steering: Vec<&[f64]> = weights.columns().collect();
    let square = |column: &[f64]| vector::dot(column, column);
    steering.sort_by(|a, b| square(b).total_cmp(&square(a)));
    steering.truncate(if with_information { STEERING_TARGETS } else { 0 });
    let (height, width) = kernel.tile_shape();
    // Each lane has its own sums. Their number depends on the problem alone, and bounds their memory.
    let lanes = (n / (2 * p * steering.len()).max(1)).clamp(2, 16).min(n.div_ceil(160));
    let lanes = task.map(0..lanes, |lane| {
        let mut sums = GradientSums {
            gradient: vec![0.0; p],
            directions: Matrix::zeros(n, p * steering.len())?,
        };
        let mut entries = vec![0.0; height * width];
        let mut jacobian = vec![0.0; height * width * p];
        for across in blocks(0..n, width).skip(lane).step_by(lanes) {
            task.check()?;
            kernel.lower_tiles(Rows::all(x), across.clone(), true, |down, tile| {
                let (size, rows) = (tile.size(), down.len());
                let (entries, jacobian) = (&mut entries[..size], &mut jacobian[..size * p]);
                kernel.kernel.evaluate(kernel.values, tile, entries, Some(jacobian))?;
                if down.start == across.start {
                    jacobian
                        .chunks_exact_mut(size)
                        .for_each(|derivative| keep_lower_half(derivative, rows));
                }
                vectorized! {
                    for (j, out) in across.clone().zip(entries.chunks_exact_mut(rows)) {
                        for (out, entry) in out.iter_mut().zip(&precision.col(j)[down.clone()]) {
                            *out = -(targets as f64) * entry;
                        }
                        for a in weights.columns() {
                            inline::add_scaled(out, a[j] / scale, &a[down.clone()]);
                        }
                        // Above the diagonal the matrix holds nothing meaningful.
                        out[..j.saturating_sub(down.start)].fill(0.0);
                    }
                    for (k, derivative) in jacobian.chunks_exact(size).enumerate() {
                        sums.gradient[k] += inline::dot(entries, derivative);
                        for (target, a) in steering.iter().enumerate() {
                            let direction = sums.directions.col_mut(target * p + k);
                            for (j, column) in across.clone().zip(derivative.chunks_exact(rows)) {
                                inline::add_scaled(&mut direction[down.clone()], a[j], column);
                                direction[j] += inline::dot(column, &a[down.clone()]);
                            }
                        }
                    }
                }
                Ok(())
            })?;
        }
        Ok(sums)
    })?;

    let mut total =
        GradientSums { gradient: vec![0.0; p], directions: Matrix::zeros(n, p * steering.len())? };
    for lane in lanes {
        vector::add_scaled(&mut total.gradient, 1.0, &lane.gradient);
        total.directions.add_scaled(1.0, &lane.directions);
    }
    let mut information = Matrix::zeros(p, p)?;
    let steered: f64 = steering.iter().map(|a| square(a)).sum();
    let share =
        if steered > 0.0 { weights.columns().map(square).sum::<f64>() / steered } else { 0.0 };
    for target in 0..steering.len() {
        let directions = total.directions.view().subcols(target * p, p);
        information
            .add_scaled(0.5 * share / scale, &symmetric_form(task, precision.view(), directions)?);
    }
    Ok(Derivatives {
        gradient: total.gradient,
        information: with_information.then_some(information),
    })
}

/// For a tile on the diagonal: drops the entries above it and halves those on it, so that every
/// entry stands for itself and its mirror image.
fn keep_lower_half(tile: &mut [f64], rows: usize) {
    for (j, column) in tile.chunks_exact_mut(rows).enumerate() {
        column[..j].fill(0.0);
        column[j] *= 0.5;
    }
}
