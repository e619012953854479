//! A fitted model: a weighted mixture of Gaussian posteriors, a map to the targets' units, and any
//! likelihood on top of that.

use std::sync::Arc;

use super::experts::{Ensemble, Expert};
use super::member::Member;
use super::noise::VaryingNoise;
use super::output::OutputMap;
use super::rate::RateLimit;
use super::state::FitState;
use crate::kernel::DerivativeRows;
use crate::likelihood::sites::MeanLink;
use crate::numeric::Matrix;
use crate::numeric::vector::{add_scaled, mean};
use crate::regression::conditioned::Conditioned;
use crate::regression::correlated::{Stacking, stacked_rows};
use crate::regression::inference::sites::{FittedSites, SiteData};
use crate::regression::model::{GpModel, Report, TrainingData};
use crate::regression::surface::LogLikelihood;
use crate::regression::warp::Warp;
use crate::require;
use crate::runtime::{Result, Task};
use crate::solver::{Method, NeighbourMetric, Observations};

pub struct Fit {
    pub fitted: FittedGp,
    pub report: Report,
}

/// How correlated targets compare, in their units before any warp.
pub struct TargetCovariance {
    /// A multiple of the shared kernel.
    pub signal: Matrix,
    pub noise: Vec<f64>,
}

pub struct FittedGp {
    pub(in crate::regression) members: Vec<Member>,
    pub(in crate::regression) output: OutputMap,
    stacking: Option<Stacking>,
    /// The rows as they arrived, in the targets' units. With sites, the first latent function's.
    pub(in crate::regression) parts: Vec<Arc<Observations>>,
    log_jacobian: f64,
    /// Only under the log link.
    pub(in crate::regression) rate_limit: Option<RateLimit>,
    pub(in crate::regression) varying_noise: Option<Arc<VaryingNoise>>,
    /// `None` under Gaussian noise, which is a term of the kernel.
    pub sites: Option<FittedSites>,
    pub(in crate::regression) ensemble: Option<Ensemble<FittedGp>>,
    /// With an ensemble: the members of this model and of every expert, weighted for the whole.
    pub(in crate::regression) mixture: Vec<Member>,
}

impl FittedGp {
    /// From a posterior that holds all the targets.
    pub(in crate::regression) fn single(
        posterior: Conditioned,
        output: OutputMap,
        data: Arc<Observations>,
    ) -> Self {
        let members = vec![Member {
            weight: 1.0,
            posteriors: vec![Arc::new(posterior)],
            stacked: 0,
            lens: None,
        }];
        Self {
            members,
            log_jacobian: output.log_jacobian(&data.y),
            output,
            stacking: None,
            parts: vec![data],
            rate_limit: None,
            varying_noise: None,
            sites: None,
            ensemble: None,
            mixture: Vec::new(),
        }
    }

    /// From one posterior whose rows are those of all the correlated targets, stacked.
    pub(in crate::regression) fn stacked(
        posterior: Conditioned,
        stacking: Stacking,
        output: OutputMap,
        data: Arc<Observations>,
    ) -> Self {
        let mut fitted = Self::single(posterior, output, data);
        fitted.members[0].stacked = stacking.targets;
        Self { stacking: Some(stacking), ..fitted }
    }

    pub fn new(
        task: &Task,
        model: &GpModel,
        data: Arc<Observations>,
        state: FitState,
    ) -> Result<Self> {
        require!(
            state.warps.len() == state.scales.len(),
            "each target needs a scale, and a warp or none"
        );
        let FitState { scales, warps, has_floor, .. } = state.clone();
        let output = OutputMap { scales, warps, has_floor };
        let stacking =
            model.correlates_targets.then(|| Stacking::new(model, data.x.cols(), data.y.cols()));
        let stacking = stacking.transpose()?;
        let (model, stacked) = stacking.as_ref().map_or((model, 0), |it| (&it.model, it.targets));
        let mut groups = output.invert(&data, stacked > 0)?;
        if stacked > 0 {
            groups = vec![stacked_rows(&groups)?];
        }
        Ok(Self {
            members: members(task, model, &groups, &state, stacked)?,
            log_jacobian: output.log_jacobian(&data.y),
            output,
            stacking,
            parts: vec![data],
            rate_limit: None,
            varying_noise: state.varying_noise.map(Arc::new),
            sites: None,
            ensemble: None,
            mixture: Vec::new(),
        })
    }

