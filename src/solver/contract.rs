//! What every solver provides.

use std::sync::Arc;

use super::vecchia::NeighbourMetric;
use super::{LogEvidence, Marginals, Observations, Problem, Quantity};
use crate::numeric::Matrix;
use crate::numeric::vector::add_scaled;
use crate::runtime::{Result, Task, ensure_memory};

/// One method for one problem. Making one costs nothing: it prepares when first used.
pub trait Solver: Send + Sync {
    fn name(&self) -> &'static str;

    fn problem(&self) -> &Arc<Problem>;

    /// Rough nanoseconds for a likelihood with its derivatives, or why it does not apply.
    fn cost(&self, task: &Task, values: &[f64]) -> Result<f64>;

    /// The working memory of one search, in numbers.
    fn footprint(&self) -> f64;

    /// Does the work that evaluations share, or says why the problem is beyond this solver.
    fn prepare(&self, task: &Task) -> Result<()>;

    fn evaluate(&self, task: &Task, values: &[f64]) -> Result<Box<dyn Evaluation>>;

    /// With the same settings, and nothing prepared.
    fn on_other_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver>;

    /// Keeping what was prepared from the inputs, which `problem` must share with this one's.
    fn on_same_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver>;

    /// A solver for one search alone, if searches may not share this one.
    fn for_search(&self) -> Option<Arc<dyn Solver>> {
        None
    }

    /// The same for a search that need only come near the optimum. Its numbers may be estimates.
    fn for_rough_search(&self, _task: &Task) -> Result<Option<Arc<dyn Solver>>> {
        Ok(self.for_search())
    }

    /// A far cheaper solver for the same rows, whose optimum is near this one's.
    fn approximation(&self) -> Option<Arc<dyn Solver>> {
        None
    }

    fn is_exact(&self) -> bool {
        true
    }

    fn warm_up(&self, _task: &Task) -> Result<WarmUp> {
        Ok(WarmUp::default())
    }
}

impl dyn Solver {
    /// The same inputs with other targets and noise variances, keeping the prepared state.
    pub fn with_observations(
        &self,
        task: &Task,
        y: Matrix,
        noise: Option<Vec<f64>>,
    ) -> Result<Arc<Self>> {
        let data = Arc::new(self.problem().data()?.replaced(y, noise)?);
        Ok(self.on_same_inputs(Arc::new(self.problem().with_data(task, data)?)))
    }

    /// With the same settings, on some of the rows.
    pub fn on_rows(&self, task: &Task, rows: &[usize]) -> Result<Arc<Self>> {
        Ok(self.on_other_inputs(Arc::new(self.problem().subset(task, rows)?)))
    }

    /// For one search, which may be rough.
    pub fn apart(self: &Arc<Self>, task: &Task, is_rough: bool) -> Result<Arc<Self>> {
        let apart = if is_rough { self.for_rough_search(task)? } else { self.for_search() };
        Ok(apart.unwrap_or_else(|| self.clone()))
    }

    pub fn with_jitter(self: &Arc<Self>, jitter: f64) -> Arc<Self> {
        match jitter == self.problem().jitter {
            true => self.clone(),
            false => self.on_same_inputs(Arc::new(self.problem().with_jitter(jitter))),
        }
    }
}

/// Cheaper problems for a search to start on.
#[derive(Default)]
pub struct WarmUp {
    /// The rows of each, in turn. The whole problem follows.
    pub subsets: Vec<Vec<usize>>,
    /// Whether their optima are only approximate, and so not worth finding precisely.
    pub is_rough: bool,
    /// The same for the whole problem, or whether its evaluations are too costly for that.
    pub ends_rough: bool,
}

/// The factorisation at one set of hyperparameter values.
pub trait Evaluation: Send {
    fn evidence(&self) -> LogEvidence;

    /// For the covariance multiplied by `scale`.
    fn derivatives(
        self: Box<Self>,
        task: &Task,
        scale: f64,
        with_information: bool,
    ) -> Result<Derivatives>;

    fn into_posterior(self: Box<Self>, task: &Task) -> Result<Box<dyn Posterior>>;
}

pub struct Derivatives {
    pub gradient: Vec<f64>,
    /// A positive semi-definite stand-in for minus the Hessian, if the solver has a cheap one.
    pub information: Option<Matrix>,
}

impl Derivatives {
    /// Those of the sum of two log likelihoods.
    pub fn plus(mut self, other: Self) -> Self {
        add_scaled(&mut self.gradient, 1.0, &other.gradient);
        let information = self.information.zip(other.information).map(|(mut sum, part)| {
            sum.add_scaled(1.0, &part);
            sum
        });
        Self { gradient: self.gradient, information }
    }
}

pub trait Posterior: Send + Sync {
    fn evidence(&self) -> LogEvidence;

    /// Variances include their rounding error.
    fn marginals(
        &self,
        task: &Task,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Marginals>;

    fn covariance(&self, task: &Task, x: &Matrix, with_noise: bool) -> Result<Matrix>;

    /// `count` joint draws of the function less its posterior mean; `None` if this solver has no
    /// quicker way than through the covariance.
    fn deviations(
        &self,
        _task: &Task,
        _x: &Matrix,
        _with_noise: bool,
        _count: usize,
        _seed: u64,
    ) -> Result<Option<Matrix>> {
        Ok(None)
    }

    /// P y as the means and the diagonal of P as the variances, in the order of the observations.
    fn precision(&self, task: &Task) -> Result<Marginals>;

    /// The same, but certain to give each row a variance above its noise. An approximate P may not.
    fn row_precision(&self, task: &Task) -> Result<Marginals> {
        self.precision(task)
    }

    /// P y alone.
    fn weights(&self, task: &Task) -> Result<Matrix> {
        Ok(self.precision(task)?.mean)
    }

    /// y'Py for each target of `problem`, which has this one's inputs and noise; `None` if this
    /// solver has no quicker way than to start over.
    fn quadratic_forms(&self, _task: &Task, _problem: &Arc<Problem>) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    /// The distance by which a prediction chooses its rows, if it uses only the nearest.
    fn neighbour_metric(&self) -> Option<&NeighbourMetric> {
        None
    }

    /// For such a posterior: one with the same trend, whose predictions choose among other rows, by
    /// this distance.
    fn among(
        &self,
        _task: &Task,
        _data: &Observations,
        _metric: &NeighbourMetric,
    ) -> Result<Option<Box<dyn Posterior>>> {
        Ok(None)
    }

    /// The posterior for `problem`, which is this one's with the rows `added`; `None` if this
    /// solver has no quicker way than to start over.
    fn extended(
        &self,
        _task: &Task,
        _problem: &Arc<Problem>,
        _added: &Observations,
    ) -> Result<Option<Box<dyn Posterior>>> {
        Ok(None)
    }
}

pub fn ensure_joint(points: usize, numbers_per_point: usize) -> Result<()> {
    ensure_memory(points as f64 * (points + numbers_per_point) as f64, || {
        let advice = "Ask for standard deviations (return_std=True), or for fewer points.";
        (format!("the joint covariance of {points} points"), advice)
    })
}
