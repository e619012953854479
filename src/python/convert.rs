//! Arrays and errors across the boundary.

use numpy::ndarray::{Dimension, Ix1, Ix2};
use numpy::npyffi::NPY_ORDER;
use numpy::{Element, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::numeric::Matrix;
use crate::runtime::Error;
use crate::strings::data::Codes;

pyo3::create_exception!(
    amble._core,
    SolverLimitError,
    PyValueError,
    "The solver cannot do this problem, though another might."
);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(_) | Error::FarPoint { .. } | Error::BadPoint(_) => {
                PyValueError::new_err(error.to_string())
            }
            Error::SolverLimit(reason) => SolverLimitError::new_err(reason),
            Error::Memory(message) => PyMemoryError::new_err(message),
            Error::Cancelled => PyKeyboardInterrupt::new_err(()),
            Error::Callback(cause) => match cause.downcast::<PyErr>() {
                Ok(original) => *original,
                Err(other) => PyRuntimeError::new_err(other.to_string()),
            },
        }
    }
}

/// Arrays that were unpickled or sent over a network may be misaligned, and are then copied.
fn aligned<'py, T: Element, D: Dimension>(
    given: Borrowed<'_, 'py, PyAny>,
) -> PyResult<PyReadonlyArray<'py, T, D>> {
    let array: PyReadonlyArray<T, D> = given.extract()?;
    Ok(if array.is_aligned() { array } else { array.call_method0("copy")?.extract()? })
}

/// A copy, since the caller's array may change once the GIL is released.
impl<'py> FromPyObject<'_, 'py> for Matrix {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Ok(Self::from_array(aligned::<f64, Ix2>(given)?.as_array())?)
    }
}

/// Handed over without a copy, in Fortran order.
impl<'py> IntoPyObject<'py> for Matrix {
    type Target = PyArray2<f64>;
    type Output = Bound<'py, Self::Target>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        let shape = [self.rows(), self.cols()];
        PyArray1::from_vec(py, self.into_vec())
            .reshape_with_order(shape, NPY_ORDER::NPY_FORTRANORDER)
    }
}

/// A 1-D array. A plain `Vec` crosses as a list.
pub struct Vector(pub Vec<f64>);

impl Vector {
    pub fn all(vectors: Vec<Self>) -> Vec<Vec<f64>> {
        vectors.into_iter().map(|vector| vector.0).collect()
    }
}

impl<'py> FromPyObject<'_, 'py> for Vector {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Ok(Self(aligned::<f64, Ix1>(given)?.as_array().to_vec()))
    }
}

impl<'py> IntoPyObject<'py> for Vector {
    type Target = PyArray1<f64>;
    type Output = Bound<'py, Self::Target>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        Ok(PyArray1::from_vec(py, self.0))
    }
}

/// A 1-D array of whole numbers.
pub struct Integers<T>(pub Vec<T>);

impl<'py, T: Element + Clone> FromPyObject<'_, 'py> for Integers<T> {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Ok(Self(aligned::<T, Ix1>(given)?.as_array().to_vec()))
    }
}

impl<'py, T: Element> IntoPyObject<'py> for Integers<T> {
    type Target = PyArray1<T>;
    type Output = Bound<'py, Self::Target>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        Ok(PyArray1::from_vec(py, self.0))
    }
}

/// From an array with a row per input.
impl<'py> FromPyObject<'_, 'py> for Codes {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let table = aligned::<u32, Ix2>(given)?;
        let columns = table.as_array().rows().into_iter().map(|row| row.to_vec()).collect();
        Ok(Self { columns, rows: table.shape()[1] })
    }
}
