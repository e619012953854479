//! A process together with its derivative: the state (z, z'), and one step of it.

use crate::numeric::SmallMatrix;

pub type Point = [f64; 2];

/// s(to) = M s(from) + noise of covariance Q (Eq. 23).
#[derive(Debug, Clone, Copy)]
pub struct Step {
    pub m: SmallMatrix,
    pub q: SmallMatrix,
}

impl Step {
    /// The next state, from standard normal innovations.
    #[inline]
    pub fn advance(&self, from: Point, white: Point) -> Point {
        add(self.m.apply(from), self.q.lower_root().apply(white))
    }

    /// The map from an innovation to its standard normals, if the noise has full rank.
    #[inline]
    pub fn whitener(&self) -> Option<SmallMatrix> {
        let [[a, _], [b, c]] = self.q.lower_root().0;
        let regular = a > 0.0 && c > 1e-5 * b.abs();
        regular.then(|| SmallMatrix([[a.recip(), 0.0], [-b / (a * c), c.recip()]]))
    }
}

#[inline]
pub fn add(a: Point, b: Point) -> Point {
    [a[0] + b[0], a[1] + b[1]]
}

#[inline]
pub fn subtract(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1]]
}

#[inline]
pub fn inner(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}
