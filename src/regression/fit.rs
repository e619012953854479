//! Choosing the hyperparameters.

use std::sync::Arc;

use super::conditioned::Conditioned;
use super::model::{GpModel, Obstacle, Report, SearchOptions};
use super::{collapse, start};
use crate::regression::start::Fitting;
use crate::runtime::{Result, Task};
use crate::solver::Observations;

pub fn fit(
    task: &Task,
    model: &GpModel,
    options: SearchOptions,
    data: Observations,
) -> Result<(Conditioned, Report)> {
    model.kernel.check_length(model.hyperparameters.len())?;
    let fitting = Fitting { task, model, options, data: &Arc::new(data) };
    let (found, mut report) = start::search_with(fitting, &start::steps_for(fitting))?;
    if collapse::has_collapsed(fitting, &found, &mut report.evaluations)? {
        report.obstacle = Some(Obstacle::Collapsed);
    }
    Ok((found, report))
}
