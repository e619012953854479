//! Noise that varies, with the search going on under the rows' new weights.

use std::sync::Arc;

use super::choice::{NoiseTrial, Reweighted};
use super::scatter::LeftOut;
use crate::numeric::Matrix;
use crate::regression::fitted::noise::VaryingNoise;
use crate::regression::model::Closeness;
use crate::regression::search::search;
use crate::regression::start::{Fitting, Found};
use crate::regression::{Conditioned, GpModel, Moments};
use crate::runtime::{Result, Task};

/// A fit of a lone target, with any varying noise.
pub struct NoiseFit {
    /// Its rows may have been weighted by the noise.
    pub found: Found,
    /// With twice the negative log density of all the rows, each given the others.
    pub varying: Option<(VaryingNoise, f64)>,
}

struct Searched<'a> {
    fitting: Fitting<'a>,
    found: Found,
}

fn left_out(task: &Task, posterior: &Conditioned, factors: &[f64]) -> Result<LeftOut> {
    let (rows, found) = (posterior.problem().data()?, posterior.leave_one_out(task)?);
    let moments = Moments { mean: found.mean, variance: Matrix::from_column(found.variance) };
    Ok(LeftOut::new(rows, rows.y.col(0), moments, &posterior.noise_at(&rows.x)?, factors))
}

impl Reweighted for Searched<'_> {
    fn again(
        &self,
        latest: Option<Self>,
        factors: &[f64],
        typical: f64,
    ) -> Result<Option<(Self, LeftOut)>> {
        let (Fitting { task, model, options, .. }, plain) = (self.fitting, &self.found.posterior);
        let values = latest.as_ref().unwrap_or(self).found.posterior.noise_scaled(typical)?;
        let evaluations = latest.map_or(0, |it| it.found.report.evaluations);
        let start = model.starting_at(values.into_iter().map(Some));
        let model = GpModel { solver: model.solver.held_to(&**plain.solver())?, ..start };
        let rows = Arc::new(plain.problem().data()?.noisier_by(factors)?);
        let mut found =
            Found::from(search(task, &model, options.once().at(Closeness::Loose), &rows)?);
        found.report.evaluations += evaluations;
        if found.report.obstacle.is_some() || found.posterior.problem().jitter > 0.0 {
            return Ok(None);
        }
        let left_out = left_out(task, &found.posterior, factors)?;
        Ok(Some((Self { found, ..*self }, left_out)))
    }
}

/// From where the search under constant noise ended, if the model asks for that.
pub fn learn(fitting: Fitting, found: Found) -> Result<NoiseFit> {
    let Fitting { task, model, data, .. } = fitting;
    let Some(rule) = model.varying_noise.as_ref().filter(|rule| rule.searches_again) else {
        return Ok(NoiseFit { found, varying: None });
    };
    let (trial, plain) = (NoiseTrial { task, rule, x: &data.x }, Searched { fitting, found });
    let choice = trial.choose(&plain, &left_out(task, &plain.found.posterior, &[])?)?;
    let mut found = plain.found;
    found.report.journal.push(trial.entry(&choice));
    let Some(choice) = choice else { return Ok(NoiseFit { found, varying: None }) };
    if let Some(Searched { found: weighted, .. }) = choice.weighted {
        let earlier = std::mem::replace(&mut found, weighted).report;
        found.report.evaluations += earlier.evaluations;
        found.report.iterations += earlier.iterations;
        (found.report.journal, found.report.doubt) = (earlier.journal, earlier.doubt);
    }
    Ok(NoiseFit { found, varying: Some((choice.function, choice.deviance)) })
}
