//! Likelihoods: built in, or written in Python.

use std::sync::Arc;

use pyo3::prelude::*;

use super::convert::Vector;
use super::records::received;
use super::runner::{Runner, call_python};
use crate::likelihood::portfolio::{self, Performance, Portfolio};
use crate::likelihood::{self, Likelihood, Observed};
use crate::numeric::Matrix;
use crate::require;
use crate::runtime::{Error, Result};

struct CustomLikelihood {
    start: Vec<f64>,
    log_prior: Py<PyAny>,
    log_density: Py<PyAny>,
    gradient: Py<PyAny>,
}

impl Likelihood for CustomLikelihood {
    fn holds_observations(&self) -> bool {
        true
    }

    fn start(&self) -> Vec<f64> {
        self.start.clone()
    }

    fn log_prior(&self, parameters: &[f64]) -> Result<f64> {
        call_python(|py| self.log_prior.call1(py, (Vector(parameters.to_vec()),))?.extract(py))
    }

    fn log_density(&self, f: &[Vec<f64>], _: &[f64], parameters: &[f64]) -> Result<f64> {
        let f = side_by_side(f);
        call_python(|py| self.log_density.call1(py, (f, Vector(parameters.to_vec())))?.extract(py))
    }

    fn gradient(&self, (f, _): Observed, parameters: &[f64]) -> Result<Option<Vec<Vec<f64>>>> {
        let (rows, arguments) = (f[0].len(), (side_by_side(f), Vector(parameters.to_vec())));
        let found: Option<Matrix> =
            call_python(|py| self.gradient.call1(py, arguments)?.extract(py))?;
        let Some(found) = found else { return Ok(None) };
        require!(
            (found.rows(), found.cols()) == (rows, f.len()),
            "the gradient must have the shape of f"
        );
        Ok(Some(found.columns().map(<[f64]>::to_vec).collect()))
    }
}

fn side_by_side(f: &[Vec<f64>]) -> Matrix {
    Matrix::from_columns(f.concat(), f[0].len(), f.len())
}

fn objective(benchmark: Option<f64>) -> Performance {
    benchmark.map_or(Performance::Sharpe, Performance::ExcessReturn)
}

received!(Portfolio, |returns: Vector,
                      assets: usize,
                      periods_per_year: f64,
                      benchmark: Option<f64>,
                      mean: f64,
                      std: f64| {
    Self::new(returns.0, (assets, periods_per_year), objective(benchmark), (mean, std))?
});

#[pyclass(frozen, name = "Likelihood", module = "amble._core")]
pub struct PyLikelihood(pub Arc<dyn Likelihood>);

#[pymethods]
impl PyLikelihood {
    #[staticmethod]
    fn named(name: &str) -> Result<Self> {
        let form = likelihood::named(name, 0, None)?.sampled;
        form.map(Self)
            .ok_or_else(|| Error::invalid(format!("no sampler takes the likelihood {name:?}")))
    }

    #[staticmethod]
    fn portfolio(portfolio: Portfolio) -> Self {
        Self(Arc::new(portfolio))
    }

    #[staticmethod]
    fn custom(
        start: Vec<f64>,
        log_prior: Py<PyAny>,
        log_density: Py<PyAny>,
        gradient: Py<PyAny>,
    ) -> Self {
        Self(Arc::new(CustomLikelihood { start, log_prior, log_density, gradient }))
    }

    #[getter]
    fn has_noise(&self) -> bool {
        self.0.noise().is_some()
    }

    #[getter]
    fn is_conditionally_gaussian(&self) -> bool {
        self.0.augmentation().is_some()
    }

    fn log_density(
        &self,
        runner: Runner,
        f: Matrix,
        y: Vector,
        parameters: Vec<f64>,
    ) -> PyResult<f64> {
        runner.run_costing(0.0, |_| {
            require!(f.cols() > 0, "there is no latent function");
            require!(parameters.len() == self.0.start().len(), "wrong number of parameters");
            let f: Vec<_> = f.columns().map(<[f64]>::to_vec).collect();
            self.0.log_density(&f, &y.0, &parameters)
        })
    }
}

/// Each column's exponentials, as shares of their sum.
#[pyfunction]
pub fn softmax(mut scores: Matrix) -> Matrix {
    scores.columns_mut().for_each(portfolio::softmax);
    scores
}

/// From each period's rise in log wealth: the yearly excess over `benchmark`, else the Sharpe ratio.
#[pyfunction]
pub fn performance(growth: Vector, periods_per_year: f64, benchmark: Option<f64>) -> f64 {
    objective(benchmark).value(&growth.0, periods_per_year)
}
