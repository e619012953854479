//! A kernel of one column as a sum of products of elementary Markov processes.

use crate::runtime::{Error, Result};

/// The most states that a model may have.
pub const MOST_STATES: usize = 256;
/// Beyond this the states of a Matern process are too nearly dependent for double precision.
pub const HIGHEST_ORDER: usize = 5;

/// A number with its derivatives in the hyperparameters (as in a kernel's Jacobian).
#[derive(Debug, Clone, Default)]
pub struct Tracked {
    pub value: f64,
    pub gradient: Vec<(usize, f64)>,
}

impl Tracked {
    pub fn constant(value: f64) -> Self {
        Self { value, gradient: Vec::new() }
    }

    /// factor * values[index]^power, for a positive hyperparameter.
    pub fn power(values: &[f64], index: usize, power: i32, factor: f64) -> Self {
        let value = factor * values[index].powi(power);
        Self { value, gradient: vec![(index, f64::from(power) * value)] }
    }

    pub fn positive(values: &[f64], index: usize) -> Self {
        Self::power(values, index, 1, 1.0)
    }

    pub fn signed(values: &[f64], index: usize) -> Self {
        Self { value: values[index], gradient: vec![(index, 1.0)] }
    }

    pub fn times(&self, other: &Self) -> Self {
        let left = self.gradient.iter().map(|&(index, slope)| (index, slope * other.value));
        let others = other.gradient.iter().map(|&(index, slope)| (index, slope * self.value));
        Self { value: self.value * other.value, gradient: left.chain(others).collect() }
    }

    /// Adds to `gradient`, given the derivative in this number.
    pub fn chain(&self, slope: f64, gradient: &mut [f64]) {
        self.gradient.iter().for_each(|&(index, partial)| gradient[index] += slope * partial);
    }

    pub fn slope(&self, index: usize) -> f64 {
        self.gradient.iter().filter(|entry| entry.0 == index).map(|entry| entry.1).sum()
    }
}

/// Each has one parameter, named here.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Process {
    /// The Matern process of order p + 1/2 and variance 1, in rate * t.
    Matern(usize),
    /// White noise through this many unit low-pass filters and then integrated, in rate * t.
    Walk(usize),
    /// cos(2 pi frequency lag)
    Rotation,
    /// (t - offset) (t' - offset)
    Line,
    /// Brownian motion from an origin.
    Brownian,
    /// Independent noise; it has no state, and its parameter is unused.
    White,
}

impl Process {
    pub fn states(self) -> usize {
        match self {
            Self::Matern(p) | Self::Walk(p) => p + 1,
            Self::Rotation | Self::Line => 2,
            Self::Brownian => 1,
            Self::White => 0,
        }
    }
}

/// Matern 3/2 strings.
#[derive(Debug, Clone)]
pub struct Pieces {
    /// For each string, whether it continues the one before.
    pub joined: Vec<bool>,
    /// Each string's rate and variance, the boundaries, then each string's noise variance if any.
    pub numbers: Vec<Tracked>,
}

impl Pieces {
    /// The position among the numbers of the noise variance at a time, if there is one.
    pub fn noise_at(&self, time: f64) -> Option<usize> {
        let (boundaries, noises) =
            self.numbers[2 * self.joined.len()..].split_at(self.joined.len() - 1);
        let string = boundaries.partition_point(|boundary| boundary.value < time);
        (!noises.is_empty()).then_some(3 * self.joined.len() - 1 + string)
    }
}

/// weight * the product of the factors; a constant if there are none.
#[derive(Debug, Clone)]
pub struct Block {
    pub weight: Tracked,
    pub factors: Vec<(Process, Tracked)>,
    /// In place of the factors.
    pub pieces: Option<Pieces>,
    /// How much of it each of several correlated targets holds. Empty for a lone target.
    pub loadings: Vec<Tracked>,
}

impl Block {
    pub fn constant(weight: Tracked) -> Self {
        Self { weight, factors: Vec::new(), pieces: None, loadings: Vec::new() }
    }

    pub fn single(weight: Tracked, process: Process, parameter: Tracked) -> Self {
        Self { weight, factors: vec![(process, parameter)], ..Self::constant(Tracked::default()) }
    }

    pub fn states(&self) -> usize {
        self.factors.iter().fold(1 + usize::from(self.pieces.is_some()), |states, (process, _)| {
            states.saturating_mul(process.states())
        })
    }

    pub fn numbers_mut(&mut self) -> impl Iterator<Item = &mut Tracked> {
        let pieces = self.pieces.iter_mut().flat_map(|pieces| &mut pieces.numbers);
        std::iter::once(&mut self.weight)
            .chain(self.factors.iter_mut().map(|factor| &mut factor.1))
            .chain(pieces)
            .chain(&mut self.loadings)
    }

    pub fn loading(&self, target: usize) -> f64 {
        self.loadings.get(target).map_or(1.0, |loading| loading.value)
    }
}

pub fn refuse<T>(reason: impl std::fmt::Display) -> Result<T> {
    Err(Error::solver_limit("state_space", reason))
}

pub fn within_limit(states: usize) -> Result<()> {
    match states {
        0..=MOST_STATES => Ok(()),
        _ => refuse(format!("the kernel needs more than {MOST_STATES} states")),
    }
}

/// For a part whose hyperparameters start at `first`.
pub fn shifted(mut blocks: Vec<Block>, first: usize) -> Vec<Block> {
    let gradients =
        blocks.iter_mut().flat_map(Block::numbers_mut).flat_map(|number| &mut number.gradient);
    gradients.for_each(|(index, _)| *index += first);
    blocks
}

pub fn product(a: &[Block], b: &[Block]) -> Result<Vec<Block>> {
    if a.iter().chain(b).any(|block| block.pieces.is_some()) {
        return refuse("a string kernel must be a term of its own");
    }
    let size = |blocks: &[Block]| blocks.iter().map(|block| block.states().max(1)).sum::<usize>();
    within_limit(size(a).saturating_mul(size(b)))?;
    let pair = |a: &Block, b: &Block| Block {
        weight: a.weight.times(&b.weight),
        factors: [&a.factors[..], &b.factors].concat(),
        pieces: None,
        loadings: Vec::new(),
    };
    Ok(a.iter().flat_map(|a| b.iter().map(move |b| pair(a, b))).collect())
}

pub fn power(blocks: &[Block], exponent: usize) -> Result<Vec<Block>> {
    within_limit(exponent)?;
    (1..exponent).try_fold(blocks.to_vec(), |all, _| product(&all, blocks))
}
