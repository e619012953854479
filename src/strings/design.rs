//! From what a user chose to the model that the chains sample.

use std::sync::Arc;

use super::link::Link;
use super::model::{Algorithm, Level, Probes, StringModel};
use super::prior::{Input, Intensity};
use crate::kernel::Sum;
use crate::kernel::space::Hyperparameter;
use crate::likelihood::Likelihood;
use crate::numeric::Matrix;
use crate::require;
use crate::runtime::Result;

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
}

impl SamplerDesign {
    /// The kernel has one term per column.
    pub fn model(
        self,
        kernel: &Sum,
        hyperparameters: &[Hyperparameter],
        likelihood: Arc<dyn Likelihood>,
    ) -> Result<StringModel> {
        let Self { algorithm, centre, unit, level, .. } = self;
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
        // Under the sum a strand is in the units of y. A factor in a product has none.
        let size = (link.share(varying.len()), if link == Link::Sum { unit } else { 1.0 });
        let mut inputs = Vec::new();
        for (column, knots) in varying {
            let (term, range) = kernel.terms()[column].clone();
            let mut input = Input::new(column, knots, term, &hyperparameters[range], size)?;
            let (mean, shape) = (self.expected_counts[column], self.count_shapes[column]);
            input.intensity = (mean > 0.0).then(|| Intensity::new(mean, shape, input.span()));
            inputs.push(input);
        }
        let (probes, latents) = (Probes::new(self.probes, &inputs)?, self.latents.max(1));
        Ok(StringModel {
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
