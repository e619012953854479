//! Noise that varies, learned from the errors of a whole fitted model, whose hyperparameters stay.
//!
//! On a table, the errors of the walk alone would show where it fits poorly, and not where the rows are noisy.

use std::sync::Arc;

use super::choice::{NoiseTrial, Reweighted};
use super::scatter::LeftOut;
use crate::numeric::vector::add_scaled;
use crate::regression::fitted::member::Member;
use crate::regression::fitted::noise::VaryingNoise;
use crate::regression::fitted::predict::mixed;
use crate::regression::{Fit, FittedGp, GpModel, Moments};
use crate::runtime::{Result, Task};
use crate::solver::Method;

struct Whole<'a> {
    task: &'a Task,
    model: &'a GpModel,
    fitted: FittedGp,
}

fn left_out(task: &Task, fitted: &FittedGp, factors: &[f64]) -> Result<LeftOut> {
    let (rows, mut noise) = (&fitted.parts[0], vec![0.0; fitted.parts[0].rows()]);
    let of = |member: &Member| Ok((member.weight, member.leave_one_out(task, &fitted.parts)?));
    let [mean, variance] = mixed(task.map(fitted.weighted_members(), of)?)?;
    for member in fitted.weighted_members() {
        add_scaled(&mut noise, member.weight, member.own_noise(&rows.x)?.col(0));
    }
    let z = fitted.output.latent(rows.y.clone())?;
    Ok(LeftOut::new(rows, z.col(0), Moments { mean, variance }, &noise, factors))
}

impl Reweighted for Whole<'_> {
    fn again(
        &self,
        latest: Option<Self>,
        factors: &[f64],
        _: f64,
    ) -> Result<Option<(Self, LeftOut)>> {
        drop(latest);
        let (Self { task, model, fitted: plain }, state) = (self, self.fitted.state());
        if matches!(Method::named(&state.solver)?, Method::Toeplitz | Method::Kronecker) {
            return Ok(None);
        }
        let mut fitted =
            FittedGp::new(task, model, Arc::new(plain.parts[0].noisier_by(factors)?), state)?;
        if let Some(ensemble) = plain.ensemble_state()? {
            fitted = fitted.with_saved_ensemble(task, model, &ensemble)?;
        }
        let (is_sound, left_out) =
            (fitted.state().jitter == 0.0, left_out(task, &fitted, factors)?);
        Ok(is_sound.then_some((Self { fitted, ..*self }, left_out)))
    }
}

/// The `fit` of this `model`, with the noise that the model asks for.
pub fn with_varying_noise(task: &Task, model: &GpModel, fit: Fit) -> Result<Fit> {
    let Some(rule) = &model.varying_noise else { return Ok(fit) };
    let Fit { mut fitted, mut report } = fit;
    let x = &fitted.parts[0].clone().x;
    if rule.searches_again {
        // The search has chosen, but draws of the hyperparameters have other errors than their best set.
        if let Some(earlier) = fitted.varying_noise.clone().filter(|_| fitted.members.len() > 1) {
            let left_out = left_out(task, &fitted, &earlier.row_factors)?;
            let scatter = left_out.scatter(task, &rule.inputs, x)?;
            let function = scatter.map_or_else(|| left_out.without_effects(), |it| it.function);
            let row_factors = earlier.row_factors.clone();
            fitted.varying_noise = Some(Arc::new(VaryingNoise { row_factors, ..function }));
        }
        return Ok(Fit { fitted, report });
    }
    let trial = NoiseTrial { task, rule, x };
    let (left_out, plain) = (left_out(task, &fitted, &[])?, Whole { task, model, fitted });
    let choice = trial.choose(&plain, &left_out)?;
    report.journal.push(trial.entry(&choice));
    let Some(choice) = choice else { return Ok(Fit { fitted: plain.fitted, report }) };
    let mut fitted = choice.weighted.unwrap_or(plain).fitted;
    fitted.varying_noise = Some(Arc::new(choice.function));
    Ok(Fit { fitted, report })
}
