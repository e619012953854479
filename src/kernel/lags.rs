//! Stationary kernels as functions of the lag, and their transforms.

use std::rc::Rc;

use super::spectrum::Correlation;
use super::{KernelAt, Rows, Tile};
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Error, Result, Task, ensure_memory};

/// From the covariance at lags 0, 1, 2, ... to that of the increments.
pub fn increments(c: &[f64]) -> Vec<f64> {
    (0..c.len() - 1).map(|lag| (c[lag] - c[lag + 1]) + (c[lag] - c[lag.abs_diff(1)])).collect()
}

impl KernelAt<'_> {
    /// The latent kernel of one column at these lags, with its derivatives if asked.
    pub fn at_lags(
        &self,
        column: usize,
        lags: &[f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<Vec<f64>> {
        let x = Matrix::from_fn(lags.len() + 1, column + 1, |i, _| {
            lags.get(i).copied().unwrap_or(0.0)
        })?;
        let tile = Tile::grid(Rows::of(&x, 0..lags.len()), Rows::of(&x, lags.len()..x.rows()));
        let mut out = tile.buffer();
        self.kernel.evaluate(self.values, &tile, &mut out, jacobian)?;
        Ok(out)
    }

    /// The covariance of each observation at `x` with the first, noise included, then one more column
    /// for the derivative in each `wanted` hyperparameter.
    pub fn with_first(&self, task: &Task, x: &Matrix, wanted: &[usize]) -> Result<Matrix> {
        ensure_memory(4.0 * x.rows() as f64 * (wanted.len() + 1) as f64, || {
            (
                format!("{} derivatives at {} lags", wanted.len(), x.rows()),
                "Use fewer components or rows.",
            )
        })?;
        let groups = task.map(blocks(0..x.rows(), 1024), |group| {
            let mut out = Matrix::zeros(group.len(), wanted.len() + 1)?;
            let mut jacobian =
                vec![0.0; if wanted.is_empty() { 0 } else { 256 * self.values.len() }];
            for rows in blocks(0..group.len(), 256) {
                let tile =
                    Tile::grid(Rows::of(x, group.clone()).part(rows.clone()), Rows::of(x, 0..1));
                let (tile, size) = (tile.sharing_noise(group.start + rows.start == 0), rows.len());
                let derivatives =
                    jacobian.get_mut(..size * self.values.len()).filter(|_| !wanted.is_empty());
                self.kernel.evaluate(
                    self.values,
                    &tile,
                    &mut out.col_mut(0)[rows.clone()],
                    derivatives,
                )?;
                for (position, index) in wanted.iter().enumerate() {
                    out.col_mut(position + 1)[rows.clone()]
                        .copy_from_slice(&jacobian[index * size..][..size]);
                }
            }
            Ok(out)
        })?;
        Matrix::stack(&groups.iter().collect::<Vec<_>>())
    }
}

impl<'a> KernelAt<'a> {
    pub(super) fn correlation(self, column: usize) -> Correlation<'a> {
        Rc::new(move |lags| {
            self.at_lags(column, lags, None).unwrap_or_else(|_| vec![f64::NAN; lags.len()])
        })
    }

    /// At each row of `frequencies`; infinite on a spectral line.
    pub fn spectral_density(&self, task: &Task, frequencies: &Matrix) -> Result<Vec<f64>> {
        let bands = self.kernel.spectrum(self.values)?;
        let is_used = |column: &usize| {
            bands.iter().flat_map(|band| &band.centre).any(|entry| entry.0 == *column)
        };
        let mut used: Vec<usize> = (0..frequencies.cols()).filter(is_used).collect();
        if used.is_empty() {
            used = (0..frequencies.cols()).collect();
        }
        let at = |row| {
            let frequency = frequencies.row(row);
            let each = bands.iter().filter(|band| band.power > 0.0);
            let density = each
                .map(|band| task.check().map(|()| band.density(&frequency, &used)))
                .sum::<Result<f64>>()?;
            let divergent = || {
                Error::invalid(format!("the spectral density does not converge at {frequency:?}"))
            };
            if density.is_nan() { Err(divergent()) } else { Ok(density + 0.0) }
        };
        (0..frequencies.rows()).map(at).collect()
    }
}
