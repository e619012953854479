//! A second start for a fit that took its gradients for noise.
//!
//! Few rows in several columns give the usual, smooth start no way to meet the slopes, and the search
//! can end by ignoring them.

use super::step::{Fitting, Start};
use crate::kernel::space::Space;
use crate::kernel::{Kernel, Role};
use crate::regression::{Conditioned, GpModel};
use crate::runtime::Result;

/// All three are multiples of the usual starting value. Above the first, the gradients' noise is
/// suspect. The others give the second start its noise and its length scales.
const SUSPECT_NOISE: f64 = 0.3;
const NOISE: f64 = 0.01;
const LENGTH: f64 = 0.25;

pub struct Rougher;

impl Rougher {
    pub fn is_asked_for(fitting: Fitting) -> bool {
        fitting.model.kernel.derivative_rows().is_some()
    }
}

impl Start for Rougher {
    fn after(&self, fitting: Fitting, found: &Conditioned, _: &mut usize) -> Result<Vec<GpModel>> {
        let (model, amplitude) = (fitting.model, found.problem().amplitude);
        let space = Space::new(&model.kernel, &fitting.data.x, amplitude, &model.hyperparameters)?;
        let of_values = model.kernel.undifferentiated().map_or(0, |kernel| kernel.n_parameters());
        let noises = space.open_with(Role::Noise);
        let is_suspect =
            |&k: &usize| k >= of_values && found.values()[k] > SUSPECT_NOISE * space.start[k];
        if !noises.iter().any(is_suspect) {
            return Ok(Vec::new());
        }
        let mut values = vec![None; space.start.len()];
        for (indices, factor) in [(noises, NOISE), (space.open_with(Role::Length), LENGTH)] {
            indices
                .into_iter()
                .for_each(|k| values[k] = Some(space.clamp(k, factor * space.start[k])));
        }
        Ok(vec![model.starting_at(values)])
    }
}
