//! A kernel tree, evaluated without data.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::convert::Vector;
use super::describe::build_all;
use super::records::{received, returned};
use super::runner::Runner;
use crate::kernel::mercer::{self, Eigenpairs};
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::kernel::string::{self, Means, StringDraws, StringSetting};
use crate::kernel::{Kernel, KernelAt, Rows, Sum};
use crate::numeric::{Matrix, eigen};
use crate::prior::Prior;
use crate::require;
use crate::runtime::{Result, ensure_memory, named};
use crate::solver::{Draws, prior_draws};

received!(Draws, |with_noise: bool, count: usize, seed: u64| Self { with_noise, count, seed });

received!(Prior, |family: String, centre: f64, spread: f64, group: usize| {
    let families = [
        ("log_normal", Self::LogNormal { median: centre, spread }),
        ("normal", Self::Normal { mean: centre, spread }),
        ("pooled", Self::Pooled { spread, group }),
    ];
    named("prior", &families, &family)?
});

received!(Hyperparameter, |value: Option<f64>,
                           low: Option<f64>,
                           high: Option<f64>,
                           fixed: bool,
                           prior: Option<Prior>| {
    let free = low.zip(high).map_or(Bounds::Auto, |(low, high)| Bounds::Range(low, high));
    Self { value, bounds: if fixed { Bounds::Fixed } else { free }, prior }
});

received!(StringSetting, |boundaries: Vec<f64>,
                          joined: Vec<bool>,
                          times: Vector,
                          at_times: Matrix,
                          at_left: Matrix,
                          at_right: Matrix| {
    let means = Means { points: at_times, left: at_left, right: at_right };
    Self { boundaries, joined, times: times.0, means }
});

returned!(StringDraws, |draws| StringDraws { values: draws.values, slopes: draws.slopes });

#[pyclass(frozen, name = "Kernel", module = "amble._core")]
pub struct PyKernel {
    pub sum: Sum,
    width: usize,
}

/// The rough number of operations in one entry of a kernel matrix.
pub fn entry_cost(kernel: &Sum, width: usize) -> f64 {
    let native = kernel.properties().native;
    if native { 10.0 * (kernel.n_parameters() + width + 10) as f64 } else { f64::INFINITY }
}

impl PyKernel {
    /// For use on these points.
    fn at<'a>(&'a self, values: &'a [f64], points: &[&Matrix]) -> Result<KernelAt<'a>> {
        self.sum.check_length(values.len())?;
        points.iter().try_for_each(|x| self.check_width(x))?;
        Ok(KernelAt { kernel: &self.sum, values })
    }

    pub fn check_width(&self, x: &Matrix) -> Result<()> {
        let (found, width) = (x.cols(), self.width);
        require!(found == width, "X has {found} columns, but the kernel expects {width}");
        Ok(())
    }

    fn cost(&self, rows: usize, cols: usize) -> f64 {
        rows as f64 * cols as f64 * entry_cost(&self.sum, self.width)
    }
}

#[pymethods]
impl PyKernel {
    #[new]
    fn new(terms: Vec<Bound<'_, PyAny>>, width: usize) -> PyResult<Self> {
        Ok(Self { sum: Sum::new(build_all(&terms, width)?)?, width })
    }

    /// K(x, y), or K(x) with its noise terms.
    fn matrix<'py>(
        &self,
        py: Python<'py>,
        runner: Runner,
        values: Vec<f64>,
        x: Matrix,
        y: Option<Matrix>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let other = y.as_ref().unwrap_or(&x);
        let (kernel, rows, cols) = (self.at(&values, &[&x, other])?, x.rows(), other.rows());
        ensure_memory(rows as f64 * cols as f64, || {
            (format!("a {rows} x {cols} kernel matrix"), "Evaluate it in blocks, or use diag.")
        })?;
        // Computed as its transpose, so that Python receives it in C order.
        let transposed = runner.run_costing(self.cost(rows, cols), |task| match &y {
            Some(y) => kernel.cross(task, Rows::all(y), Rows::all(&x)),
            None => kernel.gram(task, Rows::all(&x), true),
        })?;
        transposed.into_pyobject(py)?.getattr("T")
    }

    fn jacobian(
        &self,
        runner: Runner,
        values: Vec<f64>,
        x: Matrix,
        wanted: Vec<usize>,
    ) -> PyResult<Vector> {
        let kernel = self.at(&values, &[&x])?;
        runner.run_costing(self.cost(x.rows(), x.rows()), |task| {
            Ok(Vector(kernel.gram_jacobian(task, Rows::all(&x), &wanted)?.into_vec()))
        })
    }

    fn noise(&self, values: Vec<f64>, x: Matrix) -> Result<f64> {
        self.sum.noise(self.at(&values, &[&x])?.values, Rows::all(&x))
    }

    fn diagonal(&self, runner: Runner, values: Vec<f64>, x: Matrix) -> PyResult<Vector> {
        let kernel = self.at(&values, &[&x])?;
        runner.run_costing(self.cost(x.rows(), 1), |_| {
            kernel.diagonal(Rows::all(&x), true).map(Vector)
        })
    }

    fn sample(
        &self,
        runner: Runner,
        values: Vec<f64>,
        x: Matrix,
        draws: Draws,
    ) -> PyResult<Matrix> {
        runner.run(|task| prior_draws(task, self.at(&values, &[&x])?, &x, draws))
    }

    /// It has one term per string, or one for all.
    fn sample_strings(
        &self,
        runner: Runner,
        values: Vec<f64>,
        setting: StringSetting,
        draws: Draws,
    ) -> PyResult<StringDraws> {
        let (sum, values) = (&self.sum, self.at(&values, &[])?.values);
        if !sum.properties().proper {
            let message = "a string needs a proper kernel, since it starts from a known value";
            return Err(PyValueError::new_err(message));
        }
        let of_string = |k: usize| sum.term(k.min(sum.terms().len() - 1), values);
        runner.run(|task| string::sample(task, &of_string, &setting, draws.count, draws.seed))
    }

    fn spectral_density(
        &self,
        runner: Runner,
        values: Vec<f64>,
        frequencies: Matrix,
    ) -> PyResult<Vector> {
        let kernel = self.at(&values, &[&frequencies])?;
        runner.run(|task| kernel.spectral_density(task, &frequencies).map(Vector))
    }

    fn decompose(
        &self,
        runner: Runner,
        values: Vec<f64>,
        x: Matrix,
        count: usize,
    ) -> PyResult<Eigenpairs> {
        runner.run(|task| Eigenpairs::of(task, self.at(&values, &[&x])?, &x, count))
    }

    /// k(new, x) @ weights
    fn apply(
        &self,
        runner: Runner,
        values: Vec<f64>,
        new: Matrix,
        x: Matrix,
        weights: Matrix,
    ) -> PyResult<Matrix> {
        runner.run(|task| mercer::apply(task, self.at(&values, &[&new, &x])?, &new, &x, &weights))
    }
}

/// Of a symmetric matrix, ascending.
#[pyfunction]
pub fn eigenvalues(runner: Runner, a: Matrix) -> PyResult<Vector> {
    runner.run(|task| Ok(Vector(eigen::symmetric(task, a, false)?.0)))
}
