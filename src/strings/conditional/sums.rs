//! What a Gaussian term per row, of weight w and residual r, says of one strand and of the level.

use crate::markov::Reading;
use crate::numeric::vector::dot;

/// A knot with less weight than this has no reading.
const LEAST_WEIGHT: f64 = 1e-200;

/// At each knot of one input, with a the link's slope in its strand: the sums of w a^2 and of w a r.
pub struct KnotSums {
    pub weights: Vec<f64>,
    pub residuals: Vec<f64>,
    /// Unless every slope is 1: the sum of w a at each knot, and the sums over all rows.
    pub with_level: Option<(Vec<f64>, RowSums)>,
}

/// Over all rows: the sums of w, of w r and of w r^2.
#[derive(Clone, Copy)]
pub struct RowSums {
    pub weight: f64,
    pub residual: f64,
    pub squares: f64,
}

/// A rise of the level lowers each reading by its share of that rise. Apart from the readings, its
/// log likelihood is `pull * rise - precision * rise^2 / 2`.
#[derive(Clone, Default)]
pub struct LevelCoupling {
    /// Empty if all are 1.
    pub shares: Vec<f64>,
    pub precision: f64,
    pub pull: f64,
}

impl LevelCoupling {
    pub fn share(&self, knot: usize) -> f64 {
        *self.shares.get(knot).unwrap_or(&1.0)
    }
}

fn ratio(sum: f64, weight: f64) -> f64 {
    if weight > LEAST_WEIGHT { sum / weight } else { 0.0 }
}

impl RowSums {
    /// Without weights, each is 1.
    pub fn of(weights: Option<&[f64]>, residuals: &[f64]) -> Self {
        match weights {
            None => Self {
                weight: residuals.len() as f64,
                residual: residuals.iter().sum(),
                squares: dot(residuals, residuals),
            },
            Some(weights) => Self {
                weight: weights.iter().sum(),
                residual: dot(weights, residuals),
                squares: weights.iter().zip(residuals).map(|(w, r)| w * r * r).sum(),
            },
        }
    }
}

impl KnotSums {
    /// Without weights or slopes, each is 1.
    pub fn of(
        (codes, knots): (&[u32], usize),
        weights: Option<&[f64]>,
        residuals: &[f64],
        slopes: &[f64],
    ) -> Self {
        let mut sums = vec![[0.0; 2]; knots];
        let mut crossed = vec![0.0; if slopes.is_empty() { 0 } else { knots }];
        for (row, (&code, residual)) in codes.iter().zip(residuals).enumerate() {
            let slope = slopes.get(row).unwrap_or(&1.0);
            let weight = weights.map_or(1.0, |weights| weights[row]) * slope;
            let sum = &mut sums[code as usize];
            *sum = [sum[0] + weight * slope, sum[1] + weight * residual];
            if let Some(crossed) = crossed.get_mut(code as usize) {
                *crossed += weight;
            }
        }
        let with_level = (!slopes.is_empty()).then(|| (crossed, RowSums::of(weights, residuals)));
        let (weights, residuals) = sums.into_iter().map(<(f64, f64)>::from).unzip();
        Self { weights, residuals, with_level }
    }

    /// For a strand that had these `values`, with every weight multiplied by `precision`.
    pub fn readings(&self, values: &[f64], precision: f64) -> Vec<Reading> {
        let reading = |((&weight, &residual), value): ((&f64, &f64), &f64)| Reading {
            value: value + ratio(residual, weight),
            weight: precision * weight,
        };
        self.weights.iter().zip(&self.residuals).zip(values).map(reading).collect()
    }

    /// The weighted sum of squares that some path of the strand could remove.
    pub fn between(&self) -> f64 {
        self.weights.iter().zip(&self.residuals).map(|(&w, &sum)| sum * ratio(sum, w)).sum()
    }

    pub fn coupling(&self, precision: f64) -> LevelCoupling {
        let Some((crossed, totals)) = &self.with_level else { return LevelCoupling::default() };
        let shares: Vec<f64> =
            crossed.iter().zip(&self.weights).map(|(&sum, &weight)| ratio(sum, weight)).collect();
        LevelCoupling {
            precision: precision * (totals.weight - dot(&shares, crossed)).max(0.0),
            pull: precision * (totals.residual - dot(&shares, &self.residuals)),
            shares,
        }
    }

    /// The rise in log likelihood as the strand moves from `old` to `new`, and the level by `rise`.
    pub fn gain(&self, old: &[f64], new: &[f64], rise: f64) -> f64 {
        let (mut total, mut lanes) = (0.0, [0.0; 8]);
        let shared = if self.with_level.is_none() { rise } else { 0.0 };
        let sums = self.weights.chunks(8).zip(self.residuals.chunks(8));
        for ((weights, residuals), (old, new)) in sums.zip(old.chunks(8).zip(new.chunks(8))) {
            let each = weights.iter().zip(residuals).zip(old.iter().zip(new));
            for (lane, ((weight, residual), (old, new))) in lanes.iter_mut().zip(each) {
                let change = new - old + shared;
                *lane += change * (residual - 0.5 * weight * change);
            }
        }
        if let Some((crossed, totals)) = &self.with_level {
            let overlap = dot(crossed, new) - dot(crossed, old);
            total = rise * (totals.residual - 0.5 * totals.weight * rise - overlap);
        }
        total + lanes.iter().sum::<f64>()
    }
}
