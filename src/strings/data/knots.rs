//! Choosing an input's knots in one pass over any split of the rows, and placing rows on them.

use crate::numeric::distinct_values;
use crate::require;
use crate::runtime::{Result, Task};

/// The distinct values of a column, or a spread of them that includes both ends.
#[derive(Debug, Clone)]
pub struct Sketch {
    pub values: Vec<f64>,
    pub is_complete: bool,
}

impl Sketch {
    pub fn merged(task: &Task, parts: &[Self], limit: usize) -> Result<Self> {
        let values: Vec<f64> = parts.iter().flat_map(|part| &part.values).copied().collect();
        let is_complete = parts.iter().all(|part| part.is_complete);
        Ok(Self { values: distinct_values(task, &values)?, is_complete }.thinned(limit))
    }

    /// The first thinning spaces values half by rank and half by size, to serve both the bulk and
    /// the tails. Later ones go by rank, which keeps that balance.
    fn thinned(self, limit: usize) -> Self {
        let (count, limit) = (self.values.len(), limit.max(2));
        if count <= limit {
            return self;
        }
        let (low, high) = (self.values[0], self.values[count - 1]);
        let by_size = if self.is_complete { 0.5 } else { 0.0 };
        let mut values = vec![low];
        let mut reached = 0.0;
        for (rank, &value) in self.values[..count - 1].iter().enumerate() {
            let place = by_size * (value - low) / (high - low)
                + (1.0 - by_size) * rank as f64 / (count - 1) as f64;
            let cell = (place * (limit - 1) as f64).floor().min((limit - 2) as f64);
            if cell > reached {
                values.push(value);
                reached = cell;
            }
        }
        values.push(high);
        Self { values, is_complete: false }
    }
}

/// For each input, the position of each row's nearest knot.
#[derive(Debug, Clone)]
pub struct Codes {
    pub columns: Vec<Vec<u32>>,
    pub rows: usize,
}

impl Codes {
    pub fn of_column(task: &Task, values: &[f64], knots: &[f64]) -> Result<Vec<u32>> {
        require!((1..u32::MAX as usize).contains(&knots.len()), "an input needs at least one knot");
        let middles: Vec<f64> =
            knots.windows(2).map(|pair| pair[0] + 0.5 * (pair[1] - pair[0])).collect();
        let mut codes = vec![0; values.len()];
        task.map(codes.chunks_mut(1 << 16).zip(values.chunks(1 << 16)), |(codes, values)| {
            for (code, &value) in codes.iter_mut().zip(values) {
                let below = middles.partition_point(|&middle| middle < value);
                // Between two neighbouring doubles the middle may round to the upper.
                *code = (below + usize::from(knots.get(below + 1) == Some(&value))) as u32;
            }
            Ok(())
        })?;
        Ok(codes)
    }

    pub fn check(&self, sizes: &[usize]) -> Result<()> {
        let fits = |(codes, &size): (&Vec<u32>, &usize)| {
            codes.len() == self.rows && codes.iter().max().is_none_or(|&top| (top as usize) < size)
        };
        require!(
            self.columns.len() == sizes.len() && self.columns.iter().zip(sizes).all(fits),
            "the rows do not match the knots"
        );
        Ok(())
    }
}
