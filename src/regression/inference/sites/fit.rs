//! A whole fit: the searches, the last sweeps, and any averaging.

use std::sync::Arc;

use super::attempt::{Attempt, SiteFitting};
use super::fitted::FittedSites;
use super::model::{SiteData, SiteModel, SiteState, pseudo_targets};
use super::propagation::Propagation;
use super::space::SiteValues;
use crate::gvm::{Request, scanned};
use crate::kernel::space::Space;
use crate::regression::start::Fitting;
use crate::regression::{
    Conditioned, Fit, FitState, FittedGp, GpModel, Obstacle, Report, SearchOptions, averaging,
    jitter,
};
use crate::runtime::{Result, Task, ensure_memory};
use crate::solver::{Observations, Problem, first_that_applies};

pub fn fit_sites(
    task: &Task,
    model: &SiteModel,
    options: SearchOptions,
    data: SiteData,
) -> Result<Fit> {
    let (likelihood, x) = (&model.likelihood, &data.x);
    model.latent.kernel.check_length(model.latent.hyperparameters.len())?;
    likelihood.check(&data.responses)?;
    let latents = likelihood.latents();
    ensure_memory((x.rows() * latents) as f64 * (40 + 2 * x.cols()) as f64, || {
        (format!("{latents} latent function(s) on {} rows", x.rows()), "Fit a subset of the rows.")
    })?;
    let responses = &*model.responses(&data);
    let starts = &model.starts(responses)?;
    // The space to search depends on any period that lies above the rows' rate.
    let GpModel { kernel, hyperparameters, .. } = &model.latent;
    let found =
        scanned(task, Request { kernel, hyperparameters, x, y: &starts[0].working }, &[], true)?;
    let model = &SiteModel { latent: model.latent.starting_at(found.start), ..model.clone() };
    let latent = &model.latent;
    let (y, noise) = pseudo_targets(&starts[0].sites, 0, latents);
    let mut problem = latent.problem(task, &Arc::new(Observations::new(x.clone(), y, noise)?))?;
    problem.amplitude = starts[0].amplitude;
    let space = Space::new(&latent.kernel, x, problem.amplitude, &latent.hyperparameters)?;
    let solvers = model.solvers(task, problem, &space.start)?;
    let (state, sites, report) = first_that_applies(&solvers, |solver, _| {
        solver.prepare(task)?;
        if solver.is_exact() {
            ensure_memory((latents + 1) as f64 * solver.footprint(), || {
                let advice = "Use solver='vecchia', or fit a subset of the rows.";
                (format!("{latents} exact posterior(s) on {} rows", x.rows()), advice)
            })?;
        }
        jitter::smallest_that_works(solver, |solver| {
            let fitting = SiteFitting { task, model, options, solver: &solver, x, responses };
            finish(fitting, fitting.within_precision(fitting.in_stages(starts)?)?)
        })
    })?;
    drop(solvers);
    let report = Report { doubt: found.doubt, ..report };
    let sites = FittedSites::new(model, data, sites)?;
    Ok(Fit { fitted: FittedGp::with_sites(task, sites, &state)?, report })
}

fn finish(fitting: SiteFitting, attempt: Attempt) -> Result<(FitState, SiteState, Report)> {
    let SiteFitting { task, model, options, solver, responses, .. } = fitting;
    let Attempt { amplitude, values, sites, mut report, .. } = attempt;
    let SiteValues { kernel, likelihood: mut parameters } = values;
    let fresh = solver.for_search().unwrap_or_else(|| solver.clone());
    let mut propagation = Propagation::new(task, fresh, responses, sites);
    let (log_evidence, has_settled) =
        propagation.finish(&kernel, &*model.likelihood, &mut parameters)?;
    report.evaluations += propagation.sweeps;
    if !has_settled {
        report.obstacle = Some(Obstacle::Unsettled);
    }
    let (latents, model) = (model.likelihood.latents(), &model.latent);
    let mut state = FitState {
        has_floor: false,
        rate_shift: 0.0,
        varying_noise: None,
        values: vec![kernel.clone()],
        weights: vec![1.0],
        scales: vec![1.0; latents],
        warps: vec![None; latents],
        jitter: solver.problem().jitter,
        solver: solver.name().into(),
    };
    if latents == 1 && responses.len() <= model.averaging.most_rows {
        // With the sites held it is a Gaussian problem, whose targets' spread means nothing.
        let held = propagation.solver_of(0)?;
        let mut problem = Problem::clone(held.problem());
        problem.amplitude = amplitude;
        let best =
            Conditioned::by(task, model.solver, &held.on_same_inputs(Arc::new(problem)), &kernel)?;
        let fitting = Fitting { task, model, options, data: best.problem().data()? };
        state.average_over(averaging::draws(fitting, &best, &mut report.evaluations)?);
    }
    Ok((state, SiteState { parameters, sites: propagation.sites, log_evidence }, report))
}
