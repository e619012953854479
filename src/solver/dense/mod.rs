//! Cholesky on the covariance of the contrasts: any kernel, n^3 time, and one n x n matrix.

mod factor;
mod gradient;
mod posterior;

use std::sync::{Arc, Mutex};

use faer::reborrow::{Reborrow, ReborrowMut};

use super::kriging::{Contrasts, subtract_symmetric};
use super::{Derivatives, Evaluation, LogEvidence, Posterior, Problem, Solver};
use crate::numeric::product::{add_product, product};
use crate::numeric::vector::largest_magnitude;
use crate::numeric::{Matrix, cholesky};
use crate::runtime::{Lazy, Result, Task};
use factor::{Factored, ensure_room, footprint};
pub use gradient::contract;

pub struct Dense {
    problem: Arc<Problem>,
    contrasts: Lazy<Contrasts>,
    /// Where a search keeps its matrix between evaluations.
    spare: Option<Arc<Mutex<Matrix>>>,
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
}

impl Dense {
    pub fn new(problem: Arc<Problem>) -> Self {
        Self { problem, contrasts: Lazy::default(), spare: None }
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
        let n = self.problem.rows() as f64;
        Ok(n * n * (0.03 * n + 10.0 + values.len() as f64) + 3e4)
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
        Ok(Box::new(DenseEvaluation { contrasts, workspace, factored }))
    }

    fn on_other_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        Arc::new(Self::new(problem))
    }

    fn on_same_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        Arc::new(Self::new(problem))
    }

    fn for_search(&self) -> Option<Arc<dyn Solver>> {
        let (problem, contrasts) = (self.problem.clone(), self.contrasts.clone());
        Some(Arc::new(Self { problem, contrasts, spare: Some(Arc::default()) }))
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
        let Self { contrasts, mut workspace, factored } = *self;
        let (g, count) = (contrasts.g.view(), contrasts.count());
        // P = T' cov(z)^-1 T with T = (I, -G).
        let (mut rest, _, mut mixed, mut anchors) =
            workspace.matrix.view_mut().split_at_mut(count, count);
        let mut solved = Matrix::copy_of(g)?;
        cholesky::solve(task, rest.rb(), solved.view_mut())?;
        cholesky::invert(task, rest.rb_mut())?;
        anchors.copy_from(product(task, g.transpose(), solved.view())?.view());
        faer::zip!(&mut mixed, solved.view().transpose())
            .for_each(|faer::unzip!(out, value)| *out = -value);
        let kernel = contrasts.problem.at(&factored.values);
        let x = &contrasts.data.x;
        gradient::contract(
            task,
            kernel,
            x,
            &workspace.matrix,
            &factored.weights,
            scale,
            with_information,
        )
    }

    fn into_posterior(self: Box<Self>, task: &Task) -> Result<Box<dyn Posterior>> {
        let Self { contrasts, mut workspace, factored } = *self;
        let matrix = std::mem::take(&mut workspace.matrix);
        Ok(Box::new(posterior::DensePosterior::new(task, contrasts, matrix, factored)?))
    }
}
