//! Kernels of one column as linear systems, and the Kalman filter and smoother for those.

mod dynamics;
mod filter;
mod pieces;
mod process;
mod size;

pub use dynamics::{Dynamics, SMALL, Steps};
pub use filter::{FilterState, Filtered, Smoothed, filter, score, smooth};
pub use pieces::matern_transitions;
pub use process::Span;
pub use size::{Fixed, Size};
