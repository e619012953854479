//! 2 x 2 matrices, for a process together with its derivative.

use std::array::from_fn;
use std::ops::{Add, Mul, Sub};

/// Row by row.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SmallMatrix(pub [[f64; 2]; 2]);

impl SmallMatrix {
    pub const ZERO: Self = Self([[0.0; 2]; 2]);
    pub const IDENTITY: Self = Self([[1.0, 0.0], [0.0, 1.0]]);

    #[inline]
    pub fn from_fn(entry: impl Fn(usize, usize) -> f64) -> Self {
        Self(from_fn(|i| from_fn(|j| entry(i, j))))
    }

    #[inline]
    pub fn transposed(self) -> Self {
        Self::from_fn(|i, j| self.0[j][i])
    }

    #[inline]
    pub fn apply(self, x: [f64; 2]) -> [f64; 2] {
        self.0.map(|row| row[0] * x[0] + row[1] * x[1])
    }

    #[inline]
    pub fn determinant(self) -> f64 {
        self.0[0][0] * self.0[1][1] - self.0[0][1] * self.0[1][0]
    }

    /// The determinant times the inverse.
    #[inline]
    pub fn adjugate(self) -> Self {
        let [[a, b], [c, d]] = self.0;
        Self([[d, -b], [-c, a]])
    }

    #[inline]
    pub fn times(self, factor: f64) -> Self {
        Self::from_fn(|i, j| factor * self.0[i][j])
    }

    /// The Cholesky factor of a covariance that rounding may have left a little indefinite.
    #[inline]
    pub fn lower_root(self) -> Self {
        let (a, d) = (self.0[0][0].max(0.0).sqrt(), self.0[1][1].max(0.0));
        let b = if a > 0.0 { self.0[1][0] / a } else { 0.0 };
        let left = d - b * b;
        Self([[a, 0.0], if left > 0.0 { [b, left.sqrt()] } else { [d.sqrt().copysign(b), 0.0] }])
    }

    /// The inverse of a covariance. If it is singular, that of its first variable with any variance.
    pub fn generalised_inverse(self) -> Self {
        let [[a, b], [_, d]] = self.0;
        let determinant = a * d - b * b;
        if determinant > 1e-12 * a * d {
            return Self([
                [d / determinant, -b / determinant],
                [-b / determinant, a / determinant],
            ]);
        }
        let inverse = |variance: f64| if variance > 0.0 { variance.recip() } else { 0.0 };
        Self([[inverse(a), 0.0], [0.0, if a > 0.0 { 0.0 } else { inverse(d) }]])
    }
}

impl Add for SmallMatrix {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self::from_fn(|i, j| self.0[i][j] + other.0[i][j])
    }
}

impl Sub for SmallMatrix {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self::from_fn(|i, j| self.0[i][j] - other.0[i][j])
    }
}

impl Mul for SmallMatrix {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        Self::from_fn(|i, j| self.0[i][0] * other.0[0][j] + self.0[i][1] * other.0[1][j])
    }
}
