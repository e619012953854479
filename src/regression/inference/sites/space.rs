//! The variables of a search: the kernel's, then the logarithms of the likelihood's free parameters.

use crate::kernel::Role;
use crate::kernel::space::Space;
use crate::likelihood::sites::LikelihoodParameter;
use crate::regression::averaging::TypicalPairs;
use crate::regression::search::lengths::roughened;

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

    /// The kernel's values with short length scales, for a function of the same size.
    pub fn roughened(&self, values: &[f64]) -> Option<Vec<f64>> {
        let (kernel, pairs) = (&self.kernel, self.signal.as_ref()?);
        let mut rough = roughened(kernel, values)?;
        let factor =
            (pairs.log_signal(values).ok()?.0.min(1.0) - pairs.log_signal(&rough).ok()?.0).exp();
        for &k in kernel.free.iter().filter(|&&k| kernel.suggestions[k].role == Role::Amplitude) {
            rough[k] = kernel.clamp(k, rough[k] * factor);
        }
        Some(rough)
    }

    pub fn bounds(&self) -> Vec<(f64, f64)> {
        let logs = self
            .free_parameters()
            .map(|k| self.parameters[k].bounds)
            .map(|(low, high)| (low.ln(), high.ln()));
        self.kernel.variable_bounds().into_iter().chain(logs).collect()
    }
}
