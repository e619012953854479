//! Chebyshev series on [-1, 1], and tables of them for functions that are costly to compute.

use std::f64::consts::PI;
use std::sync::OnceLock;

/// The N extrema, from 1 down to -1.
pub fn nodes<const N: usize>() -> [f64; N] {
    std::array::from_fn(|j| (PI * j as f64 / (N - 1) as f64).cos())
}

/// The series through values at the [`nodes`].
pub fn interpolate<const N: usize>(values: &[f64; N]) -> [f64; N] {
    let (nodes, last) = (nodes::<N>(), N - 1);
    let edge = |j: usize| if j == 0 || j == last { 0.5 } else { 1.0 };
    let cosine = |turns: usize| nodes[last - (turns % (2 * last)).abs_diff(last)];
    std::array::from_fn(|k| {
        let sum: f64 = (0..N).map(|j| edge(j) * values[j] * cosine(j * k)).sum();
        2.0 * edge(k) * sum / last as f64
    })
}

/// Clenshaw's recurrence.
#[inline(always)]
pub fn evaluate(series: &[f64], x: f64) -> f64 {
    let (b1, b2) =
        series[1..].iter().rev().fold((0.0, 0.0), |(b1, b2), c| (2.0 * x * b1 + (c - b2), b1));
    x * b1 + (series[0] - b2)
}

/// The same at P places, each with L series of its own.
#[inline(always)]
pub fn evaluate_packed<const N: usize, const L: usize, const P: usize>(
    series: [&[[f64; L]; N]; P],
    x: [f64; P],
) -> [[f64; L]; P] {
    let (mut b1, mut b2) = ([[0.0; L]; P], [[0.0; L]; P]);
    for k in (0..N).rev() {
        let factor = if k == 0 { 1.0 } else { 2.0 };
        for p in 0..P {
            for l in 0..L {
                let next = (factor * x[p]).mul_add(b1[p][l], series[p][k][l] - b2[p][l]);
                (b1[p][l], b2[p][l]) = (next, b1[p][l]);
            }
        }
    }
    b1
}

/// The series of `start` plus `factor` times the integral from -1.
pub fn integrate(series: &[f64], factor: f64, start: f64) -> Vec<f64> {
    let at = |k: usize| series.get(k).map_or(0.0, |&c| if k == 0 { 2.0 * c } else { c });
    let term =
        |k: usize| if k == 0 { 0.0 } else { factor * (at(k - 1) - at(k + 1)) / (2 * k) as f64 };
    let mut integral: Vec<f64> = (0..=series.len()).map(term).collect();
    integral[0] = start - evaluate(&integral, -1.0);
    integral
}

const PIECES: usize = 4;
const TERMS: usize = 13;

type Octave<const M: usize> = [[[f64; TERMS]; M]; PIECES];

/// M functions of a positive number, each analytic away from zero, interpolated to rounding error
/// on quarters of each octave. An octave is computed when it is first needed.
pub struct OctaveTable<const M: usize> {
    octaves: Vec<OnceLock<Box<Octave<M>>>>,
}

impl<const M: usize> Default for OctaveTable<M> {
    fn default() -> Self {
        Self { octaves: (0..2048).map(|_| OnceLock::new()).collect() }
    }
}

impl<const M: usize> OctaveTable<M> {
    /// Function `which` at x. `exact` must be the same on every call.
    #[inline(always)]
    pub fn at(&self, which: usize, x: f64, exact: &dyn Fn(f64) -> [f64; M]) -> f64 {
        let bits = x.clamp(1e-300, 1e300).to_bits();
        let octave = (bits >> 52) as usize % 2048;
        let mantissa = f64::from_bits(bits & ((1 << 52) - 1) | 1f64.to_bits());
        let piece = (bits >> 50) as usize % PIECES;
        let series = self.octaves[octave].get_or_init(|| Self::octave(octave, exact));
        evaluate(
            &series[piece][which],
            2.0 * (PIECES as f64 * (mantissa - 1.0) - piece as f64) - 1.0,
        )
    }

    #[cold]
    fn octave(octave: usize, exact: &dyn Fn(f64) -> [f64; M]) -> Box<Octave<M>> {
        let base = f64::from_bits((octave as u64) << 52);
        Box::new(std::array::from_fn(|piece| {
            let place =
                |node: f64| base * (1.0 + (piece as f64 + 0.5 * (node + 1.0)) / PIECES as f64);
            let values = nodes::<TERMS>().map(|node| exact(place(node)));
            std::array::from_fn(|which| interpolate(&values.map(|all| all[which])))
        }))
    }
}
