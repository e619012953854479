//! Strands as functions of their standard normals, for the samplers that keep those.

use super::model::{ChainState, Latent, Level, Strand, StringModel};
use super::prior::Input;
use crate::markov::{Point, Step, inner, subtract};
use crate::runtime::{Error, Result, Stream, normal};

/// Draws from the prior in which to find a possible start.
const MOST_STARTS: usize = 500;

/// Sets the path from its standard normals (Eqs. 22 and 23).
pub fn colour(steps: &[Step], strand: &mut Strand) {
    let mut point = [0.0; 2];
    for (knot, step) in steps.iter().enumerate() {
        point = step.advance(point, strand.white[knot]);
        strand.set_point(knot, point);
    }
}

pub fn recolour(input: &Input, strand: &mut Strand) -> Result<()> {
    colour(&strand.segmentation.all_steps(input)?, strand);
    Ok(())
}

/// The standard normals of a path that is 1 throughout, if the prior allows one.
fn constant_normals(steps: &[Step]) -> Option<Vec<Point>> {
    let one = [1.0, 0.0];
    steps
        .iter()
        .map(|step| Some(step.whitener()?.apply(subtract(one, step.m.apply(one)))))
        .collect()
}

/// Under the sum, moves a constant between a strand and the level. The likelihood cannot tell, so
/// the amount is drawn from the priors.
pub fn trade_with_level(
    steps: &[Step],
    (latent, input): (&mut Latent, usize),
    prior: Level,
    stream: &mut Stream,
) {
    let Some(normals) = constant_normals(steps).filter(|_| !prior.is_fixed()) else { return };
    let strand = &mut latent.strands[input];
    let (mut precision, mut pull) =
        (prior.precision, prior.precision * (latent.level - prior.mean));
    for (&shift, &white) in normals.iter().zip(&strand.white) {
        (precision, pull) = (precision + inner(shift, shift), pull - inner(shift, white));
    }
    let rise = pull / precision + normal(stream) / precision.sqrt();
    latent.level -= rise;
    for (white, shift) in strand.white.iter_mut().zip(normals) {
        *white = [white[0] + rise * shift[0], white[1] + rise * shift[1]];
    }
    colour(steps, strand);
}

/// Nearly flat paths first, and whole draws from the prior if the likelihood rules those out.
pub fn find_start(
    model: &StringModel,
    state: &mut ChainState,
    stream: &mut Stream,
    mut log_likelihood: impl FnMut(&mut ChainState) -> Result<f64>,
) -> Result<()> {
    for attempt in 0..MOST_STARTS {
        for latent in &mut state.latents {
            for (input, strand) in model.inputs.iter().zip(&mut latent.strands) {
                let (steps, value) =
                    (strand.segmentation.all_steps(input)?, model.link.first_value());
                let flat = constant_normals(&steps).filter(|_| attempt < 10);
                let size = if flat.is_some() || (attempt < 10 && value == 0.0) { 0.1 } else { 1.0 };
                for (knot, white) in strand.white.iter_mut().enumerate() {
                    let centre = flat.as_ref().map_or([0.0; 2], |flat| flat[knot]);
                    *white = centre.map(|centre| value * centre + size * normal(stream));
                }
                colour(&steps, strand);
            }
        }
        if (model.likelihood.log_prior(&state.parameters)? + log_likelihood(state)?).is_finite() {
            return Ok(());
        }
    }
    Err(Error::invalid(format!(
        "the likelihood is zero at each of {MOST_STARTS} draws from the prior, so the sampler has \
         nowhere to start"
    )))
}
