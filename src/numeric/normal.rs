//! The standard normal law, and what mixtures of it need.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct NormalLaw {
    pub mean: f64,
    pub variance: f64,
}

impl NormalLaw {
    pub fn log_density(self, x: f64) -> f64 {
        -0.5 * ((x - self.mean).powi(2) / self.variance + (TAU * self.variance).ln())
    }

    /// With independent noise of this variance added.
    pub fn widened(self, variance: f64) -> Self {
        Self { variance: self.variance + variance, ..self }
    }

    /// The law whose density is in proportion to the product of the two.
    pub fn times(self, other: Self) -> Self {
        let share = self.variance / (self.variance + other.variance);
        Self {
            mean: self.mean + share * (other.mean - self.mean),
            variance: share * other.variance,
        }
    }
}

pub fn log_density(x: f64) -> f64 {
    -0.5 * (x * x + TAU.ln())
}

pub fn density(x: f64) -> f64 {
    (-0.5 * x * x).exp() / TAU.sqrt()
}

/// The probability above `x`.
pub fn tail(x: f64) -> f64 {
    0.5 * libm::erfc(x * FRAC_1_SQRT_2)
}

/// The tail over the density, for x >= 0. Past 30 both underflow, and a continued fraction serves.
pub fn mills_ratio(x: f64) -> f64 {
    if x < 30.0 {
        return tail(x) / density(x);
    }
    (1..=8).rev().fold(x, |rest, k| x + f64::from(k) / rest).recip()
}

/// The logarithm of the probability below `x`, and its derivative.
pub fn log_probability(x: f64) -> (f64, f64) {
    if x > -30.0 {
        let below = tail(-x);
        return (below.ln(), density(x) / below);
    }
    let ratio = mills_ratio(-x);
    (log_density(x) + ratio.ln(), ratio.recip())
}

pub fn quantile(probability: f64) -> f64 {
    let (lesser, sign) =
        if probability > 0.5 { (1.0 - probability, 1.0) } else { (probability, -1.0) };
    sign * root((0.0, 38.0), |x| ((lesser / tail(x)).ln(), mills_ratio(x).recip()))
}

/// Where an increasing function, given with its slope, is zero: by Newton's method, kept in the bracket.
pub fn root((mut low, mut high): (f64, f64), function: impl Fn(f64) -> (f64, f64)) -> f64 {
    let (mut x, tolerance) = (0.5 * (low + high), 1e-14 * (high - low));
    for _ in 0..200 {
        let (value, slope) = function(x);
        *(if value > 0.0 { &mut high } else { &mut low }) = x;
        let next = x - value / slope;
        if (next - x).abs() <= tolerance.max(f64::EPSILON * x.abs()) || high - low <= tolerance {
            return if (low..=high).contains(&next) { next } else { x };
        }
        x = if low < next && next < high { next } else { 0.5 * (low + high) };
    }
    x
}

/// The probability with these log odds.
pub fn logistic(x: f64) -> f64 {
    (1.0 + (-x).exp()).recip()
}

/// ln(sum of exp(term))
pub fn log_sum(terms: &[f64]) -> f64 {
    let largest = terms.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    match largest.is_finite() {
        true => largest + terms.iter().map(|term| (term - largest).exp()).sum::<f64>().ln(),
        false => largest,
    }
}
