//! The variables of a search: the kernel's, then the logarithms of the likelihood's free parameters.

use crate::kernel::space::Space;
use crate::likelihood::sites::LikelihoodParameter;
use crate::regression::averaging::TypicalPairs;

#[derive(Clone)]
pub struct SiteSpace {
    pub kernel: Space,
    pub parameters: Vec<LikelihoodParameter>,
    /// Any weak prior on the size of the function. It keeps that finite for classes that separate.
    pub signal: Option<TypicalPairs>,
}

/// The kernel's hyperparameters, and the likelihood's.
#[derive(Clone)]
pub struct SiteValues {
    pub kernel: Vec<f64>,
    pub likelihood: Vec<f64>,
}

impl SiteSpace {
    pub fn free_parameters(&self) -> impl Iterator<Item = usize> {
        (0..self.parameters.len())
            .filter(|&k| self.parameters[k].bounds.0 < self.parameters[k].bounds.1)
    }

    pub fn point(&self, values: &SiteValues) -> Vec<f64> {
        let logs = self.free_parameters().map(|k| values.likelihood[k].ln());
        self.kernel.point(&values.kernel).into_iter().chain(logs).collect()
    }

    pub fn values(&self, point: &[f64]) -> SiteValues {
        let (of_kernel, logs) = point.split_at(self.kernel.free.len());
        let mut likelihood: Vec<f64> = self.parameters.iter().map(|it| it.start).collect();
        for (k, log) in self.free_parameters().zip(logs) {
            likelihood[k] =
                log.exp().clamp(self.parameters[k].bounds.0, self.parameters[k].bounds.1);
        }
        SiteValues { kernel: self.kernel.values(of_kernel), likelihood }
    }

    pub fn bounds(&self) -> Vec<(f64, f64)> {
        let logs = self
            .free_parameters()
            .map(|k| self.parameters[k].bounds)
            .map(|(low, high)| (low.ln(), high.ln()));
        self.kernel.variable_bounds().into_iter().chain(logs).collect()
    }
}
