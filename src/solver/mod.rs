//! Ways to compute one likelihood and one posterior. All but Vecchia's report the same numbers.
//!
//! With H the trend's basis (q columns), C the covariance of the observations and
//! P = C^-1 - C^-1 H (H' C^-1 H)^-1 H' C^-1, the likelihood of each target is
//! log L = -y'Py / 2 - log|det C det(H' C^-1 H)| / 2 - (n - q) log(2 pi) / 2.

mod basis;
mod dense;
mod draws;
mod gls;
mod kriging;
mod kronecker;
mod method;
mod problem;
mod rounding;
mod state_space;
mod toeplitz;
mod vecchia;

use std::sync::Arc;

pub use basis::{Basis, Trend};
pub use draws::{draws_from, ensure_draws, prior_draws};
pub use gls::white_noise_likelihood;
pub use kronecker::Lattice;
pub use method::Method;
pub use problem::{Observations, Problem};
pub use vecchia::shuffled;

use crate::numeric::{Matrix, inverse_order};
use crate::runtime::{Result, Task, ensure_memory};

/// The likelihood of one problem, as a function of the hyperparameters.
pub trait Solver: Send {
    fn evaluate(&mut self, task: &Task, values: &[f64]) -> Result<LogEvidence>;

    /// Derivatives at the values last evaluated, for their covariance multiplied by `scale`.
    /// Call at most once per evaluation.
    fn derivatives(
        &mut self,
        task: &Task,
        scale: f64,
        with_information: bool,
    ) -> Result<Derivatives>;

    fn into_posterior(self: Box<Self>, task: &Task, values: &[f64]) -> Result<Box<dyn Posterior>>;
}

pub trait Posterior: Send + Sync {
    fn likelihood(&self) -> LogEvidence;

    /// Variances include their own rounding error.
    fn marginals(
        &self,
        task: &Task,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Marginals>;

    fn covariance(&self, task: &Task, x: &Matrix, with_noise: bool) -> Result<Matrix>;

    /// `count` joint draws of the function less its posterior mean; `None` if this solver has no
    /// quicker way than through the covariance.
    fn deviations(
        &self,
        _task: &Task,
        _x: &Matrix,
        _with_noise: bool,
        _count: usize,
        _seed: u64,
    ) -> Result<Option<Matrix>> {
        Ok(None)
    }

    /// P y and the diagonal of P, in the order of the observations.
    fn precision(&self, task: &Task) -> Result<(Matrix, Vec<f64>)>;

    /// The posterior for `problem`, which is this one's with the rows `added`; `None` if this
    /// solver has no quicker way than to start over.
    fn extended(
        &self,
        _task: &Task,
        _problem: &Arc<Problem>,
        _added: &Observations,
    ) -> Result<Option<Box<dyn Posterior>>> {
        Ok(None)
    }
}

/// What to predict at a point.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Quantity {
    Latent,
    /// A new observation: the latent function and the kernel's noise terms.
    Observed,
    /// The derivative in one column.
    Slope(usize),
    /// One term of the kernel. An improper term is measured from its value at the problem's origin.
    Term(usize),
    /// The trend, with the improper terms' values at the origin.
    Trend,
}

pub struct Marginals {
    /// One column per target.
    pub mean: Matrix,
    /// Shared by the targets; empty unless asked for.
    pub variance: Vec<f64>,
}

/// The parts of log L, summed over the targets.
#[derive(Debug, Clone, Copy, Default)]
pub struct LogEvidence {
    pub log_determinant: f64,
    pub quadratic: f64,
    /// (n - q) times the number of targets.
    pub freedom: f64,
    /// Estimated rounding errors in the two parts above, and in a posterior mean.
    pub log_determinant_error: f64,
    pub quadratic_error: f64,
    pub mean_error: f64,
    /// The size of the covariance's entries, which sets their rounding error.
    pub magnitude: f64,
}

impl LogEvidence {
    /// log L, with the covariance multiplied by `scale`.
    pub fn value(&self, scale: f64) -> f64 {
        let constant = self.freedom * (std::f64::consts::TAU * scale).ln();
        -0.5 * (self.quadratic / scale + self.log_determinant + constant)
    }

    pub fn rounding(&self, scale: f64) -> f64 {
        0.5 * (self.quadratic_error / scale + self.log_determinant_error)
    }
}

pub struct Derivatives {
    pub gradient: Vec<f64>,
    /// A positive semi-definite stand-in for minus the Hessian, if the solver has a cheap one.
    pub information: Option<Matrix>,
}

pub fn ensure_joint(points: usize, numbers_per_point: usize) -> Result<()> {
    ensure_memory(points as f64 * (points + numbers_per_point) as f64, || {
        let advice = "Ask for standard deviations (return_std=True), or for fewer points.";
        (format!("the joint covariance of {points} points"), advice)
    })
}

/// Returns P y and the diagonal of P to the caller's order.
fn unsort(order: &[usize], weights: &Matrix, diagonal: &[f64]) -> Result<(Matrix, Vec<f64>)> {
    let position = inverse_order(order);
    Ok((weights.select_rows(&position)?, position.iter().map(|&i| diagonal[i]).collect()))
}
