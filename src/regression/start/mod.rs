//! Steps that some kernels ask for, since a gradient alone would leave them at a poor optimum.

mod boundaries;
mod cells;
mod prior;
mod projection;
mod rougher;
mod spectral;
mod step;
mod strings;
mod values;

pub use spectral::search_once;
pub use step::Fitting;

use prior::FromPrior;
use rougher::Rougher;
use spectral::FromSpectrum;
use step::{Start, search_with};
use strings::StringByString;
use values::OnValues;

use super::{Conditioned, Report};
use crate::runtime::Result;

/// Where a search ended.
pub struct Found {
    pub posterior: Conditioned,
    pub report: Report,
}

impl From<(Conditioned, Report)> for Found {
    fn from((posterior, report): (Conditioned, Report)) -> Self {
        Self { posterior, report }
    }
}

/// The search, with every step that the kernel asks for.
pub fn search_from_starts(fitting: Fitting) -> Result<Found> {
    search_with(fitting, &steps_for(fitting)).map(Found::from)
}

/// In order. A plain kernel asks for none.
fn steps_for(fitting: Fitting) -> Vec<&'static dyn Start> {
    let all: [(bool, &dyn Start); _] = [
        (StringByString::is_asked_for(fitting), &OnValues(&StringByString)),
        (FromSpectrum::is_asked_for(fitting), &OnValues(&FromSpectrum)),
        (FromPrior::is_asked_for(fitting), &FromPrior),
        (Rougher::is_asked_for(fitting), &Rougher),
    ];
    all.into_iter().filter_map(|(is_asked_for, step)| is_asked_for.then_some(step)).collect()
}
