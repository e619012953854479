//! Normal noise, where some rows are known only to lie above or below a limit. Those are probit sites.
//!
//! For a logarithm of y, the noise has the mean that makes exp(f) the mean of y.

use super::contract::{
    LikelihoodParameter, MeanLink, NumericLaw, Response, RowLaw, SiteLikelihood, SiteStart,
    log_predictive_of_site, matching_site,
};
use crate::numeric::Matrix;
use crate::numeric::normal::{self, NormalLaw, density, log_probability, root, tail};
use crate::numeric::vector::{mean, mean_square};
use crate::require;
use crate::runtime::{Result, Stream, normal};

const FEWEST_VALUES: usize = 10;
/// In variances of the noise, a cavity that says nothing.
const WIDEST_CAVITY: f64 = 1e12;

#[derive(Clone, Copy)]
pub struct Censored {
    /// The variance, if it is known.
    pub noise: Option<f64>,
    pub is_logarithmic: bool,
}

struct CensoredLaw {
    family: Censored,
    noise: f64,
}

impl Censored {
    fn scaled(self, y: f64) -> f64 {
        if self.is_logarithmic { y.ln() } else { y }
    }
}

impl SiteLikelihood for Censored {
    fn link(&self) -> MeanLink {
        if self.is_logarithmic { MeanLink::Log } else { MeanLink::Identity }
    }

    fn check(&self, responses: &[Response]) -> Result<()> {
        let row = responses.iter().position(|it| self.is_logarithmic && it.y <= 0.0);
        require!(
            row.is_none(),
            "warp='log' needs a positive y, but row {} is not. For a censored row, y is the limit",
            row.unwrap_or(0)
        );
        Ok(())
    }

    fn is_informative(&self, responses: &[Response]) -> bool {
        responses.iter().filter(|it| it.censored == 0.0).count() >= FEWEST_VALUES
    }

    fn starts(&self, responses: &[Response]) -> Result<Vec<SiteStart>> {
        require!(
            responses.iter().any(|it| it.censored == 0.0),
            "every row is censored, so nothing says how far beyond its limit y lies. It takes at least one measured value"
        );
        let measured = responses.iter().filter(|it| it.censored == 0.0).map(|it| self.scaled(it.y));
        let (low, high) =
            measured.fold((f64::MAX, f64::MIN), |(low, high), y| (low.min(y), high.max(y)));
        // A limit that every measured value keeps to says little, however far off it is.
        let near = |it: &Response| match it.censored {
            -1.0 => self.scaled(it.y).min(high),
            _ => self.scaled(it.y).max(low),
        };
        let working: Vec<f64> = responses.iter().map(near).collect();
        let variance = mean_square(&working, mean(&working));
        let amplitude = if variance > 0.0 { variance } else { 1.0 };
        let site = |(it, &mean): (&Response, &f64)| NormalLaw {
            mean,
            variance: (0.1 + it.censored.abs()) * amplitude,
        };
        let sites = responses.iter().zip(&working).map(site).collect();
        Ok(vec![SiteStart {
            working: Matrix::from_column(working),
            least_noise: 1e-3,
            amplitude,
            sites,
        }])
    }

    fn parameters(
        &self,
        responses: &[Response],
        amplitude: f64,
        noise: f64,
    ) -> Vec<LikelihoodParameter> {
        vec![LikelihoodParameter::noise(self.noise, responses, amplitude, noise)]
    }

    fn at(&self, parameters: &[f64]) -> Box<dyn RowLaw> {
        Box::new(CensoredLaw { family: *self, noise: parameters[0] })
    }
}

impl CensoredLaw {
    /// The value that f would have if the noise were at its median.
    fn level(&self, response: Response) -> f64 {
        self.family.scaled(response.y) + self.bias(response.weight)
    }

    fn bias(&self, weight: f64) -> f64 {
        0.5 * self.noise / weight.max(1.0) * f64::from(self.family.is_logarithmic)
    }

