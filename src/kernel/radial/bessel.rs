//! The Matern profile of any order. It is the mean of exp(-r^2 / (2 G)) for G ~ Gamma(nu, rate nu),
//! which unlike the Bessel form neither overflows at large nu nor cancels near the origin.

use super::matern::matern_spectrum;
use super::profile::Profile;
use crate::numeric::chebyshev::OctaveTable;
use crate::numeric::quadrature::log_integral;

pub struct Matern {
    nu: f64,
    log_total: f64,
    /// The profile and its first two derivatives in r^2, each times that power of r^2.
    table: OctaveTable<3>,
}

impl Matern {
    pub fn new(nu: f64) -> Self {
        Self {
            nu,
            log_total: log_integral(|v| nu * (v - v.exp_m1())),
            table: OctaveTable::default(),
        }
    }

    fn exact(&self, square: f64) -> [f64; 3] {
        [0, 1, 2].map(|order| {
            let power = f64::from(order);
            let integrand =
                |v: f64| self.nu * (v - v.exp_m1()) - power * v - 0.5 * square * (-v).exp();
            (-0.5 * square).powi(order) * (log_integral(integrand) - self.log_total).exp()
        })
    }

    #[inline(always)]
    fn at(&self, order: usize, square: f64) -> f64 {
        // Beyond this the profile is below 1e-100.
        if square > 500.0 + 3e4 / self.nu {
            return 0.0;
        }
        self.table.at(order, square, &|square| self.exact(square))
    }

    fn slope_at_origin(&self) -> f64 {
        if self.nu > 1.0 { -0.5 * self.nu / (self.nu - 1.0) } else { 0.0 }
    }
}

/// Below this the distance counts as zero, so that its fourth power does not underflow.
const TINY: f64 = 1e-140;

impl Profile for Matern {
    fn name(&self) -> String {
        format!("Matern(nu={})", self.nu)
    }

    fn evaluate(&self, _: &[f64], squares: &[f64], out: &mut [f64], slope: Option<&mut [f64]>) {
        for (out, &square) in out.iter_mut().zip(squares) {
            *out = if square > TINY { self.at(0, square) } else { 1.0 };
        }
        for (out, &square) in slope.into_iter().flatten().zip(squares) {
            *out = if square > TINY { self.at(1, square) / square } else { self.slope_at_origin() };
        }
    }

    fn curvature(&self, _: &[f64], squares: &[f64]) -> Option<Vec<f64>> {
        let at = |&square: &f64| match square > TINY {
            true => (2.0 * self.at(1, square) + 4.0 * self.at(2, square)) / square,
            false => 2.0 * self.slope_at_origin(),
        };
        (self.nu > 1.0).then(|| squares.iter().map(at).collect())
    }

    fn spectrum(&self, _: &[f64], square: f64, dimension: f64) -> f64 {
        matern_spectrum(self.nu, square, dimension)
    }
}
