//! Building the kernel tree from the nodes of `amble.kernels._nodes`.

use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::callback::{Callback, own_means};
use super::records::{class_of, fields};
use crate::kernel::radial::{self, Mahalanobis, Marker, Radial};
use crate::kernel::string::Strings;
use crate::kernel::{
    Brownian, CellNoise, Constant, Coregion, DerivativeRows, Envelope, GradientNoise, Integral,
    Membrane, Node, Periodic, Polynomial, Power, Product, SpectralMixture, Sum, White,
    WithDerivatives,
};
use crate::numeric::Matrix;
use crate::runtime::named;

type Described<'py> = Bound<'py, PyAny>;

/// The kernels that need nothing but their columns.
fn leaf(name: &str, _columns: Vec<usize>) -> PyResult<Node> {
    Ok(match name {
        "constant" => Arc::new(Constant),
        "white" => Arc::new(White),
        _ => return Err(PyValueError::new_err(format!("unknown kernel {name:?}"))),
    })
}

/// For data with `width` columns.
pub fn build_all(nodes: &[Described], width: usize) -> PyResult<Vec<Node>> {
    nodes.iter().map(|node| build(node, width)).collect()
}

fn build(node: &Described, width: usize) -> PyResult<Node> {
    fields!(node => children: Vec<Described>, columns: Vec<usize>);
    let mut children = build_all(&children, width)?;
    let wrong = || PyValueError::new_err("active_dims must name columns of X");
    if columns.iter().any(|&column| column >= width) {
        return Err(wrong());
    }
    let column = columns.first().copied().ok_or_else(wrong);
    // Any that tell derivatives from values are the last two.
    let derivative_rows = DerivativeRows { column: width.saturating_sub(2) };
    let mut last_child =
        || children.pop().ok_or_else(|| PyValueError::new_err("a kernel lacks a part"));
    Ok(match class_of(node)?.as_str() {
        "LeafNode" => {
            fields!(node => name: String);
            leaf(&name, columns)?
        }
        "SumNode" => Arc::new(Sum::new(children)?),
        "ProductNode" => {
            let right = last_child()?;
            Arc::new(Product::new(last_child()?, right)?)
        }
        "PowerNode" => {
            fields!(node => exponent: f64);
            Arc::new(Power::new(last_child()?, exponent)?)
        }
        "IntegralNode" => Arc::new(Integral::new(last_child()?, column?)?),
        "RadialNode" => {
            fields!(node => profile: String, nu: f64, is_walk: bool, per_column: bool, rank: usize);
            fields!(node => categories: Vec<usize>, markers: Vec<(usize, usize, f64)>);
            let marker = |(column, of, deviation)| Marker { column, of, deviation };
            let markers = markers.into_iter().map(marker).collect();
            let metric = Mahalanobis { columns, per_column, rank, categories, markers };
            Arc::new(Radial::new(radial::named(&profile, nu, is_walk)?, metric))
        }
        "PeriodicNode" => {
            fields!(node => length_per_column: bool, period_per_column: bool);
            Arc::new(Periodic::new(columns, length_per_column, period_per_column))
        }
        "MixtureNode" => {
            fields!(node => shape: String, count: usize);
            fields!(node => frequency_per_column: bool, scale_per_column: bool);
            let envelope = named("shape", &Envelope::NAMES, &shape)?;
            Arc::new(SpectralMixture::new(
                envelope,
                columns,
                count,
                [frequency_per_column, scale_per_column],
            ))
        }
        "PolynomialNode" => {
            fields!(node => origins: Vec<f64>, degree: u32, per_column: bool, bias_is_root: bool);
            Arc::new(Polynomial::new(columns, origins, degree, per_column, bias_is_root))
        }
        "BrownianNode" => {
            fields!(node => origins: Vec<f64>);
            Arc::new(Brownian { columns, origins })
        }
        "CoregionNode" => {
            fields!(node => levels: usize, rank: usize);
            Arc::new(Coregion { column: column?, levels, rank })
        }
        "StringsNode" => {
            fields!(node => joined: Vec<bool>, with_noise: bool, means: Option<Py<PyAny>>);
            Arc::new(
                Strings::new(children, column?, joined, with_noise)?
                    .with_means(means.map(own_means)),
            )
        }
        "CellNoiseNode" => Arc::new(CellNoise::new(last_child()?)),
        "DifferentiatedNode" => {
            fields!(node => points: Matrix);
            Arc::new(WithDerivatives::new(last_child()?, derivative_rows, points))
        }
        "GradientNoiseNode" => {
            fields!(node => steps: Vec<f64>);
            Arc::new(GradientNoise { rows: derivative_rows, inputs: columns, steps })
        }
        "MembraneNode" => {
            fields!(node => orders: Vec<usize>);
            Arc::new(Membrane::new(children, orders)?)
        }
        "CallbackNode" => {
            fields!(node => function: Py<PyAny>, name: String);
            fields!(node => n_parameters: usize, stationary: bool);
            Arc::new(Callback { function, name, columns, n_parameters, stationary })
        }
        other => return Err(PyValueError::new_err(format!("unknown kind of kernel {other}"))),
    })
}
