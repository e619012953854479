//! The kernel tree. A node holds structure only; hyperparameter values travel beside it as one
//! flat slice in natural units, which each composite splits among its parts.

mod algebra;
mod assemble;
mod brownian;
mod cells;
mod centred;
mod constant;
mod coregion;
mod correlated;
mod derivative_rows;
mod differentiated;
mod envelope;
mod feature;
mod integral;
mod lags;
pub mod markov;
mod membrane;
mod memo;
pub mod mercer;
mod mixture;
mod node;
mod parameter;
mod periodic;
mod polynomial;
mod power;
pub mod radial;
mod slopes;
pub mod space;
pub mod spectrum;
pub mod string;
mod tile;
pub mod views;

pub use algebra::{Product, Sum};
pub use assemble::{KernelAt, Tangent};
pub use brownian::Brownian;
pub use cells::{CellNoise, cell_of};
pub use centred::Centred;
pub use constant::{Constant, White};
pub use coregion::Coregion;
pub use correlated::Correlated;
pub use derivative_rows::DerivativeRows;
pub use differentiated::{GradientNoise, WithDerivatives};
pub use envelope::Envelope;
pub use feature::{Cycle, Peak};
pub use integral::Integral;
pub use lags::increments;
pub use membrane::Membrane;
pub use mixture::SpectralMixture;
pub use node::{
    Centring, Kernel, Node, OwnMeans, Properties, StartRequests, StringLayout, distinct,
};
pub use parameter::{
    PerColumn, Role, Sampling, Spread, Suggestion, starting_values, variance_to_explain,
};
pub use periodic::Periodic;
pub use polynomial::Polynomial;
pub use power::Power;
pub use slopes::{Axes, Slopes};
pub use tile::{Rows, Tile};
