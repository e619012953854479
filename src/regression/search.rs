//! Maximising the likelihood from where a model starts, with whichever solver applies.

use std::sync::Arc;

use super::conditioned::Conditioned;
use super::model::{GpModel, Obstacle, Report, SearchOptions};
use super::objective::LogPosterior;
use super::{jitter, screen};
use crate::kernel::Kernel;
use crate::kernel::space::Space;
use crate::optimize::{Limits, Optimum, Stop, maximize};
use crate::runtime::{Defect, Error, Result, Task, available_bytes};
use crate::solver::{Independent, Observations, Problem, Solver, WarmUp, first_that_applies};

/// The gain in log likelihood below which a search stops, and the same where its optimum is rough.
const TOLERANCE: f64 = 1e-4;
const ROUGH_TOLERANCE: f64 = 0.1;
/// A search that was refused within this many evaluations of its end was stopped by the refusal.
const RECENT: usize = 4;

pub fn search(
    task: &Task,
    model: &GpModel,
    options: SearchOptions,
    data: &Arc<Observations>,
) -> Result<(Conditioned, Report)> {
    let problem = Arc::new(model.problem(task, data)?);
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
        let search = Search { task, space: &space, options, may_switch };
        let (best, solver) = search.with_jitter(solver, &mut report.evaluations)?;
        let Optimum { point, value, iterations, .. } = best.optimum;
        (report.obstacle, report.iterations, report.objective) = (best.obstacle, iterations, value);
        report.log_prior = space.prior().log_density(&point);
        Conditioned::by(task, model.solver, &solver, &space.values(&point))
    })?;
    Ok((posterior, report))
}

/// Any mean that the kernel has leaves it less to explain.
fn space_of(model: &GpModel, problem: &Problem) -> Result<Space> {
    let space = |amplitude| {
        Space::new(&model.kernel, &problem.data()?.x, amplitude, &model.hyperparameters)
    };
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

struct Search<'a> {
    task: &'a Task,
    space: &'a Space,
    options: SearchOptions,
    /// Whether another solver can take over if the search runs into this one's limits.
    may_switch: bool,
}

struct Reached {
    optimum: Optimum,
    obstacle: Option<Obstacle>,
}

/// One search's result and its number of evaluations. A random start may be unusable; the first may not.
type Outcome = (Option<Reached>, usize);

impl Search<'_> {
    /// With the least jitter that lets it start. Exact values and derivatives at nearby points are
    /// singular at length scales far below the optimum, so those may take more to let it finish.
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
        for jitter in jitter::PAST_SINGULAR.map(|share| share * problem.amplitude) {
            let is_blocked = matches!(best.0.optimum.stop, Stop::Singular | Stop::Rounding);
            if is_blocked
                && problem.kernel.derivative_rows().is_some()
                && jitter > best.1.problem().jitter
            {
                let other = from(&solver.with_jitter(jitter))?;
                if other.0.optimum.value <= best.0.optimum.value {
                    break;
                }
                best = other;
            }
        }
        Ok(best)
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

    fn in_stages(
        &self,
        solver: &Arc<dyn Solver>,
        warm_up: &WarmUp,
        number: usize,
    ) -> Result<Outcome> {
        let for_search = |solver: Arc<dyn Solver>| solver.for_search().unwrap_or(solver);
        let mut start = None;
        for rows in &warm_up.subsets {
            let subset =
                solver.on_other_inputs(Arc::new(solver.problem().subset(self.task, rows)?));
            start = match self.run(&*for_search(subset), number, start, warm_up.is_rough) {
                // A subset may fail where the whole would not.
                Err(Error::BadPoint(_) | Error::SolverLimit(_)) => None,
                outcome => outcome?.0.map(|reached| reached.optimum.point),
            };
        }
        let solver = for_search(solver.clone());
        match self.run(&*solver, number, start.clone(), warm_up.ends_rough) {
            // More rows lie closer together, and may need more noise than a rough start has.
            Err(Error::BadPoint(_)) if warm_up.is_rough && start.is_some() => {
                self.run(&*solver, number, None, warm_up.ends_rough)
            }
            outcome => outcome,
        }
    }

    fn run(
        &self,
        solver: &dyn Solver,
        number: usize,
        start: Option<Vec<f64>>,
        is_rough: bool,
    ) -> Result<Outcome> {
        let mut objective = LogPosterior::new(self.task, solver, self.space)?;
        let point = match (start, number) {
            (Some(point), _) => point,
            (None, 0) => screen::best_start(&mut objective, solver.problem(), self.space)?,
            (None, _) => screen::random_start(self.space, self.options.seed, number),
        };
        let tolerance = if is_rough || self.options.is_rough { ROUGH_TOLERANCE } else { TOLERANCE };
        let limits = Limits { tolerance, iterations: self.options.iterations };
        let bounds = self.space.variable_bounds();
        let mut outcome = maximize(self.task, &mut objective, point.clone(), &bounds, limits);
        for noisier in screen::noisier_starts(self.space, point).filter(|_| !self.may_switch) {
            if !(matches!(outcome, Err(Error::BadPoint(_))) && objective.limit.is_some()) {
                break;
            }
            outcome = maximize(self.task, &mut objective, noisier, &bounds, limits);
        }
        let (evaluations, limit) = (objective.evaluations, objective.limit.take());
        let (optimum, limit) = match (outcome, limit) {
            (Err(Error::BadPoint(_)), _) if number > 0 => return Ok((None, evaluations)),
            (Err(Error::BadPoint(_)), Some((reason, _))) => return Err(reason),
            (outcome, limit) => (outcome?, limit),
        };
        // A solver's limit is no property of the likelihood, so ending against it is no optimum.
        let is_short = optimum.stop != Stop::Converged;
        let obstacle = match limit {
            Some((reason, when))
                if self.may_switch && (evaluations - when < RECENT || is_short) =>
            {
                return Err(reason);
            }
            Some(_) if optimum.stop == Stop::Singular => Some(Obstacle::SolverLimit),
            _ => is_short.then_some(Obstacle::Search(optimum.stop)),
        };
        Ok((Some(Reached { optimum, obstacle }), evaluations))
    }
}
