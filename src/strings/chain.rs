//! Running chains, and what each keeps of its draws.

use std::sync::{Arc, Mutex, PoisonError};

use super::collapsed::CollapsedSampler;
use super::data::SamplerData;
use super::dense::DenseSampler;
use super::elliptical::EllipticalSampler;
use super::model::{Algorithm, ChainState, Sampler, StringModel};
use super::moves::Tally;
use super::preconditioned::PreconditionedSampler;
use super::transition::{first_transition, transition};
use crate::numeric::Matrix;
use crate::numeric::vector::mean;
use crate::require;
use crate::runtime::{Error, Result, Stream, Task, ensure_memory, stream};

/// Whole states are kept of at most this many draws per chain, within this many numbers over all.
const KEPT_DRAWS: usize = 2048;
const KEPT_NUMBERS: usize = 1 << 26;
const LEAST_KEPT: usize = 16;
/// Each of the dense sampler's costs a factorisation to predict from.
const KEPT_DENSE: usize = 128;
/// Iteration i reads its chain's stream from word i * 2^40, so a resumed run is an unbroken one.
const WORDS_PER_ITERATION: u32 = 40;
const MOST_ITERATIONS: usize = 1 << 27;
/// With more chains than threads, they take turns of this many iterations.
const TURN: usize = 20;

#[derive(Debug, Clone, Copy)]
pub struct Schedule {
    pub chains: usize,
    pub warmup: usize,
    pub thin: usize,
    pub seed: u64,
}

#[derive(Debug, Clone)]
pub struct Chain {
    pub(super) number: usize,
    pub(super) iterations: usize,
    pub(super) state: ChainState,
    /// For each draw, the [`StringModel::monitored`] quantities.
    pub(super) trace: Vec<f64>,
    /// For each draw and each strand, its change points.
    pub(super) points: Vec<f64>,
    /// The states of draws 0, stride, 2 stride, ...
    pub(super) kept: Vec<Arc<ChainState>>,
    pub(super) stride: usize,
}

/// What a chain recorded, with a row per draw.
pub struct ChainHistory {
    pub log_likelihood: Vec<f64>,
    pub parameters: Matrix,
    /// Each strand's number of change points, and all their places.
    pub counts: Matrix,
    pub points: Vec<f64>,
    /// Each latent function at the probes.
    pub probes: Matrix,
    pub tally: Tally,
}

impl StringModel {
    /// The log likelihood, its parameters, each strand's number of change points, then each latent
    /// function at the probes.
    pub fn monitored(&self) -> usize {
        1 + self.likelihood.start().len()
            + self.latents * (self.inputs.len() + self.probes.x.rows())
    }

    fn numbers_per_state(&self) -> usize {
        self.latents * self.inputs.iter().map(|input| 2 * self.lengths(input).0 + 30).sum::<usize>()
            + 1
    }

    fn kept_per_chain(&self, chains: usize) -> usize {
        match self.algorithm {
            Algorithm::Dense => KEPT_DENSE,
            _ => (KEPT_NUMBERS / chains / self.numbers_per_state()).clamp(LEAST_KEPT, KEPT_DRAWS),
        }
    }

    /// Fails unless these chains fit in memory with so many draws, beside `working` more numbers.
    pub fn ensure_room(
        &self,
        schedule: Schedule,
        chains: usize,
        draws: usize,
        working: f64,
    ) -> Result<()> {
        let states = (self.kept_per_chain(schedule.chains).min(draws) + 5) as f64;
        let per_chain =
            states * self.numbers_per_state() as f64 + 3.0 * draws as f64 * self.monitored() as f64;
        ensure_memory(chains as f64 * per_chain + working, || {
            (
                format!("running {chains} chains"),
                "Lower n_draws, n_chains or max_knots, or raise thin.",
            )
        })
    }

