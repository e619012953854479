//! A sweep over the strands under the sites. The collapsed sampler's moves propose and the true
//! likelihood corrects, so the sites decide only how fast the chain mixes. Without sites, the
//! proposals come from the prior.

use std::sync::Arc;

use rand::Rng;

use super::latent::LatentLikelihood;
use super::splines::{slice_level, slice_splines};
use super::strand::StrandMoves;
use super::target::Target;
use crate::numeric::vector::mean;
use crate::runtime::{Result, Stream};
use crate::strings::conditional::Joint;
use crate::strings::model::{ChainState, Latent, StringModel};
use crate::strings::moves::Tally;
use crate::strings::scales::trade_scales;
use crate::strings::tuning::{RowSites, StrandTuning, Tuning};
use crate::strings::whitened::trade_with_level;

/// The first iterations of the warm-up, up to this many, climb.
const MOST_CLIMBS: usize = 30;
/// Moves of a strand's segmentation in a sweep, per root of its number of segments: alone, and
/// beside coarse runs.
const MOVES: f64 = 36.0;
const FEWER_MOVES: f64 = 8.0;
const COARSE_RUNS: f64 = 3.0;
/// With more knots than this, weak rows get as few as half of those.
const MANY_KNOTS: f64 = 700.0;
/// The share of all those that a warm-up makes.
const WARMUP_SHARE: f64 = 0.25;
/// What a correction costs, in moves: with sites, and without, when a move alone costs little.
const CORRECTION_COSTS: [f64; 2] = [2.0, 7.0];
/// Sites are good if runs of this many moves pass their correction.
const GOOD_RUN: f64 = 5.0;

pub struct SiteSweep {
    rows: usize,
    /// Of a latent function under the prior.
    size: f64,
    warmup: usize,
    /// The joint move, and how many iterations apart it is made so as not to dominate the cost.
    joint: Option<(Joint, usize)>,
}

/// Makes this share of a strand's moves. Returns the corrections that passed, and that were tried.
fn exact_moves(
    moves: &mut StrandMoves,
    (model, index): (&StringModel, usize),
    (sites, tuning): (&RowSites, &StrandTuning),
    (share, tally): (f64, &mut Tally),
    stream: &mut Stream,
) -> Result<(f64, f64)> {
    let has_sites = !sites.weights.is_empty();
    let moves_level = has_sites && !model.level.is_fixed();
    let is_coarse = moves_level && model.link.is_sum();
    // The more precise the rows, the higher the barriers between segmentations.
    let precision = mean(&sites.weights).ln_1p().clamp(1.0, 10.0);
    let knots = model.inputs[index].knots.len() as f64;
    let share =
        share * if is_coarse { (precision * MANY_KNOTS / knots).clamp(0.5, 1.0) } else { 1.0 };
    let count = share * tuning.segments.sqrt() * if is_coarse { FEWER_MOVES } else { MOVES };
    let runs = count / (tuning.run + CORRECTION_COSTS[usize::from(!has_sites)]);
    let (mut passed, mut tried) = (0.0, 0.0);
    for _ in 0..(runs + stream.random::<f64>()) as usize {
        let run = (tuning.run + stream.random::<f64>()) as usize;
        if let Some(outcome) = moves.move_segmentation(run, tally, stream)? {
            (passed, tried) = (passed + f64::from(outcome), tried + 1.0);
        }
    }
    if is_coarse {
        // The more knots, the more a run can cost beside its correction.
        let run = precision * (knots / 35.0).clamp(3.0, 45.0);
        moves.move_coarsely(((share * COARSE_RUNS).ceil() as usize, run as usize), stream)?;
    } else if moves_level {
        moves.move_level(stream)?;
    }
    // Without a gradient, nothing else moves the path.
    moves.slice_path(if sites.has_gradient { 1 + usize::from(has_sites) } else { 4 }, stream)?;
    Ok((passed, tried))
}

