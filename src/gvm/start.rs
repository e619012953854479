//! Starting values for the frequencies and periods of any kernel, stationary or not.

use std::sync::Arc;

use super::cycles::Harmonics;
use super::{Options, Request, estimate, waves};
use crate::kernel::feature::{self, Feature, Peak};
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::kernel::{Kernel, Role, SpectralMixture, Spread, Sum, White};
use crate::numeric::Matrix;
use crate::runtime::{Result, Task};
use crate::spectral::Timeline;

/// A likelihood barely moves a variance that starts below this share of the data's.
const LEAST_SHARE: f64 = 1e-5;

/// Starts for a likelihood search. With `everything`, all free values come from GVM; otherwise only
/// what a spectrum can locate among the values left to the data.
pub fn spectral_start(
    task: &Task,
    request: Request,
    everything: bool,
    seed: u64,
) -> Result<Vec<Option<f64>>> {
    let features = request.kernel.features();
    let has_open_peak =
        feature::peaks(&features).iter().any(|peak| request.is_open(peak.frequency[0]));
    let has_spectrum =
        request.kernel.properties().stationary && request.kernel.columns().len() == 1;
    if !(everything || (has_open_peak && has_spectrum)) {
        return located(task, request, true);
    }
    let hold = |given: &Hyperparameter| {
        if given.value.is_some() && !everything {
            Hyperparameter { bounds: Bounds::Fixed, ..*given }
        } else {
            *given
        }
    };
    let hyperparameters: Vec<_> = request.hyperparameters.iter().map(hold).collect();
    let values = estimate(
        task,
        Request { hyperparameters: &hyperparameters, ..request },
        &Options::whittle(seed),
    )?
    .values;
    let space = request.space(&vec![None; values.len()])?;
    let start = |(index, value): (usize, f64)| {
        let is_variance = matches!(space.suggestions[index].role, Role::Amplitude | Role::Noise);
        let least = if is_variance {
            LEAST_SHARE * space.suggestions[index].start
        } else {
            f64::NEG_INFINITY
        };
        (hyperparameters[index].bounds != Bounds::Fixed || request.is_open(index))
            .then(|| space.clamp(index, value.max(least)))
    };
    Ok(values.into_iter().enumerate().map(start).collect())
}

/// Every period left to the data and, if asked, every such peak.
pub(super) fn located(task: &Task, request: Request, with_peaks: bool) -> Result<Vec<Option<f64>>> {
    let (features, mut start) =
        (request.kernel.features(), vec![None; request.hyperparameters.len()]);
    let open: Vec<&Peak> = feature::peaks(&features)
        .into_iter()
        .filter(|peak| with_peaks && request.is_open(peak.frequency[0]))
        .collect();
    let cycles = || {
        features.iter().filter_map(|feature| {
            if let Feature::Cycle { column, period, .. } = *feature {
                Some((column, period))
            } else {
                None
            }
        })
    };
    if open.is_empty() && !cycles().any(|(_, period)| request.is_open(period)) {
        return Ok(start);
    }
    let space = request.space(&start)?;
    for column in request.kernel.columns() {
        let (wanted, known): (Vec<_>, Vec<_>) =
            cycles().filter(|cycle| cycle.0 == column).partition(|cycle| request.is_open(cycle.1));
        let Some(series) =
            (!wanted.is_empty()).then(|| levelled(task, request, column)).transpose()?.flatten()
        else {
            continue;
        };
        let mut harmonics = Harmonics::new(task, &series)?;
        known.iter().for_each(|cycle| harmonics.claim(space.start[cycle.1]));
        for (_, period) in wanted {
            start[period] = harmonics.fundamental(
                task,
                space.suggestions[period].bounds_within(request.hyperparameters[period].bounds),
            )?;
            start[period].iter().for_each(|&found| harmonics.claim(found));
        }
    }
    for group in open.chunk_by(|a, b| a.columns == b.columns && a.envelope == b.envelope) {
        for (peak, found) in group.iter().zip(find_peaks(task, request, group)?) {
            let indices = peak
                .frequency
                .iter()
                .zip(&found.frequency)
                .chain(peak.scale.iter().zip(&found.scale));
            for (&index, &value) in
                indices.chain(peak.stands_alone.then_some((&peak.weight, &found.weight)))
            {
                start[index] = request
                    .is_open(index)
                    .then(|| {
                        space.suggestions[index]
                            .bounds_within(request.hyperparameters[index].bounds)
                    })
                    .map(|(low, high)| value.max(low).min(high));
            }
        }
    }
    Ok(start)
}

/// The series in one column without its slow drift, which would hide a cycle.
fn levelled(task: &Task, request: Request, column: usize) -> Result<Option<Timeline>> {
    let series = Timeline::new(task, request.x.col(column), request.y.clone())?;
    if series.cells < 8 || Spread::of(request.x.col(column)).is_constant() {
        return Ok(None);
    }
    // Differences between uneven rows would be mostly the noise of their spacing.
    let is_steady = series.on_grid
        || (1..series.rows())
            .all(|row| (series.place(row) - series.place(row - 1) - 1.0).abs() < 0.2);
    Ok(match request.kernel.properties().proper || request.kernel.columns().len() > 1 {
        true => Some(series.detrended()),
        false if is_steady => series.differenced()?,
        false => Some(series.detrended().high_passed()),
    })
}

struct FoundPeak {
    frequency: Vec<f64>,
    scale: Vec<f64>,
    weight: f64,
}

/// By fitting these peaks alone, with noise.
fn find_peaks(task: &Task, request: Request, group: &[&Peak]) -> Result<Vec<FoundPeak>> {
    let (columns, least) = (&group[0].columns, LEAST_SHARE * request.amplitude()?);
    let [column] = columns[..] else {
        let widths: Vec<f64> = columns
            .iter()
            .map(|&column| Spread::of(request.x.col(column)))
            .map(|spread| 0.1 / (spread.high - spread.low))
            .collect();
        let waves = waves::strongest(task, request.x, columns, request.y.col(0), group.len())?;
        return Ok(waves
            .into_iter()
            .map(|(frequency, weight)| FoundPeak {
                frequency,
                scale: widths.clone(),
                weight: weight.max(least),
            })
            .collect());
    };
    let mixture = SpectralMixture::new(group[0].envelope, vec![0], group.len(), [false; 2]);
    let kernel = Sum::new(vec![Arc::new(mixture), Arc::new(White)])?;
    let series = Timeline::new(task, request.x.col(column), request.y.clone())?.detrended();
    if series.cells < 8 || Spread::of(request.x.col(column)).is_constant() {
        return Ok(Vec::new());
    }
    let x = Matrix::from_fn(series.rows(), 1, |row, _| series.place(row) * series.spacing)?;
    let hyperparameters = vec![Hyperparameter::LEARNED; kernel.n_parameters()];
    let alone = Request { kernel: &kernel, hyperparameters: &hyperparameters, x: &x, y: &series.y };
    let values = estimate(task, alone, &Options::whittle(0))?.values;
    let read = |indices: &[usize]| indices.iter().map(|&index| values[index]).collect();
    let found = |peak: &Peak| FoundPeak {
        frequency: read(&peak.frequency),
        scale: read(&peak.scale),
        weight: values[peak.weight].max(least),
    };
    Ok(feature::peaks(&kernel.features()).into_iter().map(found).collect())
}
