//! A kernel with its derivatives in the inputs, and the algebra of those.

use super::Suggestion;
use crate::numeric::STENCIL;
use crate::numeric::vector::{add_scaled, multiply};
use crate::runtime::Result;

/// The column of x (the row), and the column of x', in which derivatives are taken.
pub type Axes = [usize; 2];

/// The step of a finite difference, as a share of a sizeable change. A shorter one loses more to
/// rounding.
pub(super) const DIFFERENCE_STEP: f64 = 5e-4;

/// k(x, x') over a tile with its derivatives in x, in x', and in both.
#[derive(Debug, Clone)]
pub struct Slopes {
    pub value: Vec<f64>,
    pub row: Vec<f64>,
    pub col: Vec<f64>,
    pub both: Vec<f64>,
}

impl Slopes {
    /// Of values that depend on neither column.
    pub fn level(value: Vec<f64>) -> Self {
        let zeros = vec![0.0; value.len()];
        Self { value, row: zeros.clone(), col: zeros.clone(), both: zeros }
    }

    pub fn zeros(size: usize) -> Self {
        Self::level(vec![0.0; size])
    }

    /// From k and its first two derivatives in the lag x - x' of one column.
    pub fn stationary(value: Vec<f64>, first: Vec<f64>, second: Vec<f64>) -> Self {
        let negated = |values: &[f64]| values.iter().map(|value| -value).collect();
        Self { value, col: negated(&first), row: first, both: negated(&second) }
    }

    /// From the derivatives in the one column that the kernel reads, those along `axes`.
    pub fn along(mut self, axes: Axes, column: usize) -> Self {
        for (axis, part) in axes.into_iter().zip([&mut self.row, &mut self.col]) {
            if axis != column {
                part.fill(0.0);
                self.both.fill(0.0);
            }
        }
        self
    }

    pub fn parts(&mut self) -> [&mut Vec<f64>; 4] {
        [&mut self.value, &mut self.row, &mut self.col, &mut self.both]
    }

    pub fn add_scaled(&mut self, factor: f64, Self { value, row, col, both }: &Self) {
        for (sum, part) in self.parts().into_iter().zip([value, row, col, both]) {
            add_scaled(sum, factor, part);
        }
    }

    /// Times a factor for each pair that has no derivative.
    pub fn weighted(mut self, weights: &[f64]) -> Self {
        self.parts().into_iter().for_each(|part| multiply(part, weights));
        self
    }

    /// The product rule.
    pub fn times(mut self, b: &Self) -> Self {
        for i in 0..self.value.len() {
            let (value, row, col) = (self.value[i], self.row[i], self.col[i]);
            self.both[i] =
                self.both[i] * b.value[i] + row * b.col[i] + col * b.row[i] + value * b.both[i];
            self.row[i] = row * b.value[i] + value * b.row[i];
            self.col[i] = col * b.value[i] + value * b.col[i];
            self.value[i] = value * b.value[i];
        }
        self
    }

    /// The derivative of `at` in one hyperparameter, by fourth-order differences.
    pub(super) fn difference(
        values: &[f64],
        index: usize,
        suggested: &Suggestion,
        size: usize,
        at: impl Fn(&[f64]) -> Result<Self>,
    ) -> Result<Self> {
        let (mut change, mut moved) = (Self::zeros(size), values.to_vec());
        let step = DIFFERENCE_STEP * suggested.step;
        for (offset, weight) in STENCIL {
            moved[index] = suggested.role.moved(values[index], offset * step);
            change.add_scaled(weight / step, &at(&moved)?);
        }
        Ok(change)
    }
}
