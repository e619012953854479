//! Rank-normalised split R-hat and bulk effective sample size (Vehtari et al., 2021).

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use crate::numeric::ascending_order;
use crate::numeric::vector::{dot, mean, mean_square};
use crate::runtime::{Result, Task};

#[derive(Debug, Clone, Copy)]
pub struct Mixing {
    pub r_hat: f64,
    pub effective_size: f64,
}

/// The standard normal quantile, by Newton's method on the logarithm of the nearer tail.
fn quantile(probability: f64) -> f64 {
    let tail = probability.min(1.0 - probability);
    let mut z = (-2.0 * (2.0 * tail).ln()).sqrt();
    for _ in 0..6 {
        let beyond = 0.5 * libm::erfc(z * FRAC_1_SQRT_2);
        z += (beyond / tail).ln() * beyond * TAU.sqrt() * (0.5 * z * z).exp();
    }
    z.copysign(probability - 0.5)
}

/// The normal scores of the ranks, ties sharing their mean rank.
fn scores(task: &Task, values: &[f64]) -> Result<Vec<f64>> {
    let (sorted, order) = ascending_order(task, values)?;
    let (mut scores, mut first) = (vec![0.0; values.len()], 0);
    for ties in sorted.chunk_by(|a, b| a == b) {
        let rank = first as f64 + 0.5 * (ties.len() + 1) as f64;
        let score = quantile((rank - 0.375) / (values.len() as f64 + 0.25));
        order[first..first + ties.len()].iter().for_each(|&row| scores[row] = score);
        first += ties.len();
    }
    Ok(scores)
}

/// The mean variance within runs of this length, and the variance of them all.
fn variances(values: &[f64], length: usize) -> (f64, f64) {
    let means: Vec<f64> = values.chunks_exact(length).map(mean).collect();
    let each =
        values.chunks_exact(length).zip(&means).map(|(run, &centre)| mean_square(run, centre));
    let (within, runs) = (each.sum::<f64>() / means.len() as f64, means.len() as f64);
    let between = mean_square(&means, mean(&means)) * runs / (runs - 1.0);
    (within * length as f64 / (length - 1) as f64, within + between)
}

/// Geyer's initial monotone sequence of the autocorrelations.
fn effective_size(task: &Task, values: &[f64], length: usize) -> Result<f64> {
    let (within, overall) = variances(values, length);
    let centre = |run: &[f64]| {
        let mean = mean(run);
        run.iter().map(|value| value - mean).collect::<Vec<f64>>()
    };
    let runs: Vec<Vec<f64>> = values.chunks_exact(length).map(centre).collect();
    let size = values.len() as f64;
    let correlation = |lag: usize| {
        let covariance = runs.iter().map(|run| dot(&run[lag..], run)).sum::<f64>() / size;
        1.0 - (within - covariance) / overall
    };
    let (mut even, mut odd, mut lag) = (1.0, correlation(1), 2);
    let (mut time, mut least) = (-1.0, f64::INFINITY);
    while lag + 2 < length && even + odd > 0.0 {
        task.check()?;
        least = least.min(even + odd);
        time += 2.0 * least;
        (even, odd, lag) = (correlation(lag), correlation(lag + 1), lag + 2);
    }
    if even > 0.0 || even + odd >= 0.0 {
        time += even;
    }
    Ok(size / time.max(size.log10().recip()))
}

/// From chains of equal length. Both figures are NaN with fewer than four draws, and R-hat is for
/// a constant.
pub fn mixing(task: &Task, chains: &[&[f64]]) -> Result<Mixing> {
    let half = chains.first().map_or(0, |chain| chain.len() / 2);
    if half < 2 {
        return Ok(Mixing { r_hat: f64::NAN, effective_size: f64::NAN });
    }
    let halves = chains.iter().flat_map(|chain| [&chain[..half], &chain[chain.len() - half..]]);
    let values: Vec<f64> = halves.flatten().copied().collect();
    let sorted = ascending_order(task, &values)?.0;
    if sorted[0] == sorted[sorted.len() - 1] {
        return Ok(Mixing { r_hat: f64::NAN, effective_size: values.len() as f64 });
    }
    let median = 0.5 * (sorted[sorted.len() / 2 - 1] + sorted[sorted.len() / 2]);
    let folded: Vec<f64> = values.iter().map(|value| (value - median).abs()).collect();
    let r_hat = |scores: &[f64]| {
        let (within, overall) = variances(scores, half);
        (overall / within).sqrt()
    };
    let bulk = scores(task, &values)?;
    Ok(Mixing {
        r_hat: r_hat(&bulk).max(r_hat(&scores(task, &folded)?)),
        effective_size: effective_size(task, &bulk, half)?,
    })
}
