//! What follows from the Cholesky factor, and the memory that it takes.

use faer::MatRef;

use crate::kernel::{Correlated, Kernel};
use crate::numeric::Matrix;
use crate::numeric::triangular::{solve_lower, solve_upper};
use crate::numeric::vector::dot;
use crate::runtime::{Defect, Result, Task, ensure_memory, fill_normal, stream};
use crate::solver::kriging::Contrasts;
use crate::solver::{LogEvidence, Problem};

pub fn footprint(problem: &Problem) -> f64 {
    let n = problem.rows() as f64;
    1.1 * n * n
}

pub fn ensure_room(problem: &Problem) -> Result<()> {
    ensure_memory(footprint(problem), || {
        let advice = match problem.kernel.derivative_rows() {
            Some(_) => "Each observed gradient counts as a row, so give fewer.",
            None if problem.kernel.target_column().is_some() => Correlated::ALTERNATIVE,
            None => "Use solver='vecchia', or fit a subset of the rows.",
        };
        (format!("the dense solver on {} rows", problem.rows()), advice)
    })
}

/// Sound pivots can hide an eigenvalue that rounding has all but removed. That flatters the likelihood,
/// and a search would settle on it. So past this error a probe looks for one. The probe sees more than
/// the pivots do even when there is none, so only a share of it counts.
const DOUBTFUL: f64 = 1e-3;
const PROBE_SHARE: f64 = 0.1;

/// An estimate of the Frobenius norm of (L L')^-1, from one random vector.
fn norm_of_inverse(task: &Task, factor: MatRef<'_, f64>) -> Result<f64> {
    let mut probe = Matrix::zeros(factor.nrows(), 1)?;
    fill_normal(&mut stream(0, 0), probe.col_mut(0));
    solve_lower(task, factor, probe.view_mut())?;
    solve_upper(task, factor.transpose(), probe.view_mut())?;
    Ok(dot(probe.col(0), probe.col(0)).sqrt())
}

pub struct Factored {
    pub values: Vec<f64>,
    /// P y, anchors last.
    pub weights: Matrix,
    pub evidence: LogEvidence,
}

impl Factored {
    pub fn new(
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
        let mut error = rounding * pivots.map(|p| p.powi(-2)).sum::<f64>().sqrt();
        if error > DOUBTFUL {
            error = error.max(PROBE_SHARE * rounding * norm_of_inverse(task, factor)?);
        }
        let evidence = LogEvidence {
            log_determinant: targets * (log_determinant + contrasts.problem.basis.log_determinant),
            quadratic,
            freedom: targets * contrasts.count() as f64,
            log_determinant_error: targets * error,
            quadratic_error: rounding * square(&solved),
            mean_error: rounding * (square(&solved) / targets).sqrt(),
            magnitude,
        };
        let weights = contrasts.spread(task, &solved)?;
        Ok(Self { values: values.to_vec(), weights, evidence })
    }
}
