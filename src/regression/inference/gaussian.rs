//! The stages of a fit: the targets' warps and scales, the search and its checks, then any
//! correlation between the targets and any averaging.

use std::sync::Arc;

use crate::numeric::Matrix;
use crate::numeric::vector::mean;
use crate::regression::check::collapse;
use crate::regression::check::planes;
use crate::regression::correlated::{
    Stacking, correlation, ensure_room_to_stack, stacked_rows, with_alternative,
};
use crate::regression::fitted::gp::{Fit, FittedGp};
use crate::regression::fitted::member::Moments;
use crate::regression::fitted::output::{OutputMap, TargetSpreads};
use crate::regression::fitted::state::FitState;
use crate::regression::model::{Closeness, GpModel, Obstacle, Report, SearchOptions, Warping};
use crate::regression::noise::NoiseFit;
use crate::regression::search::journal::SearchMove;
use crate::regression::search::search;
use crate::regression::start::{Fitting, Found, search_from_starts};
use crate::regression::warp::{self, Warp};
use crate::regression::{Conditioned, averaging, noise};
use crate::require;
use crate::runtime::{Result, Task, if_solvable};
use crate::solver::Observations;

pub fn fit(
    task: &Task,
    model: &GpModel,
    options: SearchOptions,
    data: Observations,
) -> Result<Fit> {
    model.kernel.check_length(model.hyperparameters.len())?;
    for (target, y) in data.y.columns().enumerate() {
        require!(y.iter().any(|y| !y.is_nan()), "column {target} of y has no observed value");
    }
    require!(
        model.varying_noise.is_none() || data.y.cols() == 1,
        "noise that varies needs one target"
    );
    let fitting = Fitting { task, model, options, data: &Arc::new(data) };
    let bounded = noise::light_rows::bounded(fitting)?;
    let model = bounded.as_ref().unwrap_or(model);
    let fitting = Fitting { model, ..fitting };
    if model.correlates_targets {
        ensure_room_to_stack(model, fitting.data)?;
        let fit =
            independently(fitting).and_then(|(output, found)| correlated(fitting, output, found));
        return fit.map_err(with_alternative);
    }
    let (output, found) = independently(fitting)?;
    let (output, NoiseFit { found, varying }) =
        with_any_warp(fitting, output, noise::learn(fitting, found)?)?;
    let (Found { posterior, mut report }, varying_noise) = (found, varying.map(|(it, _)| it));
    let weights = &posterior.problem().data()?.weights;
    let data = &match varying_noise.as_ref().is_some_and(|it| !it.row_factors.is_empty()) {
        true => Arc::new(Observations::clone(fitting.data).weighted(weights.clone())?),
        false => fitting.data.clone(),
    };
    let fitting = Fitting { data, ..fitting };
    let state = FitState { varying_noise, ..state_of(fitting, &posterior, &output, &mut report)? };
    let (data, is_whole) =
        (fitting.data.clone(), posterior.problem().targets() == output.scales.len());
    let calibrates = model.scales_targets && output.scales.len() > 1;
    if state.values.len() == 1 && is_whole && !calibrates {
        let mut fitted = FittedGp::single(posterior, output, data);
        fitted.varying_noise = state.varying_noise.map(Arc::new);
        return Ok(Fit { fitted, report });
    }
    let scales = match calibrates {
        true => calibrated(fitting, output, posterior)?.0.scales,
        false => {
            // So that two factorisations are never held at once.
            drop(posterior);
            output.scales
        }
    };
    Ok(Fit { fitted: FittedGp::new(task, model, data, FitState { scales, ..state })?, report })
}

/// The best hyperparameters for independent targets, with the map that those were fitted under.
fn independently(fitting: Fitting) -> Result<(OutputMap, Found)> {
    let Fitting { model, data, .. } = fitting;
    let (targets, mut found) = (data.y.cols(), None);
    let warp_of = |target: usize| match model.warping {
        Warping::Log => Warp::log(data.y.col(target)).map(Some),
        Warping::Logit => Warp::logit(data.y.col(target)).map(Some),
        Warping::Learned | Warping::IfBetter if targets == 1 => {
            let (warp, under_it) = warp::learn(fitting)?;
            found = Some(under_it);
            Ok(warp)
        }
        Warping::Learned => {
            Ok(warp::learn(Fitting { data: &Arc::new(data.of_target(target)?), ..fitting })?.0)
        }
        Warping::Never | Warping::IfBetter => Ok(None),
    };
    let warps = (0..targets).map(warp_of).collect::<Result<_>>()?;
    let mut output = OutputMap { scales: vec![1.0; targets], warps, has_floor: false };
    if targets > 1 && (model.scales_targets || model.correlates_targets) {
        output.scales = TargetSpreads::of(&output.latent(data.y.clone())?).relative;
    }
    // The target with the most rows leads, and any starts look at it alone.
    let mut other_targets = output.invert(data, false)?;
    let fullest =
        (0..other_targets.len()).min_by_key(|&k| std::cmp::Reverse(other_targets[k].rows()));
    let data = &other_targets.remove(fullest.unwrap_or(0));
    let fitting = Fitting { model: &GpModel { other_targets, ..model.clone() }, data, ..fitting };
    let mut found = found.map_or_else(|| search_from_starts(fitting), Ok)?;
    if collapse::has_collapsed(fitting, &found.posterior, &mut found.report)? {
        found.report.obstacle = Some(Obstacle::Collapsed);
    }
    Ok((output, planes::widened(fitting, found)?))
}

