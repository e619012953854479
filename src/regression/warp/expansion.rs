//! The moments of y = h(z), where z is normal and h is a warp's inverse.
//!
//! With u the standard score of z and H_k the orthonormal Hermite polynomials, h = sum of A_k H_k(u).
//! Two such values whose z have the correlation r then have the covariance sum of A_k B_k r^k, over
//! k > 0. Since h'' = c h' within the warp's range and 0 beyond it, every A_k follows from
//! J_k = E[h' H_k, within the range], and those from a recurrence. A jump in h' at an edge adds a
//! point mass to h''. For shares, the J_k come by quadrature instead.

use super::{Logit, Warp};
use crate::numeric::normal::{density, mills_ratio, tail};

/// The terms that are kept. The rest hold at most 0.2% of a variance, and that only for a band as wide
/// as the data. A jump in the slope raises that with the skew, to 2% at the largest.
const TERMS: usize = 32;
/// An edge this many standard deviations away has no effect.
const FAR: f64 = 9.0;

/// One end of the range: its standard score, then h' within and the jump in h', each times the normal
/// density there.
#[derive(Clone, Copy)]
struct Edge {
    score: f64,
    weight: f64,
    jump: f64,
}

#[derive(Clone, Copy)]
pub struct Expansion {
    /// The expectations of h, h' and h''.
    pub mean: f64,
    pub slope: f64,
    pub bend: f64,
    /// J_0, the part of the expectation of h' that comes from within the warp's range.
    within: f64,
    curvature: f64,
    deviation: f64,
    /// `None` if both are too far to matter.
    edges: Option<[Edge; 2]>,
    /// For shares: their map, and the mean of z.
    logit: Option<(Logit, f64)>,
}

/// An expansion with its terms A_1, A_2, ...
pub struct HermiteSeries {
    of: Expansion,
    terms: [f64; TERMS],
}

impl Expansion {
    pub fn new(warp: &Warp, mean: f64, variance: f64) -> Self {
        let (c, offset) = (warp.curvature, mean + warp.smearing - warp.centre);
        let deviation = variance.sqrt().max(1e-150);
        if let Some(logit) = warp.logit {
            return Self::of_share(logit, mean, deviation);
        }
        let tilt = c * deviation;
        let exponent = c * offset + 0.5 * tilt * tilt;
        let reach = (FAR + 2.0 * tilt.abs()) * deviation;
        let is_near = |&(low, high): &(f64, f64)| offset - reach < low || high < offset + reach;
        let Some((low, high)) = warp.edges().filter(is_near) else {
            let slope = exponent.exp();
            let mean =
                if warp.range.is_some() { warp.centre + exponent.exp_m1() / c } else { slope / c };
            let (bend, within) = (c * slope, slope);
            return Self {
                mean,
                slope,
                bend,
                within,
                curvature: c,
                deviation,
                edges: None,
                logit: None,
            };
        };
        let (a, b) = ((low - offset) / deviation, (high - offset) / deviation);
        let (below, above) = ((c * low).exp(), (c * high).exp());
        let (left, right) = (below.min(warp.steepest), above.min(warp.steepest));
        let edges = [
            Edge { score: a, weight: below * density(a), jump: (below - left) * density(a) },
            Edge { score: b, weight: above * density(b), jump: (right - above) * density(b) },
        ];
        // Each is the integral of exp(c (z - m)) on the side of its edge away from the integrand's peak.
        let [first, second] =
            edges.map(|edge| edge.weight * mills_ratio((edge.score - tilt).abs()));
        let within = match (a < tilt, tilt < b) {
            (true, true) => exponent.exp() - first - second,
            _ => (first - second).abs(),
        };
        let slope_with = |left: f64, right: f64| within + left * tail(-a) + right * tail(b);
        let excess = |score: f64| deviation * (density(score) - score * tail(score));
        let clamped = warp.centre + (slope_with(below, above) - 1.0) / c;
        Self {
            mean: clamped + right * excess(b) - left * excess(-a),
            slope: slope_with(left, right),
            bend: c * within + (edges[0].jump + edges[1].jump) / deviation,
            within,
            curvature: c,
            deviation,
            edges: Some(edges),
            logit: None,
        }
    }

