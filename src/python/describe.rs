//! Building the kernel tree from the plain description that the Python classes give of themselves.

use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::kernel::radial::{self, Metric, Profile, Radial};
use crate::kernel::{Constant, Node, Product, Sum, White};

/// A dictionary with a "kind" and whatever that kind needs.
pub struct Description<'py> {
    pub fields: Bound<'py, PyAny>,
    /// The columns of the data.
    pub width: usize,
}

impl<'py> Description<'py> {
    fn get<T: FromPyObjectOwned<'py>>(&self, key: &str) -> PyResult<T> {
        self.fields.get_item(key)?.extract().map_err(Into::into)
    }

    fn child(&self, key: &str) -> PyResult<Node> {
        Self { fields: self.fields.get_item(key)?, width: self.width }.build()
    }

    pub fn children(&self, key: &str) -> PyResult<Vec<Node>> {
        let each = self.fields.get_item(key)?.try_iter()?;
        each.map(|fields| Self { fields: fields?, width: self.width }.build()).collect()
    }

    fn columns(&self) -> PyResult<Vec<usize>> {
        let columns: Vec<usize> = self.get("columns")?;
        if columns.is_empty() || columns.iter().any(|&column| column >= self.width) {
            return Err(PyValueError::new_err("active_dims must name columns of X"));
        }
        Ok(columns)
    }

    pub fn build(&self) -> PyResult<Node> {
        Ok(match self.get::<String>("kind")?.as_str() {
            "sum" => Arc::new(Sum::new(self.children("terms")?)?),
            "product" => Arc::new(Product::new(self.child("left")?, self.child("right")?)?),
            "constant" => Arc::new(Constant),
            "white" => Arc::new(White),
            "radial" => {
                let (per_column, rank) = (self.get("per_column")?, self.get("rank")?);
                Arc::new(Radial::new(
                    self.profile()?,
                    Metric { columns: self.columns()?, per_column, rank },
                ))
            }
            other => {
                return Err(PyValueError::new_err(format!("unknown kind of kernel {other:?}")));
            }
        })
    }

    fn profile(&self) -> PyResult<Box<dyn Profile>> {
        let half_integer = || PyValueError::new_err("nu must be one of 0.5, 1.5, ..., 31.5");
        Ok(match self.get::<String>("profile")?.as_str() {
            "gaussian" => Box::new(radial::Gaussian),
            "matern" => {
                Box::new(radial::HalfIntegerMatern::new(self.get("nu")?).ok_or_else(half_integer)?)
            }
            "brownian_walk" => Box::new(radial::BrownianWalk),
            "smooth_walk" => Box::new(radial::SmoothWalk),
            "gaussian_walk" => Box::new(radial::GaussianWalk),
            "matern_walk" => {
                Box::new(radial::HalfIntegerWalk::new(self.get("nu")?).ok_or_else(half_integer)?)
            }
            other => return Err(PyValueError::new_err(format!("unknown profile {other:?}"))),
        })
    }
}
