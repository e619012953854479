//! A periodogram, and the model's counterpart of it.
//!
//! Under the paper's metrics a spectral mixture is compared with a whole series' periodogram by its
//! density. Under Whittle's, for any other kernel, and for averaged segments, whose blur would be
//! taken for the peaks' width, the counterpart is the periodogram's exact expectation.

use super::expectation::{Expectation, white_density};
use super::matching::Statistic;
use super::request::{Empirical, Options};
use crate::kernel::{Envelope, Kernel, KernelAt, Peak, Sum};
use crate::numeric::Matrix;
use crate::numeric::vector::add_scaled;
use crate::require;
use crate::runtime::{Result, Task};
use crate::spectral::{Averaging, Divergence, Timeline, Window, cell_edges};

pub struct Spectrum<'a> {
    kernel: &'a Sum,
    empirical: Empirical,
    /// The width of each frequency's cell.
    pub widths: Vec<f64>,
    /// The one-sided density of noise of variance 1, at each frequency.
    noise: Vec<f64>,
    model: Counterpart,
}

enum Counterpart {
    /// The peaks, and the positions of the noise variances.
    Density(Vec<Peak>, Vec<usize>),
    Expected(Expectation),
}

/// The peaks and the noise terms, if the kernel holds nothing else.
pub(super) fn plain_mixture(kernel: &Sum) -> Option<(Vec<Peak>, Vec<usize>)> {
    let mut peaks = kernel.start_requests().peaks;
    peaks.retain(|peak| peak.stands_alone);
    let noises = kernel.terms().iter().filter(|(term, range)| range.len() == 1 && term.is_white());
    let noises: Vec<usize> = noises.map(|(_, range)| range.start).collect();
    let covered = peaks.iter().map(|peak| peak.indices().count()).sum::<usize>() + noises.len();
    (covered == kernel.n_parameters() && !peaks.is_empty()).then_some((peaks, noises))
}

impl<'a> Spectrum<'a> {
    /// `None` if the series is too short, or is a walk off a grid.
    pub fn new(
        task: &Task,
        kernel: &'a Sum,
        column: usize,
        series: Timeline,
        options: &Options,
    ) -> Result<Option<Self>> {
        let differenced = !kernel.properties().proper;
        let series = match differenced {
            true if series.on_grid => series.differenced()?,
            true => None,
            false => Some(series),
        };
        let Some(series) =
            series.filter(|series| series.cells >= 4 && series.place(series.rows() - 1) > 0.0)
        else {
            return Ok(None);
        };
        let is_whittle = matches!(options.metric, Divergence::Whittle);
        let mut estimator = options.estimator.clone();
        // Untapered, a peak's leakage is one random number repeated at every frequency, which a
        // likelihood would take for thousands of independent ones.
        if is_whittle && estimator.window == Window::None {
            estimator.window = Window::Hann;
        }
        estimator.tapered_mean = is_whittle;
        let all = estimator.periodogram(task, &series)?;
        let edges = cell_edges(&all.frequencies);
        // Removing the mean empties frequency 0, which a relative metric cannot bear.
        let kept: Vec<usize> = (0..all.density.len())
            .filter(|&k| !options.metric.is_relative() || all.frequencies[k] != 0.0)
            .collect();
        require!(!kept.is_empty(), "frequencies must include one above 0");
        let pick = |values: &[f64]| kept.iter().map(|&k| values[k]).collect::<Vec<_>>();
        let empirical = Empirical {
            grid: pick(&all.frequencies),
            observed: pick(&all.density),
            counts: None,
            differenced,
        };
        let widths = kept.iter().map(|&k| edges[k + 1] - edges[k]).collect();
        let noise = white_density(&series, &empirical.grid);
        let has_density = |(peaks, _): &(Vec<Peak>, _)| {
            !is_whittle
                && estimator.averaging == Averaging::None
                && peaks.iter().all(|peak| peak.envelope != Envelope::Dirac)
        };
        let model = match plain_mixture(kernel).filter(has_density) {
            Some((peaks, noises)) => Counterpart::Density(peaks, noises),
            None => Counterpart::Expected(Expectation::new(
                task, column, &series, &estimator, &empirical, kept,
            )?),
        };
        Ok(Some(Self { kernel, empirical, widths, noise, model }))
    }

    /// The least scale at which a peak's density is still resolved by the grid.
    pub fn least_scale(&self) -> f64 {
        match self.model {
            Counterpart::Density(..) => {
                0.5 * self.widths.iter().copied().fold(f64::INFINITY, f64::min)
            }
            Counterpart::Expected(_) => 0.0,
        }
    }

    fn density(
        &self,
        peaks: &[Peak],
        noises: &[usize],
        values: &[f64],
        wanted: &[usize],
    ) -> Result<(Vec<f64>, Matrix)> {
        let grid = &self.empirical.grid;
        let (mut total, mut jacobian) =
            (vec![0.0; grid.len()], Matrix::zeros(grid.len(), wanted.len())?);
        let mut add = |index: usize, factor: f64, change: &[f64]| {
            if let Some(position) = wanted.iter().position(|&other| other == index) {
                add_scaled(jacobian.col_mut(position), factor, change);
            }
        };
        for &index in noises {
            add_scaled(&mut total, values[index], &self.noise);
            add(index, values[index], &self.noise);
        }
        for (peak, side) in peaks.iter().flat_map(|peak| [(peak, 1.0), (peak, -1.0)]) {
            let (centre, scale, weight) =
                (side * values[peak.frequency[0]], values[peak.scale[0]], values[peak.weight]);
            let [density, by_centre, by_scale] =
                peak.envelope.on_cells(grid, &self.widths, centre, scale);
            add_scaled(&mut total, weight, &density);
            add(peak.weight, weight, &density);
            add(peak.frequency[0], side * weight, &by_centre);
            add(peak.scale[0], weight, &by_scale);
        }
        Ok((total, jacobian))
    }
}

impl Statistic for Spectrum<'_> {
    fn empirical(&self) -> &Empirical {
        &self.empirical
    }

    fn model(&self, task: &Task, values: &[f64], wanted: &[usize]) -> Result<(Vec<f64>, Matrix)> {
        match &self.model {
            Counterpart::Density(peaks, noises) => self.density(peaks, noises, values, wanted),
            Counterpart::Expected(expectation) => {
                expectation.under(task, KernelAt { kernel: self.kernel, values }, wanted)
            }
        }
    }
}
