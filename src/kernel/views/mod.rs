//! Views of the inputs: other ways to measure how far apart two rows are in one column.

mod map;
mod node;
mod shared_noise;

pub use map::{RankCurve, Table, UNIFORM_RANGE, ViewMap};
pub use node::{ViewTerm, Viewed};
pub use shared_noise::{SharedNoise, UNRELATED};

use std::hash::{DefaultHasher, Hasher};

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
    pub fn is_fingerprint(&self) -> bool {
        matches!(self.map, ViewMap::Fingerprint)
    }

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

fn check_width(x: &Matrix, views: &[View]) -> Result<()> {
    let is_sound = |view: &View| view.source.max(view.marker.unwrap_or(0)) < x.cols();
    require!(views.iter().all(is_sound), "a view reads a column that X does not have");
    Ok(())
}

/// For each row, the sum of the views, or its derivative `along` one input.
pub fn sum_of_views(x: &Matrix, views: &[View], along: Option<usize>) -> Result<Vec<f64>> {
    check_width(x, views)?;
    let mut sums = vec![0.0; x.rows()];
    for view in views.iter().filter(|view| along.is_none_or(|input| input == view.source)) {
        for (sum, (value, slope)) in sums.iter_mut().zip(view.of(|j| x.col(j))) {
            *sum += if along.is_some() { slope } else { value };
        }
    }
    Ok(sums)
}

/// The inputs, and then a column for each view.
pub fn with_views(x: &Matrix, views: &[View]) -> Result<Matrix> {
    check_width(x, views)?;
    let mut wide = Matrix::zeros(x.rows(), x.cols() + views.len())?;
    let mut columns = wide.columns_mut();
    x.columns().zip(&mut columns).for_each(|(given, out)| out.copy_from_slice(given));
    for (view, out) in views.iter().zip(columns) {
        out.iter_mut().zip(view.of(|j| x.col(j))).for_each(|(out, (seen, _))| *out = seen);
    }
    if let Some(k) = views.iter().position(View::is_fingerprint) {
        for row in 0..x.rows() {
            let mut hasher = DefaultHasher::new();
            (0..k).for_each(|j| hasher.write_u64((wide[(row, x.cols() + j)] + 0.0).to_bits()));
            wide[(row, x.cols() + k)] = (hasher.finish() >> 11) as f64;
        }
    }
    Ok(wide)
}
