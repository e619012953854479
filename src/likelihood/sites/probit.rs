//! Classes, numbered from 0, by expectation propagation.
//!
//! Of two classes, the second is seen where f plus standard normal noise is positive. With more, each
//! has such a function, learned against the rest. Learning them jointly would need a posterior that
//! couples the classes: with independent ones the sites do not settle, since nothing pins what the
//! functions have in common.
//!
//! A class's probability is then in proportion to a power of that against the rest. With many rows
//! those add up to 1, and the power is 1. With few, each function's doubt is counted once per class,
//! and a higher power makes up for it.

use super::contract::{
    LikelihoodParameter, Response, RowLaw, SiteLikelihood, SiteStart, log_predictive_of_site,
    matching_site,
};
use crate::numeric::Matrix;
use crate::numeric::normal::{self, NormalLaw, log_probability, log_sum};
use crate::optimize::peak;
use crate::require;
use crate::runtime::Result;

const AMPLITUDE: f64 = 2.0;
const FEWEST_MEMBERS: usize = 5;
/// The median of the power's log-normal prior, and its spread.
const POWER_PRIOR: (f64, f64) = (1.15, 0.25);
/// Separable classes can have functions that are far larger than the noise.
const WIDEST_CAVITY: f64 = 1e12;

#[derive(Clone, Copy)]
pub struct Probit {
    pub classes: usize,
}

struct ProbitLaw {
    classes: usize,
    power: f64,
}

impl Probit {
    fn sizes(self, responses: &[Response]) -> Vec<usize> {
        let mut sizes = vec![0; self.classes];
        responses.iter().for_each(|response| sizes[response.y as usize] += 1);
        sizes
    }
}

impl SiteLikelihood for Probit {
    fn latents(&self) -> usize {
        if self.classes == 2 { 1 } else { self.classes }
    }

    fn saturates(&self) -> bool {
        true
    }

    fn check(&self, responses: &[Response]) -> Result<()> {
        let is_class = |y: f64| y.fract() == 0.0 && (0.0..self.classes as f64).contains(&y);
        require!(responses.iter().all(|it| is_class(it.y)), "classes must be numbered from 0");
        Ok(())
    }

    fn is_informative(&self, responses: &[Response]) -> bool {
        self.sizes(responses).iter().all(|&size| size >= FEWEST_MEMBERS)
    }

    fn starts(&self, responses: &[Response]) -> Result<Vec<SiteStart>> {
        let (rows, latents) = (responses.len(), self.latents());
        let sizes = self.sizes(responses).split_off(self.classes - latents);
        let shares: Vec<f64> = sizes.iter().map(|&size| size as f64 / rows as f64).collect();
        require!(shares.iter().all(|&p| 0.0 < p && p < 1.0), "every class needs a member");
        let spread = (shares.iter().map(|p| p * (1.0 - p)).sum::<f64>() / latents as f64).sqrt();
        let working = Matrix::from_fn(rows, latents, |i, k| {
            let is_member = responses[i].y as usize == k + self.classes - latents;
            (f64::from(is_member) - shares[k]) * AMPLITUDE.sqrt() / spread
        })?;
        // A row's first sites depend on its class alone.
        let prior = |&p: &f64| NormalLaw {
            mean: std::f64::consts::SQRT_2 * normal::quantile(p),
            variance: 1.0,
        };
        let cavities: Vec<NormalLaw> = shares.iter().map(prior).collect();
        let of_class = |class: usize| {
            let mut sites = cavities.clone();
            self.at(&[]).refine(Response::of(class as f64), &cavities, &mut sites, &mut []);
            sites
        };
        let by_class: Vec<_> = (0..self.classes).map(of_class).collect();
        let sites = responses.iter().flat_map(|it| &by_class[it.y as usize]).copied().collect();
        Ok(vec![SiteStart { working, least_noise: 0.2, amplitude: AMPLITUDE, sites }])
    }

    fn parameters(&self, _: &[Response], _: f64, _: f64) -> Vec<LikelihoodParameter> {
        Vec::from_iter(
            (self.classes > 2).then_some(LikelihoodParameter { start: 1.0, bounds: (1.0, 1.0) }),
        )
    }

    fn calibrate(
        &self,
        parameters: &mut [f64],
        responses: &[Response],
        cavities: &[NormalLaw],
    ) -> Result<()> {
        let [power] = parameters else { return Ok(()) };
        let logs: Vec<f64> = against_rest(cavities).collect();
        let log_posterior = |log_power: f64| {
            let power = log_power.exp();
            let of_row = |(logs, response): (&[f64], &Response)| {
                let scaled: Vec<f64> = logs.iter().map(|log| power * log).collect();
                scaled[response.y as usize] - log_sum(&scaled)
            };
            let score = (log_power - POWER_PRIOR.0.ln()) / POWER_PRIOR.1;
            logs.chunks(self.classes).zip(responses).map(of_row).sum::<f64>() - 0.5 * score * score
        };
        *power = peak((-2.0, 2.0), log_posterior)?.exp();
        Ok(())
    }

    fn at(&self, parameters: &[f64]) -> Box<dyn RowLaw> {
        Box::new(ProbitLaw {
            classes: self.classes,
            power: parameters.first().copied().unwrap_or(1.0),
        })
    }
}

/// The log probability of the class, 0 or 1, with its slope and its curvature in the mean.
fn binary(class: f64, latent: NormalLaw) -> (f64, (f64, f64)) {
    let scale = (2.0 * class - 1.0) / (1.0 + latent.variance).sqrt();
    let z = scale * latent.mean;
    let (log, ratio) = log_probability(z);
    (log, (scale * ratio, scale * scale * (ratio * (z + ratio)).clamp(0.0, 1.0)))
}

/// The log probability of each class against the rest.
fn against_rest(latents: &[NormalLaw]) -> impl Iterator<Item = f64> {
    latents.iter().map(|&latent| binary(1.0, latent).0)
}

impl RowLaw for ProbitLaw {
    fn refine(
        &self,
        response: Response,
        cavities: &[NormalLaw],
        sites: &mut [NormalLaw],
        _: &mut [f64],
    ) -> f64 {
        let refine = |(class, (cavity, site)): (usize, (&NormalLaw, &mut NormalLaw))| {
            let v = cavity.variance.min(WIDEST_CAVITY);
            let cavity = NormalLaw { variance: v, ..*cavity };
            let (log, (slope, bend)) = binary(f64::from(response.y as usize == class), cavity);
            let before = log_predictive_of_site(cavity, *site);
            *site = matching_site(cavity, slope * v, bend * v, v * (1.0 - bend * v));
            log - before
        };
        (self.classes - cavities.len()..).zip(cavities.iter().zip(sites)).map(refine).sum()
    }

    fn log_predictive(&self, response: Response, latents: &[NormalLaw]) -> f64 {
        match latents {
            [latent] => binary(response.y, *latent).0,
            _ => {
                let logs: Vec<f64> = against_rest(latents).map(|log| self.power * log).collect();
                logs[response.y as usize] - log_sum(&logs)
            }
        }
    }
}
