//! A kernel written in Python, called once per (large) tile, and strings' mean functions.

use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::convert::Vector;
use super::runner::call_python;
use crate::kernel::{Axes, Kernel, OwnMeans, Properties, Rows, Slopes, Suggestion, Tile};
use crate::numeric::Matrix;
use crate::runtime::Result;

/// `function` takes the same three arguments.
pub fn own_means(function: Py<PyAny>) -> OwnMeans {
    Arc::new(move |strings, times, is_slope| {
        call_python(|py| {
            let strings = Vector(strings.iter().map(|&k| k as f64).collect());
            let Vector(means) =
                function.call1(py, (strings, Vector(times.to_vec()), is_slope))?.extract(py)?;
            Ok(means)
        })
    })
}

pub struct Callback {
    /// (theta, rows, cols, paired, shared, with_gradient) -> the tile, then its derivatives, flat.
    pub function: Py<PyAny>,
    pub name: String,
    pub columns: Vec<usize>,
    pub n_parameters: usize,
    pub stationary: bool,
}

impl Kernel for Callback {
    fn properties(&self) -> Properties {
        Properties {
            stationary: self.stationary,
            noiseless: false,
            native: false,
            ..Properties::STATIONARY
        }
    }

    fn columns(&self) -> Vec<usize> {
        crate::kernel::distinct(self.columns.clone())
    }

    fn n_parameters(&self) -> usize {
        self.n_parameters
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let points = |rows: Rows| {
            Matrix::from_fn(rows.count(), self.columns.len(), |i, j| {
                rows.column(self.columns[j])[i]
            })
        };
        let (rows, cols, jacobian) =
            (points(tile.rows)?, points(tile.cols)?, jacobian.unwrap_or_default());
        let flat = call_python(|py| {
            let arguments =
                (values.to_vec(), rows, cols, tile.paired, tile.shared, !jacobian.is_empty());
            let Vector(flat) = self.function.call1(py, arguments)?.extract(py)?;
            if flat.len() != out.len() + jacobian.len() {
                return Err(PyValueError::new_err(format!(
                    "{} returned arrays of the wrong shape",
                    self.name
                )));
            }
            Ok(flat)
        })?;
        let (entries, derivatives) = flat.split_at(out.len());
        out.copy_from_slice(entries);
        jacobian.copy_from_slice(derivatives);
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        crate::require!(
            !axes.iter().any(|axis| self.columns.contains(axis)),
            "{} is written in Python and gives no gradient in its inputs",
            self.name
        );
        Slopes::flat(self, values, tile)
    }

    /// Its values are its `theta`, whatever scale that is on.
    fn suggest(&self, _: &Matrix, _: f64, given: &[Option<f64>]) -> Result<Vec<Suggestion>> {
        Ok(given.iter().map(|theta| Suggestion::signed(theta.unwrap_or(0.0), 1.0)).collect())
    }

    fn amplitude(&self, _: &[bool]) -> Option<Vec<f64>> {
        None
    }
}
