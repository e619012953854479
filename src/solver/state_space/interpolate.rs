//! The posterior between two rows, from the state before and the adjoint after.

#![allow(clippy::needless_range_loop, reason = "indices follow the formulas")]

use std::ops::Range;

use super::lookahead::Lookahead;
use crate::markov::{Dynamics, FilterState, Size, Steps};
use crate::numeric::Matrix;
use crate::sized;
use crate::solver::evidence::rounding_of_terms;

/// One side of a point between two rows: a tape, which of its states each point uses, and the steps
/// from that state to the point, or from the point to that adjoint.
#[derive(Clone, Copy)]
pub struct Side<'a> {
    pub tape: &'a FilterState,
    pub indices: &'a [usize],
    pub steps: &'a Steps,
}

/// The combination of the states to read at each point.
#[derive(Clone, Copy)]
pub struct Readings<'a> {
    /// One for each correlated target, or else just one.
    pub by_target: &'a [Vec<f64>],
    /// The target of each point. Empty if there is just one.
    pub targets: &'a [usize],
}

impl Readings<'_> {
    pub fn part(self, points: Range<usize>) -> Self {
        Self { targets: self.targets.get(points).unwrap_or_default(), ..self }
    }

    #[inline(always)]
    pub fn target(self, point: usize) -> usize {
        self.targets.get(point).copied().unwrap_or(0)
    }
}

/// The mean (per column) and variance of its reading times the state at each point.
pub fn interpolate(
    dynamics: &Dynamics,
    readings: Readings,
    before: Side,
    after: Option<(Side, &Lookahead)>,
    means: &mut Matrix,
) -> Vec<f64> {
    let mut variances = vec![0.0; before.indices.len()];
    sized!(dynamics, interpolate_in(readings, before, after, means, &mut variances));
    variances
}

#[inline(always)]
fn interpolate_in<S: Size>(
    size: S,
    readings: Readings,
    before: Side,
    after: Option<(Side, &Lookahead)>,
    means: &mut Matrix,
    variances: &mut [f64],
) {
    let (n, count, width) = (size.states(), variances.len(), size.states() * means.cols());
    let (mut a, mut q, mut next) = (size.square(), size.square(), size.square());
    let (mut back, mut spare, mut link, mut forward) =
        (size.vector(), size.vector(), size.vector(), size.vector());
    let (back, spare, link, forward) =
        (back.as_mut(), spare.as_mut(), link.as_mut(), forward.as_mut());
    for (k, variance) in variances.iter_mut().enumerate() {
        // link = (A P A' + Q) reading
        let (source, reading) = (before.indices[k], &readings.by_target[readings.target(k)][..]);
        size.load(&before.steps.a, count, k, &mut a);
        size.load(&before.steps.q, count, k, &mut q);
        size.apply(&a, true, reading, back);
        size.times(&before.tape.matrix[source * n * n..][..n * n], back, spare);
        size.apply(&a, false, spare, link);
        size.apply(&q, false, reading, spare);
        (0..n).for_each(|i| link[i] += spare[i]);
        let covariance = &before.tape.matrix[source * n * n..][..n * n];
        let terms: f64 = (0..n).map(|i| back[i] * back[i] * covariance[i * n + i].abs()).sum();
        *variance = size.dot(link, reading);
        *variance += rounding_of_terms(terms + variance.abs());
        for (column, mean) in
            before.tape.vectors[source * width..][..width].chunks_exact(n).enumerate()
        {
            means[(k, column)] = size.dot(back, mean);
        }
        let Some((after, lookahead)) = after else { continue };
        let target = after.indices[k];
        size.load(&after.steps.a, count, k, &mut next);
        size.apply(&next, false, link, forward);
        if lookahead.first_sharp_row(target) == target {
            size.times(&after.tape.matrix[target * n * n..][..n * n], forward, spare);
        } else {
            spare.copy_from_slice(&lookahead.times_n(target, forward));
        }
        *variance -= size.dot(forward, spare);
        for (column, r) in after.tape.vectors[target * width..][..width].chunks_exact(n).enumerate()
        {
            means[(k, column)] += size.dot(forward, r);
        }
    }
}
