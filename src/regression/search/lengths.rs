//! Moving length scales off the flat ground where a search on fewer rows may have left them.

use crate::kernel::Role;
use crate::kernel::space::Space;
use crate::numeric::vector::median;

/// How far a length scale may start above the median of them all, as a difference of logarithms.
const MOST_EXCESS: f64 = 3.0;
/// How far a start at short scales puts the shortest below its usual start, in the same units.
const ROUGH: f64 = 6.0;
/// If the logarithm of the ratio of two length scales changes by more, other rows have become nearest.
const MOST_CHANGE: f64 = 1.5;

fn lengths(space: &Space) -> impl Iterator<Item = usize> {
    space.free.iter().copied().filter(|&k| space.suggestions[k].role == Role::Length)
}

/// The logarithm of each free length scale over its suggested start.
fn stretches(space: &Space, values: &[f64]) -> Vec<f64> {
    lengths(space).map(|k| (values[k] / space.suggestions[k].start).ln()).collect()
}

fn least(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::INFINITY, f64::min)
}

pub fn shorten_lengths(space: &Space, values: &mut [f64]) {
    let longest = (median(stretches(space, values)) + MOST_EXCESS).exp();
    for k in lengths(space) {
        values[k] = space.clamp(k, values[k].min(longest * space.suggestions[k].start));
    }
}

/// Short length scales in the same proportions. `None` if they are short already.
pub fn roughened(space: &Space, values: &[f64]) -> Option<Vec<f64>> {
    let shortest = least(&stretches(space, values));
    if !(-0.5 * ROUGH..f64::INFINITY).contains(&shortest) {
        return None;
    }
    let mut rough = values.to_vec();
    lengths(space).for_each(|k| rough[k] = space.clamp(k, values[k] * (-shortest - ROUGH).exp()));
    Some(rough)
}

/// Whether the columns weigh differently in the distance. Those that weigh next to nothing do not count.
pub fn has_other_shape(space: &Space, before: &[f64], after: &[f64]) -> bool {
    let shape = |values: &[f64]| {
        let stretches = stretches(space, values);
        let shortest = least(&stretches);
        stretches.into_iter().map(move |stretch| (stretch - shortest).min(5.0))
    };
    shape(before).zip(shape(after)).any(|(a, b)| (a - b).abs() > MOST_CHANGE)
}
