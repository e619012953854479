//! The expert for correlated targets: a walk, and beside it a Matern process for the fine detail.
//!
//! Each has its own covariance between the targets. Nearby sensors often share their slow changes almost
//! fully and their fast ones hardly at all, and one term can only take a mean of the two.

use std::sync::Arc;

use super::relevance::unlimited;
use crate::kernel::space::Hyperparameter;
use crate::numeric::Matrix;
use crate::regression::correlated::{Stacking, correlation, stacked_rows};
use crate::regression::fitted::ensemble::two_scale_model;
use crate::regression::fitted::experts::{Ensemble, Expert};
use crate::regression::fitted::output::OutputMap;
use crate::regression::input_column::InputColumn;
use crate::regression::model::Closeness;
use crate::regression::search::journal::{Entry, SearchMove};
use crate::regression::search::search;
use crate::regression::{Fit, FittedGp, GpModel, SearchOptions};
use crate::runtime::{Result, Task, if_solvable};
use crate::solver::Observations;

const NAME: &str = "two_scales";
/// Beyond these a second term would take minutes: the targets, and the values for the dense solver.
const MOST_TARGETS: usize = 8;
const MOST_DENSE_VALUES: usize = 1000;
/// The walk starts with length scales this many times those that it had alone.
const SLOWER: f64 = 8.0;

/// Leaving one value out says nothing of a long gap, so the evidence chooses between the two models.
pub fn if_better(
    task: &Task,
    (model, options): (&GpModel, SearchOptions),
    inputs: &[InputColumn],
    first: Fit,
) -> Result<Fit> {
    let (problem, data) = (first.fitted.best().problem(), first.fitted.data()?);
    let (targets, width) = (data.observations.y.cols(), data.observations.x.cols());
    let is_quick =
        first.fitted.best().solver_name() == "state_space" || problem.rows() <= MOST_DENSE_VALUES;
    let is_plain = inputs.iter().all(|input| !input.has_levels && input.marker.is_none())
        && data.observations.constant_noise() == Some(0.0);
    if targets > MOST_TARGETS || !is_quick || !is_plain {
        return Ok(first);
    }
    let rows = Arc::new(first.fitted.for_expert((&[], &[]), &data)?.observations);
    let tried = if_solvable(fitted(task, (model, options), &first.fitted.values(), rows))?;
    let Some((expert, evaluations)) = tried else { return Ok(first) };
    // Schwarz's criterion.
    let added = (expert.best().values().len() - first.fitted.best().values().len()) as f64;
    let gain = expert.best().log_likelihood() - first.fitted.best().log_likelihood();
    let gain = (gain > 0.5 * added * (problem.rows() as f64).ln()).then_some(gain);
    let Fit { fitted, mut report } = first;
    report.evaluations += evaluations;
    report.journal.push(Entry {
        kind: SearchMove::Expert(NAME),
        rows: data.observations.rows(),
        gain,
    });
    if gain.is_none() {
        return Ok(Fit { fitted, report });
    }
    let experts = vec![Expert {
        name: NAME.into(),
        weight: 1.0,
        terms: Vec::new(),
        effects: [].into(),
        leverage: 0.0,
        fitted: expert,
    }];
    let limits = unlimited(width).into();
    Ok(Fit { fitted: fitted.with_ensemble(Ensemble { views: [].into(), limits, experts }), report })
}

/// With the evaluations that it took. The targets alone often cannot tell the two terms apart, so the search
/// starts with them stacked: the walk is shared, and the detail is not.
fn fitted(
    task: &Task,
    (first, options): (&GpModel, SearchOptions),
    values: &[f64],
    rows: Arc<Observations>,
) -> Result<(FittedGp, usize)> {
    // The first model's walk is split. Its slope from afar stays, and the detail takes its curvature.
    let (walk, noise) = values.split_at(values.len() - 1);
    let times = |factor: f64| walk.iter().map(move |value| factor * value);
    let values = times(SLOWER).chain(times(3.0)).chain(noise.iter().copied());
    let shared: Vec<_> =
        values.map(|value| Hyperparameter::LEARNED.starting_at(Some(value))).collect();
    let targets = rows.y.cols();
    let output =
        OutputMap { scales: vec![1.0; targets], warps: vec![None; targets], has_floor: false };
    let stacking = Stacking::new(&two_scale_model(first)?, rows.x.cols(), targets)?;
    let start = |correlation| stacking.starting_at(task, &shared, correlation, &output.scales);
    let mut model = start(Matrix::from_fn(targets, targets, |i, j| f64::from(i == j))?)?;
    let of_walk = model.kernel.terms()[0].1.clone();
    model.hyperparameters[of_walk.clone()]
        .copy_from_slice(&start(correlation(&rows.y)?)?.hyperparameters[of_walk]);
    let stacked = stacked_rows(&output.invert(&rows, true)?)?;
    let (best, report) = search(task, &model, options.once().at(Closeness::Rough), &stacked)?;
    Ok((FittedGp::stacked(best, stacking, output, rows), report.evaluations))
}
