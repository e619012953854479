//! The inverse of a symmetric positive definite Toeplitz matrix T, in O(n) memory.
//!
//! Durbin's recursion gives the prediction-error filter a and its variance v. With L(.) the lower
//! triangular Toeplitz matrix of a column and b = (0, a[n-1], ..., a[1]), Gohberg and Semencul's
//! formula is v T^-1 = L(a) L(a)' - L(b) L(b)'.

use crate::numeric::fourier::{Complex64, Fourier};
use crate::numeric::vector::{add_scaled, inline};
use crate::runtime::{Defect, Error, Result, Task};
use crate::vectorized;

pub struct Inverse {
    fourier: Fourier,
    /// The transforms of T's circulant embedding, of a and of b.
    symbol: Vec<f64>,
    transforms: [Vec<Complex64>; 2],
    filters: [Vec<f64>; 2],
    pub variance: f64,
    pub log_determinant: f64,
}

impl Inverse {
    pub fn new(task: &Task, fourier: &Fourier, first_column: &[f64]) -> Result<Self> {
        let n = first_column.len();
        // The filter grows to the right in `forward`, and reversed to the left in `backward`.
        let (mut forward, mut backward) = (vec![0.0; n], vec![0.0; n]);
        (forward[0], backward[n - 1]) = (1.0, 1.0);
        let (mut variance, mut log_determinant) = (first_column[0], first_column[0].ln());
        vectorized! {
            for k in 1..n {
                task.check()?;
                let reflection = -inline::dot(&backward[n - k..], &first_column[1..]) / variance;
                // Smaller ones change nothing, and would breed subnormal numbers.
                let reflection = if reflection.abs() < 1e-60 { 0.0 } else { reflection };
                for (a, b) in forward[..=k].iter_mut().zip(&mut backward[n - k - 1..]) {
                    (*a, *b) = (reflection.mul_add(*b, *a), reflection.mul_add(*a, *b));
                }
                variance *= (1.0 - reflection) * (1.0 + reflection);
                log_determinant += variance.ln();
                if !log_determinant.is_finite() {
                    break;
                }
            }
            Ok::<(), Error>(())
        }?;
        if !log_determinant.is_finite() {
            return Err(Defect::NotPositiveDefinite.into());
        }
        backward.rotate_right(1);
        backward[0] = 0.0;
        let transforms = [fourier.forward(&forward), fourier.forward(&backward)];
        let (fourier, symbol) = (fourier.clone(), fourier.even(first_column));
        Ok(Self {
            fourier,
            symbol,
            transforms,
            filters: [forward, backward],
            variance,
            log_determinant,
        })
    }

    pub fn size(&self) -> usize {
        self.filters[0].len()
    }

    /// L(a)' x and L(b)' x, whose squared lengths differ by v x' T^-1 x.
    pub fn halves(&self, x: &[f64]) -> [Vec<f64>; 2] {
        let x = self.fourier.forward(x);
        self.transforms.each_ref().map(|filter| self.fourier.correlate(filter, &x, self.size()))
    }

    fn apply(&self, x: &[f64]) -> Vec<f64> {
        let [first, second] = self.halves(x).map(|half| self.fourier.forward(&half));
        let ([a, b], scale) = (&self.transforms, self.variance.recip());
        self.fourier.inverse(
            (0..a.len()).map(|k| (a[k] * first[k] - b[k] * second[k]) * scale),
            self.size(),
        )
    }

    /// T^-1 x after one step of refinement, and that step, which measures the error.
    pub fn solve(&self, x: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut solution = self.apply(x);
        let terms = self
            .fourier
            .forward(&solution)
            .into_iter()
            .zip(&self.symbol)
            .map(|(term, symbol)| -term * symbol);
        let mut residual = self.fourier.inverse(terms, self.size());
        add_scaled(&mut residual, 1.0, x);
        let correction = self.apply(&residual);
        add_scaled(&mut solution, 1.0, &correction);
        (solution, correction)
    }

    /// The sum of each diagonal of T^-1: over j, (n - lag - 2 j) a[j] a[j + lag] / v.
    pub fn diagonal_sums(&self) -> Vec<f64> {
        let n = self.size();
        let ramp = |(j, a): (usize, &f64)| (0.5 * n as f64 - j as f64) * a / self.variance;
        let ramped =
            self.fourier.forward(&self.filters[0].iter().enumerate().map(ramp).collect::<Vec<_>>());
        let terms = ramped
            .iter()
            .zip(&self.transforms[0])
            .map(|(ramped, a)| (2.0 * (ramped.conj() * a).re).into());
        self.fourier.inverse(terms, n)
    }

    /// The entries of one diagonal of T^-1.
    pub fn diagonal(&self, lag: usize) -> Vec<f64> {
        let ([a, b], mut sum) = (&self.filters, 0.0);
        let entry = |j: usize| {
            sum += (a[j] * a[j + lag] - b[j] * b[j + lag]) / self.variance;
            sum
        };
        (0..self.size() - lag).map(entry).collect()
    }
}
