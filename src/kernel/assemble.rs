//! Whole matrices from tiles.

use std::ops::Range;

use super::{Kernel, Rows, Tile};
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Result, Task, ensure_memory};

/// Entries that repay handing to another thread.
const SHARED_ENTRIES: usize = 1 << 14;

/// A kernel at particular hyperparameter values.
#[derive(Clone, Copy)]
pub struct KernelAt<'a> {
    pub kernel: &'a dyn Kernel,
    pub values: &'a [f64],
}

/// So much of a function's value, plus so much of its derivative in one column.
#[derive(Debug, Clone, Copy)]
pub struct Tangent {
    pub column: usize,
    pub value: f64,
    pub slope: f64,
}

impl KernelAt<'_> {
    /// Rows and columns per tile: small enough that a tile and its derivatives stay in cache,
    /// unless each call has a large cost of its own.
    pub fn tile_shape(&self) -> (usize, usize) {
        match self.kernel.n_parameters() {
            _ if !self.kernel.properties().native => (256, 256),
            0..200 if !self.kernel.properties().pairwise => (128, 64),
            0..48 => (128, 8),
            _ => (128, 2),
        }
    }

    /// Fills `out` with `entries` of the tiles between `rows` and `cols`.
    fn fill_with(
        &self,
        task: &Task,
        rows: Rows,
        cols: Rows,
        out: &mut Matrix,
        entries: impl Fn(&Tile, &mut [f64]) -> Result<()> + Sync,
    ) -> Result<()> {
        let (height, width) = self.tile_shape();
        let width = (height * width / rows.count().clamp(1, height)).min(height.max(width));
        let height = height * self.tile_shape().1 / width.min(cols.count()).max(1);
        let group = (SHARED_ENTRIES / rows.count().max(1)).max(1).next_multiple_of(width);
        let mut columns: Vec<_> = out.columns_mut().collect();
        task.map(columns.chunks_mut(group).enumerate(), |(number, columns)| {
            let mut buffer = vec![0.0; height.min(rows.count()) * width.min(columns.len())];
            for across in blocks(0..columns.len(), width) {
                let cols = cols.part(number * group + across.start..number * group + across.end);
                for down in blocks(0..rows.count(), height) {
                    task.check()?;
                    let tile = Tile::grid(rows.part(down.clone()), cols);
                    entries(&tile, &mut buffer[..tile.size()])?;
                    let pieces = buffer.chunks_exact(down.len());
                    for (column, piece) in columns[across.clone()].iter_mut().zip(pieces) {
                        column[down.clone()].copy_from_slice(piece);
                    }
                }
            }
            Ok(())
        })?;
        Ok(())
    }

    pub fn fill(&self, task: &Task, rows: Rows, cols: Rows, out: &mut Matrix) -> Result<()> {
        self.fill_quantity(task, rows, cols, None, out)
    }

    /// The covariances of the rows' values, or of their `tangent`s.
    pub fn fill_quantity(
        &self,
        task: &Task,
        rows: Rows,
        cols: Rows,
        tangent: Option<Tangent>,
        out: &mut Matrix,
    ) -> Result<()> {
        self.fill_with(task, rows, cols, out, |tile, entries| match tangent {
            Some(Tangent { column, value, slope }) => {
                let slopes = self.kernel.slopes(self.values, tile, [column; 2])?;
                for ((out, k), derivative) in entries.iter_mut().zip(slopes.value).zip(slopes.row) {
                    *out = value * k + slope * derivative;
                }
                Ok(())
            }
            None => self.kernel.evaluate(self.values, tile, entries, None),
        })
    }

    /// The covariances of the latent function between two sets of points.
    pub fn cross(&self, task: &Task, rows: Rows, cols: Rows) -> Result<Matrix> {
        let mut out = Matrix::zeros(rows.count(), cols.count())?;
        self.fill(task, rows, cols, &mut out)?;
        Ok(out)
    }

    /// Calls `visit(rows, tile)` on tiles that cover the columns `across` from the diagonal down.
    pub fn lower_tiles(
        &self,
        x: Rows,
        across: Range<usize>,
        with_noise: bool,
        mut visit: impl FnMut(Range<usize>, &Tile) -> Result<()>,
    ) -> Result<()> {
        for down in blocks(across.start..x.count(), self.tile_shape().0) {
            let tile = Tile::grid(x.part(down.clone()), x.part(across.clone()));
            let on_diagonal = down.start == across.start;
            visit(down, &tile.sharing_noise(with_noise && on_diagonal))?;
        }
        Ok(())
    }

    /// Fills the lower triangle, then calls `finish(j, column j from the diagonal down)`.
    pub fn fill_lower(
        &self,
        task: &Task,
        x: Rows,
        with_noise: bool,
        out: &mut Matrix,
        finish: impl Fn(usize, &mut [f64]) + Sync,
    ) -> Result<()> {
        let (height, width) = self.tile_shape();
        let group = (2 * SHARED_ENTRIES / x.count().max(1)).max(1).next_multiple_of(width);
        let mut columns: Vec<_> = out.columns_mut().take(x.count()).collect();
        task.map(columns.chunks_mut(group).enumerate(), |(number, columns)| {
            let mut buffer = vec![0.0; height * width];
            for (block, columns) in columns.chunks_mut(width).enumerate() {
                task.check()?;
                let first = number * group + block * width;
                self.lower_tiles(x, first..first + columns.len(), with_noise, |down, tile| {
                    self.kernel.evaluate(self.values, tile, &mut buffer[..tile.size()], None)?;
                    for (column, piece) in columns.iter_mut().zip(buffer.chunks_exact(down.len())) {
                        column[down.clone()].copy_from_slice(piece);
                    }
                    Ok(())
                })?;
                for (j, column) in (first..).zip(columns) {
                    finish(j, &mut column[j..x.count()]);
                }
            }
            Ok(())
        })?;
        Ok(())
    }

    /// The full symmetric matrix.
    pub fn gram(&self, task: &Task, x: Rows, with_noise: bool) -> Result<Matrix> {
        let mut out = Matrix::zeros(x.count(), x.count())?;
        self.fill_lower(task, x, with_noise, &mut out, |_, _| ())?;
        out.mirror_lower(task)?;
        Ok(out)
    }

    /// The process's mean at each row or, given a `tangent`, that of those.
    pub fn mean(&self, x: Rows, tangent: Option<Tangent>) -> Result<Vec<f64>> {
        let of = |along: Option<usize>| {
            let mut mean = vec![0.0; x.count()];
            self.kernel.add_mean(self.values, x, along, &mut mean, None).map(|()| mean)
        };
        let Some(Tangent { column, value, slope }) = tangent else { return of(None) };
        Ok(of(None)?
            .iter()
            .zip(of(Some(column))?)
            .map(|(m, rise)| value * m + slope * rise)
            .collect())
    }

    pub fn diagonal(&self, x: Rows, with_noise: bool) -> Result<Vec<f64>> {
        let mut out = vec![0.0; x.count()];
        for block in blocks(0..x.count(), 1024) {
            let rows = x.part(block.clone());
            let tile = Tile::pairs(rows, rows).sharing_noise(with_noise);
            self.kernel.evaluate(self.values, &tile, &mut out[block], None)?;
        }
        Ok(out)
    }

    /// The derivatives of the symmetric matrix in the `wanted` hyperparameters, a whole n x n
    /// matrix in each column. The dense solver never builds it.
    pub fn gram_jacobian(&self, task: &Task, x: Rows, wanted: &[usize]) -> Result<Matrix> {
        let (n, p) = (x.count(), wanted.len());
        ensure_memory(n as f64 * n as f64 * p as f64, || {
            let advice =
                "GPRegressor.log_marginal_likelihood gives the gradient without this array.";
            (format!("the {n} x {n} x {p} gradient of a kernel matrix"), advice)
        })?;
        let (mut out, (height, width)) = (Matrix::zeros(n * n, p)?, self.tile_shape());
        let mut strips: Vec<_> = blocks(0..n, width).map(|across| (across, Vec::new())).collect();
        for matrix in out.columns_mut() {
            strips
                .iter_mut()
                .zip(matrix.chunks_mut(n * width))
                .for_each(|(strip, part)| strip.1.push(part));
        }
        task.map(strips, |(across, mut parts)| {
            let mut entries = vec![0.0; height.min(n) * across.len()];
            let mut jacobian = vec![0.0; entries.len() * self.values.len()];
            self.lower_tiles(x, across, true, |down, tile| {
                let size = tile.size();
                let jacobian = &mut jacobian[..size * self.values.len()];
                self.kernel.evaluate(self.values, tile, &mut entries[..size], Some(jacobian))?;
                for (part, parameter) in parts.iter_mut().zip(wanted) {
                    let columns = jacobian[parameter * size..][..size].chunks_exact(down.len());
                    for (target, column) in part.chunks_exact_mut(n).zip(columns) {
                        target[down.clone()].copy_from_slice(column);
                    }
                }
                Ok(())
            })
        })?;
        task.map(out.columns_mut(), |matrix| {
            (0..n).for_each(|j| (0..j).for_each(|i| matrix[j * n + i] = matrix[i * n + j]));
            Ok(())
        })?;
        Ok(out)
    }
}
