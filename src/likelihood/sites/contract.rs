//! What a likelihood provides, to be replaced by sites.

use std::f64::consts::TAU;

use crate::numeric::Matrix;
use crate::numeric::normal::NormalLaw;
use crate::runtime::{Result, Stream};

/// The least share of a cavity's variance that a site takes away. A cavity is found by subtracting the
/// site's variance, and a weaker site would leave it no digits.
const LEAST_SHRINKAGE: f64 = 1e-9;
/// The variance of a cavity that says nothing, for a function whose unit is 1.
const VAGUE: f64 = 1e4;

/// One row's observation.
#[derive(Debug, Clone, Copy)]
pub struct Response {
    pub y: f64,
    /// The factor on a rate, or the number of trials; otherwise 1.
    pub exposure: f64,
    /// How many rows it counts as.
    pub weight: f64,
    /// -1 if the truth is at most y, 1 if it is at least y, and otherwise 0.
    pub censored: f64,
    /// The variance of any error bar, over the weight.
    pub known_noise: f64,
}

impl Response {
    pub fn of(y: f64) -> Self {
        Self { y, exposure: 1.0, weight: 1.0, censored: 0.0, known_noise: 0.0 }
    }
}

/// What f is of the mean of y over its exposure.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum MeanLink {
    Identity,
    Log,
    Logit,
}

/// Where a fit may begin.
pub struct SiteStart {
    /// Rough values of the latent functions, a column each, from which a Gaussian fit takes the
    /// kernel's starting values.
    pub working: Matrix,
    /// The share of their variance that is certainly noise.
    pub least_noise: f64,
    /// The variance that a latent function is expected to have.
    pub amplitude: f64,
    /// Row after row.
    pub sites: Vec<NormalLaw>,
}

/// A positive number, which is searched by its logarithm.
#[derive(Debug, Clone, Copy)]
pub struct LikelihoodParameter {
    pub start: f64,
    pub bounds: (f64, f64),
}

impl LikelihoodParameter {
    /// A variance of noise at a weight of 1, unless it is `known`. `start` is that of a typical row.
    pub fn noise(known: Option<f64>, responses: &[Response], amplitude: f64, start: f64) -> Self {
        let weight =
            responses.iter().map(|it| it.weight.max(1.0)).sum::<f64>() / responses.len() as f64;
        let bounds =
            known.map_or((1e-10 * amplitude * weight, 1e4 * amplitude * weight), |it| (it, it));
        Self { start: (start * weight).clamp(bounds.0, bounds.1), bounds }
    }
}

pub trait SiteLikelihood: Send + Sync {
    fn latents(&self) -> usize {
        1
    }

    fn link(&self) -> MeanLink {
        MeanLink::Identity
    }

    /// Whether the rows see little but the signs of large functions. A flat prior on the level would
    /// then reward their growing without end.
    fn saturates(&self) -> bool {
        false
    }

    /// Fails at the first row that it cannot take.
    fn check(&self, _responses: &[Response]) -> Result<()> {
        Ok(())
    }

    /// What to fit in place of these rows, if they leave a flat level with no proper posterior.
    fn with_proper_level(&self, _responses: &[Response]) -> Option<Vec<Response>> {
        None
    }

    /// Whether a subset with these rows says enough for a search to begin on it.
    fn is_informative(&self, _responses: &[Response]) -> bool {
        true
    }

    /// Several if the fit may have several optima, the most cautious first.
    fn starts(&self, responses: &[Response]) -> Result<Vec<SiteStart>>;

    /// Given a start's amplitude, and the variance of the noise in its working values.
    fn parameters(
        &self,
        _responses: &[Response],
        _amplitude: f64,
        _noise: f64,
    ) -> Vec<LikelihoodParameter> {
        Vec::new()
    }

    /// Sets any parameters that only predictions use, from how well each row's cavities predict it.
    fn calibrate(
        &self,
        _parameters: &mut [f64],
        _responses: &[Response],
        _cavities: &[NormalLaw],
    ) -> Result<()> {
        Ok(())
    }

    fn at(&self, parameters: &[f64]) -> Box<dyn RowLaw>;
}

