//! The prior on one input: its knots, its change points and its segments' hyperparameters.

use std::borrow::Cow;
use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;
use std::sync::Arc;

use rand::Rng;
use rand_distr::{Gamma, Poisson};

use super::dynamics::StringLaw;
use crate::kernel::space::{Bounds, Hyperparameter, Space};
use crate::kernel::{Node, Role};
use crate::numeric::Matrix;
use crate::numeric::robust::strays_drawn_in;
use crate::prior::Prior;
use crate::require;
use crate::runtime::{Result, Stream, normal};

/// Prior standard deviations of the logarithms of variances, and of other positive hyperparameters.
/// Saved chains are read through these, and through the kernels' suggestions.
#[derive(Clone, Copy)]
pub struct Spreads {
    variance: f64,
    other: f64,
}

impl Spreads {
    pub const WIDE: Self = Self { variance: 2.0, other: 1.5 };
    /// For data that say little of any one segment. Under the wide prior, whichever segment took on
    /// a size that they need would make a mode of its own.
    pub const POOLED: Self = Self { variance: 1.0, other: 1.0 };
    /// Of the logarithm of the scale that pooled strands share.
    pub const SHARED: f64 = 0.7;
}

/// The Gamma prior on the rate of the Poisson process of change points.
#[derive(Debug, Clone, Copy)]
pub struct Intensity {
    shape: f64,
    rate: f64,
    span: f64,
    #[cfg(test)]
    pub erratum: Option<Erratum>,
}

/// The paper's formulas as printed, to show that the tests catch them.
#[cfg(test)]
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Erratum {
    Equation26,
    Equation40,
}

impl Intensity {
    /// For a count with this mean and a variance of mean (1 + mean / shape): Eqs. 17 and 18.
    pub fn new(mean: f64, shape: f64, span: f64) -> Self {
        Self {
            shape,
            rate: span * shape / mean,
            span,
            #[cfg(test)]
            erratum: None,
        }
    }

    pub fn mean_count(&self) -> f64 {
        self.span * self.shape / self.rate
    }

    /// The shape and scale of the Gamma law of the expected number of change points, given their
    /// number (Eq. 26, corrected).
    fn posterior(&self, count: usize) -> (f64, f64) {
        #[cfg(test)]
        if self.erratum == Some(Erratum::Equation26) {
            return (self.shape + count as f64 / self.span, self.span / (self.rate + 1.0));
        }
        (self.shape + count as f64, self.span / (self.rate + self.span))
    }

    pub(super) fn draw(&self, count: usize, stream: &mut Stream) -> f64 {
        let (shape, scale) = self.posterior(count);
        Gamma::new(shape, scale).map_or(0.0, |gamma| stream.sample(gamma))
    }

    /// The mean of that law. In place of a draw, it integrates the intensity out of a birth's odds.
    pub(super) fn expected(&self, count: usize) -> f64 {
        let (shape, scale) = self.posterior(count);
        shape * scale
    }

    /// A number of change points from the prior.
    pub(super) fn draw_count(&self, stream: &mut Stream) -> usize {
        let gamma = Gamma::new(self.shape, self.span / self.rate);
        let expected = gamma.map_or(0.0, |gamma| stream.sample(gamma));
        Poisson::new(expected).map_or(0.0, |poisson| stream.sample(poisson)) as usize
    }

    /// The chance of proposing a birth, and likewise a death if there is a change point.
    pub(super) fn chance(count: usize) -> f64 {
        if count == 0 { 1.0 / 2.0 } else { 1.0 / 3.0 }
    }

    /// The log odds of a birth from `count` change points, before the data and the hyperparameters
    /// (Eq. 40, with the ratio of the move probabilities that it omits).
    pub(super) fn birth_odds(&self, expected: f64, count: usize) -> f64 {
        let moves = Self::chance(count + 1) / Self::chance(count);
        #[cfg(test)]
        let moves = if self.erratum == Some(Erratum::Equation40) { 1.0 } else { moves };
        (moves * expected / (count + 1) as f64).ln()
    }
}

