//! Telling a collapsed fit from data that hold only noise.
//!
//! From a poor start a kernel's variance can fall to nothing, or its correlations die out between
//! neighbouring rows. The likelihood is flat there, so the gradient cannot tell. A second search,
//! from a start that the data suggest, can.

use super::fit::Search;
use super::model::FittedGp;
use crate::kernel::Kernel;
use crate::kernel::space::Hyperparameter;
use crate::runtime::{Result, Task};
use crate::solver::white_noise_likelihood;

/// Spectral peaks with less than this share of the noise's variance have dropped out.
const IDLE_SHARE: f64 = 1e-2;

/// The search from the data's start, if `model` came from the user's and looks collapsed.
pub fn second_opinion(task: &Task, search: &Search, model: &FittedGp) -> Result<Option<Search>> {
    let hyperparameters: Vec<_> =
        search.hyperparameters.iter().map(Hyperparameter::reopened).collect();
    if !search.optimize || hyperparameters == search.hyperparameters {
        return Ok(None);
    }
    let parts = model.problem().kernel.start_requests();
    let peaks = parts.peaks.iter().collect::<Vec<_>>();
    let power: f64 = peaks.iter().map(|peak| model.values()[peak.weight]).sum();
    let is_idle = !peaks.is_empty() && power < IDLE_SHARE * model.noise()?;
    let white = white_noise_likelihood(task, model.problem())?;
    let is_noise = model.log_likelihood() < white + chance_gain(model);
    let afresh = Search { hyperparameters, start_from_gvm: false, starts: (0, 0), ..*search };
    Ok((is_idle || is_noise).then_some(afresh))
}

pub fn is_confirmed(model: &FittedGp, rival: &FittedGp) -> bool {
    rival.log_likelihood() > model.log_likelihood() + chance_gain(model)
}

/// More than the hyperparameters could gain on pure noise: Schwarz's penalty, and a margin.
fn chance_gain(model: &FittedGp) -> f64 {
    3.0 + 0.5 * model.values().len() as f64 * (model.problem().rows() as f64).ln()
}
