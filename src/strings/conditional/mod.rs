//! The law of the strands given a Gaussian term per row. It is exact in the collapsed sampler, and
//! a proposal in the preconditioned one.

mod coarse;
mod integrated;
mod joint;
mod step;
mod sums;

pub use coarse::{CoarseRun, run_coarsely};
pub use integrated::IntegratedStrand;
pub use joint::{Energy, Joint};
pub use step::{ConditionalStep, follow};
pub use sums::{KnotSums, RowSums};
