//! Matrix products: faer's single-threaded kernel on pieces that threads share and that are small
//! enough to cancel between.

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::reborrow::ReborrowMut;
use faer::{Accum, MatMut, MatRef, Par};

use super::Matrix;
use crate::runtime::{Result, Task};

/// Multiply-adds that repay waking a second thread.
const SHARED_WORK: usize = 1 << 20;
/// Pieces narrower than half of this spend too long on packing.
const WIDE: usize = 1024;
const BLOCK_ROWS: usize = 240;
const BLOCK_DEPTH: usize = 192;

/// Whether an operation has yet been divided between threads.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Share {
    Whole,
    Piece,
}

impl Share {
    /// Whether to halve an operation of this width and number of multiply-adds.
    pub(super) fn halves(self, width: usize, work: usize) -> bool {
        let least_width = if self == Self::Whole { 32 } else { WIDE };
        width >= least_width && work >= SHARED_WORK
    }
}

/// About half, on a boundary that suits the product's register tiles.
pub(super) fn middle(size: usize) -> usize {
    let unit = if size >= 192 { 48 } else { 8 };
    ((size / 2 + unit / 2) / unit * unit).clamp(1, size - 1)
}

/// out += factor * a * b
pub fn add_product(
    task: &Task,
    out: MatMut<'_, f64>,
    factor: f64,
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
) -> Result<()> {
    add_piece(task, Share::Whole, out, factor, a, b)
}

pub fn product(task: &Task, a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Result<Matrix> {
    let mut out = Matrix::zeros(a.nrows(), b.ncols())?;
    add_product(task, out.view_mut(), 1.0, a, b)?;
    Ok(out)
}

pub(super) fn add_piece(
    task: &Task,
    share: Share,
    out: MatMut<'_, f64>,
    factor: f64,
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
) -> Result<()> {
    let (rows, cols, depth) = (out.nrows(), out.ncols(), a.ncols());
    if share.halves(rows.max(cols), rows * cols * depth) {
        let half = |out, a, b| move || add_piece(task, Share::Piece, out, factor, a, b);
        return if rows >= cols {
            let ((top, bottom), (a1, a2)) =
                (out.split_at_row_mut(middle(rows)), a.split_at_row(middle(rows)));
            task.join(true, half(top, a1, b), half(bottom, a2, b))
        } else {
            let ((left, right), (b1, b2)) =
                (out.split_at_col_mut(middle(cols)), b.split_at_col(middle(cols)));
            task.join(true, half(left, a, b1), half(right, a, b2))
        };
    }
    if out.row_stride() != 1 {
        return add_blocks(task, out.transpose_mut(), factor, b.transpose(), a.transpose(), false);
    }
    add_blocks(task, out, factor, a, b, false)
}

/// faer packs only the left factor and assumes a large cache. Feeding it blocks that fit in L2, with
/// the right factor made contiguous, keeps its speed on large or transposed operands.
fn add_blocks(
    task: &Task,
    mut out: MatMut<'_, f64>,
    factor: f64,
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
    lower_only: bool,
) -> Result<()> {
    let (rows, cols, depth) = (out.nrows(), out.ncols(), a.ncols());
    let block_depth = depth.div_ceil(depth.div_ceil(BLOCK_DEPTH).max(1)).max(1);
    let packs = b.row_stride() != 1 && rows > 96 && block_depth > BLOCK_DEPTH * 2 / 3;
    let mut packed = if packs { Matrix::aligned(block_depth, cols)? } else { Matrix::default() };
    for first in (0..depth).step_by(block_depth) {
        task.check()?;
        let count = block_depth.min(depth - first);
        let (a, mut b) = (a.subcols(first, count), b.subrows(first, count));
        if packs {
            pack(&mut packed, b);
            b = packed.view().subrows(0, count);
        }
        for top in (0..rows).step_by(BLOCK_ROWS) {
            let height = BLOCK_ROWS.min(rows - top);
            let (mut out, a) = (out.rb_mut().subrows_mut(top, height), a.subrows(top, height));
            let width = if lower_only { top } else { cols };
            let left = out.rb_mut().subcols_mut(0, width);
            faer::linalg::matmul::matmul(
                left,
                Accum::Add,
                a,
                b.subcols(0, width),
                factor,
                Par::Seq,
            );
            if lower_only {
                let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
                let (corner, b) = (out.subcols_mut(top, height), b.subcols(top, height));
                triangular::matmul(corner, lower, Accum::Add, a, full, b, full, factor, Par::Seq);
            }
        }
    }
    Ok(())
}

/// Copies into the top rows, eight at a time so that both layouts stay in cache.
fn pack(to: &mut Matrix, from: MatRef<'_, f64>) {
    let mut top = 0;
    if let Some(rows) = from.transpose().try_as_col_major() {
        while top + 8 <= from.nrows() {
            let rows: [&[f64]; 8] = std::array::from_fn(|i| rows.col(top + i).as_slice());
            for (j, column) in to.columns_mut().enumerate() {
                column[top..top + 8].copy_from_slice(&rows.map(|row| row[j]));
            }
            top += 8;
        }
    }
    let rest = from.split_at_row(top).1;
    to.view_mut().subrows_mut(top, rest.nrows()).copy_from(rest);
}

/// The lower triangle of out += factor * a * a'
pub fn add_gram(task: &Task, out: MatMut<'_, f64>, factor: f64, a: MatRef<'_, f64>) -> Result<()> {
    add_gram_piece(task, Share::Whole, out, factor, a)
}

fn add_gram_piece(
    task: &Task,
    share: Share,
    out: MatMut<'_, f64>,
    factor: f64,
    a: MatRef<'_, f64>,
) -> Result<()> {
    let (size, depth) = a.shape();
    if share.halves(size, size * size * depth / 2) {
        let half = middle(size);
        let (first, _, below, second) = out.split_at_mut(half, half);
        let (a1, a2) = a.split_at_row(half);
        let gram = |out, a| move || add_gram_piece(task, Share::Piece, out, factor, a);
        return task.join(
            true,
            || task.join(true, gram(first, a1), gram(second, a2)),
            || add_piece(task, Share::Piece, below, factor, a2, a1.transpose()),
        );
    }
    add_blocks(task, out, factor, a, a.transpose(), true)
}
