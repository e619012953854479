//! String GPs with unknown change points, by Markov chain Monte Carlo (Samo and Roberts, 2016).
//!
//! A latent function is a level plus a link of one process per input, here called a strand. A
//! strand's state (z, z') is a Markov chain over the input's knots, and change points divide it into
//! segments with hyperparameters of their own. Targets are in standard units throughout, and slopes
//! are per whole span of their input.

mod chain;
mod collapsed;
mod conditional;
pub mod data;
mod dense;
mod design;
pub mod diagnostics;
mod dynamics;
mod elliptical;
mod link;
mod model;
mod moves;
mod posterior;
mod preconditioned;
mod prior;
mod saving;
mod scales;
mod segmentation;
mod sparse;
mod transition;
mod tuning;
#[cfg(test)]
mod validation;
mod whitened;

pub use chain::{Chain, ChainHistory, Schedule, advance};
pub use design::SamplerDesign;
pub use link::{Link, LinkFunction};
pub use model::{Algorithm, Latent, Level, StringModel};
pub use posterior::{Query, StringPosterior};
