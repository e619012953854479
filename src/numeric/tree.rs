//! Exact nearest neighbours among the points below some rank, by a k-d tree.
//!
//! The k-d tree crates fix the dimension at compile time or cannot prune by rank. Leaves here are
//! wide and stored column by column, so that in many dimensions a search is a vectorised scan.

use std::ops::Range;

use super::Matrix;
use super::vector::{mean, mean_square};
use crate::runtime::{Result, Task};
use crate::vectorized;

const LEAF: usize = 32;
/// The rows from which a node judges which of its columns is widest.
const SAMPLE: usize = 48;

/// Node i covers a range of leaves. Its left child is node i + 1, and its right follows that subtree.
pub struct Tree {
    /// The row at each position. Positions that are close hold points that are close.
    pub order: Vec<usize>,
    width: usize,
    /// The most that each column adds to a squared distance.
    caps: Vec<f64>,
    /// For each leaf, each column's values.
    leaves: Vec<[f64; LEAF]>,
    /// By position; the last leaf is padded with the highest rank.
    ranks: Vec<u32>,
    /// For each node, the least of each column, then the greatest.
    boxes: Vec<f64>,
    least_ranks: Vec<u32>,
}

/// One thread's working space for searches.
#[derive(Default)]
pub struct Candidates {
    /// The bits of a squared distance, which order as it does, and a position.
    candidates: Vec<(u64, u32)>,
    pending: Vec<(usize, Range<usize>, f64)>,
}

/// The columns by their spread over about `sample` of these rows. Among equals, the last comes first.
pub(super) fn widest_first(
    points: &Matrix,
    caps: &[f64],
    rows: &[usize],
    sample: usize,
) -> Vec<usize> {
    let spread = |(column, cap): (&[f64], &f64)| {
        let chosen = rows.iter().step_by(rows.len().div_ceil(sample.max(1)).max(1));
        let values: Vec<f64> = chosen.map(|&row| column[row]).collect();
        mean_square(&values, mean(&values)).min(0.5 * cap)
    };
    let spreads: Vec<f64> = points.columns().zip(caps).map(spread).collect();
    let mut columns: Vec<usize> = (0..spreads.len()).rev().collect();
    columns.sort_by(|&a, &b| spreads[b].total_cmp(&spreads[a]));
    columns
}

fn arrange(task: &Task, points: &Matrix, caps: &[f64], rows: &mut [usize]) -> Result<()> {
    if rows.len() <= LEAF {
        return Ok(());
    }
    task.check()?;
    let half = rows.len().div_ceil(LEAF) / 2 * LEAF;
    if let Some(&widest) = widest_first(points, caps, rows, SAMPLE).first() {
        let column = points.col(widest);
        rows.select_nth_unstable_by(half, |&a, &b| column[a].total_cmp(&column[b]));
    }
    let (left, right) = rows.split_at_mut(half);
    task.join(
        half > 4096,
        || arrange(task, points, caps, left),
        || arrange(task, points, caps, right),
    )
}

#[inline(always)]
pub(super) fn capped(square: f64, cap: f64) -> f64 {
    if square < cap { square } else { cap }
}

/// A node's children, each with its leaves.
#[inline(always)]
pub(super) fn children(node: usize, leaves: &Range<usize>) -> [(usize, Range<usize>); 2] {
    let half = leaves.len() / 2;
    [
        (node + 1, leaves.start..leaves.start + half),
        (node + 2 * half, leaves.start + half..leaves.end),
    ]
}

impl Tree {
    /// `by_rank` lists the rows from the lowest rank to the highest.
    pub fn new(task: &Task, points: &Matrix, caps: Vec<f64>, by_rank: &[usize]) -> Result<Self> {
        let (mut order, width) = (by_rank.to_vec(), points.cols());
        arrange(task, points, &caps, &mut order)?;
        let (rank_of, count) = (super::inverse_order(by_rank), order.len().div_ceil(LEAF));
        let mut ranks: Vec<u32> = order.iter().map(|&row| rank_of[row] as u32).collect();
        ranks.resize(count * LEAF, u32::MAX);
        let mut leaves = Vec::with_capacity(count * width);
        for rows in order.chunks(LEAF) {
            let of = |column: &[f64]| std::array::from_fn(|i| column[rows[i.min(rows.len() - 1)]]);
            leaves.extend(points.columns().map(of));
        }
        let (boxes, least_ranks) = (vec![0.0; 4 * count * width], vec![0; 2 * count]);
        let mut tree = Self { order, width, caps, leaves, ranks, boxes, least_ranks };
        tree.measure(0, 0..count);
        Ok(tree)
    }

    fn measure(&mut self, node: usize, leaves: Range<usize>) {
        let width = self.width;
        let (low, high) = (2 * node * width, (2 * node + 1) * width);
        if leaves.len() == 1 {
            for (j, column) in self.leaves[leaves.start * width..][..width].iter().enumerate() {
                self.boxes[low + j] = column.iter().copied().fold(f64::INFINITY, f64::min);
                self.boxes[high + j] = column.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            }
            let ranks = &self.ranks[leaves.start * LEAF..][..LEAF];
            self.least_ranks[node] = ranks.iter().copied().fold(u32::MAX, u32::min);
            return;
        }
        let [left, right] = children(node, &leaves).map(|(child, leaves)| {
            self.measure(child, leaves);
            child
        });
        for j in 0..2 * width {
            let (a, b) = (self.boxes[2 * left * width + j], self.boxes[2 * right * width + j]);
            self.boxes[low + j] = if j < width { a.min(b) } else { a.max(b) };
        }
        self.least_ranks[node] = self.least_ranks[left].min(self.least_ranks[right]);
    }

