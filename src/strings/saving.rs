//! A chain as a flat list of numbers. This layout is part of the format of saved models.
//!
//! The chain's number, iterations and stride; its trace and its change points, each after its length;
//! its state; then the number of kept states, and those. A state is its parameters, its tally, and for
//! each latent function its level and strands. A strand is its change points after their number, each
//! segment's theta, z, z', and any standard normals (which kept states lack). Any shared scale comes
//! first in a state. A chain that has run may end with some lists, after their number and each after
//! its length: the preconditioned sampler's tuning, or each input's sparse errors and their blocks.

use std::sync::Arc;

use super::chain::Chain;
use super::model::{Algorithm, ChainState, Latent, Strand, StringModel};
use super::prior::Input;
use super::segmentation::Segmentation;
use super::sparse::SparseErrors;
use super::tuning::Tuning;
use crate::require;
use crate::runtime::{Error, Result};

const MISMATCH: &str = "a saved chain does not match its model";

fn write_state(model: &StringModel, state: &ChainState, out: &mut Vec<f64>) {
    out.extend(model.shared_spread.map(|_| state.scale()));
    out.extend(&state.parameters);
    out.extend(state.tally.as_flattened());
    for latent in &state.latents {
        out.push(latent.level);
        for Strand { segmentation, values, slopes, white } in &latent.strands {
            write_list(&segmentation.points, out);
            out.extend(segmentation.thetas.iter().flatten());
            [values, slopes, white.as_flattened()].iter().for_each(|part| out.extend(*part));
        }
    }
}

fn write_list(list: &[f64], out: &mut Vec<f64>) {
    out.push(list.len() as f64);
    out.extend(list);
}

struct Reader<'a> {
    model: &'a StringModel,
    rest: &'a [f64],
}

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [f64]> {
        self.rest.split_off(..count).ok_or_else(|| Error::invalid(MISMATCH))
    }

    fn count(&mut self) -> Result<usize> {
        let value = self.take(1)?[0];
        require!(value.fract() == 0.0 && (0.0..1e15).contains(&value), "{MISMATCH}");
        Ok(value as usize)
    }

    fn list(&mut self) -> Result<Vec<f64>> {
        let count = self.count()?;
        Ok(self.take(count)?.to_vec())
    }

    fn strand(&mut self, input: &Input, scale: f64, with_normals: bool) -> Result<Strand> {
        let (points, (path, normals)) = (self.list()?, self.model.lengths(input));
        require!(points.is_sorted(), "{MISMATCH}");
        let thetas = (0..=points.len()).map(|_| Ok(self.take(input.dimension())?.to_vec()));
        Ok(Strand {
            segmentation: Segmentation { thetas: thetas.collect::<Result<_>>()?, points, scale },
            values: self.take(path)?.to_vec(),
            slopes: self.take(path)?.to_vec(),
            white: self.take(if with_normals { 2 * normals } else { 0 })?.as_chunks().0.to_vec(),
        })
    }

    fn state(&mut self, with_normals: bool) -> Result<ChainState> {
        let model = self.model;
        let scale = if model.shared_spread.is_some() { self.take(1)?[0] } else { 0.0 };
        let (parameters, tally) =
            (self.take(model.likelihood.start().len())?.to_vec(), self.take(8)?);
        let latent = |_| {
            let level = self.take(1)?[0];
            let strands = model.inputs.iter().map(|input| self.strand(input, scale, with_normals));
            Ok(Latent { level, strands: strands.collect::<Result<_>>()? })
        };
        let latents = (0..model.latents).map(latent).collect::<Result<_>>()?;
        Ok(ChainState {
            latents,
            parameters,
            tally: std::array::from_fn(|i| [tally[2 * i], tally[2 * i + 1]]),
            tuning: Arc::default(),
            sparse: vec![SparseErrors::default(); model.inputs.len() * usize::from(with_normals)],
        })
    }
}

impl Chain {
    pub fn save(&self, model: &StringModel) -> Vec<f64> {
        let mut out = vec![self.number as f64, self.iterations as f64, self.stride as f64];
        write_list(&self.trace, &mut out);
        write_list(&self.points, &mut out);
        write_state(model, &self.state, &mut out);
        out.push(self.kept.len() as f64);
        self.kept.iter().for_each(|state| write_state(model, state, &mut out));
        let mut lists = self.state.tuning.lists();
        if self.state.sparse.iter().any(|input| !input.errors.is_empty()) {
            let each = self.state.sparse.iter();
            lists.extend(each.flat_map(|input| [input.errors.clone(), input.blocks.clone()]));
        }
        if !lists.is_empty() {
            out.push(lists.len() as f64);
            lists.iter().for_each(|list| write_list(list, &mut out));
        }
        out
    }

    pub fn restore(model: &StringModel, saved: &[f64]) -> Result<Self> {
        require!(saved.iter().all(|number| number.is_finite()), "{MISMATCH}");
        let mut reader = Reader { model, rest: saved };
        let (number, iterations, stride) = (reader.count()?, reader.count()?, reader.count()?);
        let (trace, points, state) = (reader.list()?, reader.list()?, reader.state(true)?);
        let kept = (0..reader.count()?).map(|_| reader.state(false).map(Arc::new));
        let mut chain = Self {
            number,
            iterations,
            state,
            trace,
            points,
            kept: kept.collect::<Result<_>>()?,
            stride,
        };
        if model.algorithm == Algorithm::Preconditioned && iterations > 0 {
            let lists = (0..reader.count()?).map(|_| reader.list()).collect::<Result<_>>()?;
            let centre = |input: &Input| input.knots.len() * usize::from(model.link.is_custom());
            let centres: Vec<usize> = model.inputs.iter().map(centre).collect();
            let tuning = Tuning::from_lists(model.latents, &centres, lists)
                .ok_or_else(|| Error::invalid(MISMATCH))?;
            chain.state.tuning = Arc::new(tuning);
        } else if !reader.rest.is_empty() {
            require!(reader.count()? == 2 * model.inputs.len(), "{MISMATCH}");
            for input in &mut chain.state.sparse {
                *input = SparseErrors { errors: reader.list()?, blocks: reader.list()? };
            }
        }
        require!(
            reader.rest.is_empty()
                && stride > 0
                && chain.trace.len().is_multiple_of(model.monitored())
                && chain.kept.len() == chain.draws(model).div_ceil(stride),
            "{MISMATCH}"
        );
        Ok(chain)
    }
}
