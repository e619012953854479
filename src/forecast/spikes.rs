//! Stray values and jumps in the level: what is far from the predictions of all the other rows.

use super::learned::Learned;
use super::likelihood::{AuxiliaryResidual, SeriesLikelihood};
use super::series::{TimeSeries, picked};
use crate::numeric::blocks;
use crate::numeric::robust::deviation_by_tail;
use crate::runtime::{Result, Task};

/// A shorter series does not show what is usual.
const FEWEST_ROWS: usize = 8;
/// In robust standard deviations of the residuals, for a long series.
const THRESHOLD: f64 = 5.0;
/// The last value may as well be a new level, and must stand out by this much more.
const CAUTION_AT_THE_END: f64 = 2.0;
const MOST_PASSES: usize = 8;

/// If there are more than this, they are how the series behaves.
pub fn most_spikes(rows: usize) -> usize {
    1 + rows / 40
}

/// Long series are smoothed in blocks, each alone, to bound the memory.
pub fn find_spikes(task: &Task, learned: &Learned) -> Result<Vec<usize>> {
    let (series, count, size) = (&learned.series, learned.series.len(), learned.most_rows());
    let found = task.map(blocks(0..count, count.div_ceil(count.div_ceil(size))), |block| {
        let (mut rows, mut spikes) = (block.collect::<Vec<_>>(), Vec::new());
        for _ in
            0..if rows.len() < FEWEST_ROWS || learned.best().is_none() { 0 } else { MOST_PASSES }
        {
            let (largest, are_all) =
                standing_out(&residuals(task, learned, &series.select(&rows)?)?);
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

/// The time of the most marked jump in the level that has two rows on each side, if it stands out.
pub fn find_shift(task: &Task, learned: &Learned) -> Result<Option<f64>> {
    let (series, count) = (&learned.series, learned.series.len());
    if learned.best().is_none() || !(FEWEST_ROWS..=learned.most_rows()).contains(&count) {
        return Ok(None);
    }
    let sizes: Vec<f64> =
        residuals(task, learned, series)?.iter().map(|it| it.step.abs()).collect();
    let row = (2..count - 1).max_by(|&a, &b| sizes[a].total_cmp(&sizes[b]));
    Ok(row.filter(|&row| sizes[row] > threshold_for(sizes.clone())).map(|row| series.times()[row]))
}

/// At the mode of the likeliest power.
fn residuals(task: &Task, learned: &Learned, rows: &TimeSeries) -> Result<Vec<AuxiliaryResidual>> {
    let (Some(best), states) = (learned.best(), &learned.structure.states) else {
        return Ok(Vec::new());
    };
    let design = states.design(&rows.covariates)?;
    let mut likelihood = SeriesLikelihood::new(task, states, &design)?;
    likelihood.evaluate(&best.variances(), &best.scale.standardise(&rows.values))?;
    likelihood.smooth()?;
    Ok(likelihood.residuals)
}

fn threshold_for(sizes: Vec<f64>) -> f64 {
    THRESHOLD * (1.0 + 10.0 / sizes.len() as f64) * deviation_by_tail(sizes)
}

/// The largest spikes, and whether there seem to be no others. The lesser ones may be echoes of
/// these, and any that are not will still stand out once these are gone.
fn standing_out(residuals: &[AuxiliaryResidual]) -> (Vec<usize>, bool) {
    let (count, size) = (residuals.len(), |row: usize| residuals[row].spike.abs());
    let threshold = threshold_for((0..count).map(size).collect());
    let is_spike = |&row: &usize| match residuals.get(row + 1) {
        Some(_) if row == 0 => size(row) > threshold,
        Some(next) => size(row) > threshold.max(residuals[row].step.abs()).max(next.step.abs()),
        None => size(row) > CAUTION_AT_THE_END * threshold,
    };
    let spikes: Vec<usize> = (0..count).filter(is_spike).collect();
    let largest = spikes.iter().map(|&row| size(row)).fold(0.0, f64::max);
    let echo = if count < 200 { 0.75 } else { 0.5 };
    let (kept, rest): (Vec<_>, Vec<_>) =
        spikes.iter().partition(|&&row| size(row) > echo * largest);
    (kept, rest.is_empty())
}
