//! One run of the optimiser, on one solver and from one start.

use super::driver::Standing;
use super::journal::Entry;
use super::objective::LogPosterior;
use super::screen;
use crate::kernel::space::Space;
use crate::optimize::{Limits, Objective, Optimum, Stop, maximize};
use crate::regression::model::{Obstacle, SearchOptions};
use crate::runtime::{Error, Result, Task};
use crate::solver::Solver;

/// A search that was refused within this many evaluations of its end was stopped by the refusal.
const RECENT: usize = 4;

pub struct Search<'a> {
    pub task: &'a Task,
    pub space: &'a Space,
    pub options: SearchOptions,
    /// The smallest gain in log likelihood that any stage is asked to find.
    pub least_gain: f64,
    /// Whether another solver can take over if the search runs into this one's limits.
    pub may_switch: bool,
}

pub struct Reached {
    pub optimum: Optimum,
    pub obstacle: Option<Obstacle>,
    /// The stages that led here.
    pub journal: Vec<Entry>,
}

impl Standing for Reached {
    fn height(&self) -> f64 {
        self.optimum.value
    }

    fn ascent(&self) -> f64 {
        self.optimum.ascent
    }
}

/// One search's result and its number of evaluations. A random start may be unusable; the first may not.
pub type Outcome = (Option<Reached>, usize);

impl Search<'_> {
    /// The log posterior, or minus infinity at a bad point. It moves the point to the best overall variance.
    pub fn value(&self, solver: &dyn Solver, point: &mut [f64]) -> Result<f64> {
        match LogPosterior::new(self.task, solver, self.space)?.value(point) {
            Err(Error::BadPoint(_)) => Ok(f64::NEG_INFINITY),
            outcome => Ok(outcome?.value),
        }
    }

    /// From `start`, or else from the start with this number.
    pub fn run(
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
        Ok((Some(Reached { optimum, obstacle, journal: Vec::new() }), evaluations))
    }
}
