//! Further models of the same rows, each with its own views of the inputs, mixed with the first.

use std::sync::Arc;

use super::experts::{Ensemble, Expert, ExpertState};
use super::gp::FittedGp;
use super::member::{Lens, Member};
use crate::kernel::views::{View, ViewTerm, Viewed, with_views};
use crate::kernel::{Node, Sum, White};
use crate::regression::inference::sites::{FittedSites, SiteData, SiteModel};
use crate::regression::model::{GpModel, TrainingData};
use crate::require;
use crate::runtime::{Result, Task};
use crate::solver::{Observations, Trend};

/// An expert's model, like the `first` in all that is not its kernel or a map of the targets.
pub(in crate::regression) fn expert_model(
    first: &GpModel,
    (views, inputs): (&Arc<[View]>, usize),
    terms: &[ViewTerm],
    has_noise: bool,
) -> Result<GpModel> {
    let signal: Node = Arc::new(Viewed::new(views.clone(), inputs, terms)?);
    let noise = has_noise.then(|| Arc::new(White) as Node);
    Ok(GpModel::new(
        Sum::new([signal].into_iter().chain(noise).collect())?,
        Trend::Constant,
        first.solver,
    ))
}

impl FittedGp {
    /// The rows as the experts take them.
    pub(in crate::regression) fn for_experts(
        &self,
        views: &[View],
        data: &TrainingData,
    ) -> Result<TrainingData> {
        let Observations { x, y, noise } = &data.observations;
        let y = if self.sites.is_some() { y.clone() } else { self.output.latent(y.clone())? };
        let observations = Observations { x: with_views(x, views)?, y, noise: noise.clone() };
        Ok(TrainingData { observations, exposure: data.exposure.clone() })
    }

    pub(in crate::regression) fn with_ensemble(mut self, ensemble: Ensemble<FittedGp>) -> Self {
        let weighted = |fitted: &FittedGp, weight: f64, views: Option<&Arc<[View]>>| {
            let lens = Some(Lens { limits: ensemble.limits.clone(), views: views.cloned() });
            let of = |it: &Member| Member {
                weight: weight * it.weight,
                lens: lens.clone(),
                ..it.clone()
            };
            fitted.members.iter().map(of).collect::<Vec<_>>()
        };
        let mut mixture = weighted(&self, ensemble.weight_left(), None);
        for expert in &ensemble.experts {
            mixture.extend(weighted(&expert.fitted, expert.weight, Some(&ensemble.views)));
        }
        // A mixture has one law for its responses. A poor first model would overstate their scatter.
        let heaviest = ensemble.experts.iter().max_by(|a, b| a.weight.total_cmp(&b.weight));
        let theirs = heaviest
            .filter(|it| it.weight > ensemble.weight_left())
            .and_then(|it| it.fitted.sites.as_ref());
        if let Some((sites, theirs)) = self.sites.as_mut().zip(theirs) {
            sites.law = sites.model.likelihood.at(&theirs.state.parameters);
        }
        (self.mixture, self.ensemble) = (mixture, Some(ensemble));
        self
    }

    pub fn ensemble_state(&self) -> Result<Option<Ensemble<ExpertState>>> {
        let of = |it: &Expert<FittedGp>| {
            Ok((it.fitted.state(), it.fitted.sites.as_ref().map(|it| it.state.clone())))
        };
        self.ensemble.as_ref().map(|ensemble| ensemble.map(of)).transpose()
    }

    /// With the experts that were saved beside this model, which is `model`'s.
    pub fn with_saved_ensemble(
        self,
        task: &Task,
        model: &GpModel,
        saved: &Ensemble<ExpertState>,
    ) -> Result<Self> {
        let (data, mut weights) = (self.data()?, saved.experts.iter().map(|expert| expert.weight));
        let inputs = data.observations.x.cols();
        require!(
            saved.limits.len() == inputs && saved.limits.iter().all(|(low, high)| low <= high),
            "each input needs its limits"
        );
        require!(
            weights.clone().sum::<f64>() < 1.0 + 1e-9 && weights.all(|weight| weight >= 0.0),
            "the weights of the ensemble must add up to 1"
        );
        let rows = self.for_experts(&saved.views, &data)?;
        let restored = |Expert { terms, fitted: (state, sites), .. }: &Expert<ExpertState>| {
            let latent = expert_model(model, (&saved.views, inputs), terms, self.sites.is_none())?;
            let rows = rows.clone();
            require!(self.sites.is_some() == sites.is_some(), "an expert has the wrong likelihood");
            let Some((first, sites)) = self.sites.as_ref().zip(sites.clone()) else {
                return Self::new(task, &latent, Arc::new(rows.observations), state.clone());
            };
            let model = SiteModel { latent, ..first.model.clone() };
            Self::with_sites(task, FittedSites::new(&model, SiteData::new(rows)?, sites)?, state)
        };
        let ensemble = saved.map(restored)?;
        Ok(self.with_ensemble(ensemble))
    }
}
