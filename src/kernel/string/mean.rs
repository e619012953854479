//! The mean of a string GP whose strings have means of their own (Samo and Roberts's Appendix I).
//!
//! With M a string's own mean and its derivative, and a its left boundary, the mean of the state is
//! M(t) + K(t, a) K(a, a)^-1 (E[state at a] - M(a)).

use super::differences::FiniteDifference;
use super::junctions::{Derivative, Junctions, TileSide};
use super::sequence::Sequence;
use crate::kernel::OwnMeans;
use crate::numeric::vector::add_scaled;
use crate::runtime::Result;

pub(super) struct GlobalMean<'a> {
    pub sequence: &'a Sequence,
    pub own: &'a OwnMeans,
    pub order: Derivative,
}

/// At each boundary, M of the string before it and of the string after.
type Meetings = Vec<[[f64; 2]; 2]>;

impl GlobalMean<'_> {
    fn meetings(&self, boundaries: &[f64]) -> Result<Meetings> {
        let strings: Vec<usize> = (0..boundaries.len()).flat_map(|k| [k, k + 1]).collect();
        let times: Vec<f64> = boundaries.iter().flat_map(|&boundary| [boundary; 2]).collect();
        let (means, slopes) =
            ((self.own)(&strings, &times, false)?, (self.own)(&strings, &times, true)?);
        Ok((0..boundaries.len())
            .map(|k| [2 * k, 2 * k + 1].map(|i| [means[i], slopes[i]]))
            .collect())
    }

    /// Adds the mean at the side's times, and to the `jacobian` its change in each of `differences`.
    pub fn add(
        &self,
        values: &[f64],
        junctions: &Junctions,
        differences: &[FiniteDifference],
        side: TileSide,
        out: &mut [f64],
        jacobian: &mut [f64],
    ) -> Result<()> {
        let range = self.sequence.boundary_range();
        let meetings = self.meetings(&values[range.clone()])?;
        add_scaled(
            out,
            1.0,
            &(self.own)(&side.strings, &side.times, self.order == Derivative::First)?,
        );
        junctions.add_inherited_mean(&side, &meetings, self.order, 1.0, out);
        let sides = [side];
        for (difference, change) in differences.iter().zip(jacobian.chunks_mut(out.len())) {
            difference.visit(self.sequence, &sides, |weight, moved, junctions, [side]| {
                let boundaries = &moved[range.clone()];
                let shifted =
                    (boundaries != &values[range.clone()]).then(|| self.meetings(boundaries));
                let shifted = shifted.transpose()?;
                junctions.add_inherited_mean(
                    side,
                    shifted.as_ref().unwrap_or(&meetings),
                    self.order,
                    weight,
                    change,
                );
                Ok(())
            })?;
        }
        Ok(())
    }
}
