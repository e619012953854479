//! The posterior at new points, accumulated draw by draw.

use rand::Rng;

use super::chain::Chain;
use super::data::SamplerData;
use super::dense::DenseSampler;
use super::link::{Column, Link};
use super::model::{ChainState, Latent, StringModel};
use super::paths::Places;
use crate::likelihood::class_probabilities;
use crate::numeric::product::add_gram;
use crate::numeric::vector::{add_scaled, mean, mean_square, scale};
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Result, Stream, Task, ensure_memory, normal, stream};
use crate::solver::{Quantity, ensure_draws, ensure_joint};
use crate::{require, vectorized};

/// Rows times outputs that are predicted together.
const CHUNK: usize = 1 << 15;

/// What to predict. The outputs of each latent function are together.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Query {
    Latent,
    /// With the noise of a new observation.
    Observed,
    /// One per column.
    Gradient,
    /// One per column, with mean zero over its knots, then the level.
    Components,
    /// One per class.
    Probabilities,
}

impl Query {
    pub const NAMES: [(&str, Self); 5] = [
        ("latent", Self::Latent),
        ("observed", Self::Observed),
        ("gradient", Self::Gradient),
        ("components", Self::Components),
        ("probabilities", Self::Probabilities),
    ];
}

/// The mean and variance of a mixture, from sums about its first member.
#[derive(Clone, Default)]
struct Moments {
    first: Vec<f64>,
    sums: Vec<f64>,
    squares: Vec<f64>,
}

impl Moments {
    fn add(&mut self, values: &[f64]) {
        if self.first.is_empty() {
            let zeros = vec![0.0; values.len()];
            *self = Self { first: values.to_vec(), sums: zeros.clone(), squares: zeros };
        }
        vectorized! {
            let totals = self.sums.iter_mut().zip(&mut self.squares);
            for ((sum, square), (value, first)) in totals.zip(values.iter().zip(&self.first)) {
                *sum += value - first;
                *square += (value - first) * (value - first);
            }
        }
    }