    /// The log likelihood with f integrated out, and its slope and curvature in the mean of f.
    fn integrated(&self, response: Response, f: NormalLaw, noise: f64) -> (f64, f64, f64) {
        let (level, total) = (self.level(response), f.variance + noise);
        if response.censored == 0.0 {
            let log_jacobian = if self.family.is_logarithmic { -response.y.ln() } else { 0.0 };
            return (
                f.widened(noise).log_density(level) + log_jacobian,
                (level - f.mean) / total,
                total.recip(),
            );
        }
        let scale = response.censored / total.sqrt();
        let z = scale * (f.mean - level);
        let (log, ratio) = log_probability(z);
        (log, scale * ratio, (ratio * (z + ratio)).clamp(0.0, 1.0) / total)
    }
}

impl RowLaw for CensoredLaw {
    fn refine(
        &self,
        response: Response,
        cavities: &[NormalLaw],
        sites: &mut [NormalLaw],
        score: &mut [f64],
    ) -> f64 {
        let learned = self.noise / response.weight;
        let noise = learned + response.known_noise;
        let v = cavities[0].variance.min(WIDEST_CAVITY * noise);
        let cavity = NormalLaw { variance: v, ..cavities[0] };
        let (log, slope, bend) = self.integrated(response, cavity, noise);
        score[0] = 0.5 * learned * (slope * slope - bend) - self.bias(response.weight) * slope;
        let before = log_predictive_of_site(cavity, sites[0]);
        sites[0] = match response.censored {
            0.0 => NormalLaw { mean: self.level(response), variance: noise },
            _ => matching_site(
                cavity,
                slope * v,
                bend * v,
                v * (1.0 - bend * v).max(noise / (v + noise)),
            ),
        };
        log - before
    }

    fn divides_noise(&self, response: Response) -> bool {
        response.censored == 0.0 && response.weight > 1.0
    }

    fn log_predictive(&self, response: Response, latents: &[NormalLaw]) -> f64 {
        self.integrated(response, latents[0], self.noise).0
    }

    fn numeric(&self) -> Option<&dyn NumericLaw> {
        Some(self)
    }
}

impl NumericLaw for CensoredLaw {
    fn draw(&self, mean: f64, _: f64, stream: &mut Stream) -> Result<f64> {
        let noise = self.noise.sqrt() * normal(stream);
        Ok(if self.family.is_logarithmic {
            mean * (noise - self.bias(1.0)).exp()
        } else {
            mean + noise
        })
    }

    fn noise_variance(&self, mean: f64, variance: f64, _: f64) -> f64 {
        if self.family.is_logarithmic {
            (mean * mean + variance) * self.noise.exp_m1()
        } else {
            self.noise
        }
    }

    /// NaN for a censored row, whose value is not known.
    fn probability_below(&self, response: Response, f: NormalLaw) -> f64 {
        let variance = f.variance + self.noise / response.weight.max(1.0) + response.known_noise;
        if response.censored == 0.0 {
            tail((f.mean - self.level(response)) / variance.sqrt())
        } else {
            f64::NAN
        }
    }

    fn quantile(&self, _: f64, mixture: &[(f64, NormalLaw)], probability: f64) -> f64 {
        let (score, deviation) =
            (normal::quantile(probability), |f: &NormalLaw| (f.variance + self.noise).sqrt());
        let each = mixture.iter().map(|(_, f)| f.mean + score * deviation(f));
        let bracket =
            each.fold((f64::MAX, f64::MIN), |(low, high), it| (low.min(it), high.max(it)));
        let level = root(bracket, |level| {
            mixture.iter().fold((-probability, 0.0), |(excess, slope), (weight, f)| {
                let z = (level - f.mean) / deviation(f);
                (excess + weight * tail(-z), slope + weight * density(z) / deviation(f))
            })
        });
        if self.family.is_logarithmic { (level - self.bias(1.0)).exp() } else { level }
    }
}
