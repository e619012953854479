//! Branch-free elementary functions, accurate to a few units in the last place, that vectorise
//! inside a `vectorized!` block. `tools/coefficients.py` fits the polynomials, on the ranges stated.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// Adding this rounds to an integer, which is then the low bits of the sum.
const ROUNDER: f64 = 6755399441055744.0;

/// (exp(t) - 1 - t) / t^2 for |t| <= ln(2) / 2.
#[rustfmt::skip]
const EXP: [f64; 11] = [
    0.5, 0.1666666666666667, 0.04166666666666667, 0.008333333333326136, 0.0013888888888883748,
    0.00019841269874820627, 2.4801587325547743e-5, 2.7557255400206422e-6, 2.75572736431103e-7,
    2.5105217004720745e-8, 2.0914686968086876e-9,
];

/// erf(x) / x in x^2, for x <= 1.
#[rustfmt::skip]
const ERF_NEAR: [f64; 12] = [
    std::f64::consts::FRAC_2_SQRT_PI, -0.37612638903183543, 0.11283791670945006,
    -0.02686617064323777, 0.0052239776071164225, -0.0008548325975389692, 0.00012055294904839707,
    -1.492473690741966e-5, 1.6447424703317362e-6, -1.6208483801871705e-7, 1.3720064546777686e-8,
    -7.795898827002142e-10,
];

/// erfc(x) exp(x^2) in (x - 3) / (x + 3), for 1 <= x <= 6. Past 6, erfc is below rounding.
#[rustfmt::skip]
const ERF_FAR: [f64; 15] = [
    0.17900115118138996, -0.32623356004303716, 0.24560380171233195, -0.15011593650078744,
    0.07166583719774874, -0.024392499318273194, 0.004269136347508256, 0.0007077464443901538,
    -0.0005970623517093284, 4.525472635483354e-5, 6.406182073530546e-5, -1.284889451252353e-5,
    -8.008021319412685e-6, 2.023603179641757e-6, 1.2801900862962662e-6,
];

/// sin(pi t) / t in t^2, for |t| <= 1/2.
#[rustfmt::skip]
const SIN: [f64; 9] = [
    std::f64::consts::PI, -5.167712780049969, 2.5501640398773007, -0.5992645293189447,
    0.0821458865731029, -0.007370430505916944, 0.0004662998161898394, -2.1903497074626018e-5,
    7.697826768224191e-7,
];

/// cos(pi t) in t^2, for |t| <= 1/2.
#[rustfmt::skip]
const COS: [f64; 10] = [
    1.0, -4.934802200544679, 4.058712126416768, -1.3352627688545549, 0.235330630357995,
    -0.025806891376592964, 0.0019295741872812349, -0.00010463741681752138, 4.300724172734847e-6,
    -1.34352129509532e-7,
];

/// 2 atanh(s) / s in s^2, for |s| <= 3 - 2 sqrt(2).
#[rustfmt::skip]
const LOG: [f64; 8] = [
    2.0, 0.6666666666666765, 0.3999999999930049, 0.2857142876106032, 0.2222219701200196,
    0.18183634112308752, 0.1531246302957415, 0.148103912163146,
];

/// The polynomial with these coefficients, lowest first. Even and odd terms form two chains of
/// half the length, which hides the latency of each multiplication.
#[inline(always)]
pub fn polynomial<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    if N < 2 {
        return if N == 1 { coefficients[0] } else { 0.0 };
    }
    let square = x * x;
    let mut chains = [0.0; 2];
    let mut k = N;
    while k > 0 {
        k -= 1;
        let chain = &mut chains[k % 2];
        *chain = if k + 2 >= N { coefficients[k] } else { chain.mul_add(square, coefficients[k]) };
    }
    chains[1].mul_add(x, chains[0])
}

/// exp(x), and its remainders after one and two terms of the series, free of cancellation.
#[derive(Debug, Clone, Copy)]
pub struct Exponential {
    pub value: f64,
    /// exp(x) - 1
    pub less_one: f64,
    /// exp(x) - 1 - x
    pub less_linear: f64,
}

/// Results below 1e-100 are zero: products of such numbers would be subnormal, and those slow a
/// factorisation many times over.
#[inline(always)]
pub fn exponential(x: f64) -> Exponential {
    const LOWEST: f64 = -230.0;
    const LN_2_LOW: f64 = 2.3190468138462996e-17;
    let clamped = if x < LOWEST { LOWEST } else { x };
    let clamped = if clamped > 709.0 { 709.0 } else { clamped };
    let shifted = clamped.mul_add(LOG2_E, ROUNDER);
    let k = shifted - ROUNDER;
    let t = k.mul_add(-LN_2_LOW, k.mul_add(-LN_2, clamped));
    let curve = t * t * polynomial(&EXP, t);
    let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    let less_one = power.mul_add(t + curve, power - 1.0);
    Exponential {
        value: if x < LOWEST { 0.0 } else { power.mul_add(t + curve, power) },
        less_one,
        less_linear: if k == 0.0 { curve } else { less_one - x },
    }
}

