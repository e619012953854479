//! The sampler for any likelihood and any link.
//!
//! An iteration is a sweep over the strands under a Gaussian term per row, and then moves of the
//! whole state. Classes have exact terms, by Polya-Gamma variables. For other likelihoods the terms
//! are sites learned in the warm-up, which only propose.

mod exchange;
mod hamiltonian;
mod latent;
mod splines;
mod strand;
mod sweep;
mod target;
mod uncentred;

use std::sync::Arc;

use rand::Rng;

use super::collapsed::CollapsedSampler;
use super::data::{Codes, SamplerData};
use super::model::{ChainState, Sampler, StringModel};
use super::moves::{metropolis, random_step};
use super::scales::rescale_shared;
use super::tuning::Tuning;
use super::whitened::find_start;
use crate::runtime::{Error, Result, Stream, Task};
use exchange::exchange_strands;
use sweep::SiteSweep;
use target::Target;

/// A trajectory's step is log-uniform down to this share of the longest, so that some pass where
/// the posterior is stiff.
const SHORTEST_STEP: f64 = 0.25;
/// At the longest step. Most then make about a quarter turn, which is a fresh draw from the prior.
const TRAJECTORY: f64 = 2.2;
const MOST_STEPS: f64 = 48.0;
/// Without sites little else moves the paths, so trajectories are this many times as long.
const UNGUIDED: f64 = 1.6;
/// Where that many steps go less far than this, the data are strong and the sweep serves better.
const USEFUL_TRAJECTORY: f64 = 0.8;
/// The step shrinks as this power of the shared scale, as fewer rows stay in doubt.
const STEP_POWER: f64 = 0.7;
const SCALE_TRIES: usize = 3;
/// Classes overlap if a row's mean log loss is above this. Polya-Gamma variables then tie no path.
const OVERLAP: f64 = 0.3;
/// After its first iterations, a warm-up makes the costly moves at every so many.
const EARLY: usize = 40;
const WARMUP_PERIOD: usize = 5;

enum Sweep<'a> {
    Augmented(Box<CollapsedSampler<'a>>),
    Sites(SiteSweep),
}

pub struct PreconditionedSampler<'a> {
    model: &'a StringModel,
    codes: &'a Codes,
    y: &'a [f64],
    warmup: usize,
    /// Of a latent function under the prior.
    size: f64,
    sweep: Sweep<'a>,
}

impl<'a> PreconditionedSampler<'a> {
    pub fn new(
        task: &Task,
        model: &'a StringModel,
        data: &'a SamplerData,
        warmup: usize,
    ) -> Result<Self> {
        let SamplerData::Rows { codes, y } = data else {
            return Err(Error::invalid("sampler='preconditioned' needs the rows"));
        };
        let variances = model.inputs.iter().map(|input| input.typical_size().map(|it| it * it));
        let size = variances.sum::<Result<f64>>()?.sqrt();
        let size = if model.link.is_sum() && size > 0.0 { size } else { 1.0 };
        let likelihood = &model.likelihood;
        let is_classes = likelihood.augmentation().is_some() && likelihood.noise().is_none();
        let sweep = if is_classes && !model.link.is_custom() {
            Sweep::Augmented(Box::new(CollapsedSampler::new(task, model, data)?))
        } else {
            Sweep::Sites(SiteSweep::new(model, codes.rows, size, warmup))
        };
        Ok(Self { model, codes, y, warmup, size, sweep })
    }

    fn follow_gradient(
        &self,
        target: Target,
        (state, f): (&mut ChainState, &mut Vec<Vec<f64>>),
        iteration: usize,
        stream: &mut Stream,
    ) -> Result<()> {
        let scale = state.scale();
        let longest = state.tuning.step * (-STEP_POWER * scale).exp();
        let is_unguided =
            matches!(self.sweep, Sweep::Sites(_)) && !state.tuning.has_sites(self.codes.rows);
        let is_useful = is_unguided || state.tuning.step * MOST_STEPS > USEFUL_TRAJECTORY;
        let count = if is_useful { (TRAJECTORY / longest).ceil().min(MOST_STEPS) } else { 1.0 };
        let count = count * if is_unguided && iteration >= self.warmup { UNGUIDED } else { 1.0 };
        let steps = (longest * SHORTEST_STEP.powf(stream.random()), count as usize);
        let chance =
            hamiltonian::advance(target, (state, f), self.size * scale.exp(), steps, stream)?;
        if let Some(chance) = chance.filter(|_| iteration < self.warmup) {
            Arc::make_mut(&mut state.tuning).adapt_step(chance, iteration);
        }
        Ok(())
    }
}

