//! In-place solves and products with a triangle, by halving until all but a sliver of the work is
//! a matrix product. Only the named triangle is ever read.

use faer::linalg::triangular_solve;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, ContiguousFwd, MatMut, MatRef, Par};

use super::Matrix;
use super::product::{Share, add_piece, middle, product};
use super::vector::inline;
use crate::runtime::{Result, Task};
use crate::vectorized;

const SOLVE_LEAF: usize = 48;
const MULTIPLY_LEAF: usize = 48;

#[derive(Clone, Copy, PartialEq)]
enum Operation {
    SolveLower,
    SolveUpper,
    MultiplyLower,
    MultiplyUpper,
}

/// b <- L^-1 b. Fastest when the rows of b are contiguous.
pub fn solve_lower(task: &Task, lower: MatRef<'_, f64>, b: MatMut<'_, f64>) -> Result<()> {
    match lower.try_as_col_major().filter(|_| b.ncols() == 1) {
        Some(lower) => substitute(task, lower, b, false),
        None => apply(task, Share::Whole, Operation::SolveLower, lower, b),
    }
}

/// b <- U^-1 b
pub fn solve_upper(task: &Task, upper: MatRef<'_, f64>, b: MatMut<'_, f64>) -> Result<()> {
    match upper.transpose().try_as_col_major().filter(|_| b.ncols() == 1) {
        Some(lower) => substitute(task, lower, b, true),
        None => apply(task, Share::Whole, Operation::SolveUpper, upper, b),
    }
}

/// Solves with L or L' for one vector. That is bound by memory, so it reads each column once, in order.
fn substitute(
    task: &Task,
    lower: MatRef<'_, f64, usize, usize, ContiguousFwd>,
    b: MatMut<'_, f64>,
    transposed: bool,
) -> Result<()> {
    task.check()?;
    let (mut b, size) = (b.col_mut(0), lower.nrows());
    let mut x: Vec<f64> = b.rb().iter().copied().collect();
    vectorized! {
        for step in 0..size {
            let j = if transposed { size - 1 - step } else { step };
            let (column, (head, below)) = (&lower.col(j).as_slice()[j..], x[j..].split_at_mut(1));
            if transposed {
                head[0] = (head[0] - inline::dot(&column[1..], below)) / column[0];
            } else {
                head[0] /= column[0];
                inline::add_scaled(below, -head[0], &column[1..]);
            }
        }
    }
    b.rb_mut().iter_mut().zip(x).for_each(|(out, x)| *out = x);
    Ok(())
}

/// b <- L b
pub fn multiply_lower(task: &Task, lower: MatRef<'_, f64>, b: MatMut<'_, f64>) -> Result<()> {
    apply(task, Share::Whole, Operation::MultiplyLower, lower, b)
}

/// b <- U b
pub fn multiply_upper(task: &Task, upper: MatRef<'_, f64>, b: MatMut<'_, f64>) -> Result<()> {
    apply(task, Share::Whole, Operation::MultiplyUpper, upper, b)
}

fn apply(
    task: &Task,
    share: Share,
    operation: Operation,
    triangle: MatRef<'_, f64>,
    b: MatMut<'_, f64>,
) -> Result<()> {
    use Operation::*;
    let (size, cols) = b.shape();
    if share.halves(cols, size * size * cols / 2) {
        let (left, right) = b.split_at_col_mut(middle(cols));
        let half = |b| move || apply(task, Share::Piece, operation, triangle, b);
        return task.join(true, half(left), half(right));
    }
    let solves = matches!(operation, SolveLower | SolveUpper);
    if size <= if solves { SOLVE_LEAF } else { MULTIPLY_LEAF } {
        match operation {
            SolveLower => solve_leaf(triangle, b),
            SolveUpper => triangular_solve::solve_upper_triangular_in_place(triangle, b, Par::Seq),
            _ => multiply_leaf(triangle, operation == MultiplyLower, b)?,
        }
        return Ok(());
    }
    let half = middle(size);
    let (t11, t12, t21, t22) = triangle.split_at(half, half);
    let (b1, b2) = b.split_at_row_mut(half);
    // The off-diagonal block carries one half of b (the source) into the other.
    let (source_block, mut source, link, target_block, mut target) = match operation {
        SolveLower | MultiplyLower => (t11, b1, t21, t22, b2),
        SolveUpper | MultiplyUpper => (t22, b2, t12, t11, b1),
    };
    if solves {
        apply(task, share, operation, source_block, source.rb_mut())?;
        add_piece(task, share, target.rb_mut(), -1.0, link, source.rb())?;
        apply(task, share, operation, target_block, target)
    } else {
        apply(task, share, operation, target_block, target.rb_mut())?;
        add_piece(task, share, target, 1.0, link, source.rb())?;
        apply(task, share, operation, source_block, source)
    }
}

