//! The posterior at any points. A point's covariance with the grid is itself a Kronecker product.

use super::grid::{Diagonalised, along};
use crate::kernel::{KernelAt, Rows, Tangent};
use crate::numeric::product::{add_gram, product};
use crate::numeric::vector::{multiply, scale};
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Result, Task};
use crate::solver::{LogEvidence, Marginals, Posterior, Quantity, ensure_joint};

impl Diagonalised {
    fn kernel(&self) -> KernelAt<'_> {
        self.problem.at(&self.values)
    }

    /// Per axis, the points' covariances with it in the eigenvectors' basis; the first carries k0.
    fn rows(&self, task: &Task, x: Rows, tangent: Option<Tangent>) -> Result<Vec<Matrix>> {
        let kernel = self.kernel();
        let of_axis = |(axis, &column): (usize, &usize)| {
            let (points, grid) = (
                along(&self.reference, column, x.column(column))?,
                along(&self.reference, column, &self.grid.lattice.axes[axis])?,
            );
            let mut cross = Matrix::zeros(points.rows(), grid.rows())?;
            kernel.fill_quantity(
                task,
                Rows::all(&points),
                Rows::all(&grid),
                tangent.filter(|tangent| tangent.column == column),
                &mut cross,
            )?;
            scale(cross.as_mut_slice(), if axis == 0 { 1.0 } else { self.level.recip() });
            product(task, cross.view(), self.axes[axis].2.view())
        };
        self.grid.columns.iter().enumerate().map(of_axis).collect()
    }

    fn zero_mean(&self, task: &Task, rows: &[Matrix], prior: Vec<f64>) -> Result<Marginals> {
        let (lattice, mut variance) = (&self.grid.lattice, prior);
        let means = self
            .solved
            .columns()
            .map(|solved| lattice.contract(task, rows, solved))
            .collect::<Result<Vec<_>>>()?;
        if !variance.is_empty() {
            let mut squares = rows.to_vec();
            squares.iter_mut().for_each(|of_axis| {
                of_axis.as_mut_slice().iter_mut().for_each(|value| *value *= *value)
            });
            let explained = lattice.contract(task, &squares, &self.inverse)?;
            let weighted = lattice.contract(task, &squares, &self.sensitivity)?;
            for ((variance, explained), weighted) in
                variance.iter_mut().zip(explained).zip(weighted)
            {
                let rounding = self.evidence.rounding_variance(*variance + weighted);
                *variance = *variance - explained + rounding;
            }
        }
        Ok(Marginals {
            mean: Matrix::from_columns(means.concat(), rows[0].rows(), means.len()),
            variance,
        })
    }
}

impl Posterior for Diagonalised {
    fn evidence(&self) -> LogEvidence {
        self.evidence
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
            let x = Rows::of(x, block);
            let is_in_kernel = match quantity {
                Quantity::Slope(column) => self.grid.columns.contains(&column),
                Quantity::Term(_) | Quantity::Terms => quantity.has_term(self.grid.signal),
                _ => quantity != Quantity::Trend,
            };
            let mut prior =
                if with_variance { quantity.prior_variance(kernel, x)? } else { Vec::new() };
            let mut rows = self.rows(task, x, quantity.tangent())?;
            if !is_in_kernel {
                prior.fill(0.0);
                rows[0].as_mut_slice().fill(0.0);
            }
            task.advance(x.count());
            self.gls.add_to_marginals(
                task,
                basis,
                (x, quantity),
                self.zero_mean(task, &rows, prior)?,
            )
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
        for block in blocks(0..self.inverse.len(), 512) {
            let mut whitened = Matrix::zeros(x.rows(), block.len())?;
            for (column, place) in whitened.columns_mut().zip(block) {
                column.fill(self.inverse[place].sqrt());
                rows.iter().enumerate().for_each(|(axis, of_axis)| {
                    multiply(column, of_axis.col(place / lattice.stride(axis) % of_axis.cols()))
                });
            }
            add_gram(task, covariance.view_mut(), -1.0, whitened.view())?;
        }
        let zero_mean = self.zero_mean(task, &rows, Vec::new())?.mean;
        self.gls.add_to_covariance(task, &self.problem.basis, points, zero_mean, covariance)
    }

    fn precision(&self, task: &Task) -> Result<Marginals> {
        let mut diagonal = self.inverse.clone();
        for (axis, (.., vectors)) in self.axes.iter().enumerate() {
            let squares =
                Matrix::from_fn(vectors.rows(), vectors.cols(), |i, j| vectors[(i, j)].powi(2))?;
            diagonal = self.grid.lattice.apply(task, axis, squares.view(), &diagonal)?;
        }
        let solved = self.grid.rotate(task, &self.axes, false, &self.solved)?;
        self.gls.precision(&solved, diagonal)?.unsorted(&self.grid.lattice.order)
    }
}
