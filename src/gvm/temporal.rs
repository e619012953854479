//! A statistic of pairs of rows by lag, and the model's counterpart.
//!
//! That of the semivariogram is noise + k(0) - k(lag), which needs no mean and exists for walks.
//! That of the sample covariance is k(lag), plus the noise where a row meets itself.

use std::ops::Range;

use super::matching::Statistic;
use super::request::{Empirical, Request};
use crate::kernel::{Kernel, KernelAt, Spread, Sum};
use crate::numeric::Matrix;
use crate::numeric::vector::mean;
use crate::runtime::{Result, Task};
use crate::spectral::{Binning, Divergence, Pairs};

pub struct Temporal<'a> {
    kernel: &'a Sum,
    pairs: Pairs,
    empirical: Empirical,
    ranks: Vec<usize>,
    /// The lag of a row with itself, then the lags that stand for the bins of distinct rows.
    lags: Matrix,
    /// Each bin's rows of `lags`.
    bins: Vec<Range<usize>>,
}

impl<'a> Temporal<'a> {
    pub fn new(task: &Task, request: Request<'a>, pairs: Pairs, binning: Binning) -> Result<Self> {
        let Request { kernel, x, y, .. } = request;
        let (mut columns, first) =
            (kernel.columns(), kernel.columns().first().copied().unwrap_or(0));
        let is_isotropic = kernel.is_isotropic(&columns);
        columns.retain(|&column| !Spread::of(x.col(column)).is_constant());
        columns.extend(columns.is_empty().then_some(first));
        let inputs = Matrix::from_fn(x.rows(), columns.len(), |i, j| x[(i, columns[j])])?;
        let directional = columns.len() > 1 && !is_isotropic;
        let table = pairs.table(task, &inputs, y, Binning { directional, ..binning })?;
        let along_first =
            |&lag: &f64| (0..columns.len()).map(|j| if j == 0 { lag } else { 0.0 }).collect();
        let self_bins = usize::from(pairs == Pairs::Covariance);
        let examples: Vec<Vec<f64>> = match directional {
            true => table.examples,
            false => table.lags[self_bins..].iter().map(along_first).collect(),
        };
        let (mut ends, all) = (vec![0, 1], examples.concat());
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
        let bins = ends.windows(2).skip(1 - self_bins).map(|pair| pair[0]..pair[1]).collect();
        Ok(Self { kernel, pairs, empirical, ranks: table.ranks, lags, bins })
    }

    /// Weighted least squares. A bin's error is taken to have a variance of 1 / count while pairs are
    /// few, growing with the lag once they are many, since long lags overlap and repeat each other.
    /// A semivariance's error is relative to its value; a covariance's is not, as that may be 0.
    pub fn least_squares(&self, rows: usize) -> Divergence {
        let each = self.empirical.counts.iter().flatten().zip(&self.ranks);
        let weights = each
            .map(|(count, &rank)| (count.recip() + (rank * rank) as f64 / rows as f64).recip())
            .collect();
        match self.pairs {
            Pairs::Semivariance => Divergence::WeightedRatio(weights),
            Pairs::Covariance => Divergence::WeightedSquares(weights),
        }
    }
}

impl Statistic for Temporal<'_> {
    fn is_signed(&self) -> bool {
        self.pairs == Pairs::Covariance
    }

    fn empirical(&self) -> &Empirical {
        &self.empirical
    }

    fn model(&self, task: &Task, values: &[f64], wanted: &[usize]) -> Result<(Vec<f64>, Matrix)> {
        let table =
            KernelAt { kernel: self.kernel, values }.with_first(task, &self.lags, wanted)?;
        let in_bin = |bin: usize, k: &[f64]| {
            let covariance = mean(&k[self.bins[bin].clone()]);
            match self.pairs {
                Pairs::Covariance => covariance,
                Pairs::Semivariance => k[0] - covariance,
            }
        };
        let bins = self.bins.len();
        let model = (0..bins).map(|bin| in_bin(bin, table.col(0))).collect();
        Ok((model, Matrix::from_fn(bins, wanted.len(), |bin, j| in_bin(bin, table.col(j + 1)))?))
    }
}
