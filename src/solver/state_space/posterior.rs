//! The posterior, held as the filter's last state. That is all that forecasts and later rows need;
//! the smoother is built when something first asks about the past.

use std::sync::{Arc, OnceLock};

use super::series::{FilterTotals, Series};
use super::smoother::{Smoother, extrapolate};
use super::{draws, joint, sorted, time_column};
use crate::kernel::{Kernel, Rows, Tile};
use crate::markov::Dynamics;
use crate::numeric::vector::{add_scaled, dot};
use crate::numeric::{Matrix, ascending_order, inverse_order};
use crate::runtime::{Result, Task};
use crate::solver::gls::Gls;
use crate::solver::{LogEvidence, Marginals, Observations, Posterior, Problem, Quantity};

/// What a posterior keeps of its rows, so that later rows need not revisit them.
#[derive(Clone, Copy)]
pub struct Extent {
    /// The times of the first and the last row.
    start: f64,
    end: f64,
    least_known_noise: f64,
}

impl Extent {
    pub fn of(series: &Series) -> Self {
        Self {
            start: series.times[0],
            end: series.times[series.rows() - 1],
            least_known_noise: series.noise.iter().copied().fold(f64::INFINITY, f64::min),
        }
    }

    fn followed_by(self, later: Self) -> Self {
        let least_known_noise = self.least_known_noise.min(later.least_known_noise);
        Self { start: self.start, end: later.end, least_known_noise }
    }
}

pub struct Filter {
    pub(super) problem: Arc<Problem>,
    values: Vec<f64>,
    pub(super) dynamics: Arc<Dynamics>,
    anchors: Matrix,
    totals: FilterTotals,
    extent: Extent,
    /// The prior variance of each state, which sets its rounding error.
    magnitudes: Vec<f64>,
    gls: Gls,
    likelihood: LogEvidence,
    smoother: OnceLock<Smoother>,
}

impl Filter {
    pub(super) fn new(
        task: &Task,
        problem: Arc<Problem>,
        values: Vec<f64>,
        dynamics: Arc<Dynamics>,
        anchors: Matrix,
        totals: FilterTotals,
        extent: Extent,
    ) -> Result<Self> {
        let (gls, mut likelihood) = totals.solve(task, &problem)?;
        let magnitudes = dynamics.magnitudes((extent.start, extent.end));
        likelihood.magnitude = dot(&dynamics.observed, &magnitudes);
        Ok(Self {
            problem,
            values,
            dynamics,
            anchors,
            totals,
            extent,
            magnitudes,
            gls,
            likelihood,
            smoother: OnceLock::new(),
        })
    }

    pub(super) fn smooth(&self, task: &Task, series: Arc<Series>) -> Result<Smoother> {
        Smoother::new(
            task,
            series,
            self.dynamics.clone(),
            self.problem.jitter,
            self.problem.basis.size(),
        )
    }

    /// Adds the rounding error that the filter carries from the prior of its first rows. Within the
    /// series that acts through the weights w, and |w|^2 is at most the variance over the noise.
    fn add_rounding(&self, reading: &[f64], times: &[f64], variances: &mut [f64]) {
        let Extent { start, end, least_known_noise } = self.extent;
        let whole: f64 = reading.iter().zip(&self.magnitudes).map(|(h, prior)| h * h * prior).sum();
        let white = self.dynamics.noise(&[start, end]);
        let noise = least_known_noise + self.problem.jitter + white[0].min(white[1]);
        let per_variance = self.likelihood.magnitude / noise;
        for (variance, &time) in variances.iter_mut().zip(times) {
            let is_bounded = time >= start && noise > 0.0;
            let size = if is_bounded { whole.min(per_variance * variance.abs()) } else { whole };
            *variance += self.likelihood.rounding_variance(size);
        }
    }

    fn smoother(&self, task: &Task) -> Result<&Smoother> {
        if let Some(smoother) = self.smoother.get() {
            return Ok(smoother);
        }
        let smoother = self.smooth(task, sorted(task, &self.problem)?)?;
        Ok(self.smoother.get_or_init(|| smoother))
    }
}

