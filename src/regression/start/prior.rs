//! A second start, where the priors are centred.

use super::step::{Fitting, Start};
use crate::kernel::space::Space;
use crate::regression::{Conditioned, GpModel};
use crate::runtime::Result;

pub struct FromPrior;

impl FromPrior {
    pub fn is_asked_for(fitting: Fitting) -> bool {
        fitting.model.hyperparameters.iter().any(|given| given.prior_centre().is_some())
    }
}

impl Start for FromPrior {
    fn after(&self, fitting: Fitting, found: &Conditioned, _: &mut usize) -> Result<Vec<GpModel>> {
        let (model, given) = (fitting.model, &fitting.model.hyperparameters);
        let space = Space::new(&model.kernel, &fitting.data.x, found.problem().amplitude, given)?;
        let centre = |index: usize| {
            let centre = given[index].prior_centre().filter(|_| space.is_free[index]);
            centre.map(|centre| space.clamp(index, centre))
        };
        Ok(vec![model.starting_at((0..given.len()).map(centre))])
    }
}
