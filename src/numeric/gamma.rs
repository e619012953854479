//! What Stirling's formula leaves of ln Gamma and of its derivative. Differences between these keep
//! their digits for large arguments, where differences between the functions themselves do not.

use std::f64::consts::TAU;

/// From here on, the asymptotic series are exact to rounding error.
const LARGE: f64 = 16.0;

/// ln Gamma(x) - (x - 1/2) ln x + x - ln(2 pi) / 2
pub fn stirling_remainder(x: f64) -> f64 {
    if x < LARGE {
        return libm::lgamma(x) - (x - 0.5) * x.ln() + x - 0.5 * TAU.ln();
    }
    let terms = [1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0, 1.0 / 1188.0];
    terms.iter().rev().fold(0.0, |rest, term| term + rest / (x * x)) / x
}

/// The derivative of ln Gamma(x), less ln x.
pub fn digamma_less_log(x: f64) -> f64 {
    let (mut shifted, mut total) = (x, 0.0);
    while shifted < LARGE {
        total -= shifted.recip();
        shifted += 1.0;
    }
    let terms = [1.0 / 12.0, -1.0 / 120.0, 1.0 / 252.0, -1.0 / 240.0, 1.0 / 132.0];
    let series = terms.iter().rev().fold(0.0, |rest, term| (term + rest) / (shifted * shifted));
    total + (shifted / x).ln() - 0.5 / shifted - series
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_agree_with_the_log_gamma_function() {
        for x in [0.01, 0.7, 3.0, 15.9, 16.1, 40.0, 300.0] {
            let stirling = (x - 0.5) * f64::ln(x) - x + 0.5 * TAU.ln();
            assert!((stirling + stirling_remainder(x) - libm::lgamma(x)).abs() < 1e-12, "{x}");
            let step = 1e-5 * x;
            let slope = (libm::lgamma(x + step) - libm::lgamma(x - step)) / (2.0 * step);
            assert!((digamma_less_log(x) + x.ln() - slope).abs() < 1e-8 * slope.abs(), "{x}");
        }
    }
}
