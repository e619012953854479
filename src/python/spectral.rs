//! Spectra, variograms, divergences and GVM.

use std::borrow::Cow;
use std::sync::Arc;

use pyo3::prelude::*;

use super::convert::Vector;
use super::kernel::PyKernel;
use super::records::{fields, received, returned};
use super::runner::{Runner, call_python};
use crate::gvm::{self, Domain, Estimate, Options, PeriodDoubt, Request};
use crate::kernel::space::Hyperparameter;
use crate::numeric::Matrix;
use crate::runtime::{Result, named};
use crate::spectral::{
    Averaging, Binning, Convex, Divergence, Estimator, FoundPeriods, PairTable, Pairs,
    PeriodSearch, Periodogram, SpectralLines, Timeline, Window,
};

received!(Estimator, |method: String,
                      window: String,
                      segment_length: Option<usize>,
                      frequencies: Option<Vector>| {
    let methods = [
        ("periodogram", Averaging::None),
        ("bartlett", Averaging::Bartlett),
        ("welch", Averaging::Welch),
    ];
    let windows = [("none", Window::None), ("hann", Window::Hann), ("hamming", Window::Hamming)];
    Self {
        averaging: named("method", &methods, &method)?,
        window: named("window", &windows, &window)?,
        segment_length,
        tapered_mean: false,
        frequencies: frequencies.map(|frequencies| frequencies.0),
    }
});

received!(Binning, |bins: Option<usize>, longest: Option<f64>, most_pairs: usize, seed: u64| {
    Self { bins, longest, most_pairs, seed, directional: false }
});

received!(Options, |metric: Divergence, domain: String, estimator: Estimator, seed: u64| {
    let domains = [
        ("auto", Domain::Auto),
        ("spectral", Domain::Spectral),
        ("temporal", Domain::Temporal),
        ("covariance", Domain::Covariance),
    ];
    Self { metric, domain: named("domain", &domains, &domain)?, estimator, seed }
});

returned!(Periodogram, |found| Periodogram {
    frequencies: Vector(found.frequencies),
    density: Vector(found.density),
});

returned!(PairTable, |table| PairTable {
    lags: Vector(table.lags),
    values: Vector(table.values),
    counts: Vector(table.counts),
});

returned!(FoundPeriods, |found| FoundPeriods {
    periods: Vector(found.periods),
    log_evidences: Vector(found.log_evidences),
    cut_at: found.cut_at,
});

returned!(PeriodDoubt, |doubt| PeriodDoubt { period: doubt.period, rival: doubt.rival });

/// With the copy that was made of the data, for the caller to keep.
pub struct GvmFit {
    estimate: Estimate,
    x: Matrix,
    y: Matrix,
}

returned!(GvmFit, |GvmFit { estimate, x, y }| GvmFit {
    values: estimate.values,
    loss: estimate.loss,
    grid: Vector(estimate.empirical.grid),
    observed: Vector(estimate.empirical.observed),
    matched: Vector(estimate.matched),
    counts: estimate.empirical.counts.map(Vector),
    differenced: estimate.empirical.differenced,
    doubt: estimate.doubt,
    x: x,
    y: y,
});

/// From a name, or the functions of a Bregman divergence.
impl<'py> FromPyObject<'_, 'py> for Divergence {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let Ok(name) = given.extract::<String>() else {
            fields!(given => function: Py<PyAny>, derivative: Py<PyAny>);
            return Ok(Self::Bregman(convex(function), convex(derivative)));
        };
        let names = [
            ("whittle", Self::Whittle),
            ("l1", Self::L1),
            ("l2", Self::L2),
            ("w1", Self::W1),
            ("w2", Self::W2),
            ("kl", Self::KullbackLeibler),
            ("itakura_saito", Self::ItakuraSaito),
        ];
        Ok(named("metric", &names, &name)?)
    }
}

fn convex(function: Py<PyAny>) -> Convex {
    Arc::new(move |values| {
        call_python(|py| {
            Ok(function.call1(py, (Vector(values.to_vec()),))?.extract::<Vector>(py)?.0)
        })
    })
}

#[pyfunction]
pub fn periodogram(
    runner: Runner,
    t: Vector,
    y: Matrix,
    estimator: Estimator,
) -> PyResult<Periodogram> {
    runner.run(|task| estimator.periodogram(task, &Timeline::new(task, &t.0, Cow::Owned(y))?))
}

#[pyfunction]
pub fn find_periods(
    runner: Runner,
    t: Vector,
    y: Vector,
    variances: Vector,
    bounds: Option<(f64, f64)>,
    count: usize,
) -> PyResult<FoundPeriods> {
    let (times, y, variances, most_cycles) = (&t.0, &y.0, &variances.0, f64::INFINITY);
    let search = PeriodSearch { times, y, variances, bounds, most_cycles, count };
    runner.run(|task| crate::spectral::find_periods(task, search))
}

#[pyfunction]
pub fn pair_table(
    runner: Runner,
    x: Matrix,
    y: Matrix,
    is_covariance: bool,
    binning: Binning,
) -> PyResult<PairTable> {
    let pairs = if is_covariance { Pairs::Covariance } else { Pairs::Semivariance };
    runner.run(|task| pairs.table(task, &x, &y, binning))
}

#[pyfunction]
pub fn divergence(
    runner: Runner,
    p: Vector,
    q: Vector,
    grid: Vector,
    metric: Divergence,
) -> PyResult<f64> {
    runner.run_costing(0.0, |_| metric.divergence(&p.0, &q.0, &grid.0))
}

#[pyfunction]
pub fn match_kernel(
    runner: Runner,
    kernel: &PyKernel,
    hyperparameters: Vec<Hyperparameter>,
    x: Matrix,
    y: Matrix,
    options: Options,
) -> PyResult<GvmFit> {
    kernel.check_width(&x)?;
    let request = Request { kernel: &kernel.sum, hyperparameters: &hyperparameters, x: &x, y: &y };
    let estimate = runner.run(|task| gvm::estimate(task, request, &options))?;
    Ok(GvmFit { estimate, x, y })
}

#[pyclass(frozen, name = "SpectralLines", module = "amble._core")]
pub struct PySpectralLines(SpectralLines);

#[pymethods]
impl PySpectralLines {
    #[new]
    fn new(span: f64, scale: f64, is_gaussian: bool) -> Result<Self> {
        SpectralLines::new(span, scale, is_gaussian).map(Self)
    }

    fn __len__(&self) -> usize {
        self.0.count()
    }

    fn draw(
        &self,
        runner: Runner,
        times: Vector,
        frequency: f64,
        normals: Matrix,
    ) -> PyResult<Vector> {
        runner.run(|task| self.0.draw(task, &times.0, frequency, normals).map(Vector))
    }
}