    fn at(&self, row: usize, count: f64) -> (f64, f64) {
        let Some(first) = self.first.get(row) else { return (0.0, 0.0) };
        let mean = self.sums[row] / count;
        (first + mean, (self.squares[row] / count - mean * mean).max(0.0))
    }
}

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

    fn check(&self, x: &Matrix, query: Query) -> Result<()> {
        require!(
            x.cols() == self.model.width() && x.is_finite(),
            "X must be finite, with the columns of the fit"
        );
        require!(
            query != Query::Observed || self.model.likelihood.noise().is_some(),
            "include_noise needs a Gaussian or Student-t likelihood"
        );
        require!(
            query != Query::Components || self.model.link == Link::Sum,
            "only link='sum' has components that add up to the prediction"
        );
        Ok(())
    }

    fn outputs(&self, query: Query) -> usize {
        match query {
            Query::Latent | Query::Observed => self.model.latents,
            Query::Gradient => self.model.latents * self.model.width(),
            Query::Components => self.model.latents * (self.model.width() + 1),
            Query::Probabilities => self.model.latents.max(2),
        }
    }

    /// For each strand, one deviate per state: normal, in opposite pairs, and of mean square 1.
    fn deviates(&self) -> Vec<Vec<f64>> {
        let of_strand = |number| {
            let mut stream = stream(0, number);
            let pairs = (0..self.paths() / 2).flat_map(|_| {
                let deviate = normal(&mut stream);
                [deviate, -deviate]
            });
            let mut deviates: Vec<f64> = pairs.collect();
            deviates.resize(self.paths(), 0.0);
            let size = mean_square(&deviates, 0.0).sqrt().max(f64::MIN_POSITIVE);
            scale(&mut deviates, size.recip());
            deviates
        };
        (0..self.model.latents * self.model.inputs.len()).map(of_strand).collect()
    }

    fn places(
        &self,
        task: &Task,
        x: &Matrix,
        rows: std::ops::Range<usize>,
    ) -> Result<Vec<Places<'a>>> {
        let of_input =
            |input: &'a super::Input| Places::new(task, input, &x.col(input.column)[rows.clone()]);
        self.model.inputs.iter().map(of_input).collect()
    }

    /// One latent function's outputs under one draw. An inert column's is empty.
    fn respond(
        &self,
        latent: &Latent,
        places: &[Places],
        rows: usize,
        query: Query,
        deviates: &[f64],
    ) -> Result<Vec<Vec<f64>>> {
        let StringModel { inputs, link, .. } = self.model;
        let at = |j: usize, order| places[j].marginal(&latent.strands[j], order, deviates[j]);
        let wanted = if query == Query::Gradient && *link == Link::Sum { 0 } else { inputs.len() };
        let values: Vec<Vec<f64>> = (0..wanted).map(|j| at(j, 0)).collect::<Result<_>>()?;
        let columns: Vec<Column> =
            values.iter().zip(places).map(|(z, at)| (&z[..], &at.codes[..])).collect();
        let mut out = vec![Vec::new(); self.model.width()];
        match query {
            Query::Gradient => {
                for (j, input) in inputs.iter().enumerate() {
                    let (slopes, mut gradient) = (at(j, 1)?, link.split(&columns, j, rows).slope);
                    let each = gradient.iter_mut().zip(&places[j].codes);
                    each.for_each(|(entry, &code)| *entry *= slopes[code as usize] / input.span());
                    out[input.column] = gradient;
                }
            }
            Query::Components => {
                let mut level = latent.level;
                for ((input, strand), column) in inputs.iter().zip(&latent.strands).zip(columns) {
                    let centre = mean(&strand.values);
                    out[input.column] = Link::Sum.combine(-centre, &[column], rows);
                    level += centre;
                }
                out.push(vec![level; rows]);
            }
            _ => out = vec![link.combine(latent.level, &columns, rows)],
        }
        Ok(out)
    }

    fn moments_of_paths(
        &self,
        task: &Task,
        x: &Matrix,
        rows: std::ops::Range<usize>,
        query: Query,
    ) -> Result<Vec<Moments>> {
        let (count, places, deviates) = (rows.len(), self.places(task, x, rows)?, self.deviates());
        let mut moments = vec![Moments::default(); self.outputs(query)];
        for (number, state) in self.states.iter().enumerate() {
            task.check()?;
            let deviates: Vec<f64> = deviates.iter().map(|strand| strand[number]).collect();
            let mut outputs = Vec::new();
            for (index, latent) in state.latents.iter().enumerate() {
                outputs.extend(self.respond(
                    latent,
                    &places,
                    count,
                    query,
                    &deviates[index * places.len()..],
                )?);
            }
            if query == Query::Probabilities {
                outputs = class_probabilities(outputs);
            }
            moments.iter_mut().zip(outputs).for_each(|(moments, output)| moments.add(&output));
        }
        task.advance(count);
        Ok(moments)
    }

    fn moments_of_dense(
        &self,
        task: &Task,
        dense: &DenseSampler,
        x: &Matrix,
        query: Query,
        with_variance: bool,
    ) -> Result<Vec<Moments>> {
        let inputs = self.model.inputs.iter();
        let quantities: Vec<(usize, Quantity)> = match query {
            Query::Gradient => {
                inputs.map(|input| (input.column, Quantity::Slope(input.column))).collect()
            }
            Query::Components => {
                let terms = inputs.enumerate().map(|(j, input)| (input.column, Quantity::Term(j)));
                terms.chain([(self.model.width(), Quantity::Trend)]).collect()
            }
            _ => vec![(0, Quantity::Latent)],
        };
        let mut moments = vec![Moments::default(); self.outputs(query)];
        let together = (CHUNK * 32 / (x.rows() * quantities.len()).max(1)).max(1);
        for states in self.states.chunks(together) {
            let found = task.map(states, |state| {
                let posterior = dense.posterior(task, state, query == Query::Components)?;
                let each = quantities
                    .iter()
                    .map(|output| posterior.predict(task, x, output.1, with_variance));
                each.collect::<Result<Vec<_>>>()
            })?;
            for (mut marginals, (output, _)) in
                found.into_iter().flatten().zip(quantities.iter().cycle())
            {
                scale(marginals.mean.col_mut(0), dense.unit.recip());
                moments[*output].add(marginals.mean.col(0));
                add_scaled(&mut moments[*output].squares, dense.unit.powi(-2), &marginals.variance);
            }
        }
        Ok(moments)
    }

    /// Means and variances, one column per output, in the user's units.
    pub fn moments(
        &self,
        task: &Task,
        x: &Matrix,
        query: Query,
        with_variance: bool,
    ) -> Result<[Matrix; 2]> {
        self.check(x, query)?;
        let (rows, outputs) = (x.rows(), self.outputs(query));
        ensure_memory(5.0 * rows as f64 * outputs as f64, || {
            (format!("predicting {outputs} outputs at {rows} points"), "Predict in batches.")
        })?;
        // Smaller chunks give every thread work; larger ones share more of their distinct values.
        let mut chunk = (CHUNK / outputs.min(16)).min(rows.div_ceil(4).max(256));
        let found = if let Some(dense) = &self.dense {
            chunk = rows;
            vec![self.moments_of_dense(task, dense, x, query, with_variance)?]
        } else {
            task.expect(rows);
            task.map(blocks(0..rows, chunk), |block| self.moments_of_paths(task, x, block, query))?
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
        require!(
            mean.is_finite() && variance.is_finite(),
            "X is so far from the training data that the prediction overflows"
        );
        Ok([mean, variance])
    }

    fn draw(
        &self,
        task: &Task,
        state: &ChainState,
        x: &Matrix,
        places: &[Places],
        stream: &mut Stream,
    ) -> Result<Vec<f64>> {
        if let Some(dense) = &self.dense {
            let draw =
                dense.posterior(task, state, false)?.sample(task, x, false, 1, stream.random())?;
            return Ok(draw.col(0).iter().map(|value| value / dense.unit).collect());
        }
        let mut out = Vec::new();
        for latent in &state.latents {
            let each = places
                .iter()
                .zip(&latent.strands)
                .map(|(at, strand)| at.joint(task, strand, stream));
            let values: Vec<Vec<f64>> = each.collect::<Result<_>>()?;
            let columns: Vec<Column> =
                values.iter().zip(places).map(|(z, at)| (&z[..], &at.codes[..])).collect();
            out.extend(self.model.link.combine(latent.level, &columns, x.rows()));
        }
        Ok(out)
    }

    /// Joint draws, one per column, with one latent function above the next. Their states are evenly
    /// spread, so as many draws as [`Self::paths`] take each once, in order.
    pub fn sample(
        &self,
        task: &Task,
        x: &Matrix,
        with_noise: bool,
        count: usize,
        seed: u64,
    ) -> Result<Matrix> {
        self.check(x, if with_noise { Query::Observed } else { Query::Latent })?;
        ensure_draws(x.rows() * self.model.latents, count)?;
        let places = self.places(task, x, 0..x.rows())?;
        let mut draws = Matrix::zeros(x.rows() * self.model.latents, count)?;
        let offset = stream(seed, count).random_range(0..self.paths());
        task.expect(count);
        task.map(draws.columns_mut().enumerate(), |(number, out)| {
            let (state, mut stream) =
                (self.states[(number * self.paths() + offset) / count], stream(seed, number));
            let mut draw = self.draw(task, state, x, &places, &mut stream)?;
            if let Some(noise) = self.model.likelihood.noise().filter(|_| with_noise) {
                noise.add_to(&mut draw, &state.parameters, &mut stream)?;
            }
            out.iter_mut()
                .zip(draw)
                .for_each(|(out, f)| *out = self.model.centre + self.model.unit * f);
            task.advance(1);
            Ok(())
        })?;
        Ok(draws)
    }

    /// Each latent function's: the correlations of one joint draw per state, with the variances of
    /// [`Self::moments`].
    pub fn covariances(&self, task: &Task, x: &Matrix, with_noise: bool) -> Result<Vec<Matrix>> {
        self.check(x, if with_noise { Query::Observed } else { Query::Latent })?;
        let rows = x.rows();
        ensure_joint(rows, (2 * self.model.latents - 1) * rows + 2 * self.paths())?;
        let [means, variances] = self.moments(task, x, Query::Latent, true)?;
        let draws = self.sample(task, x, false, self.paths(), 0)?;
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
