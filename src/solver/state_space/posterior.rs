//! The posterior, held as the filter's last state. That is all that forecasts and later rows need;
//! the smoother is built when something first asks about the past.

use std::sync::Arc;

use super::interpolate::Readings;
use super::series::{FilterTotals, LazySeries, Series, permuted, targets_of, time_column};
use super::sinusoids::Sinusoids;
use super::smoother::{Smoother, System, extrapolate};
use super::{draws, joint};
use crate::kernel::Rows;
use crate::numeric::vector::{add_scaled, dot, scale};
use crate::numeric::{Matrix, ascending_order, inverse_order};
use crate::runtime::{Lazy, Result, Task};
use crate::solver::gls::Gls;
use crate::solver::{LogEvidence, Marginals, Observations, Posterior, Problem, Quantity};

/// What a posterior keeps of its rows, so that later rows need not revisit them.
#[derive(Clone, Copy)]
pub struct Extent {
    /// The times of the first and the last row.
    start: f64,
    end: f64,
    least_known_noise: f64,
    most_weight: f64,
}

impl Extent {
    pub fn of(series: &Series) -> Self {
        Self {
            start: series.times[0],
            end: series.times[series.rows() - 1],
            least_known_noise: series.noise.iter().copied().fold(f64::INFINITY, f64::min),
            most_weight: series.weights.iter().copied().fold(1.0, f64::max),
        }
    }

    fn followed_by(self, later: Self) -> Self {
        let least_known_noise = self.least_known_noise.min(later.least_known_noise);
        Self {
            start: self.start,
            end: later.end,
            least_known_noise,
            most_weight: self.most_weight.max(later.most_weight),
        }
    }
}

pub struct StateSpacePosterior {
    system: System,
    values: Vec<f64>,
    totals: FilterTotals,
    extent: Extent,
    /// The prior variance of each state, which sets its rounding error.
    magnitudes: Vec<f64>,
    gls: Gls,
    evidence: LogEvidence,
    smoother: Lazy<Smoother>,
}

impl StateSpacePosterior {
    pub fn new(
        task: &Task,
        system: System,
        values: Vec<f64>,
        totals: FilterTotals,
        extent: Extent,
    ) -> Result<Self> {
        let (gls, mut evidence) = totals.solve(task, &system.rows.problem)?;
        let magnitudes = system.dynamics.magnitudes((extent.start, extent.end));
        evidence.magnitude = dot(&system.dynamics.observed, &magnitudes);
        Ok(Self {
            system,
            values,
            totals,
            extent,
            magnitudes,
            gls,
            evidence,
            smoother: Lazy::default(),
        })
    }

    /// Adds the rounding error that the filter carries from the prior of its first rows. Within the
    /// series that acts through the weights w, and |w|^2 is at most the variance over the noise.
    fn add_rounding(&self, readings: Readings, times: &[f64], variances: &mut [f64]) {
        let Extent { start, end, least_known_noise, most_weight } = self.extent;
        let whole = |reading: &Vec<f64>| {
            reading.iter().zip(&self.magnitudes).map(|(h, prior)| h * h * prior).sum()
        };
        let wholes: Vec<f64> = readings.by_target.iter().map(whole).collect();
        let dynamics = &self.system.dynamics;
        let at_ends = |target| dynamics.noise(&[start, end], &[target; 2]);
        let white =
            (0..dynamics.by_target.len().max(1)).flat_map(at_ends).fold(f64::INFINITY, f64::min);
        let noise = least_known_noise + self.system.rows.problem.jitter + white / most_weight;
        let per_variance = self.evidence.magnitude / noise;
        for (point, (variance, &time)) in variances.iter_mut().zip(times).enumerate() {
            let whole = wholes[readings.target(point)];
            let is_bounded = time >= start && noise > 0.0;
            let size = if is_bounded { whole.min(per_variance * variance.abs()) } else { whole };
            *variance += self.evidence.rounding_variance(size);
        }
    }

    fn smoother(&self, task: &Task) -> Result<&Arc<Smoother>> {
        self.smoother.get(|| Smoother::new(task, &self.system, self.system.rows.get(task)?.clone()))
    }
}

impl Posterior for StateSpacePosterior {
    fn evidence(&self) -> LogEvidence {
        self.evidence
    }