    /// Under a likelihood that is not Gaussian. Each latent function is conditioned on its sites.
    pub fn with_sites(task: &Task, sites: FittedSites, state: &FitState) -> Result<Self> {
        let (groups, rate_limit) = (sites.pseudo_observations()?, sites.rate_limit());
        let link = match sites.model.likelihood.link() {
            MeanLink::Identity => None,
            MeanLink::Log => Some(Warp { smearing: state.rate_shift, ..Warp::LOG_LINK }),
            MeanLink::Logit => Some(Warp::LOGIT_LINK),
        };
        Ok(Self {
            members: members(task, &sites.latent_model(&state.solver)?, &groups, state, 0)?,
            output: OutputMap {
                scales: vec![1.0; groups.len()],
                warps: vec![link; groups.len()],
                has_floor: false,
            },
            stacking: None,
            parts: groups[..1].to_vec(),
            log_jacobian: 0.0,
            rate_limit,
            varying_noise: None,
            sites: Some(sites),
            ensemble: None,
            mixture: Vec::new(),
        })
    }

    /// At the best hyperparameters, for what the targets share: the inputs, the kernel, the solver.
    pub fn best(&self) -> &Conditioned {
        &self.members[0].posteriors[0]
    }

    /// How many Gaussian posteriors it holds.
    pub fn size(&self) -> usize {
        self.members.len().max(self.mixture.len())
            * self.members[0].posteriors.len().max(self.members[0].stacked)
    }

    pub fn is_warped(&self) -> bool {
        self.output.is_warped()
    }

    pub(in crate::regression) fn rate_shift(&self) -> f64 {
        self.rate_limit.and(self.output.warps[0]).map_or(0.0, |link| link.smearing)
    }

    pub fn state(&self) -> FitState {
        let all = self.members.iter().flat_map(|member| &member.posteriors);
        // The log link belongs to the likelihood, and is not saved as a warp.
        let warps = self.output.warps.iter().map(|warp| warp.filter(|_| self.sites.is_none()));
        FitState {
            values: self.members.iter().map(|m| m.posteriors[0].values().to_vec()).collect(),
            weights: self.members.iter().map(|member| member.weight).collect(),
            scales: self.output.scales.clone(),
            warps: warps.collect(),
            has_floor: self.output.has_floor,
            rate_shift: self.rate_shift(),
            varying_noise: self.varying_noise.as_deref().cloned(),
            jitter: all.map(|posterior| posterior.problem().jitter).fold(0.0, f64::max),
            solver: self.best().solver_name().into(),
        }
    }

    /// Where the hyperparameters of the model's kernel lie among a member's.
    fn positions(&self) -> Vec<usize> {
        self.stacking
            .as_ref()
            .map_or_else(|| (0..self.best().values().len()).collect(), Stacking::positions)
    }

    /// The best hyperparameters of the model's kernel.
    pub fn values(&self) -> Vec<f64> {
        self.positions().into_iter().map(|k| self.best().values()[k]).collect()
    }

    pub fn target_covariance(&self) -> Result<Option<TargetCovariance>> {
        let Some(stacking) = &self.stacking else { return Ok(None) };
        let (between, scales) = (stacking.covariance(self.best())?, &self.output.scales);
        let signal = Matrix::from_fn(scales.len(), scales.len(), |i, j| {
            scales[i] * scales[j] * between[(i, j)]
        })?;
        let noise = self.output.scaled(self.members[0].noise(&self.parts[0].x)?, 2);
        Ok(Some(TargetCovariance { signal, noise: noise.columns().map(mean).collect() }))
    }

    /// The training rows, in the targets' units.
    pub fn data(&self) -> Result<TrainingData> {
        if let Some(sites) = &self.sites {
            return sites.data.as_given();
        }
        let parts: Vec<&Observations> = self.parts.iter().map(|part| &**part).collect();
        Ok(TrainingData {
            observations: Observations::stack(&parts)?,
            exposure: None,
            censored: None,
        })
    }

