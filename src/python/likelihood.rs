//! Likelihoods: built in, written in Python, or summed on a cluster.

use std::sync::Arc;

use pyo3::prelude::*;

use super::convert::{Array2, Input1, Input2, array1, array2, field, matrix, vector};
use super::runner::{Runner, call_python};
use crate::likelihood::Likelihood;
use crate::likelihood::portfolio::{self, Performance, Portfolio};
use crate::numeric::Matrix;
use crate::require;
use crate::runtime::Result;
use crate::strings::data::Remote;

struct Written {
    start: Vec<f64>,
    log_prior: Py<PyAny>,
    log_density: Py<PyAny>,
}

impl Likelihood for Written {
    fn holds_observations(&self) -> bool {
        true
    }

    fn start(&self) -> Vec<f64> {
        self.start.clone()
    }

    fn log_prior(&self, parameters: &[f64]) -> Result<f64> {
        call_python(|py| self.log_prior.call1(py, (array1(py, parameters.to_vec()),))?.extract(py))
    }

    fn log_density(&self, f: &[Vec<f64>], _: &[f64], parameters: &[f64]) -> Result<f64> {
        let f = Matrix::from_columns(f.concat(), f[0].len(), f.len());
        call_python(|py| {
            let arguments = (array2(py, f)?, array1(py, parameters.to_vec()));
            self.log_density.call1(py, arguments)?.extract(py)
        })
    }
}

fn objective(benchmark: Option<f64>) -> Performance {
    benchmark.map_or(Performance::Sharpe, Performance::ExcessReturn)
}

/// A name, or a dictionary that describes a portfolio or holds a user's functions.
pub fn likelihood(given: &Bound<'_, PyAny>) -> PyResult<Arc<dyn Likelihood>> {
    if let Ok(name) = given.extract::<String>() {
        return Ok(crate::likelihood::named(&name)?);
    }
    if given.contains("returns")? {
        let (returns, layout) = (vector(&field(given, "returns")?)?, field(given, "layout")?);
        let portfolio = Portfolio::new(
            returns,
            layout,
            objective(field(given, "benchmark")?),
            field(given, "target")?,
        )?;
        return Ok(Arc::new(portfolio));
    }
    let function = |key: &str| given.get_item(key).map(Bound::unbind);
    let (log_prior, log_density) = (function("log_prior")?, function("log_density")?);
    Ok(Arc::new(Written { start: field(given, "start")?, log_prior, log_density }))
}

/// `function` takes each latent function's level and strands, and the likelihood's parameters.
pub fn remote(function: Py<PyAny>) -> Remote {
    Box::new(move |state| {
        call_python(|py| {
            let latents = state.latents.iter().map(|latent| {
                let strands = latent.strands.iter().map(|strand| array1(py, strand.values.clone()));
                (latent.level, strands.collect::<Vec<_>>())
            });
            let arguments = (latents.collect::<Vec<_>>(), array1(py, state.parameters.clone()));
            function.call1(py, arguments)?.extract(py)
        })
    })
}

#[pyfunction]
pub fn log_density(
    py: Python<'_>,
    runner: &Runner,
    given: Bound<'_, PyAny>,
    f: Input2,
    y: Input1,
    parameters: Vec<f64>,
) -> PyResult<f64> {
    let (likelihood, f, y) = (likelihood(&given)?, matrix(&f)?, vector(&y)?);
    runner.run(py, 0.0, |_| {
        require!(f.cols() > 0, "there is no latent function");
        likelihood.log_density(
            &f.columns().map(<[f64]>::to_vec).collect::<Vec<_>>(),
            &y,
            &parameters,
        )
    })
}

/// Each column's exponentials, as shares of their sum.
#[pyfunction]
pub fn softmax<'py>(py: Python<'py>, scores: Input2) -> PyResult<Array2<'py>> {
    let mut scores = matrix(&scores)?;
    scores.columns_mut().for_each(portfolio::softmax);
    array2(py, scores)
}

/// From each period's rise in log wealth: the yearly excess over `benchmark`, else the Sharpe ratio.
#[pyfunction]
pub fn performance(growth: Input1, periods_per_year: f64, benchmark: Option<f64>) -> PyResult<f64> {
    Ok(objective(benchmark).value(&vector(&growth)?, periods_per_year))
}
