//! A fitted regression model, and a likelihood surface.

use std::sync::Arc;

use pyo3::prelude::*;

use super::convert::Vector;
use super::kernel::{PyKernel, entry_cost};
use super::records::{received, returned};
use super::runner::Runner;
use crate::kernel::space::Hyperparameter;
use crate::numeric::Matrix;
use crate::optimize::Stop;
use crate::regression::{
    self, Fit, FitState, FittedGp, GpModel, LikelihoodSurface, LogLikelihood, Moments, Obstacle,
    SearchOptions, TargetSpreads,
};
use crate::runtime::{Result, named};
use crate::solver::{Draws, Method, Observations, Problem, Quantity, SolverChoice, Trend};

/// A model apart from its kernel.
struct GpDesign {
    trend: Trend,
    solver: SolverChoice,
    scales_targets: bool,
}

received!(GpDesign, |trend: String,
                     width: usize,
                     solver: String,
                     neighbors: usize,
                     scales_targets: bool| {
    let trends =
        [("zero", Trend::Zero), ("constant", Trend::Constant), ("linear", Trend::Linear(width))];
    let method = (solver != "auto").then(|| Method::named(&solver)).transpose()?;
    let solver = SolverChoice { method, neighbours: neighbors };
    Self { trend: named("trend", &trends, &trend)?, solver, scales_targets }
});

received!(SearchOptions, |optimize: bool,
                          start_from_gvm: bool,
                          first_start: usize,
                          last_start: usize,
                          seed: u64| {
    Self { optimize, start_from_gvm, first_start, last_start, seed, ..Self::ONE_START }
});

received!(Quantity, |name: String, index: usize| {
    let whole = [("latent", Self::Latent), ("observed", Self::Observed), ("trend", Self::Trend)];
    let parts = [("slope", Self::Slope(index)), ("term", Self::Term(index))];
    named("quantity", &whole, &name).or_else(|_| named("quantity", &parts, &name))?
});

received!(Observations, |x: Matrix, y: Matrix, noise: Option<Vector>| Self::new(
    x,
    y,
    noise.map(|noise| noise.0)
)?);

returned!(Observations, |data| Observations {
    noise: (data.constant_noise() != Some(0.0)).then_some(Vector(data.noise)),
    x: data.x,
    y: data.y,
});

received!(FitState, |values: Vec<Vec<f64>>,
                     weights: Vec<f64>,
                     scales: Vec<f64>,
                     jitter: f64,
                     solver: String| {
    Self { values, weights, scales, jitter, solver }
});

returned!(FitState, |state| FitState {
    values: state.values,
    weights: state.weights,
    scales: state.scales,
    jitter: state.jitter,
    solver: state.solver,
});

returned!(Fit, |Fit { fitted, report }| Fit {
    fitted: PyFittedGp(fitted),
    obstacle: report.obstacle.map(name_of),
    iterations: report.iterations,
    evaluations: report.evaluations,
    objective: report.objective,
});

returned!(Moments, |found| Moments { mean: found.mean, variance: found.variance });
returned!(LogLikelihood, |it| LogLikelihood { value: it.value, gradient: Vector(it.gradient) });
returned!(TargetSpreads, |it| TargetSpreads { relative: Vector(it.relative), ratio: it.ratio });

fn name_of(obstacle: Obstacle) -> &'static str {
    match obstacle {
        Obstacle::Search(Stop::Iterations) => "iterations",
        Obstacle::Search(Stop::Rounding) => "rounding",
        Obstacle::Search(Stop::Singular) => "singular",
        Obstacle::Search(_) => "stalled",
        Obstacle::SolverLimit => "solver_limit",
        Obstacle::Collapsed => "collapsed",
    }
}

impl GpDesign {
    fn model(self, kernel: &PyKernel, data: &Observations) -> Result<GpModel> {
        let Self { trend, solver, scales_targets } = self;
        kernel.check_width(&data.x)?;
        Ok(GpModel {
            kernel: kernel.sum.clone(),
            hyperparameters: Vec::new(),
            trend,
            solver,
            scales_targets,
        })
    }
}

