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
    self, AveragingRule, Fit, FitState, FittedGp, GpModel, LikelihoodSurface, LogLikelihood,
    Moments, Obstacle, Points, SearchOptions, TargetCovariance, TargetSpreads, Warp, Warping,
};
use crate::runtime::{Error, Result, named};
use crate::solver::{Draws, Method, Observations, Problem, Quantity, SolverChoice, Trend};

/// A model apart from its kernel.
struct GpDesign {
    trend: Trend,
    solver: SolverChoice,
    scales_targets: bool,
    correlates_targets: bool,
}

/// How a fit is to go, beyond the search.
struct FitOptions {
    search: SearchOptions,
    warping: Warping,
    averaging: AveragingRule,
}

received!(Trend, |name: String, columns: Vec<usize>| {
    let features =
        Self::Features { first: columns.first().copied().unwrap_or(0), count: columns.len() };
    match name.as_str() {
        "linear" => Self::Linear(columns),
        "features" => features,
        _ => named("trend", &[("zero", false), ("constant", true)], &name)
            .map(|has_level| if has_level { Self::Constant } else { Self::Zero })?,
    }
});

received!(GpDesign, |trend: Trend,
                     solver: String,
                     neighbors: usize,
                     scales_targets: bool,
                     correlates_targets: bool| {
    let method = (solver != "auto").then(|| Method::named(&solver)).transpose()?;
    let solver = SolverChoice { method, neighbours: neighbors };
    Self { trend, solver, scales_targets, correlates_targets }
});

received!(FitOptions, |search: SearchOptions,
                       warp: String,
                       most_rows_to_average: usize,
                       learns_spread: bool| {
    let warpings = [
        ("none", Warping::Never),
        ("log", Warping::Log),
        ("learn", Warping::Learned),
        ("auto", Warping::IfBetter),
    ];
    let averaging = AveragingRule { most_rows: most_rows_to_average, learns_spread };
    Self { search, warping: named("warp", &warpings, &warp)?, averaging }
});

received!(Points, |x: Matrix, uncertain: Vec<usize>, fills: Vec<Matrix>| Self::new(
    x, uncertain, fills
)?);

received!(Warp, |centre: f64, curvature: f64, range: Option<(f64, f64)>, steepest: f64| {
    let warp = Self { centre, curvature, range, steepest };
    let is_sound =
        |(low, high): (f64, f64)| low < high && warp.stretch(low).min(warp.stretch(high)) > 0.0;
    if !(curvature.is_normal() && steepest > 0.0 && range.is_none_or(is_sound)) {
        return Err(Error::invalid("a warp must be increasing and curved").into());
    }
    warp
});

returned!(Warp, |warp| WarpShape {
    centre: warp.centre,
    curvature: warp.curvature,
    range: warp.range,
    steepest: warp.steepest
});
returned!(TargetCovariance, |it| TargetCovariance { signal: it.signal, noise: Vector(it.noise) });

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

received!(Observations, |x: Matrix, y: Matrix, noise: Option<Vector>| Self::with_gaps(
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
                     warps: Vec<Option<Warp>>,
                     jitter: f64,
                     solver: String| {
    Self { values, weights, scales, warps, jitter, solver }
});

returned!(FitState, |state| FitState {
    values: state.values,
    weights: state.weights,
    scales: state.scales,
    warps: state.warps,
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
        let Self { trend, solver, scales_targets, correlates_targets } = self;
        kernel.check_width(&data.x)?;
        Ok(GpModel {
            scales_targets,
            correlates_targets,
            ..GpModel::new(kernel.sum.clone(), trend, solver)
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

impl PyFittedGp {
    fn cost(&self, x: &Points, with_solve: bool) -> f64 {
        cost(self.0.best().problem(), x.work() * self.0.size(), with_solve)
    }
}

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
        runner
            .run(|task| FittedGp::new(task, &design.model(kernel, &data)?, data.into(), state))
            .map(Self)
    }

    #[staticmethod]
    fn fit(
        runner: Runner,
        kernel: &PyKernel,
        hyperparameters: Vec<Hyperparameter>,
        design: GpDesign,
        data: Observations,
        options: FitOptions,
    ) -> PyResult<Fit> {
        let FitOptions { search, warping, averaging } = options;
        let model = GpModel { hyperparameters, warping, averaging, ..design.model(kernel, &data)? };
        runner.run(|task| regression::fit(task, &model, search, data))
    }

    #[getter]
    fn state(&self) -> FitState {
        self.0.state()
    }

    #[getter]
    fn values(&self) -> Vec<f64> {
        self.0.values()
    }

    #[getter]
    fn target_covariance(&self) -> Result<Option<TargetCovariance>> {
        self.0.target_covariance()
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
        x: Points,
        quantity: Quantity,
        with_variance: bool,
    ) -> PyResult<Moments> {
        let cost = self.cost(&x, with_variance || self.0.is_warped());
        runner.run_costing(cost, |task| self.0.predict(task, &x, quantity, with_variance))
    }

    fn predict_latent(&self, runner: Runner, x: Points, with_variance: bool) -> PyResult<Moments> {
        runner.run_costing(self.cost(&x, with_variance), |task| {
            self.0.predict_latent(task, &x, with_variance)
        })
    }

    fn quantiles(
        &self,
        runner: Runner,
        x: Points,
        probabilities: Vector,
        with_noise: bool,
    ) -> PyResult<Matrix> {
        runner.run(|task| self.0.quantiles(task, &x, &probabilities.0, with_noise))
    }

    fn log_density(&self, runner: Runner, x: Points, y: Matrix) -> PyResult<Matrix> {
        runner.run_costing(self.cost(&x, true), |task| self.0.log_density(task, &x, &y))
    }

    fn covariance(&self, runner: Runner, x: Points, with_noise: bool) -> PyResult<Matrix> {
        runner.run(|task| self.0.covariance(task, &x, with_noise))
    }

    fn sample(&self, runner: Runner, x: Points, draws: Draws) -> PyResult<Matrix> {
        runner.run(|task| self.0.sample(task, &x, draws))
    }

    fn leave_one_out(&self, runner: Runner) -> PyResult<Moments> {
        runner.run(|task| self.0.leave_one_out(task))
    }

    fn leave_one_out_probabilities(&self, runner: Runner) -> PyResult<Matrix> {
        runner.run(|task| self.0.leave_one_out_probabilities(task))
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

/// From y to the process's units, or back.
#[pyfunction]
pub fn apply_warp(warp: Warp, values: Vector, is_inverse: bool) -> Result<Vector> {
    if is_inverse {
        return Ok(Vector(values.0.into_iter().map(|z| warp.inverse(z)).collect()));
    }
    warp.check(&values.0)?;
    Ok(Vector(values.0.into_iter().map(|y| warp.forward(y)).collect()))
}
