//! Successes among a number of trials, which is the exposure. Their log odds are f.

use rand::Rng;

use super::contract::{
    MeanLink, NumericLaw, Response, RowLaw, SiteLikelihood, SiteStart, bounded,
    log_predictive_of_site, matching_site,
};
use super::count_law::least_count_that;
use super::tilted::{LogConcave, TiltedLaw, beyond_zero, tilted};
use crate::numeric::Matrix;
use crate::numeric::normal::{self, NormalLaw, logistic};
use crate::numeric::vector::{mean, mean_square};
use crate::require;
use crate::runtime::{Error, Result, Stream};

const MOST_TRIALS: f64 = 1e10;
/// A subset needs so many rows with a success, and so many with a failure.
const FEWEST_ROWS: usize = 10;
/// With so few trials, probabilities are simply added up.
const FEW: f64 = 30.0;
const WIDEST: f64 = 1e6;

pub struct Binomial;

#[derive(Clone, Copy)]
struct Outcome {
    successes: f64,
    failures: f64,
}

impl Outcome {
    fn of(Response { y, exposure, .. }: Response) -> Self {
        Self { successes: y, failures: exposure - y }
    }

    fn under(self, law: NormalLaw) -> TiltedLaw<0> {
        // Under a wider law, all that matters is the sign of the log odds.
        let scale = (WIDEST / law.variance).min(1.0);
        let law = NormalLaw { mean: law.mean * scale.sqrt(), variance: law.variance * scale };
        let (mut found, log_factorial) =
            (tilted(&self, law, |_| []), |n: f64| libm::lgamma(n + 1.0));
        found.log_mass += log_factorial(self.successes + self.failures)
            - log_factorial(self.successes)
            - log_factorial(self.failures);
        found
    }

    /// The probability of at most so many successes. Raising the log odds takes it away at a rate that is
    /// in proportion to the probability of one more success in one more trial.
    fn cumulative(self, law: NormalLaw) -> f64 {
        let (more, failures) = (self.successes + 1.0, self.failures);
        if failures <= 0.0 {
            return 1.0;
        }
        let side = if (more / failures).ln() < law.mean { 1.0 } else { -1.0 };
        let rate = |d: f64| {
            let moved = NormalLaw { mean: law.mean + side * d, ..law };
            Self { successes: more, failures }.under(moved).log_mass.exp() * more * failures
                / (more + failures)
        };
        let total = beyond_zero((law.variance + more.recip() + failures.recip()).sqrt(), rate);
        if side > 0.0 { total } else { 1.0 - total }
    }
}

impl LogConcave for Outcome {
    fn value(&self, a: f64) -> f64 {
        let both = (self.successes + self.failures) * (-a.abs()).exp().ln_1p();
        self.successes * a.min(0.0) - self.failures * a.max(0.0) - both
    }

    fn slopes(&self, a: f64) -> (f64, f64) {
        let (p, q) = (logistic(a), logistic(-a));
        (self.successes * q - self.failures * p, (self.successes + self.failures) * p * q)
    }

    fn approximation(&self) -> Option<NormalLaw> {
        let Self { successes, failures } = *self;
        (successes > 0.0 && failures > 0.0).then(|| NormalLaw {
            mean: (successes / failures).ln(),
            variance: successes.recip() + failures.recip(),
        })
    }
}

fn totals(responses: &[Response]) -> Outcome {
    let total = |of: fn(&Response) -> f64| responses.iter().map(|it| it.weight * of(it)).sum();
    Outcome { successes: total(|it| it.y), failures: total(|it| it.exposure - it.y) }
}

impl SiteLikelihood for Binomial {
    fn link(&self) -> MeanLink {
        MeanLink::Logit
    }

    fn saturates(&self) -> bool {
        true
    }

    fn check(&self, responses: &[Response]) -> Result<()> {
        for (row, &Response { y, exposure, .. }) in responses.iter().enumerate() {
            require!(
                exposure.fract() == 0.0 && (1.0..=MOST_TRIALS).contains(&exposure),
                "exposure is the number of trials, which is whole and at most 1e10, but row {row} is {exposure}"
            );
            require!(
                y >= 0.0 && y.fract() == 0.0,
                "y must hold the successes, which are whole and not negative, but row {row} is {y}. For a \
                 share, multiply it by its trials, or else use warp='logit'"
            );
            require!(
                y <= exposure,
                "row {row} has more successes than trials: y is {y}, and exposure is {exposure}. Pass the \
                 number of trials as exposure"
            );
        }
        Ok(())
    }

