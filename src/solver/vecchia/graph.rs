//! The order of the rows, and each row's nearest neighbours among those before it.

use std::sync::Arc;

use rand::RngCore;

use super::metric::NeighbourMetric;
use crate::kernel::{KernelAt, Rows};
use crate::numeric::tree::{Candidates, Tree};
use crate::numeric::vector::{mean, mean_square};
use crate::numeric::{Matrix, ascending_order};
use crate::runtime::{Lazy, Result, Task, stream};
use crate::solver::{Observations, Problem};

/// Fills the places of a row that has too few before it.
pub const NOBODY: u32 = u32::MAX;

/// What follows from the inputs and the kernel. Rows are in the tree's order, so that neighbours are
/// close in memory.
pub struct Neighbours {
    pub metric: NeighbourMetric,
    pub tree: Tree,
    /// Per row.
    pub count: usize,
    /// Each row's nearest among those before it, row after row.
    pub earlier: Vec<u32>,
    surrounding: Lazy<Vec<u32>>,
}

/// The observations, in the same order.
pub struct Graph {
    pub near: Arc<Neighbours>,
    pub data: Observations,
    /// The targets, then the trend's basis.
    pub columns: Matrix,
    /// The spread of y.
    pub unit: f64,
    has_constant_noise: bool,
}

/// The rows in a random order, which depends on their values and not on the order they came in.
pub fn shuffled(task: &Task, data: &Observations, columns: &[usize]) -> Result<Vec<usize>> {
    let first = columns.first().map_or(data.y.col(0), |&column| data.x.col(column));
    let (y, mut order) = (data.y.col(0), ascending_order(task, first)?.1);
    for ties in order.chunk_by_mut(|&a, &b| first[a] == first[b]).filter(|ties| ties.len() > 1) {
        task.check()?;
        ties.sort_by(|&a, &b| data.x.compare_rows(columns, a, b).then(y[a].total_cmp(&y[b])));
    }
    // Straight from the generator, so that no library's shuffle can change a saved model.
    let mut stream = stream(0, 0);
    (1..order.len()).for_each(|i| order.swap(i, (stream.next_u64() % (i as u64 + 1)) as usize));
    Ok(order)
}

/// The others may be differenced from the first, whose noise would then swamp their digits.
pub fn quietest_first(data: &Observations, rows: &mut [u32]) {
    let noise = |position: &usize| data.noise[rows[*position] as usize];
    if let Some(quietest) = (0..rows.len()).min_by(|a, b| noise(a).total_cmp(&noise(b))) {
        rows[..=quietest].rotate_right(1);
    }
}

impl Neighbours {
    pub fn new(task: &Task, given: &Observations, kernel: KernelAt, count: usize) -> Result<Self> {
        let by_rank = shuffled(task, given, &kernel.kernel.columns())?;
        let metric = NeighbourMetric::new(kernel, &given.x, &by_rank)?;
        let tree = Tree::new(task, &metric.scaled(Rows::all(&given.x))?, metric.caps(), &by_rank)?;
        let count = count.min(given.rows() - 1).max(1);
        let earlier = nearest(task, &tree, count, |position| tree.rank(position))?;
        Ok(Self { metric, tree, count, earlier, surrounding: Lazy::default() })
    }

    /// As `earlier`, but from all the other rows.
    pub fn surrounding(&self, task: &Task) -> Result<&[u32]> {
        Ok(self.surrounding.get(|| nearest(task, &self.tree, self.count, |_| u32::MAX))?)
    }
}

/// For each row, the `count` nearest others whose rank is below its `limit`.
fn nearest(
    task: &Task,
    tree: &Tree,
    count: usize,
    limit: impl Fn(usize) -> u32 + Sync,
) -> Result<Vec<u32>> {
    let mut nearest = vec![NOBODY; tree.order.len() * count];
    task.map(nearest.chunks_mut(64 * count).enumerate(), |(chunk, rows)| {
        let mut found = Candidates::default();
        for (position, out) in (64 * chunk..).zip(rows.chunks_mut(count)) {
            let wanted = count + usize::from(limit(position) > tree.rank(position));
            let rows = tree.nearest(&tree.point(position), wanted, limit(position), &mut found);
            let others = rows.filter(|&row| row as usize != position);
            out.iter_mut().zip(others).for_each(|(out, row)| *out = row);
        }
        Ok(())
    })?;
    Ok(nearest)
}

impl Graph {
    pub fn new(task: &Task, problem: &Problem, near: Arc<Neighbours>) -> Result<Self> {
        let data = problem.data()?.select(&near.tree.order)?;
        let spread = mean_square(data.y.col(0), mean(data.y.col(0))).sqrt();
        let columns = problem.basis.columns(task, &data)?;
        let unit = if spread > 0.0 { spread } else { 1.0 };
        let has_constant_noise = data.constant_noise().is_some();
        Ok(Self { near, data, columns, unit, has_constant_noise })
    }

    /// Writes a row's neighbours in `lists`: nearest first, but for the quietest.
    pub fn neighbours(&self, lists: &[u32], row: usize, out: &mut [u32]) {
        out.copy_from_slice(&lists[row * self.near.count..][..self.near.count]);
        if !self.has_constant_noise {
            let filled = out.partition_point(|&other| other != NOBODY);
            quietest_first(&self.data, &mut out[..filled]);
        }
    }
}
