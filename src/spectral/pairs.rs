//! Empirical semivariograms and covariances: by FFT on a grid of one input, otherwise in bins of
//! distance, streamed so that no n x n array is made.

use std::borrow::Cow;

use rand::Rng;
use rand::seq::SliceRandom;

use super::Timeline;
use super::nonuniform::scatter;
use crate::kernel::Spread;
use crate::numeric::fourier::Fourier;
use crate::numeric::vector::{add_scaled, mean};
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Result, Task, stream};
use crate::vectorized;

/// Lags kept per bin, over which a model is averaged where bins have a direction.
const EXAMPLES: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Pairs {
    /// Half the squared difference.
    Semivariance,
    /// The product, about the mean.
    Covariance,
}

#[derive(Debug, Clone, Copy)]
pub struct Binning {
    /// By default each lag of a grid, or else a number that suits the data.
    pub bins: Option<usize>,
    /// By default half the diagonal of the data's box.
    pub longest: Option<f64>,
    /// Beyond this many pairs, a sample of about this many is used.
    pub most_pairs: usize,
    pub seed: u64,
    /// Measure in standard deviations, and split each bin by the column that its lags lie most along.
    pub directional: bool,
}

/// The bins that are not empty.
#[derive(Debug, Clone, Default)]
pub struct PairTable {
    /// The mean distance, ascending unless directional.
    pub lags: Vec<f64>,
    pub values: Vec<f64>,
    pub counts: Vec<f64>,
    /// If directional: some of the lags in each bin, end to end, and its rank by distance.
    pub examples: Vec<Vec<f64>>,
    pub ranks: Vec<usize>,
}

impl PairTable {
    fn push(&mut self, lag: f64, total: f64, count: f64, rank: usize) {
        self.lags.push(lag);
        self.values.push(total / count);
        self.counts.push(count);
        self.ranks.push(rank);
    }
}

impl Pairs {
    pub fn table(self, task: &Task, x: &Matrix, y: &Matrix, binning: Binning) -> Result<PairTable> {
        let mut y = y.clone();
        for column in y.columns_mut() {
            let level = mean(column);
            column.iter_mut().for_each(|value| *value -= level);
        }
        let mut table = PairTable::default();
        let selves: f64 =
            y.columns().flatten().map(|value| value * value).sum::<f64>() / y.cols() as f64;
        if self == Self::Covariance {
            table.push(0.0, selves, y.rows() as f64, 0);
        }
        if x.cols() > 1 {
            let mut order: Vec<usize> = (0..x.rows()).collect();
            order.shuffle(&mut stream(binning.seed, 0));
            return self.binned(
                task,
                &x.select_rows(&order)?,
                &y.select_rows(&order)?,
                binning,
                table,
            );
        }
        let series = Timeline::new(task, x.col(0), Cow::Owned(y))?;
        let places: Vec<f64> = (0..series.rows()).map(|row| series.place(row)).collect();
        let has_ties = places.windows(2).any(|pair| pair[0] == pair[1]);
        if series.on_grid && !has_ties && binning.bins.is_none() {
            return self.gridded(task, &series, &places, binning, table);
        }
        let times = Matrix::from_column(crate::numeric::ascending_order(task, x.col(0))?.0);
        self.binned(task, &times, &series.y, binning, table)
    }

    fn gridded(
        self,
        task: &Task,
        series: &Timeline,
        places: &[f64],
        binning: Binning,
        mut table: PairTable,
    ) -> Result<PairTable> {
        let reach = binning
            .longest
            .map_or(series.cells / 2, |lag| (lag / series.spacing * (1.0 + 1e-9)) as usize);
        let (lags, fourier) =
            (reach.min(series.cells - 1) + 1, Fourier::for_convolution(series.cells));
        let transform = |values: &[f64]| fourier.forward(&scatter(places, values, series.cells));
        let present = transform(&vec![1.0; places.len()]);
        let (mut totals, share) = (vec![0.0; lags], 1.0 / series.y.cols() as f64);
        for y in series.y.columns() {
            task.check()?;
            let values = transform(y);
            let sign = if self == Self::Covariance { share } else { -share };
            add_scaled(&mut totals, sign, &fourier.correlate(&values, &values, lags));
            if self == Self::Semivariance {
                let squares = transform(&y.iter().map(|value| value * value).collect::<Vec<_>>());
                let both_ends = squares.iter().zip(&present).map(|(a, b)| (a.conj() * b).re.into());
                add_scaled(&mut totals, share, &fourier.inverse(both_ends, lags));
            }
        }
        for (lag, count) in
            fourier.correlate(&present, &present, lags).into_iter().enumerate().skip(1)
        {
            let total = if self == Self::Covariance { totals[lag] } else { totals[lag].max(0.0) };
            if count > 0.5 {
                table.push(lag as f64 * series.spacing, total, count.round(), lag);
            }
        }
        Ok(table)
    }