/// Forward substitution on `LANES` right-hand sides at a time, held in registers.
fn solve_leaf(lower: MatRef<'_, f64>, b: MatMut<'_, f64>) {
    const LANES: usize = 32;
    let (size, cols) = b.shape();
    if b.col_stride() != 1 || cols < 8 {
        return triangular_solve::solve_lower_triangular_in_place(lower, b, Par::Seq);
    }
    let Some(mut b) = b.transpose_mut().try_as_col_major_mut() else { return };
    let mut packed = [[0.0; SOLVE_LEAF]; SOLVE_LEAF];
    for (i, row) in packed.iter_mut().enumerate().take(size) {
        (0..i).for_each(|k| row[k] = -lower[(i, k)]);
        row[i] = 1.0 / lower[(i, i)];
    }
    let mut solved = [[0.0; LANES]; SOLVE_LEAF];
    vectorized! {
        for first in (0..cols).step_by(LANES) {
            let count = LANES.min(cols - first);
            for (i, row) in packed[..size].iter().enumerate() {
                let target = &mut b.rb_mut().col_mut(i).as_slice_mut()[first..first + count];
                let mut sums = match <&[f64; LANES]>::try_from(&*target) {
                    Ok(whole) => *whole,
                    Err(_) => {
                        solved[i][..count].copy_from_slice(target);
                        solved[i][count..].fill(0.0);
                        solved[i]
                    }
                };
                for (factor, earlier) in row[..i].iter().zip(&solved) {
                    for lane in 0..LANES {
                        sums[lane] = factor.mul_add(earlier[lane], sums[lane]);
                    }
                }
                for lane in 0..LANES {
                    solved[i][lane] = sums[lane] * row[i];
                }
                match <&mut [f64; LANES]>::try_from(&mut *target) {
                    Ok(whole) => *whole = solved[i],
                    Err(_) => target.copy_from_slice(&solved[i][..count]),
                }
            }
        }
    }
}

fn multiply_leaf(triangle: MatRef<'_, f64>, is_lower: bool, b: MatMut<'_, f64>) -> Result<()> {
    let full = Matrix::triangle_of(triangle, is_lower)?;
    let multiply = faer::linalg::matmul::matmul;
    if b.col_stride() == 1 {
        let copy = Matrix::copy_of(b.rb().transpose())?;
        multiply(
            b.transpose_mut(),
            Accum::Replace,
            copy.view(),
            full.view().transpose(),
            1.0,
            Par::Seq,
        );
    } else {
        let copy = Matrix::copy_of(b.rb())?;
        multiply(b, Accum::Replace, full.view(), copy.view(), 1.0, Par::Seq);
    }
    Ok(())
}

/// b' S b, for a symmetric S of which only the lower triangle is read.
pub fn symmetric_form(task: &Task, lower: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Result<Matrix> {
    // With T the lower triangle and D the diagonal, S = T + T' - D.
    let mut applied = Matrix::copy_of(b)?;
    multiply_lower(task, lower, applied.view_mut())?;
    for (j, column) in applied.columns_mut().enumerate() {
        for (i, value) in column.iter_mut().enumerate() {
            *value -= 0.5 * lower[(i, i)] * b[(i, j)];
        }
    }
    let half = product(task, b.transpose(), applied.view())?;
    Matrix::from_fn(b.ncols(), b.ncols(), |i, j| half[(i, j)] + half[(j, i)])
}
