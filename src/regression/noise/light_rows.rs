//! Rows whose weights are small because they matter little, and not because they are noisy.
//!
//! A weight divides its row's noise. So a light row with an ordinary error is taken as proof of a tiny noise,
//! however small its weight, and many such rows would make the model pass through all the heavy ones. The
//! noise is therefore at least what the heavy rows alone show.

use std::sync::Arc;

use crate::kernel::Role;
use crate::kernel::space::Bounds;
use crate::numeric::ascending_order;
use crate::numeric::vector::dot;
use crate::regression::GpModel;
use crate::regression::model::Closeness;
use crate::regression::search::search;
use crate::regression::start::Fitting;
use crate::runtime::{Result, if_solvable};

/// As shares of the weight that a unit of weight typically lies in: that of light rows, and of heavy ones.
const LIGHT: f64 = 0.1;
const HEAVY: f64 = 0.5;
/// So small a share of light rows does no harm.
const FEW: f64 = 0.1;
const FEWEST_HEAVY_ROWS: usize = 30;

/// The model with that bound on any noise that is left to the data, if it needs one.
pub fn bounded(Fitting { task, model, options, data }: Fitting) -> Result<Option<GpModel>> {
    let (weights, rows) = (&data.weights, data.rows());
    let typical = dot(weights, weights) / weights.iter().sum::<f64>();
    let count =
        |is_one: &dyn Fn(f64) -> bool| weights.iter().filter(|&&it| is_one(it / typical)).count();
    let has_light_rows = count(&|share| share < LIGHT) as f64 > FEW * rows as f64;
    if !(model.doubts_weights && options.optimize && has_light_rows && data.y.is_finite()) {
        return Ok(None);
    }
    let heavy = count(&|share| share >= HEAVY).max(FEWEST_HEAVY_ROWS.min(rows / 2));
    let mut heavy = data.select(&ascending_order(task, weights)?.1[rows - heavy..])?;
    heavy.weights.iter_mut().for_each(|weight| *weight = weight.max(HEAVY * typical));
    let heavy = Arc::new(heavy);
    let pilot = if_solvable(search(task, model, options.once().at(Closeness::Rough), &heavy))?;
    let Some((found, _)) = pilot else { return Ok(None) };
    let (problem, mut all) = (found.problem(), model.hyperparameters.clone());
    let suggestions = problem.space(problem.amplitude, &all)?.suggestions;
    for ((given, suggested), &value) in all.iter_mut().zip(suggestions).zip(found.values()) {
        if suggested.role == Role::Noise && given.is_left_to_data() {
            given.bounds = Bounds::Range(value, 1e14 * value);
        }
    }
    Ok(Some(model.with(all)))
}
