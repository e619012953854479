//! Stationary kernels on an evenly spaced series with constant noise: n^2 time, linear memory.
//! The covariance is then a Toeplitz matrix; for a walk, that of the increments is.

mod inverse;
mod posterior;
mod series;

use std::sync::Arc;

use super::gls::{Gls, Products};
use super::{Derivatives, Evaluation, LogEvidence, Posterior, Problem, Solver};
use crate::kernel::Kernel;
use crate::numeric::product::add_gram;
use crate::numeric::vector::{add_scaled, dot, largest_magnitude};
use crate::numeric::{Ascending, Matrix};
use crate::runtime::{Error, Lazy, Result, Task, ensure_memory};
use inverse::Inverse;
use series::{EvenSeries, ToeplitzSolution, refuse};

/// The largest relative error of a solve that still counts as exact.
const ACCURACY: f64 = 1e-7;
/// The same before refinement, for a lenient solver.
const LEAST_ACCURACY: f64 = 1e-5;

#[derive(Clone)]
pub struct Toeplitz {
    problem: Arc<Problem>,
    /// No other solver may take over, so this one refuses only what it must.
    is_lenient: bool,
    order: Lazy<Ascending>,
    series: Lazy<EvenSeries>,
}

impl Toeplitz {
    pub fn new(problem: Arc<Problem>, is_lenient: bool) -> Self {
        Self { problem, is_lenient, order: Lazy::default(), series: Lazy::default() }
    }

    fn series(&self, task: &Task) -> Result<&Arc<EvenSeries>> {
        self.series.get(|| EvenSeries::new(task, &self.problem, &self.order))
    }
}

impl Solver for Toeplitz {
    fn name(&self) -> &'static str {
        "toeplitz"
    }

    fn problem(&self) -> &Arc<Problem> {
        &self.problem
    }

    fn cost(&self, task: &Task, values: &[f64]) -> Result<f64> {
        // A kernel written in Python is not trusted to be as stationary as it says.
        if !self.problem.kernel.properties().native {
            return Ok(f64::INFINITY);
        }
        let n = self.problem.rows() as f64;
        self.series(task).map(|_| n * (0.3 * n + 60.0 * values.len() as f64) + 1e5)
    }

    fn footprint(&self) -> f64 {
        let per_row = 4 * self.problem.kernel.n_parameters() + 4 * self.problem.targets() + 40;
        self.problem.rows() as f64 * per_row as f64
    }

    fn prepare(&self, task: &Task) -> Result<()> {
        ensure_memory(self.footprint(), || {
            (
                format!("the Toeplitz solver on {} rows", self.problem.rows()),
                "Fit a subset of the rows.",
            )
        })?;
        self.series(task).map(drop)
    }

    fn evaluate(&self, task: &Task, values: &[f64]) -> Result<Box<dyn Evaluation>> {
        self.prepare(task)?;
        let (series, targets) = (self.series(task)?, self.problem.targets());
        let lost = || {
            refuse(
                "the covariance is too near singular for its recursion; use solver='dense', or more noise",
            )
        };
        let mut covariance = series.kernel(task, &self.problem, values, false)?.into_vec();
        covariance[0] += series.noise + self.problem.jitter;
        let first_column = series.first_column(&covariance);
        let inverse = match Inverse::new(task, &series.fourier, &first_column) {
            Err(Error::BadPoint(_)) => return lost(),
            outcome => outcome?,
        };
        let (mut solved, mut error) = (series.columns.clone(), 0.0);
        for column in solved.columns_mut() {
            task.check()?;
            let (solution, correction) = inverse.solve(column);
            error = f64::max(error, largest_magnitude(&correction) / largest_magnitude(&solution));
            column.copy_from_slice(&solution);
        }
        if error > if self.is_lenient { LEAST_ACCURACY } else { ACCURACY } {
            return lost();
        }
        let mut products = Products::zeros(targets, solved.cols() - targets)?;
        products.add(&solved, &series.columns);
        let gls = Gls::new(task, &products)?;
        let mut evidence = gls.evidence(&self.problem, inverse.log_determinant);
        evidence.log_determinant_error = error * evidence.freedom.sqrt();
        evidence.quadratic_error = error * products.targets;
        // A product by FFT spreads the rounding error of the whole column over every entry.
        let magnitudes = [largest_magnitude(&covariance), dot(&first_column, &first_column).sqrt()];
        evidence.magnitude = largest_magnitude(&magnitudes);
        let (problem, series, values) = (self.problem.clone(), series.clone(), values.to_vec());
        Ok(Box::new(ToeplitzSolution {
            problem,
            series,
            values,
            inverse,
            solved,
            error,
            magnitudes,
            gls,
            evidence,
        }))
    }

    fn on_other_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        Arc::new(Self::new(problem, self.is_lenient))
    }

    fn on_same_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        Arc::new(Self { order: self.order.clone(), ..Self::new(problem, self.is_lenient) })
    }

    /// A search that ends against the strict limit leaves a margin for conditioning there, which
    /// rounds differently.
    fn for_search(&self) -> Option<Arc<dyn Solver>> {
        Some(Arc::new(Self { is_lenient: false, ..self.clone() }))
    }
}

impl Evaluation for ToeplitzSolution {
    fn evidence(&self) -> LogEvidence {
        self.evidence
    }

    fn derivatives(
        self: Box<Self>,
        task: &Task,
        scale: f64,
        with_information: bool,
    ) -> Result<Derivatives> {
        let (series, fourier, n) = (&*self.series, &self.series.fourier, self.inverse.size());
        let targets = self.problem.targets();
        // The derivative of log L in the entries of T, summed along each diagonal.
        let mixed = self.gls.mix(&self.solved, scale.sqrt().recip(), (targets as f64).sqrt());
        let mut by_lag = vec![0.0; n];
        add_scaled(&mut by_lag, -(targets as f64), &self.inverse.diagonal_sums());
        for column in mixed.columns() {
            let transform = fourier.forward(column);
            add_scaled(&mut by_lag, 1.0, &fourier.correlate(&transform, &transform, n));
        }
        by_lag[0] *= 0.5;
        let jacobian = series.kernel(task, &self.problem, &self.values, true)?;
        let changes = || jacobian.columns().skip(1).map(|change| series.first_column(change));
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
        let (weights, basis) = (fourier.forward(steering), self.gls.mix(&self.solved, 0.0, 1.0));
        let halves = task.map(jacobian.columns().skip(1), |change| {
            let terms = fourier
                .even(&series.first_column(change))
                .into_iter()
                .zip(&weights)
                .map(|(symbol, term)| term * symbol);
            Ok(self.whiten(&basis, &fourier.inverse(terms, n)))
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

    fn into_posterior(self: Box<Self>, task: &Task) -> Result<Box<dyn Posterior>> {
        Ok(Box::new(posterior::ToeplitzPosterior::new(task, *self)?))
    }
}
