//! Tweedie's law, for a power p between 1 and 2: a Poisson number of gamma amounts, added up.
//!
//! A row's rate is y over its exposure, in the unit. Its mean is exp(a), and its variance is exp(p a) times
//! the dispersion, over the exposure and the weight. So two rows add up to one with both their exposures.

use rand::Rng;
use rand_distr::{Gamma, Poisson};
use statrs::function::gamma::checked_gamma_lr;

use super::contract::{
    NumericLaw, Response, RowLaw, bounded, log_predictive_of_site, matching_site,
};
use super::tilted::{LogConcave, TiltedLaw, tilted};
use crate::numeric::gamma::digamma_less_log;
use crate::numeric::normal::{self, NormalLaw, density, root, tail};
use crate::runtime::{Error, Result, Stream};

/// From so many amounts on, and such a squared mean over the variance, the saddlepoint formula gives a
/// probability to about 1e-3.
const MANY: f64 = 30.0;
const STEADY: f64 = 2.0;
/// So many standard deviations out, a probability is 0 or 1.
const FAR: f64 = 7.0;

pub struct TweedieLaw {
    pub unit: f64,
    pub dispersion: f64,
    pub power: f64,
}

/// One row, as a likelihood of a.
#[derive(Clone, Copy)]
struct Amount {
    rate: f64,
    dispersion: f64,
    power: f64,
}

impl Amount {
    /// The shape of each gamma amount.
    fn shape(self) -> f64 {
        (2.0 - self.power) / (self.power - 1.0)
    }

    /// The rate over the scale of the gamma amounts, and their expected number.
    fn parts(self, a: f64) -> (f64, f64) {
        let part =
            |exponent: f64| (exponent * a).min(500.0).exp() / (exponent.abs() * self.dispersion);
        (self.rate * part(1.0 - self.power), part(2.0 - self.power))
    }

    /// The part of the log density that does not depend on a, with its derivatives in the logarithm of the
    /// dispersion and in the power. It sums over the number of amounts, in strides if that is large.
    fn normaliser(self) -> [f64; 3] {
        if self.rate == 0.0 {
            return [0.0; 3];
        }
        let (p, shape) = (self.power, self.shape());
        let log_ratio = (self.rate / ((p - 1.0) * self.dispersion)).ln();
        let log_base = shape * log_ratio - (self.dispersion * (2.0 - p)).ln();
        let log_term = |j: f64| j * log_base - libm::lgamma(j + 1.0) - libm::lgamma(j * shape);
        let centre = self.parts(self.rate.ln()).1.round().clamp(1.0, 1e12);
        let (stride, top) =
            ((0.5 * (centre * (p - 1.0)).sqrt()).floor().max(1.0), log_term(centre));
        let mut sums = [0.0; 3];
        for (first, step) in [(centre, stride), (centre - stride, -stride)] {
            for j in (0..1000).map(|k| first + step * f64::from(k)).take_while(|&j| j >= 1.0) {
                let weight = (log_term(j) - top).min(50.0).exp();
                let digamma = digamma_less_log(j * shape) + (j * shape).ln();
                sums = [sums[0] + weight, sums[1] + weight * j, sums[2] + weight * j * digamma];
                if weight < 1e-13 {
                    break;
                }
            }
        }
        let (count, digamma) = (sums[1] / sums[0], sums[2] / sums[0]);
        let by_power = (digamma - count * log_ratio) / (p - 1.0).powi(2)
            + count * ((2.0 - p).recip() - shape / (p - 1.0));
        [top + (stride * sums[0] / self.rate).ln(), -(1.0 + shape) * count, by_power]
    }

    /// The probability of at most this rate, which is positive, at a known a.
    fn cumulative_at(self, a: f64) -> f64 {
        let ((scaled, count), own) = (self.parts(a), self.rate.ln());
        let root = (2.0 * (self.value(own) - self.value(a))).max(0.0).sqrt().copysign(own - a);
        if root.abs() > FAR {
            return f64::from(root > 0.0);
        }
        let (scaled_at_own, count_at_own) = self.parts(own);
        if count.min(count_at_own) > MANY.max(STEADY / (2.0 - self.power)) {
            // Lugannani and Rice's formula, or its limit at the mean.
            let relative = (count_at_own * (2.0 - self.power)).sqrt().recip();
            let correction = match root.abs() > 1e-2 {
                true => root.recip() - ((scaled - scaled_at_own) * relative).recip(),
                false => self.power * relative / 6.0,
            };
            return tail(-root) + density(root) * correction;
        }
        let (mut share, mut total) = ((-count).exp(), (-count).exp());
        for j in (1..1000).map(f64::from) {
            share *= count / j;
            let below = checked_gamma_lr(j * self.shape(), scaled).unwrap_or(0.0);
            total += share * below;
            if below < 1e-12 || (j > count && share < 1e-12) {
                break;
            }
        }
        total
    }

    /// The same under a normal law of a, by a trapezoid rule that resolves both laws.
    fn cumulative(self, law: NormalLaw) -> f64 {
        let (deviation, width) =
            (law.variance.sqrt(), self.slopes(self.rate.ln()).1.sqrt().recip().min(1.0));
        let step = (0.8 * width / deviation.hypot(width)).max(1e-3);
        let reach = (FAR / step) as i32;
        let term =
            |score: f64| step * density(score) * self.cumulative_at(law.mean + score * deviation);
        (-reach..=reach).map(|k| term(step * f64::from(k))).sum()
    }

    fn log_density(self, law: NormalLaw) -> f64 {
        tilted(&self, law, |_| []).log_mass + self.normaliser()[0]
    }
}

