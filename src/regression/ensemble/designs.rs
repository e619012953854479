//! The experts, as data, and the fit of one.

use std::sync::Arc;

use super::stage::FirstStage;
use super::views::ViewKind::{self, Cycle, Label, Rank, Raw, Smooth, Step};
use super::weights::Merit;
use crate::kernel::Kernel;
use crate::kernel::space::Hyperparameter;
use crate::kernel::views::{View, ViewTerm};
use crate::prior::Prior;
use crate::regression::fitted::ensemble::expert_model;
use crate::regression::input_column::InputColumn;
use crate::regression::model::Closeness;
use crate::regression::{
    Expert, Fit, FittedGp, GpModel, Report, SearchOptions, SiteData, SiteModel, fit, fit_sites,
};
use crate::runtime::{Result, Task};

/// A profile, and the kinds of view that it reads.
type TermDesign = (&'static str, &'static [ViewKind]);

pub struct ExpertDesign {
    pub name: &'static str,
    terms: &'static [TermDesign],
    /// Of the prior that keeps a term's log length scales alike.
    spread: f64,
    /// Whether a first stage takes out the effects that add up.
    is_staged: bool,
}

/// With more rows, the simple experts and the last unit of log likelihood take a quarter of the time, and
/// change the error by under 0.1%.
pub const SMALL: usize = 600;

const FLEXIBLE: &[ViewKind] = &[Smooth, Rank, Cycle, Step, Label];

/// Interactions, steps and long tails.
pub const VIEWS: ExpertDesign = ExpertDesign {
    name: "views",
    terms: &[("walk", FLEXIBLE), ("additive", FLEXIBLE)],
    spread: 1.5,
    is_staged: false,
};
/// For a solver that sees only a row's neighbours, to which an additive term adds little.
pub const LOCAL_VIEWS: ExpertDesign = ExpertDesign { terms: &[("walk", FLEXIBLE)], ..VIEWS };
pub const STAGED_VIEWS: ExpertDesign = ExpertDesign { is_staged: true, ..LOCAL_VIEWS };
/// Effects of any shape that simply add up.
pub const ADDITIVE: ExpertDesign =
    ExpertDesign { name: "additive", terms: &[("additive", FLEXIBLE)], ..VIEWS };
/// A slope for each number, and an effect for each level.
pub const LINEAR: ExpertDesign =
    ExpertDesign { name: "linear", terms: &[("additive", &[Smooth, Label])], ..VIEWS };
/// For simulators, whose inputs can differ widely in how much they matter.
pub const SMOOTH: ExpertDesign =
    ExpertDesign { name: "smooth", terms: &[("matern", &[Raw, Label])], spread: 3.0, ..VIEWS };

/// What all the experts of one fit are given.
pub struct Setting<'a> {
    pub task: &'a Task,
    pub model: &'a GpModel,
    pub options: SearchOptions,
    /// The fit of that model, whose rows they share.
    pub first: &'a FittedGp,
    pub inputs: &'a [InputColumn],
    pub views: Arc<[View]>,
    pub kinds: Vec<ViewKind>,
    /// The rows to judge by, if some are copies.
    pub distinct: Option<&'a [usize]>,
    pub fixed_noise: Option<f64>,
}

/// An expert that has no weight yet.
pub struct Candidate {
    pub name: &'static str,
    pub expert: Expert<FittedGp>,
    pub report: Report,
}

impl ExpertDesign {
    pub fn reads(&self, kind: ViewKind) -> bool {
        self.terms.iter().any(|(_, kinds)| kinds.contains(&kind))
    }

    pub fn fitted(&self, setting: &Setting) -> Result<(Merit, Candidate)> {
        let Setting { task, first, views, .. } = setting;
        let (data, (terms, latent)) = (first.data()?, self.model(setting)?);
        let FirstStage { views: effects, freedom } = match self.is_staged {
            true => {
                let z = first.output.latent(data.observations.y.clone())?;
                FirstStage::fitted(task, setting.inputs, &data.observations, z.col(0))?
            }
            false => FirstStage::default(),
        };
        let rows = first.for_expert((views, &effects), &data)?;
        let is_costly = data.observations.rows() > SMALL;
        let options =
            setting.options.once().at(if is_costly { Closeness::Loose } else { Closeness::Rough });
        let Fit { fitted, report } = match &first.sites {
            None => fit(task, &latent, options, rows.observations)?,
            Some(sites) => {
                let model = SiteModel { latent, ..sites.model.clone() };
                fit_sites(task, &model, options, SiteData::new(rows)?)?
            }
        };
        let leverage = freedom / data.observations.rows() as f64;
        let merit = Merit::of(task, &fitted, setting.distinct)?.after_stage(freedom, leverage);
        let expert = Expert {
            name: self.name.into(),
            weight: 0.0,
            terms,
            effects: effects.into(),
            leverage,
            fitted,
        };
        Ok((merit, Candidate { name: self.name, expert, report }))
    }

    /// With its terms.
    fn model(&self, setting: &Setting) -> Result<(Vec<ViewTerm>, GpModel)> {
        let Setting { model, first, views, kinds, .. } = setting;
        let term = |&(profile, read): &TermDesign| ViewTerm {
            profile: profile.into(),
            views: (0..kinds.len()).filter(|&k| read.contains(&kinds[k])).collect(),
        };
        let terms: Vec<ViewTerm> = self.terms.iter().map(term).collect();
        let mut latent = expert_model(model, (views, first.parts[0].x.cols()), &terms)?;
        latent.doubts_weights = model.doubts_weights;
        for (group, term) in terms.iter().enumerate() {
            let prior = Some(Prior::Pooled { spread: self.spread, group });
            let length = Hyperparameter { prior, ..Hyperparameter::LEARNED };
            latent.hyperparameters.extend(vec![length; term.views.len()]);
            latent.hyperparameters.push(Hyperparameter::LEARNED);
        }
        latent.hyperparameters.resize(latent.kernel.n_parameters(), Hyperparameter::LEARNED);
        if let Some((noise, given)) = latent.hyperparameters.last_mut().zip(setting.fixed_noise) {
            *noise = Hyperparameter::fixed(given);
        }
        Ok((terms, latent))
    }
}