/// An entry of `theta` that scales the whole strand.
#[derive(Clone, Copy)]
pub struct Amplitude {
    pub position: usize,
    /// Its rise per unit of the logarithm of the strand's size.
    pub rate: f64,
    /// Beyond this the hyperparameter is held at a bound.
    pub range: (f64, f64),
}

impl Amplitude {
    pub fn allows(self, u: f64) -> bool {
        self.range.0 < u && u < self.range.1
    }
}

/// One input that varies. A segment's `theta` is standard normal under the prior.
pub struct Input {
    pub column: usize,
    /// At least two, ascending.
    pub knots: Vec<f64>,
    /// `None` allows no change points.
    pub intensity: Option<Intensity>,
    pub(super) kernel: Node,
    /// The size, in the kernel's units, of one standard unit of z.
    pub(super) unit: f64,
    space: Arc<Space>,
    spreads: Spreads,
    /// Whether the user gave each hyperparameter a range.
    has_range: Vec<bool>,
    /// The direction in `theta` that keeps a Matern 3/2 string's roughness, which the data fix best.
    pub(super) ridge: Option<[f64; 2]>,
    pub(super) amplitude: Option<Amplitude>,
}

impl Input {
    /// `variance` is the strand's typical one, and `unit` the size of a standard unit.
    pub fn new(
        column: usize,
        knots: Vec<f64>,
        kernel: Node,
        hyperparameters: &[Hyperparameter],
        (variance, unit): (f64, f64),
        spreads: Spreads,
        counts_strays: bool,
    ) -> Result<Self> {
        require!(
            knots.len() > 1 && knots.is_sorted_by(|a, b| a < b),
            "the knots of column {column} must increase"
        );
        let properties = kernel.properties();
        require!(
            properties.proper,
            "a string needs a proper kernel, since it starts from a known value; use Matern for a walk"
        );
        require!(
            properties.native && properties.noiseless,
            "a string's kernel must be amble's own and hold no White term"
        );
        require!(hyperparameters.len() == kernel.n_parameters(), "wrong number of hyperparameters");
        let x = Matrix::from_fn(knots.len().min(4096), column + 1, |i, _| {
            knots[i * (knots.len() - 1) / (knots.len().min(4096) - 1)]
        })?;
        let x = if counts_strays { Cow::Borrowed(&x) } else { strays_drawn_in(&x) };
        let given: Vec<_> = hyperparameters.iter().map(|given| given.value).collect();
        let space =
            Space::around(kernel.suggest(&x, variance * unit * unit, &given)?, hyperparameters);
        let has_range = hyperparameters
            .iter()
            .map(|hyperparameter| matches!(hyperparameter.bounds, Bounds::Range(..)))
            .collect();

        for &index in &space.free {
            let Hyperparameter { prior: Some(prior), bounds, .. } = hyperparameters[index] else {
                continue;
            };
            require!(
                prior.centre().is_some() && bounds == Bounds::Auto,
                "each segment draws its hyperparameters from their priors, so a prior must be \
                 LogNormal or Normal, and cannot be given together with a range"
            );
        }

        let mut input = Self {
            column,
            knots,
            intensity: None,
            kernel,
            unit,
            space: Arc::new(space),
            spreads,
            has_range,
            ridge: None,
            amplitude: None,
        };
        let typical = input.string(&vec![0.0; input.dimension()]);
        typical.start(input.knots[0])?;
        if typical.is_markov() && input.space.free == [0, 1] {
            // The roughness is variance / length^3.
            let spread = |k: usize, default| input.space.priors[k].map_or(default, Prior::spread);
            let direction = [spread(0, spreads.other).recip(), 3.0 / spread(1, spreads.variance)];
            input.ridge = Some(direction.map(|entry| entry / direction[0].hypot(direction[1])));
        }
        input.amplitude = (0..input.dimension()).find_map(|position| input.amplitude_at(position));
        Ok(input)
    }

