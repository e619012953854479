//! The transitions of the elementary processes and of their products, over many steps at once.
//!
//! A Matern process is white noise through a cascade of p + 1 low-pass filters, dx_i = (x_(i+1) -
//! x_i) ds with s = rate * t. In these states every entry of A and Q is one positive term, a Poisson
//! probability or tail, so none cancels however short the step.

use std::f64::consts::TAU;

use crate::kernel::markov::Process;
use crate::numeric::binomial;
use crate::numeric::elementary::{exp, sin_cos_pi};
use crate::numeric::vector::{add_product, add_scaled, largest_magnitude, multiply, scale};
use crate::vectorized;

/// One small square matrix per step, stored entry by entry so that loops over steps vectorise.
#[derive(Debug, Clone, Default)]
pub struct Matrices {
    pub size: usize,
    pub steps: usize,
    pub entries: Vec<f64>,
}

impl Matrices {
    pub fn zeros(size: usize, steps: usize) -> Self {
        Self { size, steps, entries: vec![0.0; size * size * steps] }
    }

    pub fn at(&self, i: usize, j: usize) -> &[f64] {
        &self.entries[(i * self.size + j) * self.steps..][..self.steps]
    }

    pub fn at_mut(&mut self, i: usize, j: usize) -> &mut [f64] {
        &mut self.entries[(i * self.size + j) * self.steps..][..self.steps]
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let size = self.size;
        (0..size).flat_map(move |i| (0..size).map(move |j| (i, j)))
    }

    /// self += a (x) b
    fn add_kronecker(&mut self, a: &Self, b: &Self) {
        for (i, j) in self.pairs() {
            add_product(
                self.at_mut(i, j),
                a.at(i / b.size, j / b.size),
                b.at(i % b.size, j % b.size),
            );
        }
    }

    fn kronecker(terms: &[(&Self, &Self)]) -> Self {
        let mut out = Self::zeros(terms[0].0.size * terms[0].1.size, terms[0].0.steps);
        terms.iter().for_each(|(a, b)| out.add_kronecker(a, b));
        out
    }

    fn less(&self, other: &Self) -> Self {
        let mut out = self.clone();
        add_scaled(&mut out.entries, -1.0, &other.entries);
        out
    }

    /// One step's matrix <- left * it * right'.
    fn transform(
        &mut self,
        step: usize,
        left: &dyn Fn(usize, usize) -> f64,
        right: &dyn Fn(usize, usize) -> f64,
    ) {
        let entry = |(i, j)| {
            self.pairs().map(|(k, l)| left(i, k) * self.at(k, l)[step] * right(j, l)).sum()
        };
        let entries: Vec<f64> = self.pairs().map(entry).collect();
        self.pairs().zip(entries).for_each(|((i, j), value)| self.at_mut(i, j)[step] = value);
    }
}

/// x(to) = A x(from) + noise of covariance Q, and the prior covariance P of x(to).
#[derive(Debug, Clone, Default)]
pub struct Transition {
    pub a: Matrices,
    pub q: Matrices,
    pub p: Matrices,
}

/// A transition with its derivative in the parameter of each of its factors.
pub struct Differentiated {
    pub value: Transition,
    pub changes: Vec<Transition>,
}

pub struct Span<'a> {
    pub from: &'a [f64],
    pub to: &'a [f64],
    /// The first step starts the process, from its prior.
    pub starts: bool,
    pub with_changes: bool,
}

impl Differentiated {
    pub fn constant(span: &Span) -> Self {
        let ones = Matrices { size: 1, steps: span.to.len(), entries: vec![1.0; span.to.len()] };
        let value = Transition { a: ones.clone(), q: Matrices::zeros(1, span.to.len()), p: ones };
        Self { value, changes: Vec::new() }.started(span)
    }