impl LogConcave for Amount {
    fn value(&self, a: f64) -> f64 {
        let (scaled, count) = self.parts(a);
        -scaled - count
    }

    fn slopes(&self, a: f64) -> (f64, f64) {
        let ((scaled, count), (down, up)) = (self.parts(a), (self.power - 1.0, 2.0 - self.power));
        (down * scaled - up * count, down * down * scaled + up * up * count)
    }

    fn approximation(&self) -> Option<NormalLaw> {
        let mean = self.rate.ln();
        (self.rate > 0.0).then(|| NormalLaw { mean, variance: self.slopes(mean).1.recip() })
    }
}

impl TweedieLaw {
    fn amount(&self, Response { y, exposure, weight, .. }: Response) -> Amount {
        Amount {
            rate: y / (exposure * self.unit),
            dispersion: self.dispersion / (exposure * weight.max(1.0)),
            power: self.power,
        }
    }

    fn in_unit(&self, latent: NormalLaw) -> NormalLaw {
        NormalLaw { mean: latent.mean - self.unit.ln(), ..latent }
    }

    fn log_jacobian(&self, response: Response) -> f64 {
        if response.y > 0.0 { -(response.exposure * self.unit).ln() } else { 0.0 }
    }
}

impl RowLaw for TweedieLaw {
    fn refine(
        &self,
        response: Response,
        cavities: &[NormalLaw],
        sites: &mut [NormalLaw],
        score: &mut [f64],
    ) -> f64 {
        let (cavity, amount) = (bounded(cavities[0]), self.amount(response));
        let (down, up) = (self.power - 1.0, 2.0 - self.power);
        let derivatives = |a: f64| {
            let (scaled, count) = amount.parts(a);
            [scaled + count, scaled * (a + down.recip()) + count * (a - up.recip())]
        };
        let TiltedLaw { log_mass, shift, variance, expectations } =
            tilted(&amount, self.in_unit(cavity), derivatives);
        let [constant, by_dispersion, by_power] = amount.normaliser();
        score[1] = expectations[0] + by_dispersion;
        score[2] = (expectations[1] + by_power) * down * up;
        let before = log_predictive_of_site(cavity, sites[0]);
        sites[0] = matching_site(cavity, shift, 1.0 - variance / cavity.variance, variance);
        log_mass + constant + self.log_jacobian(response) - before
    }

    fn divides_noise(&self, response: Response) -> bool {
        response.weight > 1.0
    }

    fn log_predictive(&self, response: Response, latents: &[NormalLaw]) -> f64 {
        self.amount(response).log_density(self.in_unit(latents[0])) + self.log_jacobian(response)
    }

    fn numeric(&self) -> Option<&dyn NumericLaw> {
        Some(self)
    }
}

impl NumericLaw for TweedieLaw {
    fn draw(&self, mean: f64, exposure: f64, stream: &mut Stream) -> Result<f64> {
        let amount = self.amount(Response { exposure, ..Response::of(mean) });
        let expected = amount.parts(amount.rate.ln()).1;
        // The sampler refuses a mean of 0, and one so large that its noise is a billionth of it.
        let count = Poisson::new(expected).map_or(expected.round(), |law| stream.sample(law));
        if count == 0.0 {
            return Ok(0.0);
        }
        let sum = stream.sample(Gamma::new(count * amount.shape(), 1.0).map_err(Error::invalid)?);
        Ok(mean * sum / (expected * amount.shape()))
    }

    /// The expected count is log-normal, which gives its moments of any order.
    fn noise_variance(&self, mean: f64, variance: f64, exposure: f64) -> f64 {
        let (p, size) = (self.power, exposure * self.unit);
        let widening =
            (1.0 + variance / (mean * mean).max(f64::MIN_POSITIVE)).powf(0.5 * p * (p - 1.0));
        self.dispersion / exposure * size * size * (mean / size).powf(p) * widening
    }

    fn probability_below(&self, response: Response, latent: NormalLaw) -> f64 {
        let (amount, law) = (self.amount(response), self.in_unit(latent));
        if response.y > 0.0 { amount.cumulative(law) } else { 0.5 * amount.log_density(law).exp() }
    }

    fn quantile(&self, exposure: f64, mixture: &[(f64, NormalLaw)], probability: f64) -> f64 {
        let mixed = |of: &dyn Fn(NormalLaw) -> f64| {
            mixture.iter().map(|&(weight, law)| weight * of(self.in_unit(law))).sum::<f64>()
        };
        let at =
            |rate: f64| Amount { rate, ..self.amount(Response { exposure, ..Response::of(0.0) }) };
        if mixed(&|law| at(0.0).log_density(law).exp()) >= probability {
            return 0.0;
        }
        let (centre, score) = (mixed(&|law| law.mean), normal::quantile(probability));
        let width = (mixed(&|law| law.variance)
            + at(centre.exp()).slopes(centre).1.recip().min(1.0))
        .sqrt();
        // In a variable that covers every size, with normal scores, in which the problem is nearly linear.
        let rate = |u: f64| (centre + width * u.sinh()).clamp(-600.0, 600.0).exp();
        let u = root((-8.0, 8.0), |u| {
            let amount = at(rate(u));
            let found =
                normal::quantile(mixed(&|law| amount.cumulative(law)).clamp(1e-15, 1.0 - 1e-15));
            let slope =
                mixed(&|law| amount.log_density(law).exp()) * amount.rate * width * u.cosh()
                    / density(found);
            (if (found - score).abs() < 1e-5 { 0.0 } else { found - score }, slope)
        });
        exposure * self.unit * rate(u)
    }
}
