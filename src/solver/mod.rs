//! Ways to compute one likelihood and one posterior. All but Vecchia's report the same numbers.
//!
//! With H the trend's basis (q columns), C the covariance of the observations and
//! P = C^-1 - C^-1 H (H' C^-1 H)^-1 H' C^-1, the likelihood of each target is
//! log L = -y'Py / 2 - log|det C det(H' C^-1 H)| / 2 - (n - q) log(2 pi) / 2.

mod basis;
mod choice;
mod contract;
mod dense;
mod draws;
mod evidence;
mod gls;
mod independent;
mod kriging;
mod kronecker;
mod observations;
mod problem;
mod quantity;
mod rotated;
mod state_space;
mod toeplitz;
mod trend;
mod vecchia;
mod with_mean;

pub use basis::Basis;
pub use choice::{Method, SolverChoice, first_that_applies};
pub use contract::{Derivatives, Evaluation, Posterior, Solver, WarmUp, ensure_joint};
pub use dense::{PrecisionMatrix, contract};
pub use draws::{Draws, draws_from, ensure_draws, prior_draws};
pub use evidence::LogEvidence;
pub use gls::white_noise_likelihood;
pub use independent::Independent;
pub use kronecker::Lattice;
pub use observations::Observations;
pub use problem::Problem;
pub use quantity::{Marginals, Quantity};
pub use trend::Trend;
pub use vecchia::{NeighbourMetric, NeighbourRule, ScaledColumn, shuffled};
