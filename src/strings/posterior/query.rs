//! What can be asked of a string GP.

use crate::numeric::Matrix;
use crate::require;
use crate::runtime::Result;
use crate::strings::StringModel;

/// What to predict. The outputs of each latent function are together.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Query {
    Latent,
    /// With the noise of a new observation.
    Observed,
    /// One per column.
    Gradient,
    /// One per column, with mean zero over its knots, then the level.
    Components,
    /// One per class.
    Probabilities,
}

impl Query {
    pub const NAMES: [(&str, Self); 5] = [
        ("latent", Self::Latent),
        ("observed", Self::Observed),
        ("gradient", Self::Gradient),
        ("components", Self::Components),
        ("probabilities", Self::Probabilities),
    ];

    pub fn values(with_noise: bool) -> Self {
        if with_noise { Self::Observed } else { Self::Latent }
    }

    pub(super) fn check(self, model: &StringModel, x: &Matrix) -> Result<()> {
        require!(
            x.cols() == model.width() && x.is_finite(),
            "X must be finite, with the columns of the fit"
        );
        require!(
            self != Self::Observed || model.likelihood.noise().is_some(),
            "include_noise needs a Gaussian or Student-t likelihood"
        );
        require!(
            self != Self::Components || model.link.is_sum(),
            "only link='sum' has components that add up to the prediction"
        );
        Ok(())
    }

    pub(super) fn outputs(self, model: &StringModel) -> usize {
        match self {
            Self::Latent | Self::Observed => model.latents,
            Self::Gradient => model.latents * model.width(),
            Self::Components => model.latents * (model.width() + 1),
            Self::Probabilities => model.latents.max(2),
        }
    }
}
