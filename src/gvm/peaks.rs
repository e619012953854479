//! Starting a mixture without luck: each component goes where the residual is largest, and the
//! model is refitted before the next is placed.

use super::matching::{Matching, Statistic};
use super::request::Request;
use super::spectrum::Spectrum;
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::kernel::{Envelope, Kernel, Peak, Role, Sum};
use crate::numeric::robust::median;
use crate::numeric::vector::dot;
use crate::runtime::{Result, Task};
use crate::spectral::Divergence;

const ITERATIONS_PER_PEAK: usize = 8;
/// A peak with less than this share of the strongest one's weight may be of more use beside it.
const IDLE_SHARE: f64 = 0.1;

/// The metrics by which to place peaks for this one. Transport has no residual per frequency, and
/// feels both the strong peaks and the far, weak ones.
pub(super) fn guides(metric: &Divergence) -> Vec<Divergence> {
    match metric {
        Divergence::Whittle | Divergence::ItakuraSaito => vec![Divergence::Whittle],
        Divergence::KullbackLeibler => vec![Divergence::KullbackLeibler],
        Divergence::W1 | Divergence::W2 => vec![Divergence::KullbackLeibler, Divergence::Whittle],
        _ => vec![Divergence::L2],
    }
}

/// The values with the strongest peak cut in two, at the expense of the weakest, if that one is
/// idle. Peaks placed one at a time can leave one covering two close ones.
pub fn split_strongest(
    kernel: &Sum,
    hyperparameters: &[Hyperparameter],
    values: &[f64],
) -> Option<Vec<f64>> {
    let mut peaks = kernel.start_requests().peaks;
    peaks.retain(|peak| {
        let is_free = peak.indices().all(|index| hyperparameters[index].bounds == Bounds::Auto);
        is_free && peak.stands_alone && peak.scale.len() == 1
    });
    peaks.sort_by(|a, b| values[a.weight].total_cmp(&values[b.weight]));
    let [weakest, .., strongest] = &peaks[..] else { return None };
    let [centre, width, weight] =
        [strongest.frequency[0], strongest.scale[0], strongest.weight].map(|index| values[index]);
    let is_idle = values[weakest.weight] < IDLE_SHARE * weight;
    (is_idle && weakest.columns == strongest.columns).then(|| {
        let mut split = values.to_vec();
        for (peak, side) in [(weakest, -1.0), (strongest, 1.0)] {
            split[peak.frequency[0]] = (centre + 0.6 * side * width).abs();
            (split[peak.scale[0]], split[peak.weight]) = (0.5 * width, 0.5 * weight);
        }
        split
    })
}

