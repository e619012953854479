//! The exact expectation of a periodogram under a kernel. It accounts for leakage, aliasing and gaps,
//! and exists for spectral lines and for a walk's increments.

use super::request::Empirical;
use crate::kernel::{KernelAt, increments};
use crate::numeric::Matrix;
use crate::numeric::fourier::Fourier;
use crate::numeric::vector::{largest_magnitude, multiply};
use crate::runtime::{Result, Task, ensure_memory};
use crate::spectral::{Estimator, Interpolator, Timeline};

pub(super) struct Expectation {
    /// One row per lag, in the kernel's column.
    lags: Matrix,
    weights: Vec<f64>,
    transform: Transform,
    white: Vec<f64>,
    differenced: bool,
}

enum Transform {
    /// With the Fourier frequencies that are kept.
    Fourier(Fourier, Vec<usize>),
    Anywhere(Interpolator),
}

/// The one-sided density of noise of variance 1, at each frequency.
pub(super) fn white_density(series: &Timeline, grid: &[f64]) -> Vec<f64> {
    grid.iter().map(|&f| series.mean_spacing() * Estimator::sides(series, f)).collect()
}

impl Expectation {
    /// `kept` holds the positions of the empirical grid among the estimator's frequencies.
    pub fn new(
        task: &Task,
        column: usize,
        series: &Timeline,
        estimator: &Estimator,
        empirical: &Empirical,
        kept: Vec<usize>,
    ) -> Result<Self> {
        let highest = largest_magnitude(&empirical.grid) * series.spacing;
        let fineness = if series.on_grid { 1.0 } else { (4.0 * highest - 1e-9).ceil().max(2.0) };
        ensure_memory(40.0 * fineness * estimator.length(series) as f64, || {
            ("the expected periodogram at these frequencies".into(), "Use lower frequencies.")
        })?;
        let mut weights = estimator.lag_weights(task, series, fineness as usize)?;
        // The sum runs over both signs of the lag.
        weights[1..].iter_mut().for_each(|weight| *weight *= 2.0);
        let (count, step) = (weights.len(), series.spacing / fineness);
        let transform = match estimator.frequencies {
            None => Transform::Fourier(Fourier::new(count), kept),
            Some(_) => Transform::Anywhere(Interpolator::new(
                count,
                0,
                empirical.grid.iter().map(|f| f * step).collect(),
            )?),
        };
        // Lag 0 comes twice unless differenced: a row with itself, and two rows at one time.
        let lag = |j: usize| j.saturating_sub(usize::from(!empirical.differenced)) as f64 * step;
        let lags = Matrix::from_fn(count + 1, column + 1, |j, _| lag(j))?;
        let white = white_density(series, &empirical.grid);
        Ok(Self { lags, weights, transform, white, differenced: empirical.differenced })
    }

    /// With its derivative in each of the `wanted` hyperparameters.
    pub fn under(
        &self,
        task: &Task,
        kernel: KernelAt,
        wanted: &[usize],
    ) -> Result<(Vec<f64>, Matrix)> {
        let lagged = kernel.with_first(task, &self.lags, wanted)?;
        let mut columns = task.map(lagged.columns(), |covariance| {
            let mut terms =
                if self.differenced { increments(covariance) } else { covariance[1..].to_vec() };
            let variance = if self.differenced { terms[0] } else { covariance[0] };
            multiply(&mut terms, &self.weights);
            let mut expected: Vec<f64> = match &self.transform {
                Transform::Anywhere(interpolator) => {
                    interpolator.sums(task, &terms)?.iter().map(|sum| sum.re + variance).collect()
                }
                Transform::Fourier(fourier, kept) => {
                    let sums = fourier.consume(terms);
                    kept.iter().map(|&k| sums[k].re + variance).collect()
                }
            };
            multiply(&mut expected, &self.white);
            Ok(expected)
        })?;
        let model = columns.remove(0);
        let jacobian = Matrix::from_columns(columns.concat(), model.len(), wanted.len());
        Ok((model, jacobian))
    }
}
