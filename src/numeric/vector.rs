//! Operations on slices. Each dispatches to vector instructions unless it is in [`inline`].

use crate::vectorized;

/// The same loops for use inside a `vectorized!` block, where a dispatch per call would show.
pub mod inline {
    #[inline(always)]
    pub fn dot(a: &[f64], b: &[f64]) -> f64 {
        // Separate running sums, since the compiler may not reorder a floating-point sum.
        let (a_blocks, a_rest) = a.as_chunks::<16>();
        let (b_blocks, b_rest) = b[..a.len()].as_chunks::<16>();
        let mut sums = [0.0; 16];
        for (a, b) in a_blocks.iter().zip(b_blocks) {
            for lane in 0..16 {
                sums[lane] = a[lane].mul_add(b[lane], sums[lane]);
            }
        }
        let sums = std::hint::black_box(sums);
        let mut total = 0.0;
        for lane in 0..4 {
            total += (sums[lane] + sums[lane + 4]) + (sums[lane + 8] + sums[lane + 12]);
        }
        for (a, b) in a_rest.iter().zip(b_rest) {
            total = a.mul_add(*b, total);
        }
        total
    }

    #[inline(always)]
    pub fn add_scaled(out: &mut [f64], factor: f64, a: &[f64]) {
        for (out, a) in out.iter_mut().zip(a) {
            *out = factor.mul_add(*a, *out);
        }
    }
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    vectorized! { inline::dot(a, b) }
}

/// out += factor * a
pub fn add_scaled(out: &mut [f64], factor: f64, a: &[f64]) {
    vectorized! { inline::add_scaled(out, factor, a) }
}

pub fn scale(out: &mut [f64], factor: f64) {
    vectorized! { for out in out { *out *= factor; } }
}

/// out *= a
pub fn multiply(out: &mut [f64], a: &[f64]) {
    vectorized! { for (out, a) in out.iter_mut().zip(a) { *out *= a; } }
}

/// out += a * b
pub fn add_product(out: &mut [f64], a: &[f64], b: &[f64]) {
    vectorized! {
        for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
            *out = a.mul_add(*b, *out);
        }
    }
}

pub fn largest_magnitude(a: &[f64]) -> f64 {
    // Magnitudes order as their bits do, and an integer maximum vectorises.
    f64::from_bits(vectorized! {
        let mut largest = 0;
        for value in a {
            largest = value.abs().max(0.0).to_bits().max(largest);
        }
        largest
    })
}

/// The mean, accurate for values far from zero and exact for equal ones.
pub fn mean(a: &[f64]) -> f64 {
    let Some(first) = a.first() else { return 0.0 };
    first + a.iter().map(|value| value - first).sum::<f64>() / a.len() as f64
}

/// The mean squared distance from `centre`.
pub fn mean_square(a: &[f64], centre: f64) -> f64 {
    a.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / a.len().max(1) as f64
}

/// Their mean, in its standard errors.
pub fn standard_score(values: &[f64]) -> f64 {
    mean(values) / (mean_square(values, mean(values)) / values.len() as f64).sqrt()
}

pub fn varies(values: &[f64]) -> bool {
    values.iter().any(|&value| value != values[0])
}

/// Whether the values are equal, or differ by so much that squares of that, and sums of those, stay
/// well inside double precision.
pub fn is_workable(values: &[f64]) -> bool {
    let ends = (f64::INFINITY, f64::NEG_INFINITY);
    let (low, high) = values.iter().fold(ends, |(low, high), &it| (low.min(it), high.max(it)));
    high <= low || (1e-100..1e100).contains(&(high - low))
}
