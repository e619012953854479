//! Cholesky on the covariance of the contrasts: any kernel, n^3 time, and one n x n matrix.

mod derivatives;
mod factor;
mod gradient;
mod posterior;

use std::sync::{Arc, Mutex};

use faer::reborrow::{Reborrow, ReborrowMut};

use super::kriging::{Contrasts, subtract_symmetric};
use super::rotated::Rotated;
use super::vecchia::{Vecchia, shuffled};
use super::{Derivatives, Evaluation, LogEvidence, Posterior, Problem, Solver, WarmUp};
use crate::kernel::Kernel;
use crate::numeric::product::add_product;
use crate::numeric::vector::largest_magnitude;
use crate::numeric::{Matrix, cholesky};
use crate::runtime::{Lazy, Result, Task};
use factor::{Factored, ensure_room, footprint};
pub use gradient::{PrecisionMatrix, contract};

/// From so many rows an evaluation is costly, and a search saves them where it can.
const COSTLY_ROWS: usize = 1000;
/// Per row, in the approximation.
const NEIGHBOURS: usize = 20;

pub struct Dense {
    problem: Arc<Problem>,
    contrasts: Lazy<Contrasts>,
    /// Where a search keeps its matrix between evaluations.
    spare: Option<Arc<Mutex<Matrix>>>,
    /// How many estimate the gradient, if it need not be exact.
    probes: Option<usize>,
}

/// An n x n matrix, which returns to `spare` when dropped.
struct Workspace {
    /// Its lower triangle holds the covariance of the contrasts, then its factor, then P.
    matrix: Matrix,
    spare: Option<Arc<Mutex<Matrix>>>,
}

impl Drop for Workspace {
    fn drop(&mut self) {
        if let Some(mut spare) = self.spare.as_ref().and_then(|spare| spare.lock().ok()) {
            *spare = std::mem::take(&mut self.matrix);
        }
    }
}

struct DenseEvaluation {
    contrasts: Arc<Contrasts>,
    workspace: Workspace,
    factored: Factored,
    probes: Option<usize>,
}

fn cost(rows: usize, parameters: usize) -> f64 {
    let n = rows as f64;
    n * n * (0.03 * n + 10.0 + parameters as f64) + 3e4
}

impl Dense {
    pub fn new(problem: Arc<Problem>) -> Self {
        Self { problem, contrasts: Lazy::default(), spare: None, probes: None }
    }

    /// Observed derivatives are often nearly singular, and then need every digit.
    fn is_costly(&self) -> bool {
        self.problem.rows() >= COSTLY_ROWS && self.problem.kernel.derivative_rows().is_none()
    }

    fn useful_probes(&self) -> Option<usize> {
        let problem = &self.problem;
        derivatives::probes_for(problem.rows(), problem.kernel.n_parameters(), problem.targets())
    }

    fn workspace(&self) -> Result<Workspace> {
        let spare = self.spare.as_ref().and_then(|spare| spare.lock().ok());
        let mut matrix = spare.map(|mut spare| std::mem::take(&mut *spare)).unwrap_or_default();
        if matrix.rows() == 0 {
            ensure_room(&self.problem)?;
            matrix = Matrix::aligned(self.problem.rows(), self.problem.rows())?;
        }
        Ok(Workspace { matrix, spare: self.spare.clone() })
    }
}

