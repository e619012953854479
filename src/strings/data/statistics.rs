//! Sufficient statistics for a sum of strands with Gaussian noise. They add over any split of the rows.

use super::Codes;
use crate::numeric::vector::dot;
use crate::require;
use crate::runtime::{Result, Task, ensure_memory, zeros};

/// The most numbers that are worth holding in place of rows that are at hand.
const LARGEST_CHOSEN: f64 = (1 << 25) as f64;

/// The number of rows, the sum of y and the sum of its squares; each input's count and sum of y per
/// knot; then the count per pair of knots for inputs (1, 0), (2, 0), (2, 1), ..., row by row.
#[derive(Debug, Clone)]
pub struct Statistics {
    pub numbers: Vec<f64>,
    sizes: Vec<usize>,
}

fn pairs(inputs: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..inputs).flat_map(|i| (0..i).map(move |j| (i, j)))
}

impl Statistics {
    fn length(sizes: &[usize]) -> f64 {
        let tables = pairs(sizes.len()).map(|(i, j)| sizes[i] as f64 * sizes[j] as f64);
        3.0 + 2.0 * sizes.iter().sum::<usize>() as f64 + tables.sum::<f64>()
    }

    /// Whether a sweep over them is likely to cost less than one over the rows, in no great space.
    pub fn are_cheaper(sizes: &[usize], rows: usize) -> bool {
        let filled = pairs(sizes.len()).map(|(i, j)| sizes[i].saturating_mul(sizes[j]).min(rows));
        let (cells, length) = (rows * sizes.len(), Self::length(sizes));
        2 * filled.sum::<usize>() <= 3 * cells && length <= LARGEST_CHOSEN.min(8.0 * cells as f64)
    }

    pub fn new(numbers: Vec<f64>, sizes: Vec<usize>) -> Result<Self> {
        require!(
            numbers.len() as f64 == Self::length(&sizes),
            "the statistics do not match the knots"
        );
        Ok(Self { numbers, sizes })
    }

    pub fn of(task: &Task, codes: &Codes, y: &[f64], sizes: Vec<usize>) -> Result<Self> {
        codes.check(&sizes)?;
        require!(y.len() == codes.rows, "X and y differ in length");
        let length = Self::length(&sizes);
        ensure_memory(length, || ("a count for every two knots".into(), "Lower max_knots."))?;
        let mut numbers = zeros(length as usize)?;
        let (totals, mut rest) = numbers.split_at_mut(3);
        totals.copy_from_slice(&[y.len() as f64, y.iter().sum(), dot(y, y)]);
        let mut take = |count: usize| rest.split_off_mut(..count).unwrap_or_default();
        let margins: Vec<_> = sizes.iter().map(|&size| take(2 * size)).collect();
        let tables: Vec<_> =
            pairs(sizes.len()).map(|(i, j)| (i, j, take(sizes[i] * sizes[j]))).collect();
        task.map(margins.into_iter().zip(&codes.columns), |(margin, codes)| {
            let (counts, sums) = margin.split_at_mut(margin.len() / 2);
            for (&code, y) in codes.iter().zip(y) {
                counts[code as usize] += 1.0;
                sums[code as usize] += y;
            }
            Ok(())
        })?;
        task.map(tables, |(i, j, table)| {
            for (&a, &b) in codes.columns[i].iter().zip(&codes.columns[j]) {
                table[a as usize * sizes[j] + b as usize] += 1.0;
            }
            Ok(())
        })?;
        Ok(Self { numbers, sizes })
    }

    /// The number of rows, the sum of y and the sum of its squares.
    pub fn totals(&self) -> [f64; 3] {
        [self.numbers[0], self.numbers[1], self.numbers[2]]
    }

    /// The count and the sum of y at each of an input's knots.
    pub fn margin(&self, input: usize) -> (&[f64], &[f64]) {
        let first = 3 + 2 * self.sizes[..input].iter().sum::<usize>();
        self.numbers[first..][..2 * self.sizes[input]].split_at(self.sizes[input])
    }

    /// Calls `visit((input, knot), (earlier input, knot), count)` wherever the count is not zero.
    pub fn for_each_pair(
        &self,
        task: &Task,
        mut visit: impl FnMut((usize, usize), (usize, usize), f64),
    ) -> Result<()> {
        let mut rest = &self.numbers[3 + 2 * self.sizes.iter().sum::<usize>()..];
        for (i, j) in pairs(self.sizes.len()) {
            task.check()?;
            let table = rest.split_off(..self.sizes[i] * self.sizes[j]).unwrap_or_default();
            for (a, row) in table.chunks_exact(self.sizes[j]).enumerate() {
                let filled = row.iter().enumerate().filter(|(_, count)| **count != 0.0);
                filled.for_each(|(b, &count)| visit((i, a), (j, b), count));
            }
        }
        Ok(())
    }
}
