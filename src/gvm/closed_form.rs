//! The W2 solution for a single peak: in one step, then corrected for the blur of any averaged
//! segments. A Cauchy prototype has no second moment, so no such solution.

use std::f64::consts::LN_2;

use super::expectation::Expectation;
use super::projection::{Cell, PeakProjection};
use super::request::{Empirical, Estimate, Options, Request};
use super::spectrum::plain_mixture;
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::kernel::{Envelope, KernelAt, Peak};
use crate::numeric::robust::median;
use crate::numeric::vector::{add_scaled, largest_magnitude};
use crate::runtime::{Result, Task};
use crate::spectral::{Averaging, Divergence, Timeline, cell_edge};

const MEDIAN_SAMPLE: usize = 4096;
/// Below this share of the peak's height, averaged segments hold mostly leakage from their ends,
/// whose size varies too much between series to be corrected for.
const LEAST_HEIGHT: f64 = 0.01;
const MOST_CORRECTIONS: usize = 30;

pub(super) fn solve(
    task: &Task,
    request: Request,
    column: usize,
    series: &Timeline,
    options: &Options,
) -> Result<Option<Estimate>> {
    let Some((peaks, noises)) =
        plain_mixture(request.kernel).filter(|_| matches!(options.metric, Divergence::W2))
    else {
        return Ok(None);
    };
    let is_free = |index: usize| request.hyperparameters[index].bounds == Bounds::Auto;
    let [peak] = &peaks[..] else { return Ok(None) };
    if peak.envelope == Envelope::Cauchy
        || !peak.indices().all(is_free)
        || noises.len() > 1
        || series.cells < 4
    {
        return Ok(None);
    }
    let estimator = &options.estimator;
    let spectrum = estimator.periodogram(task, series)?;
    let empirical = Empirical {
        grid: spectrum.frequencies,
        observed: spectrum.density,
        counts: None,
        differenced: false,
    };
    let unit_noise = 2.0 * series.mean_spacing();
    let noise =
        noises.first().map_or(Hyperparameter::fixed(0.0), |&index| request.hyperparameters[index]);
    let known = noise.value.filter(|_| noise.bounds == Bounds::Fixed);
    let is_averaged = estimator.averaging != Averaging::None;
    let band = Band::above_noise(
        &empirical,
        known.map(|noise| noise * unit_noise),
        estimator.independent_segments(series),
        series.y.cols(),
        is_averaged,
    );
    let Some(band) = band else { return Ok(None) };
    let observed = PeakProjection::of(&band.cells(&empirical.observed, band.floor), peak.envelope);

    let mut estimate = if is_averaged {
        let all = (0..empirical.grid.len()).collect();
        let expectation = Expectation::new(task, column, series, estimator, &empirical, all)?;
        let resolution = (series.cells as f64 * series.spacing).recip();
        let blur = Blur { request, peak, band: &band, expectation, resolution };
        blur.corrected(task, &observed, empirical)?
    } else {
        let PeakProjection { location, scale, power, distance, .. } = observed;
        let grid = &empirical.grid;
        let mut matched = vec![band.floor; grid.len()];
        let near = grid.partition_point(|f| *f < location - 40.0 * scale)
            ..grid.partition_point(|f| *f <= location + 40.0 * scale);
        if scale > 0.0 {
            let density =
                grid[near.clone()].iter().map(|f| peak.envelope.density((f - location) / scale));
            add_scaled(&mut matched[near], power / scale, &density.collect::<Vec<_>>());
        }
        let values = values_of(request, peak, location, scale, power);
        Estimate { doubt: None, values, loss: distance, empirical, matched }
    };
    for &index in &noises {
        let variance = band.floor / unit_noise;
        estimate.values[index] = known.unwrap_or(match noise.bounds {
            Bounds::Range(low, high) => variance.max(low).min(high),
            _ => variance.max(1e-10 * observed.power),
        });
    }
    Ok(Some(estimate))
}

/// Those of the peak, with no noise.
fn values_of(request: Request, peak: &Peak, location: f64, scale: f64, weight: f64) -> Vec<f64> {
    let mut values = vec![0.0; request.hyperparameters.len()];
    (values[peak.frequency[0]], values[peak.weight]) = (location, weight);
    peak.scale.iter().for_each(|&index| values[index] = scale);
    values
}

fn median_height(density: &[f64]) -> f64 {
    median(density.iter().copied().step_by(density.len().div_ceil(MEDIAN_SAMPLE)).collect())
}

/// The runs of `members` that reach `height`, each with a cell more at either end.
///
/// The floor that uneven times raise averages out more slowly than noise, and one stray cell far
/// away would widen the peak. The added cells show how steeply a peak of few cells falls.
fn strong_runs(spectrum: &Empirical, members: &[usize], height: f64) -> Vec<usize> {
    let Empirical { grid, observed, .. } = spectrum;
    let mut cells = Vec::new();
    for run in members.chunk_by(|a, b| a + 1 == *b) {
        if run.iter().any(|&k| observed[k] >= height) {
            // Removing each segment's mean empties frequency 0, whatever the peak.
            cells.extend(run[0].checked_sub(1).filter(|&k| grid[k] != 0.0));
            cells.extend(run);
            cells.extend(Some(run[run.len() - 1] + 1).filter(|&k| k < grid.len()));
        }
    }
    cells.dedup();
    cells
}

