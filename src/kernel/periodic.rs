//! variance * exp(-2 sum over columns of sin^2(pi lag / period) / length_scale^2)

use std::f64::consts::PI;

use super::markov::{self, Block, Process, Tracked};
use super::spectrum::{Band, convolve};
use super::{
    Axes, Cycle, Kernel, PerColumn, Properties, Role, Sampling, Slopes, StartRequests, Suggestion,
    Tile,
};
use crate::numeric::Matrix;
use crate::numeric::elementary::{exp, sin_cos_pi};
use crate::numeric::vector::multiply;
use crate::runtime::{Error, Result};
use crate::vectorized;

/// Hyperparameters: the length scales, the periods, then the variance.
pub struct Periodic {
    columns: Vec<usize>,
    lengths: PerColumn,
    periods: PerColumn,
}

impl Periodic {
    pub fn new(columns: Vec<usize>, length_per_column: bool, period_per_column: bool) -> Self {
        let lengths = PerColumn::new(0, columns.len(), length_per_column);
        let periods = PerColumn::new(lengths.end(), columns.len(), period_per_column);
        Self { columns, lengths, periods }
    }

    /// (2 / length_scale^2, 1 / period) in one column.
    fn rates(&self, values: &[f64], position: usize) -> (f64, f64) {
        (
            2.0 / values[self.lengths.index(position)].powi(2),
            values[self.periods.index(position)].recip(),
        )
    }
}

/// c_j = exp(-z) I_j(z), so that exp(z (cos t - 1)) is the sum of c_|j| exp(i j t) over all integers
/// j; cut where the terms fall below rounding error. `None` if that takes more than `most` terms.
pub fn harmonic_powers(z: f64, most: usize) -> Option<Vec<f64>> {
    let count = (10.0 * z.sqrt() + 40.0).min(1e9) as usize;
    if count > 2 * most + 60 {
        return None;
    }
    // The ratios I_j / I_(j-1), by the backward recurrence, which is stable.
    let mut powers = vec![0.0; count + 1];
    (1..count).rev().for_each(|j| powers[j] = 1.0 / (2.0 * j as f64 / z + powers[j + 1]));
    powers[0] = 1.0;
    (1..count).for_each(|j| powers[j] *= powers[j - 1]);
    let total = 2.0 * powers.iter().sum::<f64>() - 1.0;
    let negligible = 1e-17 * powers[1];
    let kept: Vec<f64> =
        powers.iter().take_while(|&&power| power > negligible).map(|power| power / total).collect();
    (kept.len() <= most).then_some(kept)
}

impl Kernel for Periodic {
    fn properties(&self) -> Properties {
        Properties::STATIONARY
    }

    fn start_requests(&self) -> StartRequests {
        let each = self.columns.iter().zip(self.lengths.end()..self.periods.end()).enumerate();
        let cycle = |(position, (&column, period))| {
            let (length, variance) = (self.lengths.index(position), self.periods.end());
            Cycle { column, period, length, variance }
        };
        StartRequests { cycles: each.map(cycle).collect(), ..Default::default() }
    }

    fn is_separable(&self) -> bool {
        true
    }

    fn columns(&self) -> Vec<usize> {
        super::distinct(self.columns.clone())
    }

    fn markov(&self, values: &[f64]) -> Result<Vec<Block>> {
        let z = values[0].powi(-2);
        let Some(powers) = harmonic_powers(z, markov::MOST_STATES / 2) else {
            return markov::refuse(
                "Periodic's length scale is so short that it needs too many harmonics",
            );
        };
        let at = |j: usize| powers.get(j).copied().unwrap_or(0.0);
        let harmonic = |j: usize| {
            let (sides, by_z) =
                (if j == 0 { 1.0 } else { 2.0 }, 0.5 * (at(j.abs_diff(1)) + at(j + 1)) - at(j));
            let share =
                Tracked { value: sides * at(j), gradient: vec![(0, -2.0 * z * sides * by_z)] };
            let mut block = Block::constant(share.times(&Tracked::positive(values, 2)));
            block.factors.extend(
                (j > 0).then(|| (Process::Rotation, Tracked::power(values, 1, -1, j as f64))),
            );
            block
        };
        Ok((0..powers.len()).map(harmonic).collect())
    }

