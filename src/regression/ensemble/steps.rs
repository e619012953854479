//! Thresholds at which the function jumps, found in the errors of a smooth model.
//!
//! A smooth model is too high on one side of a jump, and too low on the other. So the sum of its errors
//! over some rows just above a value is compared with that over as many rows just below.

use crate::kernel::views::{Table, View, ViewMap};
use crate::numeric::Matrix;
use crate::numeric::vector::mean_square;
use crate::regression::input_column::InputColumn;
use crate::runtime::{Result, Task};

/// The rows on each side double from this many.
const NARROWEST: usize = 4;
/// In standard deviations: the most that one error counts for.
const LARGEST_ERROR: f64 = 3.0;
/// And by how much a contrast must pass those that chance gives.
const BEYOND_CHANCE: f64 = 0.3;
const MOST_STEPS: usize = 8;

/// A view for each of the clearest jumps. The `errors` are those of the rows of `x`.
pub fn steps(task: &Task, inputs: &[InputColumn], x: &Matrix, errors: &[f64]) -> Result<Vec<View>> {
    let deviation = mean_square(errors, 0.0).sqrt().max(f64::MIN_POSITIVE);
    let scores: Vec<f64> = errors
        .iter()
        .map(|error| (error / deviation).clamp(-LARGEST_ERROR, LARGEST_ERROR))
        .collect();
    // By chance, the largest of so many contrasts is about the root.
    let least = BEYOND_CHANCE + (2.0 * ((x.rows() * inputs.len()) as f64).ln()).sqrt();
    let numeric = inputs.iter().filter(|input| !input.has_levels);
    let mut all = task.map(numeric, |input| in_column(input, x, &scores, least))?.concat();
    all.sort_by(|a, b| b.0.total_cmp(&a.0));
    Ok(all.into_iter().take(MOST_STEPS).map(|(_, view)| view).collect())
}

/// Each with its contrast.
fn in_column(
    input: &InputColumn,
    x: &Matrix,
    scores: &[f64],
    least: f64,
) -> Result<Vec<(f64, View)>> {
    let (values, mut rows) = (x.col(input.column), input.known_rows(x));
    rows.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    // Rows with equal values have no order, so each counts as their mean.
    let (mut sums, mut squares) = (vec![0.0], vec![0.0]);
    for equal in rows.chunk_by(|&a, &b| values[a] == values[b]) {
        for (totals, power) in [(&mut sums, 1), (&mut squares, 2)] {
            let each =
                equal.iter().map(|&row| scores[row].powi(power)).sum::<f64>() / equal.len() as f64;
            equal.iter().for_each(|_| totals.push(totals[totals.len() - 1] + each));
        }
    }
    let cuts = (1..rows.len()).filter(|&cut| values[rows[cut - 1]] < values[rows[cut]]);
    let mut clear = Vec::new();
    for cut in cuts {
        let widths = std::iter::successors(Some(NARROWEST), |width| Some(2 * width));
        for width in widths.take_while(|&width| width <= cut.min(rows.len() - cut)) {
            let (below, above) = (sums[cut] - sums[cut - width], sums[cut + width] - sums[cut]);
            // Where the noise is larger than usual, the scatter on each side shows it.
            let scatter = squares[cut + width]
                - squares[cut - width]
                - (below * below + above * above) / width as f64;
            let contrast = (above - below).abs() / scatter.max(2.0 * width as f64).sqrt();
            clear.extend((contrast > least).then_some((contrast, cut, width)));
        }
    }
    let mut found = Vec::new();
    while let Some(&(contrast, cut, width)) = clear.iter().max_by(|a, b| a.0.total_cmp(&b.0))
        && found.len() < MOST_STEPS
    {
        clear.retain(|&(_, other, reach)| other.abs_diff(cut) > width + reach);
        let ramp = Table::new(vec![values[rows[cut - 1]], values[rows[cut]]], vec![-1.0, 1.0])?;
        let view = View { source: input.column, marker: input.marker, map: ViewMap::Curve(ramp) };
        found.push((contrast, view));
    }
    Ok(found)
}
