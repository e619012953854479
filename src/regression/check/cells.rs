//! The correlation of errors within the cells of grids, which are laid over the ranks of columns.

use crate::numeric::ascending_order;
use crate::numeric::robust::median;
use crate::numeric::vector::{mean, mean_square};
use crate::runtime::{Result, Task};

/// An error counts as at most this many root mean squares, so that an outlier cannot hide the rest.
const LARGEST_ERROR: f64 = 4.0;

pub struct Ranked {
    pub column: usize,
    sorted: Vec<f64>,
    /// Each row's rank, as a fraction of 2^32. Equal values share their middle rank.
    places: Vec<u32>,
    distinct: usize,
}

impl Ranked {
    pub fn new(task: &Task, column: usize, values: &[f64]) -> Result<Self> {
        let (sorted, order) = ascending_order(task, values)?;
        let (mut places, mut first, mut distinct) = (vec![0; values.len()], 0, 0);
        let unit = 2f64.powi(32) / values.len() as f64;
        for equal in sorted.chunk_by(|a, b| a == b) {
            let place = ((first as f64 + 0.5 * equal.len() as f64) * unit) as u32;
            order[first..][..equal.len()].iter().for_each(|&row| places[row] = place);
            (first, distinct) = (first + equal.len(), distinct + 1);
        }
        Ok(Self { column, sorted, places, distinct })
    }

    pub fn varies(&self) -> bool {
        self.distinct > 1
    }

    /// The median width of so many cells, among those that have any.
    pub fn width(&self, side: usize) -> f64 {
        let edge = |k: usize| self.sorted[k * (self.sorted.len() - 1) / side];
        median((0..side).map(|k| edge(k + 1) - edge(k)).filter(|&width| width > 0.0).collect())
    }
}

/// The row's cell in a grid with so many cells along each of the columns.
pub fn cell_of(set: &[&Ranked], row: usize, side: usize) -> usize {
    let along = |column: &Ranked| ((u64::from(column.places[row]) * side as u64) >> 32) as usize;
    set.iter().fold(0, |cell, column| cell * side + along(column))
}

/// The groups of rows that are equal in every column and in y.
pub fn copies(columns: &[Ranked], y: &[f64]) -> Vec<Vec<usize>> {
    let rows = columns.first().map_or(0, |column| column.places.len());
    if columns.iter().any(|column| column.distinct == rows) {
        return Vec::new();
    }
    let places = |row: usize| {
        columns.iter().map(move |column| u64::from(column.places[row])).chain([y[row].to_bits()])
    };
    let mut order: Vec<usize> = (0..rows).collect();
    order.sort_unstable_by(|&a, &b| places(a).cmp(places(b)));
    let groups = order.chunk_by(|&a, &b| places(a).eq(places(b)));
    groups.filter(|rows| rows.len() > 1).map(<[usize]>::to_vec).collect()
}

/// With a mean of zero, and no outlier. Copies of a row share its noise, which is no structure. So
/// one of them takes the sum of their errors, and the others get zero.
pub fn standardised(weights: &[f64], copies: &[Vec<usize>]) -> Vec<f64> {
    let size = mean_square(weights, 0.0).sqrt();
    let mut errors: Vec<f64> =
        weights.iter().map(|weight| (weight / size).clamp(-LARGEST_ERROR, LARGEST_ERROR)).collect();
    let centre = mean(&errors);
    errors.iter_mut().for_each(|error| *error -= centre);
    for rows in copies {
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
pub struct GridTest {
    /// The number of cells along each column.
    pub side: usize,
    /// The correlation of two errors in one cell.
    pub share: f64,
    /// The sum of the products of such errors.
    products: f64,
    /// The variance between cells over what chance would give, less 1, and its degrees of freedom.
    excess: f64,
    freedom: f64,
}

impl GridTest {
    /// The log likelihood that a random level in each cell would gain. For even cells it is also
    /// Chernoff's bound on minus the log of the chance of so large an excess.
    pub fn gain(&self) -> f64 {
        if self.excess > 0.0 {
            0.5 * self.freedom * (self.excess - self.excess.ln_1p())
        } else {
            0.0
        }
    }

    pub fn scaled(self, factor: f64) -> Self {
        let (share, products) = (factor * self.share, factor * self.products);
        Self { share, products, excess: factor * self.excess, ..self }
    }

    /// Without the part of the products that was to be expected.
    pub fn less(self, expected: f64) -> Self {
        let left = 1.0 - expected / self.products;
        self.scaled(left.max(0.0))
    }
}

/// The tests on one column or two. The finest grid has at least two rows to a cell, and each of the
/// others is made by halving. Two such series of grids interleave, so that one suits any period.
pub fn on_grids(set: &[&Ranked], errors: &[f64], cells: &mut Vec<PowerSums>) -> Vec<GridTest> {
    let (mut tests, is_pair) = (Vec::new(), set.len() == 2);
    let finest = (0.5 * errors.len() as f64).powf(1.0 / set.len() as f64);
    for coarsest in [2, 3].into_iter().filter(|&side| side as f64 <= finest) {
        let mut side = coarsest << (finest as usize / coarsest).ilog2();
        cells.clear();
        cells.resize(side.pow(set.len() as u32), [0.0; 4]);
        for (row, &error) in errors.iter().enumerate() {
            let cell = cell_of(set, row, side);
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
    let freedom = variance * variance / squared;
    let excess = products / (variance * freedom).sqrt();
    GridTest { side, share: products / most, products, excess, freedom }
}
