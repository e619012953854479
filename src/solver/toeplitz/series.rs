//! The rows as an evenly spaced series, and its solution at one set of hyperparameters.

use std::sync::Arc;

use super::inverse::Inverse;
use crate::kernel::{Kernel, increments};
use crate::numeric::fourier::Fourier;
use crate::numeric::vector::{dot, largest_magnitude, scale};
use crate::numeric::{Ascending, Matrix};
use crate::runtime::{Error, Lazy, Result, Task};
use crate::solver::gls::Gls;
use crate::solver::{LogEvidence, Problem};

pub fn refuse<T>(reason: impl std::fmt::Display) -> Result<T> {
    Err(Error::solver_limit("toeplitz", reason))
}

/// The series in order, differenced if the kernel is improper.
pub struct EvenSeries {
    pub order: Arc<Vec<usize>>,
    pub differenced: bool,
    /// One row per lag, in the kernel's column.
    pub lags: Matrix,
    pub noise: f64,
    /// The targets, then the basis; differencing removes the basis's constant.
    pub columns: Matrix,
    pub fourier: Fourier,
}

impl EvenSeries {
    /// `order` is found only if it is not yet known.
    pub fn new(task: &Task, problem: &Problem, order: &Lazy<Ascending>) -> Result<Self> {
        let (properties, data) = (problem.kernel.properties(), problem.data()?);
        let [column] = problem.kernel.columns()[..] else {
            return refuse("the kernel must read exactly one column");
        };
        if !properties.stationary {
            return refuse("the kernel is not stationary");
        }
        let Some(noise) = data.uniform_noise() else {
            return refuse("noise_variance or sample_weight differs between rows");
        };
        let Ascending { values: times, order } =
            &**order.get(|| Ascending::new(task, data.x.col(column)))?;
        let n = data.rows();
        if n < problem.basis.size().max(1) + 2 {
            return refuse("there are too few rows");
        }
        let spacing = (times[n - 1] - times[0]) / (n - 1) as f64;
        // Off the grid by no more than the times' own rounding.
        let tolerance = (4.0 * f64::EPSILON * largest_magnitude(times))
            .max(1e-10 * spacing)
            .min(1e-6 * spacing);
        if let Some(k) =
            (1..n).find(|&k| (times[k] - times[0] - k as f64 * spacing).abs() >= tolerance)
        {
            return refuse(format!(
                "the inputs are not evenly spaced (row {} is off the grid)",
                order[k]
            ));
        }
        let sorted = problem.basis.columns(task, data)?.select_rows(order)?;
        let (differenced, targets) = (!properties.proper, problem.targets());
        let increment = |i, j| {
            let column = sorted.col(if j < targets { j } else { j + 1 });
            column[i + 1] - column[i]
        };
        let columns = if differenced {
            Matrix::from_fn(n - 1, sorted.cols() - 1, increment)?
        } else {
            sorted
        };
        let lags = Matrix::from_fn(n, column + 1, |i, _| i as f64 * spacing)?;
        Ok(Self {
            order: order.clone(),
            differenced,
            lags,
            noise,
            columns,
            fourier: Fourier::for_convolution(n),
        })
    }

    /// From the covariance at each lag to the first column of the Toeplitz matrix.
    pub fn first_column(&self, c: &[f64]) -> Vec<f64> {
        if self.differenced { increments(c) } else { c.to_vec() }
    }

    /// The kernel at each lag, then its derivatives if asked.
    pub fn kernel(
        &self,
        task: &Task,
        problem: &Problem,
        values: &[f64],
        with_jacobian: bool,
    ) -> Result<Matrix> {
        let wanted: Vec<usize> = (0..values.len()).filter(|_| with_jacobian).collect();
        problem.at(values).with_first(task, &self.lags, &wanted)
    }
}

pub struct ToeplitzSolution {
    pub problem: Arc<Problem>,
    pub series: Arc<EvenSeries>,
    pub values: Vec<f64>,
    pub inverse: Inverse,
    /// T^-1 times the columns.
    pub solved: Matrix,
    /// The relative error of a solve before its refinement.
    pub error: f64,
    /// The sizes that set the rounding error of the kernel's values, and of a product with T.
    pub magnitudes: [f64; 2],
    pub gls: Gls,
    pub evidence: LogEvidence,
}

impl ToeplitzSolution {
    /// Rows whose Gram matrices, the first less the second, are x' P x, for columns x of length n.
    pub fn whiten(&self, columns: &Matrix, x: &[f64]) -> [Vec<f64>; 2] {
        let mut halves = self.inverse.halves(x);
        halves.iter_mut().for_each(|half| scale(half, self.inverse.variance.sqrt().recip()));
        halves[1].extend(columns.columns().skip(self.gls.beta.cols()).map(|basis| dot(basis, x)));
        halves
    }
}
