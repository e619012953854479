//! Classes, counts and heavy tails, as a loop around the Gaussian solvers.
//!
//! A sweep conditions on the [sites](crate::likelihood::sites), reads every row's cavity off the
//! leave-one-out formulas, and refines all the sites at once. Where they no longer move, the log
//! evidence has the gradient of the Gaussian problem that they make.

mod acceleration;
mod attempt;
mod climber;
mod fit;
mod fitted;
mod model;
mod objective;
mod pilot;
mod propagation;
mod space;

pub use fit::fit_sites;
pub use fitted::FittedSites;
pub use model::{SiteData, SiteModel, SiteState};
pub use propagation::{cavities, interleaved};
