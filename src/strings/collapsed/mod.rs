//! The sampler for likelihoods that are Gaussian, or become so given one more variable per row.
//!
//! Each strand in turn is integrated out while its change points and hyperparameters move, and is
//! then drawn exactly. It meets the data only as a weight and a residual per knot.

mod integrated;
mod joint;
mod residuals;

use super::data::{Codes, SamplerData};
use super::link::Link;
use super::model::{ChainState, Latent, Sampler, StringModel};
use super::moves::{Proposer, Tally, metropolis, random_step};
use crate::likelihood::{Augmentation, Sites, gaussian};
use crate::markov::Reading;
use crate::numeric::Matrix;
use crate::optimize::along_line;
use crate::runtime::{Error, Result, Stream, Task, normal};
use integrated::IntegratedStrand;
use joint::{Energy, Joint};
use residuals::{Crossings, KnotSums, Residuals};

/// Rough nanoseconds per knot for one round of moves.
const ROUND_COST: f64 = 150.0;
const MOST_ROUNDS: usize = 40;

enum Source<'a> {
    Rows(&'a Codes, &'a [f64]),
    Tables(Crossings<'a>),
}

pub struct CollapsedSampler<'a> {
    model: &'a StringModel,
    augmentation: &'a dyn Augmentation,
    source: Source<'a>,
    rows: f64,
    /// Rounds of moves for each input. Together they take about the time of a pass over the data.
    rounds: Vec<usize>,
    /// The joint move, and how many iterations apart it is made so as not to dominate the cost.
    joint: Option<(Joint, usize)>,
    /// The joint move's Gram matrix, if the weights never change.
    gram: Option<Matrix>,
    /// An input with so many knots that its strand and the noise can stand in for each other.
    confounded_with_noise: Option<usize>,
}

/// One latent function's turn in one iteration.
struct Turn<'a> {
    task: &'a Task,
    latent: &'a mut Latent,
    parameters: &'a mut [f64],
    tally: &'a mut Tally,
    residuals: Residuals<'a>,
    stream: &'a mut Stream,
}

impl<'a> CollapsedSampler<'a> {
    pub fn new(task: &Task, model: &'a StringModel, data: &'a SamplerData) -> Result<Self> {
        let is_plain = model.likelihood.is_gaussian();
        let refusal = || Error::invalid("sampler='collapsed' does not apply to this likelihood");
        let augmentation = model.likelihood.augmentation().ok_or_else(refusal)?;
        let inputs = model.inputs.len() as f64;
        let (source, rows, pass) = match data {
            SamplerData::Rows { codes, y } => {
                let per_row = 6.0 * inputs + if is_plain { 0.0 } else { 150.0 };
                (Source::Rows(codes, y), y.len() as f64, per_row * y.len() as f64)
            }
            SamplerData::Statistics(statistics) if is_plain && model.link == Link::Sum => {
                let crossings = Crossings::new(task, model, statistics)?;
                let pass = 2.0 * crossings.entries() as f64;
                (Source::Tables(crossings), statistics.totals()[0], pass)
            }
            _ => return Err(refusal()),
        };
        let sizes = model.inputs.iter().map(|input| input.knots.len());
        let round = |knots: usize| ROUND_COST * (knots + 30) as f64;
        let affordable = |knots: usize| {
            ((pass / inputs / round(knots)) as usize).min(knots / 4).clamp(2, MOST_ROUNDS)
        };
        let rounds: Vec<usize> = sizes.clone().map(affordable).collect();
        let moves: f64 =
            sizes.clone().zip(&rounds).map(|(knots, &count)| count as f64 * round(knots)).sum();
        let joint = (model.link == Link::Sum && inputs > 1.0).then(|| {
            let joint = Joint::new(model, rows);
            let gram = if is_plain { 0.0 } else { 3.0 * rows * inputs * inputs };
            let cost = gram + 0.04 * (joint.size as f64).powi(3);
            (joint, (cost / (pass + moves)).ceil() as usize)
        });
        let gram = match (&joint, &source) {
            (Some((joint, _)), Source::Tables(crossings)) => {
                Some(joint.gram_of_tables(task, crossings.statistics)?)
            }
            (Some((joint, _)), Source::Rows(codes, _)) if is_plain => {
                Some(joint.gram_of_rows(task, codes, None)?)
            }
            _ => None,
        };
        let finest = sizes.enumerate().max_by_key(|&(_, size)| size);
        let confounded_with_noise = finest
            .filter(|&(_, size)| 20.0 * size as f64 > rows && model.likelihood.noise().is_some())
            .map(|(input, _)| input);
        Ok(Self { model, augmentation, source, rows, rounds, joint, gram, confounded_with_noise })
    }

    fn precision(&self, parameters: &[f64]) -> f64 {
        if self.model.likelihood.noise().is_some() {
            gaussian::variance(parameters[0]).recip()
        } else {
            1.0
        }
    }

