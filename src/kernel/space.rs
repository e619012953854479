//! The map between hyperparameter values and the variables that the optimiser moves.

use std::borrow::Cow;

use super::{Kernel, Role, Suggestion};
use crate::numeric::Matrix;
use crate::numeric::robust::strays_drawn_in;
use crate::prior::{JointPrior, Prior, Variable};
use crate::runtime::Result;

/// Where a fit may take a hyperparameter.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Bounds {
    /// From the scale of the data.
    Auto,
    Range(f64, f64),
    Fixed,
}

/// What the user said of one hyperparameter.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Hyperparameter {
    /// `None` takes it from the data.
    pub value: Option<f64>,
    pub bounds: Bounds,
    pub prior: Option<Prior>,
}

impl Hyperparameter {
    /// Left wholly to the data.
    pub const LEARNED: Self = Self { value: None, bounds: Bounds::Auto, prior: None };

    /// Held at this value.
    pub fn fixed(value: f64) -> Self {
        Self { value: Some(value), bounds: Bounds::Fixed, prior: None }
    }

    pub(crate) fn prior_centre(&self) -> Option<f64> {
        self.prior.and_then(Prior::centre)
    }

    /// Whether neither a value nor bounds were given.
    pub(crate) fn is_left_to_data(&self) -> bool {
        self.value.is_none() && self.bounds == Bounds::Auto
    }

    /// With this value, if there is one.
    pub(crate) fn starting_at(&self, value: Option<f64>) -> Self {
        Self { value: value.or(self.value), ..*self }
    }

    /// With its value left to the data, unless that is fixed.
    pub(crate) fn reopened(&self) -> Self {
        Self { value: self.value.filter(|_| self.bounds == Bounds::Fixed), ..*self }
    }
}

impl Suggestion {
    /// The user's range if there is one, else the suggested one.
    pub fn bounds_within(&self, given: Bounds) -> (f64, f64) {
        if let Bounds::Range(low, high) = given { (low, high) } else { self.bounds }
    }
}

/// What the kernel suggests for a search. Stray inputs move no start, and can only widen a bound.
pub fn suggestions(
    kernel: &dyn Kernel,
    x: &Matrix,
    amplitude: f64,
    given: &[Option<f64>],
) -> Result<Vec<Suggestion>> {
    let mut all = kernel.suggest(x, amplitude, given)?;
    if let Cow::Owned(drawn_in) = strays_drawn_in(x) {
        for (whole, usual) in all.iter_mut().zip(kernel.suggest(&drawn_in, amplitude, given)?) {
            // What looked like strays may turn out to hold the signal.
            let bounds = match usual.role {
                Role::Length | Role::Amplitude | Role::Period => {
                    (usual.bounds.0.min(whole.bounds.0), usual.bounds.1.max(whole.bounds.1))
                }
                _ => usual.bounds,
            };
            *whole = Suggestion { bounds, ..usual };
        }
    }
    Ok(all)
}

#[derive(Debug, Clone)]
pub struct Space {
    pub suggestions: Vec<Suggestion>,
    /// The starting value of every hyperparameter, moved or not.
    pub start: Vec<f64>,
    pub bounds: Vec<(f64, f64)>,
    /// Whether the search may move each.
    pub is_free: Vec<bool>,
    /// Whether each is free and was left to the data to start.
    pub is_open: Vec<bool>,
    /// The hyperparameter behind each variable.
    pub free: Vec<usize>,
    pub priors: Vec<Option<Prior>>,
}

impl Space {
    /// For a kernel that is to explain a variance of about `amplitude` over `x`.
    pub fn new(
        kernel: &dyn Kernel,
        x: &Matrix,
        amplitude: f64,
        hyperparameters: &[Hyperparameter],
    ) -> Result<Self> {
        let given: Vec<_> = hyperparameters.iter().map(|given| given.value).collect();
        Ok(Self::around(suggestions(kernel, x, amplitude, &given)?, hyperparameters))
    }

