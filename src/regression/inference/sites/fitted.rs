//! What a fitted model keeps of a likelihood that is not Gaussian.

use std::sync::Arc;

use super::model::{SiteData, SiteModel, SiteState, anchored, pseudo_observations};
use super::propagation::Propagation;
use crate::likelihood::sites::{MeanLink, NumericLaw, RowLaw};
use crate::numeric::Matrix;
use crate::regression::fitted::rate::RateLimit;
use crate::regression::{Conditioned, FitState, GpModel, LogLikelihood, jitter};
use crate::require;
use crate::runtime::{Error, Result, Task};
use crate::solver::{Method, Observations, first_that_applies};

pub struct FittedSites {
    pub model: SiteModel,
    pub data: SiteData,
    pub state: SiteState,
    /// The likelihood at its fitted parameters.
    pub law: Box<dyn RowLaw>,
}

impl FittedSites {
    pub fn new(model: &SiteModel, data: SiteData, state: SiteState) -> Result<Self> {
        let likelihood = &model.likelihood;
        require!(
            state.sites.len() == data.x.rows() * likelihood.latents()
                && state.parameters.len() == likelihood.parameters(&data.responses, 1.0, 1.0).len()
                && state.parameters.iter().all(|&value| value > 0.0 && value.is_finite()),
            "the sites and parameters do not suit the likelihood and the rows"
        );
        likelihood.check(&data.responses)?;
        Ok(Self { model: model.clone(), data, law: likelihood.at(&state.parameters), state })
    }

    /// The Gaussian model of each latent function, as the named solver needs it.
    pub fn latent_model(&self, solver: &str) -> Result<GpModel> {
        let mut model = self.model.latent.clone();
        if !Method::named(solver)?.is_exact() {
            model.kernel = anchored(&model.kernel, &self.data.x)?;
        }
        Ok(model)
    }

    /// The sites of each latent function, as its observations.
    pub fn pseudo_observations(&self) -> Result<Vec<Arc<Observations>>> {
        pseudo_observations(&self.data.x, &self.state.sites)
    }

    /// `None` unless the likelihood has the log link.
    pub fn rate_limit(&self) -> Option<RateLimit> {
        (self.model.likelihood.link() == MeanLink::Log).then(|| {
            let responses = self.model.responses(&self.data);
            let rates = responses.iter().map(|response| response.y / response.exposure);
            RateLimit { highest: rates.fold(0.0, f64::max).ln() }
        })
    }

    pub fn numeric_law(&self) -> Result<&dyn NumericLaw> {
        self.law.numeric().ok_or_else(|| Error::invalid("classes have no mean or quantiles"))
    }

    /// With more rows, and every site refined again at the hyperparameters of `best`. The state that
    /// comes with them is the `earlier` one, but for any change of solver or jitter.
    pub fn updated(
        &self,
        task: &Task,
        best: &Conditioned,
        earlier: &FitState,
        added: &SiteData,
    ) -> Result<(Self, FitState)> {
        let model = &self.model;
        model.likelihood.check(&added.responses)?;
        require!(added.x.cols() == self.data.x.cols(), "X has the wrong number of columns");
        let data = SiteData {
            x: Matrix::stack(&[&self.data.x, &added.x])?,
            responses: [&self.data.responses[..], &added.responses].concat(),
        };
        let responses = model.responses(&data).into_owned();
        let mut sites = model.starts(&responses)?.swap_remove(0).sites;
        sites[..self.state.sites.len()].copy_from_slice(&self.state.sites);
        let problem = model.latent.problem(task, &pseudo_observations(&data.x, &sites)?[0])?;
        let solvers =
            model.solvers(task, problem.with_jitter(best.problem().jitter), best.values())?;
        let (state, sites) = first_that_applies(&solvers, |solver, _| {
            jitter::smallest_that_works(solver, |solver| {
                let state = FitState {
                    jitter: solver.problem().jitter,
                    solver: solver.name().into(),
                    ..earlier.clone()
                };
                let mut propagation = Propagation::new(task, solver, &responses, sites.clone());
                let mut parameters = self.state.parameters.clone();
                let (log_evidence, has_settled) =
                    propagation.finish(best.values(), &*model.likelihood, &mut parameters)?;
                require!(
                    has_settled,
                    "with these rows the approximation does not settle. Call fit on all the rows"
                );
                Ok((state, SiteState { parameters, sites: propagation.sites, log_evidence }))
            })
        })?;
        Ok((Self::new(model, data, sites)?, state))
    }

    /// At other values: the kernel's, then the likelihood's. `best` lends its solver.
    pub fn log_evidence_at(
        &self,
        task: &Task,
        best: &Conditioned,
        values: &[f64],
        with_gradient: bool,
    ) -> Result<LogLikelihood> {
        let count = self.state.parameters.len();
        require!(
            values.len() == best.values().len() + count,
            "the number of hyperparameters is wrong"
        );
        let (kernel, parameters) = values.split_at(best.values().len());
        let (responses, law) =
            (self.model.responses(&self.data), self.model.likelihood.at(parameters));
        let mut propagation =
            Propagation::new(task, best.solver().clone(), &responses, self.state.sites.clone());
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
