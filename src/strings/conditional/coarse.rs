//! Runs of moves on a cheap stand-in for an integrated strand: its readings merged into a few. That
//! is nearly as good if the strand is smooth, and one Metropolis test corrects a whole run.

use super::integrated::IntegratedStrand;
use crate::markov::Reading;
use crate::numeric::blocks;
use crate::runtime::{Result, Stream, Task};
use crate::strings::model::Level;
use crate::strings::moves::{Evidence, Proposer, Tally, metropolis};
use crate::strings::prior::Input;
use crate::strings::segmentation::Segmentation;

/// The tests have four knots, and must merge some too.
const COARSE_KNOTS: usize = if cfg!(test) { 1 } else { 56 };

/// Where a run ended.
pub struct CoarseRun<'a> {
    pub segmentation: Segmentation,
    pub level: f64,
    pub integrated: IntegratedStrand<'a>,
}

/// A run of `count` moves, or `None` if it is rejected. Given its prior, which needs the sum as the
/// link, the level moves too.
pub fn run_coarsely<'a>(
    (task, input): (&Task, &Input),
    (segmentation, fine): (&Segmentation, &mut IntegratedStrand<'a>),
    (old_level, prior): (f64, Option<Level>),
    count: usize,
    stream: &mut Stream,
) -> Result<Option<CoarseRun<'a>>> {
    let (coarse_input, readings) = merged(input, &fine.readings, COARSE_KNOTS);
    let (mut segmentation, readings) = (segmentation.clone(), (readings, Default::default()));
    let mut coarse = IntegratedStrand::of_readings(task, &coarse_input, &segmentation, readings)?;
    let error = fine.log_evidence() - coarse.log_evidence();
    let (tally, mut level) = (&mut Tally::default(), old_level);
    if let Some(prior) = prior {
        let mut free = FreeLevel::new(coarse, (level, prior));
        Proposer { input, segmentation: &mut segmentation, evidence: &mut free, tally, stream }
            .run(count)?;
        (level, coarse) = free.settle(stream);
    } else {
        Proposer { input, segmentation: &mut segmentation, evidence: &mut coarse, tally, stream }
            .run(count)?;
    }
    let mut integrated = fine.clone();
    integrated.resegment(&segmentation, (f64::NEG_INFINITY, f64::INFINITY))?;
    integrated.raise_level(level - old_level);
    let passes = metropolis(stream, integrated.log_evidence() - coarse.log_evidence() - error);
    Ok(passes.then_some(CoarseRun { segmentation, level, integrated }))
}

/// About `count` readings, each at its weighted mean place. The end knots stay as they are.
fn merged(input: &Input, all: &[Reading], count: usize) -> (Input, Vec<Reading>) {
    let (knots, last) = (&input.knots, all.len() - 1);
    let (mut places, mut readings) = (vec![knots[0]], vec![all[0]]);
    for block in blocks(1..last, last.div_ceil(count)) {
        let (first, [mut total, mut value, mut offset]) = (knots[block.start], [0.0; 3]);
        for (knot, reading) in knots[block.clone()].iter().zip(&all[block.clone()]) {
            total += reading.weight;
            value += reading.weight * reading.value;
            offset += reading.weight * (knot - first);
        }
        let divisor = total.max(f64::MIN_POSITIVE);
        places.push((first + offset / divisor).min(knots[block.end - 1]));
        readings.push(Reading { value: value / divisor, weight: total });
    }
    places.push(knots[last]);
    readings.push(all[last]);
    (input.with_knots(places), readings)
}

/// The level integrated out too. Where a string pulls back to it, precise data tie the two together.
struct FreeLevel<'a> {
    /// The level that the readings are about, and its prior.
    level: (f64, Level),
    /// Each with its evidence.
    current: (IntegratedStrand<'a>, f64),
    proposal: (IntegratedStrand<'a>, f64),
}

fn evidence(strand: &mut IntegratedStrand, (level, prior): (f64, Level)) -> f64 {
    let (precision, pull) = strand.level_rise(level, prior);
    strand.log_evidence() + 0.5 * (pull * pull / precision - precision.ln())
}

impl<'a> FreeLevel<'a> {
    fn new(mut strand: IntegratedStrand<'a>, level: (f64, Level)) -> Self {
        let value = evidence(&mut strand, level);
        Self { level, proposal: (strand.clone(), value), current: (strand, value) }
    }

    /// Draws the level. Returns it, and the strand given it.
    fn settle(self, stream: &mut Stream) -> (f64, IntegratedStrand<'a>) {
        let mut strand = self.current.0;
        (strand.draw_level(self.level.0, self.level.1, stream), strand)
    }
}

impl Evidence for FreeLevel<'_> {
    fn gain(&mut self, proposal: &Segmentation, extent: (f64, f64)) -> Result<f64> {
        self.proposal.0.steps.clone_from(&self.current.0.steps);
        self.proposal.0.resegment(proposal, extent)?;
        self.proposal.1 = evidence(&mut self.proposal.0, self.level);
        Ok(self.proposal.1 - self.current.1)
    }

    fn accept(&mut self) {
        std::mem::swap(&mut self.current, &mut self.proposal);
    }
}
