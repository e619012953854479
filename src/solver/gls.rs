//! The trend by generalised least squares, for solvers that apply C^-1 to the targets and to the
//! trend's basis alike. Columns are always the targets, then the basis.

use super::{Basis, LogEvidence, Marginals, Problem, Quantity};
use crate::kernel::Rows;
use crate::numeric::product::{add_gram, add_product, product};
use crate::numeric::triangular::solve_lower;
use crate::numeric::vector::{self, add_scaled, dot, scale};
use crate::numeric::{Matrix, cholesky};
use crate::runtime::{Defect, Result, Task};

/// log L for the trend and independent noise alone, at the best variance.
pub fn white_noise_likelihood(task: &Task, problem: &Problem) -> Result<f64> {
    let columns = problem.basis.columns(task, problem.data()?)?;
    let mut products = Products::zeros(problem.targets(), problem.basis.size())?;
    products.add(&columns, &columns);
    let evidence = Gls::new(task, &products)?.evidence(problem, 0.0);
    Ok(evidence.value(evidence.quadratic / evidence.freedom))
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
    pub fn evidence(&self, problem: &Problem, log_determinant: f64) -> LogEvidence {
        let targets = self.beta.cols() as f64;
        LogEvidence {
            log_determinant: targets
                * (log_determinant + self.log_determinant + problem.basis.log_determinant),
            quadratic: self.quadratic,
            freedom: targets * problem.contrasts() as f64,
            ..LogEvidence::default()
        }
    }

    /// From anything linear in the columns: the same for the residuals y - H beta, times
    /// `for_targets`, and for the orthonormalised basis, times `for_basis`.
    pub fn mix(&self, columns: &Matrix, for_targets: f64, for_basis: f64) -> Matrix {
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

    /// y - H beta alone.
    pub fn residuals(&self, columns: &Matrix) -> Result<Matrix> {
        let (targets, basis) = columns.view().split_at_col(self.beta.cols());
        let mut residuals = Matrix::copy_of(targets)?;
        add_product(&Task::sequential(), residuals.view_mut(), -1.0, basis, self.beta.view())?;
        Ok(residuals)
    }

    /// P y and the diagonal of P, from C^-1 times the columns and the diagonal of C^-1.
    pub fn precision(&self, solved: &Matrix, mut diagonal: Vec<f64>) -> Result<Marginals> {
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
        Ok(Marginals {
            mean: Matrix::copy_of(mixed.view().subcols(0, targets))?,
            variance: diagonal,
        })
    }

    /// From a zero-mean prediction of the columns: the prediction of the targets less the trend through
    /// the anchors, and the factor of the covariance that the trend's uncertainty adds. `g` holds the
    /// quantity's trend weights.
    pub fn regress(&self, mut zero_mean: Matrix, g: &Matrix) -> Result<[Matrix; 2]> {
        let targets = self.beta.cols();
        for (predicted, g) in zero_mean.columns_mut().skip(targets).zip(g.columns()) {
            add_scaled(predicted, -1.0, g);
        }
        let mixed = self.mix(&zero_mean, 1.0, 1.0);
        let (mean, factor) = mixed.view().split_at_col(targets);
        Ok([Matrix::copy_of(mean)?, Matrix::copy_of(factor)?])
    }

    /// Adds the trend, and its uncertainty, to a zero-mean prediction of the columns.
    pub fn add_to_marginals(
        &self,
        task: &Task,
        basis: &Basis,
        (x, quantity): (Rows, Quantity),
        zero_mean: Marginals,
    ) -> Result<Marginals> {
        let (g, mut variance) = (basis.weights(task, x, quantity)?, zero_mean.variance);
        let [mut mean, factor] = self.regress(zero_mean.mean, &g)?;
        add_product(task, mean.view_mut(), 1.0, g.view(), basis.anchor_values.view())?;
        factor.columns().for_each(|column| vector::add_product(&mut variance, column, column));
        Ok(Marginals { mean, variance })
    }

    /// The same for the lower triangle of a joint covariance, which it returns whole.
    pub fn add_to_covariance(
        &self,
        task: &Task,
        basis: &Basis,
        x: Rows,
        zero_mean: Matrix,
        mut covariance: Matrix,
    ) -> Result<Matrix> {
        let [_, factor] = self.regress(zero_mean, &basis.weights(task, x, Quantity::Latent)?)?;
        add_gram(task, covariance.view_mut(), 1.0, factor.view())?;
        covariance.mirror_lower(task).map(|()| covariance)
    }
}
