//! The transitions of a string of Matern 3/2 processes, in the states (z, z') that they share.

use super::process::{Matrices, Moves, Span, Transition};
use crate::kernel::markov::{Pieces, Process};
use crate::kernel::string::string_of;
use crate::numeric::vector::add_scaled;
use crate::numeric::{STENCIL, Square};

/// The rate and variance of each string, and the boundaries between them.
#[derive(Clone, Copy)]
struct Layout<'a> {
    joined: &'a [bool],
    numbers: &'a [f64],
    /// The boundaries that decide which string a time is in, which differences must not move.
    cuts: &'a [f64],
}

impl Layout<'_> {
    fn stationary(&self, k: usize) -> Square {
        let (rate, variance) = (self.numbers[2 * k], self.numbers[2 * k + 1]);
        Square([[variance, 0.0], [0.0, variance * rate * rate]])
    }

    fn boundary(&self, k: usize) -> f64 {
        self.numbers[2 * self.joined.len() + k]
    }

    /// (A, Q) for each step forwards: the part of it in each string, one after another.
    fn forward(&self, from: &[f64], to: &[f64]) -> Vec<(Square, Square)> {
        let mut total = vec![(Square::IDENTITY, Square::ZERO); to.len()];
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
            let stops: Vec<f64> =
                stops.iter().zip(&starts).map(|(stop, start)| stop.max(*start)).collect();
            let (rate, variance) = (self.numbers[2 * k], self.numbers[2 * k + 1]);
            let own = Moves::of(
                Process::Matern(1),
                rate,
                &Span { from: &starts, to: &stops, starts: false, with_changes: false },
                false,
            )
            .value;
            // From the cascade's states (z, z + z' / rate), and back.
            let (out, back) =
                (Square([[1.0, 0.0], [-rate, rate]]), Square([[1.0, 0.0], [1.0, rate.recip()]]));
            for (position, &i) in steps.iter().enumerate() {
                let a = out * Square::from_fn(|r, c| own.a.at(r, c)[position]) * back;
                let q = out
                    * Square::from_fn(|r, c| variance * own.q.at(r, c)[position])
                    * out.transposed();
                let (before_a, before_q) = if ends[i].0 < k && !self.joined[k] {
                    (Square::ZERO, self.stationary(k))
                } else {
                    total[i]
                };
                total[i] = (a * before_a, a * before_q * a.transposed() + q);
            }
        }
        total
    }

    fn prior(&self, time: f64) -> Square {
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
                (Square::ZERO, self.prior(span.to[0]))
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
pub fn moves(pieces: &Pieces, span: &Span) -> Moves {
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
            let own = Layout { numbers: &moved, ..layout }.transition(span);
            add_scaled(&mut change.a.entries, weight / step, &own.a.entries);
            add_scaled(&mut change.q.entries, weight / step, &own.q.entries);
        }
        change
    };
    Moves {
        value: layout.transition(span),
        changes: (0..numbers.len()).filter(|_| span.with_changes).map(change).collect(),
    }
}
