//! An owned column-major matrix whose allocation can fail and whose columns are plain slices.

use std::cmp::Ordering;
use std::ops::{Index, IndexMut};

use faer::{ColRef, MatMut, MatRef};
use ndarray::{ArrayView2, Axis};

use crate::runtime::{Error, Result, Task, ensure_memory, zeros};

#[derive(Debug, Clone, Default)]
pub struct Matrix {
    data: Vec<f64>,
    start: usize,
    rows: usize,
    cols: usize,
    stride: usize,
}

impl Matrix {
    /// Contiguous zeros.
    pub fn zeros(rows: usize, cols: usize) -> Result<Self> {
        Ok(Self::from_columns(zeros(Self::size(rows, cols)?)?, rows, cols))
    }

    /// Zeros laid out for factorising: each column starts on a cache line, and the stride is an
    /// odd number of lines so that a row does not fall into one cache set.
    pub fn aligned(rows: usize, cols: usize) -> Result<Self> {
        let stride = (rows.div_ceil(8) | 1) * 8;
        let data = zeros(Self::size(stride, cols)? + 8)?;
        let start = data.as_ptr().align_offset(64).min(8);
        Ok(Self { data, start, rows, cols, stride })
    }

    fn size(rows: usize, cols: usize) -> Result<usize> {
        rows.checked_mul(cols)
            .filter(|&size| size < isize::MAX as usize / 16)
            .ok_or_else(|| Error::Memory(format!("a {rows} x {cols} matrix cannot be addressed")))
    }

    pub fn from_columns(data: Vec<f64>, rows: usize, cols: usize) -> Self {
        assert_eq!(data.len(), rows * cols);
        Self { data, start: 0, rows, cols, stride: rows }
    }

    pub fn from_column(data: Vec<f64>) -> Self {
        let rows = data.len();
        Self::from_columns(data, rows, 1)
    }

    pub fn from_fn(
        rows: usize,
        cols: usize,
        mut f: impl FnMut(usize, usize) -> f64,
    ) -> Result<Self> {
        let mut matrix = Self::zeros(rows, cols)?;
        for (j, column) in matrix.columns_mut().enumerate() {
            column.iter_mut().enumerate().for_each(|(i, value)| *value = f(i, j));
        }
        Ok(matrix)
    }

    /// A copy of an array in any layout.
    pub fn from_array(array: ArrayView2<'_, f64>) -> Result<Self> {
        let (rows, cols) = array.dim();
        ensure_memory(rows as f64 * cols as f64, || {
            (format!("a copy of the {rows} x {cols} input"), "Pass fewer rows at a time.")
        })?;
        let mut matrix = Self::zeros(rows, cols)?;
        // Blocks of rows stay in cache whichever way the array is laid out.
        for first in (0..rows).step_by(512) {
            let block = array.slice_axis(Axis(0), (first..rows.min(first + 512)).into());
            for (out, column) in matrix.columns_mut().zip(block.columns()) {
                out[first..].iter_mut().zip(column).for_each(|(out, value)| *out = *value);
            }
        }
        Ok(matrix)
    }

    pub fn copy_of(source: MatRef<'_, f64>) -> Result<Self> {
        let mut matrix = Self::zeros(source.nrows(), source.ncols())?;
        for (column, source) in matrix.columns_mut().zip(source.col_iter()) {
            copy_column(column, source);
        }
        Ok(matrix)
    }

    /// One triangle of a square matrix, with zeros in the other.
    pub fn triangle_of(source: MatRef<'_, f64>, lower: bool) -> Result<Self> {
        let mut matrix = Self::zeros(source.nrows(), source.ncols())?;
        for (j, column) in matrix.columns_mut().enumerate() {
            let kept = if lower { j..column.len() } else { 0..j + 1 };
            copy_column(&mut column[kept.clone()], source.col(j).subrows(kept.start, kept.len()));
        }
        Ok(matrix)
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn cols(&self) -> usize {
        self.cols
    }

    pub fn col(&self, j: usize) -> &[f64] {
        &self.data[self.start + j * self.stride..][..self.rows]
    }

    pub fn col_mut(&mut self, j: usize) -> &mut [f64] {
        &mut self.data[self.start + j * self.stride..][..self.rows]
    }

    pub fn columns(&self) -> impl Iterator<Item = &[f64]> {
        (0..self.cols).map(|j| self.col(j))
    }

    pub fn columns_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let rows = self.rows;
        let columns = self.data[self.start..].chunks_mut(self.stride.max(1)).take(self.cols);
        columns.map(move |column| &mut column[..rows])
    }

