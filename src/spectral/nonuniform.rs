//! Fourier sums at any frequencies over any times, to about 1e-11, by Gaussian gridding.

use std::f64::consts::PI;
use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use crate::numeric::elementary::{exp, sin_cos_pi};
use crate::numeric::fourier::{Complex64, Fourier, fast_length};
use crate::numeric::vector::{inline, largest_magnitude};
use crate::runtime::{Result, Task, ensure_memory};
use crate::vectorized;

/// With twofold oversampling, these balance the Gaussian's truncation against its aliasing.
const TAPS: usize = 32;
const VARIANCE: f64 = 3.4;

/// The first grid point near `x`, and the Gaussian's values from there on.
#[inline(always)]
fn taps(x: f64) -> (i64, [f64; TAPS]) {
    let first = x.floor() - (TAPS / 2 - 1) as f64;
    let mut weights = [0.0; TAPS];
    for (k, weight) in (0..).zip(&mut weights) {
        *weight = exp(-0.5 / VARIANCE * (first - x + f64::from(k)).powi(2));
    }
    (first as i64, weights)
}

/// 1 / the Gaussian's transform.
fn compensation(frequency: f64) -> f64 {
    (2.0 * PI * PI * VARIANCE * frequency * frequency).exp() / (2.0 * PI * VARIANCE).sqrt()
}

/// Sums of values[j] exp(-2 pi i f (j - centre)) at set frequencies, in cycles per step.
pub struct Interpolator {
    fourier: Fourier,
    frequencies: Vec<f64>,
    centre: usize,
    /// By distance from the centre.
    compensations: Vec<f64>,
}

impl Interpolator {
    pub fn new(count: usize, centre: usize, frequencies: Vec<f64>) -> Result<Self> {
        let reach = centre.max(count - centre);
        ensure_memory(20.0 * reach as f64, || {
            (format!("a Fourier transform of {count} points"), "Use lower frequencies.")
        })?;
        let length = fast_length(4 * reach + TAPS);
        let compensations = (0..=reach).map(|j| compensation(j as f64 / length as f64)).collect();
        Ok(Self { fourier: Fourier::new(length), frequencies, centre, compensations })
    }

    pub fn sums(&self, task: &Task, values: &[f64]) -> Result<Vec<Complex64>> {
        let length = self.fourier.length();
        let mut padded = vec![0.0; length];
        for (j, value) in values.iter().enumerate() {
            padded[(j + length - self.centre) % length] =
                value * self.compensations[j.abs_diff(self.centre)];
        }
        let terms = self.fourier.abandonable(task, |plan| plan.consume(padded))?;
        let term = |k: i64| match k.rem_euclid(length as i64) as usize {
            k if k < terms.len() => terms[k],
            k => terms[length - k].conj(),
        };
        let mut sums = vec![Complex64::ZERO; self.frequencies.len()];
        for (sums, frequencies) in sums.chunks_mut(4096).zip(self.frequencies.chunks(4096)) {
            task.check()?;
            vectorized! {
                for (sum, frequency) in sums.iter_mut().zip(frequencies) {
                    let (first, weights) = taps((frequency - frequency.floor()) * length as f64);
                    match terms.get(first as usize..).and_then(|rest| rest.first_chunk::<TAPS>()) {
                        Some(near) => near.iter().zip(weights).for_each(|(term, weight)| *sum += term * weight),
                        None => (first..).zip(weights).for_each(|(k, weight)| *sum += term(k) * weight),
                    }
                }
            }
        }
        Ok(sums)
    }
}

/// |sum of value exp(-2 pi i f place)|^2 at set frequencies, for places from 0 to `extent`.
pub enum Powers {
    /// For places that are whole numbers.
    Gridded(Interpolator, usize),
    /// Spread on a grid with this many points per unit, and so many in all.
    Spread(Interpolator, f64, usize),
    /// Term by term, which is quicker for few rows or very high frequencies.
    Direct(Vec<f64>),
}

impl Powers {
    pub fn new(extent: usize, rows: usize, on_grid: bool, frequencies: &[f64]) -> Result<Self> {
        if on_grid {
            return Ok(Self::Gridded(
                Interpolator::new(extent, extent / 2, frequencies.to_vec())?,
                extent,
            ));
        }
        let density = (4.0 * largest_magnitude(frequencies)).max(1.0 / extent as f64);
        let count = density * extent as f64 + 2.0 * TAPS as f64;
        if 30.0 * count > rows as f64 * frequencies.len() as f64 {
            return Ok(Self::Direct(frequencies.to_vec()));
        }
        let (count, scaled) = (count as usize, frequencies.iter().map(|f| f / density).collect());
        Ok(Self::Spread(Interpolator::new(count, count / 2, scaled)?, density, count))
    }

