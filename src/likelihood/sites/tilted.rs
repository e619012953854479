//! A log-concave likelihood of a, times a normal law of a, by quadrature.

use std::f64::consts::TAU;

use crate::numeric::normal::NormalLaw;

pub trait LogConcave {
    /// The log likelihood, less any part that does not depend on a.
    fn value(&self, a: f64) -> f64;

    /// Its slope, and minus its second derivative.
    fn slopes(&self, a: f64) -> (f64, f64);

    /// A normal law that is like it, if it has a peak.
    fn approximation(&self) -> Option<NormalLaw>;
}

pub struct TiltedLaw<const N: usize> {
    pub log_mass: f64,
    /// Its mean less the normal's, and its variance.
    pub shift: f64,
    pub variance: f64,
    pub expectations: [f64; N],
}

/// Near the peak: a less the normal's mean, and the curvature.
fn peak(likelihood: &impl LogConcave, law: NormalLaw) -> (f64, f64) {
    let mut offset = likelihood.approximation().map_or(0.0, |it| it.times(law).mean - law.mean);
    let (mut low, mut high, mut longest, mut curvature) =
        (f64::NEG_INFINITY, f64::INFINITY, 1.0, 0.0);
    for _ in 0..1000 {
        let (slope, bend) = likelihood.slopes(law.mean + offset);
        let slope = slope - offset / law.variance;
        curvature = bend + law.variance.recip();
        if slope * slope < 0.04 * curvature && slope.abs() < curvature {
            break;
        }
        *(if slope > 0.0 { &mut low } else { &mut high }) = offset;
        let next = offset + (slope / curvature).clamp(-longest, longest);
        offset = if low < next && next < high { next } else { 0.5 * (low + high) };
        longest *= 2.0;
    }
    (offset, curvature)
}

/// With the expectations of some functions `of` a. By the trapezoid rule, outwards from the peak. Its step
/// resolves both the peak and an edge that is as sharp as an exponential's.
pub fn tilted<const N: usize>(
    likelihood: &impl LogConcave,
    law: NormalLaw,
    of: impl Fn(f64) -> [f64; N],
) -> TiltedLaw<N> {
    let law = NormalLaw { variance: law.variance.max(1e-20), ..law };
    let (offset, curvature) = peak(likelihood, law);
    let (step, centre) = ((1.3 * curvature + 6.0).sqrt().recip(), law.mean + offset);
    let log = |d: f64| likelihood.value(centre + d) - 0.5 * (offset + d).powi(2) / law.variance;
    let (top, mut sums, mut expectations) = (log(0.0), [0.0; 3], [0.0; N]);
    for direction in [step, -step] {
        for d in (0..100_000).map(|k| direction * (f64::from(k) + 0.5)) {
            let weight = (log(d) - top).min(50.0).exp();
            sums = [sums[0] + weight, sums[1] + weight * d, sums[2] + weight * d * d];
            expectations
                .iter_mut()
                .zip(of(centre + d))
                .for_each(|(sum, value)| *sum += weight * value);
            if weight < 1e-10 {
                break;
            }
        }
    }
    let [mass, first, second] = sums;
    TiltedLaw {
        log_mass: top + (mass * step / (TAU * law.variance).sqrt()).ln(),
        shift: offset + first / mass,
        variance: second / mass - (first / mass).powi(2),
        expectations: expectations.map(|sum| sum / mass),
    }
}

/// The integral over d > 0 of a function that falls away within a few times this `width`.
pub fn beyond_zero(width: f64, function: impl Fn(f64) -> f64) -> f64 {
    const STEP: f64 = 0.2;
    let mut total = 0.0;
    for t in (-16..80).map(|k| STEP * f64::from(k)) {
        let d = width * (t - (-t).exp()).exp();
        let term = STEP * d * (1.0 + (-t).exp()) * function(d);
        total += term;
        if t > 0.0 && term <= 1e-12 * total {
            break;
        }
    }
    total
}