impl Solver for Dense {
    fn name(&self) -> &'static str {
        "dense"
    }

    fn problem(&self) -> &Arc<Problem> {
        &self.problem
    }

    fn cost(&self, _: &Task, values: &[f64]) -> Result<f64> {
        Ok(cost(self.problem.rows(), values.len()))
    }

    fn footprint(&self) -> f64 {
        footprint(&self.problem)
    }

    fn prepare(&self, _: &Task) -> Result<()> {
        ensure_room(&self.problem)
    }

    fn evaluate(&self, task: &Task, values: &[f64]) -> Result<Box<dyn Evaluation>> {
        let mut workspace = self.workspace()?;
        let contrasts = self.contrasts.get(|| Contrasts::new(task, &self.problem))?.clone();
        let (kernel, count) = (self.problem.at(values), contrasts.count());
        // cov(z) = C_rr - G D' - D G', with D = C_ra - G C_aa / 2.
        let mut d = contrasts.anchor_covariance(task, kernel)?;
        let prior = largest_magnitude(&kernel.diagonal(contrasts.rest(), false)?);
        let magnitude =
            d.columns().map(|column| largest_magnitude(&column[..count])).fold(prior, f64::max);
        let (rest, anchors) = d.view_mut().split_at_row_mut(count);
        add_product(task, rest, -0.5, contrasts.g.view(), anchors.rb())?;
        kernel.fill_lower(task, contrasts.rest(), true, &mut workspace.matrix, |j, column| {
            column[0] += contrasts.data.noise[j];
            subtract_symmetric(column, j, &contrasts.g, &d);
        })?;
        let mut factor = workspace.matrix.view_mut().submatrix_mut(0, 0, count, count);
        cholesky::factor(task, factor.rb_mut())?;
        let factored = Factored::new(task, &contrasts, values, factor.rb(), magnitude)?;
        Ok(Box::new(DenseEvaluation { contrasts, workspace, factored, probes: self.probes }))
    }

    fn on_other_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        Arc::new(Self::new(problem))
    }

    fn on_same_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        Arc::new(Self::new(problem))
    }

    fn for_search(&self) -> Option<Arc<dyn Solver>> {
        let (problem, contrasts) = (self.problem.clone(), self.contrasts.clone());
        Some(Arc::new(Self { problem, contrasts, spare: Some(Arc::default()), probes: None }))
    }

    /// The probes follow the rows' order, so that is made to depend on their values alone.
    fn for_rough_search(&self, task: &Task) -> Result<Option<Arc<dyn Solver>>> {
        let (problem, probes) = (&self.problem, self.useful_probes());
        let cost = cost(problem.rows(), problem.kernel.n_parameters());
        let plain = Arc::new(Self::new(problem.clone()));
        if let Some(rotated) = Rotated::instead_of(task, plain, cost, false)? {
            return Ok(Some(rotated));
        }
        if probes.is_none() {
            return Ok(self.for_search());
        }
        let order = shuffled(task, problem.data()?, &problem.kernel.columns())?;
        let fresh = Self::new(Arc::new(problem.subset(task, &order)?));
        Ok(Some(Arc::new(Self { spare: Some(Arc::default()), probes, ..fresh })))
    }

    fn approximation(&self) -> Option<Arc<dyn Solver>> {
        let kernel = &self.problem.kernel;
        let is_cheaper = self.is_costly()
            && self.useful_probes().is_some()
            && kernel.properties().native
            && !kernel.columns().is_empty();
        is_cheaper.then(|| {
            Arc::new(Vecchia::new(self.problem.clone(), super::NeighbourRule::nearest(NEIGHBOURS)))
                as _
        })
    }

    fn warm_up(&self, _: &Task) -> Result<WarmUp> {
        Ok(WarmUp { ends_rough: self.is_costly(), ..WarmUp::default() })
    }
}

impl Evaluation for DenseEvaluation {
    fn evidence(&self) -> LogEvidence {
        self.factored.evidence
    }

    fn derivatives(
        self: Box<Self>,
        task: &Task,
        scale: f64,
        with_information: bool,
    ) -> Result<Derivatives> {
        let Self { contrasts, mut workspace, factored, probes } = *self;
        let (found, count) = ((&*contrasts, &factored), contrasts.count());
        match probes {
            Some(probes) => {
                let factor = workspace.matrix.view().submatrix(0, 0, count, count);
                derivatives::probed(task, found, factor, scale, probes)
            }
            None => derivatives::exact(task, found, &mut workspace.matrix, scale, with_information),
        }
    }

    fn into_posterior(self: Box<Self>, task: &Task) -> Result<Box<dyn Posterior>> {
        let Self { contrasts, mut workspace, factored, .. } = *self;
        let matrix = std::mem::take(&mut workspace.matrix);
        Ok(Box::new(posterior::DensePosterior::new(task, contrasts, matrix, factored)?))
    }
}
