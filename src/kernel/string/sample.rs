//! Draws of a string GP with its derivative (Samo and Roberts's Algorithm 1).
//!
//! Each string first draws its own derivative GP, at its points and both boundaries, in parallel.
//! A sweep then conditions each on the state that the one before hands over, by Matheron's rule. The
//! law is the algorithm's, and the cost is cubic only in the points of one string.

use super::junctions::state_covariances;
use super::sequence::string_of;
use crate::kernel::KernelAt;
use crate::numeric::product::product;
use crate::numeric::semidefinite::square_root;
use crate::numeric::{Matrix, SmallMatrix};
use crate::runtime::{Result, Task, ensure_memory, fill_normal, stream};

/// Each string's mean and its derivative (two columns): at the points, at its left boundary, and at
/// its right one.
pub struct Means {
    pub points: Matrix,
    pub left: Matrix,
    pub right: Matrix,
}

/// Where to draw, and about which means.
pub struct StringSetting {
    /// With the outer two.
    pub boundaries: Vec<f64>,
    /// Whether each string continues the last.
    pub joined: Vec<bool>,
    pub times: Vec<f64>,
    pub means: Means,
}

/// One column per draw.
pub struct StringDraws {
    pub values: Matrix,
    pub slopes: Matrix,
}

/// `kernel` gives each string's, on column 0.
pub fn sample<'a>(
    task: &Task,
    kernel: &(dyn Fn(usize) -> KernelAt<'a> + Sync),
    StringSetting { boundaries, joined, times, means }: &StringSetting,
    count: usize,
    seed: u64,
) -> Result<StringDraws> {
    let mut members = vec![Vec::new(); joined.len()];
    let inner = &boundaries[1..joined.len()];
    times.iter().enumerate().for_each(|(i, &time)| members[string_of(inner, time)].push(i));
    let largest = members.iter().map(Vec::len).max().unwrap_or(0) as f64;
    ensure_memory(
        16.0 * largest * largest + 6.0 * (times.len() + 2 * joined.len()) as f64 * count as f64,
        || {
            (
                format!("{count} draws with {largest} points in one string"),
                "Use more strings, or fewer points or draws.",
            )
        },
    )?;
    let drawn = task.map_in_lanes(
        2.max((1e7 / (largest + 1.0).powi(2)) as usize),
        members.iter().enumerate(),
        |(k, members)| {
            let places: Vec<f64> = boundaries[k..k + 2]
                .iter()
                .copied()
                .chain(members.iter().map(|&i| times[i]))
                .collect();
            let (size, blocks) = (places.len(), state_covariances(kernel(k), 0, &places, &places)?);
            // Values and derivatives have different units, so factorise their correlations.
            let spreads: Vec<f64> = (0..2 * size)
                .map(|i| blocks[i / 2 * (size + 1)].0[i % 2][i % 2].max(0.0).sqrt())
                .collect();
            let entry = |i: usize, j: usize| {
                blocks[j / 2 * size + i / 2].0[i % 2][j % 2]
                    / (spreads[i] * spreads[j]).max(f64::MIN_POSITIVE)
            };
            let root = square_root(
                task,
                Matrix::from_fn(2 * size, 2 * size, entry)?,
                16.0 * f64::EPSILON,
            )?;
            let mut normals = Matrix::zeros(root.cols(), count)?;
            fill_normal(&mut stream(seed, k), normals.as_mut_slice());
            let mut draws = product(task, root.view(), normals.view())?;
            let mean = |i: usize| match i / 2 {
                0 => means.left[(k, i % 2)],
                1 => means.right[(k, i % 2)],
                point => means.points[(members[point - 2], i % 2)],
            };
            for draw in draws.columns_mut() {
                draw.iter_mut()
                    .enumerate()
                    .for_each(|(i, value)| *value = *value * spreads[i] + mean(i));
            }
            let inverse = if joined[k] && k > 0 {
                blocks[0].generalised_inverse()
            } else {
                SmallMatrix::ZERO
            };
            Ok((draws, blocks[..size].iter().map(|block| *block * inverse).collect::<Vec<_>>()))
        },
    )?;
    let mut values = Matrix::zeros(times.len(), count)?;
    let mut slopes = values.clone();
    let mut handed = vec![[0.0; 2]; count];
    for ((draws, regressions), members) in drawn.into_iter().zip(&members) {
        task.check()?;
        for (j, (draw, handed)) in draws.columns().zip(&mut handed).enumerate() {
            let gap = [handed[0] - draw[0], handed[1] - draw[1]];
            let state = |point: usize| {
                std::array::from_fn(|i| draw[2 * point + i] + regressions[point].apply(gap)[i])
            };
            *handed = state(1);
            for (point, &i) in members.iter().enumerate() {
                [values[(i, j)], slopes[(i, j)]] = state(point + 2);
            }
        }
    }
    Ok(StringDraws { values, slopes })
}
