//! A fitted model: Gaussian posteriors given the sites, and the likelihood on top of them.

use super::model::{SiteData, SiteModel, SiteState, anchored, pseudo_observations};
use super::propagation::Propagation;
use crate::likelihood::sites::RowLaw;
use crate::numeric::Matrix;
use crate::regression::rate::RateLimit;
use crate::regression::{FitState, FittedGp, LogLikelihood, jitter};
use crate::require;
use crate::runtime::{Error, Result, Task};
use crate::solver::{Method, first_that_applies};

pub struct SiteGp {
    pub(super) model: SiteModel,
    /// Its predictions are of the expected response at an exposure of 1, or else of the latent functions.
    pub latent: FittedGp,
    pub data: SiteData,
    pub sites: SiteState,
    pub(super) law: Box<dyn RowLaw>,
}

impl SiteGp {
    pub fn new(
        task: &Task,
        model: &SiteModel,
        data: SiteData,
        state: &FitState,
        sites: SiteState,
    ) -> Result<Self> {
        let likelihood = &model.likelihood;
        require!(
            sites.sites.len() == data.x.rows() * likelihood.latents()
                && sites.parameters.len() == likelihood.parameters(1, 1.0, 1.0).len()
                && sites.parameters.iter().all(|&value| value > 0.0 && value.is_finite()),
            "the sites and parameters do not suit the likelihood and the rows"
        );
        likelihood.check(&data.responses)?;
        let groups = pseudo_observations(&data.x, &sites.sites)?;
        let highest =
            || model.responses(&data).iter().map(|it| it.y / it.exposure).fold(0.0, f64::max).ln();
        let limit = likelihood.has_log_link().then(|| RateLimit { highest: highest() });
        let mut gaussian = model.latent.clone();
        if Method::named(&state.solver)? == Method::Vecchia {
            gaussian.kernel = anchored(&gaussian.kernel, &data.x)?;
        }
        let latent = FittedGp::of_latents(task, &gaussian, &groups, state, limit)?;
        Ok(Self {
            model: model.clone(),
            latent,
            data,
            law: likelihood.at(&sites.parameters),
            sites,
        })
    }

    pub fn state(&self) -> FitState {
        let state = self.latent.state();
        FitState { warps: vec![None; state.warps.len()], ..state }
    }

    /// With more rows and the same hyperparameters. Every site is refined again.
    pub fn updated(&self, task: &Task, added: &SiteData) -> Result<Self> {
        let (model, best) = (&self.model, self.latent.best());
        model.likelihood.check(&added.responses)?;
        require!(added.x.cols() == self.data.x.cols(), "X has the wrong number of columns");
        let data = SiteData {
            x: Matrix::stack(&[&self.data.x, &added.x])?,
            responses: [&self.data.responses[..], &added.responses].concat(),
        };
        let responses = model.responses(&data).into_owned();
        let mut sites = model.likelihood.starts(&responses)?.swap_remove(0).sites;
        sites[..self.sites.sites.len()].copy_from_slice(&self.sites.sites);
        let problem = model.latent.problem(task, &pseudo_observations(&data.x, &sites)?[0])?;
        let solvers =
            model.solvers(task, problem.with_jitter(best.problem().jitter), best.values())?;
        let (state, sites) = first_that_applies(&solvers, |solver, _| {
            jitter::smallest_that_works(solver, |solver| {
                let state = FitState {
                    jitter: solver.problem().jitter,
                    solver: solver.name().into(),
                    ..self.state()
                };
                let mut propagation = Propagation::new(task, solver, &responses, sites.clone());
                let mut parameters = self.sites.parameters.clone();
                let (log_evidence, has_settled) =
                    propagation.finish(best.values(), &*model.likelihood, &mut parameters)?;
                require!(
                    has_settled,
                    "with these rows the approximation does not settle. Call fit on all the rows"
                );
                Ok((state, SiteState { parameters, sites: propagation.sites, log_evidence }))
            })
        })?;
        Self::new(task, model, data, &state, sites)
    }

    /// The log evidence at other values: the kernel's, then the likelihood's.
    pub fn log_likelihood_at(
        &self,
        task: &Task,
        values: &[f64],
        with_gradient: bool,
    ) -> Result<LogLikelihood> {
        let (best, count) = (self.latent.best(), self.sites.parameters.len());
        require!(
            values.len() == best.values().len() + count,
            "the number of hyperparameters is wrong"
        );
        let (kernel, parameters) = values.split_at(best.values().len());
        let (responses, law) =
            (self.model.responses(&self.data), self.model.likelihood.at(parameters));
        let mut propagation =
            Propagation::new(task, best.solver().clone(), &responses, self.sites.sites.clone());
        let sweep = match propagation.converge(
            kernel,
            &*law,
            count,
            1e-14 * (responses.len() as f64).powi(2),
        ) {
            Err(Error::BadPoint(_)) => {
                return Ok(LogLikelihood {
                    value: f64::NEG_INFINITY,
                    gradient: vec![0.0; values.len()],
                });
            }
            outcome => outcome?,
        };
        let gradient = match with_gradient {
            true => [propagation.derivatives(kernel, false)?.gradient, sweep.score].concat(),
            false => Vec::new(),
        };
        Ok(LogLikelihood { value: sweep.log_evidence, gradient })
    }
}
