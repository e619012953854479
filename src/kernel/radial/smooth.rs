//! Proper profiles with a closed form.

use std::f64::consts::PI;

use super::profile::{Profile, mapped, pointwise};
use crate::kernel::{Role, Suggestion};
use crate::numeric::elementary::{exp, ln, ln_1p, sin_cos_pi};
use crate::numeric::quadrature::{log_integral, unit_interval};
use crate::vectorized;

/// The logarithm of the spectrum of exp(-precision r^2 / 2) at this squared frequency.
pub(super) fn log_gaussian_spectrum(log_precision: f64, square: f64, dimension: f64) -> f64 {
    let decay = if square > 0.0 { 2.0 * PI * PI * square * (-log_precision).exp() } else { 0.0 };
    0.5 * dimension * ((2.0 * PI).ln() - log_precision) - decay
}

/// out = derivative(square, value)
#[inline(always)]
fn from_values(
    squares: &[f64],
    values: &[f64],
    out: &mut [f64],
    derivative: impl Fn(f64, f64) -> f64,
) {
    vectorized! {
        for ((out, &square), &value) in out.iter_mut().zip(squares).zip(values) {
            *out = derivative(square, value);
        }
    }
}

/// exp(-r^2 / 2)
pub struct Gaussian;

impl Profile for Gaussian {
    fn name(&self) -> String {
        "RBF".into()
    }

    fn is_separable(&self) -> bool {
        true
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

    fn curvature_change(&self, _: &[f64], squares: &[f64]) -> Vec<f64> {
        squares.iter().map(|square| 0.5 * square * (3.0 - square) * exp(-0.5 * square)).collect()
    }

    fn spectrum(&self, _: &[f64], square: f64, dimension: f64) -> f64 {
        log_gaussian_spectrum(0.0, square, dimension).exp()
    }
}

/// (1 + r^2 / (2 alpha))^-alpha: Gaussians whose precision is Gamma(alpha, rate alpha).
pub struct RationalQuadratic;

impl Profile for RationalQuadratic {
    fn name(&self) -> String {
        "RationalQuadratic".into()
    }

    fn evaluate(&self, shape: &[f64], squares: &[f64], out: &mut [f64], slope: Option<&mut [f64]>) {
        let (alpha, unit) = (shape[0], 0.5 / shape[0]);
        pointwise(
            squares,
            out,
            slope,
            #[inline(always)]
            move |square| {
                let value = exp(-alpha * ln_1p(square * unit));
                (value, -0.5 * value / square.mul_add(unit, 1.0))
            },
        );
    }

    fn curvature(&self, shape: &[f64], squares: &[f64]) -> Option<Vec<f64>> {
        let alpha = shape[0];
        mapped(squares, |square| {
            let base = 1.0 + 0.5 * square / alpha;
            base.powf(-alpha - 1.0) * (square * (alpha + 1.0) / (alpha * base) - 1.0)
        })
    }

    fn shape(&self) -> Option<Suggestion> {
        Some(Suggestion::positive(Role::Shape, 1.0, (1e-3, 1e5)))
    }

    fn shape_derivative(&self, shape: &[f64], squares: &[f64], values: &[f64], out: &mut [f64]) {
        let (alpha, unit) = (shape[0], 0.5 / shape[0]);
        from_values(
            squares,
            values,
            out,
            #[inline(always)]
            move |square, value| {
                let u = square * unit;
                value * alpha * (u / (1.0 + u) - ln_1p(u))
            },
        );
    }

    fn spectrum(&self, shape: &[f64], square: f64, dimension: f64) -> f64 {
        let (alpha, half) = (shape[0], 0.5 * dimension);
        if square == 0.0 {
            let ratio = libm::lgamma(alpha - half) - libm::lgamma(alpha);
            return if alpha > half {
                (half * (2.0 * PI * alpha).ln() + ratio).exp()
            } else {
                f64::INFINITY
            };
        }
        let weight = |v: f64| alpha * (v - v.exp_m1());
        (log_integral(|v| weight(v) + log_gaussian_spectrum(v, square, dimension))
            - log_integral(weight))
        .exp()
    }

    fn least_integrable_shape(&self) -> f64 {
        0.505
    }
}

/// exp(-r^gamma), for gamma up to 2.
pub struct GammaExponential;

/// (r^gamma, ln r^gamma)
#[inline(always)]
fn stretched(gamma: f64, square: f64) -> (f64, f64) {
    let logarithm = 0.5 * gamma * ln(square.clamp(f64::MIN_POSITIVE, f64::MAX));
    (if square > 0.0 { exp(logarithm) } else { 0.0 }, logarithm)
}

impl Profile for GammaExponential {
    fn name(&self) -> String {
        "GammaExponential with gamma below 2".into()
    }