/// Completes `start` with every peak whose frequency was left to the data.
pub(super) fn place(
    task: &Task,
    request: Request,
    spectrum: &Spectrum,
    guide: &Divergence,
    start: Vec<Option<f64>>,
) -> Result<Vec<Option<f64>>> {
    let parts = request.kernel.start_requests();
    let mut waiting: Vec<&Peak> =
        parts.peaks.iter().filter(|peak| request.is_open(peak.frequency[0])).collect();
    if waiting.is_empty() {
        return Ok(start);
    }
    let matching = Matching::new(task, spectrum, guide.clone(), false);
    let (space, empirical) = (request.space(&start)?, spectrum.empirical());
    let mut values = space.start.clone();
    waiting.iter().for_each(|peak| values[peak.weight] = 1e-12 * space.start[peak.weight]);
    // The response to one hyperparameter that scales its part of the model.
    let response = |values: &[f64], index: usize| {
        Ok::<_, crate::runtime::Error>(spectrum.model(task, values, &[index])?.1.into_vec())
    };
    for index in space.open_with(Role::Noise) {
        let level = median(empirical.observed.clone()) / median(response(&values, index)?);
        values[index] = space.clamp(index, values[index] * level.max(1e-6));
    }
    let has_background = space.free.iter().any(|&index| {
        space.suggestions[index].role == Role::Amplitude
            && !waiting.iter().any(|peak| peak.weight == index)
    });
    waiting.reverse();
    let mut placed = has_background;
    loop {
        if placed {
            let is_waiting = |index: usize| {
                waiting.iter().any(|peak| peak.indices().any(|other| other == index))
            };
            let hold_waiting = |(index, given): (usize, &Hyperparameter)| match is_waiting(index) {
                true => Hyperparameter::fixed(values[index]),
                false => *given,
            };
            let hyperparameters: Vec<_> =
                request.hyperparameters.iter().enumerate().map(hold_waiting).collect();
            let mut space = Request { hyperparameters: &hyperparameters, ..request }
                .space(&values.iter().copied().map(Some).collect::<Vec<_>>())?;
            space.limit_below(Role::Bandwidth, spectrum.least_scale());
            values = matching
                .minimize(request.kernel, &space, ITERATIONS_PER_PEAK)?
                .map_or(values, |best| best.1);
        }
        let Some(peak) = waiting.pop() else { return Ok(values.into_iter().map(Some).collect()) };
        placed = true;
        let model = spectrum.model(task, &values, &[])?.0;
        let allowed =
            cells_within(&empirical.grid, request.hyperparameters[peak.frequency[0]].bounds);
        let (observed, is_line) =
            (&empirical.observed[allowed.clone()], peak.envelope == Envelope::Dirac);
        let cells = largest_residual(guide, observed, &model[allowed.clone()], is_line);
        let cells = allowed.start + cells.start..allowed.start + cells.end;
        let widths = &spectrum.widths[cells.clone()];
        let excess: Vec<f64> = cells
            .clone()
            .map(|k| {
                (empirical.observed[k] - model[k]).max(1e-9 * model[k]).max(1e-300)
                    * spectrum.widths[k]
            })
            .collect();
        let mass: f64 = excess.iter().sum();
        let grid = &empirical.grid[cells.clone()];
        let centre = dot(&excess, grid) / mass;
        values[peak.frequency[0]] = space.clamp(peak.frequency[0], centre);
        // The standard deviation of the excess, spread evenly within each cell.
        let squares: Vec<f64> = grid
            .iter()
            .zip(widths)
            .map(|(f, width)| (f - centre).powi(2) + width * width / 12.0)
            .collect();
        let scale = (dot(&excess, &squares) / mass).sqrt()
            * if peak.envelope == Envelope::Rectangular { 12f64.sqrt() } else { 1.4 };
        for &index in &peak.scale {
            values[index] =
                request.hyperparameters[index].value.unwrap_or(space.clamp(index, scale));
        }
        values[peak.weight] = space.start[peak.weight];
        if request.is_open(peak.weight) {
            let modelled = dot(&response(&values, peak.weight)?[cells], widths);
            values[peak.weight] =
                space.clamp(peak.weight, values[peak.weight] * mass / modelled.max(1e-300));
        }
    }
}

/// At least one cell of an ascending grid.
fn cells_within(grid: &[f64], bounds: Bounds) -> std::ops::Range<usize> {
    let Bounds::Range(low, high) = bounds else { return 0..grid.len() };
    let first = grid.partition_point(|&f| f < low).min(grid.len() - 1);
    first..grid.partition_point(|&f| f <= high).max(first + 1)
}

/// The run of cells over which raising the model to the observed level would gain most.
fn largest_residual(
    guide: &Divergence,
    observed: &[f64],
    model: &[f64],
    is_line: bool,
) -> std::ops::Range<usize> {
    let running = |term: &dyn Fn(f64, f64) -> f64| {
        let mut sums = vec![0.0];
        observed
            .iter()
            .zip(model)
            .for_each(|(&p, &q)| sums.push(sums[sums.len() - 1] + term(p, q.max(1e-300))));
        sums
    };
    let (upper, lower) = match guide {
        Divergence::Whittle => (running(&|p, q| (p / q).min(1e12)), running(&|_, _| 1.0)),
        _ => (running(&|p, _| p), running(&|_, q| q)),
    };
    let (mut best, mut width) = ((f64::NEG_INFINITY, 0..1), 1);
    while width <= if is_line { 3.min(observed.len()) } else { observed.len() } {
        for first in (0..=observed.len() - width).step_by(width.div_ceil(4)) {
            let (p, q) = (
                upper[first + width] - upper[first],
                (lower[first + width] - lower[first]).max(1e-300),
            );
            let gain = match guide {
                _ if p <= q => continue,
                Divergence::Whittle => p - q - q * (p / q).ln(),
                Divergence::KullbackLeibler => p * (p / q).ln() - p + q,
                _ => (p - q).powi(2) / width as f64,
            };
            if gain > best.0 {
                best = (gain, first..first + width);
            }
        }
        width += width.div_ceil(2);
    }
    best.1
}
