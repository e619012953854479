//! Squared distances r^2 = lag' S^-1 lag, where S = V V' + diag(length_scale^2).
//!
//! In a column of categories the lag is 1 between different levels, and 0 within one. That is the
//! distance between one-hot rows up to a factor, so every radial kernel stays valid.
//!
//! A missing number lies at its column's mean, and one standard deviation away along an axis that no
//! other row shares. That gives it the expected squared lag to every other row.

use crate::kernel::{Spread, Suggestion, Tile, starting_values};
use crate::numeric::vector::{add_product, add_scaled, scale};
use crate::numeric::{Matrix, cholesky};
use crate::runtime::{Result, Task};
use crate::vectorized;

/// A length scale so long that its column has no effect, in any units.
const INERT_LENGTH: f64 = 1e50;

/// Hyperparameters: one length scale or one per column, then the loadings V row by row.
#[derive(Debug, Clone, Default)]
pub struct Mahalanobis {
    pub columns: Vec<usize>,
    pub per_column: bool,
    pub rank: usize,
    /// Those of the columns that hold categories. They cannot have loadings.
    pub categories: Vec<usize>,
    pub markers: Vec<Marker>,
}

/// One of the columns that only marks another's gaps: 0 if the value is known, and otherwise a number
/// that no other row has. Its lag is `deviation` between a gap and a known value.
#[derive(Debug, Clone, Copy)]
pub struct Marker {
    pub column: usize,
    /// The position of the column with the gaps, and its standard deviation.
    pub of: usize,
    pub deviation: f64,
}

#[inline(always)]
fn one_is_missing(a: f64, b: f64) -> f64 {
    if (a == 0.0) == (b == 0.0) { 0.0 } else { 1.0 }
}

#[inline(always)]
fn unknown_values(a: f64, b: f64) -> f64 {
    if a == b { 0.0 } else { 2.0 - one_is_missing(a, b) }
}

/// Distances over a tile. With loadings, z = lag / length and W = V / length, the lag splits as
/// z = W c + e with r^2 = |c|^2 + |e|^2: Woodbury's identity, without its subtraction.
pub(super) struct Distances {
    pub squares: Vec<f64>,
    /// c, per factor.
    scores: Vec<Vec<f64>>,
    /// e, per column; empty without loadings.
    residuals: Vec<Vec<f64>>,
    /// (I + W'W)^-1 W'
    regression: Matrix,
}

impl Mahalanobis {
    fn n_lengths(&self) -> usize {
        if self.per_column { self.columns.len() } else { 1 }
    }

    pub fn n_parameters(&self) -> usize {
        self.n_lengths() + self.columns.len() * self.rank
    }

    pub(super) fn length(&self, values: &[f64], position: usize) -> f64 {
        values[if self.per_column { position } else { 0 }]
    }

    fn marker(&self, column: usize) -> Option<&Marker> {
        self.markers.iter().find(|marker| marker.column == column)
    }

    /// Whether every lag is a plain difference.
    pub(super) fn is_stationary(&self) -> bool {
        self.categories.is_empty() && self.markers.is_empty()
    }

    fn loading(&self, values: &[f64], position: usize, factor: usize) -> f64 {
        values[self.n_lengths() + position * self.rank + factor]
    }

    fn scaled_lag(&self, values: &[f64], tile: &Tile, position: usize) -> Vec<f64> {
        let mut out = tile.lags(self.columns[position]);
        scale(&mut out, self.length(values, position).recip());
        out
    }

    /// W, and the Cholesky factor of I + W'W.
    fn scaled_loadings(&self, values: &[f64]) -> Result<(Matrix, Matrix)> {
        let w = Matrix::from_fn(self.columns.len(), self.rank, |position, factor| {
            self.loading(values, position, factor) / self.length(values, position)
        })?;
        let mut factor = Matrix::from_fn(self.rank, self.rank, |i, j| {
            f64::from(i == j) + crate::numeric::vector::dot(w.col(i), w.col(j))
        })?;
        cholesky::factor(&Task::sequential(), factor.view_mut())?;
        Ok((w, factor))
    }

    /// sqrt(det S)
    pub(super) fn volume(&self, values: &[f64]) -> Result<f64> {
        let factor = self.scaled_loadings(values)?.1;
        let lengths = (0..self.columns.len()).map(|position| self.length(values, position));
        Ok(lengths.chain((0..self.rank).map(|k| factor[(k, k)])).product())
    }

