//! What a fitted model predicts, in the targets' units.
//!
//! Every prediction is of a mixture. Its components are the members, each at every way of filling
//! any inputs that are unknown.
//!
//! Under a warp an observation is h(f + noise). "The function" is then its expectation given f, so
//! that it has the same mean with the noise as without.
//!
//! Under a likelihood with sites the function is the expected response, and the log link is one more
//! warp. Each method then applies the exposure, and lets the likelihood add the noise.

mod amounts;
mod joint;
mod law;
mod left_out;
mod moments;
mod points;
mod responses;

pub use moments::mixed;
pub use points::Points;