    /// P is filled only if `with_prior`, or for a start.
    pub fn of(process: Process, parameter: f64, span: &Span, with_prior: bool) -> Self {
        let (size, steps) = (process.states(), span.to.len());
        let blank = || {
            let p = Matrices::zeros(size, if with_prior || span.starts { steps } else { 0 });
            Transition { a: Matrices::zeros(size, steps), q: Matrices::zeros(size, steps), p }
        };
        let mut transition =
            Self { value: blank(), changes: span.with_changes.then(blank).into_iter().collect() };
        let mut gaps = span.to.to_vec();
        add_scaled(&mut gaps, -1.0, span.from);
        match process {
            Process::Matern(p) => transition.cascade(p + 1, false, parameter, &gaps),
            Process::Walk(filters) => transition.cascade(filters, true, parameter, &gaps),
            Process::Rotation => transition.rotation(parameter, &gaps),
            Process::Line => transition.line(parameter, &gaps, span.to),
            Process::Brownian => transition.brownian(parameter, span),
            Process::White => {}
        }
        transition.started(span)
    }

    fn started(mut self, span: &Span) -> Self {
        for transition in
            std::iter::once(&mut self.value).chain(&mut self.changes).filter(|_| span.starts)
        {
            for (i, j) in transition.a.pairs() {
                (transition.a.at_mut(i, j)[0], transition.q.at_mut(i, j)[0]) =
                    (0.0, transition.p.at(i, j)[0]);
            }
        }
        self
    }

    /// The product of two processes: A and P multiply, and Q = Q1 (x) P2 + (P1 - Q1) (x) Q2.
    pub fn times(&self, other: &Self) -> Self {
        let pair = |x: &Transition, y: &Transition| Transition {
            a: Matrices::kronecker(&[(&x.a, &y.a)]),
            q: Matrices::kronecker(&[(&x.q, &y.p), (&x.p.less(&x.q), &y.q)]),
            p: Matrices::kronecker(&[(&x.p, &y.p)]),
        };
        let left = self.changes.iter().map(|change| pair(change, &other.value));
        let others = other.changes.iter().map(|change| pair(&self.value, change));
        Self { value: pair(&self.value, &other.value), changes: left.chain(others).collect() }
    }

    fn rotation(&mut self, frequency: f64, gaps: &[f64]) {
        let (mut sine, mut cosine) = (gaps.to_vec(), gaps.to_vec());
        vectorized! {
            for (sine, cosine) in sine.iter_mut().zip(&mut cosine) {
                (*sine, *cosine) = sin_cos_pi(2.0 * frequency * *sine);
            }
        }
        let fill = |a: &mut Matrices, diagonal: (f64, &[f64]), corner: (f64, &[f64])| {
            (0..2).for_each(|i| add_scaled(a.at_mut(i, i), diagonal.0, diagonal.1));
            add_scaled(a.at_mut(0, 1), corner.0, corner.1);
            add_scaled(a.at_mut(1, 0), -corner.0, corner.1);
        };
        fill(&mut self.value.a, (1.0, &cosine), (1.0, &sine));
        (0..2).for_each(|i| self.value.p.at_mut(i, i).fill(1.0));
        for change in &mut self.changes {
            multiply(&mut sine, gaps);
            multiply(&mut cosine, gaps);
            fill(&mut change.a, (-TAU, &sine), (TAU, &cosine));
        }
    }

    /// The states are the value and the slope.
    fn line(&mut self, offset: f64, gaps: &[f64], to: &[f64]) {
        (0..2).for_each(|i| self.value.a.at_mut(i, i).fill(1.0));
        self.value.a.at_mut(0, 1).copy_from_slice(gaps);
        for (step, t) in to.iter().enumerate().take(self.value.p.steps) {
            let (state, shift) = ([t - offset, 1.0], [-1.0, 0.0]);
            for (i, j) in self.value.p.pairs() {
                self.value.p.at_mut(i, j)[step] = state[i] * state[j];
                for change in &mut self.changes {
                    change.p.at_mut(i, j)[step] = shift[i] * state[j] + state[i] * shift[j];
                }
            }
        }
    }

