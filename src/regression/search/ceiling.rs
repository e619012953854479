//! A bound on a kernel's variance, where more would drown the noise in rounding error.
//!
//! A smooth kernel imitates a polynomial trend ever better as its variance and length scales grow
//! together. The likelihood then rises slowly and without end, even on ordinary noisy data, and the
//! search ends where no accurate posterior exists. Jitter cannot help, as there is noise enough.

use crate::kernel::space::Space;
use crate::kernel::{Role, Rows};
use crate::numeric::vector::largest_magnitude;
use crate::runtime::{Result, Task};
use crate::solver::{Observations, Problem};

/// Each retreat divides one variance by this, which gains a digit.
const RETREAT: f64 = 10.0;
/// Enough to cross the few digits between what a search accepts and what a posterior needs.
pub const MOST_RETREATS: usize = 6;
/// The log likelihood that a fit may silently give up to end at a bound, clear of rounding error. A
/// variance that only imitates a polynomial gains about 1 for each factor of ten and coefficient.
pub const MOST_SACRIFICE: f64 = 5.0;
/// The rows that show the size of the covariance's entries.
const SAMPLE: usize = 64;

fn sample(problem: &Problem) -> Result<Observations> {
    let rows = (0..problem.rows()).step_by(problem.rows().div_ceil(SAMPLE));
    problem.data()?.select(&rows.collect::<Vec<_>>())
}

/// About the largest entry of the covariance.
pub fn size(task: &Task, problem: &Problem, values: &[f64]) -> Result<f64> {
    let gram = problem.at(values).gram(task, Rows::all(&sample(problem)?.x), false)?;
    Ok(largest_magnitude(&gram.into_vec()))
}

/// Lowers the variance that does most to make the covariance large, and makes that its upper bound.
///
/// Digits are lost to the ratio of the covariance to the noise. That is the product of two ratios, each
/// with the variance of y. If the noise's is the larger, or no variance can be lowered, this changes
/// nothing and returns false.
pub fn lower(
    task: &Task,
    problem: &Problem,
    space: &mut Space,
    values: &mut [f64],
) -> Result<bool> {
    let (sample, size_at) = (sample(problem)?, |values: &[f64]| size(task, problem, values));
    let x = sample.weighted_rows();
    let each = problem.kernel.noise_by_row(values, x)?.into_iter().zip(&sample.noise);
    let precision: f64 = each.map(|(noise, known)| (noise + known + problem.jitter).recip()).sum();
    let (size, noise) = (size_at(values)?, x.count() as f64 / precision);
    if size / problem.amplitude <= problem.amplitude / noise {
        return Ok(false);
    }
    let (mut smallest, mut culprit) = (size, None);
    for &index in &space.free {
        let mut lowered = values.to_vec();
        lowered[index] /= RETREAT;
        if space.suggestions[index].role == Role::Amplitude
            && lowered[index] > space.bounds[index].0
        {
            let size = size_at(&lowered)?;
            if size < smallest {
                (smallest, culprit) = (size, Some(index));
            }
        }
    }
    let Some(index) = culprit else { return Ok(false) };
    values[index] /= RETREAT;
    space.bounds[index].1 = values[index];
    Ok(true)
}
