//! The passes over the rows of a string GP. Each takes any part of them, here or on a worker.

use numpy::{PyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::convert::{Array1, Array2, Input1, aligned, array1, array2, vector};
use super::runner::Runner;
use super::strings::link;
use crate::numeric::Matrix;
use crate::strings::data::{Codes, Sketch, Statistics};

/// One row per input.
type CodeTable<'py> = PyReadonlyArray2<'py, u32>;

pub fn codes(table: &CodeTable) -> PyResult<Codes> {
    let table = aligned(table)?;
    let columns = table.as_array().rows().into_iter().map(|row| row.to_vec()).collect();
    Ok(Codes { columns, rows: table.shape()[1] })
}

/// At most `limit` of the values in the parts, and whether that is all of them. Each part is a
/// column, which is complete, or an earlier sketch.
#[pyfunction]
pub fn sketch<'py>(
    py: Python<'py>,
    runner: &Runner,
    parts: Vec<(Input1, bool)>,
    limit: usize,
) -> PyResult<(Array1<'py>, bool)> {
    let read = |(values, is_complete): &(Input1, bool)| {
        Ok(Sketch { values: vector(values)?, is_complete: *is_complete })
    };
    let parts: Vec<Sketch> = parts.iter().map(read).collect::<PyResult<_>>()?;
    let cost = 100.0 * parts.iter().map(|part| part.values.len() as f64).sum::<f64>();
    let found = runner.run(py, cost, |task| Sketch::merged(task, &parts, limit))?;
    Ok((array1(py, found.values), found.is_complete))
}

/// The position of each value's nearest knot.
#[pyfunction]
pub fn encode<'py>(
    py: Python<'py>,
    runner: &Runner,
    values: Input1,
    knots: Input1,
) -> PyResult<Bound<'py, PyArray1<u32>>> {
    let (values, knots) = (vector(&values)?, vector(&knots)?);
    let work = |task: &_| Codes::of_column(task, &values, &knots);
    Ok(PyArray1::from_vec(py, runner.run(py, 100.0 * values.len() as f64, work)?))
}

#[pyfunction]
pub fn statistics_are_cheaper(sizes: Vec<usize>, rows: usize) -> bool {
    Statistics::are_cheaper(&sizes, rows)
}

#[pyfunction]
pub fn tabulate<'py>(
    py: Python<'py>,
    runner: &Runner,
    table: CodeTable,
    y: Input1,
    sizes: Vec<usize>,
) -> PyResult<Array1<'py>> {
    let (codes, y) = (codes(&table)?, vector(&y)?);
    let found = runner.run(py, f64::INFINITY, |task| Statistics::of(task, &codes, &y, sizes))?;
    Ok(array1(py, found.numbers))
}

/// The latent functions at the rows, from each one's level and its strands' values at the knots.
#[pyfunction]
pub fn latent_values<'py>(
    py: Python<'py>,
    runner: &Runner,
    table: CodeTable,
    given_link: Bound<'py, PyAny>,
    latents: Vec<(f64, Vec<Input1>)>,
) -> PyResult<Array2<'py>> {
    let codes = codes(&table)?;
    let (link, mut all) = (link(&given_link, codes.columns.len())?, Vec::new());
    for (level, strands) in &latents {
        let strands: Vec<Vec<f64>> = strands.iter().map(vector).collect::<PyResult<_>>()?;
        all.extend(runner.run(py, 0.0, |_| {
            codes.check(&strands.iter().map(Vec::len).collect::<Vec<_>>())?;
            let columns: Vec<_> =
                strands.iter().zip(&codes.columns).map(|(a, b)| (&a[..], &b[..])).collect();
            Ok(link.combine(*level, &columns, codes.rows))
        })?);
    }
    array2(py, Matrix::from_columns(all, codes.rows, latents.len()))
}
