//! A Gaussian process conditioned on data.

use std::sync::Arc;

use super::{jitter, start};
use crate::kernel::{Kernel, Rows, Sum};
use crate::numeric::Matrix;
use crate::numeric::vector::{add_scaled, mean};
use crate::require;
use crate::runtime::{Defect, Error, Result, Task, ensure_memory};
use crate::solver::{
    Basis, Marginals, Method, Observations, Posterior, Problem, Quantity, Trend, draws_from,
};

/// The form of a model, without data or hyperparameter values.
#[derive(Clone)]
pub struct Specification {
    /// The covariance of the observations, noise terms included.
    pub kernel: Sum,
    pub trend: Trend,
    /// `None` takes the fastest exact one.
    pub method: Option<Method>,
    /// Per row, under Vecchia's approximation. Zero forbids it.
    pub neighbours: usize,
}

impl Specification {
    pub fn dense(kernel: Sum, trend: Trend) -> Self {
        Self { kernel, trend, method: Some(Method::Dense), neighbours: 0 }
    }

    pub(super) fn problem(
        &self,
        task: &Task,
        data: Arc<Observations>,
        amplitude: f64,
    ) -> Result<Problem> {
        require!(
            self.trend != Trend::Zero || self.kernel.properties().proper,
            "trend='zero' needs a proper kernel: an improper (walk) kernel says nothing about the \
             level. Use trend='constant' or 'linear'"
        );
        let basis = Basis::new(task, self.trend, &data, amplitude)?;
        let mut problem = Problem::new(self.kernel.clone(), basis, data);
        (problem.neighbours, problem.has_one_solver) = (self.neighbours, self.method.is_some());
        Ok(problem)
    }

    /// The solvers to try, in order.
    pub(super) fn methods(
        &self,
        task: &Task,
        problem: &Problem,
        values: &[f64],
    ) -> Result<Vec<Method>> {
        self.method.map_or_else(|| Method::ranked(task, problem, values), |method| Ok(vec![method]))
    }
}

/// The likelihood of one data set as a function of the hyperparameters.
pub struct LikelihoodSurface {
    pub problem: Arc<Problem>,
    /// The solver to try first, and any to turn to where it does not apply.
    pub methods: Vec<Method>,
}

impl LikelihoodSurface {
    pub fn new(
        task: &Task,
        specification: &Specification,
        data: Arc<Observations>,
    ) -> Result<Self> {
        let amplitude = start::amplitude(&data, specification.trend)?;
        let problem = Arc::new(specification.problem(task, data, amplitude)?);
        let unknown = vec![None; problem.kernel.n_parameters()];
        let start: Vec<f64> = problem
            .kernel
            .suggest(&problem.data()?.x, amplitude, &unknown)?
            .iter()
            .map(|suggestion| suggestion.start)
            .collect();
        Ok(Self { methods: specification.methods(task, &problem, &start)?, problem })
    }

    /// log L, and its gradient if asked; minus infinity where the covariance is not positive definite.
    pub fn at(&self, task: &Task, values: &[f64], with_gradient: bool) -> Result<(f64, Vec<f64>)> {
        let expected = self.problem.kernel.n_parameters();
        require!(values.len() == expected, "the kernel has {expected} hyperparameters");
        Method::first_that_applies(&self.methods, |method, _| {
            let mut solver = method.solver(task, &self.problem)?;
            match solver.evaluate(task, values) {
                Err(Error::BadPoint(_)) => Ok((f64::NEG_INFINITY, vec![0.0; values.len()])),
                Ok(likelihood) if with_gradient => {
                    Ok((likelihood.value(1.0), solver.derivatives(task, 1.0, false)?.gradient))
                }
                likelihood => Ok((likelihood?.value(1.0), Vec::new())),
            }
        })
    }
}

pub struct FittedGp {
    specification: Specification,
    problem: Arc<Problem>,
    method: Method,
    values: Vec<f64>,
    posterior: Box<dyn Posterior>,
}

impl FittedGp {
    /// Conditions at known hyperparameters, with at least `jitter`. A saved model names the `method`
    /// that it had.
    pub fn new(
        task: &Task,
        specification: &Specification,
        data: Arc<Observations>,
        values: Vec<f64>,
        (jitter, method): (f64, Option<Method>),
    ) -> Result<Self> {
        let expected = specification.kernel.n_parameters();
        require!(values.len() == expected, "the kernel has {expected} hyperparameters");
        let amplitude = start::amplitude(&data, specification.trend)?;
        let problem = specification.problem(task, data, amplitude)?.with_jitter(jitter);
        let mut methods = specification.methods(task, &problem, &values)?;
        methods.splice(0..0, method);
        Method::first_that_applies(&methods, |method, _| {
            Self::condition(task, specification, &problem, method, values.clone(), amplitude)
        })
    }

