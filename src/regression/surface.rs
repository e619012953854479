//! The likelihood of one data set as a function of the hyperparameters.

use std::sync::Arc;

use crate::runtime::{Error, Result, Task};
use crate::solver::{Problem, Solver, SolverChoice, first_that_applies};

pub struct LogLikelihood {
    /// Minus infinity at a bad point.
    pub value: f64,
    /// Empty unless it was asked for.
    pub gradient: Vec<f64>,
}

pub struct LikelihoodSurface {
    /// The solver to try first, and any to turn to where it does not apply.
    pub(super) solvers: Vec<Arc<dyn Solver>>,
}

impl LikelihoodSurface {
    pub fn new(task: &Task, choice: SolverChoice, problem: Problem) -> Result<Self> {
        let start = problem.suggested_values()?;
        Ok(Self { solvers: choice.candidates(task, &Arc::new(problem), &start)? })
    }

    pub fn problem(&self) -> &Problem {
        self.solvers[0].problem()
    }

    pub fn at(&self, task: &Task, values: &[f64], with_gradient: bool) -> Result<LogLikelihood> {
        self.problem().kernel.check_length(values.len())?;
        first_that_applies(&self.solvers, |solver, _| {
            let (value, gradient) = match solver.evaluate(task, values) {
                Err(Error::BadPoint(_)) => (f64::NEG_INFINITY, vec![0.0; values.len()]),
                Ok(found) if with_gradient => {
                    (found.evidence().value(1.0), found.derivatives(task, 1.0, false)?.gradient)
                }
                found => (found?.evidence().value(1.0), Vec::new()),
            };
            Ok(LogLikelihood { value, gradient })
        })
    }

    /// The log likelihood, or minus infinity if no solver can evaluate it at these values.
    pub(super) fn trial(&self, task: &Task, values: &[f64]) -> Result<f64> {
        match self.at(task, values, false) {
            Err(Error::SolverLimit(_)) => Ok(f64::NEG_INFINITY),
            found => Ok(found?.value.max(f64::NEG_INFINITY)),
        }
    }
}
