//! Structure that a fit has left in its leave-one-out errors.
//!
//! The rows are put into cells by their ranks in one column, or in two, on grids from fine to coarse.
//! If the model is sound, the errors within a cell are as a rule negatively correlated, since each row
//! helps to predict its neighbours. More correlation than it expects is signal taken for noise.
//!
//! The errors come as P y, which is each leave-one-out error over its variance. Every solver has that
//! cheaply, under any likelihood, and it makes this the score test for a level in each cell.

use rand::Rng;

use super::cells::{GridTest, Ranked, cell_of, copies, on_grids, standardised};
use crate::kernel::Kernel;
use crate::numeric::Matrix;
use crate::numeric::vector::{mean, mean_square};
use crate::regression::Conditioned;
use crate::runtime::{Result, Task, stream};

/// The pairs of wider tables are not tested. Their cost would show, and chance would match them.
const MOST_COLUMNS_FOR_PAIRS: usize = 50;
/// Errors with less than this share of the variance of y are those of an interpolant. They follow the
/// pattern of its rows and of rounding, and nothing was taken for noise.
const NEGLIGIBLE_ERROR: f64 = 1e-6;
/// Chance gives more than this in a few fits of a hundred.
const LEAST_EVIDENCE: f64 = -1.0;
/// With so many, the error of the expected products is a quarter of what chance adds to the real ones.
const PROBES: usize = 16;

#[derive(Debug, Clone, PartialEq)]
pub struct ResidualStructure {
    /// One column, or two that act together. Each comes with the usual width of a cell in it.
    pub columns: Vec<(usize, f64)>,
    /// The share of the errors' variance that the rows of a cell have in common.
    pub share: f64,
    /// The log likelihood that a level for each cell would gain, less the logarithm of the number of
    /// like grids that were tried. Chance passes a small e with a probability below about exp(-e).
    pub evidence: f64,
    /// The usual variance of a leave-one-out error.
    pub error_variance: f64,
}

impl ResidualStructure {
    /// Whether it is worth a search. Few rows give little evidence however much they share, and are
    /// cheap to search. Less than a hundredth would change no prediction.
    pub fn is_promising(&self) -> bool {
        self.share > if self.evidence > 1.0 { 0.01 } else { 0.2 }
    }
}

/// The clearest structure in any target, if there is evidence of some. `amplitude` is the variance that
/// the model had to explain.
pub fn clearest(
    task: &Task,
    fitted: &Conditioned,
    amplitude: f64,
) -> Result<Option<ResidualStructure>> {
    let (problem, posterior) = (fitted.problem(), fitted.posterior());
    let (x, weights) = (&problem.data()?.x, posterior.weights(task)?);
    let is_value =
        |&row: &usize| problem.kernel.derivative_rows().is_none_or(|it| it.is_value(x, row));
    let rows: Vec<usize> = (0..x.rows()).filter(is_value).collect();
    let of_rows = |all: &[f64]| rows.iter().map(|&row| all[row]).collect::<Vec<_>>();
    let ranked = |column| Ranked::new(task, column, &of_rows(x.col(column)));
    let mut columns = task.map(problem.kernel.locating_columns(), ranked)?;
    columns.retain(Ranked::varies);
    let mut precision = None;
    let mut best = None::<ResidualStructure>;
    for (target, y) in weights.columns().map(of_rows).zip(problem.data()?.y.columns()) {
        // Under the model this is the mean of the diagonal of P, which is the errors' precision.
        let square = mean_square(&target, 0.0);
        if !(NEGLIGIBLE_ERROR * amplitude..f64::INFINITY).contains(&square.recip()) {
            continue;
        }
        let errors = standardised(&target, &copies(&columns, &of_rows(y)));
        let Some((set, test, chances)) = best_grid(task, &columns, &errors, weights.cols())? else {
            continue;
        };
        let precision = match precision {
            Some(known) => known,
            None => *precision.insert(mean(&of_rows(&posterior.precision(task)?.variance))),
        };
        // Errors far smaller than the model expects share a sign for a harmless reason, as when classes
        // separate. So they are measured against what it expects.
        let test = test.scaled((square / precision).min(1.0));
        // A kernel that oscillates can expect a positive correlation, which is then no fault.
        let expected = sum_within_cells(task, fitted, &rows, (&set, test.side))?
            - precision * rows.len() as f64;
        let test = test.less(expected.max(0.0) / square.max(precision));
        let (evidence, error_variance) = (test.gain() - chances.ln(), square / precision.powi(2));
        if evidence > best.as_ref().map_or(LEAST_EVIDENCE, |best| best.evidence)
            && error_variance > NEGLIGIBLE_ERROR * amplitude
        {
            let columns = set.iter().map(|it| (it.column, it.width(test.side))).collect();
            best = Some(ResidualStructure { columns, share: test.share, evidence, error_variance });
        }
    }
    Ok(best)
}

/// The sum of P over all pairs of these rows that share a cell, estimated from a few random signs for
/// each cell. It is the sum of the products of their errors that the model expects.
fn sum_within_cells(
    task: &Task,
    fitted: &Conditioned,
    rows: &[usize],
    (set, side): (&[&Ranked], usize),
) -> Result<f64> {
    let (mut probes, mut stream) = (Matrix::zeros(fitted.problem().rows(), PROBES)?, stream(0, 0));
    for probe in probes.columns_mut() {
        let sign = |_| if stream.random() { 1.0 } else { -1.0 };
        let signs: Vec<f64> = (0..side.pow(set.len() as u32)).map(sign).collect();
        rows.iter().enumerate().for_each(|(k, &row)| probe[row] = signs[cell_of(set, k, side)]);
    }
    Ok(mean(&fitted.quadratic_forms(task, probes)?))
}

/// The columns and the test with the most evidence, if any has some, and the number of tests like it.
fn best_grid<'a>(
    task: &Task,
    columns: &'a [Ranked],
    errors: &[f64],
    targets: usize,
) -> Result<Option<(Vec<&'a Ranked>, GridTest, f64)>> {
    let singles: Vec<Vec<&Ranked>> = columns.iter().map(|column| vec![column]).collect();
    let paired = if columns.len() <= MOST_COLUMNS_FOR_PAIRS { columns.len() } else { 0 };
    let pairs = (0..paired).flat_map(|j| (0..j).map(move |i| vec![&columns[i], &columns[j]]));
    let (mut best, mut most) = (None, LEAST_EVIDENCE);
    for sets in [singles, pairs.collect()] {
        let of_sets = |sets: &[Vec<&Ranked>]| {
            let mut cells = Vec::new();
            Ok(sets.iter().map(|set| on_grids(set, errors, &mut cells)).collect::<Vec<_>>())
        };
        let tests = task.map(sets.chunks((1usize << 16).div_ceil(errors.len())), of_sets)?.concat();
        let chances = (targets * tests.iter().map(Vec::len).sum::<usize>()) as f64;
        for (set, of_set) in sets.iter().zip(tests) {
            for test in of_set {
                let evidence = test.gain() - chances.ln();
                if evidence > most {
                    (best, most) = (Some((set.clone(), test, chances)), evidence);
                }
            }
        }
    }
    Ok(best)
}
