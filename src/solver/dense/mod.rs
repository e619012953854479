//! Cholesky on the covariance of the contrasts: any kernel, n^3 time, and one n x n matrix.

mod gradient;
mod posterior;

use std::sync::Arc;

use faer::MatRef;
use faer::reborrow::{Reborrow, ReborrowMut};

use super::kriging::{Contrasts, subtract_symmetric};
use super::{Derivatives, LogEvidence, Posterior, Problem, Solver};
use crate::kernel::KernelAt;
use crate::numeric::product::{add_product, product};
use crate::numeric::triangular::{solve_lower, solve_upper};
use crate::numeric::vector::{dot, largest_magnitude};
use crate::numeric::{Matrix, cholesky};
use crate::runtime::{Defect, Error, Result, Task, ensure_memory};

pub fn footprint(problem: &Problem) -> f64 {
    let n = problem.rows() as f64;
    1.1 * n * n
}

fn ensure_room(problem: &Problem) -> Result<()> {
    ensure_memory(footprint(problem), || {
        (
            format!("the dense solver on {} rows", problem.rows()),
            "Use solver='vecchia', or fit a subset of the rows.",
        )
    })
}

pub struct Dense {
    contrasts: Arc<Contrasts>,
    /// Its lower triangle holds the covariance of the contrasts, then its factor, then P.
    matrix: Matrix,
    /// The last evaluation, for as long as `matrix` holds its factor.
    factored: Option<Factored>,
}

struct Factored {
    values: Vec<f64>,
    /// P y, anchors last.
    weights: Matrix,
    likelihood: LogEvidence,
}

impl Dense {
    pub fn new(task: &Task, problem: &Arc<Problem>) -> Result<Self> {
        ensure_room(problem)?;
        let matrix = Matrix::aligned(problem.rows(), problem.rows())?;
        Ok(Self { contrasts: Arc::new(Contrasts::new(task, problem)?), matrix, factored: None })
    }
}

impl Factored {
    fn new(
        task: &Task,
        contrasts: &Contrasts,
        values: &[f64],
        factor: MatRef<'_, f64>,
        magnitude: f64,
    ) -> Result<Self> {
        let pivots = (0..factor.nrows()).map(|i| factor[(i, i)].powi(2));
        let rounding = f64::EPSILON * magnitude;
        // A pivot well below its own rounding error is positive only by luck.
        if !pivots.clone().all(|pivot| pivot.is_finite() && pivot > 0.25 * rounding) {
            return Err(Defect::NotPositiveDefinite.into());
        }
        let square =
            |matrix: &Matrix| matrix.columns().map(|column| dot(column, column)).sum::<f64>();
        let mut solved = contrasts.z.clone();
        solve_lower(task, factor, solved.view_mut())?;
        let quadratic = square(&solved);
        solve_upper(task, factor.transpose(), solved.view_mut())?;
        let targets = solved.cols() as f64;
        let log_determinant = pivots.clone().map(f64::ln).sum::<f64>();
        let likelihood = LogEvidence {
            log_determinant: targets * (log_determinant + contrasts.problem.basis.log_determinant),
            quadratic,
            freedom: targets * contrasts.count() as f64,
            log_determinant_error: targets
                * rounding
                * pivots.map(|p| p.powi(-2)).sum::<f64>().sqrt(),
            quadratic_error: rounding * square(&solved),
            mean_error: rounding * (square(&solved) / targets).sqrt(),
            magnitude,
        };
        let weights = contrasts.spread(task, &solved)?;
        Ok(Self { values: values.to_vec(), weights, likelihood })
    }
}

impl Solver for Dense {
    fn evaluate(&mut self, task: &Task, values: &[f64]) -> Result<LogEvidence> {
        self.factored = None;
        let contrasts = &*self.contrasts;
        let (kernel, count) =
            (KernelAt { kernel: &contrasts.problem.kernel, values }, contrasts.count());
        // cov(z) = C_rr - G D' - D G', with D = C_ra - G C_aa / 2.
        let mut d = contrasts.anchor_covariance(task, kernel)?;
        let prior = largest_magnitude(&kernel.diagonal(contrasts.rest(), false)?);
        let magnitude =
            d.columns().map(|column| largest_magnitude(&column[..count])).fold(prior, f64::max);
        let (rest, anchors) = d.view_mut().split_at_row_mut(count);
        add_product(task, rest, -0.5, contrasts.g.view(), anchors.rb())?;
        kernel.fill_lower(task, contrasts.rest(), true, &mut self.matrix, |j, column| {
            column[0] += contrasts.data.noise[j];
            subtract_symmetric(column, j, &contrasts.g, &d);
        })?;
        let mut factor = self.matrix.view_mut().submatrix_mut(0, 0, count, count);
        cholesky::factor(task, factor.rb_mut())?;
        let factored = Factored::new(task, contrasts, values, factor.rb(), magnitude)?;
        Ok(self.factored.insert(factored).likelihood)
    }

    fn derivatives(
        &mut self,
        task: &Task,
        scale: f64,
        with_information: bool,
    ) -> Result<Derivatives> {
        let factored = self.factored.take().ok_or(Error::from(Defect::NotPositiveDefinite))?;
        let (g, count) = (self.contrasts.g.view(), self.contrasts.count());
        // P = T' cov(z)^-1 T with T = (I, -G).
        let (mut rest, _, mut mixed, mut anchors) =
            self.matrix.view_mut().split_at_mut(count, count);
        let mut solved = Matrix::copy_of(g)?;
        cholesky::solve(task, rest.rb(), solved.view_mut())?;
        cholesky::invert(task, rest.rb_mut())?;
        anchors.copy_from(product(task, g.transpose(), solved.view())?.view());
        faer::zip!(&mut mixed, solved.view().transpose())
            .for_each(|faer::unzip!(out, value)| *out = -value);
        let kernel = KernelAt { kernel: &self.contrasts.problem.kernel, values: &factored.values };
        let x = &self.contrasts.data.x;
        gradient::contract(
            task,
            kernel,
            x,
            &self.matrix,
            &factored.weights,
            scale,
            with_information,
        )
    }

    fn into_posterior(
        mut self: Box<Self>,
        task: &Task,
        values: &[f64],
    ) -> Result<Box<dyn Posterior>> {
        if self.factored.as_ref().is_none_or(|last| last.values != values) {
            self.evaluate(task, values)?;
        }
        let factored = self.factored.ok_or(Error::from(Defect::NotPositiveDefinite))?;
        Ok(Box::new(posterior::DensePosterior::new(task, self.contrasts, self.matrix, factored)?))
    }
}
