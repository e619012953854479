//! The training data, in the forms that the samplers read.

mod knots;
mod statistics;

pub use knots::{Codes, Sketch};
pub use statistics::Statistics;

use super::model::ChainState;
use crate::numeric::Matrix;
use crate::runtime::Result;

/// The log likelihood of a state, summed over rows that are held elsewhere.
pub type Remote = Box<dyn Fn(&ChainState) -> Result<f64> + Send + Sync>;

/// Targets are in standard units.
pub enum SamplerData {
    Rows {
        codes: Codes,
        y: Vec<f64>,
    },
    Statistics(Statistics),
    Remote(Remote),
    /// The inputs themselves, for the dense sampler.
    Points {
        x: Matrix,
        y: Vec<f64>,
    },
}

/// Whether so few rows share a knot that a rough strand could fit the noise.
pub fn has_few_rows(knots: usize, rows: f64) -> bool {
    20.0 * knots as f64 > rows
}
