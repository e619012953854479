//! Structure that a fit has left in its leave-one-out errors.
//!
//! The rows are put into cells by their ranks in one column, or in two, on grids from fine to coarse.
//! If the model is sound, the errors within a cell are uncorrelated or, since each row helps to
//! predict its neighbours, negatively correlated. A positive correlation is signal taken for noise.
//!
//! The errors come as P y, which is each leave-one-out error over its variance. Every solver has that
//! cheaply, under any likelihood, and it makes this the score test for a level in each cell.

use crate::kernel::Kernel;
use crate::numeric::robust::median;
use crate::numeric::vector::{mean, mean_square};
use crate::numeric::{Matrix, ascending_order};
use crate::runtime::{Result, Task};
use crate::solver::Problem;

/// The pairs of wider tables are not tested. Their cost would show, and chance would match them.
const MOST_COLUMNS_FOR_PAIRS: usize = 50;
/// An error counts as at most this many root mean squares, so that an outlier cannot hide the rest.
const LARGEST_ERROR: f64 = 4.0;
/// Errors with less than this share of the variance of y are those of an interpolant. They follow the
/// pattern of its rows and of rounding, and nothing was taken for noise.
const NEGLIGIBLE_ERROR: f64 = 1e-6;

#[derive(Debug, Clone, PartialEq)]
pub struct Structure {
    /// One column, or two that act together. Each comes with the usual width of a cell in it.
    pub columns: Vec<(usize, f64)>,
    /// The share of the errors' variance that the rows of a cell have in common.
    pub share: f64,
    /// The log likelihood that a level for each cell would gain, less the logarithm of the number of
    /// grids that were tried. By chance it passes e with a probability below about exp(-e).
    pub evidence: f64,
    /// The usual variance of a leave-one-out error.
    pub error_variance: f64,
}

/// The clearest structure in any target, if there is evidence of some. `weights` is P y.
pub fn clearest(task: &Task, problem: &Problem, weights: &Matrix) -> Result<Option<Structure>> {
    let x = &problem.data()?.x;
    let values_alone = problem.kernel.derivative_rows().map(|kinds| {
        let rows: Vec<usize> = (0..x.rows()).filter(|&row| kinds.is_value(x, row)).collect();
        Ok::<_, crate::runtime::Error>((x.select_rows(&rows)?, weights.select_rows(&rows)?))
    });
    let values_alone = values_alone.transpose()?;
    let (x, weights) = values_alone.as_ref().map_or((x, weights), |(x, weights)| (x, weights));
    let mut columns = task.map(problem.kernel.columns(), |column| Ranked::new(task, x, column))?;
    columns.retain(|column| column.distinct > 1);
    let singles: Vec<Vec<&Ranked>> = columns.iter().map(|column| vec![column]).collect();
    let mut pairs = Vec::new();
    for (k, first) in columns.iter().enumerate().filter(|_| columns.len() <= MOST_COLUMNS_FOR_PAIRS)
    {
        pairs.extend(columns[..k].iter().map(|second| vec![second, first]));
    }
    let (repeats, mut best) = (repeated_inputs(&columns), None::<Structure>);
    for target in weights.columns() {
        // The mean square of P y estimates the diagonal of P, which is the errors' precision.
        let error_variance = mean_square(target, 0.0).recip();
        if !(NEGLIGIBLE_ERROR * problem.amplitude..f64::INFINITY).contains(&error_variance) {
            continue;
        }
        let errors = standardised(target, &repeats);
        for sets in [&singles, &pairs] {
            let of_sets = |sets: &[Vec<&Ranked>]| {
                let mut cells = Vec::new();
                Ok(sets.iter().map(|set| on_grids(set, &errors, &mut cells)).collect::<Vec<_>>())
            };
            let tests =
                task.map(sets.chunks((1usize << 16).div_ceil(errors.len())), of_sets)?.concat();
            let chances = (tests.iter().map(Vec::len).sum::<usize>() * weights.cols()) as f64;
            for (set, test) in sets
                .iter()
                .zip(&tests)
                .flat_map(|(set, all)| all.iter().map(move |test| (set, test)))
            {
                let evidence = test.gain - chances.ln();
                if evidence > best.as_ref().map_or(0.0, |best| best.evidence) {
                    let columns = set.iter().map(|it| (it.column, it.width(test.side))).collect();
                    best = Some(Structure { columns, share: test.share, evidence, error_variance });
                }
            }
        }
    }
    Ok(best)
}

struct Ranked {
    column: usize,
    sorted: Vec<f64>,
    /// Each row's rank, as a fraction of 2^32. Equal values share their middle rank.
    places: Vec<u32>,
    distinct: usize,
}

