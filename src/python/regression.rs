//! A fitted regression model.

use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::convert::{
    Array1, Array2, Input1, Input2, array1, array2, field, matrix, named, vector,
};
use super::kernel::{Draws, PyKernel, entry_cost};
use super::runner::Runner;
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::numeric::Matrix;
use crate::optimize::Stop;
use crate::regression::{self, Conditioned, GpModel, LikelihoodSurface, Obstacle, SearchOptions};
use crate::solver::{Marginals, Method, Observations, Problem, Quantity, SolverChoice, Trend};

type Data<'py> = (Input2<'py>, Input2<'py>, Option<Input1<'py>>);
/// The trend, the number of columns it may slope in, the solver, and its neighbours per row.
type Form = (String, usize, String, usize);
/// The value, the range, and whether it is fixed.
pub type Setting = (Option<f64>, Option<(f64, f64)>, bool);

fn observations((x, y, noise): Data) -> PyResult<Observations> {
    Ok(Observations::new(matrix(&x)?, matrix(&y)?, noise.as_ref().map(vector).transpose()?)?)
}

fn specification(
    kernel: &PyKernel,
    (trend, inputs, solver, neighbours): Form,
    data: &Data,
) -> PyResult<GpModel> {
    kernel.check_width(&data.0)?;
    let trend = match trend.as_str() {
        "zero" => Trend::Zero,
        "constant" => Trend::Constant,
        "linear" => Trend::Linear(inputs),
        other => return Err(PyValueError::new_err(format!("unknown trend {other:?}"))),
    };
    let solver = SolverChoice { method: method(&solver)?, neighbours };
    Ok(GpModel { kernel: kernel.sum.clone(), hyperparameters: Vec::new(), trend, solver })
}

fn method(solver: &str) -> PyResult<Option<Method>> {
    (solver != "auto").then(|| named("solver", &Method::NAMES, solver)).transpose()
}

pub fn hyperparameter((value, range, fixed): Setting) -> Hyperparameter {
    let free = range.map_or(Bounds::Auto, |(low, high)| Bounds::Range(low, high));
    Hyperparameter { value, bounds: if fixed { Bounds::Fixed } else { free } }
}

fn obstacle(obstacle: Obstacle) -> &'static str {
    match obstacle {
        Obstacle::Search(Stop::Iterations) => "iterations",
        Obstacle::Search(Stop::Rounding) => "rounding",
        Obstacle::Search(Stop::Singular) => "singular",
        Obstacle::Search(_) => "stalled",
        Obstacle::SolverLimit => "solver_limit",
        Obstacle::Collapsed => "collapsed",
    }
}

fn arrays(py: Python<'_>, marginals: Marginals) -> PyResult<(Array2<'_>, Array1<'_>)> {
    Ok((array2(py, marginals.mean)?, array1(py, marginals.variance)))
}

#[pyclass(frozen, name = "Model", module = "amble._core")]
pub struct PyModel(Conditioned);

/// An upper bound on the operations needed to relate `points` points to all the rows.
fn cost(problem: &Problem, points: usize, with_solve: bool) -> f64 {
    let rows = problem.rows() as f64;
    let solve = if with_solve { rows } else { 0.0 };
    let per_entry = entry_cost(&problem.kernel, problem.width()) + problem.targets() as f64;
    points as f64 * rows * (per_entry + solve)
}

#[pymethods]
impl PyModel {
    /// Conditions at known hyperparameter values. `earlier` is the jitter and the solver to start with.
    #[new]
    fn new(
        py: Python<'_>,
        runner: &Runner,
        kernel: &PyKernel,
        form: Form,
        data: Data,
        values: Vec<f64>,
        earlier: (f64, String),
    ) -> PyResult<Self> {
        let earlier = (earlier.0, method(&earlier.1)?);
        let (specification, data) =
            (specification(kernel, form, &data)?, Arc::new(observations(data)?));
        runner
            .run(py, f64::INFINITY, |task| {
                Conditioned::new(
                    task,
                    specification.solver,
                    specification.problem(task, &data)?.with_jitter(earlier.0),
                    &values,
                    earlier.1,
                )
            })
            .map(Self)
    }

    /// Also returns what stopped the search short of an optimum, its iterations and evaluations, and what it reached.
    #[staticmethod]
    fn fit(
        py: Python<'_>,
        runner: &Runner,
        kernel: &PyKernel,
        form: Form,
        data: Data,
        settings: Vec<Setting>,
        search: Bound<'_, PyAny>,
    ) -> PyResult<(Self, Option<&'static str>, usize, usize, f64)> {
        let (specification, data) = (specification(kernel, form, &data)?, observations(data)?);
        let specification = specification.with(settings.into_iter().map(hyperparameter).collect());
        let (first_start, last_start) = field(&search, "starts")?;
        let search = SearchOptions {
            first_start,
            last_start,
            optimize: field(&search, "optimize")?,
            start_from_gvm: field(&search, "start_from_gvm")?,
            iterations: 300,

            seed: field(&search, "seed")?,
            tie_lengths: field(&search, "tie_lengths")?,
        };
        let fit = |task: &_| regression::fit(task, &specification, search, data);
        let (model, report) = runner.run(py, f64::INFINITY, fit)?;
        Ok((
            Self(model),
            report.obstacle.map(obstacle),
            report.iterations,
            report.evaluations,
            report.objective,
        ))
    }

