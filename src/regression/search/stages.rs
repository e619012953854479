//! From one start to its optimum: cheaper problems first, each followed as far as is useful.

use std::sync::Arc;

use super::run::{Outcome, Search};
use crate::kernel::Role;
use crate::optimize::Objective;
use crate::regression::model::Closeness;
use crate::regression::objective::LogPosterior;
use crate::runtime::{Error, Result};
use crate::solver::{Solver, WarmUp};

/// The gain in log likelihood below which a search stops: as a rule, where its optimum is rough, and
/// where that only serves to choose a model or to show the way.
pub const TOLERANCE: f64 = 1e-4;
pub const ROUGH_TOLERANCE: f64 = 0.1;
pub const PRELIMINARY_TOLERANCE: f64 = 1.0;
/// The same per row, where exact evaluations are costly. A prediction's log density gains about this.
const TOLERANCE_PER_ROW: f64 = 5e-5;
/// With so many length scales, an approximation can miss fine structure in a few columns, and no gradient
/// leads back to it from long scales. So it may lengthen each by no more than this factor.
pub const WIDE: usize = 4;
const MOST_LENGTHENING: f64 = 1.6;

impl Search<'_> {
    pub fn in_stages(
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
            None => match self.on_subsets(solver, warm_up, number)? {
                Some(point) if warm_up.is_rough && self.has_start() && number == 0 => {
                    Some(self.or_given(solver, point)?)
                }
                point => point,
            },
        };
        let tolerance = self.tolerance(&**solver, warm_up);
        let apart = solver.apart(self.task, tolerance > TOLERANCE)?;
        let (reached, mut evaluations) = match self.run(&*apart, number, start.clone(), tolerance) {
            // More rows lie closer together, and may need more noise than a rough start has.
            Err(Error::BadPoint(_)) if may_restart && start.is_some() => {
                self.run(&*apart, number, None, tolerance)?
            }
            outcome => outcome?,
        };
        drop(apart);
        let Some(mut reached) = reached else { return Ok((None, evaluations)) };
        if may_restart && number == 0 {
            let (rival, spent) = self.on_short_scales(solver, &reached, tolerance)?;
            (reached, evaluations) = (rival.unwrap_or(reached), evaluations + spent);
        }
        reached.optimum.next.take_if(|_| !warm_up.ends_rough);
        // Each start had its own sample of an approximate likelihood, so their values do not compare.
        if !solver.is_exact() && self.options.last_start > self.options.first_start {
            let whole = solver.apart(self.task, false)?;
            reached.optimum.value = self.value(&*whole, &mut reached.optimum.point)?;
        }
        Ok((Some(reached), evaluations))
    }

    /// For the search on all the rows.
    pub fn tolerance(&self, solver: &dyn Solver, warm_up: &WarmUp) -> f64 {
        self.least_gain.max(match (warm_up.ends_rough, solver.is_exact()) {
            (true, true) => ROUGH_TOLERANCE.max(TOLERANCE_PER_ROW * solver.problem().rows() as f64),
            (true, false) => ROUGH_TOLERANCE,
            (false, _) => TOLERANCE,
        })
    }

    /// The likelier of `point` and the given start, which may know of structure that subsets hide.
    fn or_given(&self, solver: &Arc<dyn Solver>, point: Vec<f64>) -> Result<Vec<f64>> {
        let mut points = [point, self.space.point(&self.space.start)];
        let value = |point: &mut [f64]| self.value(&*solver.apart(self.task, true)?, point);
        let is_given_better = value(&mut points[1])? > value(&mut points[0])?;
        Ok(std::mem::take(&mut points[usize::from(is_given_better)]))
    }

    pub fn value(&self, solver: &dyn Solver, point: &mut [f64]) -> Result<f64> {
        match LogPosterior::new(self.task, solver, self.space)?.value(point) {
            Err(Error::BadPoint(_)) => Ok(f64::NEG_INFINITY),
            outcome => Ok(outcome?.value),
        }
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
}
