//! Stray values: far from what all the others predict, and not the start of a new level.

use super::learned::Learned;
use super::likelihood::{AuxiliaryResidual, SeriesLikelihood};
use super::series::picked;
use crate::numeric::blocks;
use crate::runtime::{Result, Task};

/// A shorter series does not show what is usual.
const FEWEST_ROWS: usize = 8;
/// In robust standard deviations of the residuals, for a long series.
const THRESHOLD: f64 = 5.0;
/// The last value may as well be a new level, and must stand out by this much more.
const CAUTION_AT_THE_END: f64 = 2.0;
/// The absolute value that nine tenths of a standard normal lie within.
const NINE_TENTHS: f64 = 1.6449;
const MOST_PASSES: usize = 5;

/// If there are more than this, they are how the series behaves.
pub fn most_spikes(rows: usize) -> usize {
    1 + rows / 40
}

/// Long series are smoothed in blocks, each alone, to bound the memory.
pub fn find_spikes(task: &Task, learned: &Learned) -> Result<Vec<usize>> {
    let Some(posterior) = learned.best() else { return Ok(Vec::new()) };
    let (states, series, size) = (&learned.structure.states, &learned.series, learned.most_rows());
    let (variances, count) = (posterior.variances(), series.len());
    let found = task.map(blocks(0..count, count.div_ceil(count.div_ceil(size))), |block| {
        let (mut rows, mut spikes) = (block.collect::<Vec<_>>(), Vec::new());
        for _ in 0..if rows.len() < FEWEST_ROWS { 0 } else { MOST_PASSES } {
            let kept = series.select(&rows)?;
            let design = states.design(&kept.covariates)?;
            let mut likelihood = SeriesLikelihood::new(task, states, &design)?;
            likelihood.evaluate(&variances, &posterior.scale.standardise(&kept.values))?;
            likelihood.smooth()?;
            let (largest, are_all) = standing_out(&likelihood.residuals);
            spikes.extend(picked(&rows, &largest));
            rows.retain(|row| !spikes.contains(row));
            if are_all || largest.is_empty() {
                break;
            }
        }
        Ok(spikes)
    })?;
    Ok(found.concat())
}

/// The largest spikes, and whether there seem to be no others. The lesser ones may be echoes of
/// these, and any that are not will still stand out once these are gone.
fn standing_out(residuals: &[AuxiliaryResidual]) -> (Vec<usize>, bool) {
    let (count, size) = (residuals.len(), |row: usize| residuals[row].spike.abs());
    let mut sizes: Vec<f64> = (0..count).map(size).collect();
    // A spike also moves the residuals of its two neighbours.
    let usual = (count * 9 / 10).min(count.saturating_sub(4));
    let spread = *sizes.select_nth_unstable_by(usual, f64::total_cmp).1 / NINE_TENTHS;
    let threshold = THRESHOLD * spread * (1.0 + 10.0 / count as f64);
    let is_spike = |&row: &usize| match residuals.get(row + 1) {
        Some(_) if row == 0 => size(row) > threshold,
        Some(next) => size(row) > threshold.max(residuals[row].step.abs()).max(next.step.abs()),
        None => size(row) > CAUTION_AT_THE_END * threshold,
    };
    let spikes: Vec<usize> = (0..count).filter(is_spike).collect();
    let largest = spikes.iter().map(|&row| size(row)).fold(0.0, f64::max);
    let (kept, rest): (Vec<_>, Vec<_>) =
        spikes.iter().partition(|&&row| size(row) > 0.75 * largest);
    (kept, rest.is_empty())
}
