//! Stationary kernels on an evenly spaced series with constant noise: n^2 time, linear memory.
//! The covariance is then a Toeplitz matrix; for a walk, that of the increments is.

mod inverse;
mod posterior;

use std::sync::Arc;

use super::gls::{self, Gls, Products};
use super::{Derivatives, LogEvidence, Posterior, Problem, Solver};
use crate::kernel::{Kernel, KernelAt, increments};
use crate::numeric::fourier::Fourier;
use crate::numeric::product::add_gram;
use crate::numeric::vector::{add_scaled, dot, largest_magnitude, scale};
use crate::numeric::{Matrix, ascending_order};
use crate::runtime::{Defect, Error, Result, Task, ensure_memory};
use inverse::Inverse;

/// The largest relative error of a solve that still counts as exact.
const ACCURACY: f64 = 1e-7;
/// The same before refinement, outside a search, where this solver was asked for by name.
const LEAST_ACCURACY: f64 = 1e-5;

fn refuse<T>(reason: impl std::fmt::Display) -> Result<T> {
    Err(Error::solver_limit("toeplitz", reason))
}

/// The series in order, differenced if the kernel is improper.
pub struct EvenSeries {
    order: Vec<usize>,
    differenced: bool,
    /// One row per lag, in the kernel's column.
    lags: Matrix,
    noise: f64,
    /// The targets, then the basis; differencing removes the basis's constant.
    columns: Matrix,
    fourier: Fourier,
}

pub fn grid(task: &Task, problem: &Problem) -> Result<Arc<EvenSeries>> {
    let (properties, data) = (problem.kernel.properties(), problem.data()?);
    let [column] = problem.kernel.columns()[..] else {
        return refuse("the kernel must read exactly one column");
    };
    if !properties.stationary {
        return refuse("the kernel is not stationary");
    }
    problem.cached(|| {
        if data.noise.iter().any(|&noise| noise != data.noise[0]) {
            return refuse("noise_variance differs between rows");
        }
        let ((times, order), n) = (ascending_order(task, data.x.col(column))?, data.rows());
        if n < problem.basis.size().max(1) + 2 {
            return refuse("there are too few rows");
        }
        let spacing = (times[n - 1] - times[0]) / (n - 1) as f64;
        // Off the grid by no more than the times' own rounding.
        let tolerance = (4.0 * f64::EPSILON * largest_magnitude(&times))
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
        let sorted = gls::columns(task, problem, data, &gls::anchor_values(problem)?)?
            .select_rows(&order)?;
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
        Ok(EvenSeries {
            order,
            differenced,
            lags,
            noise: data.noise[0],
            columns,
            fourier: Fourier::for_convolution(n),
        })
    })
}

impl EvenSeries {
    /// From the covariance at each lag to the first column of the Toeplitz matrix.
    fn first_column(&self, c: &[f64]) -> Vec<f64> {
        if self.differenced { increments(c) } else { c.to_vec() }
    }

    /// The kernel at each lag, then its derivatives if asked.
    fn kernel(
        &self,
        task: &Task,
        problem: &Problem,
        values: &[f64],
        with_jacobian: bool,
    ) -> Result<Matrix> {
        let wanted: Vec<usize> = (0..values.len()).filter(|_| with_jacobian).collect();
        KernelAt { kernel: &problem.kernel, values }.with_first(task, &self.lags, &wanted)
    }
}

pub fn footprint(problem: &Problem) -> f64 {
    problem.rows() as f64 * (4 * problem.kernel.n_parameters() + 4 * problem.targets() + 40) as f64
}

pub struct Toeplitz {
    problem: Arc<Problem>,
    grid: Arc<EvenSeries>,
    last: Option<Evaluation>,
}

struct Evaluation {
    values: Vec<f64>,
    inverse: Inverse,
    /// T^-1 times the columns.
    solved: Matrix,
    /// The relative error of a solve before its refinement.
    error: f64,
    gls: Gls,
    likelihood: LogEvidence,
}

impl Evaluation {
    /// Rows whose Gram matrices, the first less the second, are x' P x, for columns x of length n.
    fn whiten(&self, columns: &Matrix, x: &[f64]) -> [Vec<f64>; 2] {
        let mut halves = self.inverse.halves(x);
        halves.iter_mut().for_each(|half| scale(half, self.inverse.variance.sqrt().recip()));
        halves[1].extend(columns.columns().skip(self.gls.beta.cols()).map(|basis| dot(basis, x)));
        halves
    }
}

impl Toeplitz {
    pub fn new(task: &Task, problem: &Arc<Problem>) -> Result<Self> {
        ensure_memory(footprint(problem), || {
            (format!("the Toeplitz solver on {} rows", problem.rows()), "Fit a subset of the rows.")
        })?;
        Ok(Self { problem: problem.clone(), grid: grid(task, problem)?, last: None })
    }
}

