//! Laplace's approximation for two classes under the logistic link, as in algorithms 3.1 and 5.1 of
//! Rasmussen and Williams. It is for `amble.compat`, so it stops where scikit-learn's does.
//!
//! With W = p (1 - p) at the mode, B = I + W^1/2 K W^1/2 and R = W^1/2 B^-1 W^1/2.

use crate::kernel::{KernelAt, Rows};
use crate::numeric::product::product;
use crate::numeric::vector::{add_scaled, dot, multiply};
use crate::numeric::{Matrix, cholesky};
use crate::require;
use crate::runtime::{Result, Task, ensure_memory};
use crate::solver::{PrecisionMatrix, contract};

const TOLERANCE: f64 = 1e-10;

pub struct LogisticLaplace {
    pub log_evidence: f64,
    /// Empty unless it was asked for.
    pub gradient: Vec<f64>,
    pub mode: Vec<f64>,
}

/// One step of Newton's method: the probabilities and W^1/2 before it, and K^-1 f after it.
#[derive(Default)]
struct NewtonStep {
    p: Vec<f64>,
    roots: Vec<f64>,
    weights: Vec<f64>,
}

fn times(task: &Task, matrix: &Matrix, vector: &[f64]) -> Result<Vec<f64>> {
    Ok(product(task, matrix.view(), Matrix::from_column(vector.to_vec()).view())?.into_vec())
}

/// v - R K v, given the factor of B.
fn less_explained(
    task: &Task,
    k: &Matrix,
    factor: &Matrix,
    roots: &[f64],
    mut v: Vec<f64>,
) -> Result<Vec<f64>> {
    let mut solved = Matrix::from_column(times(task, k, &v)?);
    multiply(solved.col_mut(0), roots);
    cholesky::solve(task, factor.view(), solved.view_mut())?;
    multiply(solved.col_mut(0), roots);
    add_scaled(&mut v, -1.0, solved.col(0));
    Ok(v)
}

/// `y` is 0 or 1. The search for the mode starts at `f`.
pub fn logistic_laplace(
    task: &Task,
    kernel: KernelAt,
    (x, y): (&Matrix, &[f64]),
    (mut f, most_steps): (Vec<f64>, usize),
    with_gradient: bool,
) -> Result<LogisticLaplace> {
    let n = x.rows();
    require!(y.len() == n && f.len() == n && most_steps > 0, "X, y and the start differ in length");
    ensure_memory(2.1 * (n as f64).powi(2), || {
        (format!("the classifier on {n} rows"), "Use amble.GPClassifier.")
    })?;
    let (k, mut factor) = (kernel.gram(task, Rows::all(x), true)?, Matrix::aligned(n, n)?);
    let (mut log_evidence, mut step) = (f64::NEG_INFINITY, NewtonStep::default());
    for _ in 0..most_steps {
        let p: Vec<f64> = f.iter().map(|f| (1.0 + (-f).exp()).recip()).collect();
        let roots: Vec<f64> = p.iter().map(|p| (p * (1.0 - p)).sqrt()).collect();
        for (j, column) in factor.columns_mut().enumerate() {
            (j..n).for_each(|i| column[i] = roots[i] * k[(i, j)] * roots[j]);
            column[j] += 1.0;
        }
        cholesky::factor(task, factor.view_mut())?;
        let b = (0..n).map(|i| roots[i] * roots[i] * f[i] + y[i] - p[i]).collect();
        step = NewtonStep { weights: less_explained(task, &k, &factor, &roots, b)?, p, roots };
        f = times(task, &k, &step.weights)?;
        let cost = |i: usize| ((1.0 - 2.0 * y[i]) * f[i]).exp().ln_1p() + factor[(i, i)].ln();
        let value = -0.5 * dot(&step.weights, &f) - (0..n).map(cost).sum::<f64>();
        if value - log_evidence < TOLERANCE {
            break;
        }
        log_evidence = value;
    }
    let gradient = match with_gradient {
        true => gradient(task, kernel, (x, y), (&k, factor), step)?,
        false => Vec::new(),
    };
    Ok(LogisticLaplace { log_evidence, gradient, mode: f })
}

/// (a' dK a - tr(R dK)) / 2 + u' dK (y - p). The last term is for the mode's moving: u = s - R K s,
/// where s is the derivative of the log evidence in the mode.
fn gradient(
    task: &Task,
    kernel: KernelAt,
    (x, y): (&Matrix, &[f64]),
    (k, mut matrix): (&Matrix, Matrix),
    NewtonStep { p, roots, weights }: NewtonStep,
) -> Result<Vec<f64>> {
    cholesky::invert(task, matrix.view_mut())?;
    matrix.mirror_lower(task)?;
    let mut u: Vec<f64> = (0..y.len()).map(|i| (p[i] - 0.5) * (1.0 - matrix[(i, i)])).collect();
    for (column, root) in matrix.columns_mut().zip(&roots) {
        column.iter_mut().zip(&roots).for_each(|(entry, other)| *entry *= root * other);
    }
    let explained = times(task, &matrix, &times(task, k, &u)?)?;
    add_scaled(&mut u, -1.0, &explained);
    let residuals: Vec<f64> = y.iter().zip(&p).map(|(y, p)| y - p).collect();
    for (j, column) in matrix.columns_mut().enumerate() {
        add_scaled(column, -u[j], &residuals);
        add_scaled(column, -residuals[j], &u);
    }
    let (inverse, weights) = (PrecisionMatrix::Whole(&matrix), Matrix::from_column(weights));
    Ok(contract(task, kernel, Rows::all(x), inverse, &weights, 1.0, false)?.gradient)
}
