//! The derivatives. In the eigenvectors' basis a change of K_j is G along that axis, times the
//! others' eigenvalues.

use super::grid::{Diagonalised, along};
use crate::kernel::Rows;
use crate::numeric::Matrix;
use crate::numeric::product::{add_gram, add_product, product};
use crate::numeric::vector::{add_scaled, dot, largest_magnitude, multiply, scale};
use crate::runtime::{Result, Task};
use crate::solver::{Derivatives, Evaluation, LogEvidence, Posterior};

impl Evaluation for Diagonalised {
    fn evidence(&self) -> LogEvidence {
        self.evidence
    }

    fn derivatives(
        self: Box<Self>,
        task: &Task,
        scale_of_all: f64,
        with_information: bool,
    ) -> Result<Derivatives> {
        let (grid, lattice, targets) =
            (&*self.grid, &self.grid.lattice, self.problem.targets() as f64);
        let (kernel, range) = (
            self.problem.kernel.term(grid.signal, &self.values),
            &self.problem.kernel.terms()[grid.signal].1,
        );
        let mixed = self.gls.mix(&self.solved, scale_of_all.sqrt().recip(), targets.sqrt());
        let mut diagonal = vec![0.0; mixed.rows()];
        add_scaled(&mut diagonal, -0.5 * targets, &self.inverse);
        mixed
            .columns()
            .for_each(|a| diagonal.iter_mut().zip(a).for_each(|(sum, a)| *sum += 0.5 * a * a));

        // What only rescales the signal, or the noise: the derivatives at the reference point.
        let all: Vec<usize> = (0..self.values.len()).collect();
        let at_reference = self
            .problem
            .at(&self.values)
            .gram_jacobian(task, Rows::all(&self.reference), &all)?
            .into_vec();
        let (spectrum, ones) =
            (lattice.outer(|axis| Some(&self.axes[axis].1)), vec![1.0; mixed.rows()]);
        let mut gradient = vec![0.0; all.len()];
        let mut directions =
            Matrix::zeros(mixed.rows(), if with_information { all.len() } else { 0 })?;
        for (index, change) in at_reference.iter().enumerate() {
            let pattern = if range.contains(&index) { &spectrum } else { &ones };
            gradient[index] = change * dot(pattern, &diagonal);
            if with_information {
                add_scaled(directions.col_mut(index), *change, pattern);
                multiply(directions.col_mut(index), mixed.col(0));
            }
        }
        for (axis, (matrix, _, vectors)) in self.axes.iter().enumerate() {
            let (length, mut others) = (
                matrix.rows(),
                lattice.outer(|other| (other != axis).then_some(&self.axes[other].1)),
            );
            scale(&mut others, self.level);
            let weighted =
                |a: &[f64]| a.iter().zip(&others).map(|(a, other)| a * other).collect::<Vec<_>>();
            // The derivative of log L in G, then in K_j.
            let mut by_entry = Matrix::zeros(length, length)?;
            for a in mixed.columns() {
                for (left, right) in
                    lattice.unfolded(axis, &weighted(a)).into_iter().zip(lattice.unfolded(axis, a))
                {
                    add_product(task, by_entry.view_mut(), 0.5, left, right.transpose())?;
                }
            }
            for (place, weight) in weighted(&self.inverse).iter().enumerate() {
                let k = place / lattice.stride(axis) % length;
                by_entry[(k, k)] -= 0.5 * targets * weight;
            }
            let sandwich = |outer: faer::MatRef<'_, f64>, inner: &Matrix| {
                product(task, product(task, outer, inner.view())?.view(), outer.transpose())
            };
            let by_entry = sandwich(vectors.view(), &by_entry)?.into_vec();
            let points = along(&self.reference, grid.columns[axis], &lattice.axes[axis])?;
            let jacobian = kernel.gram_jacobian(task, Rows::all(&points), &all[..range.len()])?;
            let changes = task.map(range.clone().enumerate(), |(position, index)| {
                let mut change =
                    Matrix::from_columns(jacobian.col(position).to_vec(), length, length);
                scale(change.as_mut_slice(), self.level.recip());
                let size = largest_magnitude(change.as_mut_slice());
                change.add_scaled(-at_reference[index] / self.level, matrix);
                let slope = dot(change.as_mut_slice(), &by_entry);
                // A hyperparameter of another factor leaves this one's shape as it is.
                let steers =
                    with_information && largest_magnitude(change.as_mut_slice()) > 1e-7 * size;
                let direction = steers.then(|| {
                    lattice.apply(
                        task,
                        axis,
                        sandwich(vectors.view().transpose(), &change)?.view(),
                        &weighted(mixed.col(0)),
                    )
                });
                Ok((index, slope, direction.transpose()?))
            })?;
            for (index, slope, direction) in changes {
                gradient[index] += slope;
                direction
                    .iter()
                    .for_each(|direction| add_scaled(directions.col_mut(index), 1.0, direction));
            }
        }
        let roots: Vec<f64> = self.inverse.iter().map(|value| value.sqrt()).collect();
        directions.columns_mut().for_each(|direction| multiply(direction, &roots));
        let mut information = Matrix::zeros(directions.cols(), directions.cols())?;
        add_gram(task, information.view_mut(), 0.5 * targets, directions.view().transpose())?;
        information.mirror_lower(task)?;
        Ok(Derivatives { gradient, information: with_information.then_some(information) })
    }

    fn into_posterior(self: Box<Self>, _: &Task) -> Result<Box<dyn Posterior>> {
        Ok(self)
    }
}
