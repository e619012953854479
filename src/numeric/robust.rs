//! Centres and spreads that a few stray values cannot move.

use std::borrow::Cow;

use super::Matrix;
use super::vector::mean;

/// A stray is this many times further from the median than nine tenths of the values are. For normal
/// values that is eight standard deviations.
const STRAY: f64 = 5.0;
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
/// Values at the median do not count towards the nine tenths, so a sparse column's few are no strays.
pub fn range_without_strays(values: &[f64]) -> Option<(f64, f64)> {
    // Most columns have over a tenth of their values near their extremes, which is quick to see.
    let centre = mean(values);
    let furthest = values.iter().fold(0.0, |most: f64, value| most.max((value - centre).abs()));
    let outer = values.iter().filter(|&value| STRAY * (value - centre).abs() >= furthest).count();
    if 10 * outer > values.len() + 10 {
        return None;
    }
    let centre = median(values.to_vec());
    let distances = || values.iter().map(|value| (value - centre).abs());
    let mut positive: Vec<f64> = distances().filter(|&distance| distance > 0.0).collect();
    let rank = 9 * positive.len().checked_sub(1)? / 10;
    let reach = STRAY * at_rank(&mut positive, rank);
    let usual = values.iter().filter(|&value| (value - centre).abs() <= reach);
    let (low, high) = usual.fold((centre, centre), |(low, high), &it| (low.min(it), high.max(it)));
    // Values that differ only by rounding would leave no scale at all.
    let is_resolved = high - low > 1e-12 * low.abs().max(high.abs());
    (is_resolved && distances().any(|distance| distance > reach)).then_some((low, high))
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
