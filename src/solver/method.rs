//! The list of solvers, and the choice between them.

use std::sync::Arc;

use super::{Problem, Solver, dense, kronecker, state_space, toeplitz, vecchia};
use crate::kernel::Kernel;
use crate::runtime::{Error, Result, Task};

/// The most rows for which the dense solver is chosen over an approximation.
const MOST_DENSE_ROWS: usize = 10_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Method {
    Dense,
    StateSpace,
    Toeplitz,
    Kronecker,
    Vecchia,
}

impl Method {
    pub const NAMES: [(&str, Self); 5] = [
        ("dense", Self::Dense),
        ("state_space", Self::StateSpace),
        ("toeplitz", Self::Toeplitz),
        ("kronecker", Self::Kronecker),
        ("vecchia", Self::Vecchia),
    ];

    /// The method for a problem with no structure to use.
    pub fn last_resort(problem: &Problem) -> Self {
        let is_large = problem.rows() > MOST_DENSE_ROWS && problem.neighbours > 0;
        if is_large { Self::Vecchia } else { Self::Dense }
    }

    /// The exact methods that apply at these values and beat the dense one, fastest first, then the
    /// last resort.
    pub fn ranked(task: &Task, problem: &Problem, values: &[f64]) -> Result<Vec<Self>> {
        let mut costs = Vec::new();
        for (_, method) in Self::NAMES {
            match method.cost(task, problem, values) {
                Ok(cost) => costs.push((cost, method)),
                Err(Error::SolverLimit(_)) => {}
                Err(error) => return Err(error),
            }
        }
        costs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let last = costs.iter().position(|entry| entry.1 == Self::Dense).unwrap_or(0);
        Ok(costs[..last].iter().map(|entry| entry.1).chain([Self::last_resort(problem)]).collect())
    }

    /// Rough nanoseconds for a likelihood with its derivatives, or why the method does not apply.
    fn cost(self, task: &Task, problem: &Problem, values: &[f64]) -> Result<f64> {
        let (n, p) = (problem.rows() as f64, problem.kernel.n_parameters() as f64);
        Ok(match self {
            Self::Dense => n * n * (0.03 * n + 10.0 + p) + 3e4,
            Self::StateSpace => match state_space::states(problem, values)? as f64 {
                ..=4.0 => n * 20.0,
                states => n * states * states * (12.0 + 2.0 * p),
            },
            Self::Kronecker => {
                let axis =
                    |length: f64| length * (length * length + 0.1 * p * (n + length * length));
                kronecker::grid(task, problem)?
                    .lattice
                    .axes
                    .iter()
                    .map(|values| axis(values.len() as f64))
                    .sum::<f64>()
                    + 5e4
            }
            Self::Vecchia => f64::INFINITY,
            // A kernel written in Python is not trusted to be as stationary as it says.
            Self::Toeplitz if !problem.kernel.properties().native => f64::INFINITY,
            Self::Toeplitz => {
                toeplitz::grid(task, problem).map(|_| n * (0.3 * n + 60.0 * p) + 1e5)?
            }
        })
    }

    pub fn solver(self, task: &Task, problem: &Arc<Problem>) -> Result<Box<dyn Solver>> {
        Ok(match self {
            Self::Dense => Box::new(dense::Dense::new(task, problem)?),
            Self::StateSpace => Box::new(state_space::StateSpace::new(task, problem)?),
            Self::Kronecker => Box::new(kronecker::Kronecker::new(task, problem)?),
            Self::Toeplitz => Box::new(toeplitz::Toeplitz::new(task, problem)?),
            Self::Vecchia => Box::new(vecchia::Vecchia::new(problem)?),
        })
    }

    /// The working memory of one solver, in numbers.
    pub fn footprint(self, problem: &Problem) -> f64 {
        match self {
            Self::Dense => dense::footprint(problem),
            Self::StateSpace => 10.0 * problem.rows() as f64,
            Self::Kronecker => kronecker::footprint(problem),
            Self::Toeplitz => toeplitz::footprint(problem),
            Self::Vecchia => vecchia::footprint(problem),
        }
    }

    /// Calls `attempt` with each method until one applies, telling it whether another is left.
    pub fn first_that_applies<T>(
        methods: &[Self],
        mut attempt: impl FnMut(Self, bool) -> Result<T>,
    ) -> Result<T> {
        let (&last, earlier) =
            methods.split_last().ok_or_else(|| Error::invalid("no solver applies"))?;
        for &method in earlier {
            match attempt(method, true) {
                Err(Error::SolverLimit(_)) => {}
                outcome => return outcome,
            }
        }
        attempt(last, false)
    }
}
