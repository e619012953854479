//! The order of the rows, and each row's nearest neighbours among those before it.

use rand::RngCore;

use super::metric::NeighbourMetric;
use crate::kernel::{KernelAt, Rows};
use crate::numeric::tree::{Candidates, Tree};
use crate::numeric::vector::{mean, mean_square};
use crate::numeric::{Matrix, ascending_order};
use crate::runtime::{Result, Task, stream};
use crate::solver::{Observations, Problem, gls};

/// Fills the places of a row that has too few before it.
pub const NOBODY: u32 = u32::MAX;

/// Rows are held in the tree's order, so that neighbours are close in memory.
pub struct Graph {
    pub metric: NeighbourMetric,
    pub tree: Tree,
    pub data: Observations,
    /// The targets, then the trend's basis.
    pub columns: Matrix,
    pub anchors: Matrix,
    /// The spread of y.
    pub unit: f64,
    /// The neighbours per row.
    pub count: usize,
    neighbours: Vec<u32>,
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

impl Graph {
    pub fn new(task: &Task, problem: &Problem, kernel: KernelAt) -> Result<Self> {
        let given = problem.data()?;
        let by_rank = shuffled(task, given, &kernel.kernel.columns())?;
        let metric = NeighbourMetric::new(kernel, &given.x, &by_rank)?;
        let tree = Tree::new(task, &metric.scaled(Rows::all(&given.x))?, &by_rank)?;
        let (data, anchors) = (given.select(&tree.order)?, gls::anchor_values(problem)?);
        let count = problem.neighbours.min(data.rows() - 1).max(1);
        let mut neighbours = vec![NOBODY; data.rows() * count];
        task.map(neighbours.chunks_mut(64 * count).enumerate(), |(chunk, rows)| {
            let mut found = Candidates::default();
            for (position, out) in (64 * chunk..).zip(rows.chunks_mut(count)) {
                let nearest =
                    tree.nearest(&tree.point(position), count, tree.rank(position), &mut found);
                let filled = out.iter_mut().zip(nearest).map(|(out, row)| *out = row).count();
                quietest_first(&data, &mut out[..filled]);
            }
            Ok(())
        })?;
        let spread = mean_square(data.y.col(0), mean(data.y.col(0))).sqrt();
        let columns = gls::columns(task, problem, &data, &anchors)?;
        let unit = if spread > 0.0 { spread } else { 1.0 };
        Ok(Self { metric, tree, data, columns, anchors, unit, count, neighbours })
    }

    /// Nearest first, but for the quietest.
    pub fn neighbours(&self, row: usize) -> &[u32] {
        &self.neighbours[row * self.count..][..self.count]
    }
}
