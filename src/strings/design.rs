//! From what a user chose to the model that the chains sample.

use std::sync::Arc;

use super::link::Link;
use super::model::{Algorithm, Level, Probes, StringModel};
use super::prior::{Input, Intensity, Spreads};
use crate::kernel::Sum;
use crate::kernel::space::Hyperparameter;
use crate::likelihood::Likelihood;
use crate::numeric::Matrix;
use crate::require;
use crate::runtime::Result;

/// The median variance of pooled strands together. Log odds are seldom as small as 1.
const POOLED_VARIANCE: f64 = 6.0;

/// A model apart from its kernel and likelihood.
pub struct SamplerDesign {
    pub link: Link,
    pub latents: usize,
    pub algorithm: Algorithm,
    /// By column, as are the mean number of change points (0 allows none) and its Gamma shape.
    pub knots: Vec<Vec<f64>>,
    pub expected_counts: Vec<f64>,
    pub count_shapes: Vec<f64>,
    pub probes: Matrix,
    /// A latent value f stands for centre + unit * f.
    pub centre: f64,
    pub unit: f64,
    pub level: Level,
    /// Whether the strands of a sum have [`Spreads::POOLED`].
    pub pooled: bool,
    pub sparse_share: f64,
    /// Whether stray knots move the priors, as they do in models saved in formats up to 7.
    pub counts_strays: bool,
}

impl SamplerDesign {
    /// The kernel has one term per column.
    pub fn model(
        self,
        kernel: &Sum,
        hyperparameters: &[Hyperparameter],
        likelihood: Arc<dyn Likelihood>,
    ) -> Result<StringModel> {
        let Self { algorithm, centre, unit, level, sparse_share, .. } = self;
        kernel.check_length(hyperparameters.len())?;
        let widths = [
            kernel.terms().len(),
            self.probes.cols(),
            self.expected_counts.len(),
            self.count_shapes.len(),
        ];
        require!(
            widths == [self.knots.len(); 4],
            "the knots, the kernel and X differ in their columns"
        );
        let varying: Vec<_> =
            self.knots.into_iter().enumerate().filter(|(_, knots)| knots.len() > 1).collect();
        let link = self.link.among(varying.len());
        let pooled = self.pooled && link.is_sum() && !varying.is_empty();
        let variance = if pooled { POOLED_VARIANCE } else { 1.0 };
        // Under the sum a strand is in the units of y. A factor in a product has none.
        let size = (variance * link.share(varying.len()), if link.is_sum() { unit } else { 1.0 });
        let (spreads, mut inputs) =
            (if pooled { Spreads::POOLED } else { Spreads::WIDE }, Vec::new());
        for (column, knots) in varying {
            let (term, range) = kernel.terms()[column].clone();
            let mut input = Input::new(
                column,
                knots,
                term,
                &hyperparameters[range],
                size,
                spreads,
                self.counts_strays,
            )?;
            let (mean, shape) = (self.expected_counts[column], self.count_shapes[column]);
            input.intensity = (mean > 0.0).then(|| Intensity::new(mean, shape, input.span()));
            inputs.push(input);
        }
        let (probes, latents) = (Probes::new(self.probes, &inputs)?, self.latents.max(1));
        let shares = pooled && inputs.iter().all(Input::has_open_amplitude);
        Ok(StringModel {
            shared_spread: shares.then_some(Spreads::SHARED),
            sparse_share: if link.is_sum() { sparse_share } else { 0.0 },
            inputs,
            link,
            latents,
            level,
            likelihood,
            algorithm,
            centre,
            unit,
            probes,
        })
    }
}