/// A likelihood at given values of its parameters. Slices have an entry per latent function.
pub trait RowLaw: Send + Sync {
    /// Replaces a row's sites by better ones. Returns what the row adds to the Gaussian log likelihood
    /// of the sites as they were, to make the log evidence. `score` gets the derivatives of that in
    /// the logarithms of the parameters.
    fn refine(
        &self,
        response: Response,
        cavities: &[NormalLaw],
        sites: &mut [NormalLaw],
        score: &mut [f64],
    ) -> f64;

    /// Whether `refine` divides a noise of its own by the row's weight. Copies would drive that to zero.
    /// So would the division, for a weight below 1.
    fn divides_noise(&self, _response: Response) -> bool {
        false
    }

    /// The site to predict with, once refining changes nothing.
    fn finished(&self, _cavity: NormalLaw, site: NormalLaw) -> NormalLaw {
        site
    }

    /// The log density of a new response, given independent laws of the latent functions.
    fn log_predictive(&self, response: Response, latents: &[NormalLaw]) -> f64;

    /// `None` for classes.
    fn numeric(&self) -> Option<&dyn NumericLaw> {
        None
    }
}

/// For responses that have an order and a mean.
pub trait NumericLaw: Sync {
    /// A response with this expectation.
    fn draw(&self, mean: f64, exposure: f64, stream: &mut Stream) -> Result<f64>;

    /// What a response varies by about its expectation, where that has this mean and variance.
    fn noise_variance(&self, mean: f64, variance: f64, exposure: f64) -> f64;

    /// The probability of a smaller response, and half that of an equal one.
    fn probability_below(&self, response: Response, latent: NormalLaw) -> f64;

    /// Where the latent function follows a weighted mixture.
    fn quantile(&self, exposure: f64, mixture: &[(f64, NormalLaw)], probability: f64) -> f64;
}

/// Refines a row of weight w as w copies, each of which has its share of the site's precision, and the
/// other copies in its cavity. Part of a row has no others, and keeps the row's cavity.
pub fn refine_weighted(
    law: &dyn RowLaw,
    response: Response,
    cavities: &[NormalLaw],
    sites: &mut [NormalLaw],
    score: &mut [f64],
) -> f64 {
    let (weight, mut of_product) = (response.weight, 0.0);
    if weight == 1.0 || law.divides_noise(response) {
        return law.refine(response, cavities, sites, score);
    }
    let mut cavities = cavities.to_vec();
    for (cavity, site) in cavities.iter_mut().zip(&mut *sites) {
        of_product +=
            0.5 * ((TAU * site.variance).ln() - weight * (TAU * weight * site.variance).ln());
        site.variance *= weight;
        if weight > 1.0 {
            let others = NormalLaw { variance: site.variance / (weight - 1.0), ..*site };
            *cavity = NormalLaw { variance: cavity.variance.min(1e100), ..*cavity }.times(others);
        }
    }
    let response = Response { weight: 1.0, known_noise: response.known_noise * weight, ..response };
    let of_one = law.refine(response, &cavities, sites, score);
    sites.iter_mut().for_each(|site| site.variance /= weight);
    score.iter_mut().for_each(|score| *score *= weight);
    weight * of_one + of_product
}

/// Expectation propagation's site: the one that moves the cavity's mean by `shift` and takes the share
/// `shrinkage` of its variance away, to leave `variance`.
pub(super) fn matching_site(
    cavity: NormalLaw,
    shift: f64,
    shrinkage: f64,
    variance: f64,
) -> NormalLaw {
    let shrinkage = shrinkage.max(LEAST_SHRINKAGE);
    NormalLaw { mean: cavity.mean + shift / shrinkage, variance: variance / shrinkage }
}

/// The log density of a site's pseudo-observation, given all the others.
pub(super) fn log_predictive_of_site(cavity: NormalLaw, site: NormalLaw) -> f64 {
    cavity.widened(site.variance).log_density(site.mean)
}

/// A cavity that is no wider than [`VAGUE`].
pub(super) fn bounded(cavity: NormalLaw) -> NormalLaw {
    NormalLaw { variance: cavity.variance.min(VAGUE), ..cavity }
}