    /// Fails unless the data fit the model.
    pub fn check(&self, data: &SamplerData) -> Result<()> {
        let (rows, y) = match data {
            SamplerData::Rows { codes, y } => {
                codes.check(
                    &self.inputs.iter().map(|input| input.knots.len()).collect::<Vec<_>>(),
                )?;
                (codes.rows, y)
            }
            SamplerData::Points { x, y } => {
                (if x.cols() == self.width() { x.rows() } else { 0 }, y)
            }
            _ => return Ok(()),
        };

        require!(self.likelihood.holds_observations() || rows == y.len(), "X and y do not match");
        Ok(())
    }

    pub(super) fn sampler<'a>(
        &'a self,
        task: &Task,
        data: &'a SamplerData,
        warmup: usize,
    ) -> Result<Box<dyn Sampler + 'a>> {
        Ok(match (self.algorithm, data) {
            (Algorithm::Collapsed, _) => Box::new(CollapsedSampler::new(task, self, data)?),
            (Algorithm::Preconditioned, _) => {
                Box::new(PreconditionedSampler::new(task, self, data, warmup)?)
            }
            (Algorithm::Elliptical, _) => Box::new(EllipticalSampler { model: self, data }),
            (Algorithm::Dense, SamplerData::Points { x, y }) => {
                Box::new(DenseSampler::new(self, x, y)?)
            }
            _ => return Err(Error::invalid("this sampler needs the rows")),
        })
    }
}

impl Schedule {
    fn stream(&self, chain: usize, position: usize) -> Stream {
        let mut stream = stream(self.seed, chain);
        stream.set_word_pos((position as u128) << WORDS_PER_ITERATION);
        stream
    }
}

impl Chain {
    pub fn new(model: &StringModel, schedule: Schedule, number: usize) -> Self {
        let state = model.first_state(&mut schedule.stream(number, 0));
        Self {
            number,
            iterations: 0,
            state,
            trace: vec![],
            points: vec![],
            kept: vec![],
            stride: 1,
        }
    }

    pub fn history(&self, model: &StringModel) -> Result<ChainHistory> {
        let (width, mut first) = (model.monitored(), 0);
        let mut next = |count: usize| {
            first += count;
            Matrix::from_fn(self.draws(model), count, |i, j| {
                self.trace[i * width + first - count + j]
            })
        };
        Ok(ChainHistory {
            log_likelihood: next(1)?.into_vec(),
            parameters: next(model.likelihood.start().len())?,
            counts: next(model.latents * model.inputs.len())?,
            probes: next(model.latents * model.probes.x.rows())?,
            points: self.points.clone(),
            tally: self.state.tally,
        })
    }

    pub fn draws(&self, model: &StringModel) -> usize {
        self.trace.len() / model.monitored()
    }

    /// One whole iteration or, on an error, none of it.
    fn iterate(
        &mut self,
        task: &Task,
        model: &StringModel,
        (sampler, data): (&dyn Sampler, &SamplerData),
        schedule: Schedule,
    ) -> Result<()> {
        let mut stream = schedule.stream(self.number, self.iterations + 1);
        let mut state = self.state.clone();
        if self.iterations == schedule.warmup {
            state.tally = Tally::default();
        }
        let log_likelihood = if self.iterations == 0 {
            first_transition(
                (task, model, sampler),
                (data, schedule.warmup),
                &mut state,
                &mut stream,
            )?
        } else {
            transition((task, model, sampler), &mut state, self.iterations, &mut stream)?
        };
        require!(
            log_likelihood.is_finite(),
            "the sampler lost its precision. Leave the kernel's hyperparameters as None, to take \
             their priors from the data"
        );
        let since = (self.iterations + 1).saturating_sub(schedule.warmup);
        if since > 0 && since.is_multiple_of(schedule.thin) {
            let probes = sampler.probe(task, model, &state, &mut stream)?;
            self.keep(model, &state, model.kept_per_chain(schedule.chains));
            self.record(model, &state, log_likelihood, &probes);
        }
        (self.state, self.iterations) = (state, self.iterations + 1);
        task.advance(1);
        Ok(())
    }

