//! Moves that multiply a whole path, and the standard deviation of each of its segments with it.
//! The path's standard normals stay as they are, so only the hyperparameters' prior objects.
//!
//! Between these and the moves that hold the path, a scale is free whether or not the data fix f.

use rand::Rng;

use super::link::Link;
use super::model::{ChainState, Latent, Strand, StringModel};
use super::prior::Input;
use crate::runtime::{Stream, normal};

/// The log prior of multiplying by exp(s) is `pull * s - precision * s^2 / 2`, for s in `range`.
#[derive(Clone, Copy)]
struct ScalePrior {
    precision: f64,
    pull: f64,
    range: (f64, f64),
}

impl ScalePrior {
    /// `None` if no hyperparameter scales the strand.
    fn of(input: &Input, strand: &Strand) -> Option<Self> {
        let amplitude = input.amplitude?;
        let range = (f64::NEG_INFINITY, f64::INFINITY);
        let of_segment = |theta: &Vec<f64>| {
            let (now, rate) = (theta[amplitude.position], amplitude.rate);
            let range = ((amplitude.range.0 - now) / rate, (amplitude.range.1 - now) / rate);
            Self { precision: rate * rate, pull: -rate * now, range }
        };
        let each = strand.segmentation.thetas.iter().map(of_segment);
        let all = each.fold(Self { precision: 0.0, pull: 0.0, range }, Self::and);
        all.allows(0.0).then_some(all)
    }

    fn and(self, other: Self) -> Self {
        let range = (self.range.0.max(other.range.0), self.range.1.min(other.range.1));
        Self { precision: self.precision + other.precision, pull: self.pull + other.pull, range }
    }

    /// For dividing, in place of multiplying.
    fn inverse(self) -> Self {
        Self { pull: -self.pull, range: (-self.range.1, -self.range.0), ..self }
    }

    fn allows(self, s: f64) -> bool {
        self.range.0 < s && s < self.range.1
    }

    /// `None` if the draw falls outside the range.
    fn draw(self, stream: &mut Stream) -> Option<f64> {
        let s = self.pull / self.precision + self.precision.sqrt().recip() * normal(stream);
        self.allows(s).then_some(s)
    }
}

/// Multiplies the strand by exp(s).
fn rescale(input: &Input, strand: &mut Strand, s: f64) {
    let Some(amplitude) = input.amplitude else { return };
    for theta in &mut strand.segmentation.thetas {
        theta[amplitude.position] += amplitude.rate * s;
    }
    strand.scale_path(s.exp());
}

/// Under the product, multiplies each strand by what it divides another by. The likelihood cannot
/// tell, so the factor is drawn from the priors.
pub fn trade_scales(model: &StringModel, latent: &mut Latent, stream: &mut Stream) {
    let (inputs, strands) = (&model.inputs, &mut latent.strands);
    if !matches!(model.link, Link::Product) {
        return;
    }
    for up in 0..inputs.len() {
        let down = (up + stream.random_range(1..inputs.len())) % inputs.len();
        let [Some(first), Some(second)] =
            [up, down].map(|j| ScalePrior::of(&inputs[j], &strands[j]))
        else {
            continue;
        };
        if let Some(s) = first.and(second.inverse()).draw(stream) {
            rescale(&inputs[up], &mut strands[up], s);
            rescale(&inputs[down], &mut strands[down], -s);
        }
    }
}

/// Draws the shared scale with every segment's variance held, and so with the paths held.
pub fn draw_shared_scale(model: &StringModel, state: &mut ChainState, stream: &mut Stream) {
    let Some(spread) = model.shared_spread else { return };
    let (now, latents) = (state.scale(), &mut state.latents);
    let (precision, range) = (spread.powi(-2), (f64::NEG_INFINITY, f64::INFINITY));
    let mut prior = ScalePrior { precision, pull: -precision * now, range };
    for (input, strand) in latents.iter().flat_map(|it| model.inputs.iter().zip(&it.strands)) {
        let Some(of_strand) = ScalePrior::of(input, strand) else { return };
        prior = prior.and(of_strand.inverse());
    }
    if let Some(s) = prior.draw(stream) {
        let strands = latents.iter_mut().flat_map(|it| model.inputs.iter().zip(&mut it.strands));
        for (input, strand) in strands {
            rescale(input, strand, -s);
            rescale_shared(strand, s);
        }
    }
}

/// Multiplies the strand by exp(s), through the scale that it shares.
pub fn rescale_shared(strand: &mut Strand, s: f64) {
    strand.segmentation.scale += s;
    strand.scale_path(s.exp());
}
