//! The Poisson and negative binomial laws, under a normal law of the logarithm a of their mean.

use std::f64::consts::TAU;

use rand::Rng;
use rand_distr::{Gamma, Poisson};

use super::contract::{
    NumericLaw, Response, RowLaw, bounded, log_predictive_of_site, matching_site,
};
use super::tilted::beyond_zero;
use crate::numeric::elementary::{exp, exponential, ln_1p};
use crate::numeric::gamma::{digamma_less_log, stirling_remainder};
use crate::numeric::normal::{self, NormalLaw};
use crate::runtime::{Error, Result, Stream};
use crate::vectorized;

/// Nodes of the trapezoid rule per vector.
const NODES: usize = 8;
/// Quantiles up to about this are found by adding up probabilities.
const FEW: f64 = 100.0;
/// 2^53. Past this, floats cannot tell one count from the next, and a count's own scatter is below a
/// part in 10^8. So the law of a larger count over its mean no longer depends on that mean.
const LARGEST_WHOLE: f64 = 9_007_199_254_740_992.0;
/// A quantile above this is reported as infinite.
const LARGEST_QUANTILE: f64 = 1e300;

pub struct CountLaw {
    /// r, where the variance is mean + mean^2 / r. `None` is Poisson's law.
    shape: Option<f64>,
    of_shape: (f64, f64),
}

/// The likelihood times a normal density, as a law of a.
struct Tilted {
    log_mass: f64,
    /// Its mean less the normal's, and its variance.
    shift: f64,
    variance: f64,
    /// The expectation of ln(1 + mean / r).
    log_odds: f64,
}

impl CountLaw {
    pub fn new(dispersion: Option<f64>) -> Self {
        let shape = dispersion.map(f64::recip);
        let of_shape = shape.map_or((0.0, 0.0), |r| (stirling_remainder(r), digamma_less_log(r)));
        Self { shape, of_shape }
    }

    fn dispersion(&self) -> f64 {
        self.shape.map_or(0.0, f64::recip)
    }

    /// The log likelihood at a + d less that at a, where exp(a) is `mean`. In this form it keeps its
    /// digits for any count.
    #[inline(always)]
    fn changes<const N: usize>(&self, y: f64, mean: f64, mut d: [f64; N]) -> [f64; N] {
        let Some(r) = self.shape else {
            for d in &mut d {
                *d = y * *d - mean * exponential(*d).less_one;
            }
            return d;
        };
        let (sign, count, share) = if mean < r { (1.0, y, mean) } else { (-1.0, r, r) };
        let share = share / (mean + r);
        for d in &mut d {
            *d = count * sign * *d - (y + r) * ln_1p(share * exponential(sign * *d).less_one);
        }
        d
    }

    #[inline(always)]
    fn log_likelihood(&self, y: f64, a: f64, mean: f64) -> f64 {
        if y == 0.0 {
            return self.shape.map_or(-mean, |r| -r * (mean / r).ln_1p());
        }
        // Where the mean is y.
        let (log, of_dispersion) =
            (y.ln(), |r: f64| stirling_remainder(y + r) - self.of_shape.0 - 0.5 * (y / r).ln_1p());
        let top =
            self.shape.map_or(0.0, of_dispersion) - 0.5 * (TAU.ln() + log) - stirling_remainder(y);
        top + self.changes(y, y, [a - log])[0]
    }

    /// Near the peak of the tilted law: a less the normal's mean, exp(a), and the curvature.
    #[inline(always)]
    fn peak(&self, y: f64, NormalLaw { mean: centre, variance }: NormalLaw) -> (f64, f64, f64) {
        let dispersion = self.dispersion();
        let information = variance * y / (1.0 + dispersion * y);
        let mut offset = match y > 0.0 {
            true => (y.ln() - centre) * information / (1.0 + information),
            false if centre > 0.0 => (((1.0 + centre) / variance).ln() - centre).min(0.0),
            false => 0.0,
        };
        let (mut low, mut high, mut longest) = (f64::NEG_INFINITY, f64::INFINITY, 1.0);
        let mut rounds = 0;
        loop {
            let mean = exp((centre + offset).min(690.0));
            let damping = (1.0 + dispersion * mean).recip();
            let slope = (y - mean) * damping - offset / variance;
            let curvature = (1.0 + dispersion * y) * mean * damping * damping + variance.recip();
            let is_near = slope * slope < 0.04 * curvature && slope.abs() < curvature;
            if is_near || rounds == 200 {
                return (offset, mean, curvature);
            }
            *(if slope > 0.0 { &mut low } else { &mut high }) = offset;
            let next = offset + (slope / curvature).clamp(-longest, longest);
            offset = if low < next && next < high { next } else { 0.5 * (low + high) };
            (longest, rounds) = (2.0 * longest, rounds + 1);
        }
    }

