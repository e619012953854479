//! A fitted regression model, and a likelihood surface.

use std::sync::Arc;

use pyo3::prelude::*;

use super::convert::Vector;
use super::kernel::{PyKernel, entry_cost};
use super::records::returned;
use super::regression_records::{FitOptions, GpDesign, name_of, or_empty};
use super::runner::Runner;
use crate::kernel::KernelAt;
use crate::kernel::space::Hyperparameter;
use crate::numeric::{Matrix, robust};
use crate::regression::{
    self, Ensemble, Entry, ExpertState, Fit, FitState, FittedGp, FittedSites, GpModel,
    LikelihoodSurface, LogLikelihood, LogisticLaplace, Moments, Points, ResidualStructure,
    SearchMove, SiteData, SiteModel, SiteState, TargetCovariance, TargetSpreads, TrainingData,
    Warp,
};
use crate::runtime::{Result, Task};
use crate::solver::{Draws, NeighbourMetric, Observations, Problem, Quantity};

returned!(Fit, |Fit { fitted, report }| Fit {
    fitted: PyFittedGp(fitted),
    obstacle: report.obstacle.map(name_of),
    iterations: report.iterations,
    evaluations: report.evaluations,
    objective: report.objective,
    doubt: report.doubt,
    stages: report.journal,
    structure: report.structure,
});

returned!(Entry, |entry| StageGain {
    kind: name_of_move(&entry.kind),
    rows: entry.rows,
    gain: entry.gain,
    columns: if let SearchMove::Residuals(columns) = entry.kind { columns } else { Vec::new() },
});

returned!(ResidualStructure, |found| ResidualStructure {
    columns: found.columns.iter().map(|(column, _)| *column).collect::<Vec<_>>(),
    share: found.share,
    evidence: found.evidence,
});

fn name_of_move(kind: &SearchMove) -> &'static str {
    match kind {
        SearchMove::Approximation => "approximation",
        SearchMove::KernelStart => "kernel_start",
        SearchMove::Climb => "climb",
        SearchMove::NewNeighbours => "new_neighbors",
        SearchMove::OtherStart => "other_start",
        SearchMove::Residuals(_) => "residuals",
        SearchMove::Expert(name) => name,
        SearchMove::Warp => "warp",
        SearchMove::VaryingNoise => "varying_noise",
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
        data: TrainingData,
        state: FitState,
        sites: Option<SiteState>,
        ensemble: Option<Ensemble<ExpertState>>,
    ) -> PyResult<Self> {
        let model = design.model(kernel, &data.observations.x)?;
        let alone = |task: &Task| match design.likelihood.zip(sites) {
            None => FittedGp::new(task, &model, data.observations.into(), state),
            Some((likelihood, sites)) => {
                let model =
                    SiteModel { latent: model.clone(), likelihood, has_signal_prior: false };
                let sites = FittedSites::new(&model, SiteData::new(data)?, sites)?;
                FittedGp::with_sites(task, sites, &state)
            }
        };
        let restored = |task: &Task| match &ensemble {
            None => alone(task),
            Some(ensemble) => alone(task)?.with_saved_ensemble(task, &model, ensemble),
        };
        runner.run(restored).map(Self)
    }

    #[staticmethod]
    fn fit(
        runner: Runner,
        kernel: &PyKernel,
        hyperparameters: Vec<Hyperparameter>,
        design: GpDesign,
        data: TrainingData,
        options: FitOptions,
    ) -> PyResult<Fit> {
        let FitOptions { search, warping, averaging, has_signal_prior, ensemble, varying_noise } =
            options;
        let model = design.model(kernel, &data.observations.x)?;
        let doubts_weights = !data.observations.weights.is_empty();
        let model =
            GpModel { hyperparameters, warping, averaging, varying_noise, doubts_weights, ..model };
        runner.run(|task| {
            let first = match design.likelihood {
                None => regression::fit(task, &model, search, data.observations)?,
                Some(likelihood) => {
                    let model = SiteModel { latent: model.clone(), likelihood, has_signal_prior };
                    regression::fit_sites(task, &model, search, SiteData::new(data)?)?
                }
            };
            let whole = match ensemble {
                Some(inputs) => regression::with_experts(task, (&model, search), &inputs, first)?,
                None => first,
            };
            let Fit { fitted, report } = regression::with_varying_noise(task, &model, whole)?;
            Ok(Fit { fitted: fitted.with_sound_means(task, warping)?, report })
        })
    }

    #[getter]
    fn state(&self) -> FitState {
        self.0.state()
    }

    #[getter]
    fn sites(&self) -> Option<SiteState> {
        self.0.sites.as_ref().map(|sites| sites.state.clone())
    }

    #[getter]
    fn ensemble(&self) -> Result<Option<Ensemble<ExpertState>>> {
        self.0.ensemble_state()
    }

    #[getter]
    fn values(&self) -> Vec<f64> {
        self.0.values()
    }

    #[getter]
    fn parameters(&self) -> Vec<f64> {
        self.0.sites.as_ref().map(|sites| sites.state.parameters.clone()).unwrap_or_default()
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

    #[getter]
    fn neighbor_metric(&self) -> Result<NeighbourMetric> {
        self.0.best().neighbour_metric().cloned()
    }

    fn among(&self, runner: Runner, data: Observations, metric: NeighbourMetric) -> PyResult<Self> {
        metric.check_width(&data.x)?;
        runner.run(|task| self.0.among(task, data, &metric)).map(Self)
    }

    fn data(&self) -> Result<TrainingData> {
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

    fn leave_one_out_log_probabilities(&self, runner: Runner) -> PyResult<Matrix> {
        runner.run(|task| self.0.leave_one_out_log_probabilities(task))
    }

    fn log_probabilities(&self, runner: Runner, x: Points) -> PyResult<Matrix> {
        runner.run(|task| self.0.log_probabilities(task, &x))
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

    fn log_density(
        &self,
        runner: Runner,
        x: Points,
        y: Matrix,
        censored: Option<Vector>,
    ) -> PyResult<Matrix> {
        let censored = &or_empty(censored);
        runner.run_costing(self.cost(&x, true), |task| self.0.log_density(task, &x, &y, censored))
    }

    fn noise_variance(&self, runner: Runner, x: Points) -> PyResult<Matrix> {
        runner.run_costing(self.cost(&x, true), |task| self.0.noise_variance(task, &x))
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

    fn outliers(&self, runner: Runner) -> PyResult<Vec<usize>> {
        runner.run(|task| self.0.outliers(task))
    }

    fn updated(&self, runner: Runner, added: TrainingData) -> PyResult<Self> {
        runner.run(|task| self.0.updated(task, added)).map(Self)
    }

    fn log_likelihood_at(
        &self,
        runner: Runner,
        values: Vec<f64>,
        with_gradient: bool,
    ) -> PyResult<LogLikelihood> {
        let problem = self.0.best().problem();
        let cost = self
            .0
            .sites
            .as_ref()
            .map_or(cost(problem, problem.rows() / 2, true), |_| f64::INFINITY);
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

#[pyfunction]
pub fn strays_drawn_in(values: Vector) -> Vector {
    Vector(robust::strays_drawn_in(&Matrix::from_column(values.0)).col(0).to_vec())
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
