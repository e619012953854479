//! A kernel tree, evaluated on its own.

use numpy::PyUntypedArrayMethods;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::convert::{Array1, Array2, Input1, Input2, array1, array2, matrix, vector};
use super::describe::Description;
use super::runner::Runner;
use crate::kernel::string::{self, Means};
use crate::kernel::{Kernel, KernelAt, Rows, Sum, mercer};
use crate::numeric::{Matrix, eigen};
use crate::runtime::ensure_memory;
use crate::solver::prior_draws;

/// Whether to include noise, how many to draw, and the seed.
pub type Draws = (bool, usize, u64);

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
    fn at<'a>(&'a self, values: &'a [f64]) -> PyResult<KernelAt<'a>> {
        if values.len() != self.sum.n_parameters() {
            return Err(PyValueError::new_err("wrong number of hyperparameter values"));
        }
        Ok(KernelAt { kernel: &self.sum, values })
    }

    pub fn check_width(&self, x: &Input2) -> PyResult<()> {
        let (found, width) = (x.shape()[1], self.width);
        if found != width {
            let message = format!("X has {found} columns, but the kernel expects {width}");
            return Err(PyValueError::new_err(message));
        }
        Ok(())
    }

    fn points(&self, x: &Input2) -> PyResult<Matrix> {
        self.check_width(x).and_then(|()| matrix(x))
    }

    fn cost(&self, rows: usize, cols: usize) -> f64 {
        rows as f64 * cols as f64 * entry_cost(&self.sum, self.width)
    }
}

#[pymethods]
impl PyKernel {
    #[new]
    fn new(description: Bound<'_, PyAny>, width: usize) -> PyResult<Self> {
        let terms = Description { fields: description, width }.children("terms")?;
        Ok(Self { sum: Sum::new(terms)?, width })
    }

    /// K(x, y), or K(x) with its noise terms.
    fn matrix<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
        values: Vec<f64>,
        x: Input2,
        y: Option<Input2>,
    ) -> PyResult<Array2<'py>> {
        let (kernel, x) = (self.at(&values)?, self.points(&x)?);
        let y = y.map(|y| self.points(&y)).transpose()?;
        let (rows, cols) = (x.rows(), y.as_ref().unwrap_or(&x).rows());
        ensure_memory(rows as f64 * cols as f64, || {
            (format!("a {rows} x {cols} kernel matrix"), "Evaluate it in blocks, or use diag.")
        })?;
        // Computed as its transpose, so that Python receives it in C order.
        let transposed = runner.run(py, self.cost(rows, cols), |task| match &y {
            Some(y) => kernel.cross(task, Rows::all(y), Rows::all(&x)),
            None => kernel.gram(task, Rows::all(&x), true),
        })?;
        Ok(array2(py, transposed)?.getattr("T")?.cast_into()?)
    }

    fn jacobian<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
        values: Vec<f64>,
        x: Input2,
        wanted: Vec<usize>,
    ) -> PyResult<Array1<'py>> {
        let (kernel, x) = (self.at(&values)?, self.points(&x)?);
        let cost = self.cost(x.rows(), x.rows());
        Ok(array1(
            py,
            runner
                .run(py, cost, |task| kernel.gram_jacobian(task, Rows::all(&x), &wanted))?
                .into_vec(),
        ))
    }

    fn noise(&self, values: Vec<f64>, x: Input2) -> PyResult<f64> {
        Ok(self.sum.noise(self.at(&values)?.values, Rows::all(&self.points(&x)?))?)
    }

    fn diagonal<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
        values: Vec<f64>,
        x: Input2,
    ) -> PyResult<Array1<'py>> {
        let (kernel, x) = (self.at(&values)?, self.points(&x)?);
        Ok(array1(
            py,
            runner.run(py, self.cost(x.rows(), 1), |_| kernel.diagonal(Rows::all(&x), true))?,
        ))
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
        values: Vec<f64>,
        x: Input2,
        draws: Draws,
    ) -> PyResult<Array2<'py>> {
        let (with_noise, count, seed) = draws;
        let (kernel, x) = (self.at(&values)?, self.points(&x)?);
        let draw = |task: &_| prior_draws(task, kernel, &x, with_noise, count, seed);
        array2(py, runner.run(py, f64::INFINITY, draw)?)
    }

    fn spectral_density<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
        values: Vec<f64>,
        frequencies: Input2,
    ) -> PyResult<Array1<'py>> {
        let (kernel, frequencies) = (self.at(&values)?, self.points(&frequencies)?);
        Ok(array1(
            py,
            runner.run(py, f64::INFINITY, |task| kernel.spectral_density(task, &frequencies))?,
        ))
    }

    /// The largest eigenvalues, and the eigenfunctions at the points.
    fn decompose<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
        values: Vec<f64>,
        x: Input2,
        count: usize,
    ) -> PyResult<(Array1<'py>, Array2<'py>)> {
        let (kernel, x) = (self.at(&values)?, self.points(&x)?);
        let (eigenvalues, functions) =
            runner.run(py, f64::INFINITY, |task| mercer::decompose(task, kernel, &x, count))?;
        Ok((array1(py, eigenvalues), array2(py, functions)?))
    }

    /// k(new, x) @ weights
    fn apply<'py>(
        &self,
        py: Python<'py>,
        runner: &Runner,
        values: Vec<f64>,
        new: Input2,
        x: Input2,
        weights: Input2,
    ) -> PyResult<Array2<'py>> {
        let (kernel, new, x, weights) =
            (self.at(&values)?, self.points(&new)?, self.points(&x)?, matrix(&weights)?);
        array2(
            py,
            runner
                .run(py, f64::INFINITY, |task| mercer::apply(task, kernel, &new, &x, &weights))?,
        )
    }
}

/// Of a symmetric matrix, ascending.
#[pyfunction]
pub fn eigenvalues<'py>(py: Python<'py>, runner: &Runner, a: Input2) -> PyResult<Array1<'py>> {
    let a = matrix(&a)?;
    Ok(array1(py, runner.run(py, f64::INFINITY, |task| eigen::symmetric(task, a, false))?.0))
}

/// Values and derivatives. The kernel has one term per string, or one for all; `layout` is the
/// boundaries and whether each string continues the last; `means` are at the points and both ends.
#[pyfunction]
pub fn sample_strings<'py>(
    py: Python<'py>,
    runner: &Runner,
    kernel: (PyRef<'_, PyKernel>, Vec<f64>),
    layout: (Vec<f64>, Vec<bool>),
    times: Input1,
    means: [Input2; 3],
    draws: (usize, u64),
) -> PyResult<(Array2<'py>, Array2<'py>)> {
    let (sum, values, times) = (&kernel.0.sum, kernel.0.at(&kernel.1)?.values, vector(&times)?);
    let means =
        Means { points: matrix(&means[0])?, left: matrix(&means[1])?, right: matrix(&means[2])? };
    let [values, slopes] = runner.run(py, f64::INFINITY, |task| {
        crate::require!(
            sum.properties().proper,
            "a string needs a proper kernel, since it starts from a known value"
        );
        let of_string = |k: usize| sum.term(k.min(sum.terms().len() - 1), values);
        string::sample(task, &of_string, (&layout.0, &layout.1), &times, &means, draws.0, draws.1)
    })?;
    Ok((array2(py, values)?, array2(py, slopes)?))
}
