//! The chains of a string GP.

use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::convert::{
    Array1, Array2, Input1, Input2, array1, array2, field, matrix, named, vector,
};
use super::kernel::{Draws, PyKernel};
use super::likelihood::{likelihood, remote};
use super::regression::{Setting, hyperparameter};
use super::rows::codes;
use super::runner::Runner;
use crate::numeric::Matrix;
use crate::runtime::{Result, Task};
use crate::strings::data::{SamplerData, Statistics};
use crate::strings::diagnostics::mixing;
use crate::strings::{
    Algorithm, Chain, Input, Intensity, Level, Link, Probes, Query, Schedule, StringModel,
    StringPosterior, advance,
};

/// A chain's monitored quantities by draw, its change points, and its tally of moves.
type Record<'py> = (Array2<'py>, Array1<'py>, [[f64; 2]; 4]);

pub fn link(given: &Bound<'_, PyAny>, strands: usize) -> PyResult<Link> {
    let names = [("sum", Link::Sum), ("product", Link::Product), ("full", Link::Full)];
    let link = match given.extract::<usize>() {
        Ok(order) => Link::Order(order.max(1)),
        Err(_) => named("link", &names, &given.extract::<String>()?)?,
    };
    Ok(link.among(strands))
}

/// The kernel has one term per column, and `settings` their hyperparameters.
fn model(
    form: &Bound<'_, PyAny>,
    kernel: &PyKernel,
    settings: Vec<Setting>,
) -> PyResult<StringModel> {
    let (all_knots, probes): (Vec<Input1>, Input2) =
        (field(form, "knots")?, field(form, "probes")?);
    let (probes, terms) = (matrix(&probes)?, kernel.sum.terms());
    let counts: Option<Vec<(f64, f64)>> = field(form, "counts")?;
    let widths = [terms.len(), probes.cols(), counts.as_ref().map_or(terms.len(), Vec::len)];
    if widths != [all_knots.len(); 3] || settings.len() != terms[terms.len() - 1].1.end {
        return Err(PyValueError::new_err("the knots, the kernel and X differ in their columns"));
    }
    let all_knots: Vec<Vec<f64>> = all_knots.iter().map(vector).collect::<PyResult<_>>()?;
    let strands = all_knots.iter().filter(|knots| knots.len() > 1).count();
    let (link, (centre, unit)) = (link(&form.get_item("link")?, strands)?, field(form, "scale")?);
    let hyperparameters: Vec<_> = settings.into_iter().map(hyperparameter).collect();
    // Under the sum a strand is in the units of y. A factor in a product has none.
    let size = (link.share(strands), if link == Link::Sum { unit } else { 1.0 });
    let mut inputs = Vec::new();
    for (column, knots) in all_knots.into_iter().enumerate().filter(|(_, knots)| knots.len() > 1) {
        let (term, range) = terms[column].clone();
        let mut input = Input::new(column, knots, term, &hyperparameters[range], size)?;
        let count = counts.as_ref().map(|prior| prior[column]).filter(|prior| prior.0 > 0.0);
        input.intensity = count.map(|(mean, shape)| Intensity::new(mean, shape, input.span()));
        inputs.push(input);
    }
    let (mean, spread): (f64, f64) = field(form, "level")?;
    Ok(StringModel {
        probes: Probes::new(probes, &inputs)?,
        inputs,
        link,
        latents: field::<usize>(form, "latents")?.max(1),
        level: Level { mean, precision: spread.powi(-2) },
        likelihood: likelihood(&form.get_item("likelihood")?)?,
        algorithm: named("sampler", &Algorithm::NAMES, &field::<String>(form, "sampler")?)?,
        centre,
        unit,
    })
}

fn data(model: &StringModel, given: &Bound<'_, PyAny>) -> PyResult<SamplerData> {
    let numbers = |key: &str| vector(&field(given, key)?);
    let data = if given.contains("statistics")? {
        let sizes = model.inputs.iter().map(|input| input.knots.len()).collect();
        SamplerData::Statistics(Statistics::new(numbers("statistics")?, sizes)?)
    } else if given.contains("remote")? {
        SamplerData::Remote(remote(given.get_item("remote")?.unbind()))
    } else if given.contains("x")? {
        SamplerData::Points { x: matrix(&field(given, "x")?)?, y: numbers("y")? }
    } else {
        SamplerData::Rows { codes: codes(&field(given, "codes")?)?, y: numbers("y")? }
    };
    model.check(&data)?;
    Ok(data)
}

#[pyclass(frozen, name = "Chains", module = "amble._core")]
#[derive(Clone)]
pub struct PyChains {
    model: Arc<StringModel>,
    schedule: Schedule,
    chains: Vec<Chain>,
    /// What the dense sampler predicts from.
    points: Option<Arc<SamplerData>>,
}

