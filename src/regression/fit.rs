//! The stages of a fit: the targets' scales, the starts, the search and its checks.

use std::sync::Arc;

use super::fitted::{FitState, FittedGp};
use super::member::Moments;
use super::model::{GpModel, Obstacle, Report, SearchOptions};
use super::output::{OutputMap, TargetSpreads};
use super::start::Fitting;
use super::{collapse, start};
use crate::numeric::Matrix;
use crate::runtime::{Result, Task};
use crate::solver::Observations;

pub struct Fit {
    pub fitted: FittedGp,
    pub report: Report,
}

pub fn fit(
    task: &Task,
    model: &GpModel,
    options: SearchOptions,
    data: Observations,
) -> Result<Fit> {
    model.kernel.check_length(model.hyperparameters.len())?;
    let unscaled = (model.scales_targets && data.y.cols() > 1).then(|| data.clone());
    let scales = match &unscaled {
        Some(data) => TargetSpreads::of(&data.y).relative,
        None => vec![1.0; data.y.cols()],
    };
    let output = OutputMap { scales };
    let data = &Arc::new(output.invert(data, false)?.swap_remove(0));
    let fitting = Fitting { task, model, options, data };
    let (found, mut report) = start::search_with(fitting, &start::steps_for(fitting))?;
    if collapse::has_collapsed(fitting, &found, &mut report)? {
        report.obstacle = Some(Obstacle::Collapsed);
    }
    let fitted = FittedGp::single(found, output.clone());
    let Some(data) = unscaled else { return Ok(Fit { fitted, report }) };
    let scales =
        output.calibrated(&mean_squared_errors(&data.y, fitted.leave_one_out(task)?)).scales;
    let state = FitState { scales, ..fitted.state() };
    // So that two factorisations are never held at once.
    drop(fitted);
    Ok(Fit { fitted: FittedGp::new(task, model, data, state)?, report })
}

/// Each target's, in units of the predicted variances.
fn mean_squared_errors(y: &Matrix, Moments { mean, variance }: Moments) -> Vec<f64> {
    let square = |i: usize, j: usize| (y[(i, j)] - mean[(i, j)]).powi(2) / variance[(i, j)];
    let of_target = |j| (0..y.rows()).map(|i| square(i, j)).sum::<f64>() / y.rows() as f64;
    (0..y.cols()).map(of_target).collect()
}
