//! The rows as a full grid, and its covariance diagonalised.

use std::sync::Arc;

use super::lattice::Lattice;
use crate::kernel::{KernelAt, Rows};
use crate::numeric::Matrix;
use crate::numeric::vector::largest_magnitude;
use crate::runtime::{Error, Lazy, Result, Task};
use crate::solver::gls::Gls;
use crate::solver::{LogEvidence, Problem};

fn refuse<T>(reason: &str) -> Result<T> {
    Err(Error::solver_limit("kronecker", reason))
}

pub struct ProductGrid {
    pub lattice: Arc<Lattice>,
    pub columns: Vec<usize>,
    /// The term that is not noise.
    pub signal: usize,
    pub noise: f64,
    /// The targets, then the basis, in the grid's order.
    pub data: Matrix,
}

pub struct Diagonalised {
    pub problem: Arc<Problem>,
    pub grid: Arc<ProductGrid>,
    pub values: Vec<f64>,
    /// One row: the reference point.
    pub reference: Matrix,
    /// The kernel there.
    pub level: f64,
    /// Per axis: K_j, its eigenvalues and its eigenvectors.
    pub axes: Vec<(Matrix, Vec<f64>, Matrix)>,
    /// 1 / each eigenvalue of the covariance.
    pub inverse: Vec<f64>,
    /// Each eigenvalue's rounding error, over eps and its own square.
    pub sensitivity: Vec<f64>,
    /// C^-1 times the columns, in the eigenvectors' basis.
    pub solved: Matrix,
    pub gls: Gls,
    pub evidence: LogEvidence,
}

/// The reference point with one column replaced by these values.
pub fn along(reference: &Matrix, column: usize, values: &[f64]) -> Result<Matrix> {
    Matrix::from_fn(values.len(), reference.cols(), |i, j| {
        if j == column { values[i] } else { reference[(0, j)] }
    })
}

impl ProductGrid {
    /// `lattice` is found only if it is not yet known.
    pub fn new(task: &Task, problem: &Problem, lattice: &Lazy<Lattice>) -> Result<Self> {
        let terms = problem.kernel.terms();
        let signals: Vec<usize> =
            (0..terms.len()).filter(|&index| !terms[index].0.is_white()).collect();
        let [signal] = signals[..] else {
            return refuse("the kernel must be one product, with or without noise");
        };
        let (kernel, data) = (&terms[signal].0, problem.data()?);
        let (columns, properties) = (kernel.columns(), kernel.properties());
        if columns.len() < 2
            || !kernel.is_separable()
            || !properties.proper
            || !properties.noiseless
        {
            return refuse(
                "the kernel must be a product of proper kernels on two or more columns, one column each",
            );
        }
        let Some(noise) = data.uniform_noise() else {
            return refuse("noise_variance or sample_weight differs between rows");
        };
        let not_full = || refuse("X is not a full grid with each point once");
        let lattice =
            lattice.get(|| Lattice::of(&data.x, &columns).map_or_else(not_full, Ok))?.clone();
        let data = problem.basis.columns(task, data)?.select_rows(&lattice.order)?;
        Ok(Self { lattice, columns, signal, noise, data })
    }

    /// A point of the grid where the kernel is far from zero.
    pub fn reference(&self, x: &Matrix, kernel: KernelAt) -> Result<(Matrix, f64)> {
        let middle =
            |(axis, values): (usize, &Vec<f64>)| self.lattice.stride(axis) * (values.len() / 2);
        let places = [self.lattice.axes.iter().enumerate().map(middle).sum(), x.rows() - 1, 0];
        let candidates = x.select_rows(&places.map(|place| self.lattice.order[place]))?;
        let variances = kernel.diagonal(Rows::all(&candidates), false)?;
        match (0..3).find(|&k| variances[k] > 1e-6 * largest_magnitude(&variances)) {
            Some(k) => Ok((candidates.select_rows(&[k])?, variances[k])),
            None => refuse("the kernel vanishes at the grid's centre and corners"),
        }
    }

    /// Into the eigenvectors' basis, or out of it.
    pub fn rotate(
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
