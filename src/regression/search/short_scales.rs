//! A second start, at short length scales.
//!
//! On many rows in several columns, fine structure can pass for noise, and no gradient leads to it
//! from the smooth function that is left.

use std::sync::Arc;

use super::lengths::roughened;
use super::run::{Outcome, Reached, Search};
use super::schedule::PRELIMINARY_TOLERANCE;
use super::screen::rescale_amplitudes;
use crate::kernel::Role;
use crate::regression::model::SearchOptions;
use crate::runtime::{Error, Result};
use crate::solver::Solver;

/// The trial is made only if the noise has ended above this share of its starting value.
const SUSPECT_NOISE: f64 = 0.3;
/// The trial must overtake the first optimum within so many iterations, under any cheaper solver.
const TRIAL_ITERATIONS: usize = 4;

impl Search<'_> {
    /// A better optimum than `smooth`, if that start leads to one.
    pub fn on_short_scales(
        &self,
        solver: &Arc<dyn Solver>,
        smooth: &Reached,
        tolerance: f64,
    ) -> Result<Outcome> {
        let Some(start) = self.short_start(&**solver, &smooth.optimum.point)? else {
            return Ok((None, 0));
        };
        let (least, all) = (smooth.optimum.value, self.options.iterations);
        let Some(cheaper) = solver.approximation() else {
            return match self.above(least, solver, start, TRIAL_ITERATIONS, tolerance)?.0 {
                Some(trial) => self.above(least, solver, trial.optimum.point, all, tolerance),
                None => Ok((None, 0)),
            };
        };
        let bar =
            self.value(&*cheaper.apart(self.task, true)?, &mut smooth.optimum.point.clone())?;
        let mut point = start;
        for iterations in [TRIAL_ITERATIONS, all] {
            match self.above(bar, &cheaper, point, iterations, PRELIMINARY_TOLERANCE)?.0 {
                Some(trial) => point = trial.optimum.point,
                None => return Ok((None, 0)),
            }
        }
        // An approximation underrates a smooth function, so the fit's own solver has to confirm the
        // win.
        match self.value(&*solver.apart(self.task, true)?, &mut point)? > least {
            true => self.above(least, solver, point, all, tolerance),
            false => Ok((None, 1)),
        }
    }

    /// A search that counts only if it ends above `least`.
    fn above(
        &self,
        least: f64,
        solver: &Arc<dyn Solver>,
        start: Vec<f64>,
        iterations: usize,
        tolerance: f64,
    ) -> Result<Outcome> {
        let iterations = iterations.min(self.options.iterations);
        let search = Search { options: SearchOptions { iterations, ..self.options }, ..*self };
        match search.run(&*solver.apart(self.task, true)?, 0, Some(start), tolerance) {
            Ok((found, spent)) => Ok((found.filter(|found| found.optimum.value > least), spent)),
            Err(Error::BadPoint(_) | Error::SolverLimit(_)) => Ok((None, 0)),
            Err(error) => Err(error),
        }
    }

    fn short_start(&self, solver: &dyn Solver, smooth: &[f64]) -> Result<Option<Vec<f64>>> {
        let (space, values) = (self.space, self.space.values(smooth));
        let is_suspect = |&k: &usize| values[k] > SUSPECT_NOISE * space.start[k];
        let may_hide = space.open_with(Role::Noise).iter().any(is_suspect);
        let Some(mut rough) = roughened(space, &values).filter(|_| may_hide) else {
            return Ok(None);
        };
        rescale_amplitudes(solver.problem(), space, &values, &mut rough)?;
        Ok(Some(space.point(&rough)))
    }
}
