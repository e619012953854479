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
    #[inline(always)]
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

    /// The prototype's second moment; a Cauchy one has none.
    pub fn variance(self) -> f64 {
        match self {
            Self::Gaussian | Self::Student => 1.0,
            Self::Rectangular => 1.0 / 12.0,
            Self::Cauchy => f64::INFINITY,
            Self::Dirac => 0.0,
        }
    }

    /// The prototype's mass and first moment below a point that sweeps its support as `u` goes from
    /// 0 to 1. Those without a scale or a mean are swept as if rectangular.
    pub fn partial_moments(self, u: f64) -> (f64, f64) {
        let (angle, z) = (PI * (u - 0.5), 17.0 * (u - 0.5));
        match self {
            Self::Gaussian => (0.5 * libm::erfc(-z / 2f64.sqrt()), -self.density(z)),
            Self::Student => (u + angle.sin() * angle.cos() / PI, -angle.cos().powi(2) / PI),
            _ => (u, 0.5 * u * (u - 1.0)),
        }
    }

    /// A peak of unit area on a grid, with its derivatives in the centre and in the logarithm of the
    /// scale. A rectangle is averaged over each cell, since its own edges have no derivative.
    pub fn on_cells(self, grid: &[f64], widths: &[f64], centre: f64, scale: f64) -> [Vec<f64>; 3] {
        let [mut density, mut by_centre, mut by_scale] = [(); 3].map(|()| vec![0.0; grid.len()]);
        let inverse = scale.recip();
        // From the prototype and its slope, at z.
        macro_rules! each {
            (|$z:ident, $width:pat_param| $jet:expr) => {
                vectorized! {
                    let outputs = density.iter_mut().zip(&mut by_centre).zip(&mut by_scale);
                    for (((density, by_centre), by_scale), (f, width)) in outputs.zip(grid.iter().zip(widths)) {
                        let ($z, $width) = ((f - centre) * inverse, width * inverse);
                        let [value, slope, stretch]: [f64; 3] = $jet;
                        *density = value * inverse;
                        *by_centre = -slope * inverse * inverse;
                        *by_scale = -(value + stretch) * inverse;
                    }
                }
            };
        }
        let jet = |z: f64, value: f64, slope: f64| [value, slope, z * slope];
        match self {
            Self::Gaussian => each!(|z, _| {
                let value = exp(-0.5 * z * z) / TAU.sqrt();
                jet(z, value, -z * value)
            }),
            Self::Student => each!(|z, _| jet(
                z,
                Self::Student.density(z),
                -8.0 * z / (PI * (1.0 + z * z).powi(3))
            )),
            Self::Cauchy => each!(|z, _| jet(
                z,
                Self::Cauchy.density(z),
                -2.0 * z / (PI * (1.0 + z * z).powi(2))
            )),
            Self::Rectangular => each!(|z, width| {
                let (low, high) = (z - 0.5 * width, z + 0.5 * width);
                let value = (high.clamp(-0.5, 0.5) - low.clamp(-0.5, 0.5)) / width;
                let (left, right) =
                    (f64::from(low <= -0.5 && -0.5 < high), f64::from(low <= 0.5 && 0.5 < high));
                [value, (left - right) / width, -0.5 * (left + right) / width]
            }),
            Self::Dirac => {}
        }
        [density, by_centre, by_scale]
    }
}
