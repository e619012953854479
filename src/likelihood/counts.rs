//! Counts, whose mean is the exposure times exp(f).

use super::contract::{Likelihood, Observed, at_each_row};
use super::sites::{
    CountLaw, LikelihoodParameter, MeanLink, Response, RowLaw, SiteLikelihood, SiteStart,
};
use crate::numeric::Matrix;
use crate::numeric::elementary::exp;
use crate::numeric::normal::NormalLaw;
use crate::numeric::vector::{mean, mean_square};
use crate::require;
use crate::runtime::Result;
use crate::sum_over_rows;

const DISPERSION: LikelihoodParameter = LikelihoodParameter { start: 0.1, bounds: (1e-8, 1e3) };
const LARGEST_COUNT: f64 = 1e12;
const FEWEST_EVENTS: usize = 30;

/// Negative binomial if they are dispersed, and otherwise Poisson.
pub struct Counts<const IS_DISPERSED: bool>;

impl Likelihood for Counts<false> {
    fn log_density(&self, f: &[Vec<f64>], y: &[f64], _: &[f64]) -> Result<f64> {
        Ok(sum_over_rows!(&f[0], y, |f, y| y * f - exp(f)))
    }

    fn gradient(&self, (f, y): Observed, _: &[f64]) -> Result<Option<Vec<Vec<f64>>>> {
        Ok(Some(vec![at_each_row(&f[0], y, |f, y| y - exp(f))]))
    }
}

fn total(responses: &[Response], of: impl Fn(&Response) -> f64) -> f64 {
    responses.iter().map(of).sum()
}

impl<const IS_DISPERSED: bool> SiteLikelihood for Counts<IS_DISPERSED> {
    fn link(&self) -> MeanLink {
        MeanLink::Log
    }

    fn check(&self, responses: &[Response]) -> Result<()> {
        for (row, &Response { y, exposure, .. }) in responses.iter().enumerate() {
            require!(
                y >= 0.0 && y.fract() == 0.0,
                "y must hold counts, which are whole and not negative, but row {row} is {y}. For \
                 a rate, pass the count as y and what it was divided by as exposure"
            );
            require!(
                y <= LARGEST_COUNT,
                "counts can be at most 1e12, but row {row} of y is {y:e}. Use warp='log' instead"
            );
            require!(
                (1e-100..=1e100).contains(&exposure),
                "exposure must be positive, from 1e-100 to 1e100, but row {row} is {exposure:e}"
            );
        }
        Ok(())
    }

    /// With no events at all, half of one is shared among the rows: Jeffreys' prior on the rate.
    fn with_proper_level(&self, responses: &[Response]) -> Option<Vec<Response>> {
        responses.iter().all(|it| it.y == 0.0).then(|| {
            let rate = 0.5 / total(responses, |it| it.weight * it.exposure);
            responses.iter().map(|it| Response { y: rate * it.exposure, ..*it }).collect()
        })
    }

    fn is_informative(&self, responses: &[Response]) -> bool {
        responses.iter().filter(|it| it.y > 0.0).count() >= FEWEST_EVENTS
    }

    fn starts(&self, responses: &[Response]) -> Result<Vec<SiteStart>> {
        let (rows, events) = (responses.len() as f64, total(responses, |it| it.y).max(0.5));
        let exposure = total(responses, |it| it.exposure) / rows;
        let (count, log_rate) = (events / rows, (events / rows / exposure).ln());
        let log = |it: &Response| (it.y / it.exposure + 0.5 / exposure).ln();
        let logs: Vec<f64> = responses.iter().map(log).collect();
        // Among small counts, the half that was added flattens the logarithm.
        let (centre, slope) = (mean(&logs), count / (count + 0.5));
        let level = log_rate + slope * (centre - (log_rate - slope.ln()));
        let working = logs.iter().map(|log| level + (log - centre) / slope).collect();
        // One step of Newton's method, from a mean a little above the count.
        let site = |it: &Response| {
            let guess = it.y + (count * it.exposure / exposure).min(0.5);
            let mean = (guess / it.exposure).ln() + it.y / guess - 1.0;
            let dispersion = if IS_DISPERSED { DISPERSION.start } else { 0.0 };
            NormalLaw { mean, variance: guess.recip() + dispersion }
        };
        Ok(vec![SiteStart {
            working: Matrix::from_column(working),
            least_noise: 1e-6,
            amplitude: mean_square(&logs, centre).max(0.5 / (1.0 + count)),
            sites: responses.iter().map(site).collect(),
        }])
    }

    /// Under a flat level, the rate has no finite variance once the dispersion is half the rows.
    fn parameters(&self, responses: &[Response], _: f64, _: f64) -> Vec<LikelihoodParameter> {
        let (least, most) = DISPERSION.bounds;
        let bounds = (least, most.min(0.25 * total(responses, |it| it.weight).max(1.0)));
        Vec::from_iter(IS_DISPERSED.then_some(LikelihoodParameter { bounds, ..DISPERSION }))
    }

    fn at(&self, parameters: &[f64]) -> Box<dyn RowLaw> {
        Box::new(CountLaw::new(parameters.first().copied()))
    }
}
