//! What the data suggest for a hyperparameter. Everything here follows the data's own units, which
//! is what makes a fit independent of them without any rescaling of the data.

use crate::numeric::Matrix;
use crate::numeric::robust::{gaps, median_step};
use crate::numeric::vector::{is_workable, mean, mean_square};
use crate::require;
use crate::runtime::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    /// Scales the signal's covariance.
    Amplitude,
    /// The variance of independent noise.
    Noise,
    /// A distance in the inputs over which the signal changes.
    Length,
    /// Any other positive number.
    Shape,
    Period,
    /// The width of a spectral peak.
    Bandwidth,
    /// The place of a spectral peak, searched on a linear scale.
    Frequency,
    /// Any other number of either sign, searched on a linear scale.
    Signed,
}

impl Role {
    pub fn is_signed(self) -> bool {
        matches!(self, Self::Signed | Self::Frequency)
    }

    /// After a step in its logarithm, or in the value itself if that is signed.
    pub fn moved(self, value: f64, step: f64) -> f64 {
        if self.is_signed() { value + step } else { value * step.exp() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Suggestion {
    pub role: Role,
    pub start: f64,
    pub bounds: (f64, f64),
    /// A sizeable change: in the logarithm, or in the value if it is signed.
    pub step: f64,
    /// The data say nothing about it, so it stays at its start.
    pub held: bool,
    /// It only repeats this later hyperparameter (counted from itself), and is held if that is free.
    pub repeats: Option<usize>,
    /// For a length scale, the one column that it measures, if it is not shared by several.
    pub column: Option<usize>,
}

impl Suggestion {
    pub fn positive(role: Role, start: f64, bounds: (f64, f64)) -> Self {
        Self { role, start, bounds, step: 1.0, held: false, repeats: None, column: None }
    }

    /// Wide above, since a walk's variance grows with the cube of its length scale.
    pub fn amplitude(start: f64) -> Self {
        Self::positive(Role::Amplitude, start, (1e-14 * start, 1e16 * start))
    }

    pub fn noise(amplitude: f64) -> Self {
        Self::positive(Role::Noise, 0.1 * amplitude, (1e-10 * amplitude, 1e4 * amplitude))
    }

    /// From well below the gap between `rows` points to far beyond their extent.
    pub fn length(start: f64, rows: usize) -> Self {
        let shortest = start * f64::min(1e-3, 0.01 / rows as f64);
        Self::positive(Role::Length, start, (shortest, 1e5 * start))
    }

    pub fn signed(start: f64, step: f64) -> Self {
        let bounds = (start - 1e4 * step, start + 1e4 * step);
        Self { step, ..Self::positive(Role::Signed, start, bounds) }
    }

    pub fn held(self, held: bool) -> Self {
        Self { held, ..self }
    }
}

/// Each given value, and the suggested start where there is none.
pub fn starting_values(suggestions: &[Suggestion], given: &[Option<f64>]) -> Vec<f64> {
    suggestions
        .iter()
        .zip(given)
        .map(|(suggested, given)| given.unwrap_or(suggested.start))
        .collect()
}

/// The place of a hyperparameter that has one value per column, or one for all of them.
#[derive(Debug, Clone, Copy)]
pub struct PerColumn {
    first: usize,
    count: usize,
}

impl PerColumn {
    pub fn new(first: usize, columns: usize, per_column: bool) -> Self {
        Self { first, count: if per_column { columns } else { 1 } }
    }

    pub fn index(&self, position: usize) -> usize {
        self.first + position.min(self.count - 1)
    }

    pub fn end(&self) -> usize {
        self.first + self.count
    }
}

/// How finely one input column is sampled. A constant column counts as two points 1 apart.
#[derive(Debug, Clone, Copy)]
pub struct Sampling {
    pub extent: f64,
    /// The median gap between distinct values.
    pub spacing: f64,
    /// Whether every gap is a multiple of `spacing`, so that higher frequencies are aliased.
    pub on_grid: bool,
}

impl Sampling {
    pub fn of(column: &[f64]) -> Self {
        let mut sorted = column.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        let gaps = gaps(&sorted);
        let Some(spacing) = median_step(&gaps) else {
            return Self { extent: 1.0, spacing: 1.0, on_grid: true };
        };
        let on_grid = gaps.iter().all(|gap| (gap / spacing - (gap / spacing).round()).abs() < 1e-3);
        Self { extent: sorted[sorted.len() - 1] - sorted[0], spacing, on_grid }
    }

    /// The Nyquist frequency of a grid; uneven points can tell somewhat higher ones apart.
    pub fn highest_frequency(&self) -> f64 {
        (if self.on_grid { 0.5 } else { 2.0 }) / self.spacing
    }
}

/// Where one input column lies.
#[derive(Debug, Clone, Copy)]
pub struct Spread {
    pub mean: f64,
    /// The standard deviation; exactly zero for a column that is constant up to rounding.
    pub deviation: f64,
    pub low: f64,
    pub high: f64,
}

impl Spread {
    pub fn of(column: &[f64]) -> Self {
        let low = column.iter().copied().fold(f64::INFINITY, f64::min);
        let high = column.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let mean = mean(column);
        let varies = high - low > 2.0 * f64::EPSILON * low.abs().max(high.abs());
        let deviation = if varies { mean_square(column, mean).sqrt() } else { 0.0 };
        Self { mean, deviation, low, high }
    }

    /// How many standard deviations `x` lies above the mean.
    pub fn score(&self, x: f64) -> f64 {
        (x - self.mean) / self.deviation
    }

    pub fn is_constant(&self) -> bool {
        self.deviation == 0.0
    }
}

/// The variance that kernel and noise have to explain; 1 if there is none.
pub fn variance_to_explain(x: &Matrix, y: &Matrix, has_level: bool) -> Result<f64> {
    for (name, matrix) in [("X", x), ("y", y)] {
        if let Some(index) = matrix.columns().position(|column| !is_workable(column)) {
            let Spread { low, high, .. } = Spread::of(matrix.col(index));
            return Err(Error::invalid(format!(
                "column {index} of {name} spans {:e}; rescale it to between 1e-100 and 1e100",
                high - low
            )));
        }
    }
    let centre = |column| if has_level { mean(column) } else { 0.0 };
    let total: f64 = y.columns().map(|column| mean_square(column, centre(column))).sum();
    require!(total.is_finite(), "y is too large to square; rescale it");
    Ok(if total > 0.0 { total / y.cols() as f64 } else { 1.0 })
}
