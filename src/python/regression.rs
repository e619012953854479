//! A fitted regression model, and a likelihood surface.

use std::sync::Arc;

use pyo3::prelude::*;

use super::convert::Vector;
use super::kernel::{PyKernel, entry_cost};
use super::records::returned;
use super::regression_records::{FitOptions, GpDesign, name_of};
use super::runner::Runner;
use crate::kernel::KernelAt;
use crate::kernel::space::Hyperparameter;
use crate::numeric::Matrix;
use crate::regression::{
    self, Fit, FitState, FittedGp, GpModel, LikelihoodSurface, LogLikelihood, LogisticLaplace,
    Moments, Points, Report, SiteData, SiteFit, SiteGp, SiteModel, SiteState, TargetCovariance,
    TargetSpreads, Warp,
};
use crate::runtime::{Error, Result};
use crate::solver::{Draws, NeighbourMetric, Observations, Problem, Quantity};

/// A fitted model of either kind, with its report.
struct Reported(Fitted, Report);

returned!(Reported, |Reported(fitted, report)| Fit {
    fitted: PyFittedGp(fitted),
    obstacle: report.obstacle.map(name_of),
    iterations: report.iterations,
    evaluations: report.evaluations,
    objective: report.objective,
    doubt: report.doubt,
});

/// An upper bound on the operations needed to relate `points` points to all the rows.
fn cost(problem: &Problem, points: usize, with_solve: bool) -> f64 {
    let rows = problem.rows() as f64;
    let solve = if with_solve { rows } else { 0.0 };
    let per_entry = entry_cost(&problem.kernel, problem.width()) + problem.targets() as f64;
    points as f64 * rows * (per_entry + solve)
}

enum Fitted {
    Gaussian(Box<FittedGp>),
    Sites(Box<SiteGp>),
}

/// For a method that both kinds have.
macro_rules! either {
    ($fitted:expr, |$model:ident| $call:expr) => {
        match &$fitted.0 {
            Fitted::Gaussian($model) => $call,
            Fitted::Sites($model) => $call,
        }
    };
}

#[pyclass(frozen, name = "FittedGp", module = "amble._core")]
pub struct PyFittedGp(Fitted);

impl PyFittedGp {
    fn latent(&self) -> &FittedGp {
        match &self.0 {
            Fitted::Gaussian(model) => model,
            Fitted::Sites(model) => &model.latent,
        }
    }

    fn with_sites(&self) -> Option<&SiteGp> {
        if let Fitted::Sites(model) = &self.0 { Some(model) } else { None }
    }

    fn cost(&self, x: &Points, with_solve: bool) -> f64 {
        cost(self.latent().best().problem(), x.work() * self.latent().size(), with_solve)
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
        let model = design.model(kernel, &data.x)?;
        runner
            .run(|task| FittedGp::new(task, &model, data.into(), state))
            .map(|it| Self(Fitted::Gaussian(it.into())))
    }

    #[staticmethod]
    fn of_sites(
        runner: Runner,
        kernel: &PyKernel,
        design: GpDesign,
        data: SiteData,
        state: FitState,
        sites: SiteState,
    ) -> PyResult<Self> {
        let model = design.with_sites(design.model(kernel, &data.x)?)?;
        runner
            .run(|task| SiteGp::new(task, &model, data, &state, sites))
            .map(|it| Self(Fitted::Sites(it.into())))
    }

    #[staticmethod]
    fn fit(
        runner: Runner,
        kernel: &PyKernel,
        hyperparameters: Vec<Hyperparameter>,
        design: GpDesign,
        data: Observations,
        options: FitOptions,
    ) -> PyResult<Reported> {
        let FitOptions { search, warping, averaging, .. } = options;
        let model =
            GpModel { hyperparameters, warping, averaging, ..design.model(kernel, &data.x)? };
        let Fit { fitted, report } =
            runner.run(|task| regression::fit(task, &model, search, data))?;
        Ok(Reported(Fitted::Gaussian(fitted.into()), report))
    }

    #[staticmethod]
    fn fit_sites(
        runner: Runner,
        kernel: &PyKernel,
        hyperparameters: Vec<Hyperparameter>,
        design: GpDesign,
        data: SiteData,
        options: FitOptions,
    ) -> PyResult<Reported> {
        let FitOptions { search, averaging, has_signal_prior, .. } = options;
        let latent = GpModel { hyperparameters, averaging, ..design.model(kernel, &data.x)? };
        let model = SiteModel { has_signal_prior, ..design.with_sites(latent)? };
        let SiteFit { fitted, report } =
            runner.run(|task| regression::fit_sites(task, &model, search, data))?;
        Ok(Reported(Fitted::Sites(fitted.into()), report))
    }

    #[getter]
    fn state(&self) -> FitState {
        either!(self, |model| model.state())
    }

    #[getter]
    fn sites(&self) -> Option<SiteState> {
        self.with_sites().map(|model| model.sites.clone())
    }

    #[getter]
    fn values(&self) -> Vec<f64> {
        self.latent().values()
    }

    #[getter]
    fn parameters(&self) -> Vec<f64> {
        self.with_sites().map(|model| model.sites.parameters.clone()).unwrap_or_default()
    }

