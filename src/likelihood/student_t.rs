//! Student-t noise, whose parameters are its scale and its shape.

use std::f64::consts::PI;

use rand::Rng;
use rand_distr::Gamma;

use super::contract::{Augmentation, Likelihood, Noise, Observed, Sites, at_each_row};
use super::gaussian::{self, variance};
use super::sites::{LikelihoodParameter, Response, RowLaw, SiteLikelihood, SiteStart, StudentLaw};
use crate::numeric::Matrix;
use crate::numeric::elementary::ln_1p;
use crate::numeric::normal::NormalLaw;
use crate::numeric::robust::inner_range;
use crate::numeric::vector::{mean, mean_square};
use crate::runtime::{Error, Result, Stream, Task};
use crate::sum_over_rows;

/// With sites. Above 2, so that the noise has a variance.
const FREEDOM: LikelihoodParameter = LikelihoodParameter { start: 4.0, bounds: (2.1, 100.0) };
/// The cautious start doubts values that lie more than this many interquartile ranges beyond the quartiles.
const FENCE: f64 = 1.5;

pub struct StudentT {
    /// The square of the scale, if it is known. The sampler always learns it.
    pub noise: Option<f64>,
}

/// The sampler's degrees of freedom: above 2, so that the noise has a variance, with a median of 5.
fn freedom(shape: f64) -> f64 {
    2.0 + 3.0 * shape.exp()
}

impl Likelihood for StudentT {
    fn log_density(&self, f: &[Vec<f64>], y: &[f64], parameters: &[f64]) -> Result<f64> {
        let nu = freedom(parameters[1]);
        let inverse = (nu * variance(parameters[0])).recip();
        let constant =
            libm::lgamma(0.5 * (nu + 1.0)) - libm::lgamma(0.5 * nu) + 0.5 * (inverse / PI).ln();
        let misfit = sum_over_rows!(&f[0], y, |f, y| ln_1p(inverse * (y - f) * (y - f)));
        Ok(y.len() as f64 * constant - 0.5 * (nu + 1.0) * misfit)
    }

    fn gradient(&self, (f, y): Observed, parameters: &[f64]) -> Result<Option<Vec<Vec<f64>>>> {
        let (variance, nu) = (variance(parameters[0]), freedom(parameters[1]));
        let slope = |f, y: f64| (nu + 1.0) * (y - f) / (nu * variance + (y - f) * (y - f));
        Ok(Some(vec![at_each_row(&f[0], y, slope)]))
    }

    fn start(&self) -> Vec<f64> {
        vec![0.0; 2]
    }

    fn log_prior(&self, parameters: &[f64]) -> Result<f64> {
        Ok(gaussian::log_prior(parameters[0]) - 0.5 * parameters[1] * parameters[1])
    }

    fn reported(&self, parameters: &[f64], unit: f64) -> Vec<f64> {
        vec![variance(parameters[0]) * unit * unit, freedom(parameters[1])]
    }

    fn noise(&self) -> Option<&dyn Noise> {
        Some(self)
    }

    fn augmentation(&self) -> Option<&dyn Augmentation> {
        Some(self)
    }
}

impl Noise for StudentT {
    fn variance(&self, reported: &[f64]) -> f64 {
        reported[0] * reported[1] / (reported[1] - 2.0)
    }

    fn add_to(&self, f: &mut [f64], parameters: &[f64], stream: &mut Stream) -> Result<()> {
        let size = variance(parameters[0]).sqrt();
        let law = rand_distr::StudentT::new(freedom(parameters[1])).map_err(Error::invalid)?;
        f.iter_mut().for_each(|f| *f += size * stream.sample(law));
        Ok(())
    }
}

/// A Gaussian whose precision is Gamma.
impl Augmentation for StudentT {
    fn draw(
        &self,
        task: &Task,
        (f, y): Observed,
        _: usize,
        parameters: &mut [f64],
        stream: &mut Stream,
    ) -> Result<Sites> {
        let mut likelihood =
            |trial: &[f64]| task.check().and_then(|()| self.log_density(f, y, trial));
        self.draw_parameters(parameters, stream, &mut likelihood)?;
        let (variance, nu) = (variance(parameters[0]), freedom(parameters[1]));
        let gamma = Gamma::new(0.5 * (nu + 1.0), 2.0).map_err(Error::invalid)?;
        let residuals = at_each_row(&f[0], y, |f, y| y - f);
        let weights = residuals.iter().map(|r| stream.sample(gamma) / (nu + r * r / variance));
        Ok(Sites { weights: Some(weights.collect()), residuals })
    }
}

fn fences(y: &[f64]) -> (f64, f64) {
    let mut values = y.to_vec();
    // Where most values are equal, quantiles further out take the quartiles' place.
    let mut rank = y.len() / 4;
    loop {
        let (low, high) = inner_range(&mut values, rank);
        if low < high || rank == 0 {
            return (low - FENCE * (high - low), high + FENCE * (high - low));
        }
        rank /= 2;
    }
}

impl SiteLikelihood for StudentT {
    /// Values far from the rest may be outliers, or peaks of the function.
    fn starts(&self, responses: &[Response]) -> Result<Vec<SiteStart>> {
        let y: Vec<f64> = responses.iter().map(|it| it.y).collect();
        let start = |working: Vec<f64>| {
            let variance = mean_square(&working, mean(&working));
            let amplitude = if variance > 0.0 { variance } else { 1.0 };
            let site = |(&y, near): (&f64, &f64)| NormalLaw {
                mean: y,
                variance: 0.1 * amplitude + (y - near).powi(2),
            };
            let sites = y.iter().zip(&working).map(site).collect();
            SiteStart { working: Matrix::from_column(working), least_noise: 1e-6, amplitude, sites }
        };
        let (low, high) = fences(&y);
        let clipped: Vec<f64> = y.iter().map(|y| y.max(low).min(high)).collect();
        let whole = (clipped != y).then(|| start(y.clone()));
        Ok([start(clipped)].into_iter().chain(whole).collect())
    }

    fn parameters(
        &self,
        responses: &[Response],
        amplitude: f64,
        noise: f64,
    ) -> Vec<LikelihoodParameter> {
        vec![LikelihoodParameter::noise(self.noise, responses, amplitude, 0.5 * noise), FREEDOM]
    }

    fn at(&self, parameters: &[f64]) -> Box<dyn RowLaw> {
        Box::new(StudentLaw::new(parameters[0], parameters[1]))
    }
}
