//! Real Fourier transforms with zero padding, for convolutions and correlations.

use std::cell::RefCell;
use std::sync::{Arc, OnceLock};

pub use realfft::num_complex::Complex64;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use crate::runtime::{Result, Task};

/// The total length of the plans that a thread keeps.
const KEPT_LENGTH: usize = 1 << 21;

#[derive(Clone)]
pub struct Fourier {
    length: usize,
    forward: Arc<OnceLock<Arc<dyn RealToComplex<f64>>>>,
    inverse: Arc<OnceLock<Arc<dyn ComplexToReal<f64>>>>,
}

/// The least length of the form 2^a or 3 * 2^a or 5 * 2^a that is at least `least`.
pub fn fast_length(least: usize) -> usize {
    let length = |odd: usize| odd * least.div_ceil(odd).next_power_of_two().max(2);
    length(1).min(length(3)).min(length(5))
}

impl Fourier {
    /// Planning costs as much as a transform, so each thread keeps its last few plans.
    pub fn new(length: usize) -> Self {
        thread_local!(static PLANS: RefCell<Vec<Fourier>> = const { RefCell::new(Vec::new()) });
        PLANS.with_borrow_mut(|plans| {
            if let Some(found) = plans.iter().find(|plan| plan.length() == length) {
                return found.clone();
            }
            let made = Self { length, forward: Arc::default(), inverse: Arc::default() };
            while !plans.is_empty()
                && (plans.len() >= 4
                    || plans.iter().map(Self::length).sum::<usize>() + length > KEPT_LENGTH)
            {
                plans.remove(0);
            }
            plans.extend((length <= KEPT_LENGTH).then(|| made.clone()));
            made
        })
    }

    /// Long enough that products of transforms of `count` values do not wrap around.
    pub fn for_convolution(count: usize) -> Self {
        Self::new(fast_length(2 * count))
    }

    pub fn length(&self) -> usize {
        self.length
    }

    /// Runs `work`, which cancellation may leave behind if the transform is long enough to delay it.
    pub fn abandonable<T: Send + 'static>(
        &self,
        task: &Task,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Result<T> {
        let plan = self.clone();
        if self.length <= KEPT_LENGTH {
            Ok(work(self))
        } else {
            task.abandonable(move || Ok(work(&plan)))
        }
    }

    pub fn forward(&self, values: &[f64]) -> Vec<Complex64> {
        self.consume(values.to_vec())
    }

    /// As [`Self::forward`], using the values as working space.
    pub fn consume(&self, mut values: Vec<f64>) -> Vec<Complex64> {
        values.resize(self.length(), 0.0);
        let plan = self.forward.get_or_init(|| RealFftPlanner::new().plan_fft_forward(self.length));
        let mut output = plan.make_output_vec();
        // It fails only for buffers of the wrong length.
        let _ = plan.process(&mut values, &mut output);
        output
    }

    /// The transform of the even sequence with these values at lags 0, 1, ...
    pub fn even(&self, values: &[f64]) -> Vec<f64> {
        self.forward(values).iter().map(|term| 2.0 * term.re - values[0]).collect()
    }

    /// The first `count` values of the inverse transform of `terms`.
    pub fn inverse(&self, terms: impl Iterator<Item = Complex64>, count: usize) -> Vec<f64> {
        let scale = (self.length() as f64).recip();
        let mut input: Vec<_> = terms.map(|term| term * scale).collect();
        let plan =
            self.inverse.get_or_init(|| RealFftPlanner::new().plan_fft_inverse(self.length()));
        let mut output = plan.make_output_vec();
        // It reports imaginary rounding errors in the terms that must be real, and ignores them.
        let _ = plan.process(&mut input, &mut output);
        output.truncate(count);
        output
    }

    /// The sum over j of a[j] * b[j + lag], for lags below `count`, from the two transforms.
    pub fn correlate(&self, a: &[Complex64], b: &[Complex64], count: usize) -> Vec<f64> {
        self.inverse(a.iter().zip(b).map(|(a, b)| a.conj() * b), count)
    }
}
