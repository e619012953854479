//! A cheap stand-in for an integrated strand of a sum: its readings merged into a few, and the level
//! integrated out too. Where a string pulls back to the level, precise data tie the two together.

use super::integrated::IntegratedStrand;
use crate::markov::Reading;
use crate::numeric::blocks;
use crate::runtime::{Result, Stream};
use crate::strings::model::Level;
use crate::strings::moves::Evidence;
use crate::strings::prior::Input;
use crate::strings::segmentation::Segmentation;

/// About `count` readings, each at its weighted mean place. The end knots stay as they are.
pub fn merged(input: &Input, all: &[Reading], count: usize) -> (Input, Vec<Reading>) {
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

pub struct FreeLevel<'a> {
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
    pub fn new(mut strand: IntegratedStrand<'a>, level: (f64, Level)) -> Self {
        let value = evidence(&mut strand, level);
        Self { level, proposal: (strand.clone(), value), current: (strand, value) }
    }

    /// Draws the level. Returns it, and the strand given it.
    pub fn settle(self, stream: &mut Stream) -> (f64, IntegratedStrand<'a>) {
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
