//! The ensemble for tables: beside the walk on the raw columns, a few experts that see each column in
//! other ways, all mixed by how well they predict each row from the others.

mod designs;
mod relevance;
mod views;
mod weights;

use std::sync::Arc;

pub use views::InputColumn;

use super::fitted::experts::{Ensemble, Expert};
use super::search::journal::{Entry, SearchMove};
use super::{Fit, FittedGp, GpModel, Report, ResidualStructure, SearchOptions};
use crate::kernel::Kernel;
use crate::kernel::views::View;
use crate::numeric::Matrix;
use crate::numeric::vector::{add_scaled, mean_square, varies};
use crate::runtime::{Result, Task};
use crate::solver::shuffled;
use designs::{ADDITIVE, LINEAR, SMOOTH, VIEWS};
use views::{ViewKind, skew, views_of};
use weights::{LeftOut, stacked};

/// Fewer rows cannot tell the experts apart.
const FEWEST_ROWS: usize = 20;
/// With more rows, the simple experts add little to the full one, and only one expert is kept.
const MOST_ROWS_FOR_ALL: usize = 1000;
/// The experts of a wider table read only the inputs that matter most to the walk.
const MOST_INPUTS: usize = 30;
/// The smooth expert is tried if the walk's errors have less than this share of the variance of y.
const LITTLE_NOISE: f64 = 0.05;
/// The rows that show how much each input matters.
const SAMPLE: usize = 128;
/// The coordinates of a map have less skew than this.
const MOST_SKEW_OF_A_MAP: f64 = 2.0;

/// The `first` fit, which is `model`'s, mixed with experts if its rows are a table that can use them.
pub fn with_experts(
    task: &Task,
    (model, options): (&GpModel, SearchOptions),
    inputs: &[InputColumn],
    first: Fit,
) -> Result<Fit> {
    let (Fit { fitted, report }, data) = (&first, first.fitted.parts[0].clone());
    let x = &data.x;
    let varying = |input: &&InputColumn| varies(x.col(input.column));
    let inputs: Vec<InputColumn> = inputs.iter().filter(varying).cloned().collect();
    if x.rows() < FEWEST_ROWS || inputs.len() < 2 || is_plain_map(&inputs, x, report) {
        return Ok(first);
    }
    let order = shuffled(task, &data, &model.kernel.columns())?;
    let sample = x.select_rows(&order[..SAMPLE.min(order.len())])?;
    let of_walk = relevance::shares(task, (fitted.best(), &[]), &inputs, &sample)?;
    let mut read: Vec<usize> = (0..inputs.len()).collect();
    read.sort_by(|&a, &b| of_walk[b].total_cmp(&of_walk[a]));
    read.truncate(MOST_INPUTS);
    read.sort_unstable();
    let (kinds, views): (Vec<ViewKind>, Vec<View>) =
        task.map(read, |k| views_of(&inputs[k], x))?.into_iter().flatten().unzip();
    let (views, is_small): (Arc<[View]>, _) = (views.into(), x.rows() <= MOST_ROWS_FOR_ALL);

    let (mut left_out, mut fits) = (vec![LeftOut::of(task, fitted)?], Vec::new());
    let has_little_noise = fitted.sites.is_none()
        && mean_square(&left_out[0].errors, 0.0) < LITTLE_NOISE * fitted.best().problem().amplitude;
    let designs =
        [(VIEWS, true), (ADDITIVE, is_small), (LINEAR, is_small), (SMOOTH, has_little_noise)];
    for (design, _) in designs.iter().filter(|(_, is_wanted)| *is_wanted) {
        let terms = design.terms(&kinds);
        if let Some(fit) = design.fitted(task, (model, fitted, options), &views, &terms)? {
            left_out.push(LeftOut::of(task, &fit.fitted)?);
            fits.push((design.name, terms, fit));
        }
    }
    let weights = stacked(&left_out, if is_small { designs.len() } else { 1 })?;

    let Fit { fitted, mut report } = first;
    let (mut experts, mut heaviest) = (Vec::new(), weights[0]);
    let mut shares: Vec<f64> = of_walk.iter().map(|share| weights[0] * share).collect();
    for ((name, terms, fit), &weight) in fits.into_iter().zip(&weights[1..]) {
        let gain = (weight > 0.0).then(|| evidence(&fit.fitted) - evidence(&fitted));
        report.evaluations += fit.report.evaluations;
        report.journal.push(Entry { kind: SearchMove::Expert(name), rows: x.rows(), gain });
        if weight > heaviest {
            (heaviest, report.structure) =
                (weight, fit.report.structure.map(|it| in_inputs(it, &views, x.cols())));
        }
        if weight > 0.0 {
            add_scaled(
                &mut shares,
                weight,
                &relevance::shares(task, (fit.fitted.best(), &views), &inputs, &sample)?,
            );
            experts.push(Expert { name: name.into(), weight, terms, fitted: fit.fitted });
        }
    }
    let limits = relevance::limits(x, &inputs, &shares).into();
    Ok(Fit { fitted: fitted.with_ensemble(Ensemble { views, limits, experts }), report })
}

/// Two coordinates in which the walk has left nothing to find.
fn is_plain_map(inputs: &[InputColumn], x: &Matrix, report: &Report) -> bool {
    let is_coordinate = |input: &InputColumn| {
        !input.has_levels
            && input.marker.is_none()
            && skew(x.col(input.column)).abs() < MOST_SKEW_OF_A_MAP
    };
    inputs.len() == 2
        && inputs.iter().all(is_coordinate)
        && !report.structure.as_ref().is_some_and(ResidualStructure::is_promising)
}

/// The log likelihood in the processes' units, which all the members share.
fn evidence(fitted: &FittedGp) -> f64 {
    match &fitted.sites {
        Some(sites) => sites.state.log_evidence,
        None => fitted.members[0].posteriors.iter().map(|it| it.log_likelihood()).sum(),
    }
}

/// With the inputs in place of their views, which follow so many `columns`.
fn in_inputs(
    mut structure: ResidualStructure,
    views: &[View],
    columns: usize,
) -> ResidualStructure {
    structure.columns.iter_mut().for_each(|(column, _)| *column = views[*column - columns].source);
    structure
}
