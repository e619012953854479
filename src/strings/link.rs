//! How the inputs' strands combine. The named links are linear in each strand, given the others.

use std::sync::Arc;

use crate::numeric::{Matrix, binomial};
use crate::runtime::Result;

/// Any differentiable function of the strands' values, which are the columns of z.
pub trait LinkFunction: Send + Sync {
    /// One per row.
    fn value(&self, z: &Matrix) -> Result<Vec<f64>>;

    /// In the shape of z.
    fn gradient(&self, z: &Matrix) -> Result<Matrix>;
}

#[derive(Clone)]
pub enum Link {
    Sum,
    Product,
    /// The sum of the products of every so many strands.
    Order(usize),
    /// Every order: the product of the (1 + z), less 1.
    Full,
    Custom(Arc<dyn LinkFunction>),
}

/// The link as `slope * z + rest` in one strand z.
pub struct LinkTangent {
    /// Empty if every slope is 1.
    pub slope: Vec<f64>,
    pub rest: Vec<f64>,
}

/// The link as a function of one strand, with the others held.
pub enum Section<'a> {
    Linear(LinkTangent),
    General { function: &'a dyn LinkFunction, z: Matrix, input: usize },
}

/// One strand's value at each distinct point, and each row's position among those.
pub type Column<'a> = (&'a [f64], &'a [u32]);

impl Link {
    pub fn is_sum(&self) -> bool {
        matches!(self, Self::Sum)
    }

    pub fn is_custom(&self) -> bool {
        matches!(self, Self::Custom(_))
    }

    /// Where each strand starts. A product of zeros would hide the data from all of them.
    pub fn first_value(&self) -> f64 {
        f64::from(!matches!(self, Self::Sum | Self::Full))
    }

    /// The simplest equal link for this many strands.
    pub fn among(self, strands: usize) -> Self {
        match self {
            Self::Custom(_) => self,
            _ if strands <= 1 => Self::Sum,
            Self::Order(1) => Self::Sum,
            Self::Order(order) if order >= strands => Self::Product,
            other => other,
        }
    }

    /// The variance of each strand that gives the link a variance of 1.
    pub fn share(&self, strands: usize) -> f64 {
        let d = strands.max(1) as f64;
        match *self {
            Self::Sum => d.recip(),
            Self::Product | Self::Custom(_) => 1.0,
            Self::Order(order) => binomial(strands, order).min(f64::MAX).powf(-1.0 / order as f64),
            Self::Full => d.recip().exp2() - 1.0,
        }
    }

    /// At these columns. For the named links it is exact at any value of the strand.
    pub fn tangent(&self, columns: &[Column], input: usize, rows: usize) -> Result<LinkTangent> {
        let others =
            columns.iter().enumerate().filter(|(j, _)| *j != input).map(|(_, other)| other);
        let fold = |start: f64, update: fn(f64, f64) -> f64| {
            let mut out = vec![start; rows];
            for (values, codes) in others.clone() {
                let each = out.iter_mut().zip(*codes);
                each.for_each(|(out, &code)| *out = update(*out, values[code as usize]));
            }
            out
        };
        Ok(match *self {
            Self::Sum => LinkTangent { slope: Vec::new(), rest: fold(0.0, |sum, z| sum + z) },
            Self::Product => {
                LinkTangent { slope: fold(1.0, |all, z| all * z), rest: vec![0.0; rows] }
            }
            Self::Full => {
                let slope = fold(1.0, |all, z| all * (1.0 + z));
                LinkTangent { rest: slope.iter().map(|all| all - 1.0).collect(), slope }
            }
            Self::Order(order) => {
                let mut polynomials = vec![0.0; order + 1];
                let of_row = |row: usize| {
                    polynomials.fill(0.0);
                    polynomials[0] = 1.0;
                    for (values, codes) in others.clone() {
                        let z = values[codes[row] as usize];
                        (1..=order).rev().for_each(|k| polynomials[k] += z * polynomials[k - 1]);
                    }
                    (polynomials[order - 1], polynomials[order])
                };
                let (slope, rest) = (0..rows).map(of_row).unzip();
                LinkTangent { slope, rest }
            }
            Self::Custom(ref function) => {
                let z = gathered(columns, rows)?;
                let slope = function.gradient(&z)?.col(input).to_vec();
                let each = function.value(&z)?.into_iter().zip(&slope).zip(z.col(input));
                LinkTangent {
                    rest: each.map(|((link, slope), z)| link - slope * z).collect(),
                    slope,
                }
            }
        })
    }

    /// Each strand's [`LinkTangent::slope`].
    pub fn slopes(&self, columns: &[Column], rows: usize) -> Result<Vec<Vec<f64>>> {
        match self {
            Self::Sum => Ok(vec![Vec::new(); columns.len()]),
            Self::Custom(function) => {
                let gradient = function.gradient(&gathered(columns, rows)?)?;
                Ok(gradient.columns().map(<[f64]>::to_vec).collect())
            }
            _ => (0..columns.len()).map(|j| Ok(self.tangent(columns, j, rows)?.slope)).collect(),
        }
    }

    pub fn section(&self, columns: &[Column], input: usize, rows: usize) -> Result<Section<'_>> {
        Ok(match self {
            Self::Custom(function) => {
                Section::General { function: &**function, z: gathered(columns, rows)?, input }
            }
            _ => Section::Linear(self.tangent(columns, input, rows)?),
        })
    }

    /// The level plus the link, at each row.
    pub fn combine(&self, level: f64, columns: &[Column], rows: usize) -> Result<Vec<f64>> {
        let mut out = vec![level; rows];
        if self.is_sum() {
            columns.iter().for_each(|&column| add_gathered(&mut out, column));
        } else {
            self.section(columns, 0, rows)?.evaluate(level, columns[0], &mut out)?;
        }
        Ok(out)
    }
}

impl Section<'_> {
    /// The level plus the link, at each row.
    pub fn evaluate(&mut self, level: f64, (values, codes): Column, out: &mut [f64]) -> Result<()> {
        let at_rows = codes.iter().map(|&code| values[code as usize]);
        match self {
            Self::Linear(LinkTangent { slope, rest }) if slope.is_empty() => {
                let each = out.iter_mut().zip(rest).zip(at_rows);
                each.for_each(|((out, rest), z)| *out = level + *rest + z);
            }
            Self::Linear(LinkTangent { slope, rest }) => {
                let each = out.iter_mut().zip(slope.iter().zip(rest)).zip(at_rows);
                each.for_each(|((out, (slope, rest)), z)| *out = level + *rest + slope * z);
            }
            Self::General { function, z, input } => {
                z.col_mut(*input).iter_mut().zip(at_rows).for_each(|(entry, z)| *entry = z);
                out.iter_mut().zip(function.value(z)?).for_each(|(out, link)| *out = level + link);
            }
        }
        Ok(())
    }
}

fn gathered(columns: &[Column], rows: usize) -> Result<Matrix> {
    Matrix::from_fn(rows, columns.len(), |i, j| columns[j].0[columns[j].1[i] as usize])
}

pub fn add_gathered(out: &mut [f64], (values, codes): Column) {
    out.iter_mut().zip(codes).for_each(|(out, &code)| *out += values[code as usize]);
}
