//! The kernel of a process less its own mean over some points, at fixed hyperparameters.

use super::{Kernel, KernelAt, Node, Properties, Rows, Slopes, Suggestion, Tile};
use crate::numeric::Matrix;
use crate::numeric::vector::mean;
use crate::require;
use crate::runtime::{Error, Result, Task};

pub struct Centred {
    base: Node,
    points: Matrix,
    /// The variance of the mean.
    variance: f64,
}

impl Centred {
    pub fn new(base: Node, values: &[f64], points: Matrix) -> Result<Self> {
        let centred = Self { base, points, variance: 0.0 };
        let variance = mean(&centred.with_mean(values, Rows::all(&centred.points))?);
        Ok(Self { variance, ..centred })
    }

    /// Each row's covariance with the mean.
    fn with_mean(&self, values: &[f64], rows: Rows) -> Result<Vec<f64>> {
        let kernel = KernelAt { kernel: &*self.base, values };
        Ok(kernel
            .cross(&Task::sequential(), Rows::all(&self.points), rows)?
            .columns()
            .map(mean)
            .collect())
    }
}

impl Kernel for Centred {
    fn properties(&self) -> Properties {
        Properties { stationary: false, pairwise: false, ..self.base.properties() }
    }

    fn n_parameters(&self) -> usize {
        self.base.n_parameters()
    }

    fn columns(&self) -> Vec<usize> {
        self.base.columns()
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        require!(jacobian.is_none(), "a centred kernel cannot be fitted");
        self.base.evaluate(values, tile, out, None)?;
        let (rows, cols) = (self.with_mean(values, tile.rows)?, self.with_mean(values, tile.cols)?);
        tile.combine(&rows, &cols, out, |out, a, b| *out += self.variance - a - b);
        Ok(())
    }

    fn slopes(&self, _: &[f64], _: &Tile, _: usize) -> Result<Slopes> {
        Err(Error::invalid("a centred kernel gives no gradient"))
    }

    fn suggest(
        &self,
        x: &Matrix,
        amplitude: f64,
        given: &[Option<f64>],
    ) -> Result<Vec<Suggestion>> {
        self.base.suggest(x, amplitude, given)
    }
}
