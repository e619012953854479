//! The one-step W2 solution for a single peak. With Q the quantile function of the one-sided
//! spectrum and Q0 that of the prototype, the location is the mean of Q and the scale is the
//! integral of Q Q0 over that of Q0^2. A Cauchy prototype has no second moment, so no such solution.

use super::request::{Empirical, Estimate, Options, Request};
use super::spectrum::plain_mixture;
use crate::kernel::Envelope;
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::numeric::vector::{add_scaled, median};
use crate::runtime::{Result, Task};
use crate::spectral::{Divergence, Timeline, cell_edges};

/// Leakage far from the peak has little mass but a long lever, so the spectrum is cut here.
const KEPT_MASS: f64 = 0.99;
const NODES: usize = 4096;

pub(super) fn solve(
    task: &Task,
    request: Request,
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
    let spectrum = options.estimator.periodogram(task, series)?;
    let (grid, density) = (&spectrum.frequencies, &spectrum.density);
    let edges = cell_edges(grid);
    let unit_noise = 2.0 * series.mean_spacing();
    // The noise floor, from the median; a periodogram is exponential about its mean.
    let sample: Vec<f64> = density.iter().copied().step_by(density.len().div_ceil(NODES)).collect();
    let mut floor = noises.first().map_or(0.0, |&index| match request.hyperparameters[index] {
        Hyperparameter { value: Some(fixed), bounds: Bounds::Fixed, .. } => fixed * unit_noise,
        _ => median(sample) / std::f64::consts::LN_2,
    });
    let above = |threshold: f64, floor: f64| {
        let cells = density.iter().enumerate().filter(|(_, height)| **height > threshold);
        cells
            .map(|(k, height)| (k, (height - floor) * (edges[k + 1] - edges[k])))
            .collect::<Vec<_>>()
    };
    // Cells that noise alone would hardly reach; all of them, if there is no peak above the noise.
    let mut masses = above(floor * ((density.len() as f64).ln() + 3.0), floor);
    if masses.is_empty() {
        (floor, masses) = (0.0, above(0.0, 0.0));
    }
    let power: f64 = masses.iter().map(|(_, mass)| mass).sum();
    if power == 0.0 {
        return Ok(None);
    }

    let (mut cell, mut below) = (0, 0.0);
    let mut quantile = |share: f64| {
        let mass = share * KEPT_MASS * power;
        while cell + 1 < masses.len() && below + masses[cell].1 < mass {
            (below, cell) = (below + masses[cell].1, cell + 1);
        }
        let (k, in_cell) = masses[cell];
        edges[k] + (edges[k + 1] - edges[k]) * (mass - below) / in_cell
    };
    // Each node has its probability, the prototype's integral over it, and Q at its middle.
    let node = |k: usize| {
        let [(from, before), (to, after)] =
            [k, k + 1].map(|edge| peak.envelope.partial_moments(edge as f64 / NODES as f64));
        (to - from, after - before, quantile(0.5 * (from + to)))
    };
    let nodes: Vec<_> = (0..NODES).map(node).collect();
    let location: f64 = nodes.iter().map(|(share, _, q)| share * q).sum();
    let variance: f64 = nodes.iter().map(|(share, _, q)| share * (q - location).powi(2)).sum();
    let alignment: f64 = nodes.iter().map(|(_, moment, q)| moment * (q - location)).sum();
    let scale = if peak.scale.is_empty() { 0.0 } else { alignment / peak.envelope.variance() };

    let mut values = vec![0.0; request.hyperparameters.len()];
    (values[peak.frequency[0]], values[peak.weight]) = (location, power);
    peak.scale.iter().for_each(|&index| values[index] = scale);
    for &index in &noises {
        values[index] = match request.hyperparameters[index] {
            Hyperparameter { value: Some(fixed), bounds: Bounds::Fixed, .. } => fixed,
            Hyperparameter { bounds: Bounds::Range(low, high), .. } => {
                (floor / unit_noise).max(low).min(high)
            }
            _ => (floor / unit_noise).max(1e-10 * power),
        };
    }
    let mut matched = vec![floor; grid.len()];
    let near = grid.partition_point(|f| *f < location - 40.0 * scale)
        ..grid.partition_point(|f| *f <= location + 40.0 * scale);
    if scale > 0.0 {
        let density =
            grid[near.clone()].iter().map(|f| peak.envelope.density((f - location) / scale));
        add_scaled(&mut matched[near], power / scale, &density.collect::<Vec<_>>());
    }
    let empirical = Empirical {
        grid: spectrum.frequencies,
        observed: spectrum.density,
        counts: None,
        differenced: false,
    };
    Ok(Some(Estimate {
        values,
        loss: (variance - scale * alignment).max(0.0).sqrt(),
        empirical,
        matched,
    }))
}
