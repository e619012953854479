//! Starting the noise in each cell of a membrane.
//!
//! A boundary may show only in the noise. So wherever one is tried, each cell is given the noise that
//! the leave-one-out errors of its rows suggest.

use super::boundaries::{Boundaries, PER_ROUND, ROUNDS};
use super::spectral::search_once;
use super::step::Fitting;
use crate::kernel::space::Hyperparameter;
use crate::kernel::{Rows, StringLayout, cell_of};
use crate::numeric::Matrix;
use crate::numeric::vector::mean;
use crate::regression::Conditioned;
use crate::runtime::{Result, Task};

/// A cell with fewer rows starts at the noise of all the rows.
const FEWEST_ROWS: usize = 3;

/// What each row says its noise variance is.
struct RowNoises<'a> {
    axes: &'a [StringLayout],
    x: &'a Matrix,
    variances: Vec<f64>,
}

impl<'a> RowNoises<'a> {
    /// Its noise so far, times its squared standardised error.
    fn new(task: &Task, axes: &'a [StringLayout], found: &'a Conditioned) -> Result<Self> {
        let (data, left_out) = (found.problem().data()?, found.leave_one_out(task)?);
        let mut variances = found.noise_at(&data.x)?;
        for (i, noise) in variances.iter_mut().enumerate() {
            let squares =
                (0..data.y.cols()).map(|j| (data.y[(i, j)] - left_out.mean[(i, j)]).powi(2));
            *noise *= mean(&squares.collect::<Vec<_>>()) / left_out.variance[i];
        }
        Ok(Self { axes, x: &data.x, variances })
    }

    /// Sets the noise of each cell with at most `most` rows, for the boundaries in `values`.
    fn assign(&self, values: &mut [f64], most: usize) {
        let noises = self.axes[0].noises.clone();
        let mut cells = vec![(0, 0.0); noises.len()];
        for (row, variance) in self.variances.iter().enumerate() {
            let (count, sum) = &mut cells[cell_of(self.axes, values, Rows::all(self.x), row)];
            (*count, *sum) = (*count + 1, *sum + variance);
        }
        let pooled = mean(&self.variances);
        for (noise, (count, sum)) in values[noises].iter_mut().zip(cells) {
            let estimate = if count < FEWEST_ROWS { pooled } else { sum / count as f64 };
            if count <= most && estimate.is_normal() {
                *noise = estimate;
            }
        }
    }
}

/// Goes on from the hyperparameters that the strings have `started` at, searching and then moving
/// each axis's boundaries until none moves.
pub fn with_cell_noises(
    fitting: Fitting,
    axes: &[StringLayout],
    mut started: Vec<Hyperparameter>,
    evaluations: &mut usize,
) -> Result<Vec<Hyperparameter>> {
    let each =
        axes.iter().map(|axis| Boundaries::new(fitting, axis)).collect::<Result<Vec<_>>>()?;
    for round in 0..=ROUNDS {
        let model = &fitting.model.with(started.clone());
        let (found, report) = search_once(Fitting { model, options: PER_ROUND, ..fitting })?;
        *evaluations += report.evaluations;
        let (mut values, mut moved) = (found.values().to_vec(), false);
        let rows = RowNoises::new(fitting.task, axes, &found)?;
        for boundaries in each.iter().filter(|_| round < ROUNDS) {
            moved |= boundaries
                .scan_with(&mut values, evaluations, &|trial| rows.assign(trial, usize::MAX))?
                .1;
        }
        rows.assign(&mut values, 0);
        started.iter_mut().zip(&values).for_each(|(entry, &value)| entry.value = Some(value));
        each.iter().for_each(|boundaries| boundaries.confine(&values, &mut started));
        if !moved {
            break;
        }
    }
    Ok(started)
}