    /// By the trapezoid rule, outwards from the peak. Its step resolves both the peak and the edge that
    /// the exponential gives a wide law, to about 1e-9.
    fn tilted(&self, y: f64, law: NormalLaw) -> Tilted {
        let law = NormalLaw { variance: law.variance.max(1e-24), ..law };
        vectorized! {
            let (offset, mean, curvature) = self.peak(y, law);
            let (step, precision) = ((1.3 * curvature + 6.0).sqrt().recip(), law.variance.recip());
            let mut sums = [[0.0; NODES]; 4];
            for direction in [step, -step] {
                for block in 0..100_000 {
                    let (mut d, mut weights) = ([0.0; NODES], [0.0; NODES]);
                    for (k, d) in d.iter_mut().enumerate() {
                        *d = direction * ((block * NODES + k) as f64 + 0.5);
                    }
                    let changes = self.changes(y, mean, d);
                    for k in 0..NODES {
                        let change = changes[k].max(-1e300);
                        weights[k] = exp(change - precision * d[k] * (0.5 * d[k] + offset));
                        sums[0][k] += weights[k];
                        sums[1][k] += weights[k] * d[k];
                        sums[2][k] += weights[k] * d[k] * d[k];
                        sums[3][k] += weights[k] * change;
                    }
                    if !(1e-8..f64::INFINITY).contains(&weights[NODES - 1]) {
                        break;
                    }
                }
            }
            let mass: f64 = sums[0].iter().sum();
            let [_, first, second, change] = sums.map(|sum| sum.iter().sum::<f64>() / mass);
            let height = self.log_likelihood(y, law.mean + offset, mean) - 0.5 * precision * offset * offset;
            Tilted {
                log_mass: height + (mass * step * (precision / TAU).sqrt()).ln(),
                shift: offset + first,
                variance: second - first * first,
                log_odds: self.shape.map_or(0.0, |r| (mean / r).ln_1p() + (y * first - change) / (y + r)),
            }
        }
    }

    fn probability(&self, y: f64, law: NormalLaw) -> f64 {
        self.tilted(y, law).log_mass.exp()
    }

    /// The probability of at most `y`. Raising a by d takes it away at the rate (y + 1) p(y + 1), so it is
    /// the integral of that over d > 0, or 1 less that over d < 0. The lesser of the two is found.
    fn cumulative(&self, y: f64, law: NormalLaw) -> f64 {
        if y > LARGEST_WHOLE {
            // The peak of such a count's likelihood is narrower than the rounding of a.
            let mean = law.mean - (y / LARGEST_WHOLE).ln();
            return self.cumulative(LARGEST_WHOLE, NormalLaw { mean, ..law });
        }
        let side = if (y + 1.0).ln() < law.mean { 1.0 } else { -1.0 };
        let width = (law.variance + (y + 1.0).recip() + self.dispersion().min(1.0)).sqrt();
        let total = beyond_zero(width, |d| {
            (y + 1.0) * self.probability(y + 1.0, NormalLaw { mean: law.mean + side * d, ..law })
        });
        if side > 0.0 { total } else { 1.0 - total }
    }
}

fn exposed(latent: NormalLaw, exposure: f64) -> NormalLaw {
    NormalLaw {
        mean: if exposure == 1.0 { latent.mean } else { latent.mean + exposure.ln() },
        ..latent
    }
}

