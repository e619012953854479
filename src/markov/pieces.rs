//! The transitions of a string of Matern 3/2 processes, in the states (z, z') that they share.

use super::process::{Differentiated, Matrices, Span, Transition};
use crate::kernel::markov::Pieces;
use crate::kernel::string::string_of;
use crate::numeric::elementary::{exp, polynomial};
use crate::numeric::vector::add_scaled;
use crate::numeric::{STENCIL, SmallMatrix};
use crate::vectorized;

/// (exp(u) - 1 - u - u^2 / 2) / u^3, to rounding for u <= 1.
const THIRD_REMAINDER: [f64; 16] = {
    let (mut terms, mut k) = ([1.0 / 6.0; 16], 1);
    while k < terms.len() {
        terms[k] = terms[k - 1] / (k + 3) as f64;
        k += 1;
    }
    terms
};

/// Calls `visit(A, Q)` for a Matern 3/2 process in the states (z, z'), at each lag, of either sign.
pub fn matern_transitions(
    rate: f64,
    variance: f64,
    lags: &[f64],
    mut visit: impl FnMut(SmallMatrix, SmallMatrix),
) {
    const WIDTH: usize = 16;
    vectorized! {
        for lags in lags.chunks(WIDTH) {
            let (mut padded, mut decays, mut tails) = ([0.0; WIDTH], [0.0; WIDTH], [0.0; WIDTH]);
            padded[..lags.len()].copy_from_slice(lags);
            for i in 0..WIDTH {
                // The chance that a Poisson count of mean u is at least 3, without cancellation.
                let u = (2.0 * rate * padded[i].abs()).min(1e3);
                decays[i] = exp(-0.5 * u);
                let (near, far) = (u * u * u * polynomial(&THIRD_REMAINDER, u), 1.0 + u + 0.5 * u * u);
                tails[i] = if u < 1.0 { decays[i] * decays[i] * near } else { 1.0 - decays[i] * decays[i] * far };
            }
            for ((lag, decay), tail) in lags.iter().zip(decays).zip(tails) {
                let (signed, both) = (rate * lag * decay, 2.0 * variance * rate);
                let (s, cross) = (signed.abs(), both * signed * signed.abs());
                let slope = rate * (variance * rate * tail + 2.0 * both * s * decay);
                visit(
                    SmallMatrix([[decay + s, lag * decay], [-rate * signed, decay - s]]),
                    SmallMatrix([[variance * tail, cross], [cross, slope]]),
                );
            }
        }
    }
}

/// The rate and variance of each string, and the boundaries between them.
#[derive(Clone, Copy)]
struct Layout<'a> {
    joined: &'a [bool],
    numbers: &'a [f64],
    /// The boundaries that decide which string a time is in, which differences must not move.
    cuts: &'a [f64],
}