    fn n_parameters(&self) -> usize {
        self.periods.end() + 1
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let (size, variance) = (tile.size(), values[self.periods.end()]);
        let jacobian = jacobian.unwrap_or_default();
        out.fill(0.0);
        jacobian.fill(0.0);
        for (position, &column) in self.columns.iter().enumerate() {
            let (rate, frequency) = self.rates(values, position);
            if jacobian.is_empty() {
                vectorized! {
                    tile.for_each(column, out, #[inline(always)] |sum, a, b| {
                        *sum += rate * sin_cos_pi((a - b) * frequency).0.powi(2);
                    });
                }
                continue;
            }
            let (by_length, by_period) = jacobian.split_at_mut(self.periods.index(position) * size);
            let by_length = &mut by_length[self.lengths.index(position) * size..];
            let lags = tile.lags(column);
            vectorized! {
                for (((sum, by_length), by_period), lag) in out.iter_mut().zip(by_length).zip(by_period).zip(&lags) {
                    let (sin, cos) = sin_cos_pi(lag * frequency);
                    *sum += rate * sin.powi(2);
                    *by_length += 2.0 * rate * sin * sin;
                    *by_period += 2.0 * PI * rate * frequency * lag * sin * cos;
                }
            }
        }
        vectorized! { for value in out.iter_mut() { *value = variance * exp(-*value); } }
        for (index, derivative) in jacobian.chunks_exact_mut(size).enumerate() {
            if index < self.periods.end() {
                multiply(derivative, out)
            } else {
                derivative.copy_from_slice(out)
            }
        }
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        let mut slopes = Slopes::flat(self, values, tile)?;
        for (position, &column) in self.columns.iter().enumerate() {
            if !axes.contains(&column) {
                continue;
            }
            // The column's own factor, over its value.
            let (rate, frequency) = self.rates(values, position);
            let (mut first, mut second, omega) = (tile.lags(column), tile.buffer(), PI * frequency);
            vectorized! {
                for (first, second) in first.iter_mut().zip(&mut second) {
                    let (sin, cos) = sin_cos_pi(2.0 * *first * frequency);
                    let pull = rate * omega * sin;
                    (*first, *second) = (-pull, pull * pull - 2.0 * rate * omega * omega * cos);
                }
            }
            let factor = Slopes::stationary(vec![1.0; tile.size()], first, second);
            slopes = slopes.times(&factor.along(axes, column));
        }
        Ok(slopes)
    }

    fn suggest(
        &self,
        x: &Matrix,
        amplitude: f64,
        given: &[Option<f64>],
    ) -> Result<Vec<Suggestion>> {
        let length = (self.columns.len() as f64).sqrt();
        let mut all =
            vec![Suggestion::positive(Role::Shape, length, (1e-2, 1e3)); self.lengths.end()];
        for (index, &column) in (self.lengths.end()..self.periods.end()).zip(&self.columns) {
            let Sampling { extent, spacing, on_grid } = Sampling::of(x.col(column));
            let start = given[index].unwrap_or(0.25 * extent);
            // A sizeable change shifts the phase at the far end by a good part of a cycle.
            let step = (0.25 * start / extent).min(0.25);
            // Uneven times can show a period far below their spacing.
            let shortest = if on_grid { 2.0 * spacing } else { (2.0 * spacing).min(0.5 * start) };
            let bounds = (shortest, 10.0 * extent);
            all.push(Suggestion { step, ..Suggestion::positive(Role::Period, start, bounds) });
        }
        all.push(Suggestion::amplitude(amplitude));
        Ok(all)
    }

    fn spectrum<'a>(&'a self, values: &'a [f64]) -> Result<Vec<Band<'a>>> {
        let mut bands = vec![Band::line(values[self.periods.end()], Vec::new())];
        for (position, &column) in self.columns.iter().enumerate() {
            let (rate, frequency) = self.rates(values, position);
            let powers = harmonic_powers(0.5 * rate, 50_000).ok_or_else(|| {
                Error::invalid("Periodic's length scale is too short to list its harmonics")
            })?;
            let harmonics = 1 - powers.len() as i32..powers.len() as i32;
            let line = |j: i32| {
                Band::line(
                    powers[j.unsigned_abs() as usize],
                    vec![(column, f64::from(j) * frequency)],
                )
            };
            bands = convolve(&bands, &harmonics.map(line).collect::<Vec<_>>())?;
        }
        Ok(bands)
    }
}
