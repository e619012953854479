//! Centres and spreads that a few stray values cannot move.

use std::borrow::Cow;

use super::Matrix;

/// A stray is among the furthest tenth of the distinct values from their median, and lies beyond a gap: it is
/// this many times further out than any that is no stray. A long tail has no such gap.
const STRAY: f64 = 5.0;
/// If the other values span less than this share of a stray's distance, they may well be rounding
/// error, as about the zeros of a flag. No covariance could hold both scales anyway.
const RESOLUTION: f64 = 1e-10;
/// The sizes that half of a standard normal, and nine tenths of it, lie within.
const HALF: f64 = 0.6745;
const NINE_TENTHS: f64 = 1.6449;

/// The value that has this rank, counting from zero. It reorders the values.
pub fn at_rank(values: &mut [f64], rank: usize) -> f64 {
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// The middle value, or the upper of the two; 0 if there are none.
pub fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    if values.is_empty() { 0.0 } else { at_rank(&mut values, middle) }
}

/// The lowest and the highest value, once so many are left out at each end.
pub fn inner_range(values: &mut [f64], left_out: usize) -> (f64, f64) {
    (at_rank(values, left_out), at_rank(values, values.len() - 1 - left_out))
}

/// The positive gaps between ascending values.
pub fn gaps(ascending: &[f64]) -> Vec<f64> {
    ascending.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 0.0).collect()
}

/// The usual one of those gaps, if there are any. Of two middle ones it is the smaller, which on a grid
/// with holes is the likelier to be the grid's own step.
pub fn median_step(gaps: &[f64]) -> Option<f64> {
    Some(at_rank(&mut gaps.to_vec(), gaps.len().checked_sub(1)? / 2))
}

/// The standard deviation of normal errors with these absolute `sizes`, though nearly half be outliers.
pub fn deviation_by_median(sizes: Vec<f64>) -> f64 {
    median(sizes) / HALF
}

/// The same for leave-one-out errors, of which up to a tenth may be outliers. It reads their tail, so
/// errors that are mostly tiny do not make the rest look gross. With none, it is infinite.
pub fn deviation_by_tail(mut sizes: Vec<f64>) -> f64 {
    // One odd value also moves the errors of its two neighbours.
    let rank = sizes.len().saturating_sub(1 + (sizes.len() / 10).max(3));
    if sizes.is_empty() { f64::INFINITY } else { at_rank(&mut sizes, rank) / NINE_TENTHS }
}

/// The range of the values that are no strays, if some are: codes for missing, say, or slips in typing.
/// Each value counts once, so a code may fill any number of rows.
pub fn range_without_strays(values: &[f64]) -> Option<(f64, f64)> {
    if fill_their_range(values) {
        return None;
    }
    let mut distinct = values.to_vec();
    distinct.sort_unstable_by(f64::total_cmp);
    distinct.dedup();
    let centre = *distinct.get(distinct.len() / 2)?;
    let mut distances: Vec<f64> = distinct.iter().map(|value| (value - centre).abs()).collect();
    // The first distance is the median's own.
    let rank = 1 + 9 * distances.len().checked_sub(2)? / 10;
    at_rank(&mut distances, rank);
    let outer = &mut distances[rank..];
    outer.sort_unstable_by(f64::total_cmp);
    let reach = outer.windows(2).find(|pair| pair[1] > STRAY * pair[0])?[0];
    distinct.retain(|value| (value - centre).abs() <= reach);
    let (low, high) = (distinct[0], distinct[distinct.len() - 1]);
    (high - low > RESOLUTION * outer[outer.len() - 1].max(centre.abs())).then_some((low, high))
}

/// Whether each quarter of their range holds an eighth of them. That shows without a sort that a long
/// series of times has no strays.
fn fill_their_range(values: &[f64]) -> bool {
    let (low, high) =
        values.iter().fold((f64::MAX, f64::MIN), |(a, b), &it| (a.min(it), b.max(it)));
    let (mut counts, scale) = ([0; 4], 4.0 / (high - low));
    values.iter().for_each(|value| counts[(((value - low) * scale) as usize).min(3)] += 1);
    counts.iter().all(|&count| 8 * count >= values.len())
}

/// The rows with no stray in any of the columns, unless those are all of them, or fewer than half.
pub fn rows_without_strays<'a>(columns: impl Iterator<Item = &'a [f64]>) -> Option<Vec<usize>> {
    let ranges: Vec<_> = columns.filter_map(|it| Some((it, range_without_strays(it)?))).collect();
    let is_usual =
        |row: &usize| ranges.iter().all(|(it, (low, high))| (low..=high).contains(&&it[*row]));
    let count = ranges.first()?.0.len();
    Some((0..count).filter(is_usual).collect()).filter(|rows: &Vec<_>| 2 * rows.len() >= count)
}

/// With each column's strays moved to the nearest end of the range of its other values.
pub fn strays_drawn_in(x: &Matrix) -> Cow<'_, Matrix> {
    let mut drawn_in = Cow::Borrowed(x);
    for (j, column) in x.columns().enumerate() {
        if let Some((low, high)) = range_without_strays(column) {
            drawn_in.to_mut().col_mut(j).iter_mut().for_each(|it| *it = it.clamp(low, high));
        }
    }
    drawn_in
}