impl PyChains {
    fn with_fitted<T: Send>(
        &self,
        py: Python<'_>,
        runner: &Runner,
        work: impl FnOnce(&Task, &StringPosterior) -> Result<T> + Send,
    ) -> PyResult<T> {
        runner.run(py, f64::INFINITY, |task| {
            work(task, &StringPosterior::new(&self.model, &self.chains, self.points.as_deref())?)
        })
    }
}

#[pymethods]
impl PyChains {
    /// Each chain is a number, to start afresh, or what `save` gave.
    #[new]
    fn new(
        form: Bound<'_, PyAny>,
        kernel: &PyKernel,
        settings: Vec<Setting>,
        chains: Vec<Bound<'_, PyAny>>,
        points: Option<Bound<'_, PyAny>>,
    ) -> PyResult<Self> {
        let model = model(&form, kernel, settings)?;
        let (count, warmup, thin, seed): (usize, _, usize, _) = field(&form, "schedule")?;
        let schedule = Schedule { chains: count.max(1), warmup, thin: thin.max(1), seed };
        model.ensure_room(schedule, chains.len(), 0, 0.0)?;
        let chain = |given: &Bound<'_, PyAny>| match given.extract::<Input1>() {
            Ok(saved) => Ok(Chain::restore(&model, &vector(&saved)?)?),
            Err(_) => Ok(Chain::new(&model, schedule, given.extract()?)),
        };
        let chains = chains.iter().map(chain).collect::<PyResult<_>>()?;
        let points = points.map(|given| data(&model, &given).map(Arc::new)).transpose()?;
        Ok(Self { model: Arc::new(model), schedule, chains, points })
    }

    /// The chains run on to this many draws, or as far as they got, and whatever stopped them.
    fn advanced(
        &self,
        py: Python<'_>,
        runner: &Runner,
        given: Bound<'_, PyAny>,
        draws: usize,
    ) -> PyResult<(Self, Option<Py<PyAny>>)> {
        let (data, mut next) = (data(&self.model, &given)?, self.clone());
        let work =
            |task: &_| advance(task, &self.model, &data, self.schedule, &mut next.chains, draws);
        let error = runner.run(py, f64::INFINITY, work).err();
        Ok((next, error.map(|error| error.into_value(py).into_any())))
    }

    /// Fails unless the data fit the model.
    fn check(&self, given: Bound<'_, PyAny>) -> PyResult<()> {
        data(&self.model, &given).map(drop)
    }

    fn save<'py>(&self, py: Python<'py>) -> Vec<Array1<'py>> {
        self.chains.iter().map(|chain| array1(py, chain.save())).collect()
    }

    fn records<'py>(&self, py: Python<'py>) -> PyResult<Vec<Record<'py>>> {
        let of = |chain: &Chain| {
            let (width, draws) = (self.model.monitored(), chain.draws(&self.model));
            let trace = array2(py, Matrix::from_columns(chain.trace().to_vec(), width, draws))?;
            Ok((trace, array1(py, chain.points().to_vec()), chain.tally()))
        };
        self.chains.iter().map(of).collect()
    }

    fn paths_and_noise(&self, py: Python<'_>, runner: &Runner) -> PyResult<(usize, Option<f64>)> {
        self.with_fitted(py, runner, |_, fitted| Ok((fitted.paths(), fitted.noise)))
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
        x: Input2,
        query: &str,
        with_variance: bool,
    ) -> PyResult<(Array2<'py>, Array2<'py>)> {
        let (x, query) = (matrix(&x)?, named("query", &Query::NAMES, query)?);
        let [mean, variance] = self.with_fitted(py, runner, |task, fitted| {
            fitted.moments(task, &x, query, with_variance)
        })?;
        Ok((array2(py, mean)?, array2(py, variance)?))
    }

    fn covariances<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
        x: Input2,
        with_noise: bool,
    ) -> PyResult<Vec<Array2<'py>>> {
        let x = matrix(&x)?;
        let found =
            self.with_fitted(py, runner, |task, fitted| fitted.covariances(task, &x, with_noise))?;
        found.into_iter().map(|covariance| array2(py, covariance)).collect()
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
        x: Input2,
        draws: Draws,
    ) -> PyResult<Array2<'py>> {
        let (x, (with_noise, count, seed)) = (matrix(&x)?, draws);
        array2(
            py,
            self.with_fitted(py, runner, |task, fitted| {
                fitted.sample(task, &x, with_noise, count, seed)
            })?,
        )
    }
}

/// R-hat and the effective sample size of each column, which holds `chains` runs end to end.
#[pyfunction]
pub fn diagnose(
    py: Python<'_>,
    runner: &Runner,
    draws: Input2,
    chains: usize,
) -> PyResult<Vec<(f64, f64)>> {
    let draws = matrix(&draws)?;
    let length = (draws.rows() / chains.max(1)).max(1);
    runner.run(py, f64::INFINITY, |task| {
        task.map(draws.columns(), |column| {
            let found = mixing(task, &column.chunks_exact(length).collect::<Vec<_>>())?;
            Ok((found.r_hat, found.effective_size))
        })
    })
}
