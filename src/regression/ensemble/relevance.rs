//! How much each input matters to a model, and how far a new point may go in those that do not.

use super::InputColumn;
use crate::kernel::views::{View, with_views};
use crate::kernel::{Kernel, Rows, Spread, Tile};
use crate::numeric::Matrix;
use crate::numeric::robust::strays_drawn_in;
use crate::numeric::vector::mean;
use crate::regression::Conditioned;
use crate::runtime::{Result, Task};

/// An input with less than this share of a model's variation is idle.
const IDLE: f64 = 0.02;

/// Each input's share of the variation: of half the expected squared change of the function, when a
/// row of the `sample` takes another's value of that input. An expert comes with its `views`.
pub fn shares(
    task: &Task,
    (model, views): (&Conditioned, &[View]),
    inputs: &[InputColumn],
    sample: &Matrix,
) -> Result<Vec<f64>> {
    let from = with_views(sample, views)?;
    let pairs = |a: &Matrix, b: &Matrix| {
        let tile = Tile::pairs(Rows::all(a), Rows::all(b));
        model.problem().kernel.on_tile(model.values(), &tile).map(|entries| mean(&entries))
    };
    let at_home = pairs(&from, &from)?;
    let semivariances = task.map(inputs, |input| {
        let mut moved = sample.clone();
        moved.col_mut(input.column).rotate_left(1);
        let to = with_views(&moved, views)?;
        Ok((0.5 * (at_home + pairs(&to, &to)?) - pairs(&from, &to)?).max(0.0))
    })?;
    let total = semivariances.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    Ok(semivariances.iter().map(|semivariance| semivariance / total).collect())
}

/// For each column of `x`, the range to which a new point's value is held. A wild value would make an
/// idle input matter, so each of those may pass the training values only by the width of their range.
pub fn limits(x: &Matrix, inputs: &[InputColumn], shares: &[f64]) -> Vec<(f64, f64)> {
    let (mut limits, usual) =
        (vec![(f64::NEG_INFINITY, f64::INFINITY); x.cols()], strays_drawn_in(x));
    for (input, _) in
        inputs.iter().zip(shares).filter(|(input, share)| **share < IDLE && !input.has_levels)
    {
        let (Spread { low, high, .. }, usual) =
            (Spread::of(x.col(input.column)), Spread::of(usual.col(input.column)));
        let width = usual.high - usual.low;
        limits[input.column] = (low.min(usual.low - width), high.max(usual.high + width));
    }
    limits
}
