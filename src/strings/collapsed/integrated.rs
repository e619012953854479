//! One strand, integrated out or drawn exactly, given one noisy reading per knot.
//!
//! A filter runs forwards and messages run backwards. Both are kept for as long as they hold, so a
//! proposal costs only the knots whose steps it changes.

use std::ops::Range;

use crate::markov::{
    Information, KnotEstimate, Point, Reading, Step, add, filter_readings, log_likelihood, subtract,
};
use crate::numeric::SmallMatrix;
use crate::runtime::{Result, Stream, Task, normal};
use crate::strings::model::{Level, Strand};
use crate::strings::moves::Evidence;
use crate::strings::prior::Input;
use crate::strings::segmentation::Segmentation;
use crate::vectorized;

pub struct IntegratedStrand<'a> {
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

impl<'a> IntegratedStrand<'a> {
    pub fn new(
        task: &'a Task,
        input: &'a Input,
        segmentation: &Segmentation,
        readings: Vec<Reading>,
    ) -> Result<Self> {
        let mut messages = Vec::with_capacity(readings.len());
        messages.push(Information { j: SmallMatrix::ZERO, h: [0.0; 2] });
        Ok(Self {
            task,
            input,
            steps: segmentation.steps(input, 0..readings.len())?,
            filtered: Vec::with_capacity(readings.len()),
            messages,
            readings,
            proposal: Default::default(),
        })
    }

    fn filter_until(&mut self, end: usize) {
        let known = self.filtered.len().min(end);
        let start = self.filtered.last().copied().unwrap_or(KnotEstimate::START);
        filter_readings(
            start,
            &self.steps[known..end],
            &self.readings[known..end],
            1.0,
            &mut self.filtered,
        );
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
        log_likelihood(
            filtered
                .iter()
                .copied()
                .zip(self.readings[first..].iter().map(|reading| reading.weight)),
        )
    }

    /// The rise in that part of the log likelihood which [`log_likelihood`] gives, were every weight
    /// multiplied by `factor`.
    pub fn gain_from_weights(&mut self, factor: f64) -> f64 {
        self.filter_until(self.readings.len());
        let weights = self.readings.iter().map(|reading| factor * reading.weight);
        self.proposal.2.clear();
        filter_readings(
            KnotEstimate::START,
            &self.steps,
            &self.readings,
            factor,
            &mut self.proposal.2,
        );
        log_likelihood(self.proposal.2.iter().copied().zip(weights))
            - self.score_of(&self.filtered, 0)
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

impl Evidence for IntegratedStrand<'_> {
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
        self.proposal.1 = proposal.steps(self.input, range.clone())?;
        self.proposal.2.clear();
        filter_readings(
            start,
            &self.proposal.1,
            &self.readings[range.clone()],
            1.0,
            &mut self.proposal.2,
        );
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
