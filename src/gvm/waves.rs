//! The strongest plane waves in several inputs, by matching pursuit.

use rand::Rng;

use crate::kernel::Spread;
use crate::numeric::Matrix;
use crate::numeric::elementary::sin_cos_pi;
use crate::numeric::vector::{add_scaled, dot, mean, mean_square};
use crate::runtime::{Result, Task, stream};
use crate::vectorized;

const MOST_ROWS: usize = 1500;
const CANDIDATES: usize = 3000;

/// `count` waves, each as its frequency per column and its variance.
pub(super) fn strongest(
    task: &Task,
    x: &Matrix,
    columns: &[usize],
    y: &[f64],
    count: usize,
) -> Result<Vec<(Vec<f64>, f64)>> {
    let mut random = stream(0, 0);
    let rows: Vec<usize> = match x.rows() {
        ..=MOST_ROWS => (0..x.rows()).collect(),
        all => (0..MOST_ROWS).map(|_| random.random_range(0..all)).collect(),
    };
    // In these units each column spans about 1.
    let spreads: Vec<Spread> = columns.iter().map(|&column| Spread::of(x.col(column))).collect();
    let units: Vec<f64> = spreads
        .iter()
        .map(|spread| if spread.is_constant() { 0.0 } else { (spread.high - spread.low).recip() })
        .collect();
    let points = Matrix::from_fn(rows.len(), columns.len(), |i, j| {
        (x[(rows[i], columns[j])] - spreads[j].mean) * units[j]
    })?;
    let mut residual: Vec<f64> = rows.iter().map(|&row| y[row]).collect();
    let level = mean(&residual);
    residual.iter_mut().for_each(|value| *value -= level);
    let wave = |frequency: &[f64]| {
        let (mut sine, mut cosine) = (vec![0.0; rows.len()], vec![0.0; rows.len()]);
        points
            .columns()
            .zip(frequency)
            .for_each(|(column, f)| add_scaled(&mut sine, 2.0 * f, column));
        vectorized! { for (sine, cosine) in sine.iter_mut().zip(&mut cosine) { (*sine, *cosine) = sin_cos_pi(*sine); } }
        [sine, cosine]
    };
    let reach = 0.5 * (rows.len() as f64).powf(1.0 / columns.len() as f64);
    let mut found = Vec::new();
    for _ in 0..count {
        let power = |frequency: &[f64]| {
            wave(frequency).iter().map(|part| dot(part, &residual).powi(2)).sum::<f64>()
        };
        let mut best = (f64::NEG_INFINITY, vec![0.0; columns.len()]);
        // Everywhere at first, then ever closer to the best.
        for trial in 0..CANDIDATES + 400 {
            task.check()?;
            let radius = trial.checked_sub(CANDIDATES).map(|late| 1.5 * 0.985f64.powi(late as i32));
            let draw = |centre: &f64| {
                radius.map_or(0.0, |_| *centre)
                    + radius.unwrap_or(reach) * random.random_range(-1.0..1.0)
            };
            let frequency: Vec<f64> = best.1.iter().map(draw).collect();
            let found = power(&frequency);
            if found > best.0 {
                best = (found, frequency);
            }
        }
        let before = mean_square(&residual, 0.0);
        for part in wave(&best.1) {
            let share = dot(&part, &residual) / dot(&part, &part).max(f64::MIN_POSITIVE);
            add_scaled(&mut residual, -share, &part);
        }
        let frequency =
            best.1.iter().zip(&units).map(|(f, unit)| f * unit * best.1[0].signum()).collect();
        found.push((frequency, before - mean_square(&residual, 0.0)));
    }
    Ok(found)
}