    fn of_share(logit: Logit, centre: f64, deviation: f64) -> Self {
        let deviation = deviation.max(1e-7);
        let (nodes, mut mean) = logit.nodes(centre, deviation);
        let (mut slope, mut bend) = (0.0, 0.0);
        for (score, weight, z) in nodes {
            let rise = weight * logit.slope_at(z);
            (mean, slope, bend) =
                (mean + weight * logit.inverse(z), slope + rise, bend + rise * score / deviation);
        }
        let logit = Some((logit, centre));
        Self {
            mean: mean.min(1.0),
            slope,
            bend,
            within: slope,
            curvature: 0.0,
            deviation,
            edges: None,
            logit,
        }
    }

    /// Whether h is an exponential wherever z may be, so that the moments have closed forms.
    fn is_exponential(&self) -> bool {
        self.edges.is_none() && self.logit.is_none()
    }

    /// The last term takes the variance that the others leave, which is much where z is so wide that h
    /// is nearly a step.
    fn series_of_share(&self, logit: Logit, centre: f64) -> HermiteSeries {
        let (nodes, above) = logit.nodes(centre, self.deviation);
        let (roots, mut terms, mut within) = (&*ROOTS, [0.0; TERMS], 0.0);
        let mut variance = above * (1.0 - self.mean).powi(2);
        for (score, weight, z) in nodes {
            let (rise, mut last, mut current) =
                (weight * self.deviation * logit.slope_at(z), 0.0, 1.0);
            for (k, term) in terms.iter_mut().enumerate() {
                *term += rise * current * roots[k + 1].1;
                (last, current) = (current, (score * current - roots[k].0 * last) * roots[k + 1].1);
            }
            within += weight;
            variance += weight * (logit.inverse(z) - self.mean).powi(2);
        }
        if self.deviation > 1.0 {
            variance += (1.0 - above - within).max(0.0) * self.mean * self.mean;
            let left = variance - terms[..TERMS - 1].iter().map(|term| term * term).sum::<f64>();
            terms[TERMS - 1] = left.max(0.0).sqrt();
        }
        HermiteSeries { of: *self, terms }
    }

    /// The variance of y that is owed to this much of the variance of z.
    pub fn variance(&self, of_z: f64) -> f64 {
        if self.is_exponential() {
            return self.unbounded_covariance(self, of_z);
        }
        let series = self.series();
        series.covariance(&series, of_z)
    }

    /// The mean and variance of h'(f) g, where g has this mean and variance, f the variance `of_f`,
    /// and the two the covariance `link`. Near an edge, the variance is to second order.
    pub fn of_slope(&self, (mean, variance): (f64, f64), of_f: f64, link: f64) -> (f64, f64) {
        let (a, c) = (self.slope, self.curvature);
        let spread = if self.is_exponential() {
            let tilted = (mean + 2.0 * c * link).powi(2) + variance;
            let excess = variance + c * link * (2.0 * mean + 3.0 * c * link);
            a * a * ((c * c * of_f).exp_m1() * tilted + excess)
        } else {
            let b = self.bend * (mean + c * link);
            let linear = a * a * variance + 2.0 * a * b * link + b * b * of_f;
            linear + self.bend.powi(2) * (of_f * variance + link * link)
        };
        (a * mean + self.bend * link, spread.max(0.0))
    }

    fn unbounded_covariance(&self, other: &Self, of_z: f64) -> f64 {
        let square = self.curvature * self.curvature;
        self.slope * other.slope * (square * of_z).exp_m1() / square
    }