    pub fn of(&self, task: &Task, places: &[f64], values: &[f64]) -> Result<Vec<f64>> {
        match self {
            Self::Gridded(interpolator, count) => {
                let sums = interpolator.sums(task, &scatter(places, values, *count))?;
                Ok(sums.iter().map(Complex64::norm_sqr).collect())
            }
            Self::Spread(interpolator, density, count) => {
                let mut grid = vec![0.0; *count];
                for (places, values) in places.chunks(1 << 16).zip(values.chunks(1 << 16)) {
                    task.check()?;
                    vectorized! {
                        for (place, value) in places.iter().zip(values) {
                            let (first, weights) = taps(place * density + (TAPS / 2) as f64);
                            inline::add_scaled(&mut grid[first as usize..][..TAPS], *value, &weights);
                        }
                    }
                }
                let sums =
                    interpolator.sums(task, &grid)?.into_iter().zip(&interpolator.frequencies);
                Ok(sums.map(|(sum, &f)| (sum * compensation(f)).norm_sqr()).collect())
            }
            Self::Direct(frequencies) => {
                let (mut sines, mut cosines) = (places.to_vec(), places.to_vec());
                let power = |frequency: &f64| {
                    task.check()?;
                    Ok(vectorized! {
                        for ((sine, cosine), place) in sines.iter_mut().zip(&mut cosines).zip(places) {
                            (*sine, *cosine) = sin_cos_pi(2.0 * frequency * place);
                        }
                        inline::dot(&sines, values).powi(2) + inline::dot(&cosines, values).powi(2)
                    })
                };
                frequencies.iter().map(power).collect()
            }
        }
    }
}

/// The values summed into their cells.
pub fn scatter(places: &[f64], values: &[f64], cells: usize) -> Vec<f64> {
    let mut grid = vec![0.0; cells];
    places.iter().zip(values).for_each(|(&place, value)| grid[place as usize] += value);
    grid
}

/// Sums of values[j] exp(2 pi i f places[j]) at a run of evenly spaced frequencies.
pub struct EvenSums {
    fourier: Arc<dyn Fft<f64>>,
    compensations: Vec<f64>,
}

impl EvenSums {
    pub fn new(count: usize) -> Self {
        let length = fast_length(2 * count.max(TAPS));
        let offset = |k: usize| (k as f64 - (count / 2) as f64) / length as f64;
        let compensations = (0..count).map(|k| compensation(offset(k))).collect();
        Self { fourier: FftPlanner::new().plan_fft_inverse(length), compensations }
    }

    /// At `first`, `first + step` and so on. The places are not negative.
    pub fn at(&self, (first, step): (f64, f64), places: &[f64], values: &[f64]) -> Vec<Complex64> {
        let (length, half) = (self.fourier.len(), self.compensations.len() / 2);
        let (mut grid, centre) = (vec![Complex64::ZERO; length + TAPS], first + step * half as f64);
        vectorized! {
            for (place, value) in places.iter().zip(values) {
                let (sine, cosine) = sin_cos_pi(2.0 * centre * place);
                let (near, weights) = taps((step * place).fract() * length as f64);
                let near = if near < 0 { near + length as i64 } else { near };
                for (cell, weight) in grid[near as usize..][..TAPS].iter_mut().zip(weights) {
                    *cell += Complex64::new(cosine, sine) * (value * weight);
                }
            }
        }
        let (grid, wrapped) = grid.split_at_mut(length);
        grid.iter_mut().zip(wrapped).for_each(|(cell, wrapped)| *cell += *wrapped);
        self.fourier.process(grid);
        let terms = grid[length - half..].iter().chain(&*grid);
        self.compensations.iter().zip(terms).map(|(factor, term)| term * factor).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn even_sums_match_the_plain_ones() {
        let (places, values) = ([0.0, 0.013, 0.4, 0.77, 1.0], [1.0, -2.0, 0.5, 3.0, -1.5]);
        for (k, found) in (0..).zip(EvenSums::new(101).at((321.7, 0.4), &places, &values)) {
            let turn = |place: &f64| 2.0 * PI * (321.7 + 0.4 * f64::from(k)) * place;
            let terms = places.iter().zip(values).map(|(t, y)| Complex64::from_polar(y, turn(t)));
            assert!((found - terms.sum::<Complex64>()).norm() < 1e-9, "{k}");
        }
    }
}
