//! What can be predicted, and the form of the answer.

use crate::kernel::{KernelAt, Rows, Tangent, Tile};
use crate::numeric::{Matrix, inverse_order};
use crate::runtime::Result;

/// What to predict at a point.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Quantity {
    Latent,
    /// A new observation: the latent function and the kernel's noise terms.
    Observed,
    /// The derivative in one column.
    Slope(usize),
    /// The value plus this step times that derivative. Its variance shows how the two covary.
    Tangent(usize, f64),
    /// One term of the kernel. An improper term is measured from its value at the problem's origin.
    Term(usize),
    /// The sum of all those.
    Terms,
    /// The trend, with the improper terms' values at the origin.
    Trend,
}

impl Quantity {
    /// The function's, or an observation's.
    pub fn value(with_noise: bool) -> Self {
        if with_noise { Self::Observed } else { Self::Latent }
    }

    /// Whether it is one of the parts that add up to the function.
    pub fn is_component(self) -> bool {
        matches!(self, Self::Term(_) | Self::Terms | Self::Trend)
    }

    pub fn has_term(self, index: usize) -> bool {
        self == Self::Terms || self == Self::Term(index)
    }

    /// `None` if it holds no derivative.
    pub fn tangent(self) -> Option<Tangent> {
        match self {
            Self::Slope(column) => Some(Tangent { column, value: 0.0, slope: 1.0 }),
            Self::Tangent(column, slope) => Some(Tangent { column, value: 1.0, slope }),
            _ => None,
        }
    }

    /// At each point, for a value or a slope of the whole kernel.
    pub(super) fn prior_variance(self, kernel: KernelAt, x: Rows) -> Result<Vec<f64>> {
        let Some(Tangent { column, value, slope }) = self.tangent() else {
            return kernel.diagonal(x, self == Self::Observed);
        };
        let k = kernel.kernel.slopes(kernel.values, &Tile::pairs(x, x), [column; 2])?;
        let at = |i: usize| {
            value * (value * k.value[i] + 2.0 * slope * k.row[i]) + slope * slope * k.both[i]
        };
        Ok((0..x.count()).map(at).collect())
    }
}

pub struct Marginals {
    /// One column per target.
    pub mean: Matrix,
    /// Shared by the targets; empty unless asked for.
    pub variance: Vec<f64>,
}

impl Marginals {
    pub(super) fn stack(chunks: &[Self]) -> Result<Self> {
        Ok(Self {
            mean: Matrix::stack(&chunks.iter().map(|chunk| &chunk.mean).collect::<Vec<_>>())?,
            variance: chunks.iter().flat_map(|chunk| chunk.variance.iter().copied()).collect(),
        })
    }

    /// With rows that were taken in `order` returned to their places.
    pub(super) fn unsorted(&self, order: &[usize]) -> Result<Self> {
        let position = inverse_order(order);
        let variance = position.iter().filter_map(|&row| self.variance.get(row).copied()).collect();
        Ok(Self { mean: self.mean.select_rows(&position)?, variance })
    }
}
