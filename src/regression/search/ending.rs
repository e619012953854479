//! From the end of a search to its posterior.

use std::sync::Arc;

use super::ceiling;
use super::run::{Reached, Search};
use super::schedule::{ROUGH_TOLERANCE, TOLERANCE, final_tolerance};
use crate::optimize::{Optimum, Stop};
use crate::regression::Conditioned;
use crate::regression::model::{GpModel, Obstacle, Report};
use crate::runtime::{Error, Result};
use crate::solver::Solver;

impl Search<'_> {
    /// If a huge variance has blocked the search or spoilt its posterior, it goes on under a bound.
    pub fn conclude(
        &self,
        model: &GpModel,
        solver: &Arc<dyn Solver>,
        best: &Reached,
        report: &mut Report,
    ) -> Result<Conditioned> {
        let standing = self.as_it_stands(model, solver, best, report)?;
        let (mut space, mut values) = (self.space.clone(), self.space.values(&best.optimum.point));
        let is_usable = standing.is_some();
        let is_settled = is_usable && !best.obstacle.is_some_and(Obstacle::is_rounding);
        let mut retreats =
            !is_settled && ceiling::lower(self.task, solver.problem(), &mut space, &mut values)?;
        // Otherwise it is dropped, so that two factorisations are never held at once.
        if let Some(found) = standing.filter(|_| !retreats) {
            return Ok(found);
        }
        for _ in 0..ceiling::MOST_RETREATS {
            if !retreats {
                break;
            }
            let bounded = Search { space: &space, ..*self };
            let Some(again) = bounded.resumed(solver, &values, &mut report.evaluations)? else {
                break;
            };
            let is_costly = again.optimum.value < best.optimum.value - ceiling::MOST_SACRIFICE;
            if is_usable && is_costly {
                break;
            }
            let is_blocked = again.obstacle.is_some_and(Obstacle::is_rounding);
            if !(is_usable && is_blocked)
                && let Some(found) = bounded.as_it_stands(model, solver, &again, report)?
            {
                report.iterations += best.optimum.iterations;
                return match is_costly {
                    true => self.or_with_jitter(model, solver, best, found, report),
                    false => Ok(found),
                };
            }
            values = space.values(&again.optimum.point);
            retreats = ceiling::lower(self.task, solver.problem(), &mut space, &mut values)?;
        }
        let values = self.space.values(&best.optimum.point);
        let found = Conditioned::by(self.task, model.solver, solver, &values)?;
        self.describe(model, &found, best, report);
        Ok(found)
    }

    /// The likelier of a posterior that the bound has cost dearly, as when a length scale is fixed,
    /// and that at the `best` values with jitter. The user is warned of either.
    fn or_with_jitter(
        &self,
        model: &GpModel,
        solver: &Arc<dyn Solver>,
        best: &Reached,
        bounded: Conditioned,
        report: &mut Report,
    ) -> Result<Conditioned> {
        let values = self.space.values(&best.optimum.point);
        match Conditioned::by(self.task, model.solver, solver, &values) {
            Ok(jittered) if jittered.log_likelihood() > bounded.log_likelihood() => {
                self.describe(model, &jittered, best, report);
                Ok(jittered)
            }
            Ok(_) | Err(Error::Invalid(_) | Error::Memory(_)) => {
                report.obstacle = Some(Obstacle::Search(Stop::Singular));
                Ok(bounded)
            }
            Err(error) => Err(error),
        }
    }

    /// The search again, from these values.
    fn resumed(
        &self,
        solver: &Arc<dyn Solver>,
        values: &[f64],
        evaluations: &mut usize,
    ) -> Result<Option<Reached>> {
        let tolerance = final_tolerance(&**solver, &solver.warm_up(self.task)?, self.least_gain);
        let apart = solver.apart(self.task, tolerance > TOLERANCE)?;
        let (reached, spent) = match self.run(&*apart, 0, Some(self.space.point(values)), tolerance)
        {
            Err(Error::BadPoint(_) | Error::SolverLimit(_)) => return Ok(None),
            outcome => outcome?,
        };
        *evaluations += spent;
        Ok(reached)
    }

    /// The posterior, if it needs no more jitter than the search had.
    fn as_it_stands(
        &self,
        model: &GpModel,
        solver: &Arc<dyn Solver>,
        reached: &Reached,
        report: &mut Report,
    ) -> Result<Option<Conditioned>> {
        let Optimum { point, value, next, .. } = &reached.optimum;
        let at = |point: &[f64]| {
            // A saved model finds its neighbours from its values, so none may be left from others.
            let fresh = if solver.is_exact() { solver } else { &solver.apart(self.task, false)? };
            Conditioned::if_precise(self.task, model.solver, fresh, &self.space.values(point))
        };
        // The posterior needs a factorisation anyway, which can also try one more step.
        if let Some(next) =
            next.as_ref().filter(|_| solver.is_exact() && model.other_targets.is_empty())
        {
            let log_prior = self.space.prior().log_density(next);
            let is_good =
                |found: &Conditioned| found.log_likelihood() + log_prior > value - ROUGH_TOLERANCE;
            if let Some(found) = at(next)?.filter(is_good) {
                self.describe(model, &found, reached, report);
                (report.objective, report.log_prior) =
                    (found.log_likelihood() + log_prior, log_prior);
                return Ok(Some(found));
            }
            report.evaluations += 1;
        }
        Ok(at(point)?.inspect(|found| self.describe(model, found, reached, report)))
    }

    fn describe(&self, model: &GpModel, found: &Conditioned, end: &Reached, report: &mut Report) {
        let Optimum { point, value, iterations, .. } = &end.optimum;
        (report.obstacle, report.iterations) = (end.obstacle, *iterations);
        report.log_prior = self.space.prior().log_density(point);
        let is_whole = found.solver().is_exact() || !model.other_targets.is_empty();
        report.objective =
            if is_whole { *value } else { found.log_likelihood() + report.log_prior };
    }
}
