//! The posterior at any points. A point's covariance with the grid is itself a Kronecker product.

use std::sync::Arc;

use super::{Evaluation, ProductGrid, along};
use crate::kernel::{KernelAt, Rows, Tile};
use crate::numeric::product::{add_gram, product};
use crate::numeric::vector::{multiply, scale};
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Result, Task};
use crate::solver::{LogEvidence, Marginals, Posterior, Problem, Quantity, ensure_joint, unsort};

pub struct KroneckerPosterior {
    pub(super) problem: Arc<Problem>,
    pub(super) grid: Arc<ProductGrid>,
    pub(super) last: Evaluation,
    pub(super) anchors: Matrix,
}

impl KroneckerPosterior {
    fn kernel(&self) -> KernelAt<'_> {
        KernelAt { kernel: &self.problem.kernel, values: &self.last.values }
    }

    /// Per axis, the points' covariances with it in the eigenvectors' basis; the first carries k0.
    fn rows(&self, task: &Task, x: Rows, slope: Option<usize>) -> Result<Vec<Matrix>> {
        let (kernel, last) = (self.kernel(), &self.last);
        let of_axis = |(axis, &column): (usize, &usize)| {
            let (points, grid) = (
                along(&last.reference, column, x.column(column))?,
                along(&last.reference, column, &self.grid.lattice.axes[axis])?,
            );
            let mut cross = Matrix::zeros(points.rows(), grid.rows())?;
            kernel.fill_quantity(
                task,
                Rows::all(&points),
                Rows::all(&grid),
                slope.filter(|&along| along == column),
                &mut cross,
            )?;
            scale(cross.as_mut_slice(), if axis == 0 { 1.0 } else { last.level.recip() });
            product(task, cross.view(), last.axes[axis].2.view())
        };
        self.grid.columns.iter().enumerate().map(of_axis).collect()
    }

    fn zero_mean(&self, task: &Task, rows: &[Matrix], prior: Vec<f64>) -> Result<Marginals> {
        let (lattice, mut variance) = (&self.grid.lattice, prior);
        let means = self
            .last
            .solved
            .columns()
            .map(|solved| lattice.contract(task, rows, solved))
            .collect::<Result<Vec<_>>>()?;
        if !variance.is_empty() {
            let mut squares = rows.to_vec();
            squares.iter_mut().for_each(|of_axis| {
                of_axis.as_mut_slice().iter_mut().for_each(|value| *value *= *value)
            });
            let explained = lattice.contract(task, &squares, &self.last.inverse)?;
            let weighted = lattice.contract(task, &squares, &self.last.sensitivity)?;
            for ((variance, explained), weighted) in
                variance.iter_mut().zip(explained).zip(weighted)
            {
                let rounding = self.last.likelihood.rounding_variance(*variance + weighted);
                *variance = *variance - explained + rounding;
            }
        }
        Ok(Marginals {
            mean: Matrix::from_columns(means.concat(), rows[0].rows(), means.len()),
            variance,
        })
    }
}

impl Posterior for KroneckerPosterior {
    fn likelihood(&self) -> LogEvidence {
        self.last.likelihood
    }

    fn marginals(
        &self,
        task: &Task,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Marginals> {
        let (kernel, basis) = (self.kernel(), &self.problem.basis);
        let chunk =
            (2_000_000 * self.grid.lattice.axes[0].len() / self.problem.rows()).clamp(1, 512);
        task.expect(x.rows());
        Marginals::stack(&task.map_in_lanes(8, blocks(0..x.rows(), chunk), |block| {
            let (x, count) = (Rows::of(x, block.clone()), block.len());
            let (slope, g, reads) = match quantity {
                Quantity::Slope(column) => (
                    Some(column),
                    basis.weight_slopes(task, column, count)?,
                    self.grid.columns.contains(&column),
                ),
                Quantity::Term(index) => {
                    (None, Matrix::zeros(count, basis.size())?, index == self.grid.signal)
                }
                _ => (None, basis.weights(task, x)?, quantity != Quantity::Trend),
            };
            let mut prior = match slope {
                _ if !with_variance => Vec::new(),
                Some(column) => {
                    kernel.kernel.slopes(kernel.values, &Tile::pairs(x, x), column)?.both
                }
                None => kernel.diagonal(x, quantity == Quantity::Observed)?,
            };
            let mut rows = self.rows(task, x, slope)?;
            if !reads {
                prior.fill(0.0);
                rows[0].as_mut_slice().fill(0.0);
            }
            task.advance(count);
            Ok(self
                .last
                .gls
                .finish(task, self.zero_mean(task, &rows, prior)?, &g, &self.anchors)?
                .0)
        })?)
    }

    fn covariance(&self, task: &Task, x: &Matrix, with_noise: bool) -> Result<Matrix> {
        let (lattice, points) = (&self.grid.lattice, Rows::all(x));
        ensure_joint(
            x.rows(),
            1024 + self.problem.rows() / lattice.axes[0].len()
                + lattice.axes.iter().map(Vec::len).sum::<usize>(),
        )?;
        let (rows, mut covariance) =
            (self.rows(task, points, None)?, self.kernel().gram(task, points, with_noise)?);
        for block in blocks(0..self.last.inverse.len(), 512) {
            let mut whitened = Matrix::zeros(x.rows(), block.len())?;
            for (column, place) in whitened.columns_mut().zip(block) {
                column.fill(self.last.inverse[place].sqrt());
                rows.iter().enumerate().for_each(|(axis, of_axis)| {
                    multiply(column, of_axis.col(place / lattice.stride(axis) % of_axis.cols()))
                });
            }
            add_gram(task, covariance.view_mut(), -1.0, whitened.view())?;
        }
        let g = self.problem.basis.weights(task, points)?;
        let trend = self
            .last
            .gls
            .finish(task, self.zero_mean(task, &rows, Vec::new())?, &g, &self.anchors)?
            .1;
        add_gram(task, covariance.view_mut(), 1.0, trend.view())?;
        covariance.mirror_lower(task)?;
        Ok(covariance)
    }

    fn precision(&self, task: &Task) -> Result<(Matrix, Vec<f64>)> {
        let mut diagonal = self.last.inverse.clone();
        for (axis, (.., vectors)) in self.last.axes.iter().enumerate() {
            let squares =
                Matrix::from_fn(vectors.rows(), vectors.cols(), |i, j| vectors[(i, j)].powi(2))?;
            diagonal = self.grid.lattice.apply(task, axis, squares.view(), &diagonal)?;
        }
        let solved = self.grid.rotate(task, &self.last.axes, false, &self.last.solved)?;
        let (weights, diagonal) = self.last.gls.precision(&solved, diagonal)?;
        unsort(&self.grid.lattice.order, &weights, &diagonal)
    }
}
