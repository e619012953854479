//! Draws of PG(1, c), which make a logistic likelihood Gaussian (Polson, Scott and Windle, 2013).
//!
//! 4 PG(1, c) has a density that is an alternating series. Its first term is an inverse Gaussian below
//! a cut and an exponential above it; that is the proposal, and partial sums decide acceptance.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2, PI};

use rand::Rng;
use rand_distr::Exp1;

use crate::runtime::{Stream, normal};

const CUT: f64 = 0.64;
/// Beyond this half-tilt the exponential piece has no mass in double precision.
const STEEP: f64 = 20.0;

pub fn draw(tilt: f64, stream: &mut Stream) -> f64 {
    let z = (0.5 * tilt.abs()).min(1e100);
    let rate = PI * PI / 8.0 + 0.5 * z * z;
    let chance_above = if z > STEEP {
        0.0
    } else {
        let cdf = |x: f64| 0.5 * libm::erfc(-x * FRAC_1_SQRT_2 / CUT.sqrt());
        let (above, growth) = (FRAC_PI_2 / rate * (-rate * CUT).exp(), z.exp());
        let below = 2.0 * (cdf(CUT * z - 1.0) / growth + cdf(-CUT * z - 1.0) * growth);
        above / (above + below)
    };
    loop {
        let x = match stream.random::<f64>() < chance_above {
            true => CUT + stream.sample::<f64, _>(Exp1) / rate,
            false => below_cut(z, stream),
        };
        if accepts(x, stream.random()) {
            return 0.25 * x;
        }
    }
}

/// Whether `uniform` is below the series, taken relative to its first term.
fn accepts(x: f64, uniform: f64) -> bool {
    // The second term is largest at the cut, where it is 3 exp(-4 / cut).
    if uniform < 0.994 {
        return true;
    }
    let decay = if x > CUT { 0.5 * PI * PI * x } else { 2.0 / x };
    let term = |n: i32| {
        f64::from((2 * n + 1) * (1 - 2 * (n % 2))) * (-decay * f64::from(n * (n + 1))).exp()
    };
    uniform < (0..5).map(term).sum::<f64>()
}

/// An inverse Gaussian of mean 1 / z and shape 1, given that it is below the cut.
fn below_cut(z: f64, stream: &mut Stream) -> f64 {
    loop {
        if z * CUT < 1.0 {
            // 1 / x is a squared normal from the tail, thinned by the tilt.
            let [first, second, third]: [f64; 3] = std::array::from_fn(|_| stream.sample(Exp1));
            let x = CUT / (1.0 + CUT * first).powi(2);
            if CUT * first * first <= 2.0 * second && 0.5 * z * z * x <= third {
                return x;
            }
        } else {
            let (mean, half) = (z.recip(), 0.5 * normal(stream).powi(2) / z);
            let ratio = 1.0 + half + (half * (half + 2.0)).sqrt();
            let is_small = stream.random::<f64>() * (1.0 + ratio) < ratio;
            let x = if is_small { mean / ratio } else { mean * ratio };
            if x < CUT {
                return x;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::stream;

    #[test]
    fn the_laplace_transform_is_the_closed_form() {
        for tilt in [0.0, 1.0, 3.0, 3.3, 12.0, 70.0f64] {
            let mut stream = stream(0, 0);
            let draws: Vec<f64> = (0..200_000).map(|_| draw(tilt, &mut stream)).collect();
            for t in [1.0, 10.0f64] {
                let expected = (0.5 * tilt).cosh() / (0.25 * tilt * tilt + 0.5 * t).sqrt().cosh();
                let found = draws.iter().map(|omega| (-t * omega).exp()).sum::<f64>() / 2e5;
                assert!((found - expected).abs() < 0.0015, "{tilt}, {t}: {found}, not {expected}");
            }
        }
    }
}
