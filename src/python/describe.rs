//! Building the kernel tree from the plain description that the Python classes give of themselves.

use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::callback::Callback;
use super::convert::{field, named};
use crate::kernel::radial::{self, Mahalanobis, Profile, Radial};
use crate::kernel::string::Strings;
use crate::kernel::{
    Brownian, Constant, Coregion, Envelope, Integral, Membrane, Node, Periodic, Polynomial, Power,
    Product, SpectralMixture, Sum, White,
};

/// A dictionary with a "kind" and whatever that kind needs.
pub struct Description<'py> {
    pub fields: Bound<'py, PyAny>,
    /// The columns of the data.
    pub width: usize,
}

impl<'py> Description<'py> {
    fn get<T: FromPyObjectOwned<'py>>(&self, key: &str) -> PyResult<T> {
        field(&self.fields, key)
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
                    Mahalanobis { columns: self.columns()?, per_column, rank },
                ))
            }
            "power" => Arc::new(Power::new(self.child("base")?, self.get("exponent")?)?),
            "integral" => Arc::new(Integral::new(self.child("slope")?, self.columns()?[0])?),
            "periodic" => {
                let [lengths, periods] = self.get("per_column")?;
                Arc::new(Periodic::new(self.columns()?, lengths, periods))
            }
            "mixture" => {
                let envelope = named("shape", &Envelope::NAMES, &self.get::<String>("shape")?)?;
                Arc::new(SpectralMixture::new(
                    envelope,
                    self.columns()?,
                    self.get("count")?,
                    self.get("per_column")?,
                ))
            }
            "polynomial" => Arc::new(Polynomial::new(
                self.columns()?,
                self.get("origins")?,
                self.get("degree")?,
                self.get("per_column")?,
                self.get("bias_is_root")?,
            )),
            "brownian" => {
                Arc::new(Brownian { columns: self.columns()?, origins: self.get("origins")? })
            }
            "coregion" => Arc::new(Coregion {
                column: self.columns()?[0],
                levels: self.get("levels")?,
                rank: self.get("rank")?,
            }),
            "strings" => Arc::new(Strings::new(
                self.children("terms")?,
                self.columns()?[0],
                self.get("joined")?,
                self.get("with_noise")?,
            )?),
            "membrane" => Arc::new(Membrane::new(self.children("terms")?, self.get("orders")?)?),
            "callback" => Arc::new(Callback {
                function: self.fields.get_item("function")?.unbind(),
                name: self.get("name")?,
                columns: self.columns()?,
                n_parameters: self.get("n_parameters")?,
                stationary: self.get("stationary")?,
            }),
            other => {
                return Err(PyValueError::new_err(format!("unknown kind of kernel {other:?}")));
            }
        })
    }

    /// With "walk" set, the walk of the named profile, in closed form where there is one.
    fn profile(&self) -> PyResult<Box<dyn Profile>> {
        let (name, is_walk): (String, bool) = (self.get("profile")?, self.get("walk")?);
        let profile: Box<dyn Profile> = match name.as_str() {
            "gaussian" if is_walk => return Ok(Box::new(radial::GaussianWalk)),
            "gaussian" => Box::new(radial::Gaussian),
            "matern" => {
                let nu = self.get("nu")?;
                match (radial::HalfIntegerWalk::new(nu), radial::HalfIntegerMatern::new(nu)) {
                    (Some(walk), _) if is_walk => return Ok(Box::new(walk)),
                    (_, Some(matern)) => Box::new(matern),
                    _ => Box::new(radial::Matern::new(nu)),
                }
            }
            "rational_quadratic" => Box::new(radial::RationalQuadratic),
            "gamma_exponential" => Box::new(radial::GammaExponential),
            "euclidean_sine" => Box::new(radial::EuclideanSine),
            "brownian_walk" => Box::new(radial::BrownianWalk),
            "smooth_walk" => Box::new(radial::SmoothWalk),
            other => return Err(PyValueError::new_err(format!("unknown profile {other:?}"))),
        };
        Ok(if is_walk { Box::new(radial::WalkOf::new(profile)) } else { profile })
    }
}
