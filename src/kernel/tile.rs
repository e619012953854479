//! A block of pairs of points, the unit that kernels are evaluated on.

use std::ops::Range;

use crate::numeric::Matrix;
use crate::vectorized;

/// Consecutive rows of a matrix of points.
#[derive(Debug, Clone, Copy)]
pub struct Rows<'a> {
    x: &'a Matrix,
    first: usize,
    count: usize,
    /// For each row of `x`, what its noise is divided by. Empty if that is 1 in all.
    weights: &'a [f64],
}

impl<'a> Rows<'a> {
    pub fn all(x: &'a Matrix) -> Self {
        Self { x, first: 0, count: x.rows(), weights: &[] }
    }

    pub fn weighted(x: &'a Matrix, weights: &'a [f64]) -> Self {
        Self { weights, ..Self::all(x) }
    }

    pub fn of(x: &'a Matrix, range: Range<usize>) -> Self {
        Self::all(x).part(range)
    }

    pub fn part(self, range: Range<usize>) -> Self {
        Self { first: self.first + range.start, count: range.len(), ..self }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn width(&self) -> usize {
        self.x.cols()
    }

    #[inline(always)]
    pub fn column(&self, column: usize) -> &'a [f64] {
        &self.x.col(column)[self.first..][..self.count]
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Tile<'a> {
    pub rows: Rows<'a>,
    pub cols: Rows<'a>,
    /// Row i meets column i alone. Otherwise each row meets each column, rows varying fastest.
    pub paired: bool,
    /// Row i and column i are one observation, and so share their noise, for i below this.
    pub shared: usize,
}

impl<'a> Tile<'a> {
    pub fn grid(rows: Rows<'a>, cols: Rows<'a>) -> Self {
        Self { rows, cols, paired: false, shared: 0 }
    }

    pub fn pairs(rows: Rows<'a>, cols: Rows<'a>) -> Self {
        Self { rows, cols, paired: true, shared: 0 }
    }

    /// Marks rows and columns of equal index as one observation.
    pub fn sharing_noise(self, share: bool) -> Self {
        Self { shared: if share { self.rows.count.min(self.cols.count) } else { 0 }, ..self }
    }

    pub fn size(&self) -> usize {
        if self.paired { self.rows.count } else { self.rows.count * self.cols.count }
    }

    pub fn buffer(&self) -> Vec<f64> {
        vec![0.0; self.size()]
    }

    /// x - x' in one column.
    pub fn lags(&self, column: usize) -> Vec<f64> {
        let mut out = self.buffer();
        vectorized! { self.for_each(column, &mut out, #[inline(always)] |out, a, b| *out = a - b) }
        out
    }

    /// The positions at which an observation meets itself, each with its weight.
    pub fn shared_positions(&self) -> impl Iterator<Item = (usize, f64)> {
        let step = if self.paired { 1 } else { self.rows.count + 1 };
        let Rows { weights, first, .. } = self.rows;
        (0..self.shared).map(move |i| (i * step, weights.get(first + i).copied().unwrap_or(1.0)))
    }

    /// Adds to each observation any noise variance that `noise_of` gives its row, with the number of
    /// the hyperparameter that this is a multiple of. The `jacobian` may be empty.
    pub fn add_noise(
        &self,
        out: &mut [f64],
        jacobian: &mut [f64],
        noise_of: impl Fn(usize) -> Option<(usize, f64)>,
    ) {
        for (row, (position, weight)) in self.shared_positions().enumerate() {
            let Some((index, variance)) = noise_of(row) else { continue };
            out[position] += variance / weight;
            jacobian
                .get_mut(index * self.size() + position)
                .into_iter()
                .for_each(|entry| *entry = variance / weight);
        }
    }

    /// Calls `update(entry, x, x')` for every pair, with the points' values in one column.
    #[inline(always)]
    pub fn for_each(&self, column: usize, out: &mut [f64], update: impl Fn(&mut f64, f64, f64)) {
        self.combine(self.rows.column(column), self.cols.column(column), out, update);
    }

    /// As [`Self::for_each`], with any number per row and per column.
    #[inline(always)]
    pub fn combine(
        &self,
        rows: &[f64],
        cols: &[f64],
        out: &mut [f64],
        update: impl Fn(&mut f64, f64, f64),
    ) {
        if self.paired {
            for ((out, &a), &b) in out.iter_mut().zip(rows).zip(cols) {
                update(out, a, b);
            }
        } else {
            for (out, &b) in out.chunks_exact_mut(rows.len().max(1)).zip(cols) {
                for (out, &a) in out.iter_mut().zip(rows) {
                    update(out, a, b);
                }
            }
        }
    }

    /// Writes `value(weight, x, x')` for every pair, each with its own weight.
    #[inline(always)]
    pub fn weighted(
        &self,
        column: usize,
        weights: &[f64],
        out: &mut [f64],
        value: impl Fn(f64, f64, f64) -> f64,
    ) {
        let (rows, cols) = (self.rows.column(column), self.cols.column(column));
        if self.paired {
            for (((out, &weight), &a), &b) in out.iter_mut().zip(weights).zip(rows).zip(cols) {
                *out = value(weight, a, b);
            }
        } else {
            let height = rows.len().max(1);
            let columns = out.chunks_exact_mut(height).zip(weights.chunks_exact(height));
            for ((out, weights), &b) in columns.zip(cols) {
                for ((out, &weight), &a) in out.iter_mut().zip(weights).zip(rows) {
                    *out = value(weight, a, b);
                }
            }
        }
    }
}