    /// Pairs are rows a set offset apart. Rows of one input are sorted, and past the budget long
    /// offsets are thinned; other rows are shuffled, and only the first offsets are used.
    fn binned(
        self,
        task: &Task,
        x: &Matrix,
        y: &Matrix,
        binning: Binning,
        mut table: PairTable,
    ) -> Result<PairTable> {
        let (n, width) = (x.rows(), x.cols());
        let spreads: Vec<Spread> = x.columns().map(Spread::of).collect();
        let unit = |spread: &Spread| {
            if binning.directional && !spread.is_constant() {
                spread.deviation.recip()
            } else {
                1.0
            }
        };
        let units: Vec<f64> = spreads.iter().map(unit).collect();
        let diagonal = spreads
            .iter()
            .zip(&units)
            .fold(0.0, |sum, (spread, unit)| (unit * (spread.high - spread.low)).hypot(sum));
        let longest = binning
            .longest
            .unwrap_or(if n > 20 { 0.5 * diagonal } else { diagonal })
            .max(f64::MIN_POSITIVE);
        let directions = if binning.directional { width } else { 1 };
        let bins = binning.bins.unwrap_or(if width == 1 {
            (n / 2).clamp(10, 2000)
        } else {
            (100 / directions).max(20)
        });
        // Few bins must start narrow, or the first would hide the rise from the noise to the sill.
        let widening = binning.bins.is_none() && width > 1;
        let (mut sums, mut examples) =
            (vec![[0.0; 3]; bins * directions], vec![Vec::new(); bins * directions]);

        let complete = n * (n - 1) / 2 <= binning.most_pairs;
        let per_row = (binning.most_pairs as f64 / n as f64).max(1.0);
        let unthinned = (per_row / (1.0 + (n as f64 / per_row).max(1.0).ln())).max(0.05);
        let mut random = stream(binning.seed, 1);
        for offset in 1..if complete || width == 1 { n } else { n.min(per_row as usize + 1) } {
            task.check()?;
            let stride =
                if complete || width > 1 { 1 } else { (offset as f64 / unthinned).ceil() as usize };
            let first = random.random_range(0..stride);
            for block in blocks(0..(n - offset).saturating_sub(first).div_ceil(stride), 1024) {
                let rows = block.map(|k| first + k * stride);
                let mut squares = vec![0.0; rows.len()];
                for (column, unit) in x.columns().zip(&units) {
                    vectorized! {
                        for (square, i) in squares.iter_mut().zip(rows.clone()) {
                            *square += ((column[i + offset] - column[i]) * unit).powi(2);
                        }
                    }
                }
                for (square, i) in
                    squares.into_iter().zip(rows).filter(|(square, _)| square.sqrt() <= longest)
                {
                    let mut distance = square.sqrt();
                    let share =
                        if widening { (distance / longest).sqrt() } else { distance / longest };
                    let mut bin = ((share * bins as f64) as usize).min(bins - 1) * directions;
                    if binning.directional {
                        let lag = |j: usize| x[(i + offset, j)] - x[(i, j)];
                        let size = |j: &usize| (lag(*j) * units[*j]).abs();
                        bin += (0..width).max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(0);
                        distance = (0..width).map(|j| lag(j).powi(2)).sum::<f64>().sqrt();
                        if examples[bin].len() < EXAMPLES * width {
                            examples[bin].extend((0..width).map(lag));
                        }
                    }
                    let pair = |y: &[f64]| match self {
                        Self::Semivariance => 0.5 * (y[i + offset] - y[i]).powi(2),
                        Self::Covariance => y[i + offset] * y[i],
                    };
                    let sum = &mut sums[bin];
                    *sum = [
                        sum[0] + distance,
                        sum[1] + y.columns().map(pair).sum::<f64>(),
                        sum[2] + 1.0,
                    ];
                }
            }
        }
        let steps =
            |bin: usize| (bin / directions).pow(1 + widening as u32) / bins.pow(widening as u32);
        let nearest = steps(sums.iter().position(|sum| sum[2] > 0.0).unwrap_or(0));
        for (bin, ([distance, total, count], lags)) in
            sums.into_iter().zip(examples).enumerate().filter(|(_, entry)| entry.0[2] > 0.0)
        {
            table.push(distance / count, total / y.cols() as f64, count, steps(bin) - nearest + 1);
            table.examples.extend(binning.directional.then_some(lags));
        }
        Ok(table)
    }
}
