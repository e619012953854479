//! The chains of a string GP.

use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::convert::Vector;
use super::kernel::PyKernel;
use super::likelihood::PyLikelihood;
use super::records::{class_of, fields, received, returned};
use super::rows::remote;
use super::runner::Runner;
use crate::kernel::space::Hyperparameter;
use crate::numeric::Matrix;
use crate::regression::Moments;
use crate::runtime::{Result, Task, named};
use crate::solver::Draws;
use crate::strings::data::{Codes, SamplerData, Statistics};
use crate::strings::diagnostics::{Mixing, mixing};
use crate::strings::{
    Algorithm, Chain, ChainHistory, Level, Link, Query, SamplerDesign, Schedule, StringModel,
    StringPosterior, advance,
};

received!(SamplerDesign, |link: Link,
                          latents: usize,
                          sampler: String,
                          knots: Vec<Vector>,
                          expected_counts: Vec<f64>,
                          count_shapes: Vec<f64>,
                          probes: Matrix,
                          centre: f64,
                          unit: f64,
                          level_mean: f64,
                          level_spread: f64,
                          pooled: bool,
                          sparse_share: f64,
                          counts_strays: bool| {
    let (algorithm, knots) = (named("sampler", &Algorithm::NAMES, &sampler)?, Vector::all(knots));
    let level = Level { mean: level_mean, precision: level_spread.powi(-2) };
    Self {
        link,
        latents,
        algorithm,
        knots,
        expected_counts,
        count_shapes,
        probes,
        centre,
        unit,
        level,
        pooled,
        sparse_share,
        counts_strays,
    }
});

received!(Schedule, |chains: usize, warmup: usize, thin: usize, seed: u64| {
    Self { chains: chains.max(1), warmup, thin: thin.max(1), seed }
});

returned!(ChainHistory, |history| ChainHistory {
    log_likelihood: Vector(history.log_likelihood),
    parameters: history.parameters,
    counts: history.counts,
    points: Vector(history.points),
    probes: history.probes,
    accepted: history.tally.map(|[accepted, _]| accepted),
    proposed: history.tally.map(|[_, proposed]| proposed),
});

returned!(Mixing, |found| Mixing { r_hat: found.r_hat, effective_size: found.effective_size });

/// Chains that have run as far as they could, and whatever stopped them.
struct Advance(PyChains, Option<PyErr>);

returned!(Advance, |Advance(chains, error)| Advance { chains: chains, error: error });

/// A chain's number, to start it afresh, or what `save` gave.
#[derive(FromPyObject)]
enum ChainSource {
    Saved(Vector),
    Fresh(usize),
}

fn read_data(model: &StringModel, record: &Bound<'_, PyAny>) -> PyResult<SamplerData> {
    let data = match class_of(record)?.as_str() {
        "CodedRows" => {
            fields!(record => codes: Codes, y: Vector);
            SamplerData::Rows { codes, y: y.0 }
        }
        "PointRows" => {
            fields!(record => x: Matrix, y: Vector);
            SamplerData::Points { x, y: y.0 }
        }
        "SummedRows" => {
            fields!(record => statistics: Vector);
            let sizes = model.inputs.iter().map(|input| input.knots.len()).collect();
            SamplerData::Statistics(Statistics::new(statistics.0, sizes)?)
        }
        "RemoteRows" => {
            fields!(record => log_likelihood: Py<PyAny>);
            SamplerData::Remote(remote(log_likelihood))
        }
        other => return Err(PyValueError::new_err(format!("unknown form of data {other}"))),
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
    fn with_posterior<T: Send>(
        &self,
        runner: Runner,
        work: impl FnOnce(&Task, &StringPosterior) -> Result<T> + Send,
    ) -> PyResult<T> {
        runner.run(|task| {
            work(task, &StringPosterior::new(&self.model, &self.chains, self.points.as_deref())?)
        })
    }
}

#[pymethods]
impl PyChains {
    #[new]
    fn new(
        kernel: &PyKernel,
        hyperparameters: Vec<Hyperparameter>,
        likelihood: &PyLikelihood,
        design: Bound<'_, PyAny>,
        chains: Vec<ChainSource>,
        points: Option<Bound<'_, PyAny>>,
    ) -> PyResult<Self> {
        let (schedule, design): (Schedule, SamplerDesign) = (design.extract()?, design.extract()?);
        let model = design.model(&kernel.sum, &hyperparameters, likelihood.0.clone())?;
        model.ensure_room(schedule, chains.len(), 0, 0.0)?;
        let chain = |source| match source {
            ChainSource::Saved(saved) => Chain::restore(&model, &saved.0),
            ChainSource::Fresh(number) => Ok(Chain::new(&model, schedule, number)),
        };
        let chains = chains.into_iter().map(chain).collect::<Result<_>>()?;
        let points = points.map(|points| read_data(&model, &points).map(Arc::new)).transpose()?;
        Ok(Self { model: Arc::new(model), schedule, chains, points })
    }

    /// Runs on to this many draws.
    fn advanced(&self, runner: Runner, data: Bound<'_, PyAny>, draws: usize) -> PyResult<Advance> {
        let (data, mut next) = (read_data(&self.model, &data)?, self.clone());
        let outcome = runner
            .run(|task| advance(task, &self.model, &data, self.schedule, &mut next.chains, draws));
        Ok(Advance(next, outcome.err()))
    }

    /// Fails unless the data fit the model.
    fn check(&self, data: Bound<'_, PyAny>) -> PyResult<()> {
        read_data(&self.model, &data).map(drop)
    }

    fn save(&self) -> Vec<Vector> {
        self.chains.iter().map(|chain| Vector(chain.save(&self.model))).collect()
    }

    fn histories(&self) -> Result<Vec<ChainHistory>> {
        self.chains.iter().map(|chain| chain.history(&self.model)).collect()
    }

    fn paths(&self, runner: Runner) -> PyResult<usize> {
        self.with_posterior(runner, |_, posterior| Ok(posterior.paths()))
    }

    fn noise(&self, runner: Runner) -> PyResult<Option<f64>> {
        self.with_posterior(runner, |_, posterior| Ok(posterior.noise))
    }

    fn predict(
        &self,
        runner: Runner,
        x: Matrix,
        query: &str,
        with_variance: bool,
    ) -> PyResult<Moments> {
        let query = named("query", &Query::NAMES, query)?;
        self.with_posterior(runner, |task, posterior| {
            posterior.moments(task, &x, query, with_variance)
        })
    }

    fn covariances(&self, runner: Runner, x: Matrix, with_noise: bool) -> PyResult<Vec<Matrix>> {
        self.with_posterior(runner, |task, posterior| posterior.covariances(task, &x, with_noise))
    }

    fn sample(&self, runner: Runner, x: Matrix, draws: Draws) -> PyResult<Matrix> {
        self.with_posterior(runner, |task, posterior| posterior.sample(task, &x, draws))
    }
}

/// For each column, which holds `chains` runs end to end.
#[pyfunction]
pub fn diagnose(runner: Runner, draws: Matrix, chains: usize) -> PyResult<Vec<Mixing>> {
    let length = (draws.rows() / chains.max(1)).max(1);
    runner.run(|task| {
        task.map(draws.columns(), |column| {
            mixing(task, &column.chunks_exact(length).collect::<Vec<_>>())
        })
    })
}
