//! One Gaussian posterior: a process conditioned on data at known hyperparameters.

use std::sync::Arc;

use super::jitter;
use super::surface::LikelihoodSurface;
use crate::kernel::space::Hyperparameter;
use crate::kernel::{Role, Rows};
use crate::numeric::Matrix;
use crate::numeric::vector::{add_scaled, dot};
use crate::require;
use crate::runtime::{Error, Result, Task, ensure_memory, refuse_overflow};
use crate::solver::{
    Draws, Evaluation, Marginals, Method, NeighbourMetric, Observations, Posterior, Problem,
    Quantity, Solver, SolverChoice, draws_from, first_that_applies,
};

pub struct Conditioned {
    choice: SolverChoice,
    solver: Arc<dyn Solver>,
    values: Vec<f64>,
    posterior: Box<dyn Posterior>,
}

fn uses_all_rows() -> Error {
    Error::invalid("this model predicts from all its rows, so they cannot be divided by place")
}

impl Conditioned {
    /// With at least the problem's jitter. A saved model names the `method` that it had.
    pub fn new(
        task: &Task,
        choice: SolverChoice,
        problem: Problem,
        values: &[f64],
        method: Option<Method>,
    ) -> Result<Self> {
        problem.kernel.check_length(values.len())?;
        let problem = Arc::new(problem);
        let mut solvers = choice.candidates(task, &problem, values)?;
        solvers.splice(0..0, method.map(|method| choice.solver(method, &problem)));
        first_that_applies(&solvers, |solver, _| Self::by(task, choice, solver, values))
    }

    pub(super) fn by(
        task: &Task,
        choice: SolverChoice,
        solver: &Arc<dyn Solver>,
        values: &[f64],
    ) -> Result<Self> {
        jitter::smallest_that_works(solver, |solver| {
            Self::of(task, choice, &solver, solver.evaluate(task, values)?, values)
        })
    }

