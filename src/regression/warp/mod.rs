//! A monotone map of the target, under which the Gaussian model fits it better.

mod expansion;
mod learn;
mod logit;
mod map;

pub use expansion::Expansion;
pub use learn::learn;
pub use logit::Logit;
pub use map::Warp;
