//! How far a model lies from an observed spectrum, variogram or covariance.

use std::sync::Arc;

use super::transport::{cell_edges, squared_distance};
use crate::numeric::vector::{dot, scale};
use crate::require;
use crate::runtime::Result;

/// A function applied to each entry of a vector.
pub type Convex = Arc<dyn Fn(&[f64]) -> Result<Vec<f64>> + Send + Sync>;

#[derive(Clone)]
pub enum Divergence {
    /// The sum of log q + p / q.
    Whittle,
    /// The weighted sum of p / q - log(p / q) - 1. At its minimum it is least squares weighted by
    /// weight / q^2, without the bias of differentiating the weights.
    WeightedRatio(Vec<f64>),
    /// The weighted sum of (p - q)^2.
    WeightedSquares(Vec<f64>),
    L1,
    L2,
    W1,
    W2,
    KullbackLeibler,
    ItakuraSaito,
    /// The sum of G(p) - G(q) - G'(q) (p - q), from G and G'.
    Bregman(Convex, Convex),
}

/// A loss, its derivative in each model value, and a positive stand-in for its second derivative.
pub struct Comparison {
    /// For L2 and W2, the square of the distance.
    pub loss: f64,
    pub slopes: Vec<f64>,
    pub weights: Vec<f64>,
}

impl Divergence {
    /// Whether the derivatives are in the cumulative sums of the model rather than in its values.
    pub fn is_cumulative(&self) -> bool {
        matches!(self, Self::W1 | Self::W2)
    }

    /// Whether it divides by the model or takes logarithms, so that neither side may be zero.
    pub fn is_relative(&self) -> bool {
        !matches!(self, Self::L1 | Self::L2 | Self::WeightedSquares(_) | Self::W1 | Self::W2)
    }

    /// The loss as users see it.
    pub fn reported(&self, loss: f64) -> f64 {
        if matches!(self, Self::L2 | Self::W2) { loss.sqrt() } else { loss }
    }

    /// Between two spectra. Except for Whittle's, each is first divided by its sum.
    pub fn divergence(&self, p: &[f64], q: &[f64], grid: &[f64]) -> Result<f64> {
        require!(
            p.len() == q.len() && p.len() == grid.len() && !p.is_empty(),
            "p, q and grid differ in length"
        );
        let (mut p, mut q) = (p.to_vec(), q.to_vec());
        if !matches!(self, Self::Whittle) {
            for (name, spectrum) in [("p", &mut p), ("q", &mut q)] {
                let total: f64 = spectrum.iter().sum();
                require!(total > 0.0 && total.is_finite(), "{name} must have a positive sum");
                scale(spectrum, total.recip());
            }
        }
        let loss = self.reported(self.compare(&p, &q, grid)?.loss);
        Ok(if loss.is_nan() && self.is_relative() { f64::INFINITY } else { loss })
    }

    pub fn compare(&self, p: &[f64], q: &[f64], grid: &[f64]) -> Result<Comparison> {
        let pointwise = |at: &dyn Fn(usize, f64, f64) -> [f64; 3]| {
            let mut out = Comparison { loss: 0.0, slopes: q.to_vec(), weights: q.to_vec() };
            for (k, (&p, &q)) in p.iter().zip(q).enumerate() {
                let [loss, slope, weight] = at(k, p, q);
                (out.loss, out.slopes[k], out.weights[k]) = (out.loss + loss, slope, weight);
            }
            out
        };
        let ratio = |p: f64, q: f64| {
            [
                if p == q { 0.0 } else { p / q - (p / q).ln() - 1.0 },
                (q - p) / (q * q),
                (q * q).recip(),
            ]
        };
        let square = |p: f64, q: f64| [(q - p).powi(2), 2.0 * (q - p), 2.0];
        Ok(match self {
            Self::Whittle => {
                pointwise(&|_, p, q| [q.ln() + p / q, (q - p) / (q * q), (q * q).recip()])
            }
            Self::WeightedRatio(weights) => {
                pointwise(&|k, p, q| ratio(p, q).map(|part| part * weights[k]))
            }
            Self::ItakuraSaito => pointwise(&|_, p, q| ratio(p, q)),
            Self::KullbackLeibler => pointwise(&|_, p, q| {
                [if p > 0.0 { p * (p / q).ln() } else { 0.0 } - p + q, 1.0 - p / q, q.recip()]
            }),
            Self::L2 => pointwise(&|_, p, q| square(p, q)),
            Self::WeightedSquares(weights) => {
                pointwise(&|k, p, q| square(p, q).map(|part| part * weights[k]))
            }
            Self::L1 => absolute(
                &p.iter().zip(q).map(|(p, q)| q - p).collect::<Vec<_>>(),
                &vec![1.0; p.len()],
            ),
            Self::W1 => {
                let mut sum = 0.0;
                let gaps: Vec<f64> = p
                    .iter()
                    .zip(q)
                    .map(|(p, q)| {
                        sum += q - p;
                        sum
                    })
                    .collect();
                let widths = grid.windows(2).map(|pair| pair[1] - pair[0]).chain([0.0]);
                absolute(&gaps, &widths.collect::<Vec<_>>())
            }
            Self::W2 => {
                let edges = cell_edges(grid);
                let (loss, slopes) = squared_distance(p, q, &edges);
                // Moving mass m past a cell of mass q shifts that cell by its width times m / q.
                let floor = 1e-3 / q.len() as f64;
                let weight =
                    |(q, edge): (&f64, &[f64])| 2.0 * (edge[1] - edge[0]).powi(2) / q.max(floor);
                Comparison {
                    loss,
                    slopes,
                    weights: q.iter().zip(edges.windows(2)).map(weight).collect(),
                }
            }
            Self::Bregman(function, derivative) => {
                let (at_p, at_q, slope) = (function(p)?, function(q)?, derivative(q)?);
                let nearby =
                    |factor: f64| derivative(&q.iter().map(|q| q * factor).collect::<Vec<_>>());
                let (above, below) = (nearby(1.0 + 1e-5)?, nearby(1.0 - 1e-5)?);
                pointwise(&|k, p, q| {
                    let bend = if q > 0.0 { (above[k] - below[k]) / (2e-5 * q) } else { 0.0 };
                    [at_p[k] - at_q[k] - slope[k] * (p - q), bend * (q - p), bend.abs()]
                })
            }
        })
    }
}

/// The weighted sum of |gap|, with the curvature of the parabola that touches it from above.
fn absolute(gaps: &[f64], widths: &[f64]) -> Comparison {
    let sizes: Vec<f64> = gaps.iter().map(|gap| gap.abs()).collect();
    let floor = 1e-3 * sizes.iter().sum::<f64>() / sizes.len() as f64 + f64::MIN_POSITIVE;
    Comparison {
        loss: dot(&sizes, widths),
        slopes: gaps
            .iter()
            .zip(widths)
            .map(|(gap, width)| width * gap / gap.abs().max(floor))
            .collect(),
        weights: sizes.iter().zip(widths).map(|(size, width)| width / size.max(floor)).collect(),
    }
}
