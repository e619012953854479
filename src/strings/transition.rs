//! One iteration of any sampler, and the choice of where a chain starts.

use super::data::{Codes, SamplerData, has_few_rows};
use super::model::{Algorithm, ChainState, Sampler, StringModel, latents_at};
use super::scales::draw_shared_scale;
use crate::runtime::{Result, Stream, Task};

const PILOTS: usize = 8;
const PILOT_ITERATIONS: usize = 12;

/// The sampler's step, and the move that every sampler needs.
pub fn transition(
    (task, model, sampler): (&Task, &StringModel, &dyn Sampler),
    state: &mut ChainState,
    iteration: usize,
    stream: &mut Stream,
) -> Result<f64> {
    let log_likelihood = sampler.step(task, state, iteration, stream)?;
    draw_shared_scale(model, state, stream);
    Ok(log_likelihood)
}

/// Under a link that is not the sum, the signs of the strands make modes that no chain leaves. The
/// first state is then the end of the best of some short runs.
pub fn first_transition(
    (task, model, sampler): (&Task, &StringModel, &dyn Sampler),
    (data, warmup): (&SamplerData, usize),
    state: &mut ChainState,
    stream: &mut Stream,
) -> Result<f64> {
    let needs_pilots = model.algorithm != Algorithm::Elliptical
        && !model.link.is_sum()
        && warmup >= PILOTS * PILOT_ITERATIONS;
    let (SamplerData::Rows { codes, y }, true) = (data, needs_pilots) else {
        return transition((task, model, sampler), state, 0, stream);
    };
    let (mut best, mut log_likelihood) = (f64::NEG_INFINITY, f64::NAN);
    for _ in 0..PILOTS {
        let (mut pilot, mut value) = (model.first_state(stream), f64::NAN);
        for iteration in 0..PILOT_ITERATIONS {
            value = transition((task, model, sampler), &mut pilot, iteration, stream)?;
        }
        let score = model
            .log_likelihood((&from_neighbours(model, &pilot, codes)?, y), &pilot.parameters)?;
        if score >= best {
            (*state, best, log_likelihood) = (pilot, score, value);
        }
    }
    Ok(log_likelihood)
}

/// Each latent function at the rows, with the value at a knot of few rows taken from the knots beside
/// it. A pilot that has fitted the noise then scores badly.
fn from_neighbours(
    model: &StringModel,
    state: &ChainState,
    codes: &Codes,
) -> Result<Vec<Vec<f64>>> {
    let mut latents = state.latents.clone();
    for strand in latents.iter_mut().flat_map(|latent| &mut latent.strands) {
        let last = strand.values.len() - 1;
        if last > 0 && has_few_rows(last + 1, codes.rows as f64) {
            let beside = |knot: usize| {
                strand.values[knot.abs_diff(1)] + strand.values[last - last.abs_diff(knot + 1)]
            };
            strand.values = (0..=last).map(|knot| 0.5 * beside(knot)).collect();
        }
    }
    latents_at(&latents, &model.link, codes)
}