impl Layout<'_> {
    fn stationary(&self, k: usize) -> SmallMatrix {
        let (rate, variance) = (self.numbers[2 * k], self.numbers[2 * k + 1]);
        SmallMatrix([[variance, 0.0], [0.0, variance * rate * rate]])
    }

    fn boundary(&self, k: usize) -> f64 {
        self.numbers[2 * self.joined.len() + k]
    }

    /// (A, Q) for each step forwards: the part of it in each string, one after another.
    fn forward(&self, from: &[f64], to: &[f64]) -> Vec<(SmallMatrix, SmallMatrix)> {
        let mut total = vec![(SmallMatrix::IDENTITY, SmallMatrix::ZERO); to.len()];
        let ends: Vec<_> = from
            .iter()
            .zip(to)
            .map(|(&from, &to)| (string_of(self.cuts, from), string_of(self.cuts, to)))
            .collect();
        for k in 0..self.joined.len() {
            let steps: Vec<usize> =
                (0..to.len()).filter(|&i| ends[i].0 <= k && k <= ends[i].1).collect();
            if steps.is_empty() {
                continue;
            }
            let starts: Vec<f64> = steps
                .iter()
                .map(|&i| if ends[i].0 == k { from[i] } else { self.boundary(k - 1) })
                .collect();
            let stops: Vec<f64> = steps
                .iter()
                .map(|&i| if ends[i].1 == k { to[i] } else { self.boundary(k) })
                .collect();
            // A difference may push a boundary just past a row.
            let lags: Vec<f64> =
                stops.iter().zip(&starts).map(|(stop, start)| (stop - start).max(0.0)).collect();
            let mut within = Vec::with_capacity(lags.len());
            matern_transitions(self.numbers[2 * k], self.numbers[2 * k + 1], &lags, |a, q| {
                within.push((a, q))
            });
            for (&i, (a, q)) in steps.iter().zip(within) {
                let (before_a, before_q) = if ends[i].0 < k && !self.joined[k] {
                    (SmallMatrix::ZERO, self.stationary(k))
                } else {
                    total[i]
                };
                total[i] = (a * before_a, a * before_q * a.transposed() + q);
            }
        }
        total
    }

    fn prior(&self, time: f64) -> SmallMatrix {
        let start = self.cuts.first().map_or(time, |first| time.min(first - 1.0 / self.numbers[0]));
        let (a, q) = self.forward(&[start], &[time])[0];
        a * self.stationary(0) * a.transposed() + q
    }

    fn transition(&self, span: &Span) -> Transition {
        let steps = span.to.len();
        let mut out = Transition {
            a: Matrices::zeros(2, steps),
            q: Matrices::zeros(2, steps),
            p: Matrices::default(),
        };
        let early: Vec<f64> =
            span.from.iter().zip(span.to).map(|(from, to)| from.min(*to)).collect();
        let late: Vec<f64> =
            span.from.iter().zip(span.to).map(|(from, to)| from.max(*to)).collect();
        for (i, (a, q)) in self.forward(&early, &late).into_iter().enumerate() {
            let (a, q) = if i == 0 && span.starts {
                (SmallMatrix::ZERO, self.prior(span.to[0]))
            } else if span.to[i] < span.from[i] {
                let earlier = self.prior(span.to[i]);
                let link = earlier * a.transposed();
                let back = link * (a * link + q).generalised_inverse();
                (back, earlier - back * link.transposed())
            } else {
                (a, q)
            };
            for (r, c) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                (out.a.at_mut(r, c)[i], out.q.at_mut(r, c)[i]) = (a.0[r][c], q.0[r][c]);
            }
        }
        out
    }
}

/// With one change per rate, variance and boundary, by fourth-order differences.
pub fn differentiated(pieces: &Pieces, span: &Span) -> Differentiated {
    let count = pieces.joined.len();
    let numbers: Vec<f64> =
        pieces.numbers[..3 * count - 1].iter().map(|number| number.value).collect();
    let layout = Layout { joined: &pieces.joined, numbers: &numbers, cuts: &numbers[2 * count..] };
    let first = if span.starts { 0 } else { string_of(layout.cuts, span.from[0]) };
    let visited = first..=string_of(layout.cuts, span.to[span.to.len() - 1]);
    let change = |index: usize| {
        let blank = Matrices::zeros(2, span.to.len());
        let mut change = Transition { a: blank.clone(), q: blank, p: Matrices::default() };
        let (string, step) = match index.checked_sub(2 * count) {
            Some(k) => (k, 1e-4 / numbers[2 * k].max(numbers[2 * k + 2])),
            None => (index / 2, 5e-4 * numbers[index]),
        };
        let step = (numbers[index] + step.max(1e-13 * numbers[index].abs())) - numbers[index];
        for (offset, weight) in STENCIL.into_iter().filter(|_| visited.contains(&string)) {
            let mut moved = numbers.clone();
            moved[index] += offset * step;
            let transition = Layout { numbers: &moved, ..layout }.transition(span);
            add_scaled(&mut change.a.entries, weight / step, &transition.a.entries);
            add_scaled(&mut change.q.entries, weight / step, &transition.q.entries);
        }
        change
    };
    Differentiated {
        value: layout.transition(span),
        changes: (0..numbers.len()).filter(|_| span.with_changes).map(change).collect(),
    }
}