/// Multiplies every latent function, through the shared scale. Where classes separate, only the
/// prior minds.
fn move_shared_scale(
    target: Target,
    state: &mut ChainState,
    f: &mut Vec<Vec<f64>>,
    stream: &mut Stream,
) -> Result<()> {
    let (model, level) = (target.model, target.model.level);
    let Some(spread) = model.shared_spread else { return Ok(()) };
    let scaled = |s: f64| -> Vec<Vec<f64>> {
        let (factor, pivot) = (s.exp(), if level.is_fixed() { level.mean } else { 0.0 });
        f.iter().map(|f| f.iter().map(|f| pivot + factor * (f - pivot)).collect()).collect()
    };
    let density = |s: f64| -> Result<f64> {
        // Each level that moves brings a Jacobian of exp(s).
        let moving = state.latents.iter().filter(|_| !level.is_fixed());
        let levels: f64 = moving.map(|it| s + level.log_density(s.exp() * it.level)).sum();
        let prior = -0.5 * ((state.scale() + s) / spread).powi(2);
        Ok(target.log_likelihood(&scaled(s), &state.parameters)? + prior + levels)
    };
    let (mut s, mut current) = (0.0, density(0.0)?);
    for _ in 0..SCALE_TRIES {
        let next = s + spread * random_step(stream, 0.07, 1.0);
        let value = density(next)?;
        if metropolis(stream, value - current) {
            (s, current) = (next, value);
        }
    }
    *f = scaled(s);
    for latent in &mut state.latents {
        latent.level *= if level.is_fixed() { 1.0 } else { s.exp() };
        latent.strands.iter_mut().for_each(|strand| rescale_shared(strand, s));
    }
    Ok(())
}

impl Sampler for PreconditionedSampler<'_> {
    fn step(
        &self,
        task: &Task,
        state: &mut ChainState,
        iteration: usize,
        stream: &mut Stream,
    ) -> Result<f64> {
        let Self { model, codes, y, .. } = *self;
        let target = Target { task, model, codes, y };
        if iteration == 0 {
            find_start(model, state, stream, |state| {
                target.log_likelihood(&target.at_rows(state)?, &state.parameters)
            })?;
            state.tuning = Arc::new(Tuning::new(model.latents, model.inputs.len()));
        }
        // A warm-up need only arrive and tune, so it makes the costly moves seldom.
        let is_warm = iteration >= self.warmup;
        let is_thorough = is_warm || iteration < EARLY || iteration.is_multiple_of(WARMUP_PERIOD);
        let (mut f, sweep_suffices) = match &self.sweep {
            Sweep::Augmented(collapsed) => {
                let overlap = state.tuning.loss > OVERLAP;
                let rounds = if is_warm && overlap { 3 } else { 1 };
                let value = collapsed.sweep(task, state, (iteration, rounds), stream)?;
                if !is_warm {
                    let loss = -value / codes.rows.max(1) as f64;
                    Arc::make_mut(&mut state.tuning).observe_loss(loss, iteration);
                }
                let mut f = target.at_rows(state)?;
                if model.link.is_sum() && !overlap && is_thorough {
                    uncentred::sweep(target, state, &mut f, stream)?;
                }
                (f, false)
            }
            Sweep::Sites(sweep) => {
                (sweep.run(target, state, iteration, stream)?, sweep.suffices(&state.tuning))
            }
        };
        if model.latents > 1 && model.likelihood.is_relative() && model.link.is_sum() {
            exchange_strands(target, state, &mut f, stream)?;
        }
        move_shared_scale(target, state, &mut f, stream)?;
        if !sweep_suffices && is_thorough {
            self.follow_gradient(target, (state, &mut f), iteration, stream)?;
            move_shared_scale(target, state, &mut f, stream)?;
        }
        let at = &mut |parameters: &[f64]| target.log_likelihood(&f, parameters);
        model.likelihood.draw_parameters(&mut state.parameters, stream, at)?;
        at(&state.parameters)
    }
}
