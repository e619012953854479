//! Improper profiles -psi(r), where psi(0) = 0 and psi has slope 1 far away.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

use super::{Profile, mapped, pointwise};
use crate::numeric::elementary::{erf_over_x, exp, exponential, tanh};

/// psi = r
pub struct BrownianWalk;

impl Profile for BrownianWalk {
    fn name(&self) -> String {
        "BrownianWalk".into()
    }

    fn is_proper(&self) -> bool {
        false
    }

    fn evaluate(&self, _: &[f64], squares: &[f64], out: &mut [f64], slope: Option<&mut [f64]>) {
        pointwise(
            squares,
            out,
            slope,
            #[inline(always)]
            |square| {
                let r = square.sqrt();
                (-r, if r > 0.0 { -0.5 / r } else { 0.0 })
            },
        );
    }

    fn curvature(&self, _: &[f64], _: &[f64]) -> Option<Vec<f64>> {
        None
    }

    fn is_scale_free(&self) -> bool {
        true
    }
}

/// psi = r tanh r
pub struct SmoothWalk;

impl Profile for SmoothWalk {
    fn name(&self) -> String {
        "SmoothWalk".into()
    }

    fn is_proper(&self) -> bool {
        false
    }

    fn evaluate(&self, _: &[f64], squares: &[f64], out: &mut [f64], slope: Option<&mut [f64]>) {
        pointwise(
            squares,
            out,
            slope,
            #[inline(always)]
            |square| {
                let r = square.sqrt();
                let tanh = tanh(r);
                let ratio = if r > 0.0 { tanh / r } else { 1.0 };
                (-r * tanh, -0.5 * (ratio + 1.0 - tanh * tanh))
            },
        );
    }

    fn curvature(&self, _: &[f64], squares: &[f64]) -> Option<Vec<f64>> {
        mapped(
            squares,
            #[inline(always)]
            |square| {
                let (r, tanh) = (square.sqrt(), tanh(square.sqrt()));
                -2.0 * (1.0 - tanh * tanh) * (1.0 - r * tanh)
            },
        )
    }
}

/// psi = r erf(r / sqrt 2) + sqrt(2 / pi) (exp(-r^2 / 2) - 1)
pub struct GaussianWalk;

const SQRT_2_OVER_PI: f64 = FRAC_2_SQRT_PI * FRAC_1_SQRT_2;

impl Profile for GaussianWalk {
    fn name(&self) -> String {
        "GaussianWalk".into()
    }

    fn is_proper(&self) -> bool {
        false
    }

    fn evaluate(&self, _: &[f64], squares: &[f64], out: &mut [f64], slope: Option<&mut [f64]>) {
        pointwise(
            squares,
            out,
            slope,
            #[inline(always)]
            |square| {
                let gaussian = exponential(-0.5 * square);
                let erf_over_r = FRAC_1_SQRT_2 * erf_over_x((0.5 * square).sqrt(), gaussian.value);
                (-(square * erf_over_r + SQRT_2_OVER_PI * gaussian.less_one), -0.5 * erf_over_r)
            },
        );
    }

    fn curvature(&self, _: &[f64], squares: &[f64]) -> Option<Vec<f64>> {
        mapped(
            squares,
            #[inline(always)]
            |square| -SQRT_2_OVER_PI * exp(-0.5 * square),
        )
    }
}