    /// The entries of a contiguous matrix, column after column.
    pub fn as_mut_slice(&mut self) -> &mut [f64] {
        assert_eq!(self.stride, self.rows);
        &mut self.data[self.start..]
    }

    pub fn row(&self, i: usize) -> Vec<f64> {
        self.columns().map(|column| column[i]).collect()
    }

    pub fn view(&self) -> MatRef<'_, f64> {
        let data = &self.data[self.start..];
        MatRef::from_column_major_slice_with_stride(data, self.rows, self.cols, self.stride)
    }

    pub fn view_mut(&mut self) -> MatMut<'_, f64> {
        let data = &mut self.data[self.start..];
        MatMut::from_column_major_slice_with_stride_mut(data, self.rows, self.cols, self.stride)
    }

    pub fn select_rows(&self, rows: &[usize]) -> Result<Self> {
        Self::from_fn(rows.len(), self.cols, |i, j| self[(rows[i], j)])
    }

    /// The inverse of [`Self::select_rows`].
    pub fn set_rows(&mut self, rows: &[usize], values: &Self) {
        for (column, values) in self.columns_mut().zip(values.columns()) {
            rows.iter().zip(values).for_each(|(&row, &value)| column[row] = value);
        }
    }

    /// The parts, each above the next.
    pub fn stack(parts: &[&Self]) -> Result<Self> {
        let rows = parts.iter().map(|part| part.rows).sum();
        let mut stacked = Self::zeros(rows, parts.first().map_or(0, |part| part.cols))?;
        for (j, column) in stacked.columns_mut().enumerate() {
            let mut first = 0;
            for part in parts {
                column[first..first + part.rows].copy_from_slice(part.col(j));
                first += part.rows;
            }
        }
        Ok(stacked)
    }

    /// The parts, each to the left of the next.
    pub fn side_by_side(parts: Vec<Self>) -> Self {
        let join = |left: Self, right: Self| {
            let (rows, cols, mut data) = (left.rows, left.cols + right.cols, left.into_vec());
            data.extend(right.into_vec());
            Self::from_columns(data, rows, cols)
        };
        parts.into_iter().reduce(join).unwrap_or_default()
    }

    /// Copies of it side by side.
    pub fn repeated(self, count: usize) -> Result<Self> {
        if count == 1 {
            return Ok(self);
        }
        ensure_memory(self.rows as f64 * self.cols as f64 * count as f64, || {
            (format!("a result for each of {count} targets"), "Ask for fewer points at a time.")
        })?;
        Self::from_fn(self.rows, self.cols * count, |i, j| self[(i, j % self.cols)])
    }

    /// self += factor * other
    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        for (column, other) in self.columns_mut().zip(other.columns()) {
            super::vector::add_scaled(column, factor, other);
        }
    }

    /// Dictionary order, by the given columns.
    pub fn compare_rows(&self, columns: &[usize], a: usize, b: usize) -> Ordering {
        let mut each = columns.iter().filter_map(|&j| self[(a, j)].partial_cmp(&self[(b, j)]));
        each.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }

    /// Copies the lower triangle over the upper.
    pub fn mirror_lower(&mut self, task: &Task) -> Result<()> {
        const BLOCK: usize = 32;
        for first in (0..self.cols).step_by(BLOCK) {
            task.check()?;
            for i in first..self.rows {
                for j in first..i.min(first + BLOCK) {
                    self[(j, i)] = self[(i, j)];
                }
            }
        }
        Ok(())
    }

    pub fn is_finite(&self) -> bool {
        self.columns().all(|column| column.iter().all(|value| value.is_finite()))
    }

    /// The entries, column after column.
    pub fn into_vec(mut self) -> Vec<f64> {
        if self.start != 0 || self.stride != self.rows {
            for j in 0..self.cols {
                let from = self.start + j * self.stride;
                self.data.copy_within(from..from + self.rows, j * self.rows);
            }
        }
        self.data.truncate(self.rows * self.cols);
        self.data
    }
}

fn copy_column(out: &mut [f64], source: ColRef<'_, f64>) {
    match source.try_as_col_major() {
        Some(contiguous) => out.copy_from_slice(contiguous.as_slice()),
        None => out.iter_mut().enumerate().for_each(|(i, out)| *out = source[i]),
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        debug_assert!(i < self.rows && j < self.cols);
        &self.data[self.start + j * self.stride + i]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        debug_assert!(i < self.rows && j < self.cols);
        &mut self.data[self.start + j * self.stride + i]
    }
}