    pub fn rank(&self, position: usize) -> u32 {
        self.ranks[position]
    }

    pub fn point(&self, position: usize) -> Vec<f64> {
        let leaf = &self.leaves[position / LEAF * self.width..][..self.width];
        leaf.iter().map(|column| column[position % LEAF]).collect()
    }

    #[inline(always)]
    fn distance_to_box(&self, node: usize, point: &[f64]) -> f64 {
        let (lows, highs) =
            self.boxes[2 * node * self.width..][..2 * self.width].split_at(self.width);
        let mut total = 0.0;
        for (((low, high), x), &cap) in lows.iter().zip(highs).zip(point).zip(&self.caps) {
            let inside = if x < low { low } else { x };
            let gap = x - if inside > high { high } else { inside };
            total += capped(gap * gap, cap);
        }
        total
    }

    /// Whether each row is among the `count` nearest to some centre.
    pub fn near_any(&self, task: &Task, centres: &Matrix, count: usize) -> Result<Vec<bool>> {
        let (mut is_near, mut found) = (vec![false; self.order.len()], Candidates::default());
        for centre in 0..centres.rows() {
            task.check()?;
            let nearest = self.nearest(&centres.row(centre), count, u32::MAX, &mut found);
            nearest.for_each(|position| is_near[self.order[position as usize]] = true);
        }
        Ok(is_near)
    }

    /// The positions of the `count` points nearest to `point` with a rank below `limit`, nearest first.
    pub fn nearest<'a>(
        &self,
        point: &[f64],
        count: usize,
        limit: u32,
        found: &'a mut Candidates,
    ) -> impl Iterator<Item = u32> + 'a {
        let Candidates { candidates, pending } = found;
        candidates.clear();
        pending.push((0, 0..self.ranks.len() / LEAF, 0.0));
        let (mut reach, mut capacity) = (f64::INFINITY, count);
        vectorized! {
            while let Some((node, leaves, distance)) = pending.pop() {
                if distance >= reach || self.least_ranks[node] >= limit {
                    continue;
                }
                if leaves.len() > 1 {
                    let [left, right] = children(node, &leaves);
                    let left = (left.0, left.1, self.distance_to_box(left.0, point));
                    let right = (right.0, right.1, self.distance_to_box(right.0, point));
                    pending.extend(if left.2 <= right.2 { [right, left] } else { [left, right] });
                    continue;
                }
                let mut squares = [0.0; LEAF];
                let columns = self.leaves[leaves.start * self.width..].iter();
                for ((column, x), &cap) in columns.zip(point).zip(&self.caps) {
                    for (square, coordinate) in squares.iter_mut().zip(column) {
                        *square += capped((coordinate - x) * (coordinate - x), cap);
                    }
                }
                let (ranks, mut hits) = (&self.ranks[leaves.start * LEAF..][..LEAF], 0u32);
                for i in 0..LEAF {
                    hits |= u32::from((squares[i] < reach) & (ranks[i] < limit)) << i;
                }
                while hits != 0 {
                    let i = hits.trailing_zeros() as usize;
                    candidates.push((squares[i].to_bits(), (leaves.start * LEAF + i) as u32));
                    hits &= hits - 1;
                }
                if candidates.len() >= capacity {
                    reach = f64::from_bits(candidates.select_nth_unstable(count - 1).1.0);
                    candidates.truncate(count);
                    capacity = count + count.div_ceil(2);
                }
            }
        }
        candidates.sort_unstable();
        candidates.iter().take(count).map(|candidate| candidate.1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::{fill_normal, stream};

    #[test]
    fn finds_what_a_full_scan_finds_even_among_repeats() {
        for (rows, width, count) in
            [(1, 2, 3), (33, 1, 5), (700, 3, 20), (500, 12, 90), (300, 0, 4)]
        {
            let mut values = vec![0.0; rows * width];
            fill_normal(&mut stream(0, rows), &mut values);
            let points = Matrix::from_fn(rows, width, |i, j| values[j * rows + i / 3 * 3]).unwrap();
            let by_rank: Vec<usize> = (0..rows).rev().collect();
            let caps: Vec<f64> = (0..width).map(|j| [f64::INFINITY, 0.3][j % 2]).collect();
            let tree = Tree::new(&Task::sequential(), &points, caps.clone(), &by_rank).unwrap();
            for (position, &row) in tree.order.iter().enumerate() {
                let distance = |other: usize| {
                    (0..width)
                        .map(|j| (points[(row, j)] - points[(other, j)]).powi(2).min(caps[j]))
                        .sum::<f64>()
                };
                let mut expected: Vec<f64> = (row + 1..rows).map(distance).collect();
                expected.sort_by(f64::total_cmp);
                expected.truncate(count);
                let mut found = Candidates::default();
                let nearest =
                    tree.nearest(&tree.point(position), count, tree.rank(position), &mut found);
                assert_eq!(
                    nearest
                        .map(|position| distance(tree.order[position as usize]))
                        .collect::<Vec<_>>(),
                    expected
                );
            }
        }
    }
}
