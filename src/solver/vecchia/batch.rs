//! Eight rows' conditionals at once, one in each lane of a vector register.
//!
//! A row's block has a slot for each neighbour, nearest first, and a last one for the row itself.
//! With A = L L' its covariance, u = L^-T e whitens the row: u'y is its standardised innovation. An
//! improper kernel's block is first differenced from its nearest neighbour (ordinary kriging). A slot
//! that is empty, or is that neighbour, is made a variable independent of everything.

use std::array::from_fn;
use std::ops::Range;

use super::graph::Graph;
use super::terms::{NOBODY, Terms};
use crate::kernel::{KernelAt, Rows, Tile};
use crate::numeric::vector::add_scaled;
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Defect, Error, Result, Task};
use crate::solver::Problem;
use crate::vectorized;

/// The most pieces that the rows are shared out in, each with its own sums.
pub const PIECES: usize = 64;

pub const LANES: usize = 8;
pub type Lanes = [f64; LANES];
const ZERO: Lanes = [0.0; LANES];

#[inline(always)]
fn each(value: impl Fn(usize) -> f64) -> Lanes {
    let mut out = ZERO;
    for (lane, out) in out.iter_mut().enumerate() {
        *out = value(lane);
    }
    out
}

/// [`each`], with the closure inlined so that it vectorises.
macro_rules! lanes {
    (|$lane:ident| $value:expr) => {
        each(
            #[inline(always)]
            |$lane| $value,
        )
    };
}

/// sum + a * b
#[inline(always)]
fn fused(sum: Lanes, a: &Lanes, b: &Lanes) -> Lanes {
    lanes!(|lane| a[lane].mul_add(b[lane], sum[lane]))
}

#[inline(always)]
fn dot(a: &[Lanes], b: &[Lanes]) -> Lanes {
    let mut sum = ZERO;
    for (a, b) in a.iter().zip(b) {
        sum = fused(sum, a, b);
    }
    sum
}

#[inline(always)]
fn packed(matrix: &mut Matrix) -> &mut [Lanes] {
    matrix.col_mut(0).as_chunks_mut().0
}

/// Where a row starts in a packed lower triangle.
#[inline(always)]
fn start(row: usize) -> usize {
    row * (row + 1) / 2
}

pub struct Batch<'a> {
    graph: &'a Graph,
    terms: &'a Terms,
    kernel: KernelAt<'a>,
    jitter: f64,
    is_improper: bool,
    columns: Vec<usize>,
    /// The row in each slot. An empty slot repeats the block's own row.
    pub members: Vec<[usize; LANES]>,
    neighbours: Vec<u32>,
    /// 1 for a slot in use, else 0.
    live: Vec<Lanes>,
    /// Slot after slot, with the lanes varying fastest.
    points: Matrix,
    /// The rows' weights in the same order, if they have any.
    row_weights: Vec<f64>,
    /// L, packed, with the reciprocals of its diagonal. A matrix keeps it on whole cache lines.
    factor: Matrix,
    /// u, on the differenced slots and on the rows themselves.
    reduced: Vec<Lanes>,
    pub weights: Vec<Lanes>,
    /// The size of the entries of A, which sets their rounding error.
    pub magnitude: Lanes,
    /// The root of how many rows each term stands for.
    pub emphasis: Lanes,
    entries: Vec<f64>,
}

impl<'a> Batch<'a> {
    pub fn new(
        graph: &'a Graph,
        terms: &'a Terms,
        kernel: KernelAt<'a>,
        jitter: f64,
    ) -> Result<Self> {
        let size = graph.near.count + 1;
        Ok(Self {
            graph,
            terms,
            kernel,
            jitter,
            is_improper: !kernel.kernel.properties().proper,
            columns: kernel.kernel.columns(),
            members: vec![[0; LANES]; size],
            neighbours: vec![NOBODY; size - 1],
            live: vec![ZERO; size],
            points: Matrix::zeros(size * LANES, graph.data.x.cols())?,
            row_weights: Vec::new(),
            factor: Matrix::aligned(start(size) * LANES, 1)?,
            reduced: vec![ZERO; size],
            weights: vec![ZERO; size],
            magnitude: ZERO,
            emphasis: ZERO,
            entries: Vec::new(),
        })
    }

    fn size(&self) -> usize {
        self.members.len()
    }

