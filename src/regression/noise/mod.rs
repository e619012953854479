//! Learning noise that varies, as a loop around the Gaussian solvers.
//!
//! The leave-one-out errors show how the noise varies. The rows are then weighted by it, and the new errors
//! show it better.

mod choice;
pub mod light_rows;
mod mixture;
mod scatter;
mod searched;

pub use mixture::with_varying_noise;
pub use searched::{NoiseFit, learn};
