//! A product of kernels of one column each, on a full grid with constant noise. The covariance is a
//! Kronecker product plus a multiple of I, so each axis is diagonalised on its own.
//!
//! The factors need not be told apart: with every other column held at a reference point where the
//! kernel is k0, an axis's matrix is K_j k0, and the whole is k0 times the product of the K_j.

mod lattice;
mod posterior;

pub use lattice::Lattice;

use std::sync::Arc;

use super::gls::{self, Gls, Products};
use super::{Derivatives, LogEvidence, Posterior, Problem, Solver};
use crate::kernel::{KernelAt, Rows};
use crate::numeric::product::{add_gram, add_product, product};
use crate::numeric::vector::{add_scaled, dot, largest_magnitude, multiply, scale};
use crate::numeric::{Matrix, eigen};
use crate::runtime::{Defect, Error, Result, Task, ensure_memory};

fn refuse<T>(reason: &str) -> Result<T> {
    Err(Error::solver_limit("kronecker", reason))
}

pub struct ProductGrid {
    pub lattice: Lattice,
    columns: Vec<usize>,
    /// The term that is not noise.
    signal: usize,
    noise: f64,
    /// The targets, then the basis, in the grid's order.
    data: Matrix,
}

pub fn grid(task: &Task, problem: &Problem) -> Result<Arc<ProductGrid>> {
    let terms = problem.kernel.terms();
    let signals: Vec<usize> =
        (0..terms.len()).filter(|&index| !terms[index].0.is_white()).collect();
    let [signal] = signals[..] else {
        return refuse("the kernel must be one product, with or without noise");
    };
    let (kernel, data) = (&terms[signal].0, problem.data()?);
    let (columns, properties) = (kernel.columns(), kernel.properties());
    if columns.len() < 2 || !kernel.is_separable() || !properties.proper || !properties.noiseless {
        return refuse(
            "the kernel must be a product of proper kernels on two or more columns, one column each",
        );
    }
    problem.cached(|| {
        if data.noise.iter().any(|&noise| noise != data.noise[0]) {
            return refuse("noise_variance differs between rows");
        }
        let Some(lattice) = Lattice::of(&data.x, &columns) else {
            return refuse("X is not a full grid with each point once");
        };
        let sorted = gls::columns(task, problem, data, &gls::anchor_values(problem)?)?
            .select_rows(&lattice.order)?;
        Ok(ProductGrid { lattice, columns, signal, noise: data.noise[0], data: sorted })
    })
}

pub fn footprint(problem: &Problem) -> f64 {
    problem.rows() as f64
        * (problem.kernel.terms().iter().map(|term| term.1.len()).sum::<usize>()
            + 5 * problem.targets()
            + 16) as f64
}

pub struct Kronecker {
    problem: Arc<Problem>,
    grid: Arc<ProductGrid>,
    last: Option<Evaluation>,
}

struct Evaluation {
    values: Vec<f64>,
    /// One row: the reference point.
    reference: Matrix,
    /// The kernel there.
    level: f64,
    /// Per axis: K_j, its eigenvalues and its eigenvectors.
    axes: Vec<(Matrix, Vec<f64>, Matrix)>,
    /// 1 / each eigenvalue of the covariance.
    inverse: Vec<f64>,
    /// Each eigenvalue's rounding error, over eps and its own square.
    sensitivity: Vec<f64>,
    /// C^-1 times the columns, in the eigenvectors' basis.
    solved: Matrix,
    gls: Gls,
    likelihood: LogEvidence,
}

/// The reference point with one column replaced by these values.
fn along(reference: &Matrix, column: usize, values: &[f64]) -> Result<Matrix> {
    Matrix::from_fn(values.len(), reference.cols(), |i, j| {
        if j == column { values[i] } else { reference[(0, j)] }
    })
}

impl ProductGrid {
    /// Into the eigenvectors' basis, or out of it.
    fn rotate(
        &self,
        task: &Task,
        axes: &[(Matrix, Vec<f64>, Matrix)],
        into: bool,
        columns: &Matrix,
    ) -> Result<Matrix> {
        let mut array = columns.clone().into_vec();
        for (axis, (.., vectors)) in axes.iter().enumerate() {
            array = self.lattice.apply(
                task,
                axis,
                if into { vectors.view().transpose() } else { vectors.view() },
                &array,
            )?;
        }
        Ok(Matrix::from_columns(array, columns.rows(), columns.cols()))
    }
}

