//! The posterior over the ways to cut a series into stretches, each a line with its own noise.
//! `docs/methods.md` describes the model.

mod counts;
mod evidence;
mod fit;
mod forward;
mod model;
mod noise;
mod outliers;
mod posterior;
mod predict;
mod sums;

pub use evidence::{Changes, TargetPrior};
pub use fit::{ChangeFit, ChangeSettings, fit};
pub use model::{PartitionModel, PartitionPrior};
pub use posterior::PartitionPosterior;
pub use predict::LineMoments;
