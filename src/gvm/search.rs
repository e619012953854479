//! The searches from several starts.

use super::matching::{Matching, Statistic};
use super::peaks::{self, split_strongest};
use super::request::{Estimate, Request};
use super::spectrum::Spectrum;
use crate::kernel::space::Bounds;
use crate::kernel::{Envelope, Kernel, Role};
use crate::runtime::{Error, Result, Task};
use crate::spectral::Divergence;

/// The best of the searches from the user's values and from the data's, at a few length scales.
/// `locate` gives the starts that the search cannot place for itself.
pub(super) fn search(
    task: &Task,
    request: Request,
    statistic: &dyn Statistic,
    metric: &Divergence,
    spectrum: Option<&Spectrum>,
    locate: &dyn Fn(Request) -> Result<Vec<Option<f64>>>,
) -> Result<Estimate> {
    let matching = Matching::new(task, statistic, metric.clone(), spectrum.is_some());
    let descend = |variant: Request, start: &[Option<f64>]| {
        let mut space = variant.space(start)?;
        space.limit_below(Role::Bandwidth, spectrum.map_or(0.0, Spectrum::least_scale));
        matching.minimize(request.kernel, &space, 300)
    };
    let reopened = request.reopened();
    let mut requests = vec![request];
    if reopened != request.hyperparameters {
        requests.push(Request { hyperparameters: &reopened, ..request });
    }
    let mut starts = Vec::new();
    for variant in requests {
        let located = locate(variant)?;
        let mut placed = match spectrum {
            None => vec![located],
            Some(spectrum) => task.map(peaks::guides(metric), |guide| {
                peaks::place(task, variant, spectrum, &guide, located.clone())
            })?,
        };
        placed.dedup();
        starts.extend(placed.into_iter().map(|start| (variant, start)));
    }
    let mut best: Option<(f64, Vec<f64>)> = None;
    for (variant, mut start) in starts {
        let space = variant.space(&start)?;
        let lengths = space.open_with(Role::Length);
        for shrink in if lengths.is_empty() { &[1.0][..] } else { &[1.0, 0.1, 0.01, 0.001] } {
            lengths.iter().for_each(|&index| {
                start[index] = Some(space.clamp(index, space.start[index] * shrink))
            });
            let Some((loss, values)) = descend(variant, &start)? else { continue };
            if best.as_ref().is_none_or(|best| loss < best.0 - 1e-9 * best.0.abs()) {
                best = Some((loss, values));
            }
        }
    }
    let (mut loss, mut values) =
        best.ok_or_else(|| Error::invalid("the metric is not finite at any start"))?;
    for start in neighbours(request, &values) {
        (loss, values) =
            descend(request, &start)?.filter(|other| other.0 < loss).unwrap_or((loss, values));
    }
    let matched = statistic.model(task, &values, &[])?.0;
    Ok(Estimate {
        doubt: None,
        loss: metric.reported(loss),
        values,
        empirical: statistic.empirical().clone(),
        matched,
    })
}

/// Starts just outside three traps: frequency 0, a stationary point of every peak whether optimal
/// or not; the edges of a rectangle, which catch on single cells; and two peaks fitted as one.
fn neighbours(request: Request, values: &[f64]) -> Vec<Vec<Option<f64>>> {
    let (parts, here) =
        (request.kernel.start_requests(), values.iter().copied().map(Some).collect::<Vec<_>>());
    let mut starts = [here.clone(), here.clone(), here.clone()];
    let is_auto = |index: usize| request.hyperparameters[index].bounds == Bounds::Auto;
    for peak in &parts.peaks {
        let ([frequency], [scale]) = (&peak.frequency[..], &peak.scale[..]) else { continue };
        if values[*frequency] == 0.0 && is_auto(*frequency) {
            starts[0][*frequency] = Some(values[*scale]);
        }
        if peak.envelope == Envelope::Rectangular && is_auto(*scale) {
            (starts[1][*scale], starts[2][*scale]) =
                (Some(0.9 * values[*scale]), Some(1.1 * values[*scale]));
        }
    }
    let split = split_strongest(request.kernel, request.hyperparameters, values)
        .map(|values| values.into_iter().map(Some).collect());
    starts.into_iter().chain(split).filter(|start| *start != here).collect()
}