    /// sqrt(k) J_k = c s J_(k-1) + the edges' terms in H_(k-1), run in its stable direction.
    pub fn series(&self) -> HermiteSeries {
        if let Some((logit, centre)) = self.logit {
            return self.series_of_share(logit, centre);
        }
        let (tilt, roots) = (self.curvature * self.deviation, &*ROOTS);
        let (mut from_edges, mut from_jumps) = ([0.0; TERMS], [0.0; TERMS]);
        for (Edge { score, weight, jump }, sign) in
            self.edges.into_iter().flatten().zip([1.0, -1.0])
        {
            let (mut last, mut current) = (0.0, 1.0);
            for k in (0..TERMS).filter(|_| weight > 1e-17 * self.slope) {
                from_edges[k] += sign * weight * current;
                from_jumps[k] += jump * current;
                (last, current) = (current, (score * current - roots[k].0 * last) * roots[k + 1].1);
            }
        }
        let mut j = [0.0; TERMS];
        if tilt.abs() < 6.0 || self.edges.is_none() {
            j[0] = self.within;
            (1..TERMS).for_each(|k| j[k] = (tilt * j[k - 1] + from_edges[k - 1]) * roots[k].1);
        } else {
            (1..TERMS)
                .rev()
                .for_each(|k| j[k - 1] = (roots[k].0 * j[k] - from_edges[k - 1]) / tilt);
        }
        let term = |k: usize| match k {
            0 => self.deviation * self.slope,
            _ => {
                self.deviation * (tilt * j[k - 1] + from_jumps[k - 1]) * roots[k].1 * roots[k + 1].1
            }
        };
        HermiteSeries { of: *self, terms: std::array::from_fn(term) }
    }
}

/// sqrt(k), and its reciprocal.
static ROOTS: std::sync::LazyLock<[(f64, f64); TERMS + 1]> = std::sync::LazyLock::new(|| {
    std::array::from_fn(|k| ((k as f64).sqrt(), (k as f64).sqrt().recip()))
});

impl HermiteSeries {
    /// Of the two values of y, given that of their z.
    pub fn covariance(&self, other: &Self, of_z: f64) -> f64 {
        if self.of.is_exponential() && other.of.is_exponential() {
            return self.of.unbounded_covariance(&other.of, of_z);
        }
        let r = (of_z / (self.of.deviation * other.of.deviation)).clamp(-1.0, 1.0);
        self.terms.iter().zip(&other.terms).rev().fold(0.0, |rest, (a, b)| r * (a * b + rest))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_moments_are_those_of_a_fine_grid_from_narrow_bands_to_vast_ones() {
        let damped =
            |warp: Warp| Warp { steepest: 8.0 / (warp.forward(9.0) - warp.forward(1.0)), ..warp };
        let warps = [-7.0, -0.3, 2.0, 11.0].map(|skew| Warp::with_skew(3.0, (1.0, 9.0), skew));
        for warp in warps.into_iter().chain(warps.map(damped)) {
            let (low, high) = (warp.forward(1.0), warp.forward(9.0));
            for (place, width) in [
                (0.5, 0.01),
                (0.9, 0.1),
                (1.3, 0.2),
                (-4.0, 0.05),
                (0.2, 0.7),
                (0.5, 1.0),
                (30.0, 50.0),
            ] {
                let (mean, deviation) = (low + place * (high - low), width * (high - low));
                let average = |f: &dyn Fn(f64) -> f64| -> f64 {
                    let scores = (-100_000..100_000).map(|k| f64::from(k) * 1e-4);
                    scores.map(|u| 1e-4 * density(u) * f(warp.inverse(mean + deviation * u))).sum()
                };
                let (found, centre) =
                    (Expansion::new(&warp, mean, deviation.powi(2)), average(&|y| y));
                let variance = average(&|y| (y - centre).powi(2));
                assert!((found.mean - centre).abs() < 1e-6 * variance.sqrt(), "{warp:?} {place}");
                let error = found.variance(deviation.powi(2)) / variance - 1.0;
                assert!(
                    error.abs() < if warp.steepest.is_finite() { 2e-2 } else { 2e-3 },
                    "{warp:?} {place}: {error}"
                );
                assert!(
                    (warp.forward(warp.inverse(mean)) - mean).abs() < 1e-9 * (1.0 + mean.abs())
                );
            }
        }
    }
}
