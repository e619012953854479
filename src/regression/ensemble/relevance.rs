//! How much each input matters to a model, and how far a new point may go in those that do not.

use crate::kernel::{Kernel, Rows, Spread, Tile};
use crate::numeric::Matrix;
use crate::numeric::robust::strays_drawn_in;
use crate::numeric::vector::{mean, mean_square};
use crate::regression::input_column::InputColumn;
use crate::regression::{Conditioned, FittedGp};
use crate::runtime::{Result, Task};

/// An input is idle if its effect is within so many standard errors of none, or has less than this share
/// of the function's variation.
const STANDARD_ERRORS: f64 = 3.0;
const LEAST_SHARE: f64 = 1e-3;
/// The share of its range by which a new value of an idle input may pass the others.
const MARGIN: f64 = 0.25;

/// With each row's value of one input passed on to the next row.
fn moved(sample: &Matrix, input: &InputColumn) -> Matrix {
    let mut moved = sample.clone();
    [input.column]
        .iter()
        .chain(&input.marker)
        .for_each(|&column| moved.col_mut(column).rotate_left(1));
    moved
}

/// The inputs along which the walk's kernel varies the most on the `sample`, in their own order.
pub fn leading(
    task: &Task,
    walk: &Conditioned,
    inputs: &[InputColumn],
    sample: &Matrix,
    most: usize,
) -> Result<Vec<InputColumn>> {
    if inputs.len() <= most {
        return Ok(inputs.to_vec());
    }
    let semivariances = task.map(inputs, |input| {
        let moved = moved(sample, input);
        let tile = Tile::pairs(Rows::all(sample), Rows::all(&moved));
        Ok(-mean(&walk.problem().kernel.on_tile(walk.values(), &tile)?))
    })?;
    let mut order: Vec<usize> = (0..inputs.len()).collect();
    order.sort_by(|&a, &b| semivariances[b].total_cmp(&semivariances[a]));
    order.truncate(most);
    order.sort_unstable();
    Ok(order.into_iter().map(|k| inputs[k].clone()).collect())
}

/// For each column, the range to which a new point's value is held. A wild value would make an idle
/// input matter. `precision` is that with which all the rows together measure the function's level.
pub fn limits(
    task: &Task,
    fitted: &FittedGp,
    inputs: &[InputColumn],
    sample: &Matrix,
    precision: f64,
) -> Result<Vec<(f64, f64)>> {
    let at = |x: Matrix| fitted.predict_latent(task, &x.into(), false).map(|found| found.mean);
    let (x, at_home) = (&fitted.parts[0].x, at(sample.clone())?);
    let of = |input| {
        let mut change = at(moved(sample, input))?;
        change.add_scaled(-1.0, &at_home);
        let each = change.columns().zip(&fitted.output.scales);
        Ok(each
            .map(|(change, scale)| 0.5 * mean_square(change, 0.0) / (scale * scale))
            .fold(0.0, f64::max))
    };
    let variances = inputs.iter().map(of).collect::<Result<Vec<f64>>>()?;
    let least =
        (STANDARD_ERRORS.powi(2) / precision).max(LEAST_SHARE * variances.iter().sum::<f64>());
    let (mut limits, usual) = (unlimited(x.cols()), strays_drawn_in(x));
    for (input, variance) in inputs.iter().zip(variances) {
        // A later date is no wild value, and its band must widen.
        if variance < least && !input.has_levels && !input.is_time {
            let (all, usual) =
                (Spread::of(x.col(input.column)), Spread::of(usual.col(input.column)));
            let margin = MARGIN * (usual.high - usual.low);
            limits[input.column] =
                (all.low.min(usual.low - margin), all.high.max(usual.high + margin));
        }
    }
    Ok(limits)
}

pub fn unlimited(columns: usize) -> Vec<(f64, f64)> {
    vec![(f64::NEG_INFINITY, f64::INFINITY); columns]
}