/// A warp that was chosen under constant noise may only have stood in for noise that varies. So if the
/// noise varies even so, the fit without the warp is tried.
fn with_any_warp(
    fitting: Fitting,
    output: OutputMap,
    mut warped: NoiseFit,
) -> Result<(OutputMap, NoiseFit)> {
    let Fitting { model, options, data, .. } = fitting;
    let is_optional = model.warping == Warping::IfBetter && output.is_warped();
    let Some((_, deviance)) = warped.varying.as_ref().filter(|_| is_optional) else {
        return Ok((output, warped));
    };
    let deviance = deviance - 2.0 * output.log_jacobian(&data.y);
    let start = model.starting_at(warped.found.posterior.values().iter().copied().map(Some));
    let (model, options) =
        (&GpModel { warping: Warping::Never, ..start }, options.once().at(Closeness::Loose));
    let fitting = Fitting { model, options, ..fitting };
    let tried = independently(fitting)
        .and_then(|(output, found)| Ok((output, noise::learn(fitting, found)?)));
    let is_better = |(_, it): &(OutputMap, NoiseFit)| {
        it.varying.as_ref().is_some_and(|(_, theirs)| *theirs < deviance)
    };
    let Some((output, mut plain)) = if_solvable(tried)?.filter(is_better) else {
        return Ok((output, warped));
    };
    let (report, earlier) = (&mut plain.found.report, &mut warped.found.report);
    earlier
        .journal
        .iter_mut()
        .filter(|it| it.kind == SearchMove::Warp)
        .for_each(|it| it.gain = None);
    report.journal.splice(0..0, earlier.journal.drain(..));
    report.evaluations += earlier.evaluations;
    Ok((output, plain))
}

fn best_alone(best: &Conditioned, output: &OutputMap) -> FitState {
    let (OutputMap { scales, warps, has_floor }, values) =
        (output.clone(), vec![best.values().to_vec()]);
    let (jitter, solver) = (best.problem().jitter, best.solver_name().into());
    FitState {
        values,
        weights: vec![1.0],
        scales,
        warps,
        has_floor,
        rate_shift: 0.0,
        varying_noise: None,
        jitter,
        solver,
    }
}

/// The state to build the fitted model from. If the hyperparameters are averaged, their draws get all
/// the weight, and the best values are kept only to be reported.
fn state_of(
    fitting: Fitting,
    best: &Conditioned,
    output: &OutputMap,
    report: &mut Report,
) -> Result<FitState> {
    let mut state = best_alone(best, output);
    state.average_over(averaging::draws(fitting, best, &mut report.evaluations)?);
    Ok(state)
}

/// Rescales the targets so that their standardised leave-one-out errors are equally large. Also returns
/// those errors from before the rescaling.
fn calibrated(
    fitting: Fitting,
    output: OutputMap,
    best: Conditioned,
) -> Result<(OutputMap, Matrix)> {
    let Fitting { task, model, data, .. } = fitting;
    let fitted = if best.problem().targets() == data.y.cols() {
        FittedGp::single(best, output.clone(), data.clone())
    } else {
        let independent = GpModel { correlates_targets: false, ..model.clone() };
        FittedGp::new(task, &independent, data.clone(), best_alone(&best, &output))?
    };
    let Moments { mean: predicted, variance } =
        fitted.members[0].leave_one_out(task, &fitted.parts)?;
    let y = output.latent(data.y.clone())?;
    let errors = Matrix::from_fn(y.rows(), y.cols(), |i, j| {
        (y[(i, j)] - predicted[(i, j)]) / variance[(i, j)].sqrt()
    })?;
    let square = |errors: &[f64]| {
        mean(&errors.iter().filter(|e| !e.is_nan()).map(|e| e * e).collect::<Vec<_>>())
    };
    Ok((output.calibrated(&errors.columns().map(square).collect::<Vec<_>>()), errors))
}

/// Goes on from the fit of independent targets. Their errors show how the fine detail is correlated,
/// and their values the broad shape.
fn correlated(fitting: Fitting, output: OutputMap, independent: Found) -> Result<Fit> {
    let Fitting { task, model, options, data } = fitting;
    let shared = model.starting_at(independent.posterior.values().iter().copied().map(Some));
    let (output, errors) = calibrated(fitting, output, independent.posterior)?;
    let (fine, broad) = (correlation(&errors)?, correlation(&data.y)?);
    let start =
        Matrix::from_fn(fine.rows(), fine.cols(), |i, j| 0.5 * (fine[(i, j)] + broad[(i, j)]))?;
    let stacking = Stacking::new(model, data.x.cols(), data.y.cols())?;
    let stacked = &stacking.starting_at(task, &shared.hyperparameters, start, &output.scales)?;
    let rows = &stacked_rows(&output.invert(data, true)?)?;
    // With so many hyperparameters, the last tenth in log likelihood would take half the time.
    let (best, mut report) = search(task, stacked, options.once().at(Closeness::Rough), rows)?;
    report.evaluations += independent.report.evaluations;
    report.journal.splice(0..0, independent.report.journal);
    report.structure = independent.report.structure;
    let state =
        state_of(Fitting { model: stacked, data: rows, ..fitting }, &best, &output, &mut report)?;
    if state.values.len() == 1 {
        return Ok(Fit { fitted: FittedGp::stacked(best, stacking, output, data.clone()), report });
    }
    drop(best);
    Ok(Fit { fitted: FittedGp::new(task, model, data.clone(), state)?, report })
}
