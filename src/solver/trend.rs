//! The part of the mean that has a flat prior, and its basis functions.

use super::Quantity;
use crate::kernel::{Rows, Spread};
use crate::numeric::Matrix;
use crate::require;
use crate::runtime::Result;

/// The part of the mean that has a flat prior.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Trend {
    Zero,
    Constant,
    /// A level, and a slope in each of these columns.
    Linear(Vec<usize>),
    /// A level, and a coefficient for each of `count` columns that are functions of the inputs.
    /// Where a derivative is predicted, the `count` columns after them hold theirs.
    #[doc(hidden)]
    Features {
        first: usize,
        count: usize,
    },
    /// Separate coefficients for each of the targets that are numbered in `column`.
    #[doc(hidden)]
    PerTarget {
        each: Box<Trend>,
        column: usize,
        targets: usize,
    },
}

#[derive(Debug, Clone, Copy, Default)]
pub struct BasisFunction {
    /// The column that it standardises. Without one it is 1.
    input: Option<(usize, Spread)>,
    /// The column that holds its derivative, if it is not an input itself.
    derivative: Option<usize>,
    /// The column that numbers the targets, and the only one for which it is not 0.
    target: Option<(usize, f64)>,
}

impl Trend {
    /// The rows may determine fewer.
    pub(crate) fn most_coefficients(&self) -> usize {
        match self {
            Self::Zero => 0,
            Self::Constant => 1,
            Self::Linear(columns) => 1 + columns.len(),
            Self::Features { count, .. } => 1 + count,
            Self::PerTarget { each, targets, .. } => targets * each.most_coefficients(),
        }
    }

    /// The level comes first.
    pub(super) fn functions(&self, x: &Matrix) -> Result<Vec<BasisFunction>> {
        let level = BasisFunction::default();
        let of = |column: usize, derivative: Option<usize>| {
            require!(
                derivative.unwrap_or(column) < x.cols(),
                "the trend slopes in more columns than x has"
            );
            Ok(BasisFunction {
                input: Some((column, Spread::of(x.col(column)))),
                derivative,
                ..level
            })
        };
        let others: Vec<BasisFunction> = match *self {
            Self::Zero => return Ok(Vec::new()),
            Self::Constant => Vec::new(),
            Self::Linear(ref columns) => {
                columns.iter().map(|&j| of(j, None)).collect::<Result<_>>()?
            }
            Self::Features { first, count } => {
                (first..first + count).map(|j| of(j, Some(j + count))).collect::<Result<_>>()?
            }
            Self::PerTarget { ref each, column, targets } => {
                let copies = |function| {
                    (0..targets).map(move |k| BasisFunction {
                        target: Some((column, k as f64)),
                        ..function
                    })
                };
                // The common level stands in for the first target's.
                each.functions(x)?.into_iter().flat_map(copies).skip(1).collect()
            }
        };
        Ok([vec![level], others].concat())
    }
}

impl BasisFunction {
    pub fn column(&self) -> Option<usize> {
        self.input.map(|(column, _)| column)
    }

    /// What it was divided by; 0 for a constant column.
    pub fn unit(&self) -> f64 {
        self.input.map_or(1.0, |(_, spread)| spread.deviation)
    }

    /// Its share of the quantity at one row.
    #[inline]
    pub fn at(&self, x: Rows, row: usize, quantity: Quantity) -> f64 {
        let is_absent = self.target.is_some_and(|(column, target)| x.column(column)[row] != target);
        if is_absent || matches!(quantity, Quantity::Term(_) | Quantity::Terms) {
            return 0.0;
        }
        let value = self.input.map_or(1.0, |(column, spread)| spread.score(x.column(column)[row]));
        let Some(tangent) = quantity.tangent() else { return value };
        let slope = match self.derivative {
            Some(column) => x.column(column)[row],
            None => f64::from(self.column() == Some(tangent.column)),
        };
        tangent.value * value + tangent.slope * slope / self.unit()
    }
}
