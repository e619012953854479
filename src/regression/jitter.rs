//! The smallest added noise that makes a singular problem solvable. It is always reported.

use std::sync::Arc;

use crate::runtime::{Defect, Error, Result};
use crate::solver::{Problem, Solver};

/// The most rounding error in log L at which a search can still compare two points.
pub const SEARCH_ROUNDING: f64 = 0.1;
/// The most rounding error in a posterior mean, in standard deviations of y.
const MEAN_ROUNDING: f64 = 1e-4;
/// The jitters to try, as shares of the variance of y, when a singular covariance has stopped a search.
/// The first list is for rows of values alone, and the second for rows that include derivatives.
pub const PAST_SINGULAR_VALUES: [f64; 1] = [1e-15];
pub const PAST_SINGULAR_SLOPES: [f64; 3] = [1e-14, 1e-12, 1e-10];

/// A point is bad if a posterior mean has too much rounding `error` there.
pub fn check_mean(error: f64, problem: &Problem) -> Result<()> {
    if error <= MEAN_ROUNDING * problem.amplitude.sqrt() {
        Ok(())
    } else {
        Err(Defect::Imprecise.into())
    }
}

/// Calls `attempt` with the solver, then with each larger power of ten times the amplitude as its
/// jitter, until that no longer meets a bad point.
pub fn smallest_that_works<T>(
    solver: &Arc<dyn Solver>,
    mut attempt: impl FnMut(Arc<dyn Solver>) -> Result<T>,
) -> Result<T> {
    let Problem { jitter: least, amplitude, .. } = **solver.problem();
    let ladder = (-15..=-2).map(|power| amplitude * 10f64.powi(power));
    for jitter in std::iter::once(least).chain(ladder.filter(|&jitter| jitter > least)) {
        match attempt(solver.with_jitter(jitter)) {
            Err(Error::BadPoint(_)) => {}
            outcome => return outcome,
        }
    }
    Err(Error::invalid(
        "the covariance matrix is not positive definite, even with 1% of the variance of y added as \
         noise. Either the kernel is not valid for these inputs, or its hyperparameters are far from \
         the scale of the data: leave them as None to take them from the data",
    ))
}
