//! The gradient, and what the average information needs, in one pass over the tiles of the lower triangle.
//!
//! With a = P y: d log L = (a' dC a - tr(P dC)) / 2, and A_ij = (dC_i a)' P (dC_j a) / 2.

use std::ops::Range;

use faer::MatRef;

use crate::kernel::{KernelAt, Rows};
use crate::numeric::product::add_product;
use crate::numeric::vector::{self, inline};
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Result, Task};
use crate::vectorized;

/// The information only steers the search, so a few targets stand for all of them.
const STEERING_TARGETS: usize = 4;
/// The columns of U U' that are multiplied out at once.
const PANEL: usize = 48;

/// The P of the trace.
#[derive(Clone, Copy)]
pub enum PrecisionMatrix<'a> {
    /// Its lower triangle.
    Whole(&'a Matrix),
    /// U, such that U U' stands for it.
    Root(&'a Matrix),
}

pub struct GradientSums {
    pub gradient: Vec<f64>,
    /// dC a, per steering target and hyperparameter.
    directions: Matrix,
    /// From the steering targets' information to that of all.
    share: f64,
}

impl GradientSums {
    /// The average information, given the `form` D -> D' P D.
    pub fn information(&self, form: impl Fn(MatRef<'_, f64>) -> Result<Matrix>) -> Result<Matrix> {
        let p = self.gradient.len();
        let mut information = Matrix::zeros(p, p)?;
        for of_target in blocks(0..self.directions.cols(), p.max(1)) {
            let directions = self.directions.view().subcols(of_target.start, p);
            information.add_scaled(0.5 * self.share, &form(directions)?);
        }
        Ok(information)
    }
}

/// Writes these columns of U U', from the first one's diagonal entry down, into the same rows of `out`.
fn multiply_out(root: &Matrix, columns: Range<usize>, out: &mut Matrix) -> Result<()> {
    let (first, height) = (columns.start, root.rows() - columns.start);
    let across = Matrix::copy_of(root.view().subrows(first, columns.len()).transpose())?;
    out.columns_mut().for_each(|column| column[first..].fill(0.0));
    let out = out.view_mut().submatrix_mut(first, 0, height, columns.len());
    add_product(&Task::sequential(), out, 1.0, root.view().subrows(first, height), across.view())
}

pub fn contract(
    task: &Task,
    kernel: KernelAt,
    x: Rows,
    inverse: PrecisionMatrix,
    weights: &Matrix,
    scale: f64,
    with_information: bool,
) -> Result<GradientSums> {
    let (n, p, targets) = (x.count(), kernel.values.len(), weights.cols());
    let mut steering: Vec<&[f64]> = weights.columns().collect();
    let square = |column: &[f64]| vector::dot(column, column);
    steering.sort_by(|a, b| square(b).total_cmp(&square(a)));
    steering.truncate(if with_information { STEERING_TARGETS } else { 0 });
    let steered: f64 = steering.iter().map(|a| square(a)).sum();
    let all: f64 = weights.columns().map(square).sum();
    let zeros = || -> Result<GradientSums> {
        let (gradient, directions) = (vec![0.0; p], Matrix::zeros(n, p * steering.len())?);
        let share = if steered > 0.0 { all / steered / scale } else { 0.0 };
        Ok(GradientSums { gradient, directions, share })
    };
    let (height, width) = kernel.tile_shape();
    let is_whole = matches!(inverse, PrecisionMatrix::Whole(_));
    let panel = if is_whole { width } else { PANEL.next_multiple_of(width) };
    // Each lane has its own sums. Their number depends on the problem alone, and bounds their memory.
    let lanes = (n / (2 * p * steering.len()).max(1)).clamp(2, 16).min(n.div_ceil(160));
    let lanes = task.map(0..lanes, |lane| {
        let mut sums = zeros()?;
        let mut entries = vec![0.0; height * width];
        let mut jacobian = vec![0.0; height * width * p];
        let mut product = Matrix::aligned(n, if is_whole { 0 } else { panel })?;
        for columns in blocks(0..n, panel).skip(lane).step_by(lanes) {
            let (precision, skipped) = match inverse {
                PrecisionMatrix::Whole(matrix) => (matrix, 0),
                PrecisionMatrix::Root(root) => {
                    multiply_out(root, columns.clone(), &mut product)?;
                    (&product, columns.start)
                }
            };
            for across in blocks(columns, width) {
                task.check()?;
                kernel.lower_tiles(x, across.clone(), true, |down, tile| {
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
                            let column = &precision.col(j - skipped)[down.clone()];
                            for (out, entry) in out.iter_mut().zip(column) {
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
                                add_both_ways(direction, derivative, a, down.clone(), across.clone());
                            }
                        }
                    }
                    Ok(())
                })?;
            }
        }
        Ok(sums)
    })?;

    let mut total = zeros()?;
    for lane in lanes {
        vector::add_scaled(&mut total.gradient, 1.0, &lane.gradient);
        total.directions.add_scaled(1.0, &lane.directions);
    }
    Ok(total)
}

/// out += T a + T' a, for the tile T in these rows and columns.
#[inline(always)]
fn add_both_ways(
    out: &mut [f64],
    tile: &[f64],
    a: &[f64],
    down: Range<usize>,
    across: Range<usize>,
) {
    const WIDTH: usize = 8;
    let rows = down.len();
    if across.len() != WIDTH || !rows.is_multiple_of(WIDTH) {
        for (j, column) in across.zip(tile.chunks_exact(rows)) {
            inline::add_scaled(&mut out[down.clone()], a[j], column);
            out[j] += inline::dot(column, &a[down.clone()]);
        }
        return;
    }
    // The usual tile is read once, with every running sum in a register.
    let columns: [&[[f64; WIDTH]]; WIDTH] =
        std::array::from_fn(|j| &tile[j * rows..].as_chunks().0[..rows / WIDTH]);
    let factors: [f64; WIDTH] = std::array::from_fn(|j| a[across.start + j]);
    let mut sums = [[0.0; WIDTH]; WIDTH];
    let blocks =
        out[down.clone()].as_chunks_mut::<WIDTH>().0.iter_mut().zip(a[down].as_chunks::<WIDTH>().0);
    for (block, (out, a)) in blocks.enumerate().take(rows / WIDTH) {
        // Or the compiler would vectorise across the blocks, by gathers.
        std::hint::black_box(());
        let (mut total, a) = (*out, *a);
        for j in 0..WIDTH {
            let entries = columns[j][block];
            for i in 0..WIDTH {
                total[i] = entries[i].mul_add(factors[j], total[i]);
                sums[j][i] = entries[i].mul_add(a[i], sums[j][i]);
            }
        }
        *out = total;
    }
    for (out, s) in out[across].iter_mut().zip(std::hint::black_box(sums)) {
        *out += ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
    }
}

/// For a tile on the diagonal: drops the entries above it and halves those on it, so that every
/// entry stands for itself and its mirror image.
fn keep_lower_half(tile: &mut [f64], rows: usize) {
    for (j, column) in tile.chunks_exact_mut(rows).enumerate() {
        column[..j].fill(0.0);
        column[j] *= 0.5;
    }
}