    /// Away from the origin it diffuses; towards it, it is a bridge.
    fn brownian(&mut self, origin: f64, span: &Span) {
        for (step, (from, to)) in span.from.iter().zip(span.to).enumerate() {
            let (before, after, gap) = (from - origin, to - origin, (to - from).abs());
            let (a, q) = match before * after > 0.0 {
                true if after.abs() >= before.abs() => (1.0, gap),
                true => (after / before, after / before * gap),
                false => (0.0, after.abs()),
            };
            (self.value.a.entries[step], self.value.q.entries[step]) = (a, q);
            self.value.p.entries.get_mut(step).into_iter().for_each(|p| *p = after.abs());
        }
    }

    /// With `integrated`, state 0 is the integral of the first filter's output, and starts at 0.
    fn cascade(&mut self, filters: usize, integrated: bool, rate: f64, gaps: &[f64]) {
        let first = usize::from(integrated);
        let last = first + filters - 1;
        let mut s = gaps.to_vec();
        vectorized! { for s in &mut s { *s = rate * s.abs(); } }
        // Scaled to unit variance; a walk's own scale is part of its weight.
        let power = if integrated { 1.0 } else { overlap(last, last).recip() };
        let once = PoissonTerms::new(&s, 1.0, filters);
        let twice = PoissonTerms::new(&s, 2.0, 2 * filters);
        let tails = twice.tails((2 * filters).saturating_sub(1));
        let Transition { a, q, p } = &mut self.value;
        for (i, j) in a.pairs().filter(|&(i, j)| i.min(j) >= first) {
            let share = power * overlap(last - i, last - j);
            add_scaled(q.at_mut(i, j), share, &tails[2 * last - i - j]);
            p.at_mut(i, j).fill(share);
            if j >= i {
                a.at_mut(i, j).copy_from_slice(&once.mass[j - i]);
            }
        }
        if integrated {
            integrate(a, q, &s, &once, &twice, &tails);
        }
        // In s: dA = F A, and dQ is the outer product of A's last column, where the noise enters.
        for change in &mut self.changes {
            let push = |i: usize| {
                let mut pushed = a.at(i, last).to_vec();
                multiply(&mut pushed, gaps);
                scale(&mut pushed, power);
                pushed
            };
            let pushed: Vec<_> = (0..a.size).map(push).collect();
            for (i, j) in a.pairs() {
                add_product(change.q.at_mut(i, j), &pushed[i], a.at(j, last));
                if j < i.max(first) {
                    continue;
                }
                let out = change.a.at_mut(i, j);
                if i >= first {
                    add_scaled(out, -1.0, a.at(i, j));
                }
                if i < j {
                    add_scaled(out, 1.0, a.at(i + 1, j));
                }
                multiply(out, gaps);
            }
        }
        // Backwards in time, filter i's output (1 + D)^i f becomes (1 - D)^i f.
        let mirror = |i: usize, j: usize| match (i.checked_sub(first), j.checked_sub(first)) {
            (Some(i), Some(j)) if j <= i => {
                let sign = if (j + first).is_multiple_of(2) { 1.0 } else { -1.0 };
                sign * binomial(i, j) * 2f64.powi((i - j) as i32)
            }
            (None, None) => 1.0,
            _ => 0.0,
        };
        for step in (0..gaps.len()).filter(|&step| gaps[step] < 0.0) {
            a.transform(step, &mirror, &|i, j| mirror(j, i));
            q.transform(step, &mirror, &mirror);
        }
    }
}