/// The frequencies that belong to the peak.
struct Band {
    members: Vec<usize>,
    /// The ends of each one's cell.
    edges: Vec<(f64, f64)>,
    /// The density of the noise.
    floor: f64,
    is_floor_estimated: bool,
}

impl Band {
    /// The cells that noise alone would hardly reach; all, if there is no peak above the noise.
    /// `None` if the spectrum is empty.
    fn above_noise(
        spectrum: &Empirical,
        known_floor: Option<f64>,
        segments: f64,
        targets: usize,
        is_averaged: bool,
    ) -> Option<Self> {
        let density = &spectrum.observed;
        // The mean of k periodograms is gamma distributed. Its median over its mean is this to 0.1%.
        let k = segments * targets as f64;
        let middle = 1.0 - 1.0 / (3.0 * k) + (LN_2 - 2.0 / 3.0) / (k * k);
        let floor = known_floor.unwrap_or_else(|| median_height(density) / middle);
        // Noise passes this multiple of its mean with a chance of about exp(-t), from the exponential
        // tail of one segment to the normal tail of many. Targets may be correlated, so do not count.
        let t = (density.len() as f64).ln() + 3.0;
        let reach = t / segments + (1.0 - segments.recip()) * (1.0 + (2.0 * t / segments).sqrt());
        let highest = if is_averaged { largest_magnitude(density) } else { 0.0 };
        [floor, 0.0].into_iter().find_map(|floor| {
            let threshold = (floor * reach).max(floor + LEAST_HEIGHT * (highest - floor));
            let mut members: Vec<usize> =
                (0..density.len()).filter(|&k| density[k] > threshold).collect();
            if is_averaged {
                members = strong_runs(spectrum, &members, highest.min(t * floor));
            }
            (!members.is_empty()).then(|| Self {
                edges: members
                    .iter()
                    .map(|&k| (cell_edge(&spectrum.grid, k), cell_edge(&spectrum.grid, k + 1)))
                    .collect(),
                members,
                floor,
                is_floor_estimated: known_floor.is_none() && floor > 0.0,
            })
        })
    }

    fn cells(&self, density: &[f64], floor: f64) -> Vec<Cell> {
        let cell = |(&k, &(low, high)): (&usize, &(f64, f64))| Cell {
            low,
            high,
            mass: ((density[k] - floor) * (high - low)).max(f64::MIN_POSITIVE),
        };
        self.members.iter().zip(&self.edges).map(cell).collect()
    }
}

/// What averaging segments does to a peak: it is convolved with the window of one short segment.
struct Blur<'a> {
    request: Request<'a>,
    peak: &'a Peak,
    band: &'a Band,
    expectation: Expectation,
    /// Of the whole series, in frequency.
    resolution: f64,
}

impl Blur<'_> {
    /// The peak whose expected periodogram has the same projection as the observed one. Under a
    /// convolution, means add and so do variances: that gives each step.
    fn corrected(
        &self,
        task: &Task,
        observed: &PeakProjection,
        empirical: Empirical,
    ) -> Result<Estimate> {
        let Self { request, peak, band, .. } = *self;
        // No narrower than one cell of the whole series' periodogram, and within the band.
        let narrowest = self.resolution / (12.0 * peak.envelope.variance()).sqrt();
        let lowest = band.edges[0].0.max(0.0);
        let highest = band.edges[band.edges.len() - 1].1;
        let trial = |location: f64, scale: f64| -> Result<Trial> {
            task.check()?;
            let values = values_of(request, peak, location, scale, 1.0);
            let kernel = KernelAt { kernel: request.kernel, values: &values };
            let density = self.expectation.under(task, kernel, &[])?.0;
            // Leakage and uneven times raise a floor too, which was removed with the noise.
            let floor = if band.is_floor_estimated { median_height(&density) } else { 0.0 };
            let expected = PeakProjection::of(&band.cells(&density, floor), peak.envelope);
            let gap =
                (expected.location - observed.location).hypot(expected.scale - observed.scale);
            Ok(Trial { location, scale, density, floor, expected, gap })
        };
        let mut best = trial(observed.location.max(lowest), observed.scale)?;
        let mut step = 1.0;
        for _ in 0..MOST_CORRECTIONS {
            if best.gap < 1e-4 * observed.scale.max(self.resolution) {
                break;
            }
            let shift = step * (observed.location - best.expected.location);
            let widening = step * (observed.scale.powi(2) - best.expected.scale.powi(2));
            let scale = (best.scale.powi(2) + widening).max(0.0).sqrt();
            let next = trial(
                (best.location + shift).min(highest).max(lowest),
                scale.max(narrowest).min(2.0 * observed.scale),
            )?;
            if next.gap < best.gap { best = next } else { step *= 0.5 }
        }
        // A trial with no power in the band says nothing of the weight.
        let weight = observed.power / best.expected.power.max(LEAST_HEIGHT);
        let level = |height: &f64| band.floor + weight * (height - best.floor).max(0.0);
        Ok(Estimate {
            doubt: None,
            values: values_of(request, peak, best.location, best.scale, weight),
            loss: observed.distance_to(&best.expected),
            empirical,
            matched: best.density.iter().map(level).collect(),
        })
    }
}

/// A peak of weight 1, with its expected periodogram.
struct Trial {
    location: f64,
    scale: f64,
    density: Vec<f64>,
    floor: f64,
    expected: PeakProjection,
    /// From the observed location and scale to the expected ones.
    gap: f64,
}
