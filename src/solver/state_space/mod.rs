//! Kalman filtering for Markov kernels of one column: exact, in time and memory linear in the rows.

mod draws;
mod evaluation;
mod interpolate;
mod joint;
mod lookahead;
mod posterior;
mod series;
mod sinusoids;
mod smoother;

use std::sync::Arc;

use super::rotated::Rotated;
use super::{Evaluation, Problem, Solver, WarmUp};
use crate::kernel::Kernel;
use crate::markov::Dynamics;
use crate::runtime::{Error, Lazy, Result, Task};
use evaluation::{ForwardPass, steering_rows};
use series::{LazySeries, time_column};

const LEAST_ROWS_TO_WARM_UP: usize = 200_000;
/// The warm-up takes one row in so many, in so many unbroken runs.
const THINNING: usize = 20;
const RUNS: usize = 32;

/// The filter's information takes a pass for each hyperparameter, and so covers few rows. With this many,
/// which is 20 correlated targets, a search on it takes several times the iterations.
const MANY_PARAMETERS: usize = 100;

pub struct StateSpace(LazySeries);

impl StateSpace {
    pub fn new(problem: Arc<Problem>) -> Self {
        Self(LazySeries::new(problem, Lazy::default()))
    }
}

impl Solver for StateSpace {
    fn name(&self) -> &'static str {
        "state_space"
    }

    fn problem(&self) -> &Arc<Problem> {
        &self.0.problem
    }

    fn cost(&self, _: &Task, values: &[f64]) -> Result<f64> {
        time_column(self.problem())?;
        let (n, p) = (self.problem().rows() as f64, values.len() as f64);
        // Among correlated targets' many hyperparameters, it matters that only some rows are perturbed.
        let steered = match self.problem().kernel.target_column() {
            Some(_) => steering_rows(self.problem()) as f64 / n,
            None => 1.0,
        };
        let per_row = |dynamics: &Dynamics| match dynamics.states as f64 {
            ..=4.0 => 20.0,
            states => states * states * (12.0 + 2.0 * p * steered),
        };
        let whole = Dynamics::new(&self.problem().kernel, values, 1.0)?;
        let by_regressors = |(rest, waves): (Dynamics, Vec<_>)| {
            per_row(&rest) + waves.len() as f64 * (20.0 * rest.states as f64 + waves.len() as f64)
        };
        Ok(n * whole.without_sinusoids(1.0).map_or(per_row(&whole), by_regressors))
    }

    fn footprint(&self) -> f64 {
        10.0 * self.problem().rows() as f64
    }

    fn prepare(&self, task: &Task) -> Result<()> {
        self.0.get(task).map(drop)
    }

    fn evaluate(&self, task: &Task, values: &[f64]) -> Result<Box<dyn Evaluation>> {
        Ok(Box::new(ForwardPass::new(task, &self.0, values)?))
    }

    fn on_other_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        Arc::new(Self::new(problem))
    }

    fn on_same_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        Arc::new(Self(LazySeries::new(problem, self.0.order.clone())))
    }

    fn for_rough_search(&self, task: &Task) -> Result<Option<Arc<dyn Solver>>> {
        let problem = self.problem();
        if problem.kernel.target_column().is_none() {
            return Ok(None);
        }
        let values = problem.suggested_values()?;
        let cost = match self.cost(task, &values) {
            Err(Error::SolverLimit(_)) => return Ok(None),
            outcome => outcome?,
        };
        let needs_steering = values.len() >= MANY_PARAMETERS;
        Rotated::instead_of(task, Arc::new(Self(self.0.clone())), cost, needs_steering)
    }

    /// The runs show a long series' short scales, and their spread shows its long ones.
    fn warm_up(&self, task: &Task) -> Result<WarmUp> {
        let order = &self.0.get(task)?.order;
        let runs = order.chunks(order.len().div_ceil(RUNS));
        let subset = || runs.flat_map(|run| &run[..run.len() / THINNING]).copied().collect();
        let subsets = Vec::from_iter((order.len() >= LEAST_ROWS_TO_WARM_UP).then(subset));
        Ok(WarmUp { subsets, ..WarmUp::default() })
    }
}
