//! The strings in order along their column.

use std::ops::Range;

use crate::kernel::{Kernel, Sum};

/// Hyperparameters: each string's, then the inner boundaries.
#[derive(Clone)]
pub struct Sequence {
    pub strings: Sum,
    pub column: usize,
    /// For each string, whether it continues the one before.
    pub joined: Vec<bool>,
}

impl Sequence {
    pub fn count(&self) -> usize {
        self.joined.len()
    }

    pub fn boundary_range(&self) -> Range<usize> {
        self.strings.n_parameters()..self.strings.n_parameters() + self.count() - 1
    }
}

/// The string that each time lies in. A boundary belongs to the string on its left.
pub fn string_of(boundaries: &[f64], time: f64) -> usize {
    boundaries.partition_point(|&boundary| boundary < time)
}
