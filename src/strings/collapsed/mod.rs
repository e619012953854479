//! The sampler for likelihoods that are Gaussian, or become so given one more variable per row.
//!
//! Each strand in turn is integrated out while its change points and hyperparameters move, and is
//! then drawn exactly. It meets the data only as a weight and a residual per knot.

mod residuals;

use super::conditional::{Energy, IntegratedStrand, Joint, run_coarsely};
use super::data::{Codes, SamplerData, has_few_rows};
use super::model::{ChainState, Latent, Sampler, StringModel, latents_at};
use super::moves::{Proposer, Tally, metropolis, random_step};
use super::prior::Input;
use super::scales::trade_scales;
use super::sparse::{SparseErrors, SparseKnots};
use crate::likelihood::{Augmentation, Sites, gaussian};
use crate::markov::add;
use crate::numeric::Matrix;
use crate::optimize::along_line;
use crate::runtime::{Error, Result, Stream, Task, normal};
use residuals::{Crossings, Residuals};

/// Rough nanoseconds per knot for one round of moves.
const ROUND_COST: f64 = 150.0;
const MOST_ROUNDS: usize = 40;
const KNOTS_PER_COARSE_MOVE: usize = if cfg!(test) { 1 } else { 10 };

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
    /// By input. During a step, the strands' values include their errors.
    sparse: Vec<SparseKnots>,
}