    #[getter]
    fn target_covariance(&self) -> Result<Option<TargetCovariance>> {
        self.latent().target_covariance()
    }

    #[getter]
    fn noise(&self) -> Result<f64> {
        self.latent().best().noise()
    }

    #[getter]
    fn log_likelihood(&self) -> f64 {
        self.with_sites()
            .map_or_else(|| self.latent().log_likelihood(), |model| model.sites.log_evidence)
    }

    #[getter]
    fn sloped_columns(&self) -> Vec<usize> {
        self.latent().best().problem().basis.sloped_columns().collect()
    }

    #[getter]
    fn neighbor_metric(&self) -> Result<NeighbourMetric> {
        self.latent().best().neighbour_metric().cloned()
    }

    fn among(&self, runner: Runner, data: Observations, metric: NeighbourMetric) -> PyResult<Self> {
        metric.check_width(&data.x)?;
        runner
            .run(|task| self.latent().among(task, data, &metric))
            .map(|it| Self(Fitted::Gaussian(it.into())))
    }

    fn data<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        match &self.0 {
            Fitted::Gaussian(model) => model.data()?.into_pyobject(py),
            Fitted::Sites(model) => model.data.clone().into_pyobject(py),
        }
    }

    fn predict(
        &self,
        runner: Runner,
        x: Points,
        quantity: Quantity,
        with_variance: bool,
    ) -> PyResult<Moments> {
        let cost = self.cost(&x, with_variance || self.latent().is_warped());
        runner.run_costing(cost, |task| {
            either!(self, |model| model.predict(task, &x, quantity, with_variance))
        })
    }

    fn predict_latent(&self, runner: Runner, x: Points, with_variance: bool) -> PyResult<Moments> {
        runner.run_costing(self.cost(&x, with_variance), |task| {
            self.latent().predict_latent(task, &x, with_variance)
        })
    }

    fn log_probabilities(&self, runner: Runner, x: Points) -> PyResult<Matrix> {
        let model = self.with_sites().ok_or_else(|| Error::invalid("the model has no classes"))?;
        runner.run(|task| model.log_probabilities(task, &x))
    }

    fn quantiles(
        &self,
        runner: Runner,
        x: Points,
        probabilities: Vector,
        with_noise: bool,
    ) -> PyResult<Matrix> {
        runner.run(|task| {
            either!(self, |model| model.quantiles(task, &x, &probabilities.0, with_noise))
        })
    }

    fn log_density(&self, runner: Runner, x: Points, y: Matrix) -> PyResult<Matrix> {
        runner.run_costing(self.cost(&x, true), |task| {
            either!(self, |model| model.log_density(task, &x, &y))
        })
    }

    fn covariance(&self, runner: Runner, x: Points, with_noise: bool) -> PyResult<Matrix> {
        runner.run(|task| either!(self, |model| model.covariance(task, &x, with_noise)))
    }

    fn sample(&self, runner: Runner, x: Points, draws: Draws) -> PyResult<Matrix> {
        runner.run(|task| either!(self, |model| model.sample(task, &x, draws)))
    }

    fn leave_one_out(&self, runner: Runner) -> PyResult<Moments> {
        runner.run(|task| either!(self, |model| model.leave_one_out(task)))
    }

    fn leave_one_out_probabilities(&self, runner: Runner) -> PyResult<Matrix> {
        runner.run(|task| either!(self, |model| model.leave_one_out_probabilities(task)))
    }

    fn outliers(&self, runner: Runner) -> PyResult<Vec<usize>> {
        runner.run(|task| self.latent().outliers(task))
    }

    fn updated(&self, runner: Runner, added: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok(Self(match &self.0 {
            Fitted::Gaussian(model) => {
                let added = added.extract()?;
                Fitted::Gaussian(runner.run(|task| model.updated(task, added))?.into())
            }
            Fitted::Sites(model) => {
                let added: SiteData = added.extract()?;
                Fitted::Sites(runner.run(|task| model.updated(task, &added))?.into())
            }
        }))
    }

    fn log_likelihood_at(
        &self,
        runner: Runner,
        values: Vec<f64>,
        with_gradient: bool,
    ) -> PyResult<LogLikelihood> {
        let problem = self.latent().best().problem();
        let cost =
            self.with_sites().map_or(cost(problem, problem.rows() / 2, true), |_| f64::INFINITY);
        runner.run_costing(cost, |task| {
            either!(self, |model| model.log_likelihood_at(task, &values, with_gradient))
        })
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
        let (model, data) = (design.model(kernel, &data.x)?, Arc::new(data));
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
pub fn logistic_laplace(
    runner: Runner,
    kernel: &PyKernel,
    values: Vec<f64>,
    data: Observations,
    start: Vector,
    most_steps: usize,
    with_gradient: bool,
) -> PyResult<LogisticLaplace> {
    kernel.check_width(&data.x)?;
    kernel.sum.check_length(values.len())?;
    let (kernel, rows) =
        (KernelAt { kernel: &kernel.sum, values: &values }, (&data.x, data.y.col(0)));
    runner.run(|task| {
        regression::logistic_laplace(task, kernel, rows, (start.0, most_steps), with_gradient)
    })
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
