//! One strand, integrated out or drawn exactly, given one noisy reading per knot.
//!
//! A filter runs forwards and messages run backwards. Both are kept for as long as they hold, so a
//! proposal costs only the knots whose steps it changes. Nothing inverts a step's covariance.

use std::ops::Range;

use crate::numeric::SmallMatrix;
use crate::runtime::{Result, Stream, Task, normal};
use crate::strings::dynamics::{Point, Step, add, inner, subtract};
use crate::strings::model::{Level, Strand};
use crate::strings::partition::{Evidence, Segmentation};
use crate::strings::prior::Input;
use crate::vectorized;

#[derive(Debug, Clone, Copy)]
pub struct Reading {
    pub value: f64,
    /// The precision, which may be zero.
    pub weight: f64,
}

/// The state at a knot, given the readings up to it.
#[derive(Debug, Clone, Copy)]
struct KnotEstimate {
    mean: Point,
    covariance: SmallMatrix,
    /// The reading less its forecast, and the share of that forecast's variance that is noise.
    innovation: f64,
    share: f64,
}

impl KnotEstimate {
    const START: Self =
        Self { mean: [0.0; 2], covariance: SmallMatrix::ZERO, innovation: 0.0, share: 1.0 };

    #[inline(always)]
    fn next(&self, step: &Step, reading: Reading) -> Self {
        let forecast = [fused(step.m.0[0], self.mean, 0.0), fused(step.m.0[1], self.mean, 0.0)];
        let [a, b, d] = transformed(step.m, self.covariance, step.q);
        let share = reading.weight.mul_add(a, 1.0).recip();
        let (innovation, variance, cross) = (reading.value - forecast[0], a * share, b * share);
        let (pull, left) = (reading.weight * innovation, (-reading.weight * b).mul_add(cross, d));
        Self {
            mean: [pull.mul_add(variance, forecast[0]), pull.mul_add(cross, forecast[1])],
            covariance: SmallMatrix([
                [variance, cross],
                [cross, if left > 0.0 { left } else { 0.0 }],
            ]),
            innovation,
            share,
        }
    }
}

/// a'b + c
#[inline(always)]
fn fused(a: Point, b: Point, c: f64) -> f64 {
    a[0].mul_add(b[0], a[1].mul_add(b[1], c))
}

/// The distinct entries of M P M' + Q, for symmetric P and Q.
#[inline(always)]
fn transformed(
    SmallMatrix([top, bottom]): SmallMatrix,
    SmallMatrix(p): SmallMatrix,
    SmallMatrix(q): SmallMatrix,
) -> [f64; 3] {
    let upper = [fused(top, p[0], 0.0), fused(top, p[1], 0.0)];
    let lower = [fused(bottom, p[0], 0.0), fused(bottom, p[1], 0.0)];
    [fused(upper, top, q[0][0]), fused(upper, bottom, q[0][1]), fused(lower, bottom, q[1][1])]
}

