//! Further models of the same rows, each with its own views of the inputs, mixed with the first.

use std::sync::Arc;

use super::experts::{Ensemble, Expert, ExpertState};
use super::gp::FittedGp;
use super::lens::Lens;
use super::member::Member;
use crate::kernel::radial::{self, Mahalanobis, Radial};
use crate::kernel::views::{SharedNoise, View, ViewTerm, Viewed, sum_of_views, with_views};
use crate::kernel::{Kernel, Node, Sum, White};
use crate::numeric::vector::add_scaled;
use crate::regression::inference::sites::{FittedSites, SiteData, SiteModel};
use crate::regression::model::{GpModel, TrainingData};
use crate::require;
use crate::runtime::{Result, Task};
use crate::solver::{Observations, Trend};

/// As a share of the variance of y, a noise that counts as none.
const NO_NOISE: f64 = 1e-6;

/// An expert's model, like the `first` in all that is not its kernel or a map of the targets.
pub(in crate::regression) fn expert_model(
    first: &GpModel,
    (views, inputs): (&Arc<[View]>, usize),
    terms: &[ViewTerm],
) -> Result<GpModel> {
    let signal: Node = Arc::new(Viewed::new(views.clone(), inputs, terms)?);
    let fingerprints = views.iter().position(View::is_fingerprint);
    let shared = fingerprints.map(|k| Arc::new(SharedNoise { column: inputs + k }) as Node);
    let has_noise = !first.kernel.properties().noiseless;
    let noise = shared.into_iter().chain(has_noise.then(|| Arc::new(White) as Node));
    Ok(GpModel::new(
        Sum::new([signal].into_iter().chain(noise).collect())?,
        Trend::Constant,
        first.solver,
    ))
}

/// For correlated targets: the `first` model's walk, a Matern term in the same columns, and noise.
pub(in crate::regression) fn two_scale_model(first: &GpModel) -> Result<GpModel> {
    let walk = first.kernel.terms()[0].0.clone();
    let metric = Mahalanobis { columns: walk.columns(), per_column: true, ..Default::default() };
    let detail = Arc::new(Radial::new(radial::named("matern", 1.5, false)?, metric));
    let kernel = Sum::new(vec![walk, detail, Arc::new(White)])?;
    Ok(GpModel { correlates_targets: true, ..GpModel::new(kernel, Trend::Constant, first.solver) })
}

impl FittedGp {
    /// The rows as an expert takes them.
    pub(in crate::regression) fn for_expert(
        &self,
        (views, effects): (&[View], &[View]),
        data: &TrainingData,
    ) -> Result<TrainingData> {
        let Observations { x, y, noise, weights } = &data.observations;
        let mut y = if self.sites.is_some() { y.clone() } else { self.output.latent(y.clone())? };
        add_scaled(y.col_mut(0), -1.0, &sum_of_views(x, effects, None)?);
        let observations = Observations {
            x: with_views(x, views)?,
            y,
            noise: noise.clone(),
            weights: weights.clone(),
        };
        Ok(TrainingData {
            observations,
            exposure: data.exposure.clone(),
            censored: data.censored.clone(),
        })
    }

    pub(in crate::regression) fn with_ensemble(mut self, ensemble: Ensemble<FittedGp>) -> Self {
        let weighted = |fitted: &FittedGp, weight: f64, lens: Lens| {
            let lens = Some(Arc::new(lens));
            let of = |it: &Member| Member {
                weight: weight * it.weight,
                lens: lens.clone(),
                ..it.clone()
            };
            fitted.members.iter().map(of).collect::<Vec<_>>()
        };
        let plain = Lens { limits: ensemble.limits.clone(), ..Lens::default() };
        let mut mixture = weighted(&self, ensemble.weight_left(), plain.clone());
        for Expert { fitted, weight, effects, leverage, .. } in &ensemble.experts {
            let lens = Lens {
                views: ensemble.views.clone(),
                recalled: self.recalled_by(fitted, &ensemble.views),
                effects: effects.clone(),
                leverage: *leverage,
                doubt: fitted.best().white_noise() / fitted.parts[0].mean_weight() * leverage
                    / (1.0 - leverage),
                ..plain.clone()
            };
            mixture.extend(weighted(fitted, *weight, lens));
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

    pub(in crate::regression) fn with_limits(mut self, limits: Vec<(f64, f64)>) -> Self {
        let ensemble = self.ensemble.take().map(|it| Ensemble { limits: limits.into(), ..it });
        ensemble.into_iter().fold(self, Self::with_ensemble)
    }

    /// The ascending fingerprints of the rows whose shared noise a new point with their inputs has too.
    /// A few stray copies must not make an expert repeat every y, so it does that only if the walk does.
    fn recalled_by(&self, expert: &Self, views: &[View]) -> Vec<f64> {
        let interpolates =
            |it: &Self| it.best().white_noise() < NO_NOISE * it.best().problem().amplitude;
        if !views.last().is_some_and(View::is_fingerprint)
            || (interpolates(expert) && !interpolates(self))
        {
            return Vec::new();
        }
        let mut all: Vec<f64> =
            expert.parts.iter().flat_map(|it| it.x.col(it.x.cols() - 1)).copied().collect();
        all.sort_unstable_by(f64::total_cmp);
        all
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
            saved.experts.iter().all(|it| (0.0..1.0).contains(&it.leverage)),
            "a leverage must lie between 0 and 1"
        );
        require!(
            weights.clone().sum::<f64>() < 1.0 + 1e-9 && weights.all(|weight| weight >= 0.0),
            "the weights of the ensemble must add up to 1"
        );
        let restored = |Expert { terms, effects, fitted: (state, sites), .. }: &Expert<
            ExpertState,
        >| {
            let latent = match model.correlates_targets {
                true => two_scale_model(model)?,
                false => expert_model(model, (&saved.views, inputs), terms)?,
            };
            let rows = self.for_expert((&saved.views, effects), &data)?;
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