impl Kronecker {
    pub fn new(task: &Task, problem: &Arc<Problem>) -> Result<Self> {
        let grid = grid(task, problem)?;
        let squares: f64 = grid.lattice.axes.iter().map(|axis| (axis.len() as f64).powi(2)).sum();
        ensure_memory(footprint(problem) + 8.0 * squares, || {
            (format!("the Kronecker solver on {} rows", problem.rows()), "Use a coarser grid.")
        })?;
        Ok(Self { problem: problem.clone(), grid, last: None })
    }

    /// A point of the grid where the kernel is far from zero.
    fn reference(&self, kernel: KernelAt) -> Result<(Matrix, f64)> {
        let x = &self.problem.data()?.x;
        let middle = |(axis, values): (usize, &Vec<f64>)| {
            self.grid.lattice.stride(axis) * (values.len() / 2)
        };
        let places = [self.grid.lattice.axes.iter().enumerate().map(middle).sum(), x.rows() - 1, 0];
        let candidates = x.select_rows(&places.map(|place| self.grid.lattice.order[place]))?;
        let variances = kernel.diagonal(Rows::all(&candidates), false)?;
        match (0..3).find(|&k| variances[k] > 1e-6 * largest_magnitude(&variances)) {
            Some(k) => Ok((candidates.select_rows(&[k])?, variances[k])),
            None => refuse("the kernel vanishes at the grid's centre and corners"),
        }
    }
}

impl Solver for Kronecker {
    fn evaluate(&mut self, task: &Task, values: &[f64]) -> Result<LogEvidence> {
        self.last = None;
        let (grid, problem) = (&*self.grid, &*self.problem);
        let kernel = problem.kernel.term(grid.signal, values);
        let (reference, level) = self.reference(kernel)?;
        let axes = task.map(grid.columns.iter().zip(&grid.lattice.axes), |(&column, axis)| {
            let mut matrix =
                kernel.gram(task, Rows::all(&along(&reference, column, axis)?), false)?;
            scale(matrix.as_mut_slice(), level.recip());
            if !matrix.is_finite() {
                return Err(Defect::NotFinite.into());
            }
            let (values, vectors) = eigen::symmetric(task, matrix.clone(), true)?;
            if values[0] < -1e-9 * values[values.len() - 1] {
                return Err(Defect::NotPositiveDefinite.into());
            }
            Ok((matrix, values.iter().map(|value| value.max(0.0)).collect::<Vec<_>>(), vectors))
        })?;
        let noise =
            grid.noise + problem.jitter + problem.kernel.noise(values, Rows::all(&reference))?;
        let inverse: Vec<f64> = grid
            .lattice
            .outer(|axis| Some(&axes[axis].1))
            .iter()
            .map(|eigenvalue| (level * eigenvalue + noise).recip())
            .collect();
        // Each axis's eigenvalues are known to a rounding error of its largest.
        let mut errors = vec![0.0; inverse.len()];
        for (axis, (_, eigenvalues, _)) in axes.iter().enumerate() {
            let others = grid.lattice.outer(|other| (other != axis).then_some(&axes[other].1));
            add_scaled(&mut errors, f64::EPSILON * level * largest_magnitude(eigenvalues), &others);
        }
        let rotated = grid.rotate(task, &axes, true, &grid.data)?;
        let mut solved = rotated.clone();
        solved.columns_mut().for_each(|column| multiply(column, &inverse));
        let mut products = Products::zeros(problem.targets(), problem.basis.size())?;
        products.add(&solved, &rotated);
        let gls = Gls::new(task, &products)?;
        let mut likelihood =
            gls.likelihood(problem, -inverse.iter().map(|value| value.ln()).sum::<f64>());
        for weights in gls.mix(&solved, 1.0, 0.0).columns() {
            likelihood.quadratic_error +=
                weights.iter().zip(&errors).map(|(a, error)| error * a * a).sum::<f64>();
        }
        multiply(&mut errors, &inverse);
        if largest_magnitude(&errors) > 4.0 || !likelihood.log_determinant.is_finite() {
            return Err(Defect::NotPositiveDefinite.into());
        }
        likelihood.log_determinant_error = problem.targets() as f64 * dot(&errors, &errors).sqrt();
        likelihood.magnitude = level;
        let mut sensitivity = errors;
        multiply(&mut sensitivity, &inverse);
        scale(&mut sensitivity, f64::EPSILON.recip());
        self.last = Some(Evaluation {
            values: values.to_vec(),
            reference,
            level,
            axes,
            inverse,
            sensitivity,
            solved,
            gls,
            likelihood,
        });
        Ok(likelihood)
    }