impl Solver for Toeplitz {
    fn evaluate(&mut self, task: &Task, values: &[f64]) -> Result<LogEvidence> {
        self.last = None;
        let (grid, targets) = (&*self.grid, self.problem.targets());
        let lost = || {
            refuse(
                "the covariance is too near singular for its recursion; use solver='dense', or more noise",
            )
        };
        let mut covariance = grid.kernel(task, &self.problem, values, false)?.into_vec();
        covariance[0] += grid.noise + self.problem.jitter;
        let first_column = grid.first_column(&covariance);
        let inverse = match Inverse::new(task, &grid.fourier, &first_column) {
            Err(Error::BadPoint(_)) => return lost(),
            outcome => outcome?,
        };
        let (mut solved, mut error) = (grid.columns.clone(), 0.0);
        for column in solved.columns_mut() {
            task.check()?;
            let (solution, correction) = inverse.solve(column);
            error = f64::max(error, largest_magnitude(&correction) / largest_magnitude(&solution));
            column.copy_from_slice(&solution);
        }
        if error > if self.problem.has_one_solver { LEAST_ACCURACY } else { ACCURACY } {
            return lost();
        }
        let mut products = Products::zeros(targets, solved.cols() - targets)?;
        products.add(&solved, &grid.columns);
        let gls = Gls::new(task, &products)?;
        let mut likelihood = gls.likelihood(&self.problem, inverse.log_determinant);
        likelihood.log_determinant_error = error * likelihood.freedom.sqrt();
        likelihood.quadratic_error = error * products.targets;
        // A product by FFT spreads the rounding error of the whole column over every entry.
        likelihood.magnitude =
            largest_magnitude(&covariance).max(dot(&first_column, &first_column).sqrt());
        let values = values.to_vec();
        self.last = Some(Evaluation { values, inverse, solved, error, gls, likelihood });
        Ok(likelihood)
    }

    fn derivatives(
        &mut self,
        task: &Task,
        scale: f64,
        with_information: bool,
    ) -> Result<Derivatives> {
        let last = self.last.as_ref().ok_or(Error::from(Defect::NotPositiveDefinite))?;
        let (grid, fourier, n) = (&*self.grid, &self.grid.fourier, last.inverse.size());
        let targets = self.problem.targets();
        // The derivative of log L in the entries of T, summed along each diagonal.
        let mixed = last.gls.mix(&last.solved, scale.sqrt().recip(), (targets as f64).sqrt());
        let mut by_lag = vec![0.0; n];
        add_scaled(&mut by_lag, -(targets as f64), &last.inverse.diagonal_sums());
        for column in mixed.columns() {
            let transform = fourier.forward(column);
            add_scaled(&mut by_lag, 1.0, &fourier.correlate(&transform, &transform, n));
        }
        by_lag[0] *= 0.5;
        let jacobian = grid.kernel(task, &self.problem, &last.values, true)?;
        let changes = || jacobian.columns().skip(1).map(|change| grid.first_column(change));
        let gradient = changes().map(|change| dot(&change, &by_lag)).collect();
        if !with_information {
            return Ok(Derivatives { gradient, information: None });
        }
        // The average information of the largest target, scaled up to all of them.
        let square = |column: &[f64]| dot(column, column);
        let steering = mixed
            .columns()
            .take(targets)
            .max_by(|a, b| square(a).total_cmp(&square(b)))
            .unwrap_or(&[]);
        let share = mixed.columns().take(targets).map(square).sum::<f64>()
            / square(steering).max(f64::MIN_POSITIVE);
        let (weights, basis) = (fourier.forward(steering), last.gls.mix(&last.solved, 0.0, 1.0));
        let halves = task.map(jacobian.columns().skip(1), |change| {
            let terms = fourier
                .even(&grid.first_column(change))
                .into_iter()
                .zip(&weights)
                .map(|(symbol, term)| term * symbol);
            Ok(last.whiten(&basis, &fourier.inverse(terms, n)))
        })?;
        let mut information = Matrix::zeros(halves.len(), halves.len())?;
        for (side, sign) in [(0, 0.5), (1, -0.5)] {
            let columns =
                Matrix::from_fn(halves[0][side].len(), halves.len(), |i, j| halves[j][side][i])?;
            add_gram(task, information.view_mut(), sign * share, columns.view().transpose())?;
        }
        information.mirror_lower(task)?;
        Ok(Derivatives { gradient, information: Some(information) })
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
        Ok(Box::new(posterior::ToeplitzPosterior::new(task, &self.problem, self.grid, last)?))
    }
}
