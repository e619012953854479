//! Arrays and errors across the boundary.

use numpy::ndarray::Dimension;
use numpy::{
    Element, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray, PyReadonlyArray1,
    PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::numeric::{Matrix, blocks};
use crate::runtime::{Error, ensure_memory};

pub type Array1<'py> = Bound<'py, PyArray1<f64>>;
pub type Array2<'py> = Bound<'py, PyArray2<f64>>;
pub type Input1<'py> = PyReadonlyArray1<'py, f64>;
pub type Input2<'py> = PyReadonlyArray2<'py, f64>;

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(_) | Error::SolverLimit(_) | Error::BadPoint(_) => {
                PyValueError::new_err(error.to_string())
            }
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
pub fn aligned<'py, T: Element, D: Dimension>(
    array: &PyReadonlyArray<'py, T, D>,
) -> PyResult<PyReadonlyArray<'py, T, D>> {
    if array.is_aligned() {
        Ok(array.clone())
    } else {
        Ok(array.call_method0("copy")?.extract()?)
    }
}

/// A copy in any layout: the caller's array may change once the GIL is released.
pub fn matrix(array: &Input2) -> PyResult<Matrix> {
    let array = aligned(array)?;
    let view = array.as_array();
    let (rows, cols) = view.dim();
    ensure_memory(rows as f64 * cols as f64, || {
        (format!("a copy of the {rows} x {cols} input"), "Pass fewer rows at a time.")
    })?;
    let mut matrix = Matrix::zeros(rows, cols)?;
    // Blocks of rows stay in cache whichever way the array is laid out.
    for block in blocks(0..rows, 512) {
        for (out, column) in matrix.columns_mut().zip(view.columns()) {
            let column = column.slice(numpy::ndarray::s![block.clone()]);
            out[block.clone()].iter_mut().zip(column).for_each(|(out, value)| *out = *value);
        }
    }
    Ok(matrix)
}

pub fn vector(array: &Input1) -> PyResult<Vec<f64>> {
    Ok(aligned(array)?.as_array().to_vec())
}

pub fn array1(py: Python<'_>, values: Vec<f64>) -> Array1<'_> {
    PyArray1::from_vec(py, values)
}

/// Hands the matrix over without a copy, in Fortran order.
pub fn array2(py: Python<'_>, matrix: Matrix) -> PyResult<Array2<'_>> {
    let shape = [matrix.rows(), matrix.cols()];
    array1(py, matrix.into_vec())
        .reshape_with_order(shape, numpy::npyffi::NPY_ORDER::NPY_FORTRANORDER)
}

/// One entry of a dictionary.
pub fn field<'py, T: FromPyObjectOwned<'py>>(fields: &Bound<'py, PyAny>, key: &str) -> PyResult<T> {
    fields.get_item(key)?.extract().map_err(Into::into)
}

/// The option called `name`.
pub fn named<T: Clone>(what: &str, options: &[(&str, T)], name: &str) -> PyResult<T> {
    let found = options.iter().find(|(key, _)| *key == name).map(|(_, option)| option.clone());
    found.ok_or_else(|| PyValueError::new_err(format!("unknown {what} {name:?}")))
}
