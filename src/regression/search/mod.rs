//! Maximising the likelihood from where a model starts, with whichever solver applies.

pub mod ceiling;
mod checker;
mod climber;
pub mod driver;
mod ending;
pub mod journal;
pub mod lengths;
mod objective;
pub mod residuals;
mod run;
pub mod schedule;
mod screen;

use std::sync::Arc;

use super::conditioned::Conditioned;
use super::jitter;
use super::model::{Closeness, GpModel, Report, SearchOptions};
use crate::kernel::space::Space;
use crate::kernel::{Kernel, Role};
use crate::optimize::Stop;
use crate::runtime::{Defect, Result, Task, available_bytes};
use crate::solver::{Independent, Observations, Problem, Solver, first_that_applies};
use run::{Reached, Search};
use schedule::{LOOSE_TOLERANCE_PER_ROW, PRELIMINARY_TOLERANCE, ROUGH_TOLERANCE, TOLERANCE};

pub fn search(
    task: &Task,
    model: &GpModel,
    options: SearchOptions,
    data: &Arc<Observations>,
) -> Result<(Conditioned, Report)> {
    let problem = Arc::new(model.problem(task, data)?.without_doubted_strays()?);
    let space = space_of(model, &problem)?;
    let mut solvers = model.solver.candidates(task, &problem, &space.start)?;
    if !model.other_targets.is_empty() {
        let for_target = |data| {
            model.solver.candidates(task, &Arc::new(model.problem(task, data)?), &space.start)
        };
        let others = model.other_targets.iter().map(for_target).collect::<Result<Vec<_>>>()?;
        for solver in &mut solvers {
            *solver = Arc::new(Independent { first: solver.clone(), others: others.clone() });
        }
    }
    let mut report = Report { evaluations: 1, ..Report::default() };
    let posterior = first_that_applies(&solvers, |solver, may_switch| {
        if !options.optimize || space.free.is_empty() {
            return Conditioned::by(task, model.solver, solver, &space.start);
        }
        let may_approximate =
            options.closeness == Closeness::Preliminary && options.last_start == 0;
        let cheaper = solver.approximation().filter(|_| may_approximate);
        report.is_preliminary = cheaper.is_some();
        let least_gain = match options.closeness {
            Closeness::Rough => ROUGH_TOLERANCE,
            Closeness::Loose => {
                PRELIMINARY_TOLERANCE.max(LOOSE_TOLERANCE_PER_ROW * data.rows() as f64)
            }
            _ if report.is_preliminary => PRELIMINARY_TOLERANCE,
            _ => TOLERANCE,
        };
        let search = Search { task, space: &space, options, least_gain, may_switch };
        let (best, solver) =
            search.with_jitter(cheaper.as_ref().unwrap_or(solver), &mut report.evaluations)?;
        search.checked(model, &solver, best, &mut report)
    })?;
    Ok((posterior, report))
}

/// The space to search. If the kernel has a mean, its variances start from what that mean leaves.
fn space_of(model: &GpModel, problem: &Problem) -> Result<Space> {
    let space = |amplitude| problem.space(amplitude, &model.hyperparameters);
    let whole = space(problem.amplitude)?;
    match model.kernel.has_mean() {
        true => space(problem.residual_amplitude(&whole.start)?.min(problem.amplitude)),
        false => Ok(whole),
    }
}

/// Refuses at once, before any work on a subset, rows that the only solver for them has no memory for.
pub fn ensure_room(task: &Task, model: &GpModel, data: &Arc<Observations>) -> Result<()> {
    if !model.solver.may_outgrow_memory(model.kernel.columns().len()) {
        return Ok(());
    }
    let problem = Arc::new(model.problem(task, data)?);
    let space = space_of(model, &problem)?;
    match &model.solver.candidates(task, &problem, &space.start)?[..] {
        [only] => only.prepare(task),
        _ => Ok(()),
    }
}

impl Search<'_> {
    /// Searches with the least jitter that lets it start. Noise-free data at nearby points are singular
    /// even at length scales far below the optimum, so if that stops the search, more jitter is tried.
    fn with_jitter(
        &self,
        solver: &Arc<dyn Solver>,
        evaluations: &mut usize,
    ) -> Result<(Reached, Arc<dyn Solver>)> {
        let mut from = |solver: &Arc<dyn Solver>| {
            jitter::smallest_that_works(solver, |solver| {
                Ok((self.best(&solver, evaluations)?, solver))
            })
        };
        let (mut best, problem) = (from(solver)?, solver.problem());
        let shares: &[f64] = match problem.kernel.derivative_rows() {
            Some(_) => &jitter::PAST_SINGULAR_SLOPES,
            None if self.is_noise_free(problem)? => &jitter::PAST_SINGULAR_VALUES,
            None => &[],
        };
        for jitter in shares.iter().map(|share| share * problem.amplitude) {
            let is_blocked = matches!(best.0.optimum.stop, Stop::Singular | Stop::Rounding);
            if is_blocked && jitter > best.1.problem().jitter {
                let other = from(&solver.with_jitter(jitter))?;
                if other.0.optimum.value <= best.0.optimum.value {
                    break;
                }
                best = other;
            }
        }
        Ok(best)
    }

    fn is_noise_free(&self, problem: &Problem) -> Result<bool> {
        let mut each = self.space.suggestions.iter().zip(&self.space.start);
        Ok(each.all(|(suggested, &value)| suggested.role != Role::Noise || value == 0.0)
            && problem.data()?.noise.iter().all(|&variance| variance == 0.0))
    }

    /// The best of the searches from every start, run side by side as far as memory allows.
    fn best(&self, solver: &Arc<dyn Solver>, evaluations: &mut usize) -> Result<Reached> {
        solver.prepare(self.task)?;
        let warm_up = solver.warm_up(self.task)?;
        let SearchOptions { first_start, last_start, .. } = self.options;
        let lanes = match last_start > first_start {
            true => (0.5 * available_bytes() / (8.0 * solver.footprint())) as usize,
            false => 1,
        };
        let outcomes = self.task.map_in_lanes(lanes, first_start..=last_start, |number| {
            self.in_stages(solver, &warm_up, number)
        })?;
        *evaluations += outcomes.iter().map(|(_, count)| count).sum::<usize>();
        let all = outcomes.into_iter().filter_map(|(reached, _)| reached);
        all.reduce(|best, next| if next.optimum.value > best.optimum.value { next } else { best })
            .ok_or(Defect::NotPositiveDefinite.into())
    }
}
