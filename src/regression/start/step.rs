//! What a kernel can ask for beyond the plain search.

use std::sync::Arc;

use crate::regression::search::journal::{Entry, SearchMove};
use crate::regression::search::schedule::CLEAR_LEAD;
use crate::regression::search::search;
use crate::regression::{Conditioned, GpModel, Report, SearchOptions};
use crate::runtime::{Error, Result, Task};
use crate::solver::Observations;

/// One stage of a fit in progress.
#[derive(Clone, Copy)]
pub struct Fitting<'a> {
    pub task: &'a Task,
    pub model: &'a GpModel,
    pub options: SearchOptions,
    pub data: &'a Arc<Observations>,
}

pub trait Start {
    /// The model with better starting values. Reports any doubt about them, and any evaluations of the
    /// likelihood of all the rows.
    fn before(&self, fitting: Fitting, _report: &mut Report) -> Result<GpModel> {
        Ok(fitting.model.clone())
    }

    /// Other starts that are worth a search, given where the first one ended.
    fn after(
        &self,
        _fitting: Fitting,
        _found: &Conditioned,
        _evaluations: &mut usize,
    ) -> Result<Vec<GpModel>> {
        Ok(Vec::new())
    }
}

/// The search, after each of the `steps` in turn and from any other starts that they offer.
pub fn search_with(fitting: Fitting, steps: &[&dyn Start]) -> Result<(Conditioned, Report)> {
    let Fitting { task, options, data, .. } = fitting;
    let (mut models, mut report) = (vec![fitting.model.clone()], Report::default());
    for step in steps {
        models.push(
            step.before(Fitting { model: &models[models.len() - 1], ..fitting }, &mut report)?,
        );
    }
    let mut best = search(task, &models[steps.len()], options, data)?;
    let mut evaluations = report.evaluations + best.1.evaluations;
    let (mut others, mut journal) = (Vec::new(), std::mem::take(&mut best.1.journal));
    if models[steps.len()].hyperparameters != models[0].hyperparameters && !journal.is_empty() {
        journal.insert(0, Entry { kind: SearchMove::KernelStart, rows: data.rows(), gain: None });
    }
    for (step, model) in steps.iter().zip(&models).filter(|_| options.optimize) {
        others.extend(step.after(Fitting { model, ..fitting }, &best.0, &mut evaluations)?);
    }
    for model in others {
        let other = match search(
            task,
            &model,
            SearchOptions { first_start: 0, last_start: 0, ..options },
            data,
        ) {
            Err(Error::SolverLimit(_)) => continue,
            outcome => outcome?,
        };
        evaluations += other.1.evaluations;
        let gain =
            Some(log_posterior(&other) - log_posterior(&best)).filter(|&gain| gain > CLEAR_LEAD);
        journal.push(Entry { kind: SearchMove::OtherStart, rows: data.rows(), gain });
        if gain.is_some() {
            best = other;
        }
    }
    Ok((best.0, Report { evaluations, journal, doubt: report.doubt, ..best.1 }))
}

fn log_posterior((found, report): &(Conditioned, Report)) -> f64 {
    found.log_likelihood() + report.log_prior
}
