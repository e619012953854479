//! Steps that some kernels ask for, since a gradient alone would leave them at a poor optimum.

mod boundaries;
mod prior;
mod projection;
mod spectral;
mod step;
mod strings;

pub use spectral::search_once;
pub use step::{Fitting, search_with};

use prior::FromPrior;
use spectral::FromSpectrum;
use step::Start;
use strings::StringByString;

/// In order. A plain kernel asks for none.
pub fn steps_for(fitting: Fitting) -> Vec<&'static dyn Start> {
    let all: [(bool, &dyn Start); _] = [
        (StringByString::is_asked_for(fitting), &StringByString),
        (FromSpectrum::is_asked_for(fitting), &FromSpectrum),
        (FromPrior::is_asked_for(fitting), &FromPrior),
    ];
    all.into_iter().filter_map(|(is_asked_for, step)| is_asked_for.then_some(step)).collect()
}
