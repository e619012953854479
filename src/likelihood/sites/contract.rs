//! What a likelihood provides, to be replaced by sites.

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
    /// The factor on the rate of a count; otherwise 1.
    pub exposure: f64,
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

pub trait SiteLikelihood: Send + Sync {
    fn latents(&self) -> usize {
        1
    }

    /// Whether the mean of y is the exposure times exp(f), rather than f.
    fn has_log_link(&self) -> bool {
        false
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
    fn parameters(&self, _rows: usize, _amplitude: f64, _noise: f64) -> Vec<LikelihoodParameter> {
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
    fn draw(&self, mean: f64, stream: &mut Stream) -> Result<f64>;

    /// What a response varies by about its expectation, where that has this mean and variance.
    fn noise_variance(&self, mean: f64, variance: f64) -> f64;

    /// The probability of a smaller response, and half that of an equal one.
    fn probability_below(&self, response: Response, latent: NormalLaw) -> f64;

    /// Where the latent function follows a weighted mixture.
    fn quantile(&self, exposure: f64, mixture: &[(f64, NormalLaw)], probability: f64) -> f64;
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