#[inline(always)]
pub fn exp(x: f64) -> f64 {
    exponential(x).value
}

/// tanh(x) for x >= 0.
#[inline(always)]
pub fn tanh(x: f64) -> f64 {
    let less_one = exponential(-2.0 * x).less_one;
    -less_one / (2.0 + less_one)
}

/// erf(x) / x for x >= 0, given exp(-x^2).
#[inline(always)]
pub fn erf_over_x(x: f64, gaussian: f64) -> f64 {
    // One division gives both 1 / x and 1 / (x + 3).
    let reciprocal = 1.0 / (x * (x + 3.0));
    let tail = gaussian * polynomial(&ERF_FAR, (x - 3.0) * x * reciprocal);
    let far = (1.0 - tail) * (x + 3.0) * reciprocal;
    if x < 1.0 { polynomial(&ERF_NEAR, x * x) } else { far }
}

/// (sin(pi x), cos(pi x)), with an exact reduction of the argument.
#[inline(always)]
pub fn sin_cos_pi(x: f64) -> (f64, f64) {
    let x = (x * 0.5).round_ties_even().mul_add(-2.0, x);
    let k = x.round_ties_even();
    let t = x - k;
    let sign = if k == 0.0 { 1.0 } else { -1.0 };
    (sign * t * polynomial(&SIN, t * t), sign * polynomial(&COS, t * t))
}

/// The logarithm of a positive normal number.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    // x = m 2^k with m between 1 / sqrt(2) and sqrt(2).
    let biased = x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits()) >> 52;
    let m = f64::from_bits(x.to_bits().wrapping_sub(biased.wrapping_sub(1023) << 52));
    let k = f64::from_bits(ROUNDER.to_bits() | biased) - (ROUNDER + 1023.0);
    let s = (m - 1.0) / (m + 1.0);
    k.mul_add(LN_2, s * polynomial(&LOG, s * s))
}

/// ln(1 + x) for x > -1.
#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    let sum = 1.0 + x;
    ln(sum) + (x - (sum - 1.0)) / sum
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sweep(low: f64, high: f64) -> impl Iterator<Item = f64> {
        (0..=20_000).map(move |i| low * (high / low).powf(f64::from(i) / 20_000.0))
    }

    #[track_caller]
    fn assert_close(x: f64, found: f64, expected: f64, tolerance: f64) {
        let error = (found / expected - 1.0).abs();
        assert!(error <= tolerance, "at {x}: {found} against {expected}");
    }

    #[test]
    fn exponentials_match_libm() {
        for x in sweep(1e-12, 229.0).flat_map(|x| [x, -x]) {
            let found = exponential(x);
            assert_close(x, found.value, libm::exp(x), 5e-16);
            assert_close(x, found.less_one, libm::expm1(x), 1e-15);
            if x.abs() < 1.0 {
                let series = (3..30).rev().fold(1.0, |sum, k| 1.0 + sum * x / f64::from(k));
                assert_close(x, found.less_linear, series * x * x / 2.0, 3e-15);
            }
        }
        assert_eq!(exp(-1e9), 0.0);
        assert_eq!(exponential(-1e9).less_linear, 1e9 - 1.0);
    }

    #[test]
    fn tanh_erf_and_logarithms_match_libm() {
        for x in sweep(1e-12, 1e12) {
            assert_close(x, tanh(x), libm::tanh(x), 1e-15);
            assert_close(x, x * erf_over_x(x, exp(-x * x)), libm::erf(x), 1e-15);
            assert_close(x, ln_1p(x), libm::log1p(x), 1e-15);
            assert!((ln(x) - libm::log(x)).abs() <= 1e-15 * libm::log(x).abs());
        }
    }

    #[test]
    fn sine_and_cosine_match_libm() {
        for x in sweep(1e-6, 1e9).flat_map(|x| [x, -x]) {
            let (sin, cos) = sin_cos_pi(x);
            let angle = std::f64::consts::PI * (x % 2.0);
            assert!((sin - libm::sin(angle)).abs() < 2e-15, "sin at {x}");
            assert!((cos - libm::cos(angle)).abs() < 2e-15, "cos at {x}");
        }
    }
}
