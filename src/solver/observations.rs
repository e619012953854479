//! The rows that a model is conditioned on.

use std::borrow::Cow;

use crate::kernel::Rows;
use crate::numeric::Matrix;
use crate::numeric::robust::{rows_without_strays, strays_drawn_in};
use crate::numeric::vector::mean;
use crate::require;
use crate::runtime::Result;

#[derive(Debug, Clone)]
pub struct Observations {
    pub x: Matrix,
    /// One column per target.
    pub y: Matrix,
    /// Each row's known noise variance, beside any noise in the kernel.
    pub noise: Vec<f64>,
    /// What the kernel's noise is divided by, in each row. Empty if that is 1 in all.
    pub weights: Vec<f64>,
}

impl Observations {
    pub fn new(x: Matrix, y: Matrix, noise: Option<Vec<f64>>) -> Result<Self> {
        require!(y.is_finite(), "X and y must be finite");
        Self::with_gaps(x, y, noise)
    }

    /// NaN in `y` means not observed. A solver takes only what [`Self::of_target`] makes of these.
    pub fn with_gaps(x: Matrix, y: Matrix, noise: Option<Vec<f64>>) -> Result<Self> {
        let rows = x.rows();
        let noise = noise.unwrap_or_else(|| vec![0.0; rows]);
        require!(rows > 0 && x.cols() > 0 && y.cols() > 0, "X and y must not be empty");
        require!(y.rows() == rows && noise.len() == rows, "X, y and the noise differ in length");
        let is_infinite = y.columns().flatten().any(|y| y.is_infinite());
        require!(x.is_finite() && !is_infinite, "X and y must be finite");
        let is_variance = |value: &f64| value.is_finite() && *value >= 0.0;
        require!(noise.iter().all(is_variance), "noise variances must be finite and not negative");
        Ok(Self { x, y, noise, weights: Vec::new() })
    }

    pub fn weighted(self, weights: Vec<f64>) -> Result<Self> {
        require!(
            (weights.is_empty() || weights.len() == self.rows())
                && weights.iter().all(|weight| weight.is_normal() && *weight > 0.0),
            "each row needs a positive weight"
        );
        Ok(Self { weights, ..self })
    }

    /// With each row's weight divided by its factor.
    pub fn noisier_by(&self, factors: &[f64]) -> Result<Self> {
        self.clone().weighted((0..self.rows()).map(|row| self.weight(row) / factors[row]).collect())
    }

    pub fn weight(&self, row: usize) -> f64 {
        self.weights.get(row).copied().unwrap_or(1.0)
    }

    /// The noise at a weight of 1 is about this many times that of a typical row.
    pub fn mean_weight(&self) -> f64 {
        if self.weights.is_empty() { 1.0 } else { mean(&self.weights) }
    }

    /// The weights of some rows, or none if there are none.
    pub fn weights_of(&self, rows: &[usize]) -> Vec<f64> {
        rows.iter().map_while(|&row| self.weights.get(row).copied()).collect()
    }

    /// The inputs as a kernel takes them, to give each row its noise.
    pub fn weighted_rows(&self) -> Rows<'_> {
        Rows::weighted(&self.x, &self.weights)
    }

    pub fn rows(&self) -> usize {
        self.x.rows()
    }

    pub fn select(&self, rows: &[usize]) -> Result<Self> {
        let noise = rows.iter().map(|&row| self.noise[row]).collect();
        Ok(Self {
            x: self.x.select_rows(rows)?,
            y: self.y.select_rows(rows)?,
            noise,
            weights: self.weights_of(rows),
        })
    }

    /// The rows at which one target is observed, which may be none.
    pub fn of_target(&self, target: usize) -> Result<Self> {
        let y = self.y.col(target);
        let rows: Vec<usize> = (0..y.len()).filter(|&row| !y[row].is_nan()).collect();
        let pick = |all: &[f64]| rows.iter().map(|&row| all[row]).collect();
        Ok(Self {
            x: self.x.select_rows(&rows)?,
            y: Matrix::from_column(pick(y)),
            noise: pick(&self.noise),
            weights: self.weights_of(&rows),
        })
    }

    /// The same inputs and weights, with other targets and noise variances.
    pub fn replaced(&self, y: Matrix, noise: Option<Vec<f64>>) -> Result<Self> {
        Ok(Self { weights: self.weights.clone(), ..Self::new(self.x.clone(), y, noise)? })
    }

    /// The targets, with those strays drawn in that their own error bars explain.
    pub fn doubted_strays_drawn_in(&self) -> Matrix {
        let mut y = strays_drawn_in(&self.y).into_owned();
        for (drawn_in, given) in y.columns_mut().zip(self.y.columns()) {
            for ((drawn_in, given), variance) in drawn_in.iter_mut().zip(given).zip(&self.noise) {
                if (*drawn_in - given).abs() > 3.0 * variance.sqrt() {
                    *drawn_in = *given;
                }
            }
        }
        y
    }

    /// For a spectrum, whose frequencies follow from the span of the inputs: without the rows that
    /// have a stray in these columns, and with the doubted strays of the targets drawn in.
    pub fn without_strays(&self, columns: &[usize]) -> Result<Cow<'_, Self>> {
        let mut usual = Cow::Borrowed(self);
        if self.constant_noise().is_none() {
            usual.to_mut().y = self.doubted_strays_drawn_in();
        }
        match rows_without_strays(columns.iter().map(|&column| self.x.col(column))) {
            Some(rows) => usual.select(&rows).map(Cow::Owned),
            None => Ok(usual),
        }
    }

    /// The known noise variance, if every row has the same.
    pub fn constant_noise(&self) -> Option<f64> {
        self.noise.iter().all(|&noise| noise == self.noise[0]).then(|| self.noise[0])
    }

    /// The same, if the rows have no weights either.
    pub fn uniform_noise(&self) -> Option<f64> {
        self.constant_noise().filter(|_| self.weights.is_empty())
    }

    pub fn stack(parts: &[&Self]) -> Result<Self> {
        let weights = parts.iter().flat_map(|part| (0..part.rows()).map(|row| part.weight(row)));
        let has_weights = parts.iter().any(|part| !part.weights.is_empty());
        Ok(Self {
            weights: if has_weights { weights.collect() } else { Vec::new() },
            x: Matrix::stack(&parts.iter().map(|part| &part.x).collect::<Vec<_>>())?,
            y: Matrix::stack(&parts.iter().map(|part| &part.y).collect::<Vec<_>>())?,
            noise: parts.iter().flat_map(|part| part.noise.iter().copied()).collect(),
        })
    }
}
