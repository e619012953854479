//! The model, and one state of a chain.

use std::sync::Arc;

use super::data::Codes;
use super::link::{Column, Link};
use super::moves::Tally;
use super::prior::Input;
use super::segmentation::Segmentation;
use super::sparse::SparseErrors;
use super::tuning::Tuning;
use crate::likelihood::{Likelihood, Observed};
use crate::markov::Point;
use crate::numeric::Matrix;
use crate::runtime::{Result, Stream, Task};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Algorithm {
    /// The strands are integrated out while everything else moves.
    Collapsed,
    /// A Gaussian approximation proposes, and the likelihood corrects.
    Preconditioned,
    /// The paper's Algorithm 2.
    Elliptical,
    /// The paper's section 5.4.
    Dense,
}

impl Algorithm {
    pub const NAMES: [(&str, Self); 4] = [
        ("collapsed", Self::Collapsed),
        ("preconditioned", Self::Preconditioned),
        ("elliptical", Self::Elliptical),
        ("dense", Self::Dense),
    ];
}

/// The normal prior on each level. A precision of zero is flat, and an infinite one fixes it.
#[derive(Debug, Clone, Copy)]
pub struct Level {
    pub mean: f64,
    pub precision: f64,
}

impl Level {
    pub fn is_fixed(self) -> bool {
        self.precision.is_infinite()
    }

    /// Up to a constant.
    pub fn log_density(self, level: f64) -> f64 {
        if self.is_fixed() { 0.0 } else { -0.5 * self.precision * (level - self.mean).powi(2) }
    }
}

pub struct StringModel {
    /// The columns that vary.
    pub inputs: Vec<Input>,
    pub link: Link,
    pub latents: usize,
    pub level: Level,
    pub likelihood: Arc<dyn Likelihood>,
    pub algorithm: Algorithm,
    /// A latent value f stands for centre + unit * f.
    pub centre: f64,
    pub unit: f64,
    pub probes: Probes,
    /// The prior standard deviation of [`Segmentation::scale`], which is otherwise 0.
    pub shared_spread: Option<f64>,
    /// Knots with less than this share of the mean number of rows get extra noise.
    pub sparse_share: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Strand {
    pub segmentation: Segmentation,
    /// z and z' at each knot. The dense sampler has neither.
    pub values: Vec<f64>,
    pub slopes: Vec<f64>,
    /// The standard normals that give the path (Eq. 23). The collapsed sampler keeps none.
    pub white: Vec<Point>,
}

impl Strand {
    pub fn point(&self, knot: usize) -> Point {
        [self.values[knot], self.slopes[knot]]
    }

    pub fn set_point(&mut self, knot: usize, point: Point) {
        [self.values[knot], self.slopes[knot]] = point;
    }

    pub fn scale_path(&mut self, factor: f64) {
        self.values.iter_mut().chain(&mut self.slopes).for_each(|entry| *entry *= factor);
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Latent {
    pub level: f64,
    /// One per input.
    pub strands: Vec<Strand>,
}

impl Latent {
    pub fn columns<'a>(&'a self, codes: &'a Codes) -> Vec<Column<'a>> {
        self.strands
            .iter()
            .zip(&codes.columns)
            .map(|(strand, codes)| (&strand.values[..], &codes[..]))
            .collect()
    }

    pub fn at(&self, link: &Link, codes: &Codes) -> Result<Vec<f64>> {
        link.combine(self.level, &self.columns(codes), codes.rows)
    }
}

/// Each latent function at the rows.
pub fn latents_at(latents: &[Latent], link: &Link, codes: &Codes) -> Result<Vec<Vec<f64>>> {
    latents.iter().map(|latent| latent.at(link, codes)).collect()
}

#[derive(Debug, Clone, PartialEq)]
pub struct ChainState {
    pub latents: Vec<Latent>,
    /// The likelihood's own.
    pub parameters: Vec<f64>,
    pub tally: Tally,
    /// What the preconditioned sampler learned in its warm-up.
    pub tuning: Arc<Tuning>,
    /// By input, for the collapsed sampler.
    pub sparse: Vec<SparseErrors>,
}

impl ChainState {
    pub fn scale(&self) -> f64 {
        self.latents[0].strands.first().map_or(0.0, |strand| strand.segmentation.scale)
    }
}

/// One way to move a chain. It holds nothing that changes, so that the chains can share it.
pub trait Sampler: Sync {
    /// Returns the log likelihood of the new state.
    fn step(
        &self,
        task: &Task,
        state: &mut ChainState,
        iteration: usize,
        stream: &mut Stream,
    ) -> Result<f64>;

    /// Each latent function at the model's probes.
    fn probe(
        &self,
        _: &Task,
        model: &StringModel,
        state: &ChainState,
        _: &mut Stream,
    ) -> Result<Vec<Vec<f64>>> {
        latents_at(&state.latents, &model.link, &model.probes.codes)
    }
}

/// The rows at which the chains are monitored.
pub struct Probes {
    /// With every column.
    pub x: Matrix,
    codes: Codes,
}

impl Probes {
    pub fn new(x: Matrix, inputs: &[Input]) -> Result<Self> {
        let encode = |input: &Input| {
            Codes::of_column(&Task::sequential(), x.col(input.column), &input.knots)
        };
        let columns = inputs.iter().map(encode).collect::<Result<_>>()?;
        Ok(Self { codes: Codes { columns, rows: x.rows() }, x })
    }
}

impl StringModel {
    pub fn width(&self) -> usize {
        self.probes.x.cols()
    }

    /// Minus infinity where a user's link has left its domain, or the density is not a number.
    pub(super) fn log_likelihood(&self, (f, y): Observed, parameters: &[f64]) -> Result<f64> {
        if self.link.is_custom() && !f.iter().flatten().all(|f| f.is_finite()) {
            return Ok(f64::NEG_INFINITY);
        }
        let value = self.likelihood.log_density(f, y, parameters)?;
        Ok(if value.is_nan() { f64::NEG_INFINITY } else { value })
    }

    /// The lengths of a strand's path and of its standard normals.
    pub(super) fn lengths(&self, input: &Input) -> (usize, usize) {
        match self.algorithm {
            Algorithm::Collapsed => (input.knots.len(), 0),
            Algorithm::Preconditioned | Algorithm::Elliptical => {
                (input.knots.len(), input.knots.len())
            }
            Algorithm::Dense => (0, 0),
        }
    }

    pub(super) fn first_state(&self, stream: &mut Stream) -> ChainState {
        let value = self.link.first_value();
        let mut strand = |input: &Input| {
            let (path, white) = self.lengths(input);
            let thetas = vec![input.first_theta(stream)];
            Strand {
                segmentation: Segmentation { points: Vec::new(), thetas, scale: 0.0 },
                values: vec![value; path],
                slopes: vec![0.0; path],
                white: vec![[0.0; 2]; white],
            }
        };
        let latent = |_| Latent {
            level: self.level.mean,
            strands: self.inputs.iter().map(&mut strand).collect(),
        };
        ChainState {
            latents: (0..self.latents).map(latent).collect(),
            parameters: self.likelihood.start(),
            tally: Tally::default(),
            tuning: Arc::default(),
            sparse: vec![SparseErrors::default(); self.inputs.len()],
        }
    }
}
