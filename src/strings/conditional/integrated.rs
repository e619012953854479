//! One strand, integrated out or drawn exactly, given one noisy reading per knot.
//!
//! A filter runs forwards and messages run backwards. Both are kept for as long as they hold, so a
//! proposal costs only the knots whose steps it changes.

use std::ops::Range;

use super::step::{ConditionalStep, follow};
use super::sums::{KnotSums, LevelCoupling};
use crate::markov::{
    Information, KnotEstimate, Reading, Step, add, filter_readings, log_likelihood,
};
use crate::numeric::SmallMatrix;
use crate::runtime::{Result, Stream, Task, normal};
use crate::strings::model::{Level, Strand};
use crate::strings::moves::Evidence;
use crate::strings::prior::Input;
use crate::strings::segmentation::Segmentation;
use crate::vectorized;

#[derive(Clone)]
pub struct IntegratedStrand<'a> {
    task: &'a Task,
    input: &'a Input,
    pub readings: Vec<Reading>,
    coupling: LevelCoupling,
    pub steps: Vec<Step>,
    /// From the first knot, as far as it holds.
    filtered: Vec<KnotEstimate>,
    /// What the later readings say of each knot: from the last knot back, as far as they hold.
    messages: Vec<Information>,
    proposal: (Range<usize>, Vec<Step>, Vec<KnotEstimate>),
}

impl<'a> IntegratedStrand<'a> {
    /// From sums that were taken with the strand at `values`, and the precision of unit weight.
    pub fn new(
        task: &'a Task,
        input: &'a Input,
        segmentation: &Segmentation,
        (sums, values, precision): (&KnotSums, &[f64], f64),
    ) -> Result<Self> {
        let readings = (sums.readings(values, precision), sums.coupling(precision));
        Self::of_readings(task, input, segmentation, readings)
    }

    pub fn of_readings(
        task: &'a Task,
        input: &'a Input,
        segmentation: &Segmentation,
        (readings, coupling): (Vec<Reading>, LevelCoupling),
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
            coupling,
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

    /// The log likelihood of the readings, apart from terms that no segmentation changes.
    pub fn log_evidence(&mut self) -> f64 {
        self.filter_until(self.readings.len());
        self.score_of(&self.filtered, 0)
    }

    /// Takes the steps of a segmentation that differs only over `extent`.
    pub fn resegment(&mut self, segmentation: &Segmentation, extent: (f64, f64)) -> Result<()> {
        let range = self.input.knots_within(extent);
        self.steps[range.clone()].copy_from_slice(&segmentation.steps(self.input, range)?);
        self.forget();
        Ok(())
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

    pub fn scale_weights(&mut self, factor: f64) {
        self.readings.iter_mut().for_each(|reading| reading.weight *= factor);
        self.coupling.precision *= factor;
        self.coupling.pull *= factor;
        self.forget();
    }

    fn forget(&mut self) {
        self.filtered.clear();
        self.messages.truncate(1);
    }

    /// The precision of a rise from `level` with the strand integrated out, and that times its mean.
    pub fn level_rise(&mut self, level: f64, prior: Level) -> (f64, f64) {
        self.filter_until(self.readings.len());
        // The same filter on the shares.
        let mut mean = [0.0; 2];
        let mut precision = prior.precision + self.coupling.precision;
        let mut pull = prior.precision * (prior.mean - level) + self.coupling.pull;
        let each = self.steps.iter().zip(&self.filtered).zip(&self.readings);
        for (knot, ((step, state), reading)) in each.enumerate() {
            mean = step.m.apply(mean);
            let miss = self.coupling.share(knot) - mean[0];
            let innovation = reading.weight * miss;
            precision += innovation * state.share * miss;
            pull += innovation * state.share * state.innovation;
            mean = add(mean, state.covariance.0[0].map(|gain| gain * innovation));
        }
        (precision, pull)
    }

    /// Draws the level, which is now `level`, with the strand integrated out.
    pub fn draw_level(&mut self, level: f64, prior: Level, stream: &mut Stream) -> f64 {
        let (precision, pull) = self.level_rise(level, prior);
        let rise = pull / precision + normal(stream) / precision.sqrt();
        self.raise_level(rise);
        level + rise
    }

    pub fn raise_level(&mut self, rise: f64) {
        for (knot, reading) in self.readings.iter_mut().enumerate() {
            reading.value -= rise * self.coupling.share(knot);
        }
        self.coupling.pull -= rise * self.coupling.precision;
        self.forget();
    }

    /// From left to right.
    pub fn conditional_steps(&mut self) -> impl Iterator<Item = ConditionalStep> {
        self.message_at(0);
        let each = self.steps.iter().zip(&self.readings).zip(self.messages.iter().rev());
        each.map(
            #[inline(always)]
            |((step, reading), later)| ConditionalStep::new(step, later.with(*reading)),
        )
    }

    /// Leaves the prior's normals of the path in the strand.
    pub fn draw_path(&mut self, strand: &mut Strand, stream: &mut Stream) {
        let steps = self.conditional_steps();
        vectorized! { follow(steps, |_| [normal(stream), normal(stream)], strand) }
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
