//! Rows that Gaussian noise cannot explain, and that lie far enough out to spoil the fit.
//!
//! A large leave-one-out score is not enough. Clean data have those wherever the function jumps, and
//! real noise often has long tails that do no harm.

use crate::kernel::DerivativeRows;
use crate::numeric::Matrix;
use crate::numeric::robust::{deviation_by_tail, inner_range, median};
use crate::regression::{FittedGp, Moments};
use crate::runtime::{Result, Task};
use crate::solver::Observations;

const FEWEST_ROWS: usize = 10;
/// Distances from the median, in widths of y's middle 80%: the least for an outlier, and for a sentinel.
const FAR: f64 = 2.0;
const REMOTE: f64 = 50.0;
/// In robust standard deviations: the scores of ordinary rows, and those that are gross.
const ORDINARY: f64 = 3.0;
const GROSS: f64 = 8.0;
/// A lesser score is gross too, if the error is this many times the range of the ordinary rows. Among few
/// rows a sentinel inflates all the other scores.
const ABSURD: f64 = 5.0;
/// Short of that, outliers must together hold this share of the summed squared scores.
const HARMFUL_SHARE: f64 = 0.1;

/// The rows of one target whose values are far from the rest. Most data have none, and need no more.
#[derive(Default)]
struct FarRows {
    all: Vec<usize>,
    /// Those that share one remote value, in ascending order. A run of them would vouch for each other.
    sentinels: Vec<usize>,
}

impl FarRows {
    fn of(y: &[f64]) -> Self {
        let mut values: Vec<f64> = y.iter().copied().filter(|y| !y.is_nan()).collect();
        let count = values.len();
        if count < FEWEST_ROWS {
            return Self::default();
        }
        let (low, high) = inner_range(&mut values, count / 10);
        let (median, width) = (median(values), high - low);
        let distance = |row: usize| (y[row] - median).abs();
        let steps = (0..y.len()).map(distance).filter(|&distance| distance > 0.0);
        // Where most values are one, as with rare counts, the middle says little of what is usual.
        let least = match 2 * steps.clone().count() < count {
            true => REMOTE * width.max(steps.fold(f64::MAX, f64::min)),
            false => FAR * width,
        };
        let all: Vec<usize> = (0..y.len()).filter(|&row| distance(row) > least).collect();
        let mut remote: Vec<usize> =
            all.iter().copied().filter(|&row| distance(row) > REMOTE * width).collect();
        remote.sort_by(|&a, &b| y[a].total_cmp(&y[b]));
        let alike =
            remote.chunk_by(|&a, &b| y[a] == y[b]).filter(|rows| rows.len() > 1 && width > 0.0);
        let mut sentinels: Vec<usize> = alike.flatten().copied().collect();
        sentinels.sort_unstable();
        Self { all, sentinels }
    }
}

/// Each score's size, in robust standard deviations.
fn robust(mut scores: Vec<f64>) -> Vec<f64> {
    let deviation =
        deviation_by_tail(scores.iter().map(|z| z.abs()).filter(|z| !z.is_nan()).collect());
    scores.iter_mut().for_each(|z| *z = z.abs() / deviation);
    scores
}

impl FittedGp {
    /// The rows with a gross outlier in any target, the worst first. Each is further from what the other
    /// rows predict than the ordinary rows' values are from each other.
    pub fn outliers(&self, task: &Task) -> Result<Vec<usize>> {
        let (Observations { x, y, .. }, kernel) = (&*self.parts[0], &self.best().problem().kernel);
        let values_alone = |rows: DerivativeRows| {
            Matrix::from_fn(y.rows(), y.cols(), |i, j| {
                if rows.is_value(x, i) { y[(i, j)] } else { f64::NAN }
            })
        };
        let values = kernel.derivative_rows().map(values_alone).transpose()?;
        let y = values.as_ref().unwrap_or(y);
        let far: Vec<FarRows> = y.columns().map(FarRows::of).collect();
        if self.parts.len() > 1 || far.iter().all(|far| far.all.is_empty()) {
            return Ok(Vec::new());
        }
        let Moments { mean, variance } = self.members[0].leave_one_out(task, &self.parts)?;
        let (z, mut found) = (self.output.latent(y.clone())?, Vec::new());
        for (j, far) in far.into_iter().enumerate() {
            let score = |i: usize| (z[(i, j)] - mean[(i, j)]) / variance[(i, j)].sqrt();
            let scores = robust((0..y.rows()).map(score).collect());
            let is_ordinary =
                |i: &usize| scores[*i] <= ORDINARY && far.sentinels.binary_search(i).is_err();
            let ordinary = || (0..y.rows()).filter(is_ordinary).map(|i| y[(i, j)]);
            let (low, high) =
                (ordinary().fold(f64::MAX, f64::min), ordinary().fold(f64::MIN, f64::max));
            let range = high - low;
            let error = |i: usize| {
                let f = mean[(i, j)] * self.output.scales[j];
                (y[(i, j)] - self.output.warps[j].map_or(f, |warp| warp.inverse(f))).abs() / range
            };
            let is_absurd = |i: usize| {
                let is_remote = (y[(i, j)] - high).max(low - y[(i, j)]) > ABSURD * range;
                error(i) > ABSURD || (is_remote && far.sentinels.binary_search(&i).is_ok())
            };
            let suspects = far.all.iter().copied().filter(|i| range > 0.0 && !is_ordinary(i));
            let gross: Vec<usize> = suspects
                .filter(|&i| is_absurd(i) || (scores[i] > GROSS && error(i) > 1.0))
                .collect();
            let total: f64 = scores.iter().filter(|z| !z.is_nan()).map(|z| z * z).sum();
            let do_harm =
                gross.iter().map(|&i| scores[i].powi(2)).sum::<f64>() > HARMFUL_SHARE * total;
            found.extend(
                gross.into_iter().filter(|&i| do_harm || is_absurd(i)).map(|i| (error(i), i)),
            );
        }
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut seen = std::collections::HashSet::new();
        Ok(found.into_iter().map(|(_, row)| row).filter(|&row| seen.insert(row)).collect())
    }
}