    /// Where all the trials end alike, half of the other outcome is shared among them.
    fn with_proper_level(&self, responses: &[Response]) -> Option<Vec<Response>> {
        let Outcome { successes, failures } = totals(responses);
        let share = (successes + 0.5) / (successes + failures + 1.0);
        let shared = |it: &Response| Response { y: share * it.exposure, ..*it };
        (successes == 0.0 || failures == 0.0).then(|| responses.iter().map(shared).collect())
    }

    fn is_informative(&self, responses: &[Response]) -> bool {
        let rows = |has: fn(&&Response) -> bool| responses.iter().filter(has).count();
        rows(|it| it.y > 0.0).min(rows(|it| it.y < it.exposure)) >= FEWEST_ROWS
    }

    /// Each row's log odds are taken after one more trial, at the share of all the rows.
    fn starts(&self, responses: &[Response]) -> Result<Vec<SiteStart>> {
        let Outcome { successes, failures } = totals(responses);
        let overall = successes / (successes + failures);
        let site = |it: &Response| {
            let (p, q) = (
                (it.y + overall) / (it.exposure + 1.0),
                (it.exposure - it.y + 1.0 - overall) / (it.exposure + 1.0),
            );
            let variance = (it.exposure * p * q).recip();
            NormalLaw { mean: (p / q).ln() + (it.y - it.exposure * p) * variance, variance }
        };
        let sites: Vec<NormalLaw> = responses.iter().map(site).collect();
        let working: Vec<f64> = sites.iter().map(|site| site.mean).collect();
        let amplitude = mean_square(&working, mean(&working)).clamp(0.01, 10.0);
        Ok(vec![SiteStart {
            working: Matrix::from_column(working),
            least_noise: 1e-6,
            amplitude,
            sites,
        }])
    }

    fn at(&self, _: &[f64]) -> Box<dyn RowLaw> {
        Box::new(Self)
    }
}

impl RowLaw for Binomial {
    fn refine(
        &self,
        response: Response,
        cavities: &[NormalLaw],
        sites: &mut [NormalLaw],
        _: &mut [f64],
    ) -> f64 {
        let cavity = bounded(cavities[0]);
        let TiltedLaw { log_mass, shift, variance, .. } = Outcome::of(response).under(cavity);
        let before = log_predictive_of_site(cavity, sites[0]);
        sites[0] = matching_site(cavity, shift, 1.0 - variance / cavity.variance, variance);
        log_mass - before
    }

    fn log_predictive(&self, response: Response, latents: &[NormalLaw]) -> f64 {
        Outcome::of(response).under(latents[0]).log_mass
    }

    fn numeric(&self) -> Option<&dyn NumericLaw> {
        Some(self)
    }
}

impl NumericLaw for Binomial {
    fn draw(&self, mean: f64, trials: f64, stream: &mut Stream) -> Result<f64> {
        let law = rand_distr::Binomial::new(trials as u64, (mean / trials).clamp(0.0, 1.0));
        Ok(stream.sample(law.map_err(Error::invalid)?) as f64)
    }

    fn noise_variance(&self, mean: f64, variance: f64, trials: f64) -> f64 {
        (mean - (mean * mean + variance) / trials).max(0.0)
    }

    fn probability_below(&self, response: Response, latent: NormalLaw) -> f64 {
        let outcome = Outcome::of(response);
        outcome.cumulative(latent) - 0.5 * outcome.under(latent).log_mass.exp()
    }

    fn quantile(&self, trials: f64, mixture: &[(f64, NormalLaw)], probability: f64) -> f64 {
        let mixed = |of: &dyn Fn(NormalLaw) -> f64| {
            mixture.iter().map(|&(weight, law)| weight * of(law)).sum::<f64>()
        };
        let outcome = |successes: f64| Outcome { successes, failures: trials - successes };
        if trials <= FEW {
            let mut below = 0.0;
            let reaches = |&y: &f64| {
                below += mixed(&|law| outcome(y).under(law).log_mass.exp());
                below >= probability
            };
            return (0..trials as u32).map(f64::from).find(reaches).unwrap_or(trials);
        }
        let score = normal::quantile(probability);
        let guess = trials * mixed(&|law| logistic(law.mean + score * law.variance.sqrt()));
        least_count_that(
            |y| y >= trials || mixed(&|law| outcome(y).cumulative(law)) >= probability,
            guess.round(),
        )
    }
}
