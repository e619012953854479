//! Amounts that are never negative and often zero, whose mean is the exposure times exp(f).
//!
//! The parameters are a unit for y over its exposure, the dispersion in that unit, and the odds
//! (p - 1) / (2 - p) of the power p. In y's own units, the dispersion would move with the power.

use super::contract::{LikelihoodParameter, MeanLink, Response, RowLaw, SiteLikelihood, SiteStart};
use super::tweedie_law::TweedieLaw;
use crate::numeric::Matrix;
use crate::numeric::normal::NormalLaw;
use crate::numeric::robust::median;
use crate::numeric::vector::{mean, mean_square};
use crate::require;
use crate::runtime::Result;

/// From a power of 1.1 to one of 1.98. Nearer to 1 the density has a peak at each multiple of some amount.
const ODDS: LikelihoodParameter = LikelihoodParameter { start: 1.0, bounds: (1.0 / 9.0, 49.0) };
const FEWEST_AMOUNTS: usize = 30;

pub struct Tweedie;

fn average(responses: &[Response], of: impl Fn(&Response) -> f64) -> f64 {
    responses.iter().map(|it| it.weight * of(it)).sum::<f64>() / responses.len() as f64
}

fn overall_rate(responses: &[Response]) -> f64 {
    average(responses, |it| it.y) / average(responses, |it| it.exposure)
}

impl SiteLikelihood for Tweedie {
    fn link(&self) -> MeanLink {
        MeanLink::Log
    }

    fn check(&self, responses: &[Response]) -> Result<()> {
        let row = responses.iter().position(|it| it.y < 0.0);
        require!(
            row.is_none(),
            "likelihood='tweedie' is for amounts that are never negative, but row {} of y is",
            row.unwrap_or(0)
        );
        Ok(())
    }

    fn is_informative(&self, responses: &[Response]) -> bool {
        responses.iter().filter(|it| it.y > 0.0).count() >= FEWEST_AMOUNTS
    }

    fn starts(&self, responses: &[Response]) -> Result<Vec<SiteStart>> {
        let rates: Vec<f64> = responses.iter().map(|it| it.y / it.exposure).collect();
        let positive: Vec<f64> = rates.iter().copied().filter(|&rate| rate > 0.0).collect();
        require!(
            !positive.is_empty(),
            "every y is 0, so nothing says how large an amount would be"
        );
        let (unit, zeros) =
            (overall_rate(responses), 1.0 - positive.len() as f64 / rates.len() as f64);
        let offset = zeros.max(0.01) * median(positive).min(unit);
        let logs: Vec<f64> = rates.iter().map(|rate| (rate + offset).ln()).collect();
        let dispersion = self.parameters(responses, 1.0, 1.0)[1].start;
        // One step of Newton's method, from halfway to the overall rate.
        let site = |(it, rate): (&Response, &f64)| {
            let guess = 0.5 * (rate + unit);
            NormalLaw {
                mean: guess.ln() + rate / guess - 1.0,
                variance: dispersion / it.exposure * (unit / guess).sqrt(),
            }
        };
        Ok(vec![SiteStart {
            amplitude: mean_square(&logs, mean(&logs)).clamp(1e-4, 4.0),
            working: Matrix::from_column(logs),
            least_noise: 1e-6,
            sites: responses.iter().zip(&rates).map(site).collect(),
        }])
    }

    fn parameters(&self, responses: &[Response], _: f64, _: f64) -> Vec<LikelihoodParameter> {
        let (unit, exposure) = (overall_rate(responses), average(responses, |it| it.exposure));
        let squares =
            average(responses, |it| it.exposure * (it.y / (it.exposure * unit) - 1.0).powi(2));
        let bounds = (1e-6 * exposure, 1e6 * exposure);
        let dispersion =
            LikelihoodParameter { start: (0.5 * squares).max(bounds.0).min(bounds.1), bounds };
        vec![LikelihoodParameter { start: unit, bounds: (unit, unit) }, dispersion, ODDS]
    }

    fn at(&self, parameters: &[f64]) -> Box<dyn RowLaw> {
        let power = 1.0 + parameters[2] / (1.0 + parameters[2]);
        Box::new(TweedieLaw { unit: parameters[0], dispersion: parameters[1], power })
    }
}
