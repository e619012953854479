//! Noise that rows with equal inputs share.
//!
//! Copies of a row agree exactly, which would drive white noise to zero, and the function would have to
//! pass through the noise of all the other rows. With this term the noise survives.

use crate::kernel::{Axes, Kernel, Properties, Slopes, Suggestion, Tile};
use crate::numeric::Matrix;
use crate::runtime::Result;

/// The fingerprint of a point that shares its noise with no other. For it, the term is white noise.
pub const UNRELATED: f64 = -1.0;

/// Its one hyperparameter is its variance.
pub struct SharedNoise {
    /// That of the rows' fingerprints.
    pub column: usize,
}

impl Kernel for SharedNoise {
    fn properties(&self) -> Properties {
        Properties { noiseless: false, ..Properties::NON_STATIONARY }
    }

    fn n_parameters(&self) -> usize {
        1
    }

    fn columns(&self) -> Vec<usize> {
        vec![self.column]
    }

    fn locating_columns(&self) -> Vec<usize> {
        Vec::new()
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        tile.for_each(self.column, out, |out, a, b| {
            *out = if a == b && a != UNRELATED { values[0] } else { 0.0 }
        });
        tile.shared_positions().for_each(|(position, _)| out[position] = values[0]);
        jacobian.into_iter().for_each(|jacobian| jacobian.copy_from_slice(out));
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, _: Axes) -> Result<Slopes> {
        Slopes::flat(self, values, tile)
    }

    fn suggest(&self, _: &Matrix, amplitude: f64, _: &[Option<f64>]) -> Result<Vec<Suggestion>> {
        Ok(vec![Suggestion::noise(amplitude)])
    }
}
