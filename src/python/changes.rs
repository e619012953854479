//! The posterior over partitions.

use pyo3::prelude::*;

use super::convert::Vector;
use super::records::{received, returned};
use super::runner::Runner;
use crate::changes::{
    self, ChangeFit, ChangeSettings, Changes, LineMoments, PartitionModel, PartitionPosterior,
    PartitionPrior, TargetPrior,
};
use crate::numeric::Matrix;

received!(Changes, |level: bool, slope: bool, noise: bool| Self { level, slope, noise });

returned!(Changes, |it| Changes { level: it.level, slope: it.slope, noise: it.noise });

received!(ChangeSettings, |changes: Changes,
                           expected: Option<f64>,
                           min_size: usize,
                           finds_spikes: bool| {
    Self { changes, expected, min_size, finds_spikes }
});

received!(TargetPrior, |centre: f64, unit: f64, correlation: f64, noise: f64, floor: f64| {
    Self { centre, unit, correlation, noise, floor }
});

returned!(TargetPrior, |it| TargetPrior {
    centre: it.centre,
    unit: it.unit,
    correlation: it.correlation,
    noise: it.noise,
    floor: it.floor,
});

received!(PartitionPrior, |changes: Changes,
                           min_size: usize,
                           odds: f64,
                           weight: f64,
                           step: f64,
                           targets: Vec<TargetPrior>| {
    Self { changes, min_size, odds, weight, step, targets }
});

returned!(PartitionPrior, |it| PartitionPrior {
    changes: it.changes,
    min_size: it.min_size,
    odds: it.odds,
    weight: it.weight,
    step: it.step,
    targets: it.targets,
});

returned!(ChangeFit, |fit| ChangeFit {
    posterior: PyPartitions(fit.posterior),
    change_points: fit.change_points,
    spikes: fit.spikes,
});

returned!(LineMoments, |it| LineMoments { mean: it.mean, variance: it.variance, noise: it.noise });

#[pyclass(frozen, name = "Partitions", module = "amble._core")]
pub struct PyPartitions(PartitionPosterior);

#[pymethods]
impl PyPartitions {
    /// A `resolution` other than the usual one measures the error of pruning.
    #[new]
    #[pyo3(signature = (runner, times, y, prior, resolution=None))]
    fn new(
        runner: Runner,
        times: Vector,
        y: Matrix,
        prior: PartitionPrior,
        resolution: Option<usize>,
    ) -> PyResult<Self> {
        runner.run(|task| {
            PartitionPosterior::new(task, PartitionModel::new(&times.0, &y, prior)?, resolution)
                .map(Self)
        })
    }

    #[staticmethod]
    fn fit(
        runner: Runner,
        settings: ChangeSettings,
        times: Vector,
        y: Matrix,
    ) -> PyResult<ChangeFit> {
        runner.run(|task| changes::fit(task, settings, &times.0, y))
    }

    #[getter]
    fn prior(&self) -> PartitionPrior {
        self.0.model.prior.clone()
    }

    #[getter]
    fn probability(&self) -> Vector {
        Vector(self.0.probability.clone())
    }

    #[getter]
    fn count_chances(&self) -> Vector {
        Vector(self.0.count_chances())
    }

    fn moments(&self, runner: Runner, times: Vector) -> PyResult<LineMoments> {
        runner.run(|task| self.0.moments(task, &times.0))
    }

    fn draws(&self, runner: Runner, times: Vector, count: usize, seed: u64) -> PyResult<Matrix> {
        runner.run(|task| self.0.draws(task, &times.0, count, seed))
    }
}
