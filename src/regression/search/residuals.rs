//! The starts that structure in the residuals suggests.
//!
//! Fine structure can pass for noise, and no gradient leads to it from the smooth function that is
//! left. But it shows in the leave-one-out errors, and they say in which columns and at what scale.

use super::lengths::stretches;
use super::screen::rescale_amplitudes;
use crate::kernel::Role;
use crate::kernel::space::{Space, suggestions};
use crate::regression::check::structure::ResidualStructure;
use crate::runtime::Result;
use crate::solver::Problem;

/// A column with structure starts at so many widths of a cell. A climb finds its way up from a length
/// scale that is too short, but from one that is too long it falls back to the smooth fit.
const CELLS: f64 = 0.5;
/// The other columns start at up to so many times their usual start, so as not to hide the structure.
const LONG: f64 = 4.0;
/// The noise starts at this share of the leave-one-out errors' variance.
const NOISE: f64 = 0.3;
/// The start at short scales puts the shortest so far below its usual start, in logarithms.
const SHORT: f64 = 6.0;

/// The leader's `values`, changed so that the kernel sees the structure, in the order in which to try
/// them. There are none if the kernel has no free length scale for those columns.
pub fn starts_for(
    structure: &ResidualStructure,
    problem: &Problem,
    space: &Space,
    values: &[f64],
) -> Result<Vec<Vec<f64>>> {
    let unknown = vec![None; values.len()];
    let usual = suggestions(&problem.kernel, &problem.data()?.x, problem.amplitude, &unknown)?;
    let with_role = |role| -> Vec<usize> {
        space.free.iter().copied().filter(|&k| usual[k].role == role).collect()
    };
    let (lengths, amplitudes) = (with_role(Role::Length), with_role(Role::Amplitude));
    // Of several terms that read a column, the finest is to take the structure.
    let shortened = |&(column, width): &(usize, f64)| {
        let reads = |&&k: &&usize| {
            let mut terms = problem.kernel.terms().iter();
            usual[k].column.is_none_or(|it| it == column)
                && terms.any(|(term, range)| range.contains(&k) && term.columns().contains(&column))
        };
        let stretch = |k: usize| values[k] / usual[k].start;
        let &k =
            lengths.iter().filter(reads).min_by(|&&a, &&b| stretch(a).total_cmp(&stretch(b)))?;
        Some((k, CELLS * width.min(usual[k].start)))
    };
    let short: Vec<(usize, f64)> = structure.columns.iter().filter_map(shortened).collect();
    let Some(&(first_short, _)) = short.first() else { return Ok(Vec::new()) };
    // A term's variance comes after its length scales.
    let term = amplitudes.partition_point(|&k| k < first_short);
    let variance = amplitudes.get(term).copied();
    let of_term = term.checked_sub(1).map_or(0, |k| amplitudes[k])..variance.unwrap_or(usize::MAX);
    let is_other = |k: &usize| of_term.contains(k) && short.iter().all(|(it, _)| it != k);
    let others: Vec<usize> = lengths.iter().copied().filter(is_other).collect();
    let mean_weight = problem.data()?.mean_weight();
    let start = |other_length: &dyn Fn(usize) -> f64| {
        let mut start = values.to_vec();
        let changes = (short.iter().copied())
            .chain(others.iter().map(|&k| (k, other_length(k).min(LONG * usual[k].start))))
            // A smooth fit often has a huge variance, which suits only its long scales.
            .chain(variance.map(|k| (k, usual[k].start)))
            .chain(
                with_role(Role::Noise)
                    .into_iter()
                    .map(|k| (k, NOISE * structure.error_variance * mean_weight)),
            );
        changes.for_each(|(k, value)| start[k] = space.clamp(k, value));
        start
    };
    // The leader's other short scales may be real, or may only have been fitted to the noise.
    let is_any_short = others.iter().any(|&k| values[k] < usual[k].start);
    let forgetful = is_any_short.then(|| start(&|_| f64::INFINITY));
    Ok(std::iter::once(start(&|k| values[k])).chain(forgetful).collect())
}

/// Short length scales in the leader's proportions, for structure that lies in many columns at once.
/// `None` if they are short already.
pub fn at_short_scales(
    problem: &Problem,
    space: &Space,
    values: &[f64],
) -> Result<Option<Vec<f64>>> {
    let all = stretches(space, values);
    let shortest = all.iter().map(|(_, stretch)| *stretch).fold(f64::INFINITY, f64::min);
    if all.len() < 2 || shortest < -0.5 * SHORT {
        return Ok(None);
    }
    let mut short = values.to_vec();
    for (k, _) in all {
        short[k] = space.clamp(k, values[k] * (-shortest - SHORT).exp());
    }
    rescale_amplitudes(problem, space, values, &mut short)?;
    Ok(Some(short))
}