impl SiteSweep {
    pub fn new(model: &StringModel, rows: usize, size: f64, warmup: usize) -> Self {
        let applies = model.link.is_sum() && model.inputs.len() > 1 && !model.level.is_fixed();
        let joint = applies.then(|| {
            let joint = Joint::new(model, rows as f64);
            // Rough nanoseconds.
            let sweep: usize = model.inputs.iter().map(|it| 300 * it.knots.len() + 30 * rows).sum();
            let period = joint.cost(rows as f64) / sweep as f64;
            (joint, period.ceil() as usize)
        });
        Self { rows, size, warmup, joint }
    }

    /// Whether the sites are so good that no other move is needed.
    pub fn suffices(&self, tuning: &Tuning) -> bool {
        tuning.has_sites(self.rows) && tuning.strands.iter().all(|strand| strand.run > GOOD_RUN)
    }

    /// Returns the corrections that passed, and that were tried.
    fn update_strand<'a>(
        &self,
        likelihood: &mut LatentLikelihood<'a>,
        (latent, index): (&mut Latent, usize),
        (sites, tuning): (&RowSites, &StrandTuning),
        (iteration, tally): (usize, &mut Tally),
        stream: &mut Stream,
    ) -> Result<(f64, f64)> {
        let (model, has_sites) = (likelihood.target.model, !sites.weights.is_empty());
        let is_climbing = has_sites && iteration < MOST_CLIMBS.min(self.warmup / 2);
        let dispersion = if is_climbing { sites.dispersion(likelihood.f()) } else { 1.0 };
        let guide = (sites, &tuning.centre[..], dispersion.recip());
        let mut moves = StrandMoves::new(likelihood, (latent, index), guide)?;
        let outcomes = if is_climbing {
            moves.climb(stream).map(|()| (0.0, 0.0))?
        } else {
            let share = if iteration < self.warmup { WARMUP_SHARE } else { 1.0 };
            exact_moves(&mut moves, (model, index), (sites, tuning), (share, tally), stream)?
        };
        let steps = moves.finish()?;
        if model.link.is_sum() {
            trade_with_level(&steps, (latent, index), model.level, stream);
        }
        Ok(outcomes)
    }

    /// Returns each latent function at the rows.
    pub fn run(
        &self,
        target: Target,
        state: &mut ChainState,
        iteration: usize,
        stream: &mut Stream,
    ) -> Result<Vec<Vec<f64>>> {
        let mut f = target.at_rows(state)?;
        let ChainState { latents, parameters, tally, tuning, .. } = state;
        let (model, is_adapting) = (target.model, iteration < self.warmup);
        for (number, latent) in latents.iter_mut().enumerate() {
            let first = number * model.inputs.len();
            let mut likelihood = LatentLikelihood::new(target, &f, number, parameters)?;
            if is_adapting || iteration == 0 {
                let Tuning { rows, strands, .. } = Arc::make_mut(tuning);
                rows[number].observe(
                    (likelihood.f(), |rise| likelihood.gradient(rise)),
                    self.size,
                    iteration,
                )?;
                for (tuning, strand) in strands[first..].iter_mut().zip(&latent.strands) {
                    let path = if model.link.is_custom() { &strand.values[..] } else { &[] };
                    tuning.observe(strand.segmentation.thetas.len(), path, iteration);
                }
            }
            let sites = tuning.rows[number].sites(self.rows);
            for index in 0..model.inputs.len() {
                let (strand, guide) =
                    ((&mut *latent, index), (&sites, &tuning.strands[first + index]));
                let outcomes =
                    self.update_strand(&mut likelihood, strand, guide, (iteration, tally), stream)?;
                if is_adapting {
                    Arc::make_mut(tuning).strands[first + index].adapt_run(outcomes, iteration);
                }
            }
            trade_scales(model, latent, stream);
            match &self.joint {
                Some((joint, period)) if !sites.weights.is_empty() => {
                    if iteration.is_multiple_of(*period) {
                        slice_splines(&mut likelihood, latent, joint, &sites, stream)?;
                    }
                }
                _ => slice_level(&mut likelihood, latent, 0.5 * self.size, stream)?,
            }
            f[number] = likelihood.values();
        }
        Ok(f)
    }
}