    /// `None` if it would need more jitter than the solver has. The evaluation is checked as well as the
    /// posterior, because only the evaluation covers independent targets that have other rows.
    pub(super) fn if_precise(
        task: &Task,
        choice: SolverChoice,
        solver: &Arc<dyn Solver>,
        values: &[f64],
    ) -> Result<Option<Self>> {
        let outcome = solver.evaluate(task, values).and_then(|evaluation| {
            jitter::check_mean(evaluation.evidence().mean_error, solver.problem())?;
            Self::of(task, choice, solver, evaluation, values)
        });
        match outcome {
            Err(Error::BadPoint(_)) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    fn of(
        task: &Task,
        choice: SolverChoice,
        solver: &Arc<dyn Solver>,
        evaluation: Box<dyn Evaluation>,
        values: &[f64],
    ) -> Result<Self> {
        let posterior = evaluation.into_posterior(task)?;
        jitter::check_mean(posterior.evidence().mean_error, solver.problem())?;
        Ok(Self { choice, solver: solver.clone(), values: values.to_vec(), posterior })
    }

    /// At the same inputs and hyperparameters, with other targets and noise variances.
    pub fn with_observations(
        &self,
        task: &Task,
        y: Matrix,
        noise: Option<Vec<f64>>,
    ) -> Result<Self> {
        self.with_solver(task, &self.solver.with_observations(task, y, noise)?)
    }

    /// At the same hyperparameters, on some of the rows.
    pub(super) fn on_rows(&self, task: &Task, rows: &[usize]) -> Result<Self> {
        self.with_solver(
            task,
            &self.solver.on_other_inputs(self.problem().subset(task, rows)?.into()),
        )
    }

    fn with_solver(&self, task: &Task, solver: &Arc<dyn Solver>) -> Result<Self> {
        match Self::by(task, self.choice, solver, &self.values) {
            Err(Error::SolverLimit(_)) if self.choice.method.is_none() => {
                Self::new(task, self.choice, (**solver.problem()).clone(), &self.values, None)
            }
            outcome => outcome,
        }
    }

    /// Conditioned on more rows, with the same hyperparameters.
    pub fn updated(&self, task: &Task, added: Arc<Observations>) -> Result<Self> {
        self.check_points(&added.x)?;
        let problem = Arc::new(self.problem().appended(added.clone()));
        let basis = &problem.basis;
        let gains_slope =
            basis.is_deficient && basis.on(task, problem.data()?, 1.0)?.size() > basis.size();
        match if gains_slope { Ok(None) } else { self.posterior.extended(task, &problem, &added) } {
            Ok(Some(posterior)) => {
                let (solver, values) = (self.solver.on_other_inputs(problem), self.values.clone());
                Ok(Self { choice: self.choice, solver, values, posterior })
            }
            Ok(None) | Err(Error::BadPoint(_)) => {
                let whole = problem.with_data(task, problem.data()?.clone())?;
                Self::new(task, self.choice, whole, &self.values, None)
            }
            Err(error) => Err(error),
        }
    }

    pub fn neighbour_metric(&self) -> Result<&NeighbourMetric> {
        self.posterior.neighbour_metric().ok_or_else(uses_all_rows)
    }

    /// With the same trend, but predicting from the nearest of other rows.
    pub(super) fn among(
        &self,
        task: &Task,
        data: &Observations,
        metric: &NeighbourMetric,
    ) -> Result<Self> {
        self.check_points(&data.x)?;
        let posterior = self.posterior.among(task, data, metric)?.ok_or_else(uses_all_rows)?;
        Ok(Self { solver: self.solver.clone(), values: self.values.clone(), posterior, ..*self })
    }

    pub fn problem(&self) -> &Problem {
        self.solver.problem()
    }

    pub(super) fn solver(&self) -> &Arc<dyn Solver> {
        &self.solver
    }

    pub fn solver_name(&self) -> &'static str {
        self.solver.name()
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn log_likelihood(&self) -> f64 {
        self.posterior.evidence().value(1.0)
    }

    pub fn surface(&self) -> LikelihoodSurface {
        let fallback = self.choice.last_resort(self.solver.problem());
        LikelihoodSurface {
            solvers: std::iter::once(self.solver.clone()).chain(fallback).collect(),
        }
    }

    /// The variance of the kernel's noise terms, averaged over the training rows.
    pub fn noise(&self) -> Result<f64> {
        self.problem().kernel.noise(&self.values, Rows::all(&*self.problem().points()?))
    }

    /// The variance of the kernel's noise terms at each of these points.
    pub fn noise_at(&self, x: &Matrix) -> Result<Vec<f64>> {
        self.problem().kernel.noise_by_row(&self.values, Rows::all(x))
    }

    /// For the default walk and its experts, whose last hyperparameter is the variance of white noise.
    pub(super) fn white_noise(&self) -> f64 {
        self.values[self.values.len() - 1]
    }

    /// Its hyperparameters, with the noise multiplied by `factor`.
    pub(super) fn noise_scaled(&self, factor: f64) -> Result<Vec<f64>> {
        let problem = self.problem();
        let all =
            problem.space(problem.amplitude, &vec![Hyperparameter::LEARNED; self.values.len()])?;
        let each = self.values.iter().zip(all.suggestions);
        Ok(each
            .map(|(value, it)| if it.role == Role::Noise { factor * value } else { *value })
            .collect())
    }

    fn check_points(&self, x: &Matrix) -> Result<()> {
        let width = self.problem().width();
        require!(x.cols() == width, "X has {} columns, but the model has {width}", x.cols());
        require!(x.rows() > 0 && x.is_finite(), "X must be finite and not empty");
        Ok(())
    }

    pub fn predict(
        &self,
        task: &Task,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Marginals> {
        self.check_points(x)?;
        if let Quantity::Term(index) = quantity {
            require!(index < self.problem().kernel.terms().len(), "the kernel has no term {index}");
        }
        let (points, targets) = (x.rows(), self.problem().targets());
        ensure_memory(2.0 * points as f64 * (targets + 1) as f64, || {
            (format!("predicting {targets} targets at {points} points"), "Predict in batches.")
        })?;
        let mut marginals = self.posterior.marginals(task, x, quantity, with_variance)?;
        let results = marginals.mean.columns().chain([&marginals.variance[..]]);
        refuse_overflow(results, "the prediction overflows")?;
        for (row, variance) in marginals.variance.iter_mut().enumerate() {
            // A variance still below zero is off by at least that much. The mean has a last digit.
            let size = marginals.mean.columns().map(|mean| mean[row].abs()).fold(0.0, f64::max);
            *variance = variance.abs() + (f64::EPSILON * size).min(1e150).powi(2);
        }
        Ok(marginals)
    }

    pub fn covariance(&self, task: &Task, x: &Matrix, with_noise: bool) -> Result<Matrix> {
        self.check_points(x)?;
        let mut covariance = self.posterior.covariance(task, x, with_noise)?;
        let evidence = self.posterior.evidence();
        let blurred: Vec<usize> =
            (0..x.rows()).filter(|&i| evidence.may_blur(covariance[(i, i)])).collect();
        if !blurred.is_empty() {
            let quantity = Quantity::value(with_noise);
            let marginals = self.predict(task, &x.select_rows(&blurred)?, quantity, true);
            let variances = marginals.map_err(|error| error.renumbered(|k| blurred[k]))?.variance;
            blurred.iter().zip(variances).for_each(|(&i, variance)| covariance[(i, i)] = variance);
        }
        Ok(covariance)
    }

    /// `count` draws of the first target, then of the second, and so on.
    pub fn sample(&self, task: &Task, x: &Matrix, draws: Draws) -> Result<Matrix> {
        let Draws { with_noise, count, seed } = draws;
        self.check_points(x)?;
        let total = count.saturating_mul(self.problem().targets());
        let mean = self.predict(task, x, Quantity::Latent, false)?.mean;
        let mut draws = match self.posterior.deviations(task, x, with_noise, total, seed)? {
            Some(draws) => draws,
            None => draws_from(task, self.covariance(task, x, with_noise)?, total, seed)?,
        };
        for (number, draw) in draws.columns_mut().enumerate() {
            add_scaled(draw, 1.0, mean.col(number / count));
        }
        Ok(draws)
    }

    /// y'Py for each of other targets, at the same inputs and hyperparameters.
    pub(super) fn quadratic_forms(&self, task: &Task, y: Matrix) -> Result<Vec<f64>> {
        let noise = self.problem().data()?.noise.clone();
        let solver = self.solver.with_observations(task, y, Some(noise))?;
        if let Some(forms) = self.posterior.quadratic_forms(task, solver.problem())? {
            return Ok(forms);
        }
        let other = self.with_solver(task, &solver)?;
        let (weights, y) = (other.posterior.weights(task)?, &other.problem().data()?.y);
        Ok(weights.columns().zip(y.columns()).map(|(weights, y)| dot(weights, y)).collect())
    }

    pub(super) fn posterior(&self) -> &dyn Posterior {
        &*self.posterior
    }

    pub(super) fn row_precision(&self, task: &Task) -> Result<Marginals> {
        self.posterior.row_precision(task)
    }

    /// Each observation given the others: mean y - (Py)_i / P_ii, variance 1 / P_ii. A row that the
    /// trend alone can fit is not predicted by the others: it gets the mean of y and no precision.
    pub fn leave_one_out(&self, task: &Task) -> Result<Marginals> {
        let Marginals { mean: weights, variance: diagonal } = self.posterior.precision(task)?;
        let y = &self.problem().data()?.y;
        let means = self.problem().levels()?;
        let negligible = 1e-22 * diagonal.iter().copied().fold(0.0, f64::max);
        let is_lone =
            |i: usize| self.problem().basis.anchors.contains(&i) && diagonal[i] <= negligible;
        let mean = Matrix::from_fn(y.rows(), y.cols(), |i, j| {
            if is_lone(i) { means[j] } else { y[(i, j)] - weights[(i, j)] / diagonal[i] }
        })?;
        let variance = |i: usize| if is_lone(i) { f64::INFINITY } else { diagonal[i].recip() };
        Ok(Marginals { mean, variance: (0..y.rows()).map(variance).collect() })
    }
}
