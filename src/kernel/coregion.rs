//! A free covariance W W' + diag(variance) between the levels 0, 1, ... held in one column.

use std::f64::consts::PI;

use super::{Axes, Kernel, Properties, Rows, Slopes, Suggestion, Tile};
use crate::numeric::Matrix;
use crate::numeric::vector::add_product;
use crate::require;
use crate::runtime::Result;
use crate::vectorized;

/// Hyperparameters: W row by row, then each level's variance.
#[derive(Clone, Copy)]
pub struct Coregion {
    pub column: usize,
    pub levels: usize,
    pub rank: usize,
}

impl Coregion {
    /// The value of `entry` at the level of each row.
    fn look_up(&self, rows: Rows, entry: impl Fn(usize) -> f64) -> Result<Vec<f64>> {
        let at = |&x: &f64| {
            let most = self.levels - 1;
            require!(
                x.fract() == 0.0 && (0.0..=most as f64).contains(&x),
                "Coregion's column must hold whole numbers from 0 to {most}; found {x}"
            );
            Ok(entry(x as usize))
        };
        rows.column(self.column).iter().map(at).collect()
    }
}

impl Kernel for Coregion {
    fn properties(&self) -> Properties {
        Properties::NON_STATIONARY
    }

    fn columns(&self) -> Vec<usize> {
        vec![self.column]
    }

    fn n_parameters(&self) -> usize {
        self.levels * (self.rank + 1)
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let (loadings, variances) = values.split_at(self.levels * self.rank);
        // An entry of the row's level and of the column's, over the tile.
        let sides = |entry: &dyn Fn(usize) -> f64| -> Result<_> {
            let (rows, cols) = (self.look_up(tile.rows, entry)?, self.look_up(tile.cols, entry)?);
            let (mut by_row, mut by_col) = (tile.buffer(), tile.buffer());
            tile.combine(&rows, &cols, &mut by_row, |out, a, _| *out = a);
            tile.combine(&rows, &cols, &mut by_col, |out, _, b| *out = b);
            Ok((by_row, by_col))
        };
        let variance = sides(&|level| variances[level])?.0;
        vectorized! {
            tile.weighted(self.column, &variance, out, #[inline(always)] |variance, a, b| if a == b { variance } else { 0.0 });
        }
        let mut derivatives: Vec<_> =
            jacobian.unwrap_or_default().chunks_exact_mut(tile.size()).collect();
        for (level, derivative) in derivatives.iter_mut().skip(loadings.len()).enumerate() {
            let level = level as f64;
            vectorized! {
                tile.weighted(self.column, out, derivative, #[inline(always)] |variance, a, _| if a == level { variance } else { 0.0 });
            }
        }
        for factor in 0..self.rank {
            let (by_row, by_col) = sides(&|level| loadings[level * self.rank + factor])?;
            add_product(out, &by_row, &by_col);
            let mut both = by_row.clone();
            crate::numeric::vector::add_scaled(&mut both, 1.0, &by_col);
            let of_factor =
                derivatives.iter_mut().take(loadings.len()).skip(factor).step_by(self.rank);
            for (level, derivative) in of_factor.enumerate() {
                // The other side's loading is the sum of both, less this level's.
                let (loading, level) = (loadings[level * self.rank + factor], level as f64);
                vectorized! {
                    tile.weighted(self.column, &both, derivative, #[inline(always)] |both, a, b| {
                        (both - loading) * (f64::from(a == level) + f64::from(b == level))
                    });
                }
            }
        }
        Ok(())
    }

    /// Levels have no neighbours, so the gradient in their column is reported as zero.
    fn slopes(&self, values: &[f64], tile: &Tile, _: Axes) -> Result<Slopes> {
        Slopes::flat(self, values, tile)
    }

    fn suggest(&self, _: &Matrix, amplitude: f64, _: &[Option<f64>]) -> Result<Vec<Suggestion>> {
        let loading = |index: usize| {
            let (level, factor) = ((index / self.rank) as f64, (index % self.rank) as f64);
            let pattern = (PI * (level + 0.5) * factor / self.levels as f64 + 0.3).cos();
            Suggestion::signed(
                (0.5 * amplitude / self.rank as f64).sqrt() * pattern,
                amplitude.sqrt(),
            )
        };
        let variances = std::iter::repeat_n(Suggestion::amplitude(0.5 * amplitude), self.levels);
        Ok((0..self.levels * self.rank).map(loading).chain(variances).collect())
    }

    fn amplitude(&self, free: &[bool]) -> Option<Vec<f64>> {
        let exponent = |index| if index < self.levels * self.rank { 0.5 } else { 1.0 };
        free.iter().all(|&free| free).then(|| (0..free.len()).map(exponent).collect())
    }
}
