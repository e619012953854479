//! What GVM is asked, and what it answers.

use crate::kernel::Sum;
use crate::kernel::space::{Hyperparameter, Space};
use crate::numeric::Matrix;
use crate::runtime::Result;
use crate::spectral::{Divergence, Estimator, Window};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Domain {
    /// Spectral wherever that applies.
    Auto,
    Spectral,
    /// The semivariogram.
    Temporal,
    /// The sample covariance.
    Covariance,
}

#[derive(Clone)]
pub struct Options {
    pub metric: Divergence,
    pub domain: Domain,
    pub estimator: Estimator,
    pub seed: u64,
}

impl Options {
    pub fn whittle(seed: u64) -> Self {
        Self {
            metric: Divergence::Whittle,
            domain: Domain::Auto,
            estimator: Estimator::plain(Window::Hann),
            seed,
        }
    }
}

/// What was matched: frequencies and densities, or lags, semivariances or covariances, and counts.
#[derive(Debug, Clone, Default)]
pub struct Empirical {
    pub grid: Vec<f64>,
    pub observed: Vec<f64>,
    pub counts: Option<Vec<f64>>,
    /// The spectrum is that of the increments.
    pub differenced: bool,
}

/// A period that was chosen, with a rival that is nearly as likely. Without a rival, it is the
/// shortest period that the scan could afford.
#[derive(Debug, Clone, Copy)]
pub struct PeriodDoubt {
    pub period: f64,
    pub rival: Option<f64>,
}

pub struct Estimate {
    pub doubt: Option<PeriodDoubt>,
    pub values: Vec<f64>,
    pub loss: f64,
    pub empirical: Empirical,
    /// The fitted model's counterpart of what was observed.
    pub matched: Vec<f64>,
}

/// A kernel with its noise term, what the user said of its hyperparameters, and the data.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub kernel: &'a Sum,
    pub hyperparameters: &'a [Hyperparameter],
    pub x: &'a Matrix,
    pub y: &'a Matrix,
}

impl Request<'_> {
    pub fn amplitude(&self) -> Result<f64> {
        crate::kernel::variance_to_explain(self.x, self.y, true)
    }

    /// The search space around `start` where that has a value, and else the user's or the data's.
    pub fn space(&self, start: &[Option<f64>]) -> Result<Space> {
        let each = self.hyperparameters.iter().zip(start);
        let all: Vec<_> = each.map(|(given, &start)| given.starting_at(start)).collect();
        Space::new(self.kernel, self.x, self.amplitude()?, &all)
    }

    pub fn is_open(&self, index: usize) -> bool {
        self.hyperparameters[index].value.is_none()
    }

    /// The same, with every free value left to the data.
    pub fn reopened(&self) -> Vec<Hyperparameter> {
        self.hyperparameters.iter().map(Hyperparameter::reopened).collect()
    }
}
