//! Kernels of one column as linear systems, and the Kalman filter and smoother for those.

mod dynamics;
mod filter;
mod kalman;
mod pieces;
mod process;
mod readings;
mod size;
mod step;

pub use dynamics::{Dynamics, SMALL, Steps};
pub use filter::{FilterState, Filtered, Smoothed, filter, score, score_loadings, smooth};
pub use pieces::matern_transitions;
pub use process::Span;
pub use readings::{Information, KnotEstimate, Reading, filter_readings, log_likelihood};
pub use size::{Fixed, Size};
pub use step::{Point, Step, add, inner, subtract};
