//! Brownian motion that starts at a known place, in both directions: variance * min(|t|, |t'|) for
//! points on the same side of the origin. Over several columns it is the product, a Brownian sheet.

use super::markov::{Block, Process, Tracked};
use super::{Axes, Kernel, Properties, Slopes, Suggestion, Tile};
use crate::numeric::Matrix;
use crate::require;
use crate::runtime::Result;
use crate::vectorized;

pub struct Brownian {
    pub columns: Vec<usize>,
    /// One per column.
    pub origins: Vec<f64>,
}

impl Kernel for Brownian {
    fn properties(&self) -> Properties {
        Properties::NON_STATIONARY
    }

    fn is_separable(&self) -> bool {
        true
    }

    fn columns(&self) -> Vec<usize> {
        super::distinct(self.columns.clone())
    }

    fn markov(&self, values: &[f64]) -> Result<Vec<Block>> {
        Ok(vec![Block::single(
            Tracked::positive(values, 0),
            Process::Brownian,
            Tracked::constant(self.origins[0]),
        )])
    }

    fn n_parameters(&self) -> usize {
        1
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        out.fill(values[0]);
        vectorized! {
            for (&column, &origin) in self.columns.iter().zip(&self.origins) {
                tile.for_each(column, out, #[inline(always)] |product, a, b| {
                    *product *= (a.min(b) - origin).max(origin - a.max(b)).max(0.0);
                });
            }
        }
        if let Some(jacobian) = jacobian {
            jacobian.copy_from_slice(out);
        }
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        require!(
            !axes.iter().any(|axis| self.columns.contains(axis)),
            "Brownian is not differentiable, so the process has no gradient"
        );
        Slopes::flat(self, values, tile)
    }

    fn suggest(&self, x: &Matrix, amplitude: f64, _: &[Option<f64>]) -> Result<Vec<Suggestion>> {
        let distance = |(&column, origin): (&usize, &f64)| {
            x.col(column).iter().map(|t| (t - origin).abs()).sum::<f64>() / x.rows() as f64
        };
        let typical: f64 = self
            .columns
            .iter()
            .zip(&self.origins)
            .map(distance)
            .filter(|&size| size > 0.0)
            .product();
        Ok(vec![Suggestion::amplitude(amplitude / typical)])
    }
}
