//! One-sided spectral densities, scaled as SciPy's are, for any sampling.

use super::Timeline;
use super::nonuniform::{Powers, scatter};
use crate::numeric::elementary::sin_cos_pi;
use crate::numeric::fourier::Fourier;
use crate::numeric::long_fourier::add_powers;
use crate::numeric::vector::{add_scaled, dot, mean, multiply};
use crate::require;
use crate::runtime::{Result, Task};
use crate::vectorized;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Window {
    None,
    Hann,
    Hamming,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Averaging {
    /// One segment.
    None,
    /// Segments side by side.
    Bartlett,
    /// Segments that overlap by half.
    Welch,
}

#[derive(Debug, Clone)]
pub struct Estimator {
    pub averaging: Averaging,
    pub window: Window,
    /// In cells; by default an eighth of the series.
    pub segment_length: Option<usize>,
    /// By default the Fourier frequencies of a segment.
    pub frequencies: Option<Vec<f64>>,
    /// Weigh the mean by the window. The plain mean's error otherwise leaks into low frequencies.
    pub tapered_mean: bool,
}

#[derive(Debug, Clone)]
pub struct Periodogram {
    pub frequencies: Vec<f64>,
    pub density: Vec<f64>,
}

/// The rows of one segment, with their places in it and their window weights (empty for none).
struct Segment {
    first: usize,
    count: usize,
    /// Empty if they are 0, 1, 2, ... and the transform is an FFT.
    places: Vec<f64>,
    weights: Vec<f64>,
}

impl Segment {
    fn energy(&self) -> f64 {
        if self.weights.is_empty() { self.count as f64 } else { dot(&self.weights, &self.weights) }
    }
}

impl Estimator {
    pub const fn plain(window: Window) -> Self {
        Self {
            averaging: Averaging::None,
            window,
            segment_length: None,
            frequencies: None,
            tapered_mean: false,
        }
    }

    /// The cells in a segment.
    pub fn length(&self, series: &Timeline) -> usize {
        match self.averaging {
            Averaging::None => series.cells,
            _ => self.segment_length.unwrap_or((series.cells / 8).max(8)).min(series.cells),
        }
    }

    fn segments<'a>(
        &'a self,
        series: &'a Timeline,
        with_places: bool,
    ) -> impl Iterator<Item = Segment> + 'a {
        let length = self.length(series);
        let hop = if self.averaging == Averaging::Welch { length - length / 2 } else { length };
        (0..=series.cells - length).step_by(hop).map(move |cell| {
            let (first, end) = (series.row_at(cell), series.row_at(cell + length));
            let places = || (first..end).map(|row| series.place(row) - cell as f64).collect::<Vec<_>>();
            let mut weights = if self.window == Window::None { Vec::new() } else { places() };
            let (level, cycle) = (if self.window == Window::Hann { 0.5 } else { 0.54 }, 2.0 / length as f64);
            vectorized! { for weight in &mut weights { *weight = level - (1.0 - level) * sin_cos_pi(*weight * cycle).1; } }
            Segment { first, count: end - first, places: if with_places { places() } else { Vec::new() }, weights }
        })
    }

    /// How many independent periodograms the average of the segments is worth.
    pub fn independent_segments(&self, series: &Timeline) -> f64 {
        if self.averaging == Averaging::None {
            return 1.0;
        }
        let energies: Vec<f64> =
            self.segments(series, false).map(|segment| segment.energy()).collect();
        // The squared correlation of the window with itself, half a segment on.
        let overlap = match (self.averaging, self.window) {
            (Averaging::Welch, Window::None) => 0.25,
            (Averaging::Welch, Window::Hann) => 0.028,
            (Averaging::Welch, Window::Hamming) => 0.055,
            _ => 0.0,
        };
        let neighbours: f64 = energies.windows(2).map(|pair| pair[0] * pair[1]).sum();
        let variance = dot(&energies, &energies) + 2.0 * overlap * neighbours;
        (energies.iter().sum::<f64>().powi(2) / variance).max(1.0)
    }

    /// The sum of the squared weights over all segments.
    fn energy(&self, series: &Timeline) -> f64 {
        self.segments(series, false).map(|segment| segment.energy()).sum()
    }

    /// Negative frequencies are folded onto positive ones, except those that are their own image.
    pub fn sides(series: &Timeline, frequency: f64) -> f64 {
        let halves = 2.0 * frequency * series.spacing;
        if frequency == 0.0
            || (series.on_grid && (halves - halves.round()).abs() < 1e-12 * halves.abs())
        {
            1.0
        } else {
            2.0
        }
    }

    /// Averaged over the segments and the targets, each less its mean.
    pub fn periodogram(&self, task: &Task, series: &Timeline) -> Result<Periodogram> {
        let length = self.length(series);
        require!(length > 0, "segment_length must be positive");
        let resolution = (length as f64 * series.spacing).recip();
        let frequencies = self
            .frequencies
            .clone()
            .unwrap_or_else(|| (0..=length / 2).map(|k| k as f64 * resolution).collect());
        let by_fft = series.on_grid && self.frequencies.is_none();
        let in_cells = || frequencies.iter().map(|f| f * series.spacing).collect::<Vec<_>>();
        let rows = (series.rows() * length).div_ceil(series.cells);
        let powers = (!by_fft)
            .then(|| Powers::new(length, rows, series.on_grid, &in_cells()))
            .transpose()?;
        let mut density = vec![0.0; frequencies.len()];
        for segment in self.segments(series, !(by_fft && series.is_complete())) {
            for y in series.y.columns() {
                task.check()?;
                let y = &y[segment.first..][..segment.count];
                let level = mean(y);
                let mut values: Vec<f64> = y.iter().map(|value| value - level).collect();
                multiply(&mut values, &segment.weights);
                if self.tapered_mean {
                    let total = segment.weights.iter().sum::<f64>().max(f64::MIN_POSITIVE);
                    let level = values.iter().sum::<f64>() / total;
                    add_scaled(&mut values, -level, &segment.weights);
                }
                if let Some(powers) = &powers {
                    add_scaled(&mut density, 1.0, &powers.of(task, &segment.places, &values)?);
                } else {
                    let values = if series.is_complete() {
                        values
                    } else {
                        scatter(&segment.places, &values, length)
                    };
                    add_powers(task, values, &mut density)?;
                }
            }
        }
        let scale = series.mean_spacing()
            / (self.energy(series) * series.y.cols() as f64).max(f64::MIN_POSITIVE);
        if by_fft {
            crate::numeric::vector::scale(&mut density, scale);
            crate::numeric::vector::scale(&mut density[1..length.div_ceil(2)], 2.0);
        } else {
            density
                .iter_mut()
                .zip(&frequencies)
                .for_each(|(power, &f)| *power *= scale * Self::sides(series, f));
        }
        Ok(Periodogram { frequencies, density })
    }

    /// w such that the expected two-sided density is (time per row) * (variance + the sum over all
    /// integers j of w[|j|] k(j h) cos(2 pi f j h)), with h a cell over `fineness`. It is exact on a
    /// grid, and otherwise for spectra that end at a quarter of 1 / h.
    pub fn lag_weights(&self, task: &Task, series: &Timeline, fineness: usize) -> Result<Vec<f64>> {
        let (length, energy) = (self.length(series), self.energy(series).max(f64::MIN_POSITIVE));
        let fourier = Fourier::for_convolution(length * fineness);
        let frequencies: Vec<f64> = (0..=fourier.length() / 2)
            .map(|k| (k * fineness) as f64 / fourier.length() as f64)
            .collect();
        let rows = (series.rows() * length).div_ceil(series.cells);
        let powers = (!series.on_grid)
            .then(|| Powers::new(length, rows, false, &frequencies))
            .transpose()?;
        // The window's power, less the part from each row meeting itself.
        let mut window = vec![-1.0; frequencies.len()];
        for Segment { places, weights, count, .. } in self.segments(series, true) {
            let weights = if weights.is_empty() { vec![1.0; count] } else { weights };
            let power = match &powers {
                Some(powers) => powers.of(task, &places, &weights)?,
                None => {
                    let grid = scatter(&places, &weights, length);
                    let terms = fourier.abandonable(task, |plan| plan.consume(grid))?;
                    terms.iter().map(|term| term.norm_sqr()).collect()
                }
            };
            add_scaled(&mut window, energy.recip(), &power);
        }
        fourier.abandonable(task, move |plan| {
            plan.inverse(window.into_iter().map(Into::into), length * fineness)
        })
    }
}
