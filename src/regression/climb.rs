//! The searches from each start, with one solver.

use std::sync::Arc;

use super::fit::Search;
use super::model::Specification;
use super::objective::LogPosterior;
use super::start;
use crate::kernel::Kernel;
use crate::kernel::space::Space;
use crate::optimize::{Limits, Optimum, Stop, maximize};
use crate::runtime::{Defect, Error, Result, Task, available_bytes};
use crate::solver::{Method, Observations, Problem, shuffled};

/// The gain in log likelihood below which a search stops.
const TOLERANCE: f64 = 1e-4;
/// The same while Vecchia's neighbours are still to change, or the rows are many.
const ROUGH_TOLERANCE: f64 = 0.1;
/// A search that was refused within this many evaluations of its end was stopped by the refusal.
const RECENT: usize = 4;
const LEAST_ROWS_TO_REHEARSE: usize = 200_000;
/// Vecchia's subsets grow by this factor, from at least this many rows.
const GROWTH: usize = 4;
const SMALLEST_SUBSET: usize = 1000;

pub struct Climber<'a> {
    pub task: &'a Task,
    pub specification: &'a Specification,
    pub method: Method,
    /// Whether another solver can take over if the search runs into this one's limits.
    pub may_switch: bool,
    pub space: &'a Space,
    pub search: &'a Search,
    pub amplitude: f64,
}

/// One search's result and its number of evaluations. A random start may be unusable; the first may not.
type Outcome = (Option<Optimum>, usize);

impl Climber<'_> {
    /// The best of all the searches, run side by side as far as memory allows.
    pub fn best(&self, problem: &Arc<Problem>, evaluations: &mut usize) -> Result<Optimum> {
        let (first, last) = self.search.starts;
        let lanes = match last > first {
            true => (0.5 * available_bytes() / (8.0 * self.method.footprint(problem))) as usize,
            false => 1,
        };
        let outcomes = self.task.map_in_lanes(lanes, first..=last, |number| match self.method {
            Method::Vecchia => self.climb_in_stages(problem, number),
            _ => self.climb(problem, number, self.rehearse(problem, number)?, TOLERANCE),
        })?;
        *evaluations += outcomes.iter().map(|(_, count)| count).sum::<usize>();
        let optima = outcomes.into_iter().filter_map(|(optimum, _)| optimum);
        optima
            .reduce(|best, next| if next.value > best.value { next } else { best })
            .ok_or(Error::from(Defect::NotPositiveDefinite))
    }

    /// The search on some of the rows, for a start. It may fail where the whole would not.
    fn climb_part(
        &self,
        (problem, rows): (&Problem, Observations),
        number: usize,
        start: Option<Optimum>,
        tolerance: f64,
    ) -> Result<Option<Optimum>> {
        let part = self.specification.problem(self.task, Arc::new(rows), self.amplitude)?;
        match self.climb(&part.with_jitter(problem.jitter), number, start, tolerance) {
            Err(Error::BadPoint(_) | Error::SolverLimit(_)) => Ok(None),
            outcome => Ok(outcome?.0),
        }
    }

    /// On a long series, the same search on a part of it, which leaves few steps for the whole.
    fn rehearse(&self, problem: &Problem, number: usize) -> Result<Option<Optimum>> {
        if self.method != Method::StateSpace || problem.rows() < LEAST_ROWS_TO_REHEARSE {
            return Ok(None);
        }
        let column = problem.kernel.columns().first().copied().unwrap_or(0);
        let part = start::excerpts(self.task, problem.data()?, column)?;
        self.climb_part((problem, part), number, None, TOLERANCE)
    }

    /// Ever larger subsets, each with its neighbours chosen at the values that the last one reached.
    /// The smallest comes twice, since its first neighbours are a guess.
    fn climb_in_stages(&self, problem: &Arc<Problem>, number: usize) -> Result<Outcome> {
        // A problem too large for the solver is refused before any subset is fitted.
        self.method.solver(self.task, problem)?;
        let (data, rows) = (problem.data()?, problem.rows());
        let smaller = |size: &usize| Some(size / GROWTH).filter(|&size| size >= SMALLEST_SUBSET);
        let mut sizes: Vec<usize> = std::iter::successors(Some(rows), smaller).collect();
        sizes.push(sizes[sizes.len() - 1]);
        let (order, mut start) = (shuffled(self.task, data, &problem.kernel.columns())?, None);
        for &size in sizes[1..].iter().rev() {
            let part = (&**problem, data.select(&order[..size])?);
            start = self.climb_part(part, number, start, ROUGH_TOLERANCE)?;
        }
        let tolerance = if sizes.len() > 2 { ROUGH_TOLERANCE } else { TOLERANCE };
        let problem = Arc::new(problem.renewed());
        match self.climb(&problem, number, start.clone(), tolerance) {
            // More rows lie closer together, and may need more noise than the subsets did.
            Err(Error::BadPoint(_)) if start.is_some() => {
                self.climb(&problem, number, None, tolerance)
            }
            outcome => outcome,
        }
    }

    fn climb(
        &self,
        problem: &Arc<Problem>,
        number: usize,
        start: Option<Optimum>,
        tolerance: f64,
    ) -> Result<Outcome> {
        let solver = self.method.solver(self.task, &problem.for_search())?;
        let mut surface =
            LogPosterior::new(self.task, problem, self.space, solver, self.search.tie_lengths)?;
        let point = match (start, number) {
            (Some(optimum), _) => optimum.point,
            (None, 0) => start::screen(&mut surface, problem, self.space, self.amplitude)?,
            (None, _) => start::scatter(self.space, self.search.seed, number),
        };
        let limits = Limits { tolerance, iterations: self.search.iterations };
        let bounds = self.space.variable_bounds();
        let mut outcome = maximize(self.task, &mut surface, point.clone(), &bounds, limits);
        for rougher in start::retreats(self.space, point).filter(|_| !self.may_switch) {
            if !(matches!(outcome, Err(Error::BadPoint(_))) && surface.limit.is_some()) {
                break;
            }
            outcome = maximize(self.task, &mut surface, rougher, &bounds, limits);
        }
        // A solver's own limit is no property of the likelihood, so ending against it is no optimum.
        let optimum = match (outcome, surface.limit.take()) {
            (Err(Error::BadPoint(_)), _) if number > 0 => None,
            (Err(Error::BadPoint(_)), Some((reason, _))) => return Err(reason),
            (Ok(optimum), Some((reason, when)))
                if self.may_switch
                    && (surface.evaluations - when < RECENT || optimum.stop != Stop::Converged) =>
            {
                return Err(reason);
            }
            (Ok(optimum), Some(_)) if optimum.stop == Stop::Singular => {
                Some(Optimum { stop: Stop::SolverLimit, ..optimum })
            }
            (outcome, _) => Some(outcome?),
        };
        Ok((optimum, surface.evaluations))
    }
}
