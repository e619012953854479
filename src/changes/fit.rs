//! Learning the prior from the series: each target's spikes, noise and correlation, then the odds of
//! a change.

use std::ops::Range;

use super::evidence::{Changes, TargetPrior};
use super::forward::Forward;
use super::model::{PartitionModel, PartitionPrior, ensure_room};
use super::noise::{drift_variance, independent_share, levelled, rounding_variance, typical_noise};
use super::outliers::spikes;
use super::posterior::{PartitionPosterior, resolution};
use super::sums::Decorrelated;
use crate::numeric::Matrix;
use crate::numeric::robust::{gaps, median_step};
use crate::numeric::vector::{is_workable, mean, mean_square};
use crate::require;
use crate::runtime::{Result, Task};

/// From the highest down, since too low a one finds changes everywhere and takes longer to settle.
const CORRELATIONS: [f64; 10] = [0.98, 0.95, 0.9, 0.85, 0.8, 0.7, 0.6, 0.45, 0.25, 0.0];
/// The correlation is chosen on at most so many windows of so many rows, at a coarse resolution.
const WINDOWS: usize = 4;
const WINDOW_ROWS: usize = 5000;
const COARSE: usize = 2;
/// The odds are learned to within this factor, in at most so many passes.
const ODDS_TOLERANCE: f64 = 1.4;
const MOST_PASSES: usize = 4;
const LONGEST_SPIKE: usize = 2;
/// Under heavy tails the noise seems to change by chance. So the floor gains a share of the noise:
/// this many times the share of rows that are spikes.
const TAILS: f64 = 15.0;
/// Of a series of variance 1: above the rounding error of a stretch's sums.
const LEAST_FLOOR: f64 = 1e-12;

#[derive(Debug, Clone, Copy)]
pub struct ChangeSettings {
    pub changes: Changes,
    /// The prior mean of the number of changes. `None` learns it.
    pub expected: Option<f64>,
    pub min_size: usize,
    pub finds_spikes: bool,
}

pub struct ChangeFit {
    pub posterior: PartitionPosterior,
    pub change_points: Vec<usize>,
    /// For each target, the rows that were treated as gaps.
    pub spikes: Vec<Vec<usize>>,
}

/// The times ascend, and each row has a value of some target.
pub fn fit(
    task: &Task,
    settings: ChangeSettings,
    times: &[f64],
    mut y: Matrix,
) -> Result<ChangeFit> {
    require!(times.len() == y.rows(), "there must be a time for each row");
    ensure_room(y.rows(), y.cols())?;
    let step = median_step(&gaps(times)).unwrap_or(1.0);
    let (ChangeSettings { changes, min_size, .. }, rows) = (settings, times.len() as f64);
    let odds = settings.expected.unwrap_or(0.5) / rows;
    let blank = PartitionPrior { changes, min_size, odds, weight: 1.0, step, targets: Vec::new() };
    let learned =
        task.map(y.columns_mut(), |y| learn_target(task, (settings, &blank), times, y))?;
    // Constants rule out any change, which their evidence alone would leave to the prior.
    let is_constant = learned.iter().all(|target| target.prior.unit == 0.0);
    let settings =
        if is_constant { ChangeSettings { expected: Some(0.0), ..settings } } else { settings };
    let prior = PartitionPrior {
        odds: if is_constant {
            0.0
        } else {
            learned.iter().map(|target| target.odds).fold(odds, f64::max)
        },
        weight: independent_share(&y),
        targets: learned.iter().map(|target| target.prior).collect(),
        ..blank
    };
    let mut model = PartitionModel::new(times, &y, prior)?;
    let mut passes = 1..;
    let forward = loop {
        let forward = Forward::new(task, &model, resolution(times.len()), true)?;
        match better_odds(settings, model.prior.odds, forward.best.len(), rows) {
            Some(odds) if passes.next() < Some(MOST_PASSES) => model.prior.odds = odds,
            _ => break forward,
        }
    };
    let posterior = PartitionPosterior::following(task, model, forward)?;
    let spikes = learned.into_iter().map(|target| target.spikes).collect();
    Ok(ChangeFit { change_points: posterior.change_points(task)?, posterior, spikes })
}

/// The expected number of changes has an exponential prior of mean 1, so `count` of them make its
/// posterior mean (count + 1) / 2. `None` if the odds are given, or near enough to that.
fn better_odds(settings: ChangeSettings, odds: f64, count: usize, rows: f64) -> Option<f64> {
    let better = 0.5 * (count + 1) as f64 / rows;
    (settings.expected.is_none() && (better / odds).ln().abs() > ODDS_TOLERANCE.ln())
        .then_some(better)
}

