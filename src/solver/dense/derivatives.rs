//! The derivatives of the likelihood, from the Cholesky factor L of the contrasts' covariance.
//!
//! With T = (I, -G), P = T' (L L')^-1 T. Only the trace in the gradient needs all of P, and inverting
//! takes twice as long as factorising. So a search may estimate that trace from a few probes.

use faer::MatRef;
use faer::reborrow::{Reborrow, ReborrowMut};
use rand::Rng;

use super::factor::Factored;
use super::gradient::{PrecisionMatrix, contract};
use crate::numeric::product::{add_product, product};
use crate::numeric::triangular::{solve_lower, solve_upper, symmetric_form};
use crate::numeric::{Matrix, cholesky};
use crate::runtime::{Result, Task, stream};
use crate::solver::Derivatives;
use crate::solver::kriging::Contrasts;

/// With s probes, p hyperparameters and t targets, the gradient vanishes on average at most p t / 2s
/// below the optimum.
const PROBES_PER_PARAMETER: usize = 4;
const FEWEST_PROBES: usize = 64;
/// With fewer rows, the inverse costs little more.
const ROWS_PER_PROBE: usize = 6;

/// How many probes the trace needs, if those save time.
pub fn probes_for(rows: usize, parameters: usize, targets: usize) -> Option<usize> {
    let probes = (PROBES_PER_PARAMETER * parameters * targets).max(FEWEST_PROBES);
    (rows >= ROWS_PER_PROBE * probes).then_some(probes)
}

/// `matrix` holds L, and is left holding the lower triangle of P.
pub fn exact(
    task: &Task,
    (contrasts, factored): (&Contrasts, &Factored),
    matrix: &mut Matrix,
    scale: f64,
    with_information: bool,
) -> Result<Derivatives> {
    let (g, count) = (contrasts.g.view(), contrasts.count());
    let (mut rest, _, mut mixed, mut anchors) = matrix.view_mut().split_at_mut(count, count);
    let mut solved = Matrix::copy_of(g)?;
    cholesky::solve(task, rest.rb(), solved.view_mut())?;
    cholesky::invert(task, rest.rb_mut())?;
    anchors.copy_from(product(task, g.transpose(), solved.view())?.view());
    faer::zip!(&mut mixed, solved.view().transpose())
        .for_each(|faer::unzip!(out, value)| *out = -value);
    let (kernel, x) = (contrasts.problem.at(&factored.values), contrasts.data.weighted_rows());
    let inverse = PrecisionMatrix::Whole(matrix);
    let sums = contract(task, kernel, x, inverse, &factored.weights, scale, with_information)?;
    let information = || sums.information(|d| symmetric_form(task, matrix.view(), d));
    let information = with_information.then(information).transpose()?;
    Ok(Derivatives { gradient: sums.gradient, information })
}

/// With U U' for P in the trace, where U = T' L^-T Z. Each row of Z has one random sign, so Z Z' has
/// the mean I, and the diagonal of I exactly. The signs are always the same, so the estimate is smooth.
pub fn probed(
    task: &Task,
    (contrasts, factored): (&Contrasts, &Factored),
    factor: MatRef<'_, f64>,
    scale: f64,
    probes: usize,
) -> Result<Derivatives> {
    let (count, mut stream) = (contrasts.count(), stream(0, 0));
    let mut solved = Matrix::zeros(count, probes)?;
    (0..count).for_each(|i| solved[(i, i % probes)] = if stream.random() { 1.0 } else { -1.0 });
    solve_upper(task, factor.transpose(), solved.view_mut())?;
    let root = contrasts.spread(task, &solved)?;
    let (kernel, x) = (contrasts.problem.at(&factored.values), contrasts.data.weighted_rows());
    let sums =
        contract(task, kernel, x, PrecisionMatrix::Root(&root), &factored.weights, scale, true)?;
    let information = sums.information(|directions| {
        let (rest, anchors) = directions.split_at_row(count);
        let mut whitened = Matrix::copy_of(rest)?;
        add_product(task, whitened.view_mut(), -1.0, contrasts.g.view(), anchors)?;
        solve_lower(task, factor, whitened.view_mut())?;
        product(task, whitened.view().transpose(), whitened.view())
    })?;
    Ok(Derivatives { gradient: sums.gradient, information: Some(information) })
}
