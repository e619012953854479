//! Proper profiles with a closed form in the squared distance.

use super::{Profile, mapped, pointwise};
use crate::numeric::elementary::exp;

/// exp(-r^2 / 2)
pub struct Gaussian;

impl Profile for Gaussian {
    fn name(&self) -> String {
        "RBF".into()
    }

    fn evaluate(&self, _: &[f64], squares: &[f64], out: &mut [f64], slope: Option<&mut [f64]>) {
        pointwise(
            squares,
            out,
            slope,
            #[inline(always)]
            |square| {
                let value = exp(-0.5 * square);
                (value, -0.5 * value)
            },
        );
    }

    fn curvature(&self, _: &[f64], squares: &[f64]) -> Option<Vec<f64>> {
        mapped(
            squares,
            #[inline(always)]
            |square| (square - 1.0) * exp(-0.5 * square),
        )
    }
}