impl Posterior for Filter {
    fn likelihood(&self) -> LogEvidence {
        self.likelihood
    }

    fn marginals(
        &self,
        task: &Task,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Marginals> {
        let (dynamics, basis, column) =
            (&*self.dynamics, &self.problem.basis, time_column(&self.problem)?);
        let (points, nothing) = (Rows::all(x), vec![0.0; dynamics.states]);
        let (reading, g, extra) = match quantity {
            Quantity::Latent | Quantity::Observed => {
                (dynamics.observed.clone(), basis.weights(task, points)?, 0.0)
            }
            Quantity::Slope(along) => {
                // The kernel itself says if it has no derivative.
                let first = points.part(0..1);
                self.problem.kernel.slopes(&self.values, &Tile::pairs(first, first), along)?;
                let reading = if along == column { dynamics.slope_reading() } else { nothing };
                (reading, basis.weight_slopes(task, along, x.rows())?, 0.0)
            }
            Quantity::Term(index) => {
                let level = dynamics.level_variance(|term| term == index);
                (
                    dynamics.reading(|term| term == index),
                    Matrix::zeros(x.rows(), basis.size())?,
                    -level,
                )
            }
            Quantity::Trend => {
                (nothing, basis.weights(task, points)?, -dynamics.level_variance(|_| true))
            }
        };
        task.expect(x.rows());
        let (times, order) = ascending_order(task, x.col(column))?;
        let read = match times[0] >= self.extent.end {
            true => {
                extrapolate(task, dynamics, &self.totals.state, self.extent.end, &reading, &times)?
            }
            false => self.smoother(task)?.read(task, &reading, &times)?,
        };
        drop(times);
        let position = inverse_order(&order);
        let mut variance: Vec<f64> =
            position.iter().filter(|_| with_variance).map(|&k| read.variance[k] + extra).collect();
        self.add_rounding(&reading, x.col(column), &mut variance);
        if quantity == Quantity::Observed {
            add_scaled(&mut variance, 1.0, &dynamics.noise(x.col(column)));
        }
        let unsorted = Marginals { mean: read.mean.select_rows(&position)?, variance };
        drop((read, order, position));
        Ok(self.gls.finish(task, unsorted, &g, &self.anchors)?.0)
    }

    fn covariance(&self, task: &Task, x: &Matrix, with_noise: bool) -> Result<Matrix> {
        joint::covariance(task, self, x, with_noise)
    }

    fn deviations(
        &self,
        task: &Task,
        x: &Matrix,
        with_noise: bool,
        count: usize,
        seed: u64,
    ) -> Result<Option<Matrix>> {
        draws::deviations(task, self, x, with_noise, count, seed).map(Some)
    }

    fn precision(&self, task: &Task) -> Result<(Matrix, Vec<f64>)> {
        let smoother = self.smoother(task)?;
        let pieces = task.map(0..smoother.series.stretches(), |number| {
            let smoothed = smoother.replay(number)?.2;
            let (mean, variance) = self.gls.precision(&smoothed.solved, smoothed.diagonal)?;
            Ok(Marginals { mean, variance })
        })?;
        let sorted = Marginals::stack(&pieces)?;
        crate::solver::unsort(&smoother.series.order, &sorted.mean, &sorted.variance)
    }

    fn extended(
        &self,
        task: &Task,
        problem: &Arc<Problem>,
        added: &Observations,
    ) -> Result<Option<Box<dyn Posterior>>> {
        let mut series = Series::new(task, problem, time_column(problem)?, added, &self.anchors)?;
        if series.times[0] < self.extent.end {
            return Ok(None);
        }
        series.continues = Some(self.extent.end);
        let mut totals = self.totals.clone();
        series.forward(task, &self.dynamics, problem.jitter, &mut totals)?;
        let (values, dynamics, extent) = (
            self.values.clone(),
            self.dynamics.clone(),
            self.extent.followed_by(Extent::of(&series)),
        );
        Ok(Some(Box::new(Self::new(
            task,
            problem.clone(),
            values,
            dynamics,
            self.anchors.clone(),
            totals,
            extent,
        )?)))
    }
}
