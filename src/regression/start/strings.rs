//! Starting a string kernel.
//!
//! The likelihood has many optima in the boundaries, and jumps when noise differs between strings.
//! So from a few partitions, each string is first fitted to the rows in it; then boundaries are tried
//! at many places and the other hyperparameters refitted, in turn, until nothing moves.

use std::ops::Range;
use std::sync::Arc;

use super::boundaries::{Boundaries, PER_ROUND, ROUNDS};
use super::cells::with_cell_noises;
use super::projection::Projection;
use super::spectral::search_once;
use super::step::{Fitting, Start};
use crate::kernel::space::suggestions;
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::kernel::string::string_of;
use crate::kernel::{Kernel, Node, Role, StringLayout, starting_values, variance_to_explain};
use crate::numeric::vector::{add_scaled, mean, mean_square};
use crate::regression::{GpModel, Report};
use crate::runtime::Result;
use crate::solver::{Observations, Trend};

/// Gives starts for every string kernel, and bounds that keep each boundary in its basin.
pub struct StringByString;

impl StringByString {
    pub fn is_asked_for(fitting: Fitting) -> bool {
        fitting.options.optimize && !fitting.model.kernel.start_requests().strings.is_empty()
    }
}

impl Start for StringByString {
    fn before(&self, fitting: Fitting, report: &mut Report) -> Result<GpModel> {
        let evaluations = &mut report.evaluations;
        let mut model = fitting.model.clone();
        let mut layouts = model.kernel.start_requests().strings;
        for layout in &layouts {
            let fitting = Fitting { model: &model, options: PER_ROUND, ..fitting };
            model.hyperparameters = if !layout.has_cells
                && (model.kernel.columns().len() == 1 || !layout.noises.is_empty())
            {
                alternate(fitting, layout, evaluations)?
            } else {
                let projection = Projection::new(fitting, layout)?;
                let alone = Fitting { model: &projection.model, data: &projection.data, ..fitting };
                let found = alternate(alone, &layout.whole.start_requests().strings[0], &mut 0)?;
                projection.restored(fitting, layout, &found)?
            };
        }
        layouts.retain(|layout| layout.has_cells);
        if !layouts.is_empty() {
            model.hyperparameters =
                with_cell_noises(fitting, &layouts, model.hyperparameters, evaluations)?;
        }
        Ok(model)
    }
}

fn alternate(
    fitting: Fitting,
    layout: &StringLayout,
    evaluations: &mut usize,
) -> Result<Vec<Hyperparameter>> {
    let boundaries = Boundaries::new(fitting, layout)?;
    let mut starts = Vec::new();
    for places in boundaries.first_places() {
        let mut values = fit_each(fitting, layout, &places)?;
        starts.push((boundaries.scan(&mut values, evaluations)?.0, values));
    }
    starts.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut best: Option<(f64, Vec<f64>)> = None;
    for (_, scanned) in starts.into_iter().take(if layout.noises.is_empty() { 1 } else { 2 }) {
        let mut values = fit_each(fitting, layout, &scanned[layout.boundaries.clone()])?;
        let mut value = boundaries.scan(&mut values, evaluations)?.0;
        for _ in 0..ROUNDS {
            let model = &fitting.model.with(boundaries.around(&values));
            let (found, report) = search_once(Fitting { model, ..fitting })?;
            *evaluations += report.evaluations;
            values = found.values().to_vec();
            let moved;
            (value, moved) = boundaries.scan(&mut values, evaluations)?;
            if !moved {
                break;
            }
        }
        if best.as_ref().is_none_or(|best| value > best.0) {
            best = Some((value, values));
        }
    }
    Ok(best
        .map_or_else(|| fitting.model.hyperparameters.clone(), |best| boundaries.around(&best.1)))
}

fn less_own_means(
    data: &Arc<Observations>,
    layout: &StringLayout,
    places: &[f64],
) -> Result<Arc<Observations>> {
    let Some(own) = &layout.means else { return Ok(data.clone()) };
    let times = data.x.col(layout.column);
    let strings: Vec<usize> = times.iter().map(|&time| string_of(places, time)).collect();
    let (mut data, means) = ((**data).clone(), own(&strings, times, false)?);
    data.y.columns_mut().for_each(|y| add_scaled(y, -1.0, &means));
    Ok(Arc::new(data))
}

/// Every hyperparameter, with each string fitted to the rows in it as an independent GP.
fn fit_each(fitting: Fitting, layout: &StringLayout, places: &[f64]) -> Result<Vec<f64>> {
    let Fitting { task, model, data, .. } = fitting;
    let data = &less_own_means(data, layout, places)?;
    let has_level = model.trend != Trend::Zero;
    let levels: Vec<f64> =
        data.y.columns().map(|y| if has_level { mean(y) } else { 0.0 }).collect();
    let alone = |(k, (kernel, range)): (usize, &(Node, Range<usize>))| {
        let is_inside = |&row: &usize| string_of(places, data.x[(row, layout.column)]) == k;
        let rows: Vec<usize> = (0..data.rows()).filter(is_inside).collect();
        if rows.len() < 4 {
            return Ok(None);
        }
        let mut local = data.select(&rows)?;
        for (y, level) in local.y.columns_mut().zip(&levels) {
            y.iter_mut().for_each(|value| *value -= level);
        }
        let size =
            local.y.columns().map(|y| mean_square(y, 0.0)).sum::<f64>() / levels.len() as f64;
        // A start that claimed no noise at all would leave the boundaries no room to be wrong.
        let bounds =
            if size > 0.0 { Bounds::Range(1e-5 * size, 10.0 * size) } else { Bounds::Auto };
        let noise = Hyperparameter { bounds, ..Hyperparameter::LEARNED };
        let model = &model.part(kernel, range.clone(), noise, Trend::Zero)?;
        let found = search_once(Fitting { model, data: &Arc::new(local), ..fitting })?.0;
        Ok(Some((found.values().to_vec(), rows.len())))
    };
    let fits = task.map_in_lanes(2, layout.strings.iter().enumerate(), alone)?;

    let mut known: Vec<_> = model.hyperparameters.iter().map(|given| given.value).collect();
    layout.boundaries.clone().zip(places).for_each(|(index, &place)| known[index] = Some(place));
    let mut pooled = 0.0;
    for (k, (fit, (_, range))) in fits.into_iter().zip(&layout.strings).enumerate() {
        let Some((values, rows)) = fit else { continue };
        let indices = range.clone().chain(layout.noises.clone().nth(k));
        indices.zip(&values).for_each(|(index, &value)| known[index] = Some(value));
        pooled += values[range.len()] * rows as f64 / data.rows() as f64;
    }
    let amplitude = variance_to_explain(&data.x, &data.y, has_level)?;
    let mut suggestions = suggestions(&model.kernel, &data.x, amplitude, &known)?;
    let noises =
        suggestions.iter_mut().filter(|suggested| suggested.role == Role::Noise && pooled > 0.0);
    noises.for_each(|noise| noise.start = pooled);
    Ok(starting_values(&suggestions, &known))
}
