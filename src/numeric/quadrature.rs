//! Integrals to about machine precision by the trapezoid rule, which converges exponentially for a
//! smooth integrand on the whole line; each routine maps its range there.

use std::f64::consts::PI;

/// The logarithm of the integral of exp(log_f) over the line, for a smooth log_f with one peak.
pub fn log_integral(log_f: impl Fn(f64) -> f64) -> f64 {
    const NEGLIGIBLE: f64 = -40.0;
    let (mut centre, mut peak, mut stride) = (0.0, log_f(0.0), 1.0);
    // Find the peak, ending with a stride over which the integrand changes little.
    for _ in 0..2000 {
        let (left, right) = (log_f(centre - stride), log_f(centre + stride));
        if left.max(right) > peak {
            centre += if right > left { stride } else { -stride };
            (peak, stride) = (left.max(right), 1.5 * stride);
        } else if stride > 0.125 || 2.0 * peak - left - right > 0.25 {
            stride *= 0.5;
        } else {
            break;
        }
    }
    if !peak.is_finite() || peak < -1e6 {
        return peak;
    }
    let side = |step: f64| {
        let terms = (1..1_000_000).map(|k| log_f(centre + f64::from(k) * step) - peak);
        terms.take_while(|&term| term > NEGLIGIBLE).map(f64::exp).sum::<f64>()
    };
    peak + (stride * (1.0 + side(stride) + side(-stride))).ln()
}

/// (u, 1 - u, weight) for integrating over (0, 1) a function that may be singular at either end,
/// and that has no feature closer to 0 than `finest`.
pub fn unit_interval(finest: f64) -> impl Iterator<Item = (f64, f64, f64)> + Clone {
    const STEP: f64 = 0.125;
    const REACH: f64 = 38.0;
    let first = ((finest.clamp(1e-200, 1.0).ln() - REACH) / STEP) as i32;
    (first..(REACH / STEP) as i32).map(|k| {
        let odds = (f64::from(k) * STEP).exp();
        let (u, rest) = (odds / (1.0 + odds), 1.0 / (1.0 + odds));
        (u, rest, STEP * u * rest)
    })
}

/// So many nodes and weights on (0, 1), which are exact for polynomials of under twice that degree.
pub fn gauss_legendre(count: usize) -> Vec<(f64, f64)> {
    let n = count as f64;
    // The Legendre polynomial of that degree, and its slope.
    let at = |x: f64| {
        let next = |(last, now): (f64, f64), k: f64| {
            (now, ((2.0 * k - 1.0) * x * now - (k - 1.0) * last) / k)
        };
        let (last, now) = (1..=count).map(|k| k as f64).fold((0.0, 1.0), next);
        (now, n * (x * now - last) / (x * x - 1.0))
    };
    let node = |k: usize| {
        let x =
            (0..6).fold((PI * (k as f64 + 0.75) / (n + 0.5)).cos(), |x, _| x - at(x).0 / at(x).1);
        (0.5 * (1.0 - x), ((1.0 - x * x) * at(x).1.powi(2)).recip())
    };
    (0..count).map(node).collect()
}

/// The integral of f(|t|) cos(2 pi frequency t) over the line, for an f that decays, however slowly.
/// `None` if refining does not converge.
pub fn cosine_transform(f: &dyn Fn(&[f64]) -> Vec<f64>, frequency: f64) -> Option<f64> {
    let omega = 2.0 * PI * frequency.abs();
    let estimate = |step: f64| {
        let reach = (if omega > 0.0 { 7.0 } else { 5.5 } / step) as i32;
        let node = |k: i32| {
            let t = (f64::from(k) - 0.5) * step;
            if omega == 0.0 {
                let lag = (2.0 * t.sinh()).exp();
                return (lag, 2.0 * step * t.cosh() * lag);
            }
            // Ooura and Mori's map sends the nodes into the cosine's zeros.
            let rest = -(-2.0 * t.sinh()).exp_m1();
            let slope = (rest - 2.0 * t * t.cosh() * (1.0 - rest)) / (rest * rest);
            let angle = PI / step * t / rest;
            (angle / omega, PI / omega * slope * angle.cos())
        };
        let (lags, weights): (Vec<f64>, Vec<f64>) =
            (-reach..reach).map(node).filter(|(_, weight)| weight.is_finite()).unzip();
        let terms = f(&lags).into_iter().zip(weights).map(|(value, weight)| 2.0 * value * weight);
        terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()))
    };
    let mut previous = estimate(1.0 / 32.0).0;
    (6..14).find_map(|level| {
        let (sum, size) = estimate(0.5f64.powi(level));
        let change = sum - std::mem::replace(&mut previous, sum);
        (change.abs() <= 1e-9 * sum.abs() + 1e-12 * size).then_some(sum)
    })
}
