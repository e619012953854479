//! The shapes of a spectral peak, each with its transform g(u), where u = scale * lag.

use std::f64::consts::{PI, TAU};

use crate::numeric::elementary::{exp, polynomial, sin_cos_pi};
use crate::vectorized;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Envelope {
    /// exp(-2 pi^2 u^2); the scale is the peak's standard deviation.
    Gaussian,
    /// sin(pi u) / (pi u); the scale is the peak's full width.
    Rectangular,
    /// (1 + 2 pi |u|) exp(-2 pi |u|)
    Student,
    /// exp(-2 pi |u|)
    Cauchy,
    /// 1: a spectral line, with no scale.
    Dirac,
}

/// (cos x - sin x / x) / x^2 in x^2, for |x| < 1/2.
#[rustfmt::skip]
const SINC_SLOPE: [f64; 7] = [
    -1.0 / 3.0, 1.0 / 30.0, -1.0 / 840.0, 1.0 / 45360.0, -1.0 / 3991680.0, 1.0 / 518918400.0,
    -1.0 / 93405312000.0,
];

impl Envelope {
    pub const NAMES: [(&str, Self); 5] = [
        ("gaussian", Self::Gaussian),
        ("rectangular", Self::Rectangular),
        ("student", Self::Student),
        ("cauchy", Self::Cauchy),
        ("dirac", Self::Dirac),
    ];

    /// Writes the two results of `finish(u, [g, g', g''])` at each lag.
    #[inline(always)]
    pub fn for_each(
        self,
        scale: f64,
        lags: &[f64],
        mut outputs: [&mut [f64]; 2],
        finish: impl Fn(f64, [f64; 3]) -> [f64; 2],
    ) {
        macro_rules! each {
            (|$u:ident| $jet:expr) => {
                vectorized! {
                    let [first, second] = &mut outputs;
                    for ((first, second), lag) in first.iter_mut().zip(second.iter_mut()).zip(lags) {
                        let $u = scale * lag;
                        [*first, *second] = finish($u, $jet);
                    }
                }
            };
        }
        match self {
            Self::Gaussian => each!(|u| {
                let (g, pull) = (exp(-0.5 * (TAU * u).powi(2)), TAU * TAU * u);
                [g, -pull * g, (pull * pull - TAU * TAU) * g]
            }),
            Self::Rectangular => each!(|u| {
                let ((sin, cos), x) = (sin_cos_pi(u), PI * u);
                let g = if u == 0.0 { 1.0 } else { sin / x };
                let ratio = if x.abs() < 0.5 {
                    polynomial(&SINC_SLOPE, x * x)
                } else {
                    (cos - g) / (x * x)
                };
                [g, PI * x * ratio, -PI * PI * (g + 2.0 * ratio)]
            }),
            Self::Student => each!(|u| {
                let (s, decay) = (TAU * u.abs(), exp(-TAU * u.abs()));
                [(1.0 + s) * decay, -TAU * TAU * u * decay, TAU * TAU * (s - 1.0) * decay]
            }),
            Self::Cauchy => each!(|u| {
                let g = exp(-TAU * u.abs());
                [g, -TAU.copysign(u) * g, TAU * TAU * g]
            }),
            Self::Dirac => each!(|u| [1.0, 0.0, 0.0]),
        }
    }

    /// The peak of unit area and scale, at `z` from its centre.
    pub fn density(self, z: f64) -> f64 {
        match self {
            Self::Gaussian => (-0.5 * z * z).exp() / TAU.sqrt(),
            Self::Rectangular if z.abs() == 0.5 => 0.5,
            Self::Rectangular => f64::from(z.abs() < 0.5),
            Self::Student => 2.0 / (PI * (1.0 + z * z).powi(2)),
            Self::Cauchy => 1.0 / (PI * (1.0 + z * z)),
            Self::Dirac => 0.0,
        }
    }
}
