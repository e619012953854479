//! Improper profiles -psi(r), where psi(0) = 0 and psi has slope 1 far away.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, PI};

use super::integrated::walk_spectrum;
use super::profile::{Profile, mapped, pointwise};
use super::smooth::{Gaussian, log_gaussian_spectrum};
use crate::kernel::markov::Process;
use crate::numeric::elementary::{erf_over_x, exp, exponential, tanh};
use crate::numeric::quadrature::log_integral;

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

    fn spectrum(&self, _: &[f64], square: f64, dimension: f64) -> f64 {
        let half = 0.5 * (dimension + 1.0);
        (libm::lgamma(half) - half * (PI * square).ln()).exp() / (2.0 * PI)
    }

    fn process(&self) -> Option<(Process, f64)> {
        Some((Process::Walk(0), 1.0))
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

    /// r tanh r is the sum over c = pi, 3 pi, ... of 2 - 2 / (1 + 4 r^2 / c^2), and each fraction is
    /// a mixture of Gaussians whose precision is exponential with rate c^2 / 8.
    fn spectrum(&self, _: &[f64], square: f64, dimension: f64) -> f64 {
        let log_weight = |log_precision: f64| {
            let precision = log_precision.exp();
            if precision < 0.04 {
                // Here the sum equals its integral to rounding error.
                return 0.5 * (0.5 / PI).ln() - 1.5 * log_precision;
            }
            let first = PI * PI / 8.0;
            let relative = |odd: f64| odd * odd * (-precision * first * (odd * odd - 1.0)).exp();
            let sum: f64 = 1.0 + (1..20).map(|k| relative(f64::from(2 * k + 1))).sum::<f64>();
            (2.0 * first * sum).ln() - precision * first
        };
        match square {
            0.0 => f64::INFINITY,
            _ => log_integral(|v| v + log_weight(v) + log_gaussian_spectrum(v, square, dimension))
                .exp(),
        }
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

    fn spectrum(&self, _: &[f64], square: f64, dimension: f64) -> f64 {
        walk_spectrum(
            |square, dimension| Gaussian.spectrum(&[], square, dimension),
            square,
            dimension,
        )
    }
}