impl Ranked {
    fn new(task: &Task, x: &Matrix, column: usize) -> Result<Self> {
        let (sorted, order) = ascending_order(task, x.col(column))?;
        let (mut places, mut first, mut distinct) = (vec![0; x.rows()], 0, 0);
        let unit = 2f64.powi(32) / x.rows() as f64;
        for equal in sorted.chunk_by(|a, b| a == b) {
            let place = ((first as f64 + 0.5 * equal.len() as f64) * unit) as u32;
            order[first..][..equal.len()].iter().for_each(|&row| places[row] = place);
            (first, distinct) = (first + equal.len(), distinct + 1);
        }
        Ok(Self { column, sorted, places, distinct })
    }

    fn cell(&self, row: usize, side: usize) -> usize {
        ((u64::from(self.places[row]) * side as u64) >> 32) as usize
    }

    /// The median width of so many cells, among those that have any.
    fn width(&self, side: usize) -> f64 {
        let edge = |k: usize| self.sorted[k * (self.sorted.len() - 1) / side];
        median((0..side).map(|k| edge(k + 1) - edge(k)).filter(|&width| width > 0.0).collect())
    }
}

/// The groups of rows that are equal in every column.
fn repeated_inputs(columns: &[Ranked]) -> Vec<Vec<usize>> {
    let rows = columns.first().map_or(0, |column| column.places.len());
    if columns.iter().any(|column| column.distinct == rows) {
        return Vec::new();
    }
    let places = |row: usize| columns.iter().map(move |column| column.places[row]);
    let mut order: Vec<usize> = (0..rows).collect();
    order.sort_unstable_by(|&a, &b| places(a).cmp(places(b)));
    let groups = order.chunk_by(|&a, &b| places(a).eq(places(b)));
    groups.filter(|rows| rows.len() > 1).map(<[usize]>::to_vec).collect()
}

/// With a mean of zero, and no outlier. No length scale can part rows with equal inputs, so what they
/// share is no structure: one of them takes the sum of their errors, and the others get zero.
fn standardised(weights: &[f64], repeats: &[Vec<usize>]) -> Vec<f64> {
    let size = mean_square(weights, 0.0).sqrt();
    let mut errors: Vec<f64> =
        weights.iter().map(|weight| (weight / size).clamp(-LARGEST_ERROR, LARGEST_ERROR)).collect();
    let centre = mean(&errors);
    errors.iter_mut().for_each(|error| *error -= centre);
    for rows in repeats {
        errors[rows[0]] = rows.iter().map(|&row| std::mem::take(&mut errors[row])).sum();
    }
    errors
}

/// The number of errors in a cell, and the sums of their first, second and fourth powers.
type PowerSums = [f64; 4];

fn add(sums: &mut PowerSums, more: PowerSums) {
    sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
}

#[derive(Clone)]
struct GridTest {
    /// The number of cells along each column.
    side: usize,
    gain: f64,
    share: f64,
}

/// The tests on one column or two. The finest grid has at least two rows to a cell, and each of the
/// others is made by halving. Two such series of grids interleave, so that one suits any period.
fn on_grids(set: &[&Ranked], errors: &[f64], cells: &mut Vec<PowerSums>) -> Vec<GridTest> {
    let (mut tests, is_pair) = (Vec::new(), set.len() == 2);
    let finest = (0.5 * errors.len() as f64).powf(1.0 / set.len() as f64);
    for coarsest in [2, 3].into_iter().filter(|&side| side as f64 <= finest) {
        let mut side = coarsest << (finest as usize / coarsest).ilog2();
        cells.clear();
        cells.resize(side.pow(set.len() as u32), [0.0; 4]);
        for (row, &error) in errors.iter().enumerate() {
            let cell = set.iter().fold(0, |cell, column| cell * side + column.cell(row, side));
            let square = error * error;
            add(&mut cells[cell], [f64::from(error != 0.0), error, square, square * square]);
        }
        tests.push(on_grid(cells, side));
        while side > coarsest {
            // Each cell moves to one that has been read already.
            for line in 0..if is_pair { side } else { 1 } {
                for cell in 0..side {
                    let sums = std::mem::take(&mut cells[line * side + cell]);
                    add(&mut cells[line / 2 * (side / 2) + cell / 2], sums);
                }
            }
            side /= 2;
            cells.truncate(side.pow(set.len() as u32));
            tests.push(on_grid(cells, side));
        }
    }
    tests
}

/// The products of the errors within cells are summed, and measured against their own squares. So the
/// test holds though the noise has heavy tails, or varies from place to place.
fn on_grid(cells: &[PowerSums], side: usize) -> GridTest {
    let (mut products, mut most, mut variance, mut squared) = (0.0, 0.0, 0.0, 0.0);
    for &[count, first, second, fourth] in cells {
        let spread = second * second - fourth;
        products += first * first - second;
        most += (count - 1.0) * second;
        variance += spread;
        squared += spread * spread;
    }
    // As a ratio of the variance between cells to that within them, with so many degrees of freedom.
    let freedom = variance * variance / squared;
    let excess = products / (variance * freedom).sqrt();
    let gain = if excess > 0.0 { 0.5 * freedom * (excess - excess.ln_1p()) } else { 0.0 };
    GridTest { side, gain, share: products / most }
}