/// The row and column of the integral. Its response to the noise is the Poisson tail beyond the
/// filters' own terms: summed as a series for short steps, and as 1 less those terms for long ones.
fn integrate(
    a: &mut Matrices,
    q: &mut Matrices,
    s: &[f64],
    once: &PoissonTerms,
    twice: &PoissonTerms,
    tails: &[Vec<f64>],
) {
    let filters = a.size - 1;
    a.at_mut(0, 0).fill(1.0);
    q.at_mut(0, 0).copy_from_slice(s);
    for (k, tail) in once.tails(filters).iter().enumerate() {
        a.at_mut(0, k + 1).copy_from_slice(tail);
        add_scaled(q.at_mut(0, 0), -2.0, tail);
        let mut mixed = tail.clone();
        for l in 0..filters {
            add_scaled(q.at_mut(0, 0), overlap(k, l), &tails[k + l]);
            add_scaled(&mut mixed, -overlap(k, l), &tails[k + l]);
        }
        twice.replace_short(&mut mixed, |m| if m >= filters + k { overlap(m - k, k) } else { 0.0 });
        q.at_mut(0, filters - k).copy_from_slice(&mixed);
        q.at_mut(filters - k, 0).copy_from_slice(&mixed);
    }
    if filters > 0 {
        let within = |m: usize| 2.0 * (0..filters).map(|k| overlap(k, m - k)).sum::<f64>();
        twice.replace_short(
            q.at_mut(0, 0),
            |m| if m >= 2 * filters { 0.5 - within(m) } else { 0.0 },
        );
    }
}

/// The integral over u > 0 of the product of the Poisson probabilities of k and of l at mean u.
fn overlap(k: usize, l: usize) -> f64 {
    binomial(k + l, k) / f64::from_bits((1024 + (k + l) as u64) << 52)
}

/// Poisson probabilities at one mean per step.
struct PoissonTerms {
    means: Vec<f64>,
    /// exp(-x) x^k / k!, for each k.
    mass: Vec<Vec<f64>>,
    /// Below this mean, tails are summed directly, with this many terms.
    short: f64,
    terms: usize,
}

impl PoissonTerms {
    fn new(s: &[f64], factor: f64, count: usize) -> Self {
        let (mut means, mut next) = (s.to_vec(), s.to_vec());
        vectorized! {
            for (mean, first) in means.iter_mut().zip(&mut next) {
                *mean = (factor * *mean).min(1e3);
                *first = exp(-*mean);
            }
        }
        let mut mass = vec![next];
        for k in 1..count {
            let mut next = mass[k - 1].clone();
            vectorized! { for (next, mean) in next.iter_mut().zip(&means) { *next *= mean * (k as f64).recip(); } }
            mass.push(next);
        }
        let short = 0.6 * count as f64;
        let largest = largest_magnitude(&means).min(short);
        let (mut terms, mut relative) = (count + 1, 1.0);
        while relative > 2e-18 {
            terms += 1;
            relative *= largest / (terms - 1) as f64;
        }
        Self { means, mass, short, terms: terms + 1 }
    }

    /// Where the mean is short: out = the sum over m of weight(m) * Pr(count > m).
    fn replace_short(&self, out: &mut [f64], weight: impl Fn(usize) -> f64) {
        let (mut total, mut factorial) = (0.0, 1.0);
        let coefficient = |j: usize| {
            total += weight(j - 1);
            factorial *= j as f64;
            total / factorial
        };
        let coefficients: Vec<f64> = (1..self.terms).map(coefficient).collect();
        let mut sums = vec![0f64; out.len()];
        vectorized! {
            for &coefficient in coefficients.iter().rev() {
                for (sum, mean) in sums.iter_mut().zip(&self.means) {
                    *sum = sum.mul_add(*mean, coefficient);
                }
            }
            let short = self.short;
            for (((out, sum), mean), decay) in out.iter_mut().zip(&sums).zip(&self.means).zip(&self.mass[0]) {
                *out = if *mean < short { sum * mean * decay } else { *out };
            }
        }
    }

    /// Pr(count > m) for each m below `count`, from the last one down so that terms only add.
    fn tails(&self, count: usize) -> Vec<Vec<f64>> {
        let mut tails = vec![vec![1.0; self.means.len()]; count];
        let Some(last) = tails.last_mut() else { return tails };
        self.mass[..count].iter().for_each(|mass| add_scaled(last, -1.0, mass));
        self.replace_short(last, |m| f64::from(m + 1 == count));
        for m in (1..count).rev() {
            let (lower, upper) = tails.split_at_mut(m);
            lower[m - 1].copy_from_slice(&upper[0]);
            add_scaled(&mut lower[m - 1], 1.0, &self.mass[m]);
        }
        tails
    }
}
