//! The states (z, z') at the boundaries, and each point's covariance with them.

use std::ops::Range;

use super::sequence::{Sequence, string_of};
use crate::kernel::{KernelAt, Rows, Slopes, Tile};
use crate::numeric::{Matrix, SmallMatrix};
use crate::runtime::{Error, Result};

/// cov((z, z')(t), (z, z')(t')) for every t in `rows` and t' in `cols`, rows varying fastest.
pub fn state_covariances(
    kernel: KernelAt,
    column: usize,
    rows: &[f64],
    cols: &[f64],
) -> Result<Vec<SmallMatrix>> {
    covariances(kernel, column, [rows, cols], false)
}

/// As [`state_covariances`], for each t with its own t' alone.
pub fn paired_state_covariances(
    kernel: KernelAt,
    column: usize,
    rows: &[f64],
    cols: &[f64],
) -> Result<Vec<SmallMatrix>> {
    covariances(kernel, column, [rows, cols], true)
}

fn covariances(
    kernel: KernelAt,
    column: usize,
    sides: [&[f64]; 2],
    paired: bool,
) -> Result<Vec<SmallMatrix>> {
    let points = |times: &[f64]| {
        let mut points = Matrix::zeros(times.len(), column + 1)?;
        points.col_mut(column).copy_from_slice(times);
        Ok::<_, Error>(points)
    };
    let (rows, cols) = (points(sides[0])?, points(sides[1])?);
    let tile = Tile { paired, ..Tile::grid(Rows::all(&rows), Rows::all(&cols)) };
    let slopes = kernel.kernel.slopes(kernel.values, &tile, [column; 2]);
    let slopes = slopes.map_err(|error| {
        Error::invalid(format!("strings are joined by their derivatives, but {error}"))
    })?;
    Ok((0..slopes.value.len())
        .map(|i| SmallMatrix([[slopes.value[i], slopes.col[i]], [slopes.row[i], slopes.both[i]]]))
        .collect())
}

/// Of a point's value, or of its derivative.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Derivative {
    None,
    First,
}

/// The points on one side of a tile.
#[derive(Clone)]
pub(super) struct TileSide {
    pub times: Vec<f64>,
    pub strings: Vec<usize>,
    /// Under the point's own string kernel, with the states at its left and right boundaries.
    ends: Vec<[SmallMatrix; 2]>,
}

impl TileSide {
    pub fn new(boundaries: &[f64], times: &[f64]) -> Self {
        let strings = times.iter().map(|&time| string_of(boundaries, time)).collect();
        Self { times: times.to_vec(), strings, ends: vec![[SmallMatrix::ZERO; 2]; times.len()] }
    }

    /// Computes `ends` for the points in these strings.
    pub fn measure(
        &mut self,
        kernel: &Sequence,
        values: &[f64],
        strings: Range<usize>,
    ) -> Result<()> {
        for k in strings {
            let inside: Vec<usize> =
                (0..self.times.len()).filter(|&i| self.strings[i] == k).collect();
            if inside.is_empty() {
                continue;
            }
            let times: Vec<f64> = inside.iter().map(|&i| self.times[i]).collect();
            let all = state_covariances(
                kernel.strings.term(k, values),
                kernel.column,
                &times,
                &ends(kernel, values, k),
            )?;
            inside.iter().enumerate().for_each(|(position, &i)| {
                self.ends[i] = [all[position], all[times.len() + position]]
            });
        }
        Ok(())
    }
}

/// An end string has one boundary that matters, which stands for both.
fn ends(kernel: &Sequence, values: &[f64], k: usize) -> [f64; 2] {
    let boundaries = &values[kernel.boundary_range()];
    [k.saturating_sub(1), k]
        .map(|index| boundaries.get(index).or(boundaries.last()).copied().unwrap_or(0.0))
}

struct Junction {
    /// K(a, a)^-1, or zero for a string that starts afresh.
    inverse: SmallMatrix,
    /// cov(s at a) - K(a, a)
    excess: SmallMatrix,
    /// The regression of the state at the right boundary on that at the left.
    carry: SmallMatrix,
}

pub(super) struct Junctions {
    links: Vec<Junction>,
    /// The distance over which each string changes: sqrt(var z / var z').
    pub lengths: Vec<f64>,
}

