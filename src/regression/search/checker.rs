//! The end of a search under Gaussian noise, put to the test of its residuals.

use std::cell::Cell;
use std::sync::Arc;

use super::driver::{Checker, Standing, follow_residuals, overtake};
use super::lengths::has_other_shape;
use super::residuals::{at_short_scales, starts_for};
use super::run::{Reached, Search};
use super::schedule::{PRELIMINARY_TOLERANCE, ROUGH_TOLERANCE, TOLERANCE, final_tolerance};
use crate::kernel::Kernel;
use crate::numeric::vector::dot;
use crate::regression::check::structure::{ResidualStructure, clearest};
use crate::regression::{Conditioned, GpModel, Report, SearchOptions};
use crate::runtime::Result;
use crate::solver::Solver;

struct GaussianChecker<'a> {
    search: &'a Search<'a>,
    model: &'a GpModel,
    solver: &'a Arc<dyn Solver>,
    /// Evaluations of the likelihood by the fit's own solver.
    evaluations: Cell<usize>,
}

struct Concluded {
    reached: Reached,
    posterior: Conditioned,
    report: Report,
}

impl Standing for Concluded {
    fn height(&self) -> f64 {
        self.report.objective
    }

    fn ascent(&self) -> f64 {
        self.reached.ascent()
    }
}

impl Search<'_> {
    /// The posterior at `best`, or at a better optimum that its residuals lead to.
    pub fn checked(
        &self,
        model: &GpModel,
        solver: &Arc<dyn Solver>,
        mut best: Reached,
        report: &mut Report,
    ) -> Result<Conditioned> {
        let evaluations = report.evaluations.into();
        let checker = GaussianChecker { search: self, model, solver, evaluations };
        let mut journal = std::mem::take(&mut best.journal);
        let mut leader = checker.concluded(best)?;
        let structure =
            follow_residuals(&checker, &mut leader, solver.problem().rows(), &mut journal)?;
        let (evaluations, is_preliminary) = (checker.evaluations.get(), report.is_preliminary);
        *report = Report { evaluations, is_preliminary, journal, structure, ..leader.report };
        Ok(leader.posterior)
    }
}

impl GaussianChecker<'_> {
    fn concluded(&self, reached: Reached) -> Result<Concluded> {
        let mut report = Report { evaluations: self.evaluations.get(), ..Report::default() };
        let posterior = self.search.conclude(self.model, self.solver, &reached, &mut report)?;
        self.evaluations.set(report.evaluations);
        Ok(Concluded { reached, posterior, report })
    }

    fn climb(
        &self,
        solver: &Arc<dyn Solver>,
        point: Vec<f64>,
        (iterations, tolerance): (usize, f64),
    ) -> Result<Option<Reached>> {
        let Search { task, options, .. } = *self.search;
        let options = SearchOptions { iterations: iterations.min(options.iterations), ..options };
        let apart = solver.apart(task, tolerance > TOLERANCE)?;
        let (reached, spent) =
            Search { options, ..*self.search }.run(&*apart, 0, Some(point), tolerance)?;
        self.evaluations
            .set(self.evaluations.get() + spent * usize::from(Arc::ptr_eq(solver, self.solver)));
        Ok(reached)
    }

    /// The sum of the squared leave-one-out errors.
    fn square_error(&self, Concluded { posterior, .. }: &Concluded) -> Result<f64> {
        let mut errors = posterior.leave_one_out(self.search.task)?.mean;
        errors.add_scaled(-1.0, &posterior.problem().data()?.y);
        Ok(errors.columns().map(|errors| dot(errors, errors)).sum())
    }

    fn value(&self, solver: &Arc<dyn Solver>, point: &[f64]) -> Result<f64> {
        self.search.value(&*solver.apart(self.search.task, true)?, &mut point.to_vec())
    }
}

impl Checker for GaussianChecker<'_> {
    type End = Concluded;

    fn structure(
        &self,
        Concluded { posterior, .. }: &Concluded,
    ) -> Result<Option<ResidualStructure>> {
        let (task, problem) = (self.search.task, posterior.problem());
        match problem.kernel.target_column() {
            // Stacked targets have been checked before, as independent ones.
            Some(_) => Ok(None),
            None => clearest(task, posterior, problem.amplitude),
        }
    }

    fn starts(&self, leader: &Concluded, structure: &ResidualStructure) -> Result<Vec<Vec<f64>>> {
        let (problem, space, values) =
            (self.solver.problem(), self.search.space, leader.posterior.values());
        let mut starts = starts_for(structure, problem, space, values)?;
        starts.extend(at_short_scales(problem, space, values)?);
        Ok(starts)
    }

    /// The race is run under any cheaper solver, and only a winner is climbed by the fit's own.
    fn challenge(&self, leader: &Concluded, start: &[f64]) -> Result<Option<Concluded>> {
        let (&Search { task, space, least_gain, .. }, solver) = (self.search, self.solver);
        let (cheaper, optimum) = (solver.approximation(), &leader.reached.optimum);
        let height =
            cheaper.as_ref().map_or(Ok(optimum.value), |it| self.value(it, &optimum.point))?;
        let leg = |from: Option<Reached>, iterations| {
            let point = from.map_or_else(|| space.point(start), |from| from.optimum.point);
            self.climb(cheaper.as_ref().unwrap_or(solver), point, (iterations, ROUGH_TOLERANCE))
        };
        let Some(mut ahead) = overtake(height, leg)? else { return Ok(None) };
        if let Some(cheaper) = &cheaper {
            let further =
                self.climb(cheaper, ahead.optimum.point, (usize::MAX, PRELIMINARY_TOLERANCE))?;
            // An approximation underrates a smooth function, so its win has to be confirmed.
            match further {
                Some(further) if self.value(solver, &further.optimum.point)? > optimum.value => {
                    ahead = further
                }
                _ => return Ok(None),
            }
        }
        let tolerance = final_tolerance(&**solver, &solver.warm_up(task)?, least_gain);
        let began_at = space.values(&ahead.optimum.point);
        let mut end = self.climb(solver, ahead.optimum.point, (usize::MAX, tolerance))?;
        // The climb may have left its neighbours behind.
        let has_moved = |end: &mut Reached| {
            has_other_shape(space, &began_at, &space.values(&end.optimum.point))
        };
        if let Some(moved) = end.take_if(|end| !solver.is_exact() && has_moved(end)) {
            end = self.climb(solver, moved.optimum.point, (usize::MAX, tolerance))?;
        }
        let Some(end) = end.map(|end| self.concluded(end)).transpose()? else { return Ok(None) };
        // A kernel that cannot express the structure may gain likelihood by giving up the rest.
        Ok((self.square_error(&end)? < self.square_error(leader)?).then_some(end))
    }
}
