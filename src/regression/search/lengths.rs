//! Comparing length scales, each measured against the start that the data suggest for it.

use crate::kernel::Role;
use crate::kernel::space::Space;

/// If the logarithm of the ratio of two length scales changes by more, other rows have become nearest.
const MOST_CHANGE: f64 = 1.5;

/// Each free length scale's index, and the logarithm of its value over its suggested start.
pub fn stretches(space: &Space, values: &[f64]) -> Vec<(usize, f64)> {
    let lengths = space.free.iter().filter(|&&k| space.suggestions[k].role == Role::Length);
    lengths.map(|&k| (k, (values[k] / space.suggestions[k].start).ln())).collect()
}

/// Whether the columns weigh differently in the distance. Those that weigh next to nothing do not count.
pub fn has_other_shape(space: &Space, before: &[f64], after: &[f64]) -> bool {
    let shape = |values: &[f64]| {
        let all = stretches(space, values);
        let shortest = all.iter().map(|(_, stretch)| *stretch).fold(f64::INFINITY, f64::min);
        all.into_iter().map(move |(_, stretch)| (stretch - shortest).min(5.0))
    };
    shape(before).zip(shape(after)).any(|(a, b)| (a - b).abs() > MOST_CHANGE)
}
