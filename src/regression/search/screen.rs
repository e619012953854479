//! The first point of a search, among the length scales and noise levels that the rows allow.

use rand::Rng;

use super::objective::LogPosterior;
use crate::kernel::space::{Space, suggestions};
use crate::kernel::{Role, Spread};
use crate::optimize::Objective;
use crate::runtime::{Error, Result, stream};
use crate::solver::Problem;

/// The best of a few starts, from smooth to as rough as the spacing of the rows can show, each with
/// much and with little noise. With few inputs the likelihood often has an optimum near each end.
pub fn best_start(
    objective: &mut LogPosterior,
    problem: &Problem,
    space: &Space,
) -> Result<Vec<f64>> {
    let x = &problem.data()?.x;
    let (lengths, noises) = (space.open_with(Role::Length), space.open_with(Role::Noise));
    let inputs = problem
        .points()?
        .columns()
        .filter(|column| !Spread::of(column).is_constant())
        .count()
        .max(1);
    let finest = 4.0 * (x.rows() as f64).powf(-1.0 / inputs as f64);
    if lengths.is_empty() || finest > 0.7 {
        return Ok(space.point(&space.start));
    }
    let levels = (finest.log(0.25).ceil() as usize).min(4);
    let mut best = (f64::NEG_INFINITY, space.point(&space.start));
    for level in 0..=levels {
        let mut values = space.start.clone();
        let shrink = finest.powf(level as f64 / levels as f64);
        lengths
            .iter()
            .for_each(|&index| values[index] = space.clamp(index, values[index] * shrink));
        rescale_amplitudes(problem, space, &space.start, &mut values)?;
        for share in if noises.is_empty() { &[1.0][..] } else { &[5.0, 0.05] } {
            noises
                .iter()
                .for_each(|&index| values[index] = space.clamp(index, space.start[index] * share));
            let mut point = space.point(&values);
            match objective.value(&mut point) {
                Ok(value) if value.value > best.0 => best = (value.value, point),
                Ok(_) | Err(Error::BadPoint(_)) => {}
                Err(error) => return Err(error),
            }
        }
    }
    Ok(best.1)
}

/// A walk's variance has to follow its length scale, which has changed since `earlier`.
pub fn rescale_amplitudes(
    problem: &Problem,
    space: &Space,
    earlier: &[f64],
    values: &mut [f64],
) -> Result<()> {
    let (x, amplitudes) = (&problem.data()?.x, space.open_with(Role::Amplitude));
    let suggest = |values: &[f64]| {
        let given = |index| (!amplitudes.contains(&index)).then_some(values[index]);
        let given: Vec<_> = (0..values.len()).map(given).collect();
        suggestions(&problem.kernel, x, problem.amplitude, &given)
    };
    let (before, after) = (suggest(earlier)?, suggest(values)?);
    for index in amplitudes {
        values[index] =
            space.clamp(index, values[index] * after[index].start / before[index].start);
    }
    Ok(())
}

/// Starts ever further from a singular covariance than `point`: with more noise, and rougher.
pub fn noisier_starts(space: &Space, point: Vec<f64>) -> impl Iterator<Item = Vec<f64>> {
    let step = |&index: &usize| match space.suggestions[index].role {
        Role::Noise => 2.0,
        Role::Length => -0.5,
        Role::Bandwidth => 0.5,
        _ => 0.0,
    };
    (1..=12).map(move |k| {
        point.iter().zip(&space.free).map(|(x, index)| x + f64::from(k) * step(index)).collect()
    })
}

/// A random start for restart `number`, around the start that the data suggest.
pub fn random_start(space: &Space, seed: u64, number: usize) -> Vec<f64> {
    let mut stream = stream(seed, number);
    let shared = stream.random_range(-3.0..1.0);
    let offset = |&index: &usize| match space.suggestions[index].role {
        Role::Length => shared + stream.random_range(-1.0..1.0),
        Role::Noise => stream.random_range(-6.0..2.0),
        _ => stream.random_range(-2.0..2.0),
    };
    space.free.iter().map(offset).collect()
}
