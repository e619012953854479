//! The posterior at new points, accumulated draw by draw.

mod dense;
mod moments;
mod paths;
mod places;
mod query;

pub use query::Query;

use rand::Rng;
use rand::seq::SliceRandom;

use super::chain::Chain;
use super::data::SamplerData;
use super::dense::DenseSampler;
use super::model::{ChainState, StringModel};
use crate::numeric::product::add_gram;
use crate::numeric::vector::mean;
use crate::numeric::{Matrix, blocks};
use crate::regression::Moments;
use crate::require;
use crate::runtime::{Result, Task, ensure_memory, stream};
use crate::solver::{Draws, ensure_draws, ensure_joint};
use moments::CHUNK;
use paths::Paths;

pub struct StringPosterior<'a> {
    model: &'a StringModel,
    /// The kept states, chain after chain.
    states: Vec<&'a ChainState>,
    dense: Option<DenseSampler<'a>>,
    /// The posterior mean of the noise's variance, in the user's units.
    pub noise: Option<f64>,
}

impl<'a> StringPosterior<'a> {
    /// From the draws that every chain has. Only the dense sampler needs the data.
    pub fn new(
        model: &'a StringModel,
        chains: &'a [Chain],
        data: Option<&SamplerData>,
    ) -> Result<Self> {
        let draws = chains.iter().map(|chain| chain.draws(model)).min().unwrap_or(0);
        require!(draws > 0, "the chains have no draws");
        let stride = chains.iter().map(|chain| chain.stride).max().unwrap_or(1);
        let of_chain = |chain: &'a Chain| {
            chain
                .kept
                .iter()
                .step_by(stride / chain.stride)
                .take(draws.div_ceil(stride))
                .map(|state| &**state)
        };
        let dense = match data {
            Some(SamplerData::Points { x, y }) => Some(DenseSampler::new(model, x, y)?),
            _ => None,
        };
        let records =
            chains.iter().flat_map(|chain| chain.trace.chunks(model.monitored()).take(draws));
        let noise = model.likelihood.noise().map(|noise| {
            mean(&records.map(|record| noise.variance(&record[1..])).collect::<Vec<_>>())
        });
        Ok(Self { model, states: chains.iter().flat_map(of_chain).collect(), dense, noise })
    }

    pub fn paths(&self) -> usize {
        self.states.len()
    }

    fn drawn(&self) -> Paths<'_> {
        Paths { model: self.model, states: &self.states }
    }

    fn ensure_finite(&self, is_finite: bool) -> Result<()> {
        require!(
            is_finite || !self.model.link.is_custom(),
            "the link is not finite for some draws of the functions at X; define it for all z"
        );
        require!(is_finite, "X is so far from the training data that the prediction overflows");
        Ok(())
    }

    /// Means and variances, one column per output, in the user's units.
    pub fn moments(
        &self,
        task: &Task,
        x: &Matrix,
        query: Query,
        with_variance: bool,
    ) -> Result<Moments> {
        query.check(self.model, x)?;
        let (rows, outputs) = (x.rows(), query.outputs(self.model));
        ensure_memory(5.0 * rows as f64 * outputs as f64, || {
            (format!("predicting {outputs} outputs at {rows} points"), "Predict in batches.")
        })?;
        // Smaller chunks give every thread work; larger ones share more of their distinct values.
        let mut chunk = (CHUNK / outputs.min(16)).min(rows.div_ceil(4).max(256));
        let found = if let Some(dense) = &self.dense {
            chunk = rows;
            vec![dense::moments(task, dense, &self.states, x, query, with_variance)?]
        } else {
            task.expect(rows);
            task.map(blocks(0..rows, chunk), |block| self.drawn().moments(task, x, block, query))?
        };
        let at = |i: usize, j: usize| found[i / chunk][j].at(i % chunk, self.paths() as f64);
        let StringModel { centre, unit, .. } = *self.model;
        let has_centre = |j: usize| match query {
            Query::Latent | Query::Observed => true,
            Query::Components => (j + 1).is_multiple_of(self.model.width() + 1),
            Query::Gradient | Query::Probabilities => false,
        };
        let noise = self.noise.filter(|_| query == Query::Observed).unwrap_or(0.0);
        let mean = Matrix::from_fn(rows, outputs, |i, j| {
            f64::from(has_centre(j)) * centre + unit * at(i, j).0
        })?;
        let variance = Matrix::from_fn(rows * usize::from(with_variance), outputs, |i, j| {
            unit * unit * at(i, j).1 + noise
        })?;
        self.ensure_finite(mean.is_finite() && variance.is_finite())?;
        Ok(Moments { mean, variance })
    }

    /// Joint draws, one per column, with one latent function above the next. Their states are evenly
    /// spread, so as many draws as [`Self::paths`] take each once, in order.
    pub fn sample(&self, task: &Task, x: &Matrix, draws: Draws) -> Result<Matrix> {
        let Draws { with_noise, count, seed } = draws;
        Query::values(with_noise).check(self.model, x)?;
        ensure_draws(x.rows() * self.model.latents, count)?;
        let places = self.drawn().places(task, x, 0..x.rows())?;
        let mut draws = Matrix::zeros(x.rows() * self.model.latents, count)?;
        let mut chooser = stream(seed, count);
        let offset = chooser.random_range(0..self.paths());
        // Chains that had one seed move alike, so the states must not come in their own order.
        let mut numbers: Vec<usize> = (0..count).collect();
        numbers.shuffle(&mut chooser);
        task.expect(count);
        task.map(numbers.into_iter().zip(draws.columns_mut()), |(number, out)| {
            let (state, mut stream) =
                (self.states[(number * self.paths() + offset) / count], stream(seed, number));
            let mut draw = match &self.dense {
                Some(dense) => dense.draw(task, state, x, &mut stream)?,
                None => self.drawn().draw(task, state, &places, x.rows(), &mut stream)?,
            };
            if let Some(noise) = self.model.likelihood.noise().filter(|_| with_noise) {
                noise.add_to(&mut draw, &state.parameters, &mut stream)?;
            }
            out.iter_mut()
                .zip(draw)
                .for_each(|(out, f)| *out = self.model.centre + self.model.unit * f);
            task.advance(1);
            Ok(())
        })?;
        self.ensure_finite(draws.is_finite()).map(|()| draws)
    }

    /// Each latent function's: the correlations of one joint draw per state, with the variances of
    /// [`Self::moments`].
    pub fn covariances(&self, task: &Task, x: &Matrix, with_noise: bool) -> Result<Vec<Matrix>> {
        Query::values(with_noise).check(self.model, x)?;
        let rows = x.rows();
        ensure_joint(rows, (2 * self.model.latents - 1) * rows + 2 * self.paths())?;
        let Moments { mean: means, variance: variances } =
            self.moments(task, x, Query::Latent, true)?;
        let draws =
            self.sample(task, x, Draws { with_noise: false, count: self.paths(), seed: 0 })?;
        let noise = self.noise.filter(|_| with_noise).unwrap_or(0.0);
        let of_latent = |latent: usize| {
            let deviation = |i: usize, j: usize| draws[(latent * rows + i, j)] - means[(i, latent)];
            let squares =
                |i: usize| (0..self.paths()).map(|j| deviation(i, j).powi(2)).sum::<f64>();
            let factors: Vec<f64> = (0..rows)
                .map(|i| (variances[(i, latent)] / squares(i).max(f64::MIN_POSITIVE)).sqrt())
                .collect();
            let root = Matrix::from_fn(rows, self.paths(), |i, j| factors[i] * deviation(i, j))?;
            let mut covariance = Matrix::zeros(rows, rows)?;
            add_gram(task, covariance.view_mut(), 1.0, root.view())?;
            (0..rows).for_each(|i| covariance[(i, i)] += noise);
            covariance.mirror_lower(task).map(|()| covariance)
        };
        (0..self.model.latents).map(of_latent).collect()
    }
}
