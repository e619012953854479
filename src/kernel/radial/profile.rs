//! What a radial kernel supplies, and loops that vectorise it.

use crate::kernel::Suggestion;
use crate::kernel::markov::Process;
use crate::kernel::slopes::DIFFERENCE_STEP;
use crate::numeric::STENCIL;
use crate::numeric::vector::add_scaled;
use crate::vectorized;

/// The function of distance that tells one radial kernel from another.
pub trait Profile: Send + Sync {
    fn name(&self) -> String;

    fn is_proper(&self) -> bool {
        true
    }

    /// Writes the profile at each squared distance and, if asked, its derivative in the squared
    /// distance (0 at the origin if it is infinite there). `shape` is the profile's own
    /// hyperparameter, if it has one.
    fn evaluate(&self, shape: &[f64], squares: &[f64], out: &mut [f64], slope: Option<&mut [f64]>);

    /// The second derivative in the distance itself; `None` if the process is not differentiable.
    fn curvature(&self, shape: &[f64], squares: &[f64]) -> Option<Vec<f64>>;

    /// The curvature's derivative in the logarithm of the squared distance, if there is a curvature.
    fn curvature_change(&self, shape: &[f64], squares: &[f64]) -> Vec<f64> {
        let mut change = vec![0.0; squares.len()];
        for (offset, weight) in STENCIL {
            let factor = (offset * DIFFERENCE_STEP).exp();
            let moved: Vec<f64> = squares.iter().map(|square| factor * square).collect();
            let curvature = self.curvature(shape, &moved).unwrap_or_default();
            add_scaled(&mut change, weight / DIFFERENCE_STEP, &curvature);
        }
        change
    }

    /// The spectral density in this many dimensions, at a squared frequency in cycles.
    fn spectrum(&self, shape: &[f64], square: f64, dimension: f64) -> f64;

    /// The start and bounds of the profile's own hyperparameter, if it has one.
    fn shape(&self) -> Option<Suggestion> {
        None
    }

    /// The derivative of the profile, whose values are given, in the logarithm of its shape.
    fn shape_derivative(
        &self,
        _shape: &[f64],
        _squares: &[f64],
        _values: &[f64],
        _out: &mut [f64],
    ) {
    }

    /// The least shape at which the profile has a finite integral, with a margin.
    fn least_integrable_shape(&self) -> f64 {
        0.0
    }

    /// The Markov process with this profile, and its rate per length scale, if there is one.
    fn process(&self) -> Option<(Process, f64)> {
        None
    }

    /// The profile of a sum of squares is the product of theirs.
    fn is_separable(&self) -> bool {
        false
    }

    /// Stretching the inputs only rescales the profile.
    fn is_scale_free(&self) -> bool {
        false
    }
}

/// Fills a profile's outputs from a function giving (value, slope) at one squared distance.
#[inline(always)]
pub(super) fn pointwise(
    squares: &[f64],
    out: &mut [f64],
    slope: Option<&mut [f64]>,
    at: impl Fn(f64) -> (f64, f64),
) {
    match slope {
        Some(slope) => vectorized! {
            for ((out, slope), &square) in out.iter_mut().zip(slope).zip(squares) {
                (*out, *slope) = at(square);
            }
        },
        None => vectorized! {
            for (out, &square) in out.iter_mut().zip(squares) {
                *out = at(square).0;
            }
        },
    }
}

#[inline(always)]
pub(super) fn mapped(squares: &[f64], at: impl Fn(f64) -> f64) -> Option<Vec<f64>> {
    let mut out = squares.to_vec();
    vectorized! { for value in &mut out { *value = at(*value); } }
    Some(out)
}