    fn marginals(
        &self,
        task: &Task,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Marginals> {
        let (dynamics, problem) = (&*self.system.dynamics, &*self.system.rows.problem);
        let (column, points, nothing) =
            (time_column(problem)?, Rows::all(x), vec![0.0; dynamics.states]);
        let targets = targets_of(problem, x);
        let reading = match quantity {
            Quantity::Latent | Quantity::Observed => dynamics.observed.clone(),
            Quantity::Slope(along) | Quantity::Tangent(along, _) => {
                // The kernel itself says if it has no derivative.
                quantity.prior_variance(problem.at(&self.values), points.part(0..1))?;
                let mut reading = if along == column { dynamics.slope_reading() } else { nothing };
                if let Quantity::Tangent(_, step) = quantity {
                    scale(&mut reading, step);
                    add_scaled(&mut reading, 1.0, &dynamics.observed);
                }
                reading
            }
            Quantity::Term(_) | Quantity::Terms => dynamics.reading(|term| quantity.has_term(term)),
            Quantity::Trend => nothing,
        };
        let by_target = &dynamics.for_each_target(&reading);
        let of_level = |target| match quantity {
            Quantity::Term(_) | Quantity::Terms => {
                dynamics.level_variance(|term| quantity.has_term(term), target)
            }
            Quantity::Trend => dynamics.level_variance(|_| true, target),
            _ => 0.0,
        };
        let levels: Vec<f64> = (0..by_target.len()).map(of_level).collect();
        task.expect(x.rows());
        let (times, order) = ascending_order(task, x.col(column))?;
        let sorted = Readings { by_target, targets: &permuted(&targets, &order) };
        let read = match times[0] >= self.extent.end {
            true => {
                extrapolate(task, dynamics, &self.totals.state, self.extent.end, sorted, &times)?
            }
            false => self.smoother(task)?.read(task, sorted, &times)?,
        };
        drop(times);
        let position = inverse_order(&order);
        let mut variance: Vec<f64> = position
            .iter()
            .filter(|_| with_variance)
            .map(|&k| read.variance[k] - levels[sorted.target(k)])
            .collect();
        self.add_rounding(Readings { by_target, targets: &targets }, x.col(column), &mut variance);
        if quantity == Quantity::Observed {
            add_scaled(&mut variance, 1.0, &dynamics.noise(x.col(column), &targets));
        }
        let unsorted = Marginals { mean: read.mean.select_rows(&position)?, variance };
        drop((read, order, position));
        self.gls.add_to_marginals(task, &problem.basis, (points, quantity), unsorted)
    }

    fn covariance(&self, task: &Task, x: &Matrix, with_noise: bool) -> Result<Matrix> {
        joint::covariance(task, &self.system, x, with_noise)
    }

    fn deviations(
        &self,
        task: &Task,
        x: &Matrix,
        with_noise: bool,
        count: usize,
        seed: u64,
    ) -> Result<Option<Matrix>> {
        draws::deviations(task, &self.system, x, with_noise, count, seed).map(Some)
    }

    fn precision(&self, task: &Task) -> Result<Marginals> {
        let smoother = self.smoother(task)?;
        let pieces =
            task.map_in_lanes(smoother.lanes(), 0..smoother.series.stretches(), |number| {
                let smoothed = smoother.replay(number)?.2;
                self.gls.precision(&smoothed.solved, smoothed.diagonal)
            })?;
        Marginals::stack(&pieces)?.unsorted(&smoother.series.order)
    }

    fn extended(
        &self,
        task: &Task,
        problem: &Arc<Problem>,
        added: &Observations,
    ) -> Result<Option<Box<dyn Posterior>>> {
        let mut series = Series::new(task, problem, added, &Lazy::default())?;
        if series.times[0] < self.extent.end {
            return Ok(None);
        }
        series.continues = Some(self.extent.end);
        let mut totals = self.totals.clone();
        series.forward(
            task,
            (&self.system.dynamics, &Sinusoids::default()),
            problem.jitter,
            &mut totals,
        )?;
        let rows = LazySeries::new(problem.clone(), Lazy::default());
        let system = System { rows, dynamics: self.system.dynamics.clone() };
        let extent = self.extent.followed_by(Extent::of(&series));
        Ok(Some(Box::new(Self::new(task, system, self.values.clone(), totals, extent)?)))
    }
}
