//! A radial kernel's derivatives in the inputs, and theirs in the length scales.
//!
//! With s = r^2, u = S^-1 lag, p = dk/ds and q = d^2k/dr^2 - 2 p, the derivative in column a of x is
//! 2 p u_a, and that in column b of x' as well is -2 p S^-1[a, b] - q u_a u_b / s.

use super::metric::{Distances, Mahalanobis};
use super::profile::Profile;
use crate::kernel::{Axes, Slopes, Tile};
use crate::numeric::vector::{add_scaled, scale};
use crate::runtime::{Error, Result};
use crate::vectorized;

/// The terms of those formulas over a tile.
pub(super) struct RadialSlopes {
    distances: Distances,
    value: Vec<f64>,
    p: Vec<f64>,
    q: Vec<f64>,
    /// For each axis: its place among the metric's columns if it has one, and u.
    positions: [Option<usize>; 2],
    u: [Vec<f64>; 2],
    /// u_a u_b / s
    alignment: Vec<f64>,
    /// S^-1[a, b]
    stiffness: f64,
}

/// The profile's shape, the metric's hyperparameters, and the variance.
type Split<'a> = (&'a [f64], &'a [f64], f64);

#[inline(always)]
fn over(value: f64, square: f64) -> f64 {
    if square > 0.0 { value / square } else { 0.0 }
}

impl RadialSlopes {
    /// `None` if the kernel varies along neither axis.
    pub fn new(
        profile: &dyn Profile,
        metric: &Mahalanobis,
        (shape, lengths, variance): Split,
        tile: &Tile,
        axes: Axes,
    ) -> Result<Option<Self>> {
        let positions = axes.map(|axis| {
            let position = metric.columns.iter().position(|&read| read == axis);
            position.filter(|_| !metric.categories.contains(&axis))
        });
        if positions == [None; 2] {
            return Ok(None);
        }
        let distances = metric.distances(lengths, tile)?;
        let mut q = profile.curvature(shape, &distances.squares).ok_or_else(|| {
            Error::invalid(format!(
                "{} is not differentiable, so the process has no gradient. Use a smoother kernel, \
                 such as MaternWalk or Matern(nu=1.5)",
                profile.name()
            ))
        })?;
        let (mut value, mut p) = (tile.buffer(), tile.buffer());
        profile.evaluate(shape, &distances.squares, &mut value, Some(&mut p));
        add_scaled(&mut q, -2.0, &p);
        [&mut value, &mut p, &mut q].into_iter().for_each(|part| scale(part, variance));
        let u = positions.map(|at| {
            at.map_or_else(|| tile.buffer(), |at| metric.pull(lengths, tile, &distances, at))
        });
        let each = u[0].iter().zip(&u[1]).zip(&distances.squares);
        let alignment = each.map(|((a, b), &square)| over(a * b, square)).collect();
        let stiffness = positions[0]
            .zip(positions[1])
            .map_or(0.0, |(a, b)| metric.stiffness(lengths, &distances, a, b));
        Ok(Some(Self { distances, value, p, q, positions, u, alignment, stiffness }))
    }

    pub fn slopes(&self) -> Slopes {
        let first =
            |u: &[f64], sign: f64| self.p.iter().zip(u).map(|(p, u)| sign * 2.0 * p * u).collect();
        let each = self.p.iter().zip(&self.q).zip(&self.alignment);
        let both =
            each.map(|((p, q), alignment)| -2.0 * p * self.stiffness - q * alignment).collect();
        Slopes {
            value: self.value.clone(),
            row: first(&self.u[0], 1.0),
            col: first(&self.u[1], -1.0),
            both,
        }
    }

    /// The derivative in the logarithm of each length scale, for a metric without loadings. It moves
    /// log s by e, and then p by q e / 4, and q / s by (dc/dlog s - 3 q / 2) e / s, with c = d^2k/dr^2.
    pub fn by_length(
        &self,
        profile: &dyn Profile,
        metric: &Mahalanobis,
        (shape, lengths, variance): Split,
        tile: &Tile,
    ) -> Vec<Slopes> {
        let (size, squares) = (tile.size(), &self.distances.squares);
        let mut moves = vec![0.0; size * lengths.len()];
        metric.chain(lengths, tile, &self.distances, 1.0, &vec![1.0; size], &mut moves);
        let mut by_log = profile.curvature_change(shape, squares);
        let Self { p, q, u: [ua, ub], alignment, stiffness, .. } = self;
        // Each part's derivative in log s, with u held.
        let mut in_log = Slopes::zeros(size);
        scale(&mut by_log, variance);
        for i in 0..size {
            in_log.value[i] = p[i] * squares[i];
            (in_log.row[i], in_log.col[i]) = (0.5 * q[i] * ua[i], -0.5 * q[i] * ub[i]);
            in_log.both[i] = -0.5 * q[i] * stiffness - (by_log[i] - 1.5 * q[i]) * alignment[i];
        }
        let whole = self.slopes();
        let of_length = |(index, e): (usize, &mut [f64])| {
            vectorized! { e.iter_mut().zip(squares).for_each(|(e, &square)| *e = over(*e, square)); }
            let mut change = in_log.clone().weighted(e);
            // An axis's own length scale also shrinks its u and the stiffness.
            let [a, b] =
                self.positions.map(|at| at.is_some_and(|at| !metric.per_column || at == index));
            for (is_own, part, of) in
                [(a, &mut change.row, &whole.row), (b, &mut change.col, &whole.col)]
            {
                if is_own {
                    add_scaled(part, -2.0, of);
                    add_scaled(&mut change.both, -2.0, &whole.both);
                    add_scaled(&mut change.both, -2.0 * stiffness, p);
                }
            }
            change
        };
        moves.chunks_mut(size).enumerate().map(of_length).collect()
    }
}
