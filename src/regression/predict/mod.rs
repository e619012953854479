//! What a fitted model predicts, in the targets' units.
//!
//! Every prediction is of a mixture. Its components are the members, each at every way of filling
//! any inputs that are unknown.
//!
//! Under a warp an observation is h(f + noise). "The function" is then its expectation given f, so
//! that it has the same mean with the noise as without.

mod joint;
mod law;
mod moments;
mod points;

pub(super) use moments::mixed;
pub use points::Points;
