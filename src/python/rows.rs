//! The passes over the rows of a string GP. Each takes any part of them, here or on a worker.

use std::sync::Arc;

use numpy::PyArray1;
use pyo3::prelude::*;

use super::convert::Vector;
use super::records::{received, returned};
use super::runner::{Runner, call_python};
use crate::numeric::Matrix;
use crate::require;
use crate::runtime::{Result, named};
use crate::strings::data::{Codes, Remote, Sketch, Statistics};
use crate::strings::{Latent, Link, LinkFunction};

/// A latent function: its level, and each strand's values at its knots.
pub struct KnotValues {
    level: f64,
    strands: Vec<Vector>,
}

received!(KnotValues, |level: f64, strands: Vec<Vector>| Self { level, strands });
returned!(KnotValues, |latent| KnotValues { level: latent.level, strands: latent.strands });
received!(Sketch, |values: Vector, is_complete: bool| Self { values: values.0, is_complete });
returned!(Sketch, |it| Sketch { values: Vector(it.values), is_complete: it.is_complete });

/// An object with `value(z)` and `gradient(z)`, whose results Python has checked.
struct PythonLink(Py<PyAny>);

impl LinkFunction for PythonLink {
    fn value(&self, z: &Matrix) -> Result<Vec<f64>> {
        let found: Vector =
            call_python(|py| self.0.call_method1(py, "value", (z.clone(),))?.extract(py))?;
        require!(found.0.len() == z.rows(), "the link must give a value per row");
        Ok(found.0)
    }

    fn gradient(&self, z: &Matrix) -> Result<Matrix> {
        let found: Matrix =
            call_python(|py| self.0.call_method1(py, "gradient", (z.clone(),))?.extract(py))?;
        require!(
            (found.rows(), found.cols()) == (z.rows(), z.cols()),
            "the link's gradient must have the shape of z"
        );
        Ok(found)
    }
}

/// From a name, an order or an object.
impl<'py> FromPyObject<'_, 'py> for Link {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if let Ok(order) = given.extract::<usize>() {
            return Ok(Self::Order(order.max(1)));
        }
        let Ok(name) = given.extract::<String>() else {
            return Ok(Self::Custom(Arc::new(PythonLink(given.to_owned().unbind()))));
        };
        let names = [("sum", Self::Sum), ("product", Self::Product), ("full", Self::Full)];
        Ok(named("link", &names, &name)?)
    }
}

/// `function` takes the latent functions and the likelihood's parameters.
pub fn remote(function: Py<PyAny>) -> Remote {
    let values_of = |latent: &Latent| KnotValues {
        level: latent.level,
        strands: latent.strands.iter().map(|strand| Vector(strand.values.clone())).collect(),
    };
    Box::new(move |state| {
        let latents: Vec<_> = state.latents.iter().map(values_of).collect();
        call_python(|py| {
            function.call1(py, (latents, Vector(state.parameters.clone())))?.extract(py)
        })
    })
}

/// At most `limit` of the values in the parts. A whole column is a complete sketch.
#[pyfunction]
pub fn sketch(runner: Runner, parts: Vec<Sketch>, limit: usize) -> PyResult<Sketch> {
    let cost = 100.0 * parts.iter().map(|part| part.values.len() as f64).sum::<f64>();
    runner.run_costing(cost, |task| Sketch::merged(task, &parts, limit))
}

/// The position of each value's nearest knot.
#[pyfunction]
pub fn encode<'py>(
    py: Python<'py>,
    runner: Runner,
    values: Vector,
    knots: Vector,
) -> PyResult<Bound<'py, PyArray1<u32>>> {
    let work = |task: &_| Codes::of_column(task, &values.0, &knots.0);
    Ok(PyArray1::from_vec(py, runner.run_costing(100.0 * values.0.len() as f64, work)?))
}

#[pyfunction]
pub fn statistics_are_cheaper(sizes: Vec<usize>, rows: usize) -> bool {
    Statistics::are_cheaper(&sizes, rows)
}

#[pyfunction]
pub fn tabulate(runner: Runner, codes: Codes, y: Vector, sizes: Vec<usize>) -> PyResult<Vector> {
    runner.run(|task| Ok(Vector(Statistics::of(task, &codes, &y.0, sizes)?.numbers)))
}

/// The latent functions at the rows.
#[pyfunction]
pub fn latent_values(
    runner: Runner,
    codes: Codes,
    link: Link,
    latents: Vec<KnotValues>,
) -> PyResult<Matrix> {
    let at_rows = |KnotValues { level, strands }: &KnotValues| {
        codes.check(&strands.iter().map(|strand| strand.0.len()).collect::<Vec<_>>())?;
        let columns: Vec<_> =
            strands.iter().zip(&codes.columns).map(|(a, b)| (&a.0[..], &b[..])).collect();
        Ok(Matrix::from_column(
            link.clone().among(columns.len()).combine(*level, &columns, codes.rows)?,
        ))
    };
    runner.run_costing(0.0, |task| task.map(&latents, at_rows).map(Matrix::side_by_side))
}
