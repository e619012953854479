//! The posterior held as a Cholesky factor.

use std::sync::Arc;

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};

use super::factor::{Factored, ensure_room};
use crate::kernel::Rows;
use crate::numeric::product::add_gram;
use crate::numeric::triangular::{solve_lower, solve_upper};
use crate::numeric::vector::dot;
use crate::numeric::{Matrix, cholesky, inverse_order};
use crate::runtime::{Result, Task};
use crate::solver::kriging::{Contrasts, Kriging, Precision};
use crate::solver::{LogEvidence, Marginals, Observations, Posterior, Problem, Quantity};

pub struct DensePosterior {
    kriging: Kriging,
    matrix: Matrix,
    evidence: LogEvidence,
}

impl DensePosterior {
    pub(super) fn new(
        task: &Task,
        contrasts: Arc<Contrasts>,
        matrix: Matrix,
        Factored { values, weights, evidence }: Factored,
    ) -> Result<Self> {
        let kriging = Kriging::new(task, contrasts, &values, weights)?;
        Ok(Self { kriging, matrix, evidence })
    }

    fn factor(&self) -> MatRef<'_, f64> {
        let count = self.kriging.contrasts.count();
        self.matrix.view().submatrix(0, 0, count, count)
    }
}

impl Precision for DensePosterior {
    fn explain(
        &self,
        task: &Task,
        mut c: MatMut<'_, f64>,
        variance: &mut [f64],
    ) -> Result<Vec<f64>> {
        let add_squares = |sums: &mut [f64], sign: f64, c: MatRef<'_, f64>| {
            for column in c.col_iter() {
                let sums = faer::ColMut::from_slice_mut(sums);
                faer::zip!(sums, column).for_each(|faer::unzip!(out, v)| *out += sign * v * v);
            }
        };
        solve_lower(task, self.factor(), c.rb_mut().transpose_mut())?;
        add_squares(variance, -1.0, c.rb());
        let mut weights = vec![0.0; variance.len()];
        if self.evidence.is_near_singular() {
            solve_upper(task, self.factor().transpose(), c.rb_mut().transpose_mut())?;
            add_squares(&mut weights, 1.0, c.rb());
        }
        Ok(weights)
    }

    fn explain_jointly(
        &self,
        task: &Task,
        mut c: MatMut<'_, f64>,
        covariance: &mut Matrix,
    ) -> Result<()> {
        solve_lower(task, self.factor(), c.rb_mut().transpose_mut())?;
        add_gram(task, covariance.view_mut(), -1.0, c.rb())
    }
}

impl Posterior for DensePosterior {
    fn evidence(&self) -> LogEvidence {
        self.evidence
    }

    fn marginals(
        &self,
        task: &Task,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Marginals> {
        self.kriging.marginals(task, x, quantity, with_variance.then_some(self))
    }

    fn covariance(&self, task: &Task, x: &Matrix, with_noise: bool) -> Result<Matrix> {
        Ok(self.kriging.covariance(task, Rows::all(x), with_noise, self)?.0)
    }

    fn precision(&self, task: &Task) -> Result<Marginals> {
        let contrasts = &self.kriging.contrasts;
        ensure_room(&contrasts.problem)?;
        let mut inverse = Matrix::aligned(contrasts.count(), contrasts.count())?;
        copy_lower(task, self.factor(), inverse.view_mut())?;
        cholesky::invert_triangle(task, inverse.view_mut())?;
        let mut anchors = contrasts.g.clone();
        solve_lower(task, self.factor(), anchors.view_mut())?;
        let columns = inverse.columns().enumerate().map(|(j, column)| &column[j..]);
        let diagonal: Vec<f64> =
            columns.chain(anchors.columns()).map(|column| dot(column, column)).collect();
        Marginals { mean: self.kriging.weights.clone(), variance: diagonal }
            .unsorted(&contrasts.order)
    }

    fn weights(&self, _: &Task) -> Result<Matrix> {
        self.kriging.weights.select_rows(&inverse_order(&self.kriging.contrasts.order))
    }

    fn quadratic_forms(&self, task: &Task, problem: &Arc<Problem>) -> Result<Option<Vec<f64>>> {
        let Contrasts { order, mut z, .. } = Contrasts::new(task, problem)?;
        if order != self.kriging.contrasts.order {
            return Ok(None);
        }
        solve_lower(task, self.factor(), z.view_mut())?;
        Ok(Some(z.columns().map(|whitened| dot(whitened, whitened)).collect()))
    }

    /// The new contrasts' covariance given the old ones is the posterior covariance of the new
    /// observations, so the factor only gains rows.
    fn extended(
        &self,
        task: &Task,
        problem: &Arc<Problem>,
        added: &Observations,
    ) -> Result<Option<Box<dyn Posterior>>> {
        ensure_room(problem)?;
        let (mut corner, whitened) =
            self.kriging.covariance(task, added.weighted_rows(), true, self)?;
        let old = self.kriging.contrasts.count();
        let mut magnitude = self.evidence.magnitude;
        for (i, noise) in added.noise.iter().enumerate() {
            magnitude = magnitude.max(corner[(i, i)]);
            corner[(i, i)] += noise + problem.jitter;
        }
        cholesky::factor(task, corner.view_mut())?;
        let count = old + added.rows();
        let mut matrix = Matrix::aligned(count, count)?;
        let (top, _, mut below, last) = matrix.view_mut().split_at_mut(old, old);
        copy_lower(task, self.factor(), top)?;
        below.copy_from(whitened.view().subcols(0, old));
        copy_lower(task, corner.view(), last)?;
        let contrasts = Arc::new(Contrasts::new(task, problem)?);
        let factored =
            Factored::new(task, &contrasts, &self.kriging.values, matrix.view(), magnitude)?;
        Ok(Some(Box::new(Self::new(task, contrasts, matrix, factored)?)))
    }
}

fn copy_lower(task: &Task, from: MatRef<'_, f64>, mut to: MatMut<'_, f64>) -> Result<()> {
    for j in 0..from.ncols() {
        task.check()?;
        to.rb_mut().col_mut(j).split_at_row_mut(j).1.copy_from(from.col(j).split_at_row(j).1);
    }
    Ok(())
}
