//! Starting values from a Gaussian fit to the working values, which brings every kernel's own starts.

use std::sync::Arc;

use crate::kernel::space::{Bounds, Hyperparameter, Space};
use crate::kernel::{Kernel, Node, Sum, White, variance_to_explain};
use crate::regression::model::Closeness;
use crate::regression::start::{Fitting, search_from_starts};
use crate::regression::{GpModel, SearchOptions};
use crate::runtime::{Error, Result};
use crate::solver::white_noise_likelihood;

/// A pilot fit that gains less than this over pure noise has found nothing to start from.
const LEAST_GAIN: f64 = 2.0;
const ITERATIONS: usize = 20;

/// Whether the kernel's starts need every row.
pub fn needs_all_rows(model: &GpModel, options: SearchOptions) -> bool {
    let parts = model.kernel.start_requests();
    options.start_from_gvm
        || !(parts.peaks.is_empty() && parts.cycles.is_empty() && parts.strings.is_empty())
}

/// The kernel's values, and the variance of the noise in the working values, which is at least
/// `least_noise` of theirs. `None` if the space's own start is as good.
pub fn pilot(fitting: Fitting, space: &Space, least_noise: f64) -> Result<Option<(Vec<f64>, f64)>> {
    let Fitting { task, model, options, data } = fitting;
    let is_wanted = options.optimize && (space.is_open.contains(&true) || options.last_start > 0);
    if !(is_wanted || needs_all_rows(model, options)) {
        return Ok(None);
    }
    let variance = variance_to_explain(&data.x, &data.y, true)?;
    let noise = Hyperparameter {
        bounds: Bounds::Range(least_noise * variance, 1e2 * variance),
        ..Hyperparameter::LEARNED
    };
    let terms =
        model.kernel.terms().iter().map(|(term, _)| term.clone()).chain([Arc::new(White) as Node]);
    let noisy = GpModel::new(Sum::new(terms.collect())?, model.trend.clone(), model.solver)
        .with([&model.hyperparameters[..], &[noise]].concat());
    let options = SearchOptions { iterations: ITERATIONS, ..options.at(Closeness::Rough) };
    let found = match search_from_starts(Fitting { model: &noisy, options, ..fitting }) {
        Err(Error::BadPoint(_) | Error::SolverLimit(_)) => return Ok(None),
        outcome => outcome?.posterior,
    };
    let gain = found.log_likelihood() - white_noise_likelihood(task, found.problem())?;
    let (values, noise) = found.values().split_at(space.start.len());
    let values = (0..values.len()).map(|k| space.clamp(k, values[k])).collect();
    Ok((gain > LEAST_GAIN || !options.optimize).then_some((values, noise[0])))
}
