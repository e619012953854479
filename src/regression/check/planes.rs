//! The variance of a noise-free fit on a grid, checked by leaving out whole planes of it.
//!
//! Rounding stops such a search far from any optimum. The likelihood's variance is then an average over
//! all the contrasts of the grid, and most of those are fine in several columns at once, where a smooth
//! function has next to nothing. So it is too small for the few that are fine in one column alone, and
//! those decide the error between the grid's points. Predicting a plane from the others measures them.

use std::sync::Arc;

use crate::kernel::Kernel;
use crate::kernel::space::Space;
use crate::numeric::vector::mean;
use crate::regression::Conditioned;
use crate::regression::model::Obstacle;
use crate::regression::start::{Fitting, Found};
use crate::runtime::{Error, Result};
use crate::solver::{Lattice, Problem, Quantity, Solver};

/// A noise below this share of the variance of y counts as none. It is 100 times the least that is learned.
const NO_NOISE: f64 = 1e-8;

/// With the whole covariance scaled up, if the planes' errors are too large for it. The mean stays as it is.
pub fn widened(fitting: Fitting, found: Found) -> Result<Found> {
    let (Fitting { task, model, .. }, solver) = (fitting, found.posterior.solver().clone());
    let (problem, kernel) = (solver.problem(), &model.kernel);
    let applies = found.report.obstacle.is_some_and(Obstacle::is_rounding)
        && solver.is_exact()
        && model.other_targets.is_empty()
        && kernel.columns().len() > 1
        && kernel.derivative_rows().is_none()
        && !kernel.has_mean()
        && problem.data()?.constant_noise() == Some(0.0)
        && found.posterior.noise()? <= NO_NOISE * problem.amplitude;
    if !applies {
        return Ok(found);
    }
    let x = &problem.data()?.x;
    let space = Space::new(kernel, x, problem.amplitude, &model.hyperparameters)?;
    let (Some(lattice), Some(exponents)) =
        (Lattice::of(x, &kernel.columns()), space.amplitude(kernel))
    else {
        return Ok(found);
    };
    let (Found { posterior, report }, mut worst) = (found, 1f64);
    let values = posterior.values().to_vec();
    // So that two factorisations are never held at once.
    drop(posterior);
    for (axis, &column) in lattice.axes.iter().zip(&kernel.columns()).filter(|it| it.0.len() > 2) {
        // The outermost planes would measure extrapolation, so they stay in.
        let mut places = vec![1, axis.len() / 2, axis.len() - 2];
        places.dedup();
        for place in places {
            worst = worst.max(square_error(fitting, problem, &values, (column, axis[place]))?);
        }
    }
    // A power of four scales the covariance and its factor without rounding, so both stay sound.
    let mut factor = 4f64.powf(worst.log(4.0).ceil());
    let scaled = |factor: f64| -> Vec<f64> {
        values.iter().zip(&exponents).map(|(value, power)| value * factor.powf(*power)).collect()
    };
    let is_allowed =
        |scaled: Vec<f64>| space.free.iter().all(|&k| space.clamp(k, scaled[k]) == scaled[k]);
    while factor > 1.0 && !is_allowed(scaled(factor)) {
        factor /= 4.0;
    }
    let solver: Arc<dyn Solver> = solver.with_jitter(factor * problem.jitter);
    Ok(Found { posterior: Conditioned::by(task, model.solver, &solver, &scaled(factor))?, report })
}

/// The mean squared error on the plane where a column has one value, predicted from the other rows, over
/// the mean variance that the model gives it. Its expectation under the model is 1.
fn square_error(
    Fitting { task, model, .. }: Fitting,
    problem: &Problem,
    values: &[f64],
    (column, value): (usize, f64),
) -> Result<f64> {
    let data = problem.data()?;
    let (inside, outside): (Vec<usize>, Vec<usize>) =
        (0..data.rows()).partition(|&row| data.x[(row, column)] == value);
    let others = problem.subset(task, &outside)?;
    let posterior = match Conditioned::new(task, model.solver, others, values, None) {
        // The other rows cannot be factorised, and so show nothing against the model.
        Err(Error::Invalid(_)) => return Ok(1.0),
        outcome => outcome?,
    };
    let plane = data.select(&inside)?;
    let mut predicted = posterior.predict(task, &plane.x, Quantity::Observed, true)?;
    predicted.mean.add_scaled(-1.0, &plane.y);
    let squares: Vec<f64> = predicted.mean.columns().flatten().map(|error| error * error).collect();
    let ratio = mean(&squares) / mean(&predicted.variance);
    Ok(if ratio.is_finite() { ratio } else { 1.0 })
}
