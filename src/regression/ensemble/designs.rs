//! The experts, as data, and the fit of one.

use std::sync::Arc;

use super::views::ViewKind::{self, Label, Rank, Raw, Smooth};
use crate::kernel::space::Hyperparameter;
use crate::kernel::views::{View, ViewTerm};
use crate::prior::Prior;
use crate::regression::fitted::ensemble::expert_model;
use crate::regression::model::Closeness;
use crate::regression::{
    Fit, FittedGp, GpModel, SearchOptions, SiteData, SiteModel, fit, fit_sites,
};
use crate::runtime::{Error, Result, Task};

pub struct ExpertDesign {
    pub name: &'static str,
    /// Each term's profile, and the kinds of view that it reads.
    terms: &'static [(&'static str, &'static [ViewKind])],
    /// Of the prior that keeps a term's log length scales alike.
    spread: f64,
}

/// Interactions, steps and long tails.
pub const VIEWS: ExpertDesign = ExpertDesign {
    name: "views",
    terms: &[("walk", &[Smooth, Rank, Label]), ("additive", &[Smooth, Rank, Label])],
    spread: 1.5,
};
/// Effects of any shape that simply add up.
pub const ADDITIVE: ExpertDesign =
    ExpertDesign { name: "additive", terms: &[("additive", &[Smooth, Rank, Label])], spread: 1.5 };
/// A slope for each number, and an effect for each level.
pub const LINEAR: ExpertDesign =
    ExpertDesign { name: "linear", terms: &[("additive", &[Smooth, Label])], spread: 1.5 };
/// For simulators, whose inputs can differ widely in how much they matter.
pub const SMOOTH: ExpertDesign =
    ExpertDesign { name: "smooth", terms: &[("matern", &[Raw, Label])], spread: 3.0 };

impl ExpertDesign {
    /// `kinds` has that of each view.
    pub fn terms(&self, kinds: &[ViewKind]) -> Vec<ViewTerm> {
        let term = |&(profile, read): &(&str, &[ViewKind])| ViewTerm {
            profile: profile.into(),
            views: (0..kinds.len()).filter(|&k| read.contains(&kinds[k])).collect(),
        };
        self.terms.iter().map(term).collect()
    }

    /// On the rows of the `first` model. `None` if it cannot be solved, for the others then serve.
    pub fn fitted(
        &self,
        task: &Task,
        (model, first, options): (&GpModel, &FittedGp, SearchOptions),
        views: &Arc<[View]>,
        terms: &[ViewTerm],
    ) -> Result<Option<Fit>> {
        let (inputs, has_noise) = (first.parts[0].x.cols(), first.sites.is_none());
        let mut latent = expert_model(model, (views, inputs), terms, has_noise)?;
        for (group, term) in terms.iter().enumerate() {
            let prior = Some(Prior::Pooled { spread: self.spread, group });
            let lengths =
                vec![Hyperparameter { prior, ..Hyperparameter::LEARNED }; term.views.len()];
            latent.hyperparameters.extend(lengths.into_iter().chain([Hyperparameter::LEARNED]));
        }
        latent.hyperparameters.extend(has_noise.then_some(Hyperparameter::LEARNED));
        let (rows, options) =
            (first.for_experts(views, &first.data()?)?, options.once().at(Closeness::Rough));
        let outcome = match &first.sites {
            None => fit(task, &latent, options, rows.observations),
            Some(sites) => fit_sites(
                task,
                &SiteModel { latent, ..sites.model.clone() },
                options,
                SiteData::new(rows)?,
            ),
        };
        match outcome {
            Err(Error::BadPoint(_) | Error::SolverLimit(_) | Error::Invalid(_)) => Ok(None),
            outcome => outcome.map(Some),
        }
    }
}