    fn evaluate(&self, shape: &[f64], squares: &[f64], out: &mut [f64], slope: Option<&mut [f64]>) {
        let gamma = shape[0];
        let at_origin = if gamma >= 2.0 { -1.0 } else { 0.0 };
        pointwise(
            squares,
            out,
            slope,
            #[inline(always)]
            move |square| {
                let power = stretched(gamma, square).0;
                let value = exp(-power);
                (
                    value,
                    if square > 0.0 { -0.5 * gamma * value * power / square } else { at_origin },
                )
            },
        );
    }

    fn curvature(&self, shape: &[f64], squares: &[f64]) -> Option<Vec<f64>> {
        mapped(squares, |square| (4.0 * square - 2.0) * exp(-square)).filter(|_| shape[0] >= 2.0)
    }

    fn shape(&self) -> Option<Suggestion> {
        Some(Suggestion { step: 0.2, ..Suggestion::positive(Role::Shape, 1.5, (0.05, 2.0)) })
    }

    fn shape_derivative(&self, shape: &[f64], squares: &[f64], values: &[f64], out: &mut [f64]) {
        let gamma = shape[0];
        from_values(
            squares,
            values,
            out,
            #[inline(always)]
            move |square, value| {
                let (power, logarithm) = stretched(gamma, square);
                -value * power * logarithm
            },
        );
    }

    /// Gaussians whose precision is twice a positive stable variable, which Kanter wrote in terms
    /// of a uniform angle and an exponential variable.
    fn spectrum(&self, shape: &[f64], square: f64, dimension: f64) -> f64 {
        let a = 0.5 * shape[0];
        if square == 0.0 {
            let ratio =
                libm::lgamma(1.0 + dimension / shape[0]) - libm::lgamma(1.0 + 0.5 * dimension);
            return (0.5 * dimension * PI.ln() + ratio).exp();
        }
        if a >= 1.0 {
            return log_gaussian_spectrum(2f64.ln(), square, dimension).exp();
        }
        let (log_sin, power) = (|x: f64| (PI * x).sin().ln(), (1.0 - a) / a);
        let at_angle = |(u, rest, weight): (f64, f64, f64)| {
            let level = 2f64.ln() + log_sin(a * rest) - log_sin(u.min(rest)) / a
                + power * log_sin((1.0 - a) * rest);
            let integrand =
                |v: f64| v - v.exp() + log_gaussian_spectrum(level - power * v, square, dimension);
            weight * log_integral(integrand).exp()
        };
        unit_interval(1.0 / (1.0 + square)).map(at_angle).sum()
    }
}

/// exp(-2 sin^2(pi r) / l^2), as scikit-learn's `ExpSineSquared` has it. In more than one column
/// it is not positive definite; amble's own periodic kernel sums over the columns instead.
pub struct EuclideanSine;

impl Profile for EuclideanSine {
    fn name(&self) -> String {
        "ExpSineSquared".into()
    }

    fn evaluate(&self, shape: &[f64], squares: &[f64], out: &mut [f64], slope: Option<&mut [f64]>) {
        let rate = 2.0 / (shape[0] * shape[0]);
        pointwise(
            squares,
            out,
            slope,
            #[inline(always)]
            move |square| {
                let r = square.sqrt();
                let (sin, cos) = sin_cos_pi(r);
                let value = exp(-rate * sin * sin);
                (value, -rate * PI * value * cos * if r > 0.0 { sin / r } else { PI })
            },
        );
    }

    fn curvature(&self, shape: &[f64], squares: &[f64]) -> Option<Vec<f64>> {
        let rate = 2.0 / (shape[0] * shape[0]);
        mapped(squares, |square| {
            let (sin, cos) = sin_cos_pi(square.sqrt());
            let bend = 2.0 * rate * (sin * cos).powi(2) - (cos * cos - sin * sin);
            2.0 * PI * PI * rate * bend * exp(-rate * sin * sin)
        })
    }

    fn shape(&self) -> Option<Suggestion> {
        Some(Suggestion::positive(Role::Shape, 1.0, (1e-2, 1e2)))
    }

    fn shape_derivative(&self, shape: &[f64], squares: &[f64], values: &[f64], out: &mut [f64]) {
        let rate = 2.0 / (shape[0] * shape[0]);
        from_values(
            squares,
            values,
            out,
            #[inline(always)]
            move |square, value| 2.0 * rate * sin_cos_pi(square.sqrt()).0.powi(2) * value,
        );
    }

    fn spectrum(&self, _: &[f64], _: f64, _: f64) -> f64 {
        f64::NAN
    }
}
