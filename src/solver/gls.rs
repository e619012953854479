//! The trend by generalised least squares, for solvers that apply C^-1 to the targets and to the
//! trend's basis alike. Columns are always the targets, then the basis.

use super::{LogEvidence, Marginals, Observations, Problem};
use crate::kernel::Rows;
use crate::numeric::product::{add_product, product};
use crate::numeric::triangular::solve_lower;
use crate::numeric::vector::add_product as add_squares;
use crate::numeric::{Matrix, cholesky};
use crate::runtime::{Defect, Result, Task};

/// The targets at the anchors.
pub fn anchor_values(problem: &Problem) -> Result<Matrix> {
    problem.data()?.y.select_rows(&problem.basis.anchors)
}

/// The targets less the trend through the anchors, which changes no contrast, then the basis.
pub fn columns(
    task: &Task,
    problem: &Problem,
    data: &Observations,
    anchors: &Matrix,
) -> Result<Matrix> {
    let (g, targets) = (problem.basis.weights(task, Rows::all(&data.x))?, data.y.cols());
    let level = |target| if anchors.rows() > 0 { anchors[(0, target)] } else { 0.0 };
    let entry = |i, j| if j < targets { data.y[(i, j)] - level(j) } else { g[(i, j - targets)] };
    let mut columns = Matrix::from_fn(data.rows(), targets + g.cols(), entry)?;
    if g.cols() > 1 {
        let rises = Matrix::from_fn(g.cols(), targets, |i, j| anchors[(i, j)] - level(j))?;
        add_product(
            task,
            columns.view_mut().subcols_mut(0, targets),
            -1.0,
            g.view(),
            rises.view(),
        )?;
    }
    Ok(columns)
}

/// log L for the trend and independent noise alone, at the best variance.
pub fn white_noise_likelihood(task: &Task, problem: &Problem) -> Result<f64> {
    let columns = columns(task, problem, problem.data()?, &anchor_values(problem)?)?;
    let mut products = Products::zeros(problem.targets(), problem.basis.size())?;
    products.add(&columns, &columns);
    let likelihood = Gls::new(task, &products)?.likelihood(problem, 0.0);
    Ok(likelihood.value(likelihood.quadratic / likelihood.freedom))
}

/// Products u' C^-1 v of the columns, as far as the likelihood needs them.
#[derive(Debug, Clone)]
pub struct Products {
    /// Of each target with itself, summed.
    pub targets: f64,
    /// Of each basis column with every column.
    pub basis: Matrix,
}

impl Products {
    pub fn zeros(targets: usize, basis: usize) -> Result<Self> {
        Ok(Self { targets: 0.0, basis: Matrix::zeros(basis, targets + basis)? })
    }

    /// Adds the products over some rows, where left' right = columns' C^-1 columns.
    pub fn add(&mut self, left: &Matrix, right: &Matrix) {
        use crate::numeric::vector::dot;
        let targets = self.basis.cols() - self.basis.rows();
        self.targets += (0..targets).map(|j| dot(left.col(j), right.col(j))).sum::<f64>();
        for (j, column) in self.basis.columns_mut().enumerate() {
            for (i, sum) in column.iter_mut().enumerate() {
                *sum += dot(left.col(targets + i), right.col(j));
            }
        }
    }
}

#[derive(Debug, Clone)]
pub struct Gls {
    /// The coefficients, one column per target.
    pub beta: Matrix,
    /// The inverse of the Cholesky factor of H' C^-1 H.
    pub root: Matrix,
    pub quadratic: f64,
    pub log_determinant: f64,
}