    #[getter]
    fn values(&self) -> Vec<f64> {
        self.0.values().to_vec()
    }

    #[getter]
    fn jitter(&self) -> f64 {
        self.0.problem().jitter
    }

    #[getter]
    fn noise(&self) -> PyResult<f64> {
        Ok(self.0.noise()?)
    }

    #[getter]
    fn solver(&self) -> &'static str {
        self.0.solver_name()
    }

    #[getter]
    fn log_likelihood(&self) -> f64 {
        self.0.log_likelihood()
    }

    #[getter]
    fn sloped_columns(&self) -> Vec<usize> {
        self.0.problem().basis.sloped_columns().collect()
    }

    /// The rows, less the trend's coefficients.
    #[getter]
    fn contrasts(&self) -> usize {
        self.0.problem().contrasts()
    }

    fn of_target(&self, py: Python<'_>, runner: &Runner, target: usize) -> PyResult<Self> {
        let data = self.0.problem().data()?;
        let (y, noise) = (Matrix::from_column(data.y.col(target).to_vec()), data.noise.clone());
        runner
            .run(py, f64::INFINITY, |task| self.0.with_observations(task, y, Some(noise)))
            .map(Self)
    }

    fn data<'py>(&self, py: Python<'py>) -> PyResult<(Array2<'py>, Array2<'py>, Array1<'py>)> {
        let data = self.0.problem().data()?;
        Ok((
            array2(py, data.x.clone())?,
            array2(py, data.y.clone())?,
            array1(py, data.noise.clone()),
        ))
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
        x: Input2,
        quantity: &str,
        index: usize,
        with_variance: bool,
    ) -> PyResult<(Array2<'py>, Array1<'py>)> {
        let quantity = match quantity {
            "latent" => Quantity::Latent,
            "observed" => Quantity::Observed,
            "slope" => Quantity::Slope(index),
            "term" => Quantity::Term(index),
            "trend" => Quantity::Trend,
            other => return Err(PyValueError::new_err(format!("unknown quantity {other:?}"))),
        };
        let x = matrix(&x)?;
        let cost = cost(self.0.problem(), x.rows(), with_variance);
        arrays(py, runner.run(py, cost, |task| self.0.predict(task, &x, quantity, with_variance))?)
    }

    fn covariance<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
        x: Input2,
        with_noise: bool,
    ) -> PyResult<Array2<'py>> {
        let x = matrix(&x)?;
        array2(py, runner.run(py, f64::INFINITY, |task| self.0.covariance(task, &x, with_noise))?)
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
        x: Input2,
        draws: Draws,
    ) -> PyResult<Array2<'py>> {
        let (with_noise, count, seed) = draws;
        let x = matrix(&x)?;
        array2(
            py,
            runner
                .run(py, f64::INFINITY, |task| self.0.sample(task, &x, with_noise, count, seed))?,
        )
    }

    fn leave_one_out<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
    ) -> PyResult<(Array2<'py>, Array1<'py>)> {
        arrays(py, runner.run(py, f64::INFINITY, |task| self.0.leave_one_out(task))?)
    }

    fn updated(&self, py: Python<'_>, runner: &Runner, data: Data) -> PyResult<Self> {
        let added = observations(data)?;
        runner.run(py, f64::INFINITY, |task| self.0.updated(task, added)).map(Self)
    }

    fn surface(&self) -> PyLikelihood {
        PyLikelihood(self.0.surface())
    }
}

#[pyclass(frozen, name = "Likelihood", module = "amble._core")]
pub struct PyLikelihood(LikelihoodSurface);

#[pymethods]
impl PyLikelihood {
    #[new]
    fn new(
        py: Python<'_>,
        runner: &Runner,
        kernel: &PyKernel,
        form: Form,
        data: Data,
    ) -> PyResult<Self> {
        let (specification, data) =
            (specification(kernel, form, &data)?, Arc::new(observations(data)?));
        runner
            .run(py, f64::INFINITY, |task| {
                LikelihoodSurface::new(
                    task,
                    specification.solver,
                    specification.problem(task, &data)?,
                )
            })
            .map(Self)
    }

    fn at<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
        values: Vec<f64>,
        with_gradient: bool,
    ) -> PyResult<(f64, Array1<'py>)> {
        let cost = cost(self.0.problem(), self.0.problem().rows() / 2, true);
        let (value, gradient) =
            runner.run(py, cost, |task| self.0.at(task, &values, with_gradient))?;
        Ok((value, array1(py, gradient)))
    }
}