/// One latent function's turn in one iteration.
struct Turn<'a> {
    task: &'a Task,
    latent: &'a mut Latent,
    parameters: &'a mut [f64],
    tally: &'a mut Tally,
    sparse: &'a mut [SparseErrors],
    residuals: Residuals<'a>,
    least_rounds: usize,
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
            SamplerData::Statistics(statistics) if is_plain && model.link.is_sum() => {
                let crossings = Crossings::new(task, model, statistics)?;
                let pass = 2.0 * crossings.entries() as f64;
                (Source::Tables(crossings), statistics.totals()[0], pass)
            }
            _ => return Err(refusal()),
        };
        let sizes = model.inputs.iter().map(|input| input.knots.len());
        let round = |knots: usize| ROUND_COST * (knots + 30) as f64;
        let affordable = |knots: usize| {
            ((pass / inputs / round(knots)) as usize).min(knots / 4).min(MOST_ROUNDS)
        };
        let rounds: Vec<usize> = sizes.clone().map(affordable).collect();
        let moves: f64 = sizes
            .clone()
            .zip(&rounds)
            .map(|(knots, &count)| count.max(2) as f64 * round(knots))
            .sum();
        let joint = (model.link.is_sum() && inputs > 1.0).then(|| {
            let joint = Joint::new(model, rows);
            let cost = joint.cost(if is_plain { 0.0 } else { rows });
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
            .filter(|&(_, size)| has_few_rows(size, rows) && model.likelihood.noise().is_some())
            .map(|(input, _)| input);
        let sparse = |(index, input): (usize, &Input)| {
            let mut counts = vec![0.0; input.knots.len()];
            match &source {
                Source::Tables(crossings) => {
                    counts.copy_from_slice(crossings.statistics.margin(index).0)
                }
                Source::Rows(codes, _) => {
                    codes.columns[index].iter().for_each(|&code| counts[code as usize] += 1.0)
                }
            }
            SparseKnots::new(&counts, if is_plain { model.sparse_share } else { 0.0 })
        };
        let sparse = model.inputs.iter().enumerate().map(sparse).collect();
        Ok(Self {
            model,
            augmentation,
            source,
            rows,
            rounds,
            joint,
            gram,
            confounded_with_noise,
            sparse,
        })
    }

    fn add_sparse_errors(&self, state: &mut ChainState, sign: f64) {
        let each = self.sparse.iter().zip(&mut state.sparse).zip(&mut state.latents[0].strands);
        for ((knots, errors), strand) in each {
            knots.prepare(errors);
            knots.add_errors(errors, sign, &mut strand.values);
        }
    }

    /// What the noise is judged by: the number and the squares of the residuals, and of the sparse
    /// errors of all inputs but one.
    fn with_errors(&self, squares: f64, errors: &[SparseErrors], but: Option<usize>) -> (f64, f64) {
        let each = self.sparse.iter().zip(errors).enumerate().filter(|(j, _)| Some(*j) != but);
        each.fold((self.rows, squares), |(count, squares), (_, (knots, errors))| {
            (count + knots.count() as f64, squares + knots.squares(errors))
        })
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
        let mut sums = turn.residuals.sums(turn.latent, index)?;
        let Latent { level, strands } = &mut *turn.latent;
        let (strand, precision) = (&mut strands[index], self.precision(turn.parameters));
        let within = squares.map(|squares| (squares - sums.between()).max(0.0));
        let within = within.map(|squares| self.with_errors(squares, turn.sparse, Some(index)));
        let (sparse, errors) = (&self.sparse[index], &mut turn.sparse[index]);
        sparse.discount(errors, &mut sums.weights);
        sparse.discount(errors, &mut sums.residuals);
        let data = (&sums, &strand.values[..], precision);
        let mut integrated = IntegratedStrand::new(turn.task, input, &strand.segmentation, data)?;
        for _ in 0..self.rounds[index].max(turn.least_rounds) {
            if let Some(within) = within {
                self.move_noise(&mut integrated, &mut turn.parameters[0], within, turn.stream);
            }
            let (segmentation, evidence) = (&mut strand.segmentation, &mut integrated);
            Proposer { input, segmentation, evidence, tally: turn.tally, stream: turn.stream }
                .sweep()?;
        }
        if !self.model.link.is_sum() {
            // Knots that the other factors silence let a strand gather change points, and keep them.
            let count = input.knots.len().div_ceil(KNOTS_PER_COARSE_MOVE);
            let now = (&strand.segmentation, &mut integrated);
            let end = run_coarsely((turn.task, input), now, (*level, None), count, turn.stream)?;
            if let Some(end) = end {
                (strand.segmentation, integrated) = (end.segmentation, end.integrated);
            }
        }
        let (old_values, old_level) = (strand.values.clone(), *level);
        *level = integrated.draw_level(*level, self.model.level, turn.stream);
        turn.task.check()?;
        integrated.draw_path(strand, turn.stream);
        let energy =
            joint.map_or(Ok(None), |it| it.energy(index, &integrated.steps, &strand.white));
        if self.model.lengths(input).1 == 0 {
            strand.white = Vec::new();
        }
        let rise = *level - old_level;
        let residual = |knot: usize| {
            sums.residuals[knot] / sums.weights[knot] + old_values[knot]
                - rise
                - strand.values[knot]
        };
        sparse.draw(errors, (residual, self.precision(turn.parameters)), turn.stream)?;
        sparse.add_errors(errors, 1.0, &mut strand.values);
        turn.residuals.follow(turn.latent, index, old_values, rise);
        energy
    }

    /// A move of the noise with one strand integrated out. `within` is the sum of squares, of
    /// `count` terms, that no path of that strand could remove.
    fn move_noise(
        &self,
        integrated: &mut IntegratedStrand,
        noise: &mut f64,
        (count, within): (f64, f64),
        stream: &mut Stream,
    ) {
        let proposal = *noise + random_step(stream, 0.5 / self.rows.sqrt().max(2.0), 0.4);
        let factor = gaussian::variance(*noise) / gaussian::variance(proposal);
        let density = |noise| gaussian::log_posterior(noise, count, within);
        if metropolis(
            stream,
            integrated.gain_from_weights(factor) + density(proposal) - density(*noise),
        ) {
            *noise = proposal;
            integrated.scale_weights(factor);
        }
    }

    /// Returns the weighted sum of squared residuals.
    fn update_latent(&self, mut turn: Turn, iteration: usize) -> Result<f64> {
        let joint = self.joint.as_ref().filter(|(_, period)| iteration.is_multiple_of(*period));
        let joint = joint.map(|(joint, _)| joint);
        let each =
            (0..self.model.inputs.len()).map(|index| self.update_strand(&mut turn, index, joint));
        let energies: Vec<_> = each.collect::<Result<_>>()?;
        let Turn { task, latent, parameters, mut residuals, sparse, stream, .. } = turn;
        let (totals, sums) = residuals.survey(task, latent, joint.is_some())?;
        if self.model.likelihood.noise().is_some() {
            let (count, squares) = self.with_errors(totals.squares, sparse, None);
            let density = |noise| Ok(gaussian::log_posterior(noise, count, squares));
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
            let (data, level) = ((gram, totals, &sums[..]), (prior, latent.level));
            if let Some(draw) = joint.draw(task, data, level, (&energies, precision), stream)? {
                let change = draw.change(1.0, 1.0);
                latent.level += change[0];
                for (input, strand) in latent.strands.iter_mut().enumerate() {
                    if !strand.white.is_empty() {
                        let steps = strand.segmentation.all_steps(&self.model.inputs[input])?;
                        joint.move_normals(input, &steps, &change, &mut strand.white);
                    }
                    for (knot, rise) in joint.at_knots(input, &change).enumerate() {
                        strand.set_point(knot, add(strand.point(knot), rise));
                    }
                }
                return Ok((totals.squares + draw.rise_in_squares(&change)).max(0.0));
            }
        }
        trade_scales(self.model, latent, stream);
        let certainty = precision * totals.weight + prior.precision;
        let pull = precision * totals.residual + prior.precision * (prior.mean - latent.level);
        let rise = pull / certainty + normal(stream) / certainty.sqrt();
        latent.level += rise;
        Ok((totals.squares + rise * (rise * totals.weight - 2.0 * totals.residual)).max(0.0))
    }

    /// One iteration, with at least so many rounds of moves for each strand.
    pub fn sweep(
        &self,
        task: &Task,
        state: &mut ChainState,
        (iteration, least_rounds): (usize, usize),
        stream: &mut Stream,
    ) -> Result<f64> {
        let StringModel { likelihood, link, .. } = self.model;
        self.add_sparse_errors(state, 1.0);
        let ChainState { latents, parameters, tally, sparse, .. } = state;
        let is_plain = likelihood.is_gaussian();
        let mut f: Vec<Vec<f64>> = match self.source {
            Source::Rows(codes, _) => latents_at(latents, link, codes)?,
            Source::Tables(_) => Vec::new(),
        };
        let mut squares = 0.0;
        for (index, latent) in latents.iter_mut().enumerate() {
            let residuals = match &self.source {
                Source::Tables(crossings) => Residuals::of_tables(crossings, latent),
                Source::Rows(codes, y) => {
                    let Sites { weights, residuals } =
                        self.augmentation.draw(task, (&f, y), index, parameters, stream)?;
                    Residuals::Rows { codes, link, weights, residuals, slopes: Vec::new() }
                }
            };
            let turn =
                Turn { task, latent, parameters, tally, sparse, residuals, least_rounds, stream };
            squares = self.update_latent(turn, iteration)?;
            if let (Source::Rows(codes, _), false) = (&self.source, is_plain) {
                f[index] = latent.at(link, codes)?;
            }
        }
        self.add_sparse_errors(state, -1.0);
        let parameters = &state.parameters;
        match self.source {
            Source::Rows(_, y) if !is_plain => likelihood.log_density(&f, y, parameters),
            _ => Ok(gaussian::log_density(parameters[0], self.rows, squares)),
        }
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
        // Further variables slow a strand's change points.
        let least_rounds = if self.model.likelihood.is_gaussian() { 2 } else { 3 };
        self.sweep(task, state, (iteration, least_rounds), stream)
    }
}