impl Gls {
    pub fn new(task: &Task, products: &Products) -> Result<Self> {
        let size = products.basis.rows();
        let (mixed, gram) = products.basis.view().split_at_col(products.basis.cols() - size);
        let (mut root, mut whitened) = (Matrix::copy_of(gram)?, Matrix::copy_of(mixed)?);
        cholesky::factor(task, root.view_mut())?;
        solve_lower(task, root.view(), whitened.view_mut())?;
        let log_determinant = (0..size).map(|i| 2.0 * root[(i, i)].ln()).sum();
        cholesky::invert_triangle(task, root.view_mut())?;
        let root = Matrix::triangle_of(root.view(), true)?;
        let explained: f64 = whitened.columns().flatten().map(|value| value * value).sum();
        if !(products.targets - explained).is_finite() {
            return Err(Defect::NotFinite.into());
        }
        let beta = product(task, root.view().transpose(), whitened.view())?;
        Ok(Self { beta, root, quadratic: (products.targets - explained).max(0.0), log_determinant })
    }

    /// With log det C. The rounding errors are left for the solver to fill in.
    pub fn likelihood(&self, problem: &Problem, log_determinant: f64) -> LogEvidence {
        let targets = self.beta.cols() as f64;
        LogEvidence {
            log_determinant: targets
                * (log_determinant + self.log_determinant + problem.basis.log_determinant),
            quadratic: self.quadratic,
            freedom: targets * (problem.rows() - problem.basis.size()) as f64,
            ..LogEvidence::default()
        }
    }

    /// From anything linear in the columns: the same for the residuals y - H beta, times
    /// `for_targets`, and for the orthonormalised basis, times `for_basis`.
    pub fn mix(&self, columns: &Matrix, for_targets: f64, for_basis: f64) -> Matrix {
        use crate::numeric::vector::{add_scaled, scale};
        let targets = self.beta.cols();
        let mut mixed = columns.clone();
        for (j, out) in mixed.columns_mut().enumerate() {
            scale(out, if j < targets { for_targets } else { 0.0 });
            for k in 0..self.beta.rows() {
                let share = if j < targets {
                    -for_targets * self.beta[(k, j)]
                } else {
                    for_basis * self.root[(j - targets, k)]
                };
                add_scaled(out, share, columns.col(targets + k));
            }
        }
        mixed
    }

    /// P y and the diagonal of P, from C^-1 times the columns and the diagonal of C^-1.
    pub fn precision(&self, solved: &Matrix, mut diagonal: Vec<f64>) -> Result<(Matrix, Vec<f64>)> {
        let (mixed, targets) = (self.mix(solved, 1.0, 1.0), self.beta.cols());
        for column in mixed.columns().skip(targets) {
            diagonal.iter_mut().zip(column).for_each(|(entry, value)| {
                // What is left below rounding error is a row that the trend alone fits.
                *entry = if *entry - value * value > 1e-13 * *entry {
                    *entry - value * value
                } else {
                    0.0
                };
            });
        }
        Ok((Matrix::copy_of(mixed.view().subcols(0, targets))?, diagonal))
    }

    /// Adds the trend to a zero-mean prediction of the columns. `g` holds the quantity's trend weights.
    /// Also returns the factor of the covariance that the trend's uncertainty adds.
    pub fn finish(
        &self,
        task: &Task,
        mut zero_mean: Marginals,
        g: &Matrix,
        anchors: &Matrix,
    ) -> Result<(Marginals, Matrix)> {
        let targets = self.beta.cols();
        for (predicted, g) in zero_mean.mean.columns_mut().skip(targets).zip(g.columns()) {
            crate::numeric::vector::add_scaled(predicted, -1.0, g);
        }
        let mixed = self.mix(&zero_mean.mean, 1.0, 1.0);
        let mut mean = Matrix::copy_of(mixed.view().subcols(0, targets))?;
        add_product(task, mean.view_mut(), 1.0, g.view(), anchors.view())?;
        let factor = Matrix::copy_of(mixed.view().split_at_col(targets).1)?;
        factor.columns().for_each(|column| add_squares(&mut zero_mean.variance, column, column));
        Ok((Marginals { mean, variance: zero_mean.variance }, factor))
    }
}
