//! Kernels that ignore the inputs.

use super::markov::{Block, Process, Tracked};
use super::spectrum::Band;
use super::{Axes, Kernel, Properties, Slopes, Suggestion, Tile};
use crate::numeric::Matrix;
use crate::runtime::Result;

/// k = value
pub struct Constant;

impl Kernel for Constant {
    fn properties(&self) -> Properties {
        Properties { constant: true, ..Properties::STATIONARY }
    }

    fn columns(&self) -> Vec<usize> {
        Vec::new()
    }

    fn markov(&self, values: &[f64]) -> Result<Vec<Block>> {
        Ok(vec![Block::constant(Tracked::positive(values, 0))])
    }

    fn n_parameters(&self) -> usize {
        1
    }

    fn evaluate(
        &self,
        values: &[f64],
        _: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        out.fill(values[0]);
        if let Some(jacobian) = jacobian {
            jacobian.copy_from_slice(out);
        }
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, _: Axes) -> Result<Slopes> {
        Slopes::flat(self, values, tile)
    }

    fn suggest(&self, _: &Matrix, amplitude: f64, _: &[Option<f64>]) -> Result<Vec<Suggestion>> {
        Ok(vec![Suggestion::amplitude(amplitude)])
    }

    fn spectrum<'a>(&'a self, values: &'a [f64]) -> Result<Vec<Band<'a>>> {
        Ok(vec![Band::line(values[0], Vec::new())])
    }
}

/// k = variance where an observation meets itself, else 0, even at the same place.
pub struct White;

impl Kernel for White {
    fn properties(&self) -> Properties {
        Properties { noiseless: false, ..Properties::STATIONARY }
    }

    fn is_white(&self) -> bool {
        true
    }

    fn columns(&self) -> Vec<usize> {
        Vec::new()
    }

    fn markov(&self, values: &[f64]) -> Result<Vec<Block>> {
        Ok(vec![Block::single(Tracked::positive(values, 0), Process::White, Tracked::default())])
    }

    fn n_parameters(&self) -> usize {
        1
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        for out in std::iter::once(out).chain(jacobian) {
            out.fill(0.0);
            tile.shared_positions()
                .for_each(|(position, weight)| out[position] = values[0] / weight);
        }
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, _: Axes) -> Result<Slopes> {
        Slopes::flat(self, values, tile)
    }

    fn suggest(&self, _: &Matrix, amplitude: f64, _: &[Option<f64>]) -> Result<Vec<Suggestion>> {
        Ok(vec![Suggestion::noise(amplitude)])
    }

    /// A finite variance spread over all frequencies has density zero.
    fn spectrum<'a>(&'a self, _: &'a [f64]) -> Result<Vec<Band<'a>>> {
        Ok(Vec::new())
    }
}