    #[inline(always)]
    fn row(&self, a: usize) -> &[Lanes] {
        &self.factor.col(0).as_chunks().0[start(a)..=start(a) + a]
    }

    /// Calls `visit(k, entries)` for each diagonal k of the blocks: the covariance of slots b + k and
    /// b, for each b, followed by `derivatives` more such lists.
    fn diagonals(
        &mut self,
        derivatives: usize,
        mut visit: impl FnMut(&mut Self, usize, &[Lanes]),
    ) -> Result<()> {
        let (size, KernelAt { kernel, values }) = (self.size(), self.kernel);
        // Centring is work per point, which all the diagonals can share.
        let (kernel, halves) = match kernel.centring() {
            Some((base, centring)) => {
                (base, centring.halves(values, Rows::all(&self.points), derivatives)?)
            }
            None => (kernel, Vec::new()),
        };
        let evaluate = |tile: &Tile, out: &mut [f64]| {
            let (out, jacobian) = out.split_at_mut(tile.size());
            kernel.evaluate(values, tile, out, (derivatives > 0).then_some(jacobian))
        };
        // A kernel that is costly to call, or per point, gets each block whole.
        let mut wholes = Vec::new();
        let properties = kernel.properties();
        for lane in (0..LANES).filter(|_| !(properties.native && properties.pairwise)) {
            let block = Matrix::from_fn(size, self.points.cols(), |i, j| {
                self.points[(i * LANES + lane, j)]
            })?;
            let weights: Vec<f64> =
                self.row_weights.iter().skip(lane).step_by(LANES).copied().collect();
            let block = Rows::weighted(&block, &weights);
            let mut whole = vec![0.0; size * size * (derivatives + 1)];
            evaluate(&Tile::grid(block, block).sharing_noise(true), &mut whole)?;
            wholes.push(whole);
        }
        let mut buffer = std::mem::take(&mut self.entries);
        buffer.resize(buffer.len().max(size * LANES * (derivatives + 1)), 0.0);
        for k in 0..size {
            let entries = &mut buffer[..(size - k) * LANES * (derivatives + 1)];
            if wholes.is_empty() {
                let rows =
                    Rows::weighted(&self.points, &self.row_weights).part(k * LANES..size * LANES);
                let cols = Rows::of(&self.points, 0..(size - k) * LANES);
                evaluate(&Tile::pairs(rows, cols).sharing_noise(k == 0), entries)?;
            } else {
                for (index, out) in entries.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
                    let (list, b) = (index / (size - k), index % (size - k));
                    *out = from_fn(|lane| wholes[lane][(list * size + b) * size + b + k]);
                }
            }
            for (list, halves) in
                entries.chunks_mut((size - k) * LANES).zip(halves.chunks(size * LANES))
            {
                add_scaled(list, -1.0, halves);
                add_scaled(list, -1.0, &halves[k * LANES..]);
            }
            visit(self, k, entries.as_chunks().0);
        }
        self.entries = buffer;
        Ok(())
    }

    /// Factorises the blocks of the terms from `first`. Lanes past the last one have no weights.
    pub fn load(&mut self, first: usize) -> Result<()> {
        let (data, last) = (&self.graph.data, self.size() - 1);
        let mut is_lone = [false; LANES];
        for (lane, is_lone) in is_lone.iter_mut().enumerate() {
            let term = (first + lane).min(self.terms.size() - 1);
            let (row, is_real) = (self.terms.row(term), term == first + lane);
            self.emphasis[lane] = self.terms.multiplicity(term).sqrt();
            self.graph.neighbours(self.terms, term, &mut self.neighbours);
            let neighbours = &self.neighbours;
            *is_lone = is_real && self.is_improper && neighbours[0] == NOBODY;
            for (slot, &neighbour) in neighbours.iter().enumerate() {
                self.members[slot][lane] =
                    if neighbour == NOBODY { row } else { neighbour as usize };
                self.live[slot][lane] =
                    f64::from(is_real && neighbour != NOBODY && (slot > 0 || !self.is_improper));
            }
            (self.members[last][lane], self.live[last][lane]) =
                (row, f64::from(is_real && !*is_lone));
        }
        for &column in &self.columns {
            let (source, out) = (data.x.col(column), self.points.col_mut(column));
            out.iter_mut()
                .zip(self.members.as_flattened())
                .for_each(|(out, &row)| *out = source[row]);
        }
        self.row_weights = data.weights_of(self.members.as_flattened());
        self.diagonals(0, |batch, k, entries| {
            vectorized! {
                let (factor, mut index) = (packed(&mut batch.factor), start(k));
                for (b, entry) in entries.iter().enumerate() {
                    factor[index] = *entry;
                    index += b + k + 2;
                }
            }
        })?;
        vectorized! {
            self.reduce_covariance();
            self.factorise()?;
            let mut reduced = std::mem::take(&mut self.reduced);
            reduced.fill(ZERO);
            reduced[last] = self.live[last];
            self.solve_transposed(&mut reduced);
            self.weights.copy_from_slice(&reduced);
            if self.is_improper {
                let sum = dot(&reduced, &self.live);
                self.weights[0] = each(|lane| -sum[lane]);
            }
            self.reduced = reduced;
            Ok::<(), Error>(())
        }?;
        // The first row has no conditional. Any variance will do for it, since the trend absorbs it.
        for lane in (0..LANES).filter(|&lane| is_lone[lane]) {
            self.weights[last][lane] = self.graph.unit.recip();
        }
        Ok(())
    }

    /// Adds the known noise, then takes any differences.
    #[inline(always)]
    fn reduce_covariance(&mut self) {
        let (size, anchored, factor) =
            (self.size(), f64::from(self.is_improper), packed(&mut self.factor));
        let (mut magnitude, noise) = (ZERO, &self.graph.data.noise);
        for (a, rows) in self.members.iter().enumerate() {
            let (across, diagonal) = (factor[start(a)], factor[start(a) + a]);
            magnitude =
                lanes!(|lane| magnitude[lane].max(across[lane].abs()).max(diagonal[lane].abs()));
            factor[start(a) + a] = lanes!(|lane| diagonal[lane] + noise[rows[lane]] + self.jitter);
        }
        let (corner, halves) = (factor[0], &mut self.reduced);
        for (a, half) in halves.iter_mut().enumerate() {
            let across = factor[start(a)];
            *half = lanes!(|lane| anchored * (across[lane] - 0.5 * corner[lane]));
        }
        for a in 0..size {
            let (row, live, half) = (&mut factor[start(a)..=start(a) + a], self.live[a], halves[a]);
            for ((out, other), other_live) in row.iter_mut().zip(&*halves).zip(&self.live) {
                // Or the compiler would vectorise across the slots, by gathers.
                std::hint::black_box(());
                *out = lanes!(|lane| (out[lane] - half[lane] - other[lane])
                    * live[lane]
                    * other_live[lane]);
            }
            row[a] = lanes!(|lane| row[a][lane] + (1.0 - live[lane]));
        }
        self.magnitude = magnitude;
    }

    #[inline(always)]
    fn factorise(&mut self) -> Result<()> {
        let mut is_sound = true;
        for b in 0..self.size() {
            let (above, mut below) = packed(&mut self.factor).split_at_mut(start(b + 1));
            let (pivot_row, pivot) = above[start(b)..].split_at_mut(b);
            let explained = dot(pivot_row, pivot_row);
            let left = lanes!(|lane| pivot[0][lane] - explained[lane]);
            for (lane, left) in left.iter().enumerate() {
                // A pivot well below its own rounding error is positive only by luck.
                is_sound &= *left > 0.25 * f64::EPSILON * self.magnitude[lane] * self.live[b][lane];
            }
            let inverse = lanes!(|lane| left[lane].sqrt().recip());
            pivot[0] = inverse;
            for a in b + 1..self.members.len() {
                let row;
                (row, below) = below.split_at_mut(a + 1);
                let explained = dot(row, pivot_row);
                row[b] = lanes!(|lane| (row[b][lane] - explained[lane]) * inverse[lane]);
            }
        }
        if is_sound { Ok(()) } else { Err(Defect::NotPositiveDefinite.into()) }
    }

    /// v <- factor * L^-1 v, for a vector on the rows, which is first differenced.
    #[inline(always)]
    fn whiten(&self, v: &mut [Lanes], factor: &Lanes) {
        let anchor = if self.is_improper { v[0] } else { ZERO };
        for a in 0..v.len() {
            let row = self.row(a);
            let (explained, live) = (dot(&row[..a], v), fused(ZERO, &self.live[a], factor));
            v[a] =
                lanes!(|lane| ((v[a][lane] - anchor[lane]) * live[lane] - explained[lane])
                    * row[a][lane]);
        }
    }

    /// v <- L^-T v
    #[inline(always)]
    fn solve_transposed(&self, v: &mut [Lanes]) {
        for a in (0..v.len()).rev() {
            let row = self.row(a);
            v[a] = lanes!(|lane| v[a][lane] * row[a][lane]);
            let negated = lanes!(|lane| -v[a][lane]);
            for (out, entry) in v[..a].iter_mut().zip(row) {
                *out = fused(*out, entry, &negated);
            }
        }
    }

    /// u'y for each lane.
    #[inline(always)]
    pub fn innovations(&self, column: &[f64]) -> Lanes {
        let mut sum = ZERO;
        for (weights, rows) in self.weights.iter().zip(&self.members) {
            sum = fused(sum, weights, &lanes!(|lane| column[rows[lane]]));
        }
        sum
    }

    /// Adds to the gradient (Guinness, 2021). With t = L^-1 dA u and z = L^-1 y for each of `columns`,
    /// a row adds z_last t'z - t_last (z_last^2 + targets) / 2. Leaves the t in `directions`, such
    /// that their Gram matrix is the Fisher information of one target.
    pub fn differentiate(
        &mut self,
        columns: &Matrix,
        targets: f64,
        gradient: &mut [f64],
        directions: &mut Matrix,
    ) -> Result<()> {
        let size = self.size();
        directions.columns_mut().for_each(|direction| direction.fill(0.0));
        self.diagonals(gradient.len(), |batch, k, entries| vectorized! {
            let u = &batch.weights;
            for (derivative, out) in entries.chunks_exact(size - k).skip(1).zip(directions.columns_mut()) {
                let out = out.as_chunks_mut::<LANES>().0;
                for ((out, entry), u) in out[k..].iter_mut().zip(derivative).zip(u) {
                    *out = fused(*out, entry, u);
                }
                for ((out, entry), u) in out.iter_mut().zip(derivative).zip(&u[if k == 0 { size } else { k }..]) {
                    *out = fused(*out, entry, u);
                }
            }
        })?;
        vectorized! {
            let (mut pull, mut squares) = (vec![ZERO; size], [targets; LANES]);
            for column in columns.columns() {
                let innovations = self.innovations(column);
                squares = fused(squares, &innovations, &innovations);
                for (pull, rows) in pull.iter_mut().zip(&self.members) {
                    *pull = fused(*pull, &innovations, &lanes!(|lane| column[rows[lane]]));
                }
            }
            self.whiten(&mut pull, &[1.0; LANES]);
            pull[size - 1] = fused(pull[size - 1], &squares, &[-0.5; LANES]);
            let emphasis = self.emphasis;
            pull.iter_mut().for_each(|pull| *pull = fused(ZERO, pull, &emphasis));
            for (gradient, direction) in gradient.iter_mut().zip(directions.columns_mut()) {
                let t = direction.as_chunks_mut::<LANES>().0;
                self.whiten(t, &emphasis);
                *gradient += dot(t, &pull).iter().sum::<f64>();
                t[size - 1] = lanes!(|lane| t[size - 1][lane] * std::f64::consts::FRAC_1_SQRT_2);
            }
        }
        Ok(())
    }
}

/// Calls `visit(sums, batch)` for every batch of the terms in `range`. Returns each piece's sums, in order.
pub fn over_batches<S: Send>(
    task: &Task,
    (problem, graph, values): (&Problem, &Graph, &[f64]),
    (terms, range): (&Terms, Range<usize>),
    start: impl Fn() -> Result<S> + Sync,
    visit: impl Fn(&mut S, &mut Batch) -> Result<()> + Sync,
) -> Result<Vec<S>> {
    let size = range.len().div_ceil(PIECES).next_multiple_of(4 * LANES);
    task.map(blocks(range, size), |piece| {
        let kernel = problem.at(values);
        let (mut batch, mut sums) = (Batch::new(graph, terms, kernel, problem.jitter)?, start()?);
        for first in piece.step_by(LANES) {
            task.check()?;
            batch.load(first)?;
            visit(&mut sums, &mut batch)?;
        }
        Ok(sums)
    })
}
