//! A semivariogram, and the model's: noise + k(0) - k(lag). It needs no mean, and exists for walks.

use super::matching::Statistic;
use super::request::{Empirical, Request};
use crate::kernel::{Kernel, KernelAt, Spread, Sum};
use crate::numeric::Matrix;
use crate::runtime::{Result, Task};
use crate::spectral::{Binning, Pairs};

pub struct Variogram<'a> {
    kernel: &'a Sum,
    empirical: Empirical,
    ranks: Vec<usize>,
    /// The zero lag, then the lags that stand for each bin, ending at `ends`.
    lags: Matrix,
    ends: Vec<usize>,
}

impl<'a> Variogram<'a> {
    pub fn new(task: &Task, request: Request<'a>, binning: Binning) -> Result<Self> {
        let Request { kernel, x, y, .. } = request;
        let (mut columns, first) =
            (kernel.columns(), kernel.columns().first().copied().unwrap_or(0));
        let is_isotropic = kernel.is_isotropic(&columns);
        columns.retain(|&column| !Spread::of(x.col(column)).is_constant());
        columns.extend(columns.is_empty().then_some(first));
        let inputs = Matrix::from_fn(x.rows(), columns.len(), |i, j| x[(i, columns[j])])?;
        let directional = columns.len() > 1 && !is_isotropic;
        let table =
            Pairs::Semivariance.table(task, &inputs, y, Binning { directional, ..binning })?;
        let along_first =
            |&lag: &f64| (0..columns.len()).map(|j| if j == 0 { lag } else { 0.0 }).collect();
        let examples: Vec<Vec<f64>> =
            if directional { table.examples } else { table.lags.iter().map(along_first).collect() };
        let (mut ends, all) = (vec![1], examples.concat());
        examples
            .iter()
            .for_each(|lags| ends.push(ends[ends.len() - 1] + lags.len() / columns.len()));
        let lags = Matrix::from_fn(ends[ends.len() - 1], x.cols(), |i, j| {
            match columns.binary_search(&j) {
                Ok(position) if i > 0 => all[(i - 1) * columns.len() + position],
                _ => 0.0,
            }
        })?;
        let empirical = Empirical {
            grid: table.lags,
            observed: table.values,
            counts: Some(table.counts),
            differenced: false,
        };
        Ok(Self { kernel, empirical, ranks: table.ranks, lags, ends })
    }

    /// The inverse of each bin's relative variance: 1 / count while pairs are few, and growing with
    /// the lag once they are many, since long lags overlap and repeat each other.
    pub fn weights(&self, rows: usize) -> Vec<f64> {
        let each = self.empirical.counts.iter().flatten().zip(&self.ranks);
        each.map(|(count, &rank)| (count.recip() + (rank * rank) as f64 / rows as f64).recip())
            .collect()
    }
}

impl Statistic for Variogram<'_> {
    fn empirical(&self) -> &Empirical {
        &self.empirical
    }

    fn model(&self, task: &Task, values: &[f64], wanted: &[usize]) -> Result<(Vec<f64>, Matrix)> {
        let table =
            KernelAt { kernel: self.kernel, values }.with_first(task, &self.lags, wanted)?;
        let in_bin = |bin: usize, k: &[f64]| {
            k[0] - crate::numeric::vector::mean(&k[self.ends[bin]..self.ends[bin + 1]])
        };
        let bins = self.ranks.len();
        let model = (0..bins).map(|bin| in_bin(bin, table.col(0))).collect();
        Ok((model, Matrix::from_fn(bins, wanted.len(), |bin, j| in_bin(bin, table.col(j + 1)))?))
    }
}