    /// In the eigenvectors' basis a change of K_j is G along that axis, times the others' eigenvalues.
    fn derivatives(
        &mut self,
        task: &Task,
        scale_of_all: f64,
        with_information: bool,
    ) -> Result<Derivatives> {
        let last = self.last.as_ref().ok_or(Error::from(Defect::NotPositiveDefinite))?;
        let (grid, lattice, targets) =
            (&*self.grid, &self.grid.lattice, self.problem.targets() as f64);
        let (kernel, range) = (
            self.problem.kernel.term(grid.signal, &last.values),
            &self.problem.kernel.terms()[grid.signal].1,
        );
        let mixed = last.gls.mix(&last.solved, scale_of_all.sqrt().recip(), targets.sqrt());
        let mut diagonal = vec![0.0; mixed.rows()];
        add_scaled(&mut diagonal, -0.5 * targets, &last.inverse);
        mixed
            .columns()
            .for_each(|a| diagonal.iter_mut().zip(a).for_each(|(sum, a)| *sum += 0.5 * a * a));

        // What only rescales the signal, or the noise: the derivatives at the reference point.
        let all: Vec<usize> = (0..last.values.len()).collect();
        let at_reference = KernelAt { kernel: &self.problem.kernel, values: &last.values }
            .gram_jacobian(task, Rows::all(&last.reference), &all)?
            .into_vec();
        let (spectrum, ones) =
            (lattice.outer(|axis| Some(&last.axes[axis].1)), vec![1.0; mixed.rows()]);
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
        for (axis, (matrix, _, vectors)) in last.axes.iter().enumerate() {
            let (length, mut others) = (
                matrix.rows(),
                lattice.outer(|other| (other != axis).then_some(&last.axes[other].1)),
            );
            scale(&mut others, last.level);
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
            for (place, weight) in weighted(&last.inverse).iter().enumerate() {
                let k = place / lattice.stride(axis) % length;
                by_entry[(k, k)] -= 0.5 * targets * weight;
            }
            let sandwich = |outer: faer::MatRef<'_, f64>, inner: &Matrix| {
                product(task, product(task, outer, inner.view())?.view(), outer.transpose())
            };
            let by_entry = sandwich(vectors.view(), &by_entry)?.into_vec();
            let points = along(&last.reference, grid.columns[axis], &lattice.axes[axis])?;
            let jacobian = kernel.gram_jacobian(task, Rows::all(&points), &all[..range.len()])?;
            let changes = task.map(range.clone().enumerate(), |(position, index)| {
                let mut change =
                    Matrix::from_columns(jacobian.col(position).to_vec(), length, length);
                scale(change.as_mut_slice(), last.level.recip());
                let size = largest_magnitude(change.as_mut_slice());
                change.add_scaled(-at_reference[index] / last.level, matrix);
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
        let roots: Vec<f64> = last.inverse.iter().map(|value| value.sqrt()).collect();
        directions.columns_mut().for_each(|direction| multiply(direction, &roots));
        let mut information = Matrix::zeros(directions.cols(), directions.cols())?;
        add_gram(task, information.view_mut(), 0.5 * targets, directions.view().transpose())?;
        information.mirror_lower(task)?;
        Ok(Derivatives { gradient, information: with_information.then_some(information) })
    }

    fn into_posterior(
        mut self: Box<Self>,
        task: &Task,
        values: &[f64],
    ) -> Result<Box<dyn Posterior>> {
        if self.last.as_ref().is_none_or(|last| last.values != values) {
            self.evaluate(task, values)?;
        }
        let last = self.last.ok_or(Error::from(Defect::NotPositiveDefinite))?;
        Ok(Box::new(posterior::KroneckerPosterior {
            anchors: gls::anchor_values(&self.problem)?,
            problem: self.problem,
            grid: self.grid,
            last,
        }))
    }
}
