//! A strand's change points, and the hyperparameters between them.

use std::ops::Range;

use super::dynamics::StringLaw;
use super::prior::Input;
use crate::markov::Step;
use crate::numeric::blocks;
use crate::runtime::Result;

/// Steps computed at once: their temporaries stay in cache.
const BLOCK: usize = 512;

#[derive(Debug, Clone, PartialEq)]
pub struct Segmentation {
    /// Ascending.
    pub points: Vec<f64>,
    /// One more than the points.
    pub thetas: Vec<Vec<f64>>,
    /// The logarithm of a factor on the path, which all the strands of a chain share.
    pub scale: f64,
}

impl Segmentation {
    pub fn string<'a>(&self, input: &'a Input, segment: usize) -> StringLaw<'a> {
        input.string(&self.thetas[segment]).times(self.scale.exp())
    }

    /// A change point belongs to the segment on its right.
    pub fn segment_of(&self, time: f64) -> usize {
        self.points.partition_point(|&point| point <= time)
    }

    /// The end segments have no limit.
    pub fn extent(&self, segment: usize) -> (f64, f64) {
        let low = segment.checked_sub(1).map_or(f64::NEG_INFINITY, |left| self.points[left]);
        (low, self.points.get(segment).copied().unwrap_or(f64::INFINITY))
    }

    pub fn all_steps(&self, input: &Input) -> Result<Vec<Step>> {
        self.steps(input, 0..input.knots.len())
    }

    /// The step into each knot of `range`. The step into the first knot starts the strand.
    pub fn steps(&self, input: &Input, range: Range<usize>) -> Result<Vec<Step>> {
        let mut steps = Vec::with_capacity(range.len());
        let mut next = range.start;
        while next < range.end {
            let segment = self.segment_of(input.knots[next]);
            let end = input.knots_within(self.extent(segment)).end.clamp(next + 1, range.end);
            let string = self.string(input, segment);
            if next == 0 {
                steps.push(string.start(input.knots[0])?);
            }
            for block in blocks(next.max(1)..end, BLOCK) {
                let from = &input.knots[block.start - 1..block.end - 1];
                string.extend(from, &input.knots[block], &mut steps)?;
            }
            next = end;
        }
        Ok(steps)
    }
}