    /// Each row's weight as the user gave it.
    pub(in crate::regression) fn given_weights(&self) -> Vec<f64> {
        if let Some(sites) = &self.sites {
            return sites.data.responses.iter().map(|it| it.weight).collect();
        }
        let all = self.parts.iter().flat_map(|part| (0..part.rows()).map(|row| part.weight(row)));
        let factor = |row| self.varying_noise.as_ref().map_or(1.0, |it| it.row_factor(row));
        all.enumerate().map(|(row, weight)| weight * factor(row)).collect()
    }

    /// Conditioned on more rows, with the same hyperparameters and weights.
    pub fn updated(&self, task: &Task, mut added: TrainingData) -> Result<Self> {
        let Some(noise) = self.varying_noise.as_deref().filter(|it| !it.row_factors.is_empty())
        else {
            return self.with_rows(task, added);
        };
        // A new row's weight follows the noise that the model expects there.
        let rows = &added.observations;
        let mean = self.predict_latent(task, &rows.x.clone().into(), false)?.mean;
        let factors = noise.factors(&rows.x, &mean)?;
        added.observations = rows.noisier_by(&factors)?;
        let row_factors = [&noise.row_factors[..], &factors].concat();
        let varying_noise = Some(Arc::new(VaryingNoise { row_factors, ..noise.clone() }));
        Ok(Self { varying_noise, ..self.with_rows(task, added)? })
    }

    fn with_rows(&self, task: &Task, added: TrainingData) -> Result<Self> {
        let Some(ensemble) = &self.ensemble else { return self.updated_alone(task, added) };
        let updated = self.updated_alone(task, added.clone())?;
        let of = |it: &Expert<Self>| {
            it.fitted.with_rows(task, self.for_expert((&ensemble.views, &it.effects), &added)?)
        };
        // The model now knows something of these rows' values, however far out they lie.
        let widened = |(&(low, high), values): (&(f64, f64), &[f64])| {
            values.iter().fold((low, high), |(low, high), &x| (low.min(x), high.max(x)))
        };
        let limits =
            ensemble.limits.iter().zip(added.observations.x.columns()).map(widened).collect();
        Ok(updated.with_ensemble(Ensemble { limits, ..ensemble.map(of)? }))
    }

    fn updated_alone(&self, task: &Task, added: TrainingData) -> Result<Self> {
        if let Some(sites) = &self.sites {
            let (sites, state) =
                sites.updated(task, self.best(), &self.state(), &SiteData::new(added)?)?;
            return Self::with_sites(task, sites, &state);
        }
        let added = Arc::new(added.observations);
        let Member { posteriors, stacked, .. } = &self.members[0];
        let mut groups = self.output.invert(&added, posteriors.len().max(*stacked) > 1)?;
        if *stacked > 0 {
            groups = vec![stacked_rows(&groups)?];
        }
        Ok(Self {
            members: task.map(&self.members, |member| member.updated(task, &groups))?,
            output: OutputMap {
                has_floor: self.output.has_floor && added.y.col(0).iter().all(|&y| y >= 0.0),
                ..self.output.clone()
            },
            stacking: self.stacking.clone(),
            log_jacobian: self.log_jacobian + self.output.log_jacobian(&added.y),
            rate_limit: None,
            varying_noise: self.varying_noise.clone(),
            sites: None,
            ensemble: None,
            mixture: Vec::new(),
            parts: [&self.parts[..], &[added]].concat(),
        })
    }

