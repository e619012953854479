//! Finding the fundamental period.
//!
//! A candidate earns each harmonic's height above the background, and pays for every harmonic up to
//! the last that it uses. A multiple of the true period pays for empty ones; a fraction of it
//! leaves lines unclaimed.

use std::f64::consts::PI;

use crate::numeric::robust::median;
use crate::runtime::{Result, Task};
use crate::spectral::{Estimator, Timeline, Window};

const MOST_HARMONICS: usize = 24;
/// What a harmonic costs; one that is only noise earns about 0.5 on average.
const PRICE: f64 = 1.3;
const MOST_FREQUENCIES: usize = 1 << 21;

pub(super) struct Harmonics {
    /// ln(1 + height over the running median) near each line of the periodogram, and 0 between
    /// lines, at `oversampling` points per cycle over the whole series.
    heights: Vec<f64>,
    density: Vec<f64>,
    oversampling: usize,
    step: f64,
}

impl Harmonics {
    pub fn new(task: &Task, series: &Timeline) -> Result<Self> {
        // Uneven times can tell apart frequencies above the mean Nyquist frequency.
        let cycles = if series.on_grid { series.cells / 2 } else { series.cells };
        let oversampling = (MOST_FREQUENCIES / cycles.max(1)).clamp(4, 16);
        let step = (oversampling as f64 * series.cells as f64 * series.spacing).recip();
        let frequencies = Some((0..=cycles * oversampling).map(|k| k as f64 * step).collect());
        let density = Estimator { frequencies, ..Estimator::plain(Window::None) }
            .periodogram(task, series)?
            .density;
        let is_peak = |&k: &usize| {
            density[k] > density[k - 1] && density[k] >= *density.get(k + 1).unwrap_or(&0.0)
        };
        let block = 4 * oversampling;
        let background = |first: usize| {
            let reach = (4 * block).max(first / 8).min(64 * block);
            let near =
                &density[first.saturating_sub(reach)..density.len().min(first + block + reach)];
            median(near.iter().copied().step_by(near.len().div_ceil(64)).collect())
                / std::f64::consts::LN_2
        };
        let backgrounds: Vec<f64> = (0..density.len()).step_by(block).map(background).collect();
        let height =
            |k: usize| (density[k] / backgrounds[k / block].max(1e-8 * density[k])).ln_1p();
        let mut peaks: Vec<usize> = (1..density.len()).filter(is_peak).collect();
        peaks.sort_by(|&a, &b| density[b].total_cmp(&density[a]));
        let (mut heights, mut strongest) = (vec![0.0; density.len()], Vec::new());
        for k in peaks {
            // The side lobes of a line are peaks too: they fall off as 1 / (pi * distance)^2.
            let cycles_from = |other: usize| k.abs_diff(other) as f64 / oversampling as f64;
            let leakage = |&other: &usize| density[other].sqrt() / (PI * cycles_from(other));
            if density[k] < 2.0 * strongest.iter().map(leakage).sum::<f64>().powi(2) {
                continue;
            }
            strongest.extend((strongest.len() < MOST_HARMONICS && height(k) > 3.0).then_some(k));
            let lobe = heights.iter_mut().enumerate().take(k + oversampling / 2 + 1);
            for (near, entry) in lobe.skip(k.saturating_sub(oversampling / 2)) {
                *entry = (height(k) * (1.0 - (2.0 * cycles_from(near)).powi(2))).max(*entry);
            }
        }
        Ok(Self { heights, density, oversampling, step })
    }

    /// The score of a fundamental at this (fractional) index, and how many harmonics earn it.
    fn score(&self, index: f64) -> (f64, usize) {
        let (mut sum, mut best) = (0.0, (f64::NEG_INFINITY, 1));
        for harmonic in 1..=MOST_HARMONICS {
            let Some(height) = self.heights.get((index * harmonic as f64 + 0.5) as usize) else {
                break;
            };
            sum += height - PRICE;
            if sum > best.0 {
                best = (sum, harmonic);
            } else if sum < best.0 - 5.0 * PRICE {
                break;
            }
        }
        best
    }

    /// The best period within `bounds`, if the series holds at least one and a half of it.
    pub fn fundamental(&self, task: &Task, bounds: (f64, f64)) -> Result<Option<f64>> {
        let lowest = (bounds.1 * self.step).recip().max(1.5 * self.oversampling as f64);
        let highest = (bounds.0 * self.step).recip().min((self.heights.len() - 1) as f64);
        let (mut best, mut index) = (None, lowest);
        while index <= highest {
            task.check()?;
            let score = self.score(index);
            if best.is_none_or(|(highest_score, _): ((f64, usize), f64)| score.0 > highest_score.0)
            {
                best = Some((score, index));
            }
            // Fine enough for the highest harmonic that the grid holds.
            index += (0.25
                * self.oversampling as f64
                * (index / self.heights.len() as f64).max(1.0 / MOST_HARMONICS as f64))
            .min(1.0);
        }
        let Some(((_, harmonics), index)) = best else { return Ok(None) };
        // The logarithm flattens peaks, so finish on the power itself.
        let at = |place: f64| {
            let k = (place.round() as usize).clamp(1, self.density.len() - 2);
            let (u, [a, b, c]) = (place - k as f64, [k - 1, k, k + 1].map(|k| self.density[k]));
            b + 0.5 * u * (c - a + u * (a - 2.0 * b + c))
        };
        let power = |index: f64| {
            (1..=harmonics)
                .map(|h| index * h as f64)
                .filter(|&place| place < self.density.len() as f64)
                .map(at)
                .sum::<f64>()
        };
        let nearby = (-200..=200)
            .map(|k| index + f64::from(k) / 400.0 * self.oversampling as f64 / harmonics as f64);
        let index = nearby.max_by(|a, b| power(*a).total_cmp(&power(*b))).unwrap_or(index);
        Ok(Some((index * self.step).recip().max(bounds.0).min(bounds.1)))
    }

    /// Removes a period's lines, so that the next search finds another.
    pub fn claim(&mut self, period: f64) {
        let index = (period * self.step).recip();
        for harmonic in 1..=MOST_HARMONICS {
            let centre = (index * harmonic as f64).round() as usize;
            let near = self.heights.iter_mut().skip(centre.saturating_sub(self.oversampling / 2));
            near.take(self.oversampling + 1).for_each(|height| *height = 0.0);
        }
    }
}
