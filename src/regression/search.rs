//! Maximising the likelihood from where a model starts, with whichever solver applies.

use std::sync::Arc;

use super::conditioned::Conditioned;
use super::model::{Closeness, GpModel, Obstacle, Report, SearchOptions};
use super::objective::LogPosterior;
use super::{jitter, screen};
use crate::kernel::space::Space;
use crate::kernel::{Kernel, Role};
use crate::optimize::{Limits, Objective, Optimum, Stop, maximize};
use crate::runtime::{Defect, Error, Result, Task, available_bytes};
use crate::solver::{Independent, Observations, Problem, Solver, WarmUp, first_that_applies};

/// The gain in log likelihood below which a search stops: as a rule, where its optimum is rough, and
/// where that only serves to choose a model or to show the way.
const TOLERANCE: f64 = 1e-4;
const ROUGH_TOLERANCE: f64 = 0.1;
const PRELIMINARY_TOLERANCE: f64 = 1.0;
/// The same per row, where exact evaluations are costly. A prediction's log density gains about this.
const TOLERANCE_PER_ROW: f64 = 5e-5;
/// With so many length scales, an approximation can miss fine structure in a few columns, and no gradient
/// leads back to it from long scales. So it may lengthen each by no more than this factor.
const WIDE: usize = 4;
const MOST_LENGTHENING: f64 = 1.6;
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
        let may_approximate =
            options.closeness == Closeness::Preliminary && options.last_start == 0;
        let cheaper = solver.approximation().filter(|_| may_approximate);
        report.is_preliminary = cheaper.is_some();
        let least_gain = match options.closeness {
            Closeness::Rough => ROUGH_TOLERANCE,
            _ if report.is_preliminary => PRELIMINARY_TOLERANCE,
            _ => TOLERANCE,
        };
        let search = Search { task, space: &space, options, least_gain, may_switch };
        let (best, solver) =
            search.with_jitter(cheaper.as_ref().unwrap_or(solver), &mut report.evaluations)?;
        let Optimum { point, value, next, iterations, .. } = best.optimum;
        (report.obstacle, report.iterations) = (best.obstacle, iterations);
        let at = |point: &[f64]| Conditioned::by(task, model.solver, &solver, &space.values(point));
        // The posterior needs a factorisation anyway, which can also try one more step.
        if let Some(next) = next.filter(|_| solver.is_exact() && model.other_targets.is_empty()) {
            let (found, log_prior) = (at(&next)?, space.prior().log_density(&next));
            let objective = found.log_likelihood() + log_prior;
            if objective > value - ROUGH_TOLERANCE
                && found.problem().jitter == solver.problem().jitter
            {
                (report.objective, report.log_prior) = (objective, log_prior);
                return Ok(found);
            }
            report.evaluations += 1;
        }
        let found = at(&point)?;
        report.log_prior = space.prior().log_density(&point);
        let is_whole = solver.is_exact() || !model.other_targets.is_empty();
        report.objective = if is_whole { value } else { found.log_likelihood() + report.log_prior };
        Ok(found)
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
    least_gain: f64,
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
        let approximation = solver.approximation();
        let may_restart = warm_up.is_rough || approximation.is_some();
        let start = match approximation {
            // It goes on from a trial much like it.
            _ if self.options.closeness == Closeness::Preliminary && self.has_start() => None,
            Some(approximation) => self.set_out(&approximation, number)?,
            None => self.on_subsets(solver, warm_up, number)?,
        };
        let tolerance = self.least_gain.max(match (warm_up.ends_rough, solver.is_exact()) {
            (true, true) => ROUGH_TOLERANCE.max(TOLERANCE_PER_ROW * solver.problem().rows() as f64),
            (true, false) => ROUGH_TOLERANCE,
            (false, _) => TOLERANCE,
        });
        let apart = solver.apart(self.task, tolerance > TOLERANCE)?;
        let (reached, evaluations) = match self.run(&*apart, number, start.clone(), tolerance) {
            // More rows lie closer together, and may need more noise than a rough start has.
            Err(Error::BadPoint(_)) if may_restart && start.is_some() => {
                self.run(&*apart, number, None, tolerance)?
            }
            outcome => outcome?,
        };
        drop(apart);
        let Some(mut reached) = reached else { return Ok((None, evaluations)) };
        reached.optimum.next.take_if(|_| !warm_up.ends_rough);
        // Each start had its own sample of an approximate likelihood, so their values do not compare.
        if !solver.is_exact() && self.options.last_start > self.options.first_start {
            let whole = solver.apart(self.task, false)?;
            reached.optimum.value = match LogPosterior::new(self.task, &*whole, self.space)?
                .value(&mut reached.optimum.point)
            {
                Err(Error::BadPoint(_)) => f64::NEG_INFINITY,
                outcome => outcome?.value,
            };
        }
        Ok((Some(reached), evaluations))
    }

    fn has_start(&self) -> bool {
        self.space.is_free != self.space.is_open
    }

    /// The first steps, taken under an approximation. A search from given values needs none. They
    /// are not trusted if they would lengthen most of the length scales.
    fn set_out(&self, approximation: &Arc<dyn Solver>, number: usize) -> Result<Option<Vec<f64>>> {
        if self.has_start() {
            return Ok(None);
        }
        let mut space = self.space.clone();
        let lengths =
            Some(space.open_with(Role::Length)).filter(|all| all.len() >= WIDE).unwrap_or_default();
        for &index in &lengths {
            space.bounds[index].1 = space.clamp(index, space.start[index] * MOST_LENGTHENING);
        }
        let solver = approximation.apart(self.task, true)?;
        let found = Search { space: &space, ..*self }.stage(
            &*solver,
            number,
            None,
            PRELIMINARY_TOLERANCE,
        )?;
        Ok(found.filter(|point| {
            let values = space.values(point);
            let at_limit = lengths.iter().filter(|&&k| values[k] > 0.99 * space.bounds[k].1);
            2 * at_limit.count() <= lengths.len()
        }))
    }

    fn on_subsets(
        &self,
        solver: &Arc<dyn Solver>,
        warm_up: &WarmUp,
        number: usize,
    ) -> Result<Option<Vec<f64>>> {
        let tolerance = self.least_gain.max(match (warm_up.is_rough, warm_up.ends_rough) {
            (true, true) => PRELIMINARY_TOLERANCE,
            (true, false) => ROUGH_TOLERANCE,
            (false, _) => TOLERANCE,
        });
        warm_up.subsets.iter().try_fold(None, |start, rows| {
            let subset =
                solver.on_other_inputs(Arc::new(solver.problem().subset(self.task, rows)?));
            self.stage(&*subset.apart(self.task, warm_up.is_rough)?, number, start, tolerance)
        })
    }

    /// Where the search of a cheaper problem ends. It may fail where the real one would not.
    fn stage(
        &self,
        solver: &dyn Solver,
        number: usize,
        start: Option<Vec<f64>>,
        tolerance: f64,
    ) -> Result<Option<Vec<f64>>> {
        match self.run(solver, number, start, tolerance) {
            Err(Error::BadPoint(_) | Error::SolverLimit(_)) => Ok(None),
            outcome => Ok(outcome?.0.map(|reached| reached.optimum.point)),
        }
    }

    fn run(
        &self,
        solver: &dyn Solver,
        number: usize,
        start: Option<Vec<f64>>,
        tolerance: f64,
    ) -> Result<Outcome> {
        let mut objective = LogPosterior::new(self.task, solver, self.space)?;
        let point = match (start, number) {
            (Some(point), _) => point,
            (None, 0) => screen::best_start(&mut objective, solver.problem(), self.space)?,
            (None, _) => screen::random_start(self.space, self.options.seed, number),
        };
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