    /// For one target: the same model, but predicting from the nearest of other rows.
    pub fn among(&self, task: &Task, data: Observations, metric: &NeighbourMetric) -> Result<Self> {
        require!(self.output.scales.len() == 1, "only one target's rows can be divided by place");
        require!(self.sites.is_none(), "only rows with Gaussian noise can be divided by place");
        let of_experts = |ensemble: &Ensemble<Self>| {
            let rows = TrainingData { observations: data.clone(), exposure: None, censored: None };
            ensemble.map(|it| {
                let rows = self.for_expert((&ensemble.views, &it.effects), &rows)?.observations;
                it.fitted.among(task, rows, it.fitted.best().neighbour_metric()?)
            })
        };
        let experts = self.ensemble.as_ref().map(of_experts).transpose()?;
        let latent = &self.output.invert(&Arc::new(data), false)?[0];
        let moved = |member: &Member| {
            let posteriors = vec![Arc::new(member.posteriors[0].among(task, latent, metric)?)];
            Ok(Member { posteriors, ..member.clone() })
        };
        let (output, parts) = (self.output.clone(), self.parts.clone());
        let alone = Self {
            members: task.map(&self.members, moved)?,
            output,
            stacking: None,
            parts,
            varying_noise: self.varying_noise.clone(),
            sites: None,
            ensemble: None,
            mixture: Vec::new(),
            ..*self
        };
        Ok(experts.into_iter().fold(alone, Self::with_ensemble))
    }

    /// A scale does not act on the rows that fix the trend.
    fn log_jacobian(&self) -> f64 {
        let anchors =
            self.best().problem().basis.size() as f64 / self.members[0].stacked.max(1) as f64;
        let of_steps =
            |rows: DerivativeRows| self.parts.iter().map(|part| rows.log_jacobian(&part.x)).sum();
        let of_steps = self.best().problem().kernel.derivative_rows().map_or(0.0, of_steps);
        self.log_jacobian
            + of_steps
            + anchors * self.output.scales.iter().map(|scale| scale.ln()).sum::<f64>()
    }

    /// At the best hyperparameters.
    pub fn log_likelihood(&self) -> f64 {
        if let Some(sites) = &self.sites {
            return sites.state.log_evidence;
        }
        let each = self.members[0].posteriors.iter().map(|posterior| posterior.log_likelihood());
        each.sum::<f64>() + self.log_jacobian()
    }

    /// At other values for the model's kernel, and then for any parameters of the likelihood.
    pub fn log_likelihood_at(
        &self,
        task: &Task,
        values: &[f64],
        with_gradient: bool,
    ) -> Result<LogLikelihood> {
        if let Some(sites) = &self.sites {
            return sites.log_evidence_at(task, self.best(), values, with_gradient);
        }
        let (positions, mut all) = (self.positions(), self.best().values().to_vec());
        require!(
            values.len() == positions.len(),
            "the kernel has {} hyperparameters",
            positions.len()
        );
        positions.iter().zip(values).for_each(|(&k, &value)| all[k] = value);
        let (mut value, mut gradient) = (self.log_jacobian(), vec![0.0; all.len()]);
        for posterior in &self.members[0].posteriors {
            let part = posterior.surface().at(task, &all, with_gradient)?;
            value += part.value;
            add_scaled(&mut gradient, 1.0, &part.gradient);
        }
        Ok(LogLikelihood { value, gradient: positions.into_iter().map(|k| gradient[k]).collect() })
    }
}

/// A posterior for each group of rows, at each of the state's sets of hyperparameters.
fn members(
    task: &Task,
    model: &GpModel,
    groups: &[Arc<Observations>],
    state: &FitState,
    stacked: usize,
) -> Result<Vec<Member>> {
    let (FitState { values, weights, .. }, solver) = (state, Method::named(&state.solver)?);
    let is_whole = (weights.iter().sum::<f64>() - 1.0).abs() < 1e-9;
    require!(
        weights.len() == values.len() && is_whole && weights.iter().all(|&w| w >= 0.0),
        "each set of hyperparameters needs a weight, and the weights must add up to 1"
    );
    let problem = |data| Ok(model.problem(task, data)?.with_jitter(state.jitter));
    let problems = groups.iter().map(problem).collect::<Result<Vec<_>>>()?;
    task.map(values.iter().zip(weights), |(values, &weight)| {
        let condition = |problem| {
            Conditioned::new(task, model.solver, problem, values, Some(solver)).map(Arc::new)
        };
        let posteriors = problems.iter().cloned().map(condition).collect::<Result<_>>()?;
        Ok(Member { weight, posteriors, stacked, lens: None })
    })
}