/// An upper bound on the operations needed to relate `points` points to all the rows.
fn cost(problem: &Problem, points: usize, with_solve: bool) -> f64 {
    let rows = problem.rows() as f64;
    let solve = if with_solve { rows } else { 0.0 };
    let per_entry = entry_cost(&problem.kernel, problem.width()) + problem.targets() as f64;
    points as f64 * rows * (per_entry + solve)
}

#[pyclass(frozen, name = "FittedGp", module = "amble._core")]
pub struct PyFittedGp(FittedGp);

#[pymethods]
impl PyFittedGp {
    #[new]
    fn new(
        runner: Runner,
        kernel: &PyKernel,
        design: GpDesign,
        data: Observations,
        state: FitState,
    ) -> PyResult<Self> {
        runner.run(|task| FittedGp::new(task, &design.model(kernel, &data)?, data, state)).map(Self)
    }

    #[staticmethod]
    fn fit(
        runner: Runner,
        kernel: &PyKernel,
        hyperparameters: Vec<Hyperparameter>,
        design: GpDesign,
        data: Observations,
        options: SearchOptions,
    ) -> PyResult<Fit> {
        let model = design.model(kernel, &data)?.with(hyperparameters);
        runner.run(|task| regression::fit(task, &model, options, data))
    }

    #[getter]
    fn state(&self) -> FitState {
        self.0.state()
    }

    #[getter]
    fn noise(&self) -> Result<f64> {
        self.0.best().noise()
    }

    #[getter]
    fn log_likelihood(&self) -> f64 {
        self.0.log_likelihood()
    }

    #[getter]
    fn sloped_columns(&self) -> Vec<usize> {
        self.0.best().problem().basis.sloped_columns().collect()
    }

    fn data(&self) -> Result<Observations> {
        self.0.data()
    }

    fn predict(
        &self,
        runner: Runner,
        x: Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> PyResult<Moments> {
        let cost = cost(self.0.best().problem(), x.rows(), with_variance);
        runner.run_costing(cost, |task| self.0.predict(task, &x, quantity, with_variance))
    }

    fn covariance(&self, runner: Runner, x: Matrix, with_noise: bool) -> PyResult<Matrix> {
        runner.run(|task| self.0.covariance(task, &x, with_noise))
    }

    fn sample(&self, runner: Runner, x: Matrix, draws: Draws) -> PyResult<Matrix> {
        runner.run(|task| self.0.sample(task, &x, draws))
    }

    fn leave_one_out(&self, runner: Runner) -> PyResult<Moments> {
        runner.run(|task| self.0.leave_one_out(task))
    }

    fn updated(&self, runner: Runner, added: Observations) -> PyResult<Self> {
        runner.run(|task| self.0.updated(task, added)).map(Self)
    }

    fn log_likelihood_at(
        &self,
        runner: Runner,
        values: Vec<f64>,
        with_gradient: bool,
    ) -> PyResult<LogLikelihood> {
        let problem = self.0.best().problem();
        let cost = cost(problem, problem.rows() / 2, true);
        runner.run_costing(cost, |task| self.0.log_likelihood_at(task, &values, with_gradient))
    }
}

#[pyclass(frozen, name = "LikelihoodSurface", module = "amble._core")]
pub struct PySurface(LikelihoodSurface);

#[pymethods]
impl PySurface {
    #[new]
    fn new(
        runner: Runner,
        kernel: &PyKernel,
        design: GpDesign,
        data: Observations,
    ) -> PyResult<Self> {
        let (model, data) = (design.model(kernel, &data)?, Arc::new(data));
        runner
            .run(|task| LikelihoodSurface::new(task, model.solver, model.problem(task, &data)?))
            .map(Self)
    }

    fn at(&self, runner: Runner, values: Vec<f64>, with_gradient: bool) -> PyResult<LogLikelihood> {
        let cost = cost(self.0.problem(), self.0.problem().rows() / 2, true);
        runner.run_costing(cost, |task| self.0.at(task, &values, with_gradient))
    }
}

#[pyfunction]
pub fn target_spreads(y: Matrix) -> TargetSpreads {
    TargetSpreads::of(&y)
}
