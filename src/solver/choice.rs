//! The list of solvers, and the choice between them.

use std::sync::Arc;

use super::dense::Dense;
use super::kronecker::Kronecker;
use super::state_space::StateSpace;
use super::toeplitz::Toeplitz;
use super::vecchia::{NeighbourRule, Vecchia};
use super::with_mean::WithMean;
use super::{Problem, Solver};
use crate::runtime::{Error, Result, Task, named};

/// The most rows for which the dense solver is chosen over an approximation.
const MOST_DENSE_ROWS: usize = 10_000;

/// The solvers. All but Vecchia's are exact.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Method {
    Dense,
    StateSpace,
    Toeplitz,
    Kronecker,
    Vecchia,
}

impl Method {
    const NAMES: [(&str, Self); 5] = [
        ("dense", Self::Dense),
        ("state_space", Self::StateSpace),
        ("toeplitz", Self::Toeplitz),
        ("kronecker", Self::Kronecker),
        ("vecchia", Self::Vecchia),
    ];

    pub(crate) fn named(name: &str) -> Result<Self> {
        named("solver", &Self::NAMES, name)
    }

    pub(crate) fn is_exact(self) -> bool {
        self != Self::Vecchia
    }
}

#[derive(Debug, Clone, Copy)]
pub struct SolverChoice {
    /// `None` takes the fastest exact one.
    pub method: Option<Method>,
    pub neighbours: NeighbourRule,
}

impl SolverChoice {
    pub const DENSE: Self =
        Self { method: Some(Method::Dense), neighbours: NeighbourRule::nearest(0) };

    pub fn solver(self, method: Method, problem: &Arc<Problem>) -> Arc<dyn Solver> {
        let problem = problem.clone();
        WithMean::around(match method {
            Method::Dense => Arc::new(Dense::new(problem)),
            Method::StateSpace => Arc::new(StateSpace::new(problem)),
            Method::Toeplitz => Arc::new(Toeplitz::new(problem, self.method.is_some())),
            Method::Kronecker => Arc::new(Kronecker::new(problem)),
            Method::Vecchia => Arc::new(Vecchia::new(problem, self.neighbours)),
        })
    }

    /// The choice of the same method as `solver`, for other problems.
    pub fn held_to(self, solver: &dyn Solver) -> Result<Self> {
        Ok(Self { method: Some(Method::named(solver.name())?), ..self })
    }

    /// Whether, for a kernel of so many columns, it may come to a solver that needs far more memory
    /// than the rows take.
    pub fn may_outgrow_memory(self, columns: usize) -> bool {
        self.method.map_or(columns > 1, |method| matches!(method, Method::Dense | Method::Vecchia))
    }

    /// The solver that needs no structure, unless another was asked for by name.
    pub fn last_resort(self, problem: &Arc<Problem>) -> Option<Arc<dyn Solver>> {
        let is_large = problem.rows() > MOST_DENSE_ROWS && self.neighbours.count > 0;
        let method = if is_large { Method::Vecchia } else { Method::Dense };
        self.method.is_none().then(|| self.solver(method, problem))
    }

    /// The solvers to try: the named one, or else the exact ones that apply at these values and beat
    /// the dense one, fastest first, then the last resort.
    pub fn candidates(
        self,
        task: &Task,
        problem: &Arc<Problem>,
        values: &[f64],
    ) -> Result<Vec<Arc<dyn Solver>>> {
        self.among(task, problem, values, &Method::NAMES.map(|(_, method)| method))
    }

    /// The same, for rows whose noise variances will come to differ.
    pub fn candidates_for_row_noise(
        self,
        task: &Task,
        problem: &Arc<Problem>,
        values: &[f64],
    ) -> Result<Vec<Arc<dyn Solver>>> {
        self.among(task, problem, values, &[Method::StateSpace])
    }

    fn among(
        self,
        task: &Task,
        problem: &Arc<Problem>,
        values: &[f64],
        methods: &[Method],
    ) -> Result<Vec<Arc<dyn Solver>>> {
        if let Some(method) = self.method {
            return Ok(vec![self.solver(method, problem)]);
        }
        let dense = self.solver(Method::Dense, problem).cost(task, values)?;
        let mut faster = Vec::new();
        for &method in methods {
            let solver = self.solver(method, problem);
            match solver.cost(task, values) {
                Ok(cost) if cost < dense => faster.push((cost, solver)),
                Ok(_) | Err(Error::SolverLimit(_)) => {}
                Err(error) => return Err(error),
            }
        }
        faster.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(faster.into_iter().map(|(_, solver)| solver).chain(self.last_resort(problem)).collect())
    }
}

impl dyn Solver {
    /// For the same problem. It is meant for a subset of the rows, if this one is approximate.
    pub fn exact_counterpart(self: &Arc<Self>) -> Arc<Self> {
        match self.is_exact() {
            true => self.clone(),
            false => SolverChoice::DENSE.solver(Method::Dense, self.problem()),
        }
    }
}

/// Calls `attempt` with each solver until one applies, telling it whether another is left.
pub fn first_that_applies<T>(
    solvers: &[Arc<dyn Solver>],
    mut attempt: impl FnMut(&Arc<dyn Solver>, bool) -> Result<T>,
) -> Result<T> {
    let (last, earlier) =
        solvers.split_last().ok_or_else(|| Error::invalid("no solver applies"))?;
    for solver in earlier {
        match attempt(solver, true) {
            Err(Error::SolverLimit(_)) => {}
            outcome => return outcome,
        }
    }
    attempt(last, false)
}
