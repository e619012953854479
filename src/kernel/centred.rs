//! The kernel of a process less its mean over some points.

use super::{Axes, Centring, Kernel, Node, Properties, Rows, Slopes, Suggestion, Tile};
use crate::numeric::Matrix;
use crate::numeric::vector::add_scaled;
use crate::runtime::Result;

/// It is proper even if its base is not, since each value is a contrast.
pub struct Centred {
    base: Node,
    points: Matrix,
    /// The variance of the mean, if the hyperparameters are fixed.
    variance: Option<f64>,
}

impl Centred {
    pub fn new(base: Node, points: Matrix) -> Self {
        Self { base, points, variance: None }
    }

    /// For use at these values alone, which saves a pass over all pairs of the points in each call.
    pub fn fixed_at(self, values: &[f64]) -> Result<Self> {
        Ok(Self { variance: Some(self.variance(values, 0)?[0]), ..self })
    }

    /// The means over the points, of lists that each hold a tile of `rows` by those points.
    fn averaged(&self, lists: &[f64], rows: usize) -> Vec<f64> {
        let (count, mut means) = (self.points.rows(), vec![0.0; lists.len() / self.points.rows()]);
        for (out, list) in means.chunks_mut(rows).zip(lists.chunks(rows * count)) {
            list.chunks(rows).for_each(|column| add_scaled(out, 1.0 / count as f64, column));
        }
        means
    }

    /// Each row's covariance with the mean, then the same for each of so many derivatives.
    fn with_mean(&self, values: &[f64], rows: Rows, derivatives: usize) -> Result<Vec<f64>> {
        let tile = Tile::grid(rows, Rows::all(&self.points));
        let mut lists = vec![0.0; tile.size() * (1 + derivatives)];
        let (out, jacobian) = lists.split_at_mut(tile.size());
        self.base.evaluate(values, &tile, out, (derivatives > 0).then_some(jacobian))?;
        Ok(self.averaged(&lists, rows.count()))
    }

    /// Of the mean, then its derivatives.
    fn variance(&self, values: &[f64], derivatives: usize) -> Result<Vec<f64>> {
        match self.variance.filter(|_| derivatives == 0) {
            Some(variance) => Ok(vec![variance]),
            None => {
                Ok(self.averaged(&self.with_mean(values, Rows::all(&self.points), derivatives)?, 1))
            }
        }
    }
}

impl Centring for Centred {
    fn halves(&self, values: &[f64], rows: Rows, derivatives: usize) -> Result<Vec<f64>> {
        let mut halves = self.with_mean(values, rows, derivatives)?;
        for (list, variance) in
            halves.chunks_mut(rows.count()).zip(self.variance(values, derivatives)?)
        {
            list.iter_mut().for_each(|half| *half -= 0.5 * variance);
        }
        Ok(halves)
    }
}

impl Kernel for Centred {
    fn centring(&self) -> Option<(&dyn Kernel, &dyn Centring)> {
        Some((&*self.base, self))
    }

    fn properties(&self) -> Properties {
        Properties { proper: true, stationary: false, pairwise: false, ..self.base.properties() }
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
        mut jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        if tile.size() == 0 {
            return Ok(());
        }
        self.base.evaluate(values, tile, out, jacobian.as_deref_mut())?;
        let derivatives = if jacobian.is_some() { values.len() } else { 0 };
        let (height, width) = (tile.rows.count(), tile.cols.count());
        let rows = self.halves(values, tile.rows, derivatives)?;
        let cols = self.halves(values, tile.cols, derivatives)?;
        let lists =
            std::iter::once(out).chain(jacobian.unwrap_or_default().chunks_mut(tile.size()));
        for (out, (rows, cols)) in lists.zip(rows.chunks(height).zip(cols.chunks(width))) {
            tile.combine(rows, cols, out, |out, a, b| *out -= a + b);
        }
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        let of_mean = |rows: Rows, column: usize| -> Result<Vec<f64>> {
            let slopes = self.base.slopes(
                values,
                &Tile::grid(rows, Rows::all(&self.points)),
                [column; 2],
            )?;
            Ok(self.averaged(&slopes.row, rows.count()))
        };
        let (rows, cols) = (of_mean(tile.rows, axes[0])?, of_mean(tile.cols, axes[1])?);
        let mut slopes =
            Slopes { value: self.on_tile(values, tile)?, ..self.base.slopes(values, tile, axes)? };
        tile.combine(&rows, &cols, &mut slopes.row, |out, a, _| *out -= a);
        tile.combine(&rows, &cols, &mut slopes.col, |out, _, b| *out -= b);
        Ok(slopes)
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
