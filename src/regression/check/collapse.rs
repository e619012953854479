//! Telling a collapsed fit from data that hold only noise.
//!
//! From a poor start a kernel's variance can fall to nothing, or its correlations die out between
//! neighbouring rows. The likelihood is flat there, so the gradient cannot tell. A second search,
//! from a start that the data suggest, can.

use crate::kernel::Kernel;
use crate::kernel::space::Hyperparameter;
use crate::regression::conditioned::Conditioned;
use crate::regression::model::Report;
use crate::regression::start::{Fitting, search_once};
use crate::runtime::{Error, Result};
use crate::solver::white_noise_likelihood;

/// Spectral peaks with less than this share of the noise's variance have dropped out.
const IDLE_SHARE: f64 = 1e-2;

/// Whether a fit from the user's values looks like noise, and one from the data's finds a signal.
pub fn has_collapsed(fitting: Fitting, found: &Conditioned, report: &mut Report) -> Result<bool> {
    let Fitting { task, model, options, .. } = fitting;
    let reopened = model.with(model.hyperparameters.iter().map(Hyperparameter::reopened).collect());
    if !options.optimize || reopened.hyperparameters == model.hyperparameters {
        return Ok(false);
    }
    let peaks = model.kernel.start_requests().peaks;
    let power: f64 = peaks.iter().map(|peak| found.values()[peak.weight]).sum();
    let is_idle = !peaks.is_empty() && power < IDLE_SHARE * found.noise()?;
    let white = white_noise_likelihood(task, found.problem())?;
    if !(is_idle || found.log_likelihood() < white + chance_gain(found)) {
        return Ok(false);
    }
    let options = options.once();
    let (other, second) = match search_once(Fitting { model: &reopened, options, ..fitting }) {
        Err(Error::SolverLimit(_) | Error::Invalid(_)) => return Ok(false),
        outcome => outcome?,
    };
    report.evaluations += second.evaluations;
    let gain = other.log_likelihood() - found.log_likelihood();
    Ok(gain + second.log_prior - report.log_prior > chance_gain(found))
}

/// More than the hyperparameters could gain on pure noise: Schwarz's penalty, and a margin.
fn chance_gain(model: &Conditioned) -> f64 {
    3.0 + 0.5 * model.values().len() as f64 * (model.problem().rows() as f64).ln()
}
