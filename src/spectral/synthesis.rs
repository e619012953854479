//! Draws from a GP with one spectral peak, at any times, in time linear in their number.
//!
//! A sum of sinusoids with independent normal coefficients is a GP, whose kernel is a quadrature of
//! the spectrum. This is circulant embedding carried over to times off the grid.

use super::nonuniform::Interpolator;
use crate::numeric::Matrix;
use crate::numeric::elementary::sin_cos_pi;
use crate::numeric::fourier::Complex64;
use crate::numeric::vector::multiply;
use crate::require;
use crate::runtime::{Result, Task};

/// The band that holds a Gaussian peak, in scales. The mass beyond it is 1e-15.
const GAUSSIAN_BAND: f64 = 16.0;
/// The sum repeats itself, so its period is made this many times the span. With at least the fewest
/// lines, the sinc kernel, whose tails decay slowly, is then right to 2e-5 of its variance.
const SPANS_PER_PERIOD: f64 = 8.0;
const FEWEST_LINES: f64 = 4096.0;
const MOST_LINES: f64 = (1 << 23) as f64;

/// A Gaussian or rectangular peak of mass 1, cut into lines that lie evenly about its centre.
pub struct SpectralLines {
    spacing: f64,
    /// The root of each line's mass.
    amplitudes: Vec<f64>,
}

impl SpectralLines {
    /// For times from 0 to `span`.
    pub fn new(span: f64, scale: f64, is_gaussian: bool) -> Result<Self> {
        let band = if is_gaussian { GAUSSIAN_BAND * scale } else { scale };
        let needed = (SPANS_PER_PERIOD * span * band).max(FEWEST_LINES);
        require!(
            needed <= MOST_LINES,
            "span is too long for a peak this wide: at most {:.2e} is possible, got {span:e}.",
            span * MOST_LINES / needed
        );
        let count = (needed.ceil() as usize).next_power_of_two();
        let spacing = band / count as f64;
        let density = |line: usize| {
            let offset = (line as f64 - 0.5 * (count - 1) as f64) * spacing / scale;
            if is_gaussian { (-0.5 * offset * offset).exp() } else { 1.0 }
        };
        let total: f64 = (0..count).map(density).sum();
        Ok(Self {
            spacing,
            amplitudes: (0..count).map(|line| (density(line) / total).sqrt()).collect(),
        })
    }

    pub fn count(&self) -> usize {
        self.amplitudes.len()
    }

    /// With the peak at `frequency`, from two standard normals per line: a real and an imaginary part.
    pub fn draw(
        &self,
        task: &Task,
        times: &[f64],
        frequency: f64,
        mut normals: Matrix,
    ) -> Result<Vec<f64>> {
        require!(
            (normals.rows(), normals.cols()) == (self.count(), 2),
            "each line needs two normals"
        );
        normals.columns_mut().for_each(|part| multiply(part, &self.amplitudes));
        let steps = times.iter().map(|time| -self.spacing * time).collect();
        let interpolator = Interpolator::new(self.count(), self.count() / 2, steps)?;
        let parts = task.map(normals.columns(), |part| interpolator.sums(task, part))?;
        let at = |(i, time): (usize, &f64)| {
            // The sums number their lines from -n/2 to n/2 - 1, half a spacing below symmetry.
            let (sine, cosine) = sin_cos_pi((2.0 * frequency + self.spacing) * time);
            ((parts[0][i] + Complex64::I * parts[1][i]) * Complex64::new(cosine, sine)).re
        };
        Ok(times.iter().enumerate().map(at).collect())
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::{PI, TAU};

    use super::*;

    fn offset(lines: &SpectralLines, line: usize) -> f64 {
        (line as f64 - 0.5 * (lines.count() - 1) as f64) * lines.spacing
    }

    #[test]
    fn the_lines_give_the_kernel_as_closely_as_promised() {
        for (span, is_gaussian) in
            [0.1, 20.0, 512.0, 3000.0].into_iter().flat_map(|s| [(s, true), (s, false)])
        {
            let lines = SpectralLines::new(span, 1.0, is_gaussian).unwrap();
            for lag in (0..5)
                .map(|k| span - 0.2 * f64::from(k) * span.min(1.0))
                .chain([1e-9, span.min(0.3)])
            {
                let term =
                    |k: usize| lines.amplitudes[k].powi(2) * (TAU * offset(&lines, k) * lag).cos();
                let (expected, tolerance) = match is_gaussian {
                    true => ((-2.0 * (PI * lag).powi(2)).exp(), 1e-12),
                    false => ((PI * lag).sin() / (PI * lag), 2e-5),
                };
                let found: f64 = (0..lines.count()).map(term).sum();
                assert!((found - expected).abs() < tolerance, "{span} {lag} {found} {expected}");
            }
        }
    }

    #[test]
    fn a_draw_is_the_plain_sum_of_sinusoids() {
        let (lines, times) =
            (SpectralLines::new(50.0, 0.2, false).unwrap(), [0.0, 0.37, 21.0, 50.0]);
        let normals =
            Matrix::from_fn(lines.count(), 2, |i, j| ((i * i + 7 * j) as f64).sin()).unwrap();
        let found = lines.draw(&Task::sequential(), &times, 1.3, normals.clone()).unwrap();
        for (time, found) in times.into_iter().zip(found) {
            let term = |k: usize| {
                let (sine, cosine) = (TAU * (1.3 + offset(&lines, k)) * time).sin_cos();
                lines.amplitudes[k] * (normals[(k, 0)] * cosine - normals[(k, 1)] * sine)
            };
            assert!(((0..lines.count()).map(term).sum::<f64>() - found).abs() < 1e-10);
        }
    }
}
