//! Rows that Gaussian noise cannot explain, and that lie far enough out to spoil the fit.
//!
//! A large leave-one-out score is not enough. Clean data have those wherever the function jumps, and
//! real noise often has long tails that do no harm.

use super::{FittedGp, Moments};
use crate::runtime::{Result, Task};

const FEWEST_ROWS: usize = 10;
/// A value must be this many times the width of y's middle 80% from the median.
const FAR: f64 = 2.0;
/// In robust standard deviations: the scores of ordinary rows, and those that are gross.
const ORDINARY: f64 = 3.0;
const GROSS: f64 = 8.0;
/// A lesser score is gross too, if the error is this many times the range of the ordinary rows. Among few
/// rows a sentinel inflates all the other scores.
const ABSURD: f64 = 5.0;
/// The absolute value that nine tenths of a standard normal lie within.
const NINE_TENTHS: f64 = 1.6449;

/// The rows of a target whose values are far from the rest. Most data have none, and need no more.
fn far_rows(y: &[f64]) -> Vec<usize> {
    let mut values: Vec<f64> = y.iter().copied().filter(|y| !y.is_nan()).collect();
    let count = values.len();
    if count < FEWEST_ROWS {
        return Vec::new();
    }
    let mut at = |rank: usize| *values.select_nth_unstable_by(rank, f64::total_cmp).1;
    let (median, width) = (at(count / 2), at(count - 1 - count / 10) - at(count / 10));
    (0..y.len()).filter(|&row| (y[row] - median).abs() > FAR * width).collect()
}

/// Each score's size, in robust standard deviations.
fn robust(mut scores: Vec<f64>) -> Vec<f64> {
    let mut sizes: Vec<f64> = scores.iter().map(|z| z.abs()).filter(|z| !z.is_nan()).collect();
    // One odd value also moves the scores of its two neighbours.
    let rank = sizes.len().saturating_sub(1 + (sizes.len() / 10).max(3));
    sizes.push(f64::INFINITY);
    let deviation = *sizes.select_nth_unstable_by(rank, f64::total_cmp).1 / NINE_TENTHS;
    scores.iter_mut().for_each(|z| *z = z.abs() / deviation);
    scores
}

impl FittedGp {
    /// The rows with a gross outlier in any target, the worst first. Each is further from what the other
    /// rows predict than the ordinary rows' values are from each other.
    pub fn outliers(&self, task: &Task) -> Result<Vec<usize>> {
        let y = &self.parts[0].y;
        let far: Vec<Vec<usize>> = y.columns().map(far_rows).collect();
        if self.parts.len() > 1 || far.iter().all(Vec::is_empty) {
            return Ok(Vec::new());
        }
        let Moments { mean, variance } = self.members[0].leave_one_out(task, &self.parts)?;
        let (z, mut found) = (self.output.latent(y.clone())?, Vec::new());
        for (j, far) in far.into_iter().enumerate() {
            let score = |i: usize| (z[(i, j)] - mean[(i, j)]) / variance[(i, j)].sqrt();
            let scores = robust((0..y.rows()).map(score).collect());
            let ordinary = || (0..y.rows()).filter(|&i| scores[i] <= ORDINARY).map(|i| y[(i, j)]);
            let range = ordinary().fold(f64::MIN, f64::max) - ordinary().fold(f64::MAX, f64::min);
            for i in far.into_iter().filter(|&i| scores[i] > ORDINARY && range > 0.0) {
                let f = mean[(i, j)] * self.output.scales[j];
                let error = (y[(i, j)] - self.output.warps[j].map_or(f, |warp| warp.inverse(f)))
                    .abs()
                    / range;
                if error > if scores[i] > GROSS { 1.0 } else { ABSURD } {
                    found.push((error, i));
                }
            }
        }
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut seen = std::collections::HashSet::new();
        Ok(found.into_iter().map(|(_, row)| row).filter(|&row| seen.insert(row)).collect())
    }
}
