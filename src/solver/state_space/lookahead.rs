//! Accurate products with the smoother's N, where the filter still knows little.
//!
//! Before the first few rows, or those after a long gap, the filter's covariance P is huge beside
//! the smoothed one. P - P N P then multiplies N's rounding error by P twice, and can be wrong by
//! far more than its own size. So a covariance is first carried through those rows, as a Cholesky
//! substitution would, and N is used only beyond them.

use super::series::STRETCH;
use crate::markov::{Dynamics, Filtered, Size, Smoothed, Steps};
use crate::numeric::vector::{add_scaled, dot, largest_magnitude};
use crate::runtime::Result;

/// A row is vague if its innovation has this many times the least variance in its stretch.
const VAGUE: f64 = 1e3;
/// How many rows to look ahead, per state.
const REACH: usize = 16;

/// One stretch, filtered and smoothed.
pub type Replay = (Steps, Filtered, Smoothed);

pub struct Lookahead<'a> {
    dynamics: &'a Dynamics,
    /// One stretch, and the next if vague rows may run on into it.
    pub replays: Vec<Replay>,
    /// Counted from the start of the first stretch, as all rows here are.
    vague_rows: Vec<usize>,
}

impl<'a> Lookahead<'a> {
    /// `stretches` gives the stretch in hand, then any that follow it.
    pub fn new(
        dynamics: &'a Dynamics,
        mut stretches: impl Iterator<Item = Result<Replay>>,
    ) -> Result<Self> {
        let mut replays: Vec<Replay> = stretches.by_ref().take(1).collect::<Result<_>>()?;
        let least = largest_magnitude(&replays[0].1.precisions) / VAGUE;
        let vague_in = |replays: &[Replay]| -> Vec<usize> {
            let precisions = replays.iter().flat_map(|replay| &replay.1.precisions);
            precisions.enumerate().filter(|(_, p)| **p < least).map(|(row, _)| row).collect()
        };
        let runs_on = vague_in(&replays).last().is_some_and(|row| row + dynamics.states >= STRETCH);
        if runs_on {
            replays.extend(stretches.next().transpose()?);
        }
        Ok(Self { dynamics, vague_rows: vague_in(&replays), replays })
    }

    /// The row whose N can stand in for this one's: the one after the last vague row within reach.
    #[inline]
    pub fn first_sharp_row(&self, row: usize) -> usize {
        let reach = row + REACH * self.dynamics.states;
        let within = &self.vague_rows[..self.vague_rows.partition_point(|&vague| vague < reach)];
        within.last().map_or(row, |vague| {
            let rows: usize = self.replays.iter().map(|replay| replay.0.count).sum();
            (vague + 1).clamp(row, rows - 1)
        })
    }

    /// N link, where `link` is a covariance with the predicted state at `row`.
    pub fn times_n(&self, row: usize, link: &[f64]) -> Vec<f64> {
        let (dynamics, n, sharp) = (self.dynamics, self.dynamics.states, self.first_sharp_row(row));
        let mut a = dynamics.square();
        let at = |row: usize| (&self.replays[row / STRETCH], row % STRETCH);
        let h = |row: usize| dynamics.observed_by(at(row).0.0.targets.get(at(row).1));
        let gain = |row: usize| &at(row).0.1.gains[at(row).1 * n..][..n];
        let mut step_into = |row: usize, transposed: bool, vector: &[f64]| {
            let (((steps, ..), k), mut moved) = (at(row), vec![0.0; n]);
            if steps.stays.get(k) == Some(&true) {
                return vector.to_vec();
            }
            dynamics.load(&steps.a, steps.count, k, &mut a);
            dynamics.apply(&a, transposed, vector, &mut moved);
            moved
        };
        let (mut link, mut weights) = (link[..n].to_vec(), Vec::new());
        for row in row..sharp {
            let with_innovation = dot(h(row), &link);
            weights.push(with_innovation * at(row).0.1.precisions[at(row).1]);
            add_scaled(&mut link, -with_innovation, gain(row));
            link = step_into(row + 1, false, &link);
        }
        let (((_, _, smoothed), k), mut product) = (at(sharp), vec![0.0; n]);
        dynamics.times(&smoothed.tape.matrix[k * n * n..], &link, &mut product);
        for (row, weight) in (row..sharp).zip(weights).rev() {
            product = step_into(row + 1, true, &product);
            let share = weight - dot(gain(row), &product);
            add_scaled(&mut product, share, h(row));
        }
        product
    }
}