    fn keep(&mut self, model: &StringModel, state: &ChainState, most: usize) {
        if !self.draws(model).is_multiple_of(self.stride) {
            return;
        }
        let mut state = state.clone();
        let strands = state.latents.iter_mut().flat_map(|latent| &mut latent.strands);
        strands.for_each(|strand| strand.white = Vec::new());
        (state.tuning, state.sparse) = Default::default();
        self.kept.push(Arc::new(state));
        if self.kept.len() > most {
            self.kept = self.kept.iter().step_by(2).cloned().collect();
            self.stride *= 2;
        }
    }

    fn record(
        &mut self,
        model: &StringModel,
        state: &ChainState,
        log_likelihood: f64,
        probes: &[Vec<f64>],
    ) {
        self.trace.push(log_likelihood);
        self.trace.extend(model.likelihood.reported(&state.parameters, model.unit));
        for strand in state.latents.iter().flat_map(|latent| &latent.strands) {
            self.trace.push(strand.segmentation.points.len() as f64);
            self.points.extend(&strand.segmentation.points);
        }
        let common = |row: usize| match model.likelihood.is_relative() && probes.len() > 1 {
            true => mean(&probes.iter().map(|latent| latent[row]).collect::<Vec<_>>()),
            false => 0.0,
        };
        for latent in probes {
            let value = |(row, f): (usize, &f64)| model.centre + model.unit * (f - common(row));
            self.trace.extend(latent.iter().enumerate().map(value));
        }
    }
}

/// Runs the chains until each has `draws`. After an error they hold every iteration that was finished.
pub fn advance(
    task: &Task,
    model: &StringModel,
    data: &SamplerData,
    schedule: Schedule,
    chains: &mut [Chain],
    draws: usize,
) -> Result<()> {
    let end = draws.saturating_mul(schedule.thin).saturating_add(schedule.warmup);
    require!(
        end < MOST_ITERATIONS,
        "a chain may run for at most {MOST_ITERATIONS} iterations; lower n_draws, thin or n_warmup"
    );
    // A running chain holds each latent function at the rows, its filter, and the joint move.
    let rows = if let SamplerData::Rows { codes, .. } = data { codes.rows } else { 0 };
    let knots = model.inputs.iter().map(|input| input.knots.len()).max().unwrap_or(0);
    let mut working = (model.latents + 6) * rows + 45 * knots + 50 * model.inputs.len().pow(2);
    if model.algorithm == Algorithm::Preconditioned {
        // The tuning of every chain, and a second filter to return to.
        working +=
            (3 * model.latents * (chains.len() + 1) + model.inputs.len()) * rows + 90 * knots;
        // A trajectory holds every strand's steps and coordinates.
        working += 9 * model.numbers_per_state();
    }
    model.ensure_room(
        schedule,
        chains.len(),
        draws,
        (working * task.threads().min(chains.len())) as f64,
    )?;
    let sampler = model.sampler(task, data, schedule.warmup)?;
    task.expect(chains.iter().map(|chain| end.saturating_sub(chain.iterations)).sum());
    let turn = if chains.len() > task.threads() { TURN } else { end };
    // One chain's failure stops the others, and must not be hidden by their cancellation.
    let failure = Mutex::new(None);
    while let Some(reached) =
        chains.iter().map(|chain| chain.iterations).min().filter(|&least| least < end)
    {
        let outcome = task.map(chains.iter_mut(), |chain| {
            while chain.iterations < end.min(reached + turn) {
                if let Err(error) = task
                    .check()
                    .and_then(|()| chain.iterate(task, model, (&*sampler, data), schedule))
                {
                    failure.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
                    task.cancel();
                    break;
                }
            }
            Ok(())
        });
        failure
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take()
            .map_or(outcome.map(drop), Err)?;
    }
    Ok(())
}
