//! The Karhunen-Loeve expansion. Coefficients have a row per eigenfunction.

use pyo3::prelude::*;

use super::convert::Vector;
use super::records::{received, returned};
use super::runner::Runner;
use crate::kernel::mercer::Eigenpairs;
use crate::numeric::Matrix;

received!(Eigenpairs, |values: Vector, functions: Matrix| Self::new(values.0, functions)?);
returned!(Eigenpairs, |pairs| Eigenpairs {
    values: Vector(pairs.values),
    functions: pairs.functions
});

#[pyclass(frozen, name = "Expansion", module = "amble._core")]
pub struct PyExpansion(Eigenpairs);

#[pymethods]
impl PyExpansion {
    #[new]
    fn new(pairs: Eigenpairs) -> Self {
        Self(pairs)
    }

    fn project(&self, runner: Runner, y: Matrix, noise: Option<f64>) -> PyResult<Matrix> {
        runner.run(|task| self.0.project(task, &y, noise))
    }

    fn drawn(&self, normals: Matrix) -> Matrix {
        self.0.drawn(normals)
    }

    fn at_points(&self, runner: Runner, coefficients: Matrix) -> PyResult<Matrix> {
        runner.run(|task| self.0.at_points(task, &coefficients))
    }

    fn kernel_weights(&self, runner: Runner, coefficients: Matrix) -> PyResult<Matrix> {
        runner.run(|task| self.0.kernel_weights(task, coefficients))
    }
}
