//! What a fit with sites is given, and what it leaves.

use std::borrow::Cow;
use std::sync::Arc;

use crate::kernel::{Centred, Kernel, Sum};
use crate::likelihood::sites::{Response, SiteLikelihood, SiteStart};
use crate::numeric::Matrix;
use crate::numeric::normal::NormalLaw;
use crate::regression::{GpModel, TrainingData};
use crate::require;
use crate::runtime::{Result, Task};
use crate::solver::{Observations, Problem, Solver, Trend};

const ANCHORS: usize = 6;
/// One of more copies than this changes its cavity by too little to be measured.
const MOST_WEIGHT: f64 = 1e6;

#[derive(Clone)]
pub struct SiteModel {
    /// The Gaussian model of each latent function. They share its hyperparameters.
    pub latent: GpModel,
    pub likelihood: Arc<dyn SiteLikelihood>,
    /// Whether the size of the function has a weak prior, even if the likelihood does not need one.
    pub has_signal_prior: bool,
}

#[derive(Clone)]
pub struct SiteData {
    pub x: Matrix,
    pub responses: Vec<Response>,
}

/// With the latent functions' state, this is enough to build a fitted model again.
#[derive(Clone)]
pub struct SiteState {
    /// The likelihood's own parameters, such as a dispersion.
    pub parameters: Vec<f64>,
    /// Row after row, with one for each latent function.
    pub sites: Vec<NormalLaw>,
    pub log_evidence: f64,
}

impl SiteModel {
    /// The solvers to try, in order.
    pub(super) fn solvers(
        &self,
        task: &Task,
        problem: Problem,
        values: &[f64],
    ) -> Result<Vec<Arc<dyn Solver>>> {
        let problem = Arc::new(problem);
        let suited = |solver: Arc<dyn Solver>| {
            if solver.is_exact() {
                return Ok(solver);
            }
            let mut problem = Problem::clone(&problem);
            problem.kernel = anchored(&problem.kernel, &problem.data()?.x)?;
            Ok(solver.on_other_inputs(Arc::new(problem)))
        };
        self.latent
            .solver
            .candidates_for_row_noise(task, &problem, values)?
            .into_iter()
            .map(suited)
            .collect()
    }

    /// The likelihood's, with each site as precise as its row's weight makes it. A likelihood with a noise
    /// of its own soon corrects that.
    pub(super) fn starts(&self, responses: &[Response]) -> Result<Vec<SiteStart>> {
        let mut starts = self.likelihood.starts(responses)?;
        for start in &mut starts {
            for (sites, response) in
                start.sites.chunks_mut(self.likelihood.latents()).zip(responses)
            {
                sites.iter_mut().for_each(|site| site.variance /= response.weight);
            }
        }
        Ok(starts)
    }

    /// The responses to condition on.
    pub(super) fn responses<'a>(&self, data: &'a SiteData) -> Cow<'a, [Response]> {
        let has_level = self.latent.trend != Trend::Zero;
        let replaced = self.likelihood.with_proper_level(&data.responses).filter(|_| has_level);
        replaced.map_or(Cow::Borrowed(&data.responses), Cow::Owned)
    }
}

/// The kernel to give Vecchia's approximation, which is the same model under a flat level.
///
/// A walk leaves each neighbourhood to find its level alone, and a few sites say too little: among rows
/// that are all of one class, nothing bounds it. Less its mean over some rows that span the inputs, a
/// walk is proper, so every neighbourhood leans on the level that all the rows share.
pub(super) fn anchored(kernel: &Sum, x: &Matrix) -> Result<Sum> {
    if kernel.properties().proper {
        return Ok(kernel.clone());
    }
    let columns = kernel.columns();
    let mut rows: Vec<usize> = (0..x.rows()).collect();
    let at_quantile = |k: usize| {
        let rank = (2 * k + 1) * x.rows() / (2 * ANCHORS);
        *rows.select_nth_unstable_by(rank, |&a, &b| x.compare_rows(&columns, a, b)).1
    };
    let points = x.select_rows(&(0..ANCHORS).map(at_quantile).collect::<Vec<_>>())?;
    Sum::new(vec![Arc::new(Centred::new(Arc::new(kernel.clone()), points))])
}

impl SiteData {
    pub fn new(data: TrainingData) -> Result<Self> {
        let TrainingData { observations, exposure, censored } = data;
        let (rows, y) = (observations.rows(), &observations.y);
        let (exposure, censored) = (
            exposure.unwrap_or_else(|| vec![1.0; rows]),
            censored.unwrap_or_else(|| vec![0.0; rows]),
        );
        require!(y.cols() == 1 && y.is_finite(), "y must be one column, and finite");
        require!(
            exposure.len() == rows && censored.len() == rows,
            "X, the exposure and the censoring differ in length"
        );
        require!(
            observations.weights.iter().all(|&weight| weight <= MOST_WEIGHT),
            "sample_weight can be at most 1e6 for classes, censored rows and other likelihoods. Scale it down"
        );
        let response = |row: usize| Response {
            y: y[(row, 0)],
            exposure: exposure[row],
            weight: observations.weight(row),
            censored: censored[row],
            known_noise: observations.noise[row],
        };
        Ok(Self { responses: (0..rows).map(response).collect(), x: observations.x })
    }

    /// The inverse of [`Self::new`].
    pub fn as_given(&self) -> Result<TrainingData> {
        let all = |of: fn(&Response) -> f64| Vec::from_iter(self.responses.iter().map(of));
        let unless_all =
            |usual: f64, of| Some(all(of)).filter(|values| values.iter().any(|&it| it != usual));
        let observations = Observations::new(
            self.x.clone(),
            Matrix::from_column(all(|it| it.y)),
            Some(all(|it| it.known_noise)),
        )?;
        Ok(TrainingData {
            observations: observations
                .weighted(unless_all(1.0, |it| it.weight).unwrap_or_default())?,
            exposure: unless_all(1.0, |it| it.exposure),
            censored: unless_all(0.0, |it| it.censored),
        })
    }
}

/// One latent function's sites, as its targets and their noise variances.
pub(super) fn pseudo_targets(
    sites: &[NormalLaw],
    latent: usize,
    latents: usize,
) -> (Matrix, Option<Vec<f64>>) {
    let (means, variances) =
        sites[latent..].iter().step_by(latents).map(|it| (it.mean, it.variance)).unzip();
    (Matrix::from_column(means), Some(variances))
}

/// Each latent function's sites, as observations at the inputs `x`.
pub(super) fn pseudo_observations(
    x: &Matrix,
    sites: &[NormalLaw],
) -> Result<Vec<Arc<Observations>>> {
    let latents = sites.len() / x.rows();
    let of = |latent: usize| {
        let (y, noise) = pseudo_targets(sites, latent, latents);
        Observations::new(x.clone(), y, noise).map(Arc::new)
    };
    (0..latents).map(of).collect()
}