    fn update_strand(
        &self,
        turn: &mut Turn,
        index: usize,
        joint: Option<&Joint>,
    ) -> Result<Option<Energy>> {
        let input = &self.model.inputs[index];
        let squares = match self.confounded_with_noise == Some(index) {
            true => Some(turn.residuals.survey(turn.task, turn.latent, false)?.0.squares),
            false => None,
        };
        let KnotSums { weights, residuals } = turn.residuals.sums(turn.latent, index);
        let Latent { level, strands } = &mut *turn.latent;
        let (strand, precision) = (&mut strands[index], self.precision(turn.parameters));
        let mut between = 0.0;
        let reading = |((&weight, residual), value): ((&f64, f64), &f64)| {
            let mean = if weight > 1e-200 { residual / weight } else { 0.0 };
            between += mean * residual;
            Reading { value: value + mean, weight: precision * weight }
        };
        let readings = weights.iter().zip(residuals).zip(&strand.values).map(reading).collect();
        let mut integrated =
            IntegratedStrand::new(turn.task, input, &strand.segmentation, readings)?;
        for _ in 0..self.rounds[index] {
            if let Some(squares) = squares {
                let within = (squares - between).max(0.0);
                self.move_noise(&mut integrated, &mut turn.parameters[0], within, turn.stream);
            }
            let (segmentation, evidence) = (&mut strand.segmentation, &mut integrated);
            Proposer { input, segmentation, evidence, tally: turn.tally, stream: turn.stream }
                .sweep()?;
        }
        let (old_values, old_level) = (strand.values.clone(), *level);
        if self.model.link == Link::Sum {
            *level = integrated.draw_level(*level, self.model.level, turn.stream);
        }
        turn.task.check()?;
        let white = integrated.draw_path(strand, turn.stream);
        let rise = *level - old_level;
        turn.residuals.follow(turn.latent, index, old_values, rise);
        joint.map_or(Ok(None), |joint| joint.energy(index, &integrated.steps, &white))
    }

    /// A move of the noise with one strand integrated out. `within` is the sum of squares that no
    /// path of that strand could remove.
    fn move_noise(
        &self,
        integrated: &mut IntegratedStrand,
        noise: &mut f64,
        within: f64,
        stream: &mut Stream,
    ) {
        let proposal = *noise + random_step(stream, 0.5 / self.rows.sqrt().max(2.0), 0.4);
        let factor = gaussian::variance(*noise) / gaussian::variance(proposal);
        let density = |noise| gaussian::log_posterior(noise, self.rows, within);
        if metropolis(
            stream,
            integrated.gain_from_weights(factor) + density(proposal) - density(*noise),
        ) {
            *noise = proposal;
            integrated.change_readings(|reading| reading.weight *= factor);
        }
    }

    /// Returns the weighted sum of squared residuals.
    fn update_latent(&self, mut turn: Turn, iteration: usize) -> Result<f64> {
        let joint = self.joint.as_ref().filter(|(_, period)| iteration.is_multiple_of(*period));
        let joint = joint.map(|(joint, _)| joint);
        let each =
            (0..self.model.inputs.len()).map(|index| self.update_strand(&mut turn, index, joint));
        let energies: Vec<_> = each.collect::<Result<_>>()?;
        let Turn { task, latent, parameters, mut residuals, stream, .. } = turn;
        let (totals, sums) = residuals.survey(task, latent, joint.is_some())?;
        if self.model.likelihood.noise().is_some() {
            let density = |noise| Ok(gaussian::log_posterior(noise, self.rows, totals.squares));
            parameters[0] = along_line(stream, parameters[0], 0.5, density)?;
        }
        let (prior, precision) = (self.model.level, self.precision(parameters));
        if let Some(joint) = joint {
            let gram = match (&self.gram, &residuals) {
                (None, Residuals::Rows { codes, weights, .. }) => {
                    joint.gram_of_rows(task, codes, weights.as_deref())?
                }
                (gram, _) => gram.clone().unwrap_or_default(),
            };
            let (data, prior) = ((gram, totals, &sums[..]), (prior, &energies[..], precision));
            if let Some(squares) = joint.draw(task, latent, data, prior, stream)? {
                return Ok(squares);
            }
        }
        let certainty = precision * totals.weight + prior.precision;
        let pull = precision * totals.residual + prior.precision * (prior.mean - latent.level);
        let rise = pull / certainty + normal(stream) / certainty.sqrt();
        latent.level += rise;
        Ok((totals.squares + rise * (rise * totals.weight - 2.0 * totals.residual)).max(0.0))
    }
}

impl Sampler for CollapsedSampler<'_> {
    fn step(
        &self,
        task: &Task,
        state: &mut ChainState,
        iteration: usize,
        stream: &mut Stream,
    ) -> Result<f64> {
        let StringModel { likelihood, link, .. } = self.model;
        let ChainState { latents, parameters, tally } = state;
        let is_plain = likelihood.is_gaussian();
        let mut f: Vec<Vec<f64>> = match self.source {
            Source::Rows(codes, _) => {
                latents.iter().map(|latent| latent.at(*link, codes)).collect()
            }
            Source::Tables(_) => Vec::new(),
        };
        let mut squares = 0.0;
        for (index, latent) in latents.iter_mut().enumerate() {
            let residuals = match &self.source {
                Source::Tables(crossings) => Residuals::of_tables(crossings, latent),
                Source::Rows(codes, y) => {
                    let Sites { weights, residuals } =
                        self.augmentation.draw(task, (&f, y), index, parameters, stream)?;
                    Residuals::Rows { codes, link: *link, weights, residuals, slopes: Vec::new() }
                }
            };
            let turn = Turn { task, latent, parameters, tally, residuals, stream };
            squares = self.update_latent(turn, iteration)?;
            if let (Source::Rows(codes, _), false) = (&self.source, is_plain) {
                f[index] = latent.at(*link, codes);
            }
        }
        match self.source {
            Source::Rows(_, y) if !is_plain => likelihood.log_density(&f, y, parameters),
            _ => Ok(gaussian::log_density(parameters[0], self.rows, squares)),
        }
    }
}
