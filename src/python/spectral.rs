//! Spectra, variograms, divergences and GVM.

use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::convert::{Array1, Array2, Input1, Input2, array1, array2, matrix, named, vector};
use super::kernel::PyKernel;
use super::regression::{Setting, hyperparameter};
use super::runner::{Runner, call_python};
use crate::gvm::{self, Domain, Options, Request};
use crate::spectral::{Averaging, Binning, Convex, Divergence, Estimator, Pairs, Timeline, Window};

/// The method, the window, the segment length and the frequencies.
type Method<'py> = (String, String, Option<usize>, Option<Input1<'py>>);

fn estimator((method, window, segment_length, frequencies): Method) -> PyResult<Estimator> {
    let methods = [
        ("periodogram", Averaging::None),
        ("bartlett", Averaging::Bartlett),
        ("welch", Averaging::Welch),
    ];
    let windows = [("none", Window::None), ("hann", Window::Hann), ("hamming", Window::Hamming)];
    Ok(Estimator {
        averaging: named("method", &methods, &method)?,
        window: named("window", &windows, &window)?,
        segment_length,
        tapered_mean: false,
        frequencies: frequencies.as_ref().map(vector).transpose()?,
    })
}

/// A name, or the pair of functions of a Bregman divergence.
fn metric(given: &Bound<'_, PyAny>) -> PyResult<Divergence> {
    let Ok(name) = given.extract::<String>() else {
        let (function, derivative) = given.extract()?;
        return Ok(Divergence::Bregman(convex(function), convex(derivative)));
    };
    Ok(match name.as_str() {
        "whittle" => Divergence::Whittle,
        "l1" => Divergence::L1,
        "l2" => Divergence::L2,
        "w1" => Divergence::W1,
        "w2" => Divergence::W2,
        "kl" => Divergence::KullbackLeibler,
        "itakura_saito" => Divergence::ItakuraSaito,
        other => return Err(PyValueError::new_err(format!("unknown metric {other:?}"))),
    })
}

fn convex(function: Py<PyAny>) -> Convex {
    Arc::new(move |values| {
        call_python(|py| {
            vector(&function.bind(py).call1((array1(py, values.to_vec()),))?.extract::<Input1>()?)
        })
    })
}

#[pyfunction]
pub fn periodogram<'py>(
    py: Python<'py>,
    runner: &Runner,
    t: Input1,
    y: Input2,
    method: Method,
) -> PyResult<(Array1<'py>, Array1<'py>)> {
    let (t, y, estimator) = (vector(&t)?, matrix(&y)?, estimator(method)?);
    let found = runner
        .run(py, f64::INFINITY, |task| estimator.periodogram(task, &Timeline::new(task, &t, y)?))?;
    Ok((array1(py, found.frequencies), array1(py, found.density)))
}

/// Lags, values and counts. `binning` is the bins, the longest lag, the most pairs and the seed.
#[pyfunction]
pub fn pair_table<'py>(
    py: Python<'py>,
    runner: &Runner,
    x: Input2,
    y: Input2,
    is_covariance: bool,
    binning: (Option<usize>, Option<f64>, usize, u64),
) -> PyResult<[Array1<'py>; 3]> {
    let (x, y, (bins, longest, most_pairs, seed)) = (matrix(&x)?, matrix(&y)?, binning);
    let pairs = if is_covariance { Pairs::Covariance } else { Pairs::Semivariance };
    let binning = Binning { bins, longest, most_pairs, seed, directional: false };
    let table = runner.run(py, f64::INFINITY, |task| pairs.table(task, &x, &y, binning))?;
    Ok([table.lags, table.values, table.counts].map(|values| array1(py, values)))
}

#[pyfunction]
pub fn divergence(
    py: Python<'_>,
    runner: &Runner,
    p: Input1,
    q: Input1,
    grid: Input1,
    given: Bound<'_, PyAny>,
) -> PyResult<f64> {
    let (p, q, grid, metric) = (vector(&p)?, vector(&q)?, vector(&grid)?, metric(&given)?);
    runner.run(py, 0.0, |_| metric.divergence(&p, &q, &grid))
}

/// The values, the loss, then the grid, the observed and matched values, any counts, whether the
/// series was differenced, and the copies that were made of the data, for the caller to keep.
type Matched<'py> = (Vec<f64>, f64, [Array1<'py>; 3], Option<Array1<'py>>, bool, [Array2<'py>; 2]);

/// `options` is the metric, the domain, the method and the seed.
#[pyfunction]
pub fn match_kernel<'py>(
    py: Python<'py>,
    runner: &Runner,
    kernel: &PyKernel,
    data: (Input2, Input2),
    settings: Vec<Setting>,
    options: (Bound<'_, PyAny>, String, Method, u64),
) -> PyResult<Matched<'py>> {
    kernel.check_width(&data.0)?;
    let (x, y, hyperparameters) = (
        matrix(&data.0)?,
        matrix(&data.1)?,
        settings.into_iter().map(hyperparameter).collect::<Vec<_>>(),
    );
    let domains =
        [("auto", Domain::Auto), ("spectral", Domain::Spectral), ("temporal", Domain::Temporal)];
    let (given, domain, method, seed) = options;
    let options = Options {
        metric: metric(&given)?,
        domain: named("domain", &domains, &domain)?,
        estimator: estimator(method)?,
        seed,
    };
    let request = Request { kernel: &kernel.sum, hyperparameters: &hyperparameters, x: &x, y: &y };
    let gvm::Estimate { values, loss, empirical, matched } =
        runner.run(py, f64::INFINITY, |task| gvm::estimate(task, request, &options))?;
    let arrays = [empirical.grid, empirical.observed, matched].map(|values| array1(py, values));
    let (counts, data) =
        (empirical.counts.map(|values| array1(py, values)), [array2(py, x)?, array2(py, y)?]);
    Ok((values, loss, arrays, counts, empirical.differenced, data))
}