    /// The entry must be a log-normal variance, and no term of the kernel may lack it.
    fn amplitude_at(&self, position: usize) -> Option<Amplitude> {
        let index = self.space.free[position];
        let at = |u: f64| {
            let mut theta = vec![0.0; self.dimension()];
            theta[position] = u;
            let start = self.string(&theta).start(self.knots[0]).ok()?;
            Some([self.values(&theta)[index], start.q.0[0][0], start.q.0[1][1]])
        };
        let (centre, above, below) = (at(0.0)?, at(1.0)?, at(-0.5)?);
        let spread = (above[0] / centre[0]).ln();
        let scales = |moved: [f64; 3], u: f64| {
            moved
                .iter()
                .zip(centre)
                .all(|(moved, at)| ((moved / at).ln() - u * spread).abs() < 1e-10)
        };
        let is_variance = self.space.suggestions[index].role == Role::Amplitude;
        let limit = |bound: f64| (bound / centre[0]).ln() / spread;
        let (low, high) = self.space.bounds[index];
        (is_variance && spread > 0.0 && scales(above, 1.0) && scales(below, -0.5))
            .then(|| Amplitude { position, rate: 2.0 / spread, range: (limit(low), limit(high)) })
    }

    /// The same prior, read at other knots between the same ends.
    pub(super) fn with_knots(&self, knots: Vec<f64>) -> Self {
        let (kernel, space, has_range) =
            (self.kernel.clone(), self.space.clone(), self.has_range.clone());
        Self { knots, kernel, space, has_range, ..*self }
    }

    /// Whether the user left the strand's size to the data.
    pub(super) fn has_open_amplitude(&self) -> bool {
        let index = self.amplitude.map(|amplitude| self.space.free[amplitude.position]);
        index.is_some_and(|index| self.space.is_open[index] && self.space.priors[index].is_none())
    }

    /// The standard deviation of z under the median hyperparameters.
    pub(super) fn typical_size(&self) -> Result<f64> {
        Ok(self.string(&vec![0.0; self.dimension()]).start(self.knots[0])?.q.0[0][0].sqrt())
    }

    pub fn ends(&self) -> (f64, f64) {
        (self.knots[0], self.knots[self.knots.len() - 1])
    }

    pub fn span(&self) -> f64 {
        self.ends().1 - self.ends().0
    }

    /// The knots from `low` up to but not including `high`.
    pub(super) fn knots_within(&self, (low, high): (f64, f64)) -> Range<usize> {
        let before = |limit: f64| self.knots.partition_point(|&knot| knot < limit);
        before(low)..before(high)
    }

    pub(super) fn string(&self, theta: &[f64]) -> StringLaw<'_> {
        StringLaw::new(&*self.kernel, self.values(theta), self.column, self.unit, self.span())
    }

    /// The length of a `theta`.
    pub fn dimension(&self) -> usize {
        self.space.free.len()
    }

    /// The kernel's hyperparameters. Without a prior from the user they are log-normal about their
    /// starts (Eq. 16), or log-uniform over the user's range. Signed ones are normal or uniform.
    pub(super) fn values(&self, theta: &[f64]) -> Vec<f64> {
        let mut values = self.space.start.clone();
        for (&index, &u) in self.space.free.iter().zip(theta) {
            let (suggestion, (low, high)) =
                (self.space.suggestions[index], self.space.bounds[index]);
            let share = || 0.5 * libm::erfc(-u * FRAC_1_SQRT_2);
            let value = match (self.has_range[index], suggestion.role) {
                (true, role) if role.is_signed() => low + share() * (high - low),
                (true, _) => low * (high / low).powf(share()),
                (false, role) if role.is_signed() => values[index] + u * suggestion.step,
                (false, Role::Amplitude) => values[index] * (self.spreads.variance * u).exp(),
                (false, _) => values[index] * (self.spreads.other * u).exp(),
            };
            let chosen = self.space.priors[index].and_then(|prior| prior.value(u));
            values[index] = self.space.clamp(index, chosen.unwrap_or(value));
        }
        values
    }

    /// A dispersed start. Lengths start short: a string that is too smooth sees only noise.
    pub(super) fn first_theta(&self, stream: &mut Stream) -> Vec<f64> {
        let centre = |index: usize| match self.space.suggestions[index].role {
            Role::Length if self.space.is_open[index] => -1.0,
            _ => 0.0,
        };
        let draw = |&index: &usize| centre(index) + 0.5 * normal(stream);
        self.space.free.iter().map(draw).collect()
    }
}
