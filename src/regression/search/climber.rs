//! The moves of a search under Gaussian noise.

use std::cell::Cell;
use std::sync::Arc;

use super::driver::{Climber, follow};
use super::run::{Outcome, Reached, Search};
use super::schedule::{self, Scope, Stage, WIDE};
use crate::kernel::Role;
use crate::runtime::{Error, Result};
use crate::solver::{Solver, WarmUp};

/// In a wide table, an approximation can miss fine structure in a few columns, and no gradient leads
/// back to it from long scales. So it may lengthen each length scale by no more than this factor.
const MOST_LENGTHENING: f64 = 1.6;

/// The search from one start.
struct GaussianClimber<'a> {
    search: &'a Search<'a>,
    /// Start 0 is from the data, and later ones are random.
    number: usize,
    /// Whether the last stage begins afresh if it cannot be evaluated where the others ended.
    may_restart: bool,
    /// Evaluations of the likelihood on all the rows. Those of cheaper problems are not counted.
    evaluations: Cell<usize>,
}

impl Search<'_> {
    /// From the start with this number to its optimum.
    pub fn in_stages(
        &self,
        solver: &Arc<dyn Solver>,
        warm_up: &WarmUp,
        number: usize,
    ) -> Result<Outcome> {
        let Self { space, options, least_gain, .. } = *self;
        let stages = schedule::gaussian(solver, warm_up, space, options, least_gain);
        let may_restart = schedule::begins_roughly(&**solver, warm_up);
        let climber = GaussianClimber { search: self, number, may_restart, evaluations: 0.into() };
        let mut entries = Vec::new();
        let mut reached = follow(&climber, &stages, &mut entries)?;
        if let Some(Reached { optimum, journal, .. }) = &mut reached {
            *journal = entries;
            optimum.next.take_if(|_| !warm_up.ends_rough);
            // Each start had its own sample of an approximate likelihood, so their values do not compare.
            if !solver.is_exact() && options.last_start > options.first_start {
                optimum.value =
                    self.value(&*solver.apart(self.task, false)?, &mut optimum.point)?;
            }
        }
        Ok((reached, climber.evaluations.get()))
    }
}

impl Climber for GaussianClimber<'_> {
    type Position = Reached;

    fn climb(&self, stage: &Stage, from: Option<Reached>) -> Result<Option<Reached>> {
        let (task, start) = (self.search.task, from.map(|reached| reached.optimum.point));
        let solver = match stage.rows() {
            Some(rows) => stage.solver.on_rows(task, rows)?,
            None => stage.solver.clone(),
        };
        let solver = &*solver.apart(task, stage.may_estimate)?;
        let outcome = match stage.scope {
            Scope::Whole => {
                let start = start.map(|start| self.or_given(&stage.solver, start)).transpose()?;
                return self.on_whole(solver, start, stage.tolerance);
            }
            Scope::Approximation => self.set_out(solver, stage.tolerance),
            Scope::Subset(_) => self.search.run(solver, self.number, start, stage.tolerance),
        };
        match outcome {
            // A cheaper problem may fail where the real one would not.
            Err(Error::BadPoint(_) | Error::SolverLimit(_)) => Ok(None),
            outcome => Ok(outcome?.0),
        }
    }
}

impl GaussianClimber<'_> {
    /// Where rough subsets have led, or the given values if all the rows find those likelier. They may
    /// know of structure that a subset hides.
    fn or_given(&self, solver: &Arc<dyn Solver>, mut reached: Vec<f64>) -> Result<Vec<f64>> {
        let Search { task, space, .. } = *self.search;
        if !self.may_restart || self.number > 0 || space.is_free == space.is_open {
            return Ok(reached);
        }
        let value = |point: &mut [f64]| self.search.value(&*solver.apart(task, true)?, point);
        let mut given = space.point(&space.start);
        Ok(if value(&mut given)? > value(&mut reached)? { given } else { reached })
    }

    fn on_whole(
        &self,
        solver: &dyn Solver,
        start: Option<Vec<f64>>,
        tolerance: f64,
    ) -> Result<Option<Reached>> {
        let may_restart = self.may_restart && start.is_some();
        let run = |start| self.search.run(solver, self.number, start, tolerance);
        let (reached, evaluations) = match run(start) {
            // More rows lie closer together, and may need more noise than a rough start has.
            Err(Error::BadPoint(_)) if may_restart => run(None)?,
            outcome => outcome?,
        };
        self.evaluations.set(self.evaluations.get() + evaluations);
        Ok(reached)
    }

    /// The first steps, taken under an approximation. They are not trusted if they would lengthen most
    /// of the length scales.
    fn set_out(&self, approximation: &dyn Solver, tolerance: f64) -> Result<Outcome> {
        let mut space = self.search.space.clone();
        let lengths =
            Some(space.open_with(Role::Length)).filter(|all| all.len() >= WIDE).unwrap_or_default();
        for &index in &lengths {
            space.bounds[index].1 = space.clamp(index, space.start[index] * MOST_LENGTHENING);
        }
        let bounded = Search { space: &space, ..*self.search };
        let (reached, evaluations) = bounded.run(approximation, self.number, None, tolerance)?;
        let is_trusted = |reached: &Reached| {
            let values = space.values(&reached.optimum.point);
            let at_limit = lengths.iter().filter(|&&k| values[k] > 0.99 * space.bounds[k].1);
            2 * at_limit.count() <= lengths.len()
        };
        Ok((reached.filter(is_trusted), evaluations))
    }
}