    pub fn around(suggestions: Vec<Suggestion>, hyperparameters: &[Hyperparameter]) -> Self {
        let (mut start, mut bounds, mut is_free) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (suggested, given)) in suggestions.iter().zip(hyperparameters).enumerate() {
            let value = given.value.unwrap_or(suggested.start);
            let (low, high) = match given.bounds {
                Bounds::Range(low, high) => (low, high),
                Bounds::Fixed => (value, value),
                Bounds::Auto => {
                    // A shape's bounds are what keeps the kernel valid.
                    let centre = given
                        .prior_centre()
                        .filter(|_| suggested.role != Role::Shape)
                        .unwrap_or(value);
                    (
                        suggested.bounds.0.min(value).min(centre),
                        suggested.bounds.1.max(value).max(centre),
                    )
                }
            };
            let is_learned = |later: usize| hyperparameters[index + later].bounds == Bounds::Auto;
            let is_informed = !suggested.held && !suggested.repeats.is_some_and(is_learned);
            is_free.push(low < high && (is_informed || given.prior_centre().is_some()));
            start.push(given.value.unwrap_or(value.max(low).min(high)));
            bounds.push((low, high));
        }
        let open = |(free, given): (&bool, &Hyperparameter)| *free && given.value.is_none();
        let is_open = is_free.iter().zip(hyperparameters).map(open).collect();
        let free = (0..start.len()).filter(|&index| is_free[index]).collect();
        let priors = hyperparameters.iter().map(|given| given.prior).collect();
        Self { suggestions, start, bounds, is_free, is_open, free, priors }
    }

    pub fn prior(&self) -> JointPrior {
        JointPrior::new(self.free.iter().map(|&index| {
            let Suggestion { start, step, .. } = self.suggestions[index];
            Variable { prior: self.priors[index], origin: start, step }
        }))
    }

    /// Exponents that rescale the whole kernel, if free hyperparameters with no prior can.
    pub fn amplitude(&self, kernel: &dyn Kernel) -> Option<Vec<f64>> {
        let each = self.is_free.iter().zip(&self.priors);
        kernel.amplitude(&each.map(|(&free, prior)| free && prior.is_none()).collect::<Vec<_>>())
    }

    pub fn open_with(&self, role: Role) -> Vec<usize> {
        let is_wanted =
            |&index: &usize| self.is_open[index] && self.suggestions[index].role == role;
        (0..self.start.len()).filter(is_wanted).collect()
    }

    pub fn clamp(&self, index: usize, value: f64) -> f64 {
        value.max(self.bounds[index].0).min(self.bounds[index].1)
    }

    /// Raises the lower bound of every free hyperparameter with this role.
    pub fn limit_below(&mut self, role: Role, least: f64) {
        for &index in self.free.iter().filter(|&&index| self.suggestions[index].role == role) {
            let (low, high) = &mut self.bounds[index];
            *low = low.max(least).min(*high);
        }
    }

    /// Variables count steps from the suggested start, so they do not depend on the data's units.
    fn variable(&self, index: usize, value: f64) -> f64 {
        let Suggestion { role, start, step, .. } = self.suggestions[index];
        if role.is_signed() { (value - start) / step } else { (value / start).ln() / step }
    }

    pub fn point(&self, values: &[f64]) -> Vec<f64> {
        self.free.iter().map(|&index| self.variable(index, values[index])).collect()
    }

    pub fn values(&self, point: &[f64]) -> Vec<f64> {
        let mut values = self.start.clone();
        for (&index, variable) in self.free.iter().zip(point) {
            let Suggestion { role, start, step, .. } = self.suggestions[index];
            values[index] = self.clamp(index, role.moved(start, variable * step));
        }
        values
    }

    pub fn variable_bounds(&self) -> Vec<(f64, f64)> {
        let (low, high): (Vec<f64>, Vec<f64>) = self.bounds.iter().copied().unzip();
        self.point(&low).into_iter().zip(self.point(&high)).collect()
    }

    /// The derivative of each free hyperparameter's logarithm (or signed value) in its variable.
    pub fn steps(&self) -> Vec<f64> {
        self.free.iter().map(|&index| self.suggestions[index].step).collect()
    }
}