struct LearnedTarget {
    prior: TargetPrior,
    odds: f64,
    spikes: Vec<usize>,
}

fn observed(y: &[f64]) -> Vec<usize> {
    (0..y.len()).filter(|&row| !y[row].is_nan()).collect()
}

/// Turns its spikes into gaps.
fn learn_target(
    task: &Task,
    (settings, blank): (ChangeSettings, &PartitionPrior),
    times: &[f64],
    y: &mut [f64],
) -> Result<LearnedTarget> {
    let pick = |all: &[f64], rows: &[usize]| rows.iter().map(|&row| all[row]).collect::<Vec<_>>();
    let (rows, reach) = (observed(y), (settings.min_size - 1).min(LONGEST_SPIKE));
    let values = pick(y, &rows);
    require!(is_workable(&values), "rescale y, so that its range lies between 1e-100 and 1e100");
    let rounding = rounding_variance(task, &values)?;
    let found = if settings.finds_spikes {
        spikes(&levelled(&pick(times, &rows), &values), reach, rounding.sqrt())
    } else {
        Vec::new()
    };
    let found: Vec<usize> = found.into_iter().map(|index| rows[index]).collect();
    found.iter().for_each(|&row| y[row] = f64::NAN);
    let rows = observed(y);
    let (times, values) = (pick(times, &rows), pick(y, &rows));
    let (centre, unit) = (mean(&values), mean_square(&values, mean(&values)).sqrt());
    let mut prior = TargetPrior { centre, unit, correlation: 0.0, noise: 1.0, floor: 0.0 };
    let mut odds = blank.odds;
    if unit > 0.0 {
        let standard: Vec<f64> = values.iter().map(|value| (value - centre) / unit).collect();
        let rounding = (rounding / (unit * unit)).max(LEAST_FLOOR);
        let tails = (TAILS * found.len() as f64 / rows.len() as f64).min(1.0);
        let level = levelled(&times, &standard);
        let at = |correlation: f64, drift: f64| {
            let floor = rounding + correlation.powi(2) * (rounding + drift);
            let noise = typical_noise(&level, correlation, floor);
            let extra = tails * (noise - floor);
            TargetPrior { centre, unit, correlation, noise: noise + extra, floor: floor + extra }
        };
        let mut best = (f64::NEG_INFINITY, 0.0, odds);
        for correlation in CORRELATIONS {
            let targets = vec![at(correlation, 0.0)];
            let trial = PartitionPrior { targets, odds: best.2, ..blank.clone() };
            let (score, odds) = score(task, settings, trial, (&times, &values))?;
            if score >= best.0 {
                best = (score, correlation, odds);
            }
        }
        // The evidence would never ask for the drift's floor, so that comes after the choice.
        (prior, odds) = (at(best.1, drift_variance(&standard)), best.2);
    }
    Ok(LearnedTarget { prior, odds, spikes: found })
}

/// All the rows, or a few runs of them, evenly spread.
fn windows(rows: usize) -> Vec<Range<usize>> {
    let (count, length) =
        if rows > WINDOWS * WINDOW_ROWS { (WINDOWS, WINDOW_ROWS) } else { (1, rows) };
    let first = |number: usize| (rows - length) * number / (WINDOWS - 1);
    (0..count).map(|number| first(number)..first(number) + length).collect()
}

/// The log posterior of one target's prior, with the odds that go with it.
fn score(
    task: &Task,
    settings: ChangeSettings,
    mut prior: PartitionPrior,
    (times, y): (&[f64], &[f64]),
) -> Result<(f64, f64)> {
    let (windows, mut passes) = (windows(times.len()), 1..);
    let (rows, all) = (windows.iter().map(Range::len).sum::<usize>() as f64, times.len() as f64);
    loop {
        let each = task.map(windows.clone(), |window| {
            let y = Matrix::from_column(y[window.clone()].to_vec());
            let model = PartitionModel::new(&times[window], &y, prior.clone())?;
            let forward = Forward::new(task, &model, COARSE, false)?;
            let scales: f64 = model.targets[0].rows.iter().map(Decorrelated::log_scale).sum();
            Ok((forward.before[model.rows()] + scales, forward.best.len()))
        })?;
        let count = each.iter().map(|window| window.1).sum::<usize>() * times.len() / rows as usize;
        match better_odds(settings, prior.odds, count, all) {
            Some(odds) if passes.next() < Some(MOST_PASSES) => prior.odds = odds,
            _ => {
                // The chance of no change at each row, and the prior of the log of the odds.
                let log_prior = prior.odds.ln() - 2.0 * rows * prior.odds;
                let evidence: f64 = each.iter().map(|window| window.0).sum();
                return Ok((evidence + log_prior, prior.odds));
            }
        }
    }
}
