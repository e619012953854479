//! Estimates of the noise that need no partition. They rest on differences, which few changes touch.

use super::outliers::noise_from_steps;
use crate::numeric::robust::median;
use crate::numeric::vector::{dot, mean_square};
use crate::numeric::{Matrix, distinct_values};
use crate::runtime::{Result, Task};

/// A difference beyond this many robust standard deviations is a change.
const TRIM: f64 = 4.0;
/// Drift is measured over this share of the rows, and at most so many.
const DRIFT_SHARE: usize = 25;
const LONGEST_DRIFT: usize = 20;
/// In fewer rows, the usual slope is that of one stretch.
const FEWEST_FOR_SLOPE: usize = 50;

fn differences(y: &[f64], lag: usize, factor: f64) -> Vec<f64> {
    y.iter().zip(y.iter().skip(lag)).map(|(before, y)| y - factor * before).collect()
}

fn drift_lag(rows: usize) -> usize {
    (rows / DRIFT_SHARE).clamp(1, LONGEST_DRIFT)
}

fn median_size(values: &[f64]) -> f64 {
    median(values.iter().map(|value| value.abs()).collect())
}

/// The variance that rounding may add, if values repeat. Without it, a run of equal counts would be a
/// stretch without noise. It is at most that of a fair coin, and less if the series seldom turns.
pub fn rounding_variance(task: &Task, y: &[f64]) -> Result<f64> {
    let distinct = distinct_values(task, y)?;
    let gap = differences(&distinct, 1, 1.0).into_iter().reduce(f64::min);
    let turns = y.windows(3).filter(|y| (y[1] - y[0]) * (y[2] - y[1]) < 0.0).count();
    let share = (4.0 * turns as f64 / y.len() as f64).min(0.25);
    Ok(gap.filter(|_| distinct.len() < y.len()).map_or(0.0, |gap| share * gap * gap))
}

/// The variance a row by which the series drifts, beyond what its noise explains. A smooth curve has
/// much, and would otherwise be cut into ever more lines.
pub fn drift_variance(y: &[f64]) -> f64 {
    let lag = drift_lag(y.len());
    let noise = median_size(&differences(&differences(y, 1, 1.0), 1, 1.0)).powi(2) / 3.0;
    0.5 * (median_size(&differences(y, lag, 1.0)).powi(2) - noise).max(0.0) / lag as f64
}

/// The series less its usual slope, if that is what most of its steps are. It would pass for noise.
pub fn levelled(times: &[f64], y: &[f64]) -> Vec<f64> {
    if y.len() < FEWEST_FOR_SLOPE {
        return y.to_vec();
    }
    let lag = drift_lag(y.len());
    let runs = differences(times, lag, 1.0).into_iter().zip(differences(y, lag, 1.0));
    let slope = median(runs.filter(|run| run.0 > 0.0).map(|(run, rise)| rise / run).collect());
    let level: Vec<f64> =
        y.iter().zip(times).map(|(y, time)| y - slope * (time - times[0])).collect();
    let [before, after] = [y, &level].map(|y| median_size(&differences(y, 1, 1.0)));
    // Steps that are all alike may differ by rounding error alone.
    if 1e-9 * before < after && after < 0.7 * before { level } else { y.to_vec() }
}

/// The differences with any beyond the trim set to 0.
fn trimmed(mut steps: Vec<f64>, floor: f64) -> Vec<f64> {
    let variance = noise_from_steps(&steps).powi(2) + floor;
    let limit = TRIM * (2.0 * variance).sqrt();
    steps.iter_mut().filter(|step| step.abs() > limit).for_each(|step| *step = 0.0);
    steps
}

/// The variance of a row given the one before, with the floor.
pub fn typical_noise(y: &[f64], correlation: f64, floor: f64) -> f64 {
    let steps = differences(&differences(y, 1, correlation), 1, 1.0);
    // Second differences, which no slope touches, have three times the variance of first ones.
    mean_square(&trimmed(differences(&steps, 1, 1.0), 3.0 * floor), 0.0) / 6.0 + floor
}

/// The number of independent targets that these are worth, over the number that vary.
pub fn independent_share(y: &Matrix) -> f64 {
    if y.cols() == 1 {
        return 1.0;
    }
    let direction = |y: &[f64]| {
        let steps = differences(&differences(y, 1, 1.0), 1, 1.0);
        let known: Vec<f64> = steps.iter().copied().filter(|step| !step.is_nan()).collect();
        let mut known = trimmed(known, 0.0).into_iter();
        let each = steps.iter().map(|step| if step.is_nan() { None } else { known.next() });
        let steps: Vec<f64> = each.map(Option::unwrap_or_default).collect();
        let size = dot(&steps, &steps).sqrt();
        (size > 0.0).then(|| steps.iter().map(|step| step / size).collect::<Vec<_>>())
    };
    let all: Vec<_> = y.columns().filter_map(direction).collect();
    let squares: f64 = all.iter().flat_map(|a| all.iter().map(|b| dot(a, b).powi(2))).sum();
    // Second differences of independent noise have a squared correlation of 35 / 18n by chance.
    let (count, chance) = (all.len() as f64, 35.0 / 18.0 / y.rows() as f64);
    let repeats = (squares - count - count * (count - 1.0) * chance) / (1.0 - chance).max(0.5);
    if all.len() > 1 { count / (count + repeats.max(0.0)) } else { 1.0 }
}