impl Junctions {
    pub fn new(kernel: &Sequence, values: &[f64]) -> Result<Self> {
        let (mut junctions, mut state) =
            (Self { links: Vec::new(), lengths: Vec::new() }, SmallMatrix::ZERO);
        for (k, &joined) in kernel.joined.iter().enumerate() {
            let ends = ends(kernel, values, k);
            let at_ends =
                state_covariances(kernel.strings.term(k, values), kernel.column, &ends, &ends)?;
            let (left, across, right) = (at_ends[0], at_ends[1], at_ends[3]);
            let inverse =
                if joined && k > 0 { left.generalised_inverse() } else { SmallMatrix::ZERO };
            let link = Junction { inverse, excess: state - left, carry: across * inverse };
            state = right + link.carry * link.excess * link.carry.transposed();
            let length = (left.0[0][0] / left.0[1][1]).sqrt();
            junctions.lengths.push(if length.is_normal() { length } else { 1.0 });
            junctions.links.push(link);
        }
        Ok(junctions)
    }

    /// Adds `factor` times the part of the mean that passes through the boundaries. At each of those,
    /// `meetings` has the own mean of the state in the string before, and in the string after.
    pub fn add_inherited_mean(
        &self,
        side: &TileSide,
        meetings: &[[[f64; 2]; 2]],
        order: Derivative,
        factor: f64,
        out: &mut [f64],
    ) {
        let (mut pulls, mut inherited) = (vec![[0.0; 2]], [0.0; 2]);
        for (link, [before, after]) in self.links[1..].iter().zip(meetings) {
            let gap = std::array::from_fn(|i| before[i] + inherited[i] - after[i]);
            pulls.push(link.inverse.apply(gap));
            inherited = link.carry.apply(gap);
        }
        for ((out, &k), [left, _]) in out.iter_mut().zip(&side.strings).zip(&side.ends) {
            *out += factor * left.apply(pulls[k])[order as usize];
        }
    }

    /// The same as [`Self::add_covariance`], for every pair of orders.
    pub fn add_slopes(&self, tile: &Tile, sides: &[TileSide; 2], factor: f64, out: &mut Slopes) {
        let (value, slope) = (Derivative::None, Derivative::First);
        let orders = [[value, value], [slope, value], [value, slope], [slope, slope]];
        for (out, orders) in out.parts().into_iter().zip(orders) {
            self.add_covariance(tile, sides, orders, factor, out);
        }
    }

    /// Adds `factor` times the part of the covariance that passes through the boundaries.
    pub fn add_covariance(
        &self,
        tile: &Tile,
        sides: &[TileSide; 2],
        orders: [Derivative; 2],
        factor: f64,
        out: &mut [f64],
    ) {
        // alpha, alpha D, and the covariance with the state at the right boundary.
        let features = |side: &TileSide, order: Derivative| -> Vec<[[f64; 2]; 3]> {
            let of_point = |(&k, [left, right]): (&usize, &[SmallMatrix; 2])| {
                let Junction { inverse, excess, carry } = self.links[k];
                let alpha = *left * inverse;
                [alpha, alpha * excess, *right + alpha * excess * carry.transposed()]
                    .map(|block| block.0[order as usize])
            };
            side.strings.iter().zip(&side.ends).map(of_point).collect()
        };
        let (rows, cols) = (features(&sides[0], orders[0]), features(&sides[1], orders[1]));
        let height = if tile.paired { 1 } else { rows.len() };
        // For one column: the vector to multiply by a feature of a row in each string.
        let mut partners = vec![[0.0; 2]; self.links.len()];
        for (j, (out, [alpha, excess, right])) in out.chunks_exact_mut(height).zip(cols).enumerate()
        {
            let (string, mut backward, mut forward) = (sides[1].strings[j], alpha, right);
            partners[string] = excess;
            for k in (0..string).rev() {
                partners[k] = backward;
                backward = self.links[k].carry.transposed().apply(backward);
            }
            for (partner, link) in partners.iter_mut().zip(&self.links).skip(string + 1) {
                *partner = forward;
                forward = link.carry.apply(forward);
            }
            let first = if tile.paired { j } else { 0 };
            for ((out, row), &k) in
                out.iter_mut().zip(&rows[first..]).zip(&sides[0].strings[first..])
            {
                let (feature, partner) = (row[if k < string { 2 } else { 0 }], partners[k]);
                *out += factor * (feature[0] * partner[0] + feature[1] * partner[1]);
            }
        }
    }
}
