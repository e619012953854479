//! What the moves sample from.

use crate::runtime::{Result, Task};
use crate::strings::data::Codes;
use crate::strings::model::{ChainState, StringModel, latents_at};

/// The model and its rows.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub task: &'a Task,
    pub model: &'a StringModel,
    pub codes: &'a Codes,
    pub y: &'a [f64],
}

impl Target<'_> {
    pub fn at_rows(self, state: &ChainState) -> Result<Vec<Vec<f64>>> {
        latents_at(&state.latents, &self.model.link, self.codes)
    }

    pub fn log_likelihood(self, f: &[Vec<f64>], parameters: &[f64]) -> Result<f64> {
        self.task.check()?;
        self.model.log_likelihood((f, self.y), parameters)
    }
}
