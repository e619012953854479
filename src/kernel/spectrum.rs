//! Two-sided spectra of stationary kernels, in cycles per unit of x, as sums of shifted bands.
//! A product of kernels convolves their spectra, which for a spectral line is only a shift.

use std::rc::Rc;

use crate::numeric::quadrature::cosine_transform;
use crate::numeric::vector::multiply;
use crate::require;
use crate::runtime::Result;

const MOST_BANDS: usize = 200_000;

type Density<'a> = Rc<dyn Fn(&[f64]) -> f64 + 'a>;
pub(super) type Correlation<'a> = Rc<dyn Fn(&[f64]) -> Vec<f64> + 'a>;

/// A continuous spectrum in some of the columns.
#[derive(Clone)]
pub struct Factor<'a> {
    pub columns: Vec<usize>,
    /// Of the frequencies in `columns`. NaN where it could not be computed.
    pub density: Density<'a>,
    /// Its transform at given lags, used only if there is one column.
    pub correlation: Correlation<'a>,
}

impl<'a> Factor<'a> {
    pub fn transform_of(column: usize, correlation: Correlation<'a>) -> Self {
        let transformed = correlation.clone();
        let density =
            move |f: &[f64]| cosine_transform(&*transformed, f[0]).map_or(f64::NAN, |s| s.max(0.0));
        Self { columns: vec![column], density: Rc::new(density), correlation }
    }
}

/// power * the product of the factors, moved to `centre`. It is a line in any column without a factor.
#[derive(Clone)]
pub struct Band<'a> {
    pub power: f64,
    /// (column, frequency), for each column that the kernel uses.
    pub centre: Vec<(usize, f64)>,
    pub factors: Vec<Factor<'a>>,
}

impl<'a> Band<'a> {
    pub fn line(power: f64, centre: Vec<(usize, f64)>) -> Self {
        Self { power, centre, factors: Vec::new() }
    }

    pub fn continuous(power: f64, factor: Factor<'a>) -> Self {
        let centre = factor.columns.iter().map(|&column| (column, 0.0)).collect();
        Self { power, centre, factors: vec![factor] }
    }

    fn shift(&self, column: usize) -> f64 {
        self.centre.iter().filter(|entry| entry.0 == column).map(|entry| entry.1).sum()
    }

    fn times(&self, other: &Self) -> Result<Self> {
        let mut factors = self.factors.clone();
        for next in &other.factors {
            let overlaps =
                |factor: &&mut Factor| factor.columns.iter().any(|c| next.columns.contains(c));
            let Some(factor) = factors.iter_mut().find(overlaps) else {
                factors.push(next.clone());
                continue;
            };
            require!(
                factor.columns.len() == 1 && next.columns.len() == 1,
                "the spectral density of a product of kernels on the same columns is available for one \
                 column only"
            );
            let (a, b) = (factor.correlation.clone(), next.correlation.clone());
            let product = move |lags: &[f64]| {
                let mut values = a(lags);
                multiply(&mut values, &b(lags));
                values
            };
            *factor = Factor::transform_of(factor.columns[0], Rc::new(product));
        }
        let centre = [&self.centre[..], &other.centre].concat();
        Ok(Self { power: self.power * other.power, centre, factors })
    }

    pub(super) fn density(&self, frequency: &[f64], used: &[usize]) -> f64 {
        let offset = |&column: &usize| frequency[column] - self.shift(column);
        let mut density = self.power;
        for column in used {
            if !self.factors.iter().any(|factor| factor.columns.contains(column)) {
                if offset(column).abs() > 4.0 * f64::EPSILON * frequency[*column].abs() {
                    return 0.0;
                }
                density = f64::INFINITY;
            }
        }
        let each = self
            .factors
            .iter()
            .map(|factor| (factor.density)(&factor.columns.iter().map(offset).collect::<Vec<_>>()));
        each.fold(density, |density, value| if value == 0.0 { 0.0 } else { density * value })
    }
}

pub fn convolve<'a>(a: &[Band<'a>], b: &[Band<'a>]) -> Result<Vec<Band<'a>>> {
    require!(a.len() * b.len() <= MOST_BANDS, "the spectrum has more than {MOST_BANDS} lines");
    let pairs = a.iter().flat_map(|a| b.iter().map(move |b| (a, b)));
    pairs.map(|(a, b)| a.times(b)).collect()
}