    pub(super) fn condition(
        task: &Task,
        specification: &Specification,
        problem: &Problem,
        method: Method,
        values: Vec<f64>,
        amplitude: f64,
    ) -> Result<Self> {
        // Neighbours follow from the values alone, so that a saved model finds the same ones.
        let problem = if method == Method::Vecchia { problem.renewed() } else { problem.clone() };
        let (problem, posterior) =
            jitter::smallest_that_works(problem.jitter, amplitude, |jitter| {
                let problem = problem.with_jitter(jitter);
                let posterior = method.solver(task, &problem)?.into_posterior(task, &values)?;
                let accurate =
                    posterior.likelihood().mean_error <= jitter::MEAN_ROUNDING * amplitude.sqrt();
                if accurate { Ok((problem, posterior)) } else { Err(Defect::Imprecise.into()) }
            })?;
        Ok(Self { specification: specification.clone(), problem, method, values, posterior })
    }

    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    pub fn method(&self) -> Method {
        self.method
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn log_likelihood(&self) -> f64 {
        self.posterior.likelihood().value(1.0)
    }

    pub fn surface(&self) -> LikelihoodSurface {
        let fallback =
            self.specification.method.is_none().then(|| Method::last_resort(&self.problem));
        LikelihoodSurface {
            problem: self.problem.clone(),
            methods: std::iter::once(self.method).chain(fallback).collect(),
        }
    }

    /// The variance of the kernel's noise terms, averaged over the training rows.
    pub fn noise(&self) -> Result<f64> {
        self.problem.kernel.noise(&self.values, Rows::all(&self.problem.data()?.x))
    }

    fn check_points(&self, x: &Matrix) -> Result<()> {
        let width = self.problem.width();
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
            require!(index < self.problem.kernel.terms().len(), "the kernel has no term {index}");
        }
        let (points, targets) = (x.rows(), self.problem.targets());
        ensure_memory(2.0 * points as f64 * (targets + 1) as f64, || {
            (format!("predicting {targets} targets at {points} points"), "Predict in batches.")
        })?;
        let mut marginals = self.posterior.marginals(task, x, quantity, with_variance)?;
        let is_finite =
            marginals.mean.is_finite() && marginals.variance.iter().all(|v| v.is_finite());
        require!(is_finite, "X is so far from the training data that the prediction overflows");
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
        let likelihood = self.posterior.likelihood();
        let blurred: Vec<usize> =
            (0..x.rows()).filter(|&i| likelihood.may_blur(covariance[(i, i)])).collect();
        if !blurred.is_empty() {
            let quantity = if with_noise { Quantity::Observed } else { Quantity::Latent };
            let variances = self.predict(task, &x.select_rows(&blurred)?, quantity, true)?.variance;
            blurred.iter().zip(variances).for_each(|(&i, variance)| covariance[(i, i)] = variance);
        }
        Ok(covariance)
    }

    /// `count` draws of the first target, then of the second, and so on.
    pub fn sample(
        &self,
        task: &Task,
        x: &Matrix,
        with_noise: bool,
        count: usize,
        seed: u64,
    ) -> Result<Matrix> {
        self.check_points(x)?;
        let total = count.saturating_mul(self.problem.targets());
        let mut draws = match self.posterior.deviations(task, x, with_noise, total, seed)? {
            Some(draws) => draws,
            None => draws_from(task, self.covariance(task, x, with_noise)?, total, seed)?,
        };
        let mean = self.predict(task, x, Quantity::Latent, false)?.mean;
        for (number, draw) in draws.columns_mut().enumerate() {
            add_scaled(draw, 1.0, mean.col(number / count));
        }
        Ok(draws)
    }

    /// Each observation given the others: mean y - (Py)_i / P_ii, variance 1 / P_ii. A row that the
    /// trend alone can fit is not predicted by the others: it gets the mean of y and no precision.
    pub fn leave_one_out(&self, task: &Task) -> Result<Marginals> {
        let (weights, diagonal) = self.posterior.precision(task)?;
        let y = &self.problem.data()?.y;
        let means: Vec<f64> = y.columns().map(mean).collect();
        let negligible = 1e-22 * diagonal.iter().copied().fold(0.0, f64::max);
        let is_lone =
            |i: usize| self.problem.basis.anchors.contains(&i) && diagonal[i] <= negligible;
        let mean = Matrix::from_fn(y.rows(), y.cols(), |i, j| {
            if is_lone(i) { means[j] } else { y[(i, j)] - weights[(i, j)] / diagonal[i] }
        })?;
        let variance = |i: usize| if is_lone(i) { f64::INFINITY } else { diagonal[i].recip() };
        Ok(Marginals { mean, variance: (0..y.rows()).map(variance).collect() })
    }

    /// The same model for one of its targets alone.
    pub fn of_target(&self, task: &Task, target: usize) -> Result<Self> {
        let Observations { x, y, noise } = &**self.problem.data()?;
        require!(target < y.cols(), "the model has no target {target}");
        let y = Matrix::from_column(y.col(target).to_vec());
        let data = Arc::new(Observations { x: x.clone(), y, noise: noise.clone() });
        let earlier = (self.problem.jitter, Some(self.method));
        Self::new(task, &self.specification, data, self.values.clone(), earlier)
    }

    /// This model conditioned on more rows, with the same hyperparameters.
    pub fn updated(&self, task: &Task, added: Observations) -> Result<Self> {
        self.check_points(&added.x)?;
        let targets = self.problem.targets();
        require!(
            added.y.cols() == targets,
            "y has {} targets, but the model has {targets}",
            added.y.cols()
        );
        let added = Arc::new(added);
        let problem = Arc::new(self.problem.appended(added.clone()));
        let basis = &problem.basis;
        let gains_slope = basis.is_deficient()
            && Basis::new(task, basis.trend, problem.data()?, 1.0)?.size() > basis.size();
        let extended = match gains_slope {
            true => None,
            false => match self.posterior.extended(task, &problem, &added) {
                Err(Error::BadPoint(_)) => None,
                outcome => outcome?,
            },
        };
        let values = self.values.clone();
        match extended {
            Some(posterior) => {
                let specification = self.specification.clone();
                Ok(Self { specification, problem, method: self.method, values, posterior })
            }
            None => Self::new(
                task,
                &self.specification,
                problem.data()?.clone(),
                values,
                (problem.jitter, None),
            ),
        }
    }
}
