//! What every likelihood provides.

use crate::numeric::vector::dot;
use crate::optimize::along_line;
use crate::runtime::{Result, Stream, Task};
use crate::vectorized;

/// The density of the observations, given each latent function's values at the rows.
pub trait Likelihood: Send + Sync {
    /// Summed over the rows. Terms in y alone may be left out.
    fn log_density(&self, f: &[Vec<f64>], y: &[f64], parameters: &[f64]) -> Result<f64>;

    /// The log density's derivative in each latent function at each row, if it is known. It only
    /// guides proposals.
    fn gradient(&self, _: Observed, _parameters: &[f64]) -> Result<Option<Vec<Vec<f64>>>> {
        Ok(None)
    }

    /// With several latent functions: the same likelihood of one alone, if the others only offset it.
    fn reduced(&self, _: Observed, _index: usize) -> Option<Reduced> {
        None
    }

    /// The first value of each parameter.
    fn start(&self) -> Vec<f64> {
        Vec::new()
    }

    /// By default each parameter is standard normal, and the density maps it to its natural range.
    fn log_prior(&self, parameters: &[f64]) -> Result<f64> {
        Ok(-0.5 * dot(parameters, parameters))
    }

    /// The parameters as users know them, where 1 in y stands for `unit`.
    fn reported(&self, parameters: &[f64], _unit: f64) -> Vec<f64> {
        parameters.to_vec()
    }

    fn noise(&self) -> Option<&dyn Noise> {
        None
    }

    fn augmentation(&self) -> Option<&dyn Augmentation> {
        None
    }

    fn is_gaussian(&self) -> bool {
        false
    }

    /// Whether it keeps its observations, and takes no y.
    fn holds_observations(&self) -> bool {
        false
    }

    /// Whether only the differences between several latent functions matter.
    fn is_relative(&self) -> bool {
        false
    }

    /// Slice-samples each parameter, given the log likelihood as a function of them all.
    fn draw_parameters(
        &self,
        parameters: &mut [f64],
        stream: &mut Stream,
        likelihood: &mut dyn FnMut(&[f64]) -> Result<f64>,
    ) -> Result<()> {
        for (index, start) in self.start().into_iter().enumerate() {
            let width = if start == 0.0 { 0.5 } else { 0.5 * start.abs() };
            parameters[index] = along_line(stream, parameters[index], width, |value| {
                parameters[index] = value;
                let prior = self.log_prior(parameters)?;
                Ok(if prior == f64::NEG_INFINITY { prior } else { prior + likelihood(parameters)? })
            })?;
        }
        Ok(())
    }
}

/// For y = f + noise. The first parameter must be the noise's scale, as the Gaussian likelihood has it.
pub trait Noise {
    /// From the reported parameters.
    fn variance(&self, reported: &[f64]) -> f64;

    fn add_to(&self, f: &mut [f64], parameters: &[f64], stream: &mut Stream) -> Result<()>;
}

/// For a likelihood that is Gaussian given one more variable per row.
pub trait Augmentation: Sync {
    /// Draws those variables for latent function `index`, after any parameters that they would pin.
    fn draw(
        &self,
        task: &Task,
        observed: Observed,
        index: usize,
        parameters: &mut [f64],
        stream: &mut Stream,
    ) -> Result<Sites>;
}

/// Each latent function at the rows, and y.
pub type Observed<'a> = (&'a [Vec<f64>], &'a [f64]);

/// Up to a constant, the log density is that of this y, given one latent function less the offset.
pub struct Reduced {
    pub offset: Vec<f64>,
    pub y: Vec<f64>,
}

/// A value per row, from f and y there.
#[inline(always)]
pub fn at_each_row(f: &[f64], y: &[f64], term: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    let mut out = f.to_vec();
    vectorized! { for (out, &y) in out.iter_mut().zip(y) { *out = term(*out, y); } }
    out
}

/// A Gaussian term per row.
pub struct Sites {
    /// Each precision, as a multiple of any noise's. `None` if all are 1.
    pub weights: Option<Vec<f64>>,
    /// Each mean, less the latent function.
    pub residuals: Vec<f64>,
}

/// The sum of a term per row, with vector instructions. `sum_over_rows!` inlines the term.
#[inline(always)]
pub fn total(f: &[f64], y: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let mut sums = [0.0; 32];
    vectorized! {
        for (f, y) in f.chunks(32).zip(y.chunks(32)) {
            for ((sum, &f), &y) in sums.iter_mut().zip(f).zip(y) {
                *sum += term(f, y);
            }
        }
    }
    sums.iter().sum()
}

#[macro_export]
#[doc(hidden)]
macro_rules! sum_over_rows {
    ($f:expr, $y:expr, |$a:pat_param, $b:pat_param| $term:expr) => {
        $crate::likelihood::total(
            $f,
            $y,
            #[inline(always)]
            |$a, $b| $term,
        )
    };
}
