//! How the inputs' strands combine. Every link is linear in each strand, given the others.

use crate::numeric::binomial;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Link {
    Sum,
    Product,
    /// The sum of the products of every so many strands.
    Order(usize),
    /// Every order: the product of the (1 + z), less 1.
    Full,
}

/// The link is `slope * z + rest` in one strand z.
pub struct Split {
    pub slope: Vec<f64>,
    pub rest: Vec<f64>,
}

/// One strand's value at each distinct point, and each row's position among those.
pub type Column<'a> = (&'a [f64], &'a [u32]);

impl Link {
    /// The simplest equal link for this many strands.
    pub fn among(self, strands: usize) -> Self {
        match self {
            _ if strands <= 1 => Self::Sum,
            Self::Order(1) => Self::Sum,
            Self::Order(order) if order >= strands => Self::Product,
            other => other,
        }
    }

    /// The variance of each strand that gives the link a variance of 1.
    pub fn share(self, strands: usize) -> f64 {
        let d = strands.max(1) as f64;
        match self {
            Self::Sum => d.recip(),
            Self::Product => 1.0,
            Self::Order(order) => binomial(strands, order).min(f64::MAX).powf(-1.0 / order as f64),
            Self::Full => d.recip().exp2() - 1.0,
        }
    }

    pub fn split(self, columns: &[Column], input: usize, rows: usize) -> Split {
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
        match self {
            Self::Sum => Split { slope: vec![1.0; rows], rest: fold(0.0, |sum, z| sum + z) },
            Self::Product => Split { slope: fold(1.0, |all, z| all * z), rest: vec![0.0; rows] },
            Self::Full => {
                let slope = fold(1.0, |all, z| all * (1.0 + z));
                Split { rest: slope.iter().map(|all| all - 1.0).collect(), slope }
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
                Split { slope, rest }
            }
        }
    }

    /// The level plus the link, at each row.
    pub fn combine(self, level: f64, columns: &[Column], rows: usize) -> Vec<f64> {
        let mut out = vec![level; rows];
        if self == Self::Sum {
            columns.iter().for_each(|&column| add_gathered(&mut out, column));
        } else {
            self.split(columns, 0, rows).evaluate(level, columns[0], &mut out);
        }
        out
    }
}

impl Split {
    pub fn evaluate(&self, level: f64, (values, codes): Column, out: &mut [f64]) {
        for (((out, slope), rest), &code) in
            out.iter_mut().zip(&self.slope).zip(&self.rest).zip(codes)
        {
            *out = level + rest + slope * values[code as usize];
        }
    }
}

pub fn add_gathered(out: &mut [f64], (values, codes): Column) {
    out.iter_mut().zip(codes).for_each(|(out, &code)| *out += values[code as usize]);
}
