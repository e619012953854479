//! Bounded maximisation by a damped Newton method, for variables scaled so that a change of 1 is
//! sizeable. It knows nothing of Gaussian processes.

mod hamiltonian;
mod laplace;
mod line;
mod newton;
mod quadratic;
mod slice;

pub use hamiltonian::{ChainLength, Density, curvature_at, hamiltonian};
pub use laplace::{Laplace, MirroredDraws};
pub use line::peak;
pub use newton::maximize;
pub use slice::{along_line, round_ellipse};

use crate::numeric::Matrix;
use crate::runtime::Result;

pub trait Objective {
    /// The value at `point`, which it may first move to a better place that it can find for free.
    /// `Error::BadPoint` marks a point to back away from; any other error ends the search.
    fn value(&mut self, point: &mut [f64]) -> Result<Value>;

    /// The derivatives at the point last valued.
    fn slope(&mut self) -> Result<Slope>;

    /// The longest step whose gradients can improve on a given curvature, which is local.
    fn longest_secant(&self) -> f64 {
        0.6
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Value {
    pub value: f64,
    /// Gains smaller than this cannot be told from rounding error.
    pub rounding: f64,
}

#[derive(Debug, Clone)]
pub struct Slope {
    pub gradient: Vec<f64>,
    /// A positive semi-definite stand-in for minus the Hessian. Without one, or where it proves
    /// wrong, the curvature is learned from the gradients.
    pub curvature: Option<Matrix>,
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// Stop once the next step promises to gain less than this.
    pub tolerance: f64,
    pub iterations: usize,
}

#[derive(Debug, Clone)]
pub struct Optimum {
    pub point: Vec<f64>,
    pub value: f64,
    /// How far that is above the value at the start.
    pub ascent: f64,
    /// Where the step would have led that promised too little to be tried.
    pub next: Option<Vec<f64>>,
    pub iterations: usize,
    pub stop: Stop,
}

/// Why a search ended. All but the first leave a gain that matters.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stop {
    Converged,
    Iterations,
    /// Rounding error hides the gain.
    Rounding,
    /// The way on leads to points that cannot be evaluated.
    Singular,
    /// The gradient is not finite, or no step gains what it promises.
    Stalled,
}
