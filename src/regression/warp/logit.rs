//! z = ln((y + m) / (1 - y + m)), for shares.
//!
//! The margin m keeps 0 and 1 finite. Any z beyond theirs gives just 0 or 1, so the ends have some
//! probability, and nothing lies outside them.

use std::sync::LazyLock;

use crate::numeric::normal::{density, logistic, tail};
use crate::numeric::quadrature::gauss_legendre;
use crate::numeric::robust::at_rank;

/// In standard deviations of z, and in z itself: the distances past which nothing changes.
const REACH: (f64, f64) = (8.5, 40.0);

static NODES: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| gauss_legendre(64));

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Logit {
    pub margin: f64,
}

impl Logit {
    /// A small part of the distance within which the nearest tenth of the other shares lie from an end, so
    /// that one tiny share is no outlier. If the ends occur, it is at least half of one row's share of all.
    pub fn of(y: &[f64]) -> Self {
        let all = y.iter().filter(|y| !y.is_nan()).map(|y| y.min(1.0 - y));
        let (rows, mut inner) = (all.clone().count(), Vec::from_iter(all.filter(|&it| it > 0.0)));
        let (tenth, has_ends) = (inner.len() / 10, inner.len() < rows);
        let near = if inner.is_empty() { 0.0 } else { 0.02 * at_rank(&mut inner, tenth) };
        Self {
            margin: if has_ends { f64::max(10.0 * near, 0.5 / rows.max(5) as f64) } else { near },
        }
    }

    pub fn forward(self, y: f64) -> f64 {
        ((y + self.margin) / (1.0 - y + self.margin)).ln()
    }

    pub fn inverse(self, z: f64) -> f64 {
        ((1.0 + 2.0 * self.margin) * logistic(z) - self.margin).clamp(0.0, 1.0)
    }

    /// dy/dz, or 0 for what is no share.
    pub fn stretch(self, y: f64) -> f64 {
        let slope = (y + self.margin) * (1.0 - y + self.margin) / (1.0 + 2.0 * self.margin);
        if (0.0..=1.0).contains(&y) { slope } else { 0.0 }
    }

    /// For a normal z: the standard score, the weight and z at each node between the ends, and then the
    /// probability above them.
    pub fn nodes(self, mean: f64, deviation: f64) -> (impl Iterator<Item = (f64, f64, f64)>, f64) {
        let end = self
            .forward(1.0)
            .min(REACH.1 + if self.margin == 0.0 && deviation < 3.0 { mean.abs() } else { 0.0 });
        let [low, high] = [-end, end].map(|z| ((z - mean) / deviation).clamp(-REACH.0, REACH.0));
        let node = move |&(place, weight): &(f64, f64)| {
            let score = low + place * (high - low);
            (score, weight * (high - low) * density(score), mean + deviation * score)
        };
        (NODES.iter().map(node), tail((end - mean) / deviation))
    }

    pub fn slope_at(self, z: f64) -> f64 {
        (1.0 + 2.0 * self.margin) * logistic(z) * logistic(-z)
    }
}
