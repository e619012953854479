//! variance * (bias + (x - offset) . (x' - offset))^degree

use super::markov::{self, Block, Process, Tracked};
use super::power::raise;
use super::{Axes, Kernel, PerColumn, Properties, Role, Slopes, Spread, Suggestion, Tile};
use crate::numeric::Matrix;
use crate::numeric::vector::{add_scaled, mean_square, multiply, scale};
use crate::runtime::Result;
use crate::vectorized;

/// Hyperparameters: the bias, the offsets, then the variance.
pub struct Polynomial {
    columns: Vec<usize>,
    degree: u32,
    offsets: PerColumn,
    /// Where each column's zero lies, on the scale of its offset.
    origins: Vec<f64>,
    /// The first hyperparameter is the square root of the bias, as in scikit-learn's `DotProduct`.
    bias_is_root: bool,
}

impl Polynomial {
    pub fn new(
        columns: Vec<usize>,
        origins: Vec<f64>,
        degree: u32,
        offset_per_column: bool,
        bias_is_root: bool,
    ) -> Self {
        Self {
            offsets: PerColumn::new(1, columns.len(), offset_per_column),
            origins,
            columns,
            degree,
            bias_is_root,
        }
    }

    fn bias(&self, first: f64) -> f64 {
        if self.bias_is_root { first * first } else { first }
    }

    fn offset(&self, values: &[f64], position: usize) -> f64 {
        values[self.offsets.index(position)] - self.origins[position]
    }

    fn base(&self, values: &[f64], tile: &Tile, out: &mut [f64]) {
        out.fill(self.bias(values[0]));
        vectorized! {
            for (position, &column) in self.columns.iter().enumerate() {
                let offset = self.offset(values, position);
                tile.for_each(column, out, #[inline(always)] |sum, a, b| {
                    *sum = (a - offset).mul_add(b - offset, *sum);
                });
            }
        }
    }
}

impl Kernel for Polynomial {
    fn properties(&self) -> Properties {
        Properties::NON_STATIONARY
    }

    fn columns(&self) -> Vec<usize> {
        super::distinct(self.columns.clone())
    }

    fn markov(&self, values: &[f64]) -> Result<Vec<Block>> {
        let offset = Tracked { value: self.offset(values, 0), ..Tracked::signed(values, 1) };
        let mut base = vec![Block::single(Tracked::constant(1.0), Process::Line, offset)];
        if values[0] > 0.0 {
            base.push(Block::constant(Tracked::power(
                values,
                0,
                1 + i32::from(self.bias_is_root),
                1.0,
            )));
        }
        let variance = Block::constant(Tracked::positive(values, self.offsets.end()));
        markov::product(&markov::power(&base, self.degree as usize)?, &[variance])
    }

    fn n_parameters(&self) -> usize {
        self.offsets.end() + 1
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let (size, degree) = (tile.size(), f64::from(self.degree));
        self.base(values, tile, out);
        let mut lower = raise(out, degree - 1.0);
        scale(&mut lower, values[self.offsets.end()]);
        multiply(out, &lower);
        let Some(jacobian) = jacobian else { return Ok(()) };
        let (inner, by_variance) = jacobian.split_at_mut(self.offsets.end() * size);
        by_variance.copy_from_slice(out);
        inner.fill(0.0);
        let by_bias = degree * self.bias(values[0]) * if self.bias_is_root { 2.0 } else { 1.0 };
        add_scaled(&mut inner[..size], by_bias, &lower);
        vectorized! {
            for (position, &column) in self.columns.iter().enumerate() {
                let index = self.offsets.index(position);
                let offset = self.offset(values, position);
                tile.for_each(column, &mut inner[index * size..][..size], #[inline(always)] |sum, a, b| {
                    *sum -= degree * ((a - offset) + (b - offset));
                });
            }
        }
        inner[size..].chunks_exact_mut(size).for_each(|by_offset| multiply(by_offset, &lower));
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        let mut slopes = Slopes::zeros(tile.size());
        self.base(values, tile, &mut slopes.value);
        for (position, &column) in self.columns.iter().enumerate() {
            let offset = self.offset(values, position);
            if column == axes[0] {
                tile.for_each(column, &mut slopes.row, |out, _, b| *out = b - offset);
                slopes.both.fill(f64::from(column == axes[1]));
            }
            if column == axes[1] {
                tile.for_each(column, &mut slopes.col, |out, a, _| *out = a - offset);
            }
        }
        slopes.raise(f64::from(self.degree), values[self.offsets.end()]);
        Ok(slopes)
    }

    fn suggest(
        &self,
        x: &Matrix,
        amplitude: f64,
        given: &[Option<f64>],
    ) -> Result<Vec<Suggestion>> {
        let mut all = vec![Suggestion::amplitude(1.0); self.n_parameters()];
        let mut square = 0.0;
        for (position, &column) in self.columns.iter().enumerate() {
            let (index, spread) = (self.offsets.index(position), Spread::of(x.col(column)));
            let step = if spread.is_constant() { 1.0 } else { spread.deviation };
            let origin = self.origins[position];
            all[index] = Suggestion::signed(spread.mean + origin, step).held(spread.is_constant());
            let offset = given[index].map_or(spread.mean, |offset| offset - origin);
            square += mean_square(x.col(column), offset);
        }
        let square = if square > 0.0 { square } else { 1.0 };
        let start = if self.bias_is_root { square.sqrt() } else { square };
        all[0] = Suggestion::positive(Role::Shape, start, (1e-8 * start, 1e8 * start));
        let typical = (self.bias(given[0].unwrap_or(start)) + square).powi(self.degree as i32);
        all[self.offsets.end()] = Suggestion::amplitude(amplitude / typical);
        Ok(all)
    }
}
