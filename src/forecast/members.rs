//! The weighted members that stand for the posterior of the powers and variances.

use super::family::Structure;
use super::fitted::{FittedForecast, ForecastMember};
use super::learned::Learned;
use super::likelihood::SeriesLikelihood;
use super::power::PowerScale;
use super::settings::ForecastSettings;
use crate::numeric::normal::log_sum;
use crate::runtime::{Result, Task};

/// Powers are weighed by this root of their evidence, which is too sure of a model that is wrong.
const TEMPERING: f64 = 0.25;
/// A power with a smaller share is dropped.
const LEAST_SHARE: f64 = 0.01;
/// These two are in rows times states squared, the cost of a pass of the filter.
const DRAWING_BUDGET: usize = 160_000_000;
const SPARE_BUDGET: usize = 200_000;
/// Where draws cost less than the spare budget, there are up to this many times as many.
const MOST_EXTRA: usize = 5;

impl Learned {
    pub fn model(&self, task: &Task, settings: &ForecastSettings) -> Result<FittedForecast> {
        let (Structure { terms, states, .. }, members) =
            (&self.structure, self.members(task, settings)?);
        FittedForecast::new(terms.clone(), states.volatility, self.series.clone(), members)
    }

    fn members(&self, task: &Task, settings: &ForecastSettings) -> Result<Vec<ForecastMember>> {
        let (Self { series, structure, posteriors }, states) = (self, &self.structure.states);
        let at = |scale, point: &[f64], weight| {
            ForecastMember::new(scale, weight, point.iter().map(|value| value.exp()).collect())
        };
        if posteriors.is_empty() {
            let scale = PowerScale::of(series, settings.power.unwrap_or(1.0), structure.lag);
            return Ok(vec![at(scale, &structure.mean, 1.0)]);
        }
        let tempered: Vec<f64> = posteriors.iter().map(|it| TEMPERING * it.log_evidence).collect();
        let mut kept: Vec<_> = posteriors.iter().zip(shares(&tempered)).collect();
        kept.retain(|(_, share)| *share >= LEAST_SHARE);
        let total: f64 = kept.iter().map(|(_, share)| share).sum();
        let cost = series.len() * states.width().pow(2);
        let wanted = (SPARE_BUDGET / cost).clamp(settings.pairs, MOST_EXTRA * settings.pairs);
        let pairs = wanted.next_multiple_of(structure.terms.len()).min(DRAWING_BUDGET / cost);
        // Too few draws would leave all the weight on one, which is worse than the mode.
        if pairs < structure.terms.len() || series.len() > self.most_rows() {
            return Ok(kept
                .iter()
                .map(|(it, share)| at(it.scale, &it.normal.mode, share / total))
                .collect());
        }
        let design = states.design(&series.covariates)?;
        let members = task.map(kept, |(posterior, share)| {
            let mut likelihood = SeriesLikelihood::new(task, states, &design)?;
            let plan = (pairs, settings.seed);
            let draws = posterior.draws(task, structure, &mut likelihood, series, plan)?;
            let weights = shares(&draws.iter().map(|draw| draw.log_weight).collect::<Vec<_>>());
            // Truncated, as in Ionides (2008), for the same reason.
            let most = (weights.len() as f64).sqrt().recip();
            let weights = shares(&weights.iter().map(|it| it.min(most).ln()).collect::<Vec<_>>());
            let members = draws.into_iter().zip(weights).map(|(draw, weight)| {
                ForecastMember::new(posterior.scale, weight * share / total, draw.variances)
                    .with_filter(draw.filter)
            });
            members.collect::<Result<Vec<_>>>()
        })?;
        Ok(members.concat())
    }
}

fn shares(logarithms: &[f64]) -> Vec<f64> {
    let total = log_sum(logarithms);
    logarithms.iter().map(|value| (value - total).exp()).collect()
}