    /// f' S f
    pub(super) fn frequency_square(&self, values: &[f64], frequency: &[f64]) -> f64 {
        let each = frequency.iter().enumerate();
        let along = |k| {
            each.clone().map(|(position, f)| f * self.loading(values, position, k)).sum::<f64>()
        };
        let axes = each.clone().map(|(position, f)| f * self.length(values, position));
        axes.chain((0..self.rank).map(along)).map(|part| part * part).sum()
    }

    pub(super) fn distances(&self, values: &[f64], tile: &Tile) -> Result<Distances> {
        let mut squares = tile.buffer();
        if self.rank == 0 {
            vectorized! {
                for (position, &column) in self.columns.iter().enumerate() {
                    let inverse = self.length(values, position).recip();
                    if self.categories.contains(&column) {
                        tile.for_each(column, &mut squares, #[inline(always)] |sum, a, b| {
                            *sum += if a == b { 0.0 } else { inverse * inverse };
                        });
                        continue;
                    }
                    if let Some(&Marker { of, deviation, .. }) = self.marker(column) {
                        let offset = (deviation * inverse).powi(2);
                        let scatter = (deviation / self.length(values, of)).powi(2);
                        tile.for_each(column, &mut squares, #[inline(always)] |sum, a, b| {
                            *sum += offset * one_is_missing(a, b) + scatter * unknown_values(a, b);
                        });
                        continue;
                    }
                    tile.for_each(column, &mut squares, #[inline(always)] |sum, a, b| {
                        let step = (a - b) * inverse;
                        *sum = step.mul_add(step, *sum);
                    });
                }
            }
            let regression = Matrix::default();
            return Ok(Distances { squares, scores: vec![], residuals: vec![], regression });
        }
        let (w, factor) = self.scaled_loadings(values)?;
        let mut regression = Matrix::copy_of(w.view().transpose())?;
        cholesky::solve(&Task::sequential(), factor.view(), regression.view_mut())?;
        let mut residuals: Vec<_> =
            (0..w.rows()).map(|j| self.scaled_lag(values, tile, j)).collect();
        let mut scores = vec![tile.buffer(); self.rank];
        for (k, score) in scores.iter_mut().enumerate() {
            residuals
                .iter()
                .enumerate()
                .for_each(|(j, z)| add_scaled(score, regression[(k, j)], z));
        }
        for (j, residual) in residuals.iter_mut().enumerate() {
            scores.iter().enumerate().for_each(|(k, c)| add_scaled(residual, -w[(j, k)], c));
        }
        scores.iter().chain(&residuals).for_each(|part| add_product(&mut squares, part, part));
        Ok(Distances { squares, scores, residuals, regression })
    }

    /// Writes factor * slope * d(r^2) for each of the metric's hyperparameters.
    pub(super) fn chain(
        &self,
        values: &[f64],
        tile: &Tile,
        distances: &Distances,
        factor: f64,
        slope: &[f64],
        jacobian: &mut [f64],
    ) {
        let size = tile.size();
        let (by_length, by_loading) = jacobian.split_at_mut(self.n_lengths() * size);
        let weight = -2.0 * factor;
        if self.rank > 0 {
            by_length.fill(0.0);
            let mut by_loading = by_loading.chunks_exact_mut(size);
            for (position, residual) in distances.residuals.iter().enumerate() {
                let mut pull = tile.buffer();
                write_product(&mut pull, weight, slope, residual);
                let index = if self.per_column { position } else { 0 };
                add_product(&mut by_length[index * size..][..size], &pull, residual);
                for (score, out) in distances.scores.iter().zip(&mut by_loading) {
                    write_product(out, self.length(values, position).recip(), &pull, score);
                }
            }
        } else if self.per_column {
            vectorized! {
                for (position, out) in by_length.chunks_exact_mut(size).enumerate() {
                    let inverse = values[position].recip();
                    let column = self.columns[position];
                    if self.categories.contains(&column) {
                        tile.weighted(column, slope, out, #[inline(always)] |slope, a, b| {
                            if a == b { 0.0 } else { weight * inverse * inverse * slope }
                        });
                        continue;
                    }
                    if let Some(marker) = self.marker(column) {
                        let offset = weight * (marker.deviation * inverse).powi(2);
                        tile.weighted(column, slope, out, #[inline(always)] |slope, a, b| {
                            offset * slope * one_is_missing(a, b)
                        });
                        continue;
                    }
                    tile.weighted(column, slope, out, #[inline(always)] |slope, a, b| {
                        let step = (a - b) * inverse;
                        weight * slope * step * step
                    });
                }
                for &Marker { column, of, deviation } in &self.markers {
                    let (mut part, scatter) = (tile.buffer(), (deviation / values[of]).powi(2));
                    tile.weighted(column, slope, &mut part, #[inline(always)] |slope, a, b| {
                        slope * unknown_values(a, b)
                    });
                    add_scaled(&mut by_length[of * size..][..size], weight * scatter, &part);
                }
            }
        } else {
            write_product(by_length, weight, slope, &distances.squares);
        }
    }

    /// (S^-1 lag)[position] over the tile.
    pub(super) fn pull(
        &self,
        values: &[f64],
        tile: &Tile,
        distances: &Distances,
        position: usize,
    ) -> Vec<f64> {
        let inverse = self.length(values, position).recip();
        let residual = distances.residuals.get(position).cloned();
        let mut out = residual.unwrap_or_else(|| self.scaled_lag(values, tile, position));
        scale(&mut out, inverse);
        out
    }

    /// S^-1[a, b]
    pub(super) fn stiffness(
        &self,
        values: &[f64],
        distances: &Distances,
        a: usize,
        b: usize,
    ) -> f64 {
        let [of_a, of_b] = [a, b].map(|position| self.length(values, position).recip());
        let explained: f64 =
            (0..self.rank).map(|k| self.loading(values, a, k) * distances.regression[(k, b)]).sum();
        of_a * of_b * (f64::from(a == b) - of_a * explained)
    }

    /// A column of levels counts as two equally common ones, so that a rare level is not far away.
    fn deviation(&self, x: &Matrix, column: usize) -> f64 {
        let spread = Spread::of(x.col(column));
        if self.categories.contains(&column) {
            0.5 * f64::from(spread.high > spread.low)
        } else if let Some(marker) = self.marker(column) {
            0.5 * marker.deviation
        } else {
            spread.deviation
        }
    }

    /// Starts that put typical pairs of points sqrt(2) apart, and the mean of r^2 over the pairs.
    pub fn suggest(&self, x: &Matrix, given: &[Option<f64>]) -> (Vec<Suggestion>, f64) {
        let deviations: Vec<f64> =
            self.columns.iter().map(|&column| self.deviation(x, column)).collect();
        let varying = deviations.iter().filter(|&&deviation| deviation > 0.0).count() as f64;
        let length = |start: f64, fallback| {
            Suggestion::length(if start > 0.0 { start } else { fallback }, x.rows())
                .held(start == 0.0)
        };
        let mut all: Vec<_> = if self.per_column {
            let fallback = if varying > 0.0 { INERT_LENGTH } else { 1.0 };
            deviations
                .iter()
                .map(|deviation| length(deviation * varying.sqrt(), fallback))
                .collect()
        } else {
            vec![length(deviations.iter().fold(0.0, |norm, deviation| deviation.hypot(norm)), 1.0)]
        };
        if all.len() == self.columns.len() {
            all.iter_mut().zip(&self.columns).for_each(|(it, &column)| it.column = Some(column));
        }
        let lengths: Vec<f64> = starting_values(&all, given);
        let mut typical_square = 0.0;
        for (position, &deviation) in deviations.iter().enumerate() {
            typical_square += 2.0 * (deviation / self.length(&lengths, position)).powi(2);
            for factor in 0..self.rank {
                // V = 0 is a stationary point, and a start with a symmetry would keep it.
                let pattern = (0.9 + 2.4 * (position * (factor + 1) + factor) as f64).sin();
                let start = 0.5 * deviation * pattern;
                let step = if deviation > 0.0 { 2.0 * deviation * varying.sqrt() } else { 1.0 };
                all.push(Suggestion::signed(start, step).held(deviation == 0.0));
            }
        }
        (all, typical_square)
    }
}

/// out = factor * a * b
fn write_product(out: &mut [f64], factor: f64, a: &[f64], b: &[f64]) {
    vectorized! {
        for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
            *out = factor * a * b;
        }
    }
}
