//! Filtering (z, z') from noisy readings of z, forwards and backwards.
//!
//! The backward pass is in information form. Unlike the smoother's adjoint it owes nothing to the
//! forward pass, so it stays true when earlier steps change. Nothing inverts a step's covariance.

use super::kalman::Kalman;
use super::size::{Fixed, Size};
use super::step::{Point, Step, add, inner, subtract};
use crate::numeric::SmallMatrix;
use crate::vectorized;

/// The noise of a reading with no weight: beyond any prior, yet finite.
const UNOBSERVED: f64 = 1e200;

#[derive(Debug, Clone, Copy)]
pub struct Reading {
    pub value: f64,
    /// The precision, which may be zero.
    pub weight: f64,
}

/// The state at a knot, given the readings up to it.
#[derive(Debug, Clone, Copy)]
pub struct KnotEstimate {
    pub mean: Point,
    pub covariance: SmallMatrix,
    /// The reading less its forecast, and the share of that forecast's variance that is noise.
    pub innovation: f64,
    pub share: f64,
}

impl KnotEstimate {
    pub const START: Self =
        Self { mean: [0.0; 2], covariance: SmallMatrix::ZERO, innovation: 0.0, share: 1.0 };

    #[inline(always)]
    fn next(&self, step: &Step, reading: Reading) -> Self {
        let (a, mut p, mut mean) = (entries(step.m), entries(self.covariance), self.mean);
        let mut kalman = Kalman::new(Fixed::<2, 4>, None);
        let noise =
            1.0 / if reading.weight > 1.0 / UNOBSERVED { reading.weight } else { 1.0 / UNOBSERVED };
        let precision = kalman.step(&a, &entries(step.q), noise, &mut p);
        let innovation = kalman.follow(&a, &mut mean, reading.value);
        // The first row again, without the cancellation that a very precise reading brings.
        let (first, cross) =
            (kalman.link[0] * noise * precision, kalman.link[1] * noise * precision);
        let covariance =
            SmallMatrix([[first, cross], [cross, if p[3] > 0.0 { p[3] } else { 0.0 }]]);
        Self { mean, covariance, innovation, share: noise * precision }
    }
}

#[inline(always)]
fn entries(SmallMatrix([[a, b], [c, d]]): SmallMatrix) -> [f64; 4] {
    [a, b, c, d]
}

/// Appends the filter's states from `state` on, with every weight multiplied by `factor`.
pub fn filter_readings(
    mut state: KnotEstimate,
    steps: &[Step],
    readings: &[Reading],
    factor: f64,
    out: &mut Vec<KnotEstimate>,
) {
    out.reserve(steps.len());
    vectorized! {
        for (step, reading) in steps.iter().zip(readings) {
            state = state.next(step, Reading { weight: factor * reading.weight, ..*reading });
            out.push(state);
        }
    }
}

/// The log likelihood of readings, apart from the terms in their weights alone.
pub fn log_likelihood(filtered: impl Iterator<Item = (KnotEstimate, f64)>) -> f64 {
    let (mut total, mut shares) = (0.0, 1.0);
    for (state, weight) in filtered {
        total -= weight * state.share * state.innovation * state.innovation;
        shares *= state.share;
        if shares < 1e-150 {
            (total, shares) = (total + f64::ln(shares), 1.0);
        }
    }
    0.5 * (total + f64::ln(shares))
}

/// A likelihood of the state s, exp(h's - s'Js / 2).
#[derive(Debug, Clone, Copy)]
pub struct Information {
    pub j: SmallMatrix,
    pub h: Point,
}

impl Information {
    #[inline(always)]
    pub fn with(mut self, reading: Reading) -> Self {
        self.j.0[0][0] += reading.weight;
        self.h[0] += reading.weight * reading.value;
        self
    }

    /// det(I + JQ)
    #[inline(always)]
    fn variance_ratio(&self, q: SmallMatrix) -> f64 {
        let product = self.j * q;
        let both = self.j.determinant().max(0.0) * q.determinant().max(0.0);
        1.0 + (product.0[0][0] + product.0[1][1]).max(0.0) + both
    }

    /// The same likelihood, of the state one step earlier. For 2 x 2 matrices
    /// (I + JQ)^-1 = (I + adj(Q) adj(J)) / det(I + JQ).
    #[inline(always)]
    pub fn before(&self, step: &Step) -> Self {
        let (share, adjugate) = (self.variance_ratio(step.q).recip(), step.q.adjugate());
        let j = self.j + adjugate.times(self.j.determinant().max(0.0));
        let h = add(self.h, adjugate.apply(self.j.adjugate().apply(self.h)));
        let mut moved = entries(j);
        Fixed::<2, 4>.sandwich(&entries(step.m), true, None, &mut moved, &mut [0.0; 4]);
        let [a, b, _, d] = moved;
        let h = step.m.transposed().apply(h).map(|entry| entry * share);
        Self { j: SmallMatrix([[a, b], [b, d]]).times(share), h }
    }

    /// The logarithm of its mean under the filter's distribution.
    pub fn expected(&self, filtered: &KnotEstimate) -> f64 {
        let KnotEstimate { mean, covariance: p, .. } = *filtered;
        let (slope, variance_ratio) =
            (subtract(self.h, self.j.apply(mean)), self.variance_ratio(p));
        let spread = p + self.j.adjugate().times(p.determinant().max(0.0));
        let explained = inner(slope, spread.apply(slope)) / variance_ratio;
        0.5 * (inner(add(self.h, slope), mean) + explained - variance_ratio.ln())
    }
}
