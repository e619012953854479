//! A kernel, before the width of the data is known.

use std::ops::Add;
use std::sync::Arc;

use crate::kernel::Node;
use crate::kernel::radial::{self, Mahalanobis, Radial};
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::prior::Prior;
use crate::require;
use crate::runtime::Result;

/// A sum of radial kernels. Each setting applies to all the terms so far.
///
/// ```
/// use amble::{Covariance, Hyperparameter, Prior};
///
/// let prior = Some(Prior::LogNormal { median: 30.0, spread: 0.5 });
/// let slow = Covariance::rbf().length_scale(Hyperparameter { prior, ..Hyperparameter::LEARNED });
/// let kernel = slow.columns(&[0]) + Covariance::matern(1.5).per_column();
/// ```
#[derive(Debug, Clone)]
pub struct Covariance {
    terms: Vec<Term>,
}

#[derive(Debug, Clone)]
struct Term {
    /// Of a Matern kernel. Infinity gives the RBF.
    nu: f64,
    is_walk: bool,
    columns: Option<Vec<usize>>,
    per_column: bool,
    length_scale: Hyperparameter,
    variance: Hyperparameter,
}

/// The default of the Python package: a walk with a length scale per column, under a weak prior.
impl Default for Covariance {
    fn default() -> Self {
        let prior = Some(Prior::Pooled { spread: 1.5, group: 0 });
        Self::matern_walk(0.5)
            .per_column()
            .length_scale(Hyperparameter { prior, ..Hyperparameter::LEARNED })
    }
}

impl Add for Covariance {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { terms: [self.terms, other.terms].concat() }
    }
}

impl Covariance {
    /// The squared exponential.
    pub fn rbf() -> Self {
        Self::matern(f64::INFINITY)
    }

    /// The Matern kernel of smoothness `nu`.
    pub fn matern(nu: f64) -> Self {
        let (length_scale, variance) = (Hyperparameter::LEARNED, Hyperparameter::LEARNED);
        Self {
            terms: vec![Term {
                nu,
                is_walk: false,
                columns: None,
                per_column: false,
                length_scale,
                variance,
            }],
        }
    }

    /// The improper kernel whose slope has the Matern kernel of smoothness `nu`.
    pub fn matern_walk(nu: f64) -> Self {
        Self::matern(nu).with(|term| term.is_walk = true)
    }

    /// Reads only these columns.
    pub fn columns(self, columns: &[usize]) -> Self {
        self.with(|term| term.columns = Some(columns.to_vec()))
    }

    /// Learns one length scale per column.
    pub fn per_column(self) -> Self {
        self.with(|term| term.per_column = true)
    }

    /// In the units of x.
    pub fn length_scale(self, length_scale: Hyperparameter) -> Self {
        self.with(|term| term.length_scale = length_scale)
    }

    /// For a walk, the growth of the semivariogram per length scale.
    pub fn variance(self, variance: Hyperparameter) -> Self {
        self.with(|term| term.variance = variance)
    }

    fn with(mut self, change: impl FnMut(&mut Term)) -> Self {
        self.terms.iter_mut().for_each(change);
        self
    }

    /// The terms, and each one's length scales and then its variance.
    pub(super) fn build(&self, width: usize) -> Result<(Vec<Node>, Vec<Hyperparameter>)> {
        let (mut nodes, mut hyperparameters) = (Vec::<Node>::new(), Vec::new());
        for term in &self.terms {
            let Term { nu, is_walk, per_column, .. } = *term;
            let columns = term.columns.clone().unwrap_or((0..width).collect());
            let is_valid = !columns.is_empty() && columns.iter().all(|&column| column < width);
            require!(is_valid, "a kernel reads the columns {columns:?}, but x has {width}");
            require!(
                (1e-3..=1e6).contains(&nu) || nu == f64::INFINITY,
                "nu must be between 0.001 and 1e6, or infinite; got {nu}"
            );
            let profile =
                radial::named(if nu.is_finite() { "matern" } else { "gaussian" }, nu, is_walk)?;
            let lengths = if per_column { columns.len() } else { 1 };
            hyperparameters.extend(vec![positive("length_scale", term.length_scale)?; lengths]);
            hyperparameters.push(positive("variance", term.variance)?);
            nodes.push(Arc::new(Radial::new(
                profile,
                Mahalanobis { columns, per_column, ..Default::default() },
            )));
        }
        Ok((nodes, hyperparameters))
    }
}

/// Fails unless it suits a positive hyperparameter.
pub(super) fn positive(name: &str, given: Hyperparameter) -> Result<Hyperparameter> {
    let numbers = [given.value, given.prior_centre(), given.prior.map(Prior::spread)];
    let has_room = !matches!(given.bounds, Bounds::Range(low, high) if !(0.0..=high).contains(&low) || high == 0.0);
    require!(
        numbers.iter().flatten().all(|number| *number > 0.0 && number.is_finite())
            && has_room
            && !matches!(given.prior, Some(Prior::Normal { .. })),
        "{name} must be positive, as must its range and its prior; got {given:?}"
    );
    Ok(given)
}
