//! What a member of an ensemble makes of a new point, and what it adds to its process there.

use std::sync::Arc;

use crate::kernel::Tangent;
use crate::kernel::views::{UNRELATED, View, sum_of_views, with_views};
use crate::numeric::Matrix;
use crate::numeric::vector::add_scaled;
use crate::require;
use crate::runtime::Result;
use crate::solver::Quantity;

#[derive(Clone, Default)]
pub struct Lens {
    /// For each input, the range to which its value is held.
    pub limits: Arc<[(f64, f64)]>,
    /// Further columns that its kernel reads. Any fingerprint is the last.
    pub views: Arc<[View]>,
    /// The fingerprints that a new point may keep, ascending.
    pub recalled: Vec<f64>,
    /// Their sum is added to its process.
    pub effects: Arc<[View]>,
    /// The share of a training row's own noise that the effects have taken up.
    pub leverage: f64,
    /// The mean variance of the effects' sum. The process's noise is too small by as much.
    pub doubt: f64,
}

impl Lens {
    /// The points as the kernel takes them.
    pub fn seen(&self, x: &Matrix) -> Result<Matrix> {
        let (found, width) = (x.cols(), self.limits.len());
        require!(found == width, "X has {found} columns, but the model has {width}");
        let mut held = x.clone();
        for (column, &(low, high)) in held.columns_mut().zip(self.limits.iter()) {
            column.iter_mut().for_each(|value| *value = value.clamp(low, high));
        }
        let mut seen = if self.views.is_empty() { held } else { with_views(&held, &self.views)? };
        if self.views.last().is_some_and(View::is_fingerprint) {
            for mark in seen.col_mut(width + self.views.len() - 1) {
                if self.recalled.binary_search_by(|it| it.total_cmp(mark)).is_err() {
                    *mark = UNRELATED;
                }
            }
        }
        Ok(seen)
    }

    /// Adds the effects' part in a `quantity` to each column of the results.
    pub fn add_effects(&self, x: &Matrix, quantity: Quantity, results: &mut Matrix) -> Result<()> {
        let parts = match quantity.tangent() {
            _ if self.effects.is_empty() || quantity == Quantity::Trend => Vec::new(),
            Some(Tangent { column, value, slope }) => vec![(value, None), (slope, Some(column))],
            None => vec![(1.0, None)],
        };
        for (factor, along) in parts {
            let sums = sum_of_views(x, &self.effects, along)?;
            results.columns_mut().for_each(|column| add_scaled(column, factor, &sums));
        }
        Ok(())
    }

    /// What the effects add to the variance of a `quantity`. It is taken to be independent between points.
    pub fn variance_of_effects(&self, quantity: Quantity) -> f64 {
        match quantity {
            Quantity::Slope(_) | Quantity::Trend => 0.0,
            Quantity::Observed => 2.0 * self.doubt,
            _ => self.doubt,
        }
    }
}
