//! Student-t noise, as normal noise whose precision is multiplied by a Gamma weight in each row.
//!
//! Expectation propagation would give an outlier a negative precision, which no solver takes. So the
//! sites come from the variational bound that takes the weights to be independent of the function: each
//! is y, with the variance (nu s^2 + E[(y - f)^2]) / (nu + 1).

use rand::Rng;

use super::contract::{NumericLaw, Response, RowLaw};
use crate::numeric::gamma::{digamma_less_log, stirling_remainder};
use crate::numeric::normal::{NormalLaw, density, log_sum, root, tail};
use crate::runtime::{Error, Result, Stream};

pub struct StudentLaw {
    noise: f64,
    freedom: f64,
    /// The part of a row's term in the bound that depends on nu alone, and its derivative in ln nu.
    constant: (f64, f64),
}

/// A row that the others say nothing of has a cavity of infinite variance.
fn posterior(cavity: NormalLaw, site: NormalLaw) -> NormalLaw {
    site.times(NormalLaw { variance: cavity.variance.min(1e20 * site.variance), ..cavity })
}

impl StudentLaw {
    pub fn new(noise: f64, freedom: f64) -> Self {
        let (a, b) = (0.5 * (freedom + 1.0), 0.5 * freedom);
        let value = stirling_remainder(a) - stirling_remainder(b) + 0.5 * (b / a).ln();
        let slope = b * (digamma_less_log(a) - digamma_less_log(b));
        Self { noise, freedom, constant: (value, slope) }
    }

    /// The noise as a mixture of normals: the log of each one's weight, and its variance. The trapezoid
    /// rule is over the log of the Gamma weight, far enough down to explain this squared residual.
    fn mixture(&self, square: f64) -> impl Iterator<Item = (f64, f64)> {
        let b = 0.5 * self.freedom;
        let step = (1.3 * (b + 0.5) + 6.0).sqrt().recip();
        let (reach, far) =
            ((50.0 / b).sqrt(), (square / (self.freedom * self.noise)).ln_1p().min(600.0));
        let (first, last) =
            (-(far + reach + 25.0 / b) / step, reach.min((3.0 + 25.0 / b).ln()) / step);
        let constant = (step * (b / std::f64::consts::TAU).sqrt()).ln() - stirling_remainder(b);
        (first as i32..=last as i32 + 1).map(move |k| {
            let u = step * f64::from(k);
            (constant + b * (u - u.exp_m1()), self.noise * (-u).exp())
        })
    }
}

impl RowLaw for StudentLaw {
    fn refine(
        &self,
        Response { y, weight, .. }: Response,
        cavities: &[NormalLaw],
        sites: &mut [NormalLaw],
        score: &mut [f64],
    ) -> f64 {
        let (f, nu, noise) = (posterior(cavities[0], sites[0]), self.freedom, self.noise / weight);
        let variance = (nu * noise + (y - f.mean).powi(2) + f.variance) / (nu + 1.0);
        let penalty = |weight: f64| 0.5 * nu * (weight.ln() + 1.0 - weight);
        let (before, after) = (noise / sites[0].variance, noise / variance);
        score[0] = 0.5 * nu * (1.0 - after);
        score[1] = self.constant.1 + penalty(after);
        sites[0] = NormalLaw { mean: y, variance };
        self.constant.0 + penalty(before)
    }

    fn divides_noise(&self, response: Response) -> bool {
        response.weight > 1.0
    }

    /// The bound makes a row's precision 1 / s^2 on average, but its Fisher information is only
    /// (nu + 1) / (nu + 3) of that. This widens every site to match, and leaves the posterior mean.
    fn finished(&self, cavity: NormalLaw, site: NormalLaw) -> NormalLaw {
        let (f, factor) = (posterior(cavity, site), (self.freedom + 3.0) / (self.freedom + 1.0));
        NormalLaw { mean: f.mean + factor * (site.mean - f.mean), variance: factor * site.variance }
    }

    fn log_predictive(&self, Response { y, .. }: Response, latents: &[NormalLaw]) -> f64 {
        let (f, square) = (latents[0], (y - latents[0].mean).powi(2));
        let terms = self.mixture(square).map(|(log, noise)| log + f.widened(noise).log_density(y));
        log_sum(&terms.collect::<Vec<_>>())
    }

    fn numeric(&self) -> Option<&dyn NumericLaw> {
        Some(self)
    }
}

impl NumericLaw for StudentLaw {
    fn draw(&self, mean: f64, _: f64, stream: &mut Stream) -> Result<f64> {
        let law = rand_distr::StudentT::new(self.freedom).map_err(Error::invalid)?;
        Ok(mean + self.noise.sqrt() * stream.sample(law))
    }

    fn noise_variance(&self, _: f64, _: f64, _: f64) -> f64 {
        self.noise * self.freedom / (self.freedom - 2.0)
    }

    fn probability_below(&self, Response { y, weight, .. }: Response, f: NormalLaw) -> f64 {
        let below = |(log, noise): (f64, f64)| {
            log.exp() * tail((f.mean - y) / (f.variance + noise / weight.max(1.0)).sqrt())
        };
        self.mixture(0.0).map(below).sum()
    }

    fn quantile(&self, _: f64, mixture: &[(f64, NormalLaw)], probability: f64) -> f64 {
        // By the smaller tail, which keeps its digits.
        let (sign, wanted) =
            if probability > 0.5 { (1.0, 1.0 - probability) } else { (-1.0, probability) };
        let square = self.noise * wanted.powf(-2.0 / self.freedom);
        let noises: Vec<_> = self.mixture(square).map(|(log, noise)| (log.exp(), noise)).collect();
        let centre = mixture[0].1;
        let width = (centre.variance + self.noise).sqrt();
        let u = root((-100.0, 100.0), |u| {
            let (offset, mut beyond, mut slope) = (width * u.sinh(), 0.0, 0.0);
            for (weight, f) in mixture {
                for (share, noise) in &noises {
                    let deviation = (f.variance + noise).sqrt();
                    let z = (offset - sign * (f.mean - centre.mean)) / deviation;
                    beyond += weight * share * tail(z);
                    slope += weight * share * density(z) / deviation;
                }
            }
            ((wanted / beyond).ln(), slope * width * u.cosh() / beyond)
        });
        centre.mean + sign * width * u.sinh()
    }
}