impl RowLaw for CountLaw {
    fn refine(
        &self,
        Response { y, exposure, .. }: Response,
        cavities: &[NormalLaw],
        sites: &mut [NormalLaw],
        score: &mut [f64],
    ) -> f64 {
        let cavity = bounded(cavities[0]);
        let Tilted { log_mass, shift, variance, log_odds } =
            self.tilted(y, exposed(cavity, exposure));
        if let Some(r) = self.shape {
            let digammas = (y / r).ln_1p() + digamma_less_log(y + r) - self.of_shape.1;
            score[0] = shift / cavity.variance - r * (digammas - log_odds);
        }
        let before = log_predictive_of_site(cavity, sites[0]);
        sites[0] = matching_site(cavity, shift, 1.0 - variance / cavity.variance, variance);
        log_mass - before
    }

    fn log_predictive(&self, Response { y, exposure, .. }: Response, latents: &[NormalLaw]) -> f64 {
        self.tilted(y, exposed(latents[0], exposure)).log_mass
    }

    fn numeric(&self) -> Option<&dyn NumericLaw> {
        Some(self)
    }
}

impl NumericLaw for CountLaw {
    fn draw(&self, mean: f64, _: f64, stream: &mut Stream) -> Result<f64> {
        let factor = match self.shape {
            Some(r) => stream.sample(Gamma::new(r, r.recip()).map_err(Error::invalid)?),
            None => 1.0,
        };
        let mean = factor * mean;
        // The sampler refuses a mean of 0, and one so large that its noise is a billionth of it.
        Ok(Poisson::new(mean).map_or(mean.round(), |law| stream.sample(law)))
    }

    fn noise_variance(&self, mean: f64, variance: f64, _: f64) -> f64 {
        mean + self.dispersion() * (mean * mean + variance)
    }

    fn probability_below(&self, Response { y, exposure, .. }: Response, latent: NormalLaw) -> f64 {
        let law = exposed(latent, exposure);
        self.cumulative(y, law) - 0.5 * self.probability(y, law)
    }

    fn quantile(&self, exposure: f64, mixture: &[(f64, NormalLaw)], probability: f64) -> f64 {
        let mixed = |of: &dyn Fn(NormalLaw) -> f64| -> f64 {
            mixture.iter().map(|&(weight, latent)| weight * of(exposed(latent, exposure))).sum()
        };
        let (score, dispersion) = (normal::quantile(probability), self.dispersion().ln_1p());
        let guess = mixed(&|law| (law.mean + score * (law.variance + dispersion).sqrt()).exp());
        let mut below = 0.0;
        for count in (0..).map(f64::from).take_while(|&count| guess < FEW && count < 2.0 * FEW) {
            below += mixed(&|law| self.probability(count, law));
            if below >= probability {
                return count;
            }
        }
        let reaches = |y: f64| mixed(&|law| self.cumulative(y, law)) >= probability;
        least_count_that(reaches, guess.round().min(LARGEST_QUANTILE))
    }
}

/// The least count that `reaches`, if all larger ones do too. A poor `guess` may be off by hundreds of
/// orders of magnitude, so long distances are covered in the logarithm. It takes under 100 trials.
pub(super) fn least_count_that(reaches: impl Fn(f64) -> bool, guess: f64) -> f64 {
    let (mut low, mut high) = (guess, guess);
    let mut stride = guess.sqrt().max(1e-6 * guess).ceil().max(1.0);
    if reaches(guess) {
        while low >= 0.0 && (low == guess || reaches(low)) {
            (high, low, stride) = (low, (low - stride).max(-1.0), 2.0 * stride);
        }
    } else {
        while high == guess || !reaches(high) {
            if high >= LARGEST_QUANTILE {
                return f64::INFINITY;
            }
            (low, high) = (high, (high + stride).min(LARGEST_QUANTILE));
            stride *= f64::max(2.0, high / (guess + 1.0)).floor();
        }
    }
    while high - low > f64::max(1.0, 1e-15 * high) {
        let is_wide = high > 4.0 * (low + 2.0);
        let middle = if is_wide { (low + 2.0).sqrt() * high.sqrt() } else { 0.5 * (low + high) };
        *(if reaches(middle.floor()) { &mut high } else { &mut low }) = middle.floor();
    }
    high
}
