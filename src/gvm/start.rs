//! Starting values for the frequencies and periods of any kernel, stationary or not.

use std::sync::Arc;

use std::borrow::Cow;

use super::cycles::Harmonics;
use super::request::{Options, Request};
use super::search::search;
use super::spectrum::Spectrum;
use super::waves;
use crate::kernel::space::Hyperparameter;
use crate::kernel::{Kernel, Peak, SpectralMixture, Spread, Sum, White};
use crate::numeric::Matrix;
use crate::runtime::{Result, Task};
use crate::spectral::{Divergence, Timeline};

/// A likelihood barely moves a variance that starts below this share of the data's.
pub const LEAST_STARTING_SHARE: f64 = 1e-5;

/// Every period left to the data and, if asked, every such peak.
pub fn located(task: &Task, request: Request, with_peaks: bool) -> Result<Vec<Option<f64>>> {
    let (parts, mut start) =
        (request.kernel.start_requests(), vec![None; request.hyperparameters.len()]);
    let open: Vec<&Peak> = parts
        .peaks
        .iter()
        .filter(|peak| with_peaks && request.is_open(peak.frequency[0]))
        .collect();
    if open.is_empty() && !parts.cycles.iter().any(|cycle| request.is_open(cycle.period)) {
        return Ok(start);
    }
    let space = request.space(&start)?;
    for column in request.kernel.columns() {
        let periods =
            parts.cycles.iter().filter(|cycle| cycle.column == column).map(|cycle| cycle.period);
        let (wanted, known): (Vec<_>, Vec<_>) =
            periods.partition(|&period| request.is_open(period));
        let Some(series) =
            (!wanted.is_empty()).then(|| levelled(task, request, column)).transpose()?.flatten()
        else {
            continue;
        };
        let mut harmonics = Harmonics::new(task, &series)?;
        known.iter().for_each(|&period| harmonics.claim(space.start[period]));
        for period in wanted {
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
fn levelled<'a>(task: &Task, request: Request<'a>, column: usize) -> Result<Option<Timeline<'a>>> {
    let series = Timeline::new(task, request.x.col(column), Cow::Borrowed(request.y))?;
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
    let (columns, least) = (&group[0].columns, LEAST_STARTING_SHARE * request.amplitude()?);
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
    let series = Timeline::new(task, request.x.col(column), Cow::Borrowed(request.y))?.detrended();
    if series.cells < 8 || Spread::of(request.x.col(column)).is_constant() {
        return Ok(Vec::new());
    }
    let x = Matrix::from_fn(series.rows(), 1, |row, _| series.place(row) * series.spacing)?;
    let mut hyperparameters = vec![Hyperparameter::LEARNED; kernel.n_parameters()];
    for (alone, peak) in kernel.start_requests().peaks.iter().zip(group) {
        hyperparameters[alone.frequency[0]].bounds =
            request.hyperparameters[peak.frequency[0]].bounds;
    }
    let alone = Request { kernel: &kernel, hyperparameters: &hyperparameters, x: &x, y: &series.y };
    let series = Timeline::new(task, x.col(0), Cow::Borrowed(&series.y))?;
    let Some(spectrum) = Spectrum::new(task, &kernel, 0, series, &Options::whittle(0))? else {
        return Ok(Vec::new());
    };
    let nothing_located = |_: Request| Ok(vec![None; hyperparameters.len()]);
    let values =
        search(task, alone, &spectrum, &Divergence::Whittle, Some(&spectrum), &nothing_located)?
            .values;
    let read = |indices: &[usize]| indices.iter().map(|&index| values[index]).collect();
    let found = |peak: &Peak| FoundPeak {
        frequency: read(&peak.frequency),
        scale: read(&peak.scale),
        weight: values[peak.weight].max(least),
    };
    Ok(kernel.start_requests().peaks.iter().map(found).collect())
}
