//! Rows that observe a derivative of the function, among those that observe its value.

use std::ops::Range;

use super::{Rows, Spread};
use crate::numeric::Matrix;

/// `column` holds 0 for a value, and 1 + j for a derivative in input j. The next column holds the step
/// that the derivative is multiplied by, which gives it the units and about the size of the values.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DerivativeRows {
    pub column: usize,
}

impl DerivativeRows {
    /// The input and the step; `None` for a value.
    pub fn at(self, x: Rows, row: usize) -> Option<(usize, f64)> {
        let input = (x.column(self.column)[row] as usize).checked_sub(1)?;
        Some((input, x.column(self.column + 1)[row]))
    }

    pub fn is_value(self, x: &Matrix, row: usize) -> bool {
        x[(row, self.column)] == 0.0
    }

    /// The stretches of rows over which all the `sides` keep observing the same.
    pub fn runs(self, sides: &[Rows]) -> Vec<Range<usize>> {
        let count = sides[0].count();
        let is_start = |&row: &usize| {
            row == 0 || sides.iter().any(|&x| self.at(x, row) != self.at(x, row - 1))
        };
        let starts: Vec<usize> = (0..count).filter(is_start).chain([count]).collect();
        starts.windows(2).map(|pair| pair[0]..pair[1]).collect()
    }

    /// The same points, each standing for the value there.
    pub fn as_values(self, x: &Matrix) -> Matrix {
        let mut x = x.clone();
        (self.column..self.column + 2).for_each(|column| x.col_mut(column).fill(0.0));
        x
    }

    /// The points as scales are read from them. A derivative informs on a column even if that is
    /// constant, so such a column is given the width of its step.
    pub fn widened(self, x: &Matrix) -> Matrix {
        let is_constant: Vec<bool> =
            x.columns().map(|column| Spread::of(column).is_constant()).collect();
        let mut widened = x.clone();
        for row in 0..x.rows() {
            if let Some((input, step)) =
                self.at(Rows::all(x), row).filter(|&(input, _)| is_constant[input])
            {
                widened[(row, input)] += if row % 2 == 0 { step } else { -step };
            }
        }
        widened
    }

    /// Of the map from the derivatives to the rows.
    pub fn log_jacobian(self, x: &Matrix) -> f64 {
        (0..x.rows()).filter_map(|row| self.at(Rows::all(x), row)).map(|(_, step)| step.ln()).sum()
    }
}
