//! Views of the inputs: other ways to measure how far apart two rows are in one column.

mod map;
mod node;

pub use map::{RankCurve, ViewMap};
pub use node::{ViewTerm, Viewed};

use crate::numeric::Matrix;
use crate::require;
use crate::runtime::Result;

#[derive(Debug, Clone)]
pub struct View {
    /// The input that it looks at.
    pub source: usize,
    /// Any column that is not zero where the source has a gap. Such a row is seen at 0, the centre.
    pub marker: Option<usize>,
    pub map: ViewMap,
}

impl View {
    /// What the view sees in each row, and the derivative of that in its source.
    fn of<'a>(&'a self, column: impl Fn(usize) -> &'a [f64]) -> impl Iterator<Item = (f64, f64)> {
        let marker = self.marker.map(&column);
        column(self.source).iter().enumerate().map(move |(row, &value)| {
            if marker.is_some_and(|marker| marker[row] != 0.0) {
                (0.0, 0.0)
            } else {
                self.map.at(value)
            }
        })
    }
}

/// The inputs, and then a column for each view.
pub fn with_views(x: &Matrix, views: &[View]) -> Result<Matrix> {
    let is_sound = |view: &View| view.source.max(view.marker.unwrap_or(0)) < x.cols();
    require!(views.iter().all(is_sound), "a view reads a column that X does not have");
    let mut wide = Matrix::zeros(x.rows(), x.cols() + views.len())?;
    let mut columns = wide.columns_mut();
    x.columns().zip(&mut columns).for_each(|(given, out)| out.copy_from_slice(given));
    for (view, out) in views.iter().zip(columns) {
        out.iter_mut().zip(view.of(|j| x.col(j))).for_each(|(out, (seen, _))| *out = seen);
    }
    Ok(wide)
}