/// The log likelihood of readings, apart from the terms in their weights alone.
fn score(filtered: impl Iterator<Item = (KnotEstimate, f64)>) -> f64 {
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
struct Information {
    j: SmallMatrix,
    h: Point,
}

impl Information {
    #[inline(always)]
    fn with(mut self, reading: Reading) -> Self {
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
    fn before(&self, step: &Step) -> Self {
        let (share, adjugate) = (self.variance_ratio(step.q).recip(), step.q.adjugate());
        let j = self.j + adjugate.times(self.j.determinant().max(0.0));
        let h = add(self.h, adjugate.apply(self.j.adjugate().apply(self.h)));
        let ([a, b, d], back) =
            (transformed(step.m.transposed(), j, SmallMatrix::ZERO), step.m.transposed());
        Self {
            j: SmallMatrix([[a, b], [b, d]]).times(share),
            h: back.apply(h).map(|entry| entry * share),
        }
    }

    /// The logarithm of its mean under the filter's distribution.
    fn expected(&self, filtered: &KnotEstimate) -> f64 {
        let KnotEstimate { mean, covariance: p, .. } = *filtered;
        let (slope, variance_ratio) =
            (subtract(self.h, self.j.apply(mean)), self.variance_ratio(p));
        let spread = p + self.j.adjugate().times(p.determinant().max(0.0));
        let explained = inner(slope, spread.apply(slope)) / variance_ratio;
        0.5 * (inner(add(self.h, slope), mean) + explained - variance_ratio.ln())
    }
}

pub struct Kalman<'a> {
    task: &'a Task,
    input: &'a Input,
    pub readings: Vec<Reading>,
    pub steps: Vec<Step>,
    /// From the first knot, as far as it holds.
    filtered: Vec<KnotEstimate>,
    /// What the later readings say of each knot: from the last knot back, as far as they hold.
    messages: Vec<Information>,
    proposal: (Range<usize>, Vec<Step>, Vec<KnotEstimate>),
}

impl<'a> Kalman<'a> {
    pub fn new(
        task: &'a Task,
        input: &'a Input,
        partition: &Segmentation,
        readings: Vec<Reading>,
    ) -> Result<Self> {
        let mut messages = Vec::with_capacity(readings.len());
        messages.push(Information { j: SmallMatrix::ZERO, h: [0.0; 2] });
        Ok(Self {
            task,
            input,
            steps: input.steps(partition, 0..readings.len())?,
            filtered: Vec::with_capacity(readings.len()),
            messages,
            readings,
            proposal: Default::default(),
        })
    }

    fn filter_until(&mut self, end: usize) {
        let known = self.filtered.len().min(end);
        let start = self.filtered.last().copied().unwrap_or(KnotEstimate::START);
        run(start, &self.steps[known..end], &self.readings[known..end], 1.0, &mut self.filtered);
    }

    fn message_at(&mut self, knot: usize) -> Information {
        let last = self.readings.len() - 1;
        let mut message = self.messages[self.messages.len() - 1];
        vectorized! {
            for later in (knot + 1..last + 2 - self.messages.len()).rev() {
                message = message.with(self.readings[later]).before(&self.steps[later]);
                self.messages.push(message);
            }
        }
        self.messages[last - knot]
    }

    fn score_of(&self, filtered: &[KnotEstimate], first: usize) -> f64 {
        score(
            filtered
                .iter()
                .copied()
                .zip(self.readings[first..].iter().map(|reading| reading.weight)),
        )
    }

    /// The rise in that part of the log likelihood which [`score`] gives, were every weight
    /// multiplied by `factor`.
    pub fn gain_from_weights(&mut self, factor: f64) -> f64 {
        self.filter_until(self.readings.len());
        let weights = self.readings.iter().map(|reading| factor * reading.weight);
        self.proposal.2.clear();
        run(KnotEstimate::START, &self.steps, &self.readings, factor, &mut self.proposal.2);
        score(self.proposal.2.iter().copied().zip(weights)) - self.score_of(&self.filtered, 0)
    }

    pub fn change_readings(&mut self, change: impl Fn(&mut Reading)) {
        self.readings.iter_mut().for_each(change);
        self.filtered.clear();
        self.messages.truncate(1);
    }

    /// Draws the level that the readings share, which is now `level`, with the strand integrated out.
    pub fn draw_level(&mut self, level: f64, prior: Level, stream: &mut Stream) -> f64 {
        self.filter_until(self.readings.len());
        // The same filter on readings of 1.
        let mut mean = [0.0; 2];
        let (mut precision, mut pull) = (prior.precision, prior.precision * (prior.mean - level));
        for ((step, state), reading) in self.steps.iter().zip(&self.filtered).zip(&self.readings) {
            mean = step.m.apply(mean);
            let innovation = reading.weight * (1.0 - mean[0]);
            precision += innovation * state.share * (1.0 - mean[0]);
            pull += innovation * state.share * state.innovation;
            mean = add(mean, state.covariance.0[0].map(|gain| gain * innovation));
        }
        let rise = pull / precision + normal(stream) / precision.sqrt();
        self.change_readings(|reading| reading.value -= rise);
        level + rise
    }

    /// Draws the path from left to right. Returns its standard normals.
    pub fn draw_path(&mut self, strand: &mut Strand, stream: &mut Stream) -> Vec<Point> {
        self.message_at(0);
        let mut point = [0.0; 2];
        let each = self.steps.iter().zip(&self.readings).zip(self.messages.iter().rev());
        let draw =
            |(knot, ((step, reading), later)): (usize, ((&Step, &Reading), &Information))| {
                let (Information { j, h }, root) = (later.with(*reading), step.q.lower_root());
                // The normals x have precision I + L'JL = R R', and L'(h - J M s) is that times their mean.
                let [[a, b], [_, d]] = (root.transposed() * j * root).0;
                let first = (1.0 + a.max(0.0)).sqrt().recip();
                let (mixed, forecast) = (b * first, step.m.apply(point));
                let second = (1.0 + (d - mixed * mixed).max(0.0)).sqrt().recip();
                let pull = root.transposed().apply(subtract(h, j.apply(forecast)));
                let half = pull[0] * first;
                let last = ((pull[1] - mixed * half) * second + normal(stream)) * second;
                let white = [(half + normal(stream) - mixed * last) * first, last];
                point = add(forecast, root.apply(white));
                strand.set_point(knot, point);
                white
            };
        each.enumerate().map(draw).collect()
    }
}

/// Appends the filter's states from `state` on, with every weight multiplied by `factor`.
fn run(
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

impl Evidence for Kalman<'_> {
    fn gain(&mut self, proposal: &Segmentation, extent: (f64, f64)) -> Result<f64> {
        self.task.check()?;
        let range = self.input.knots_within(extent);
        self.proposal.0 = range.clone();
        if range.is_empty() {
            return Ok(0.0);
        }
        self.filter_until(range.end);
        let later = self.message_at(range.end - 1);
        let start = self.filtered[..range.start].last().copied().unwrap_or(KnotEstimate::START);
        self.proposal.1 = self.input.steps(proposal, range.clone())?;
        self.proposal.2.clear();
        run(start, &self.proposal.1, &self.readings[range.clone()], 1.0, &mut self.proposal.2);
        let value = |filtered: &[KnotEstimate]| {
            self.score_of(filtered, range.start) + later.expected(&filtered[filtered.len() - 1])
        };
        Ok(value(&self.proposal.2) - value(&self.filtered[range.clone()]))
    }

    fn accept(&mut self) {
        let (range, steps, filtered) = &self.proposal;
        if !range.is_empty() {
            self.steps[range.clone()].copy_from_slice(steps);
            self.filtered.truncate(range.start);
            self.filtered.extend(filtered);
            self.messages.truncate(self.readings.len() + 1 - range.end);
        }
    }
}
