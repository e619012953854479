//! The order of the rows, and each row's nearest neighbours among those before it.

use std::sync::Arc;

use rand::RngCore;

use super::metric::NeighbourMetric;
use super::terms::{NOBODY, Terms};
use crate::kernel::{KernelAt, Rows};
use crate::numeric::tree::Tree;
use crate::numeric::vector::{mean, mean_square};
use crate::numeric::{Matrix, ascending_order};
use crate::runtime::{Lazy, Result, Task, stream};
use crate::solver::{Basis, Observations};

/// How Vecchia's approximation chooses neighbours.
#[derive(Debug, Clone, Copy)]
pub struct NeighbourRule {
    /// Per row. Zero forbids the approximation.
    pub count: usize,
    /// Whether stray inputs count in the metric's units, as they do in models saved in formats up to 7.
    pub counts_strays: bool,
}

impl NeighbourRule {
    pub const fn nearest(count: usize) -> Self {
        Self { count, counts_strays: false }
    }
}

/// What follows from the inputs and the kernel. Rows are in the tree's order, so that neighbours are
/// close in memory.
pub struct Neighbours {
    pub metric: NeighbourMetric,
    pub tree: Tree,
    /// Per row.
    pub count: usize,
    earlier: Lazy<Terms>,
    surrounding: Lazy<Terms>,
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
    let by_noise = |&a: &usize, &b: &usize| {
        let (a, b) = (rows[a] as usize, rows[b] as usize);
        data.noise[a].total_cmp(&data.noise[b]).then(data.weight(b).total_cmp(&data.weight(a)))
    };
    if let Some(quietest) = (0..rows.len()).min_by(by_noise) {
        rows[..=quietest].rotate_right(1);
    }
}

impl Neighbours {
    pub fn new(
        task: &Task,
        given: &Observations,
        kernel: KernelAt,
        rule: NeighbourRule,
    ) -> Result<Self> {
        let by_rank = shuffled(task, given, &kernel.kernel.columns())?;
        let metric = NeighbourMetric::new(kernel, &given.x, &by_rank, rule.counts_strays)?;
        Self::in_metric(task, &given.x, &by_rank, metric, rule.count)
    }

    pub fn in_metric(
        task: &Task,
        x: &Matrix,
        by_rank: &[usize],
        metric: NeighbourMetric,
        count: usize,
    ) -> Result<Self> {
        let tree = Tree::new(task, &metric.scaled(Rows::all(x))?, metric.caps(), by_rank)?;
        let count = count.min(x.rows() - 1).max(1);
        Ok(Self { metric, tree, count, earlier: Lazy::default(), surrounding: Lazy::default() })
    }

    pub fn earlier(&self, task: &Task) -> Result<&Arc<Terms>> {
        self.earlier.get(|| Terms::all(task, &self.tree, self.count))
    }

    pub fn surrounding(&self, task: &Task) -> Result<&Arc<Terms>> {
        self.surrounding.get(|| Terms::surrounding(task, &self.tree, self.count))
    }
}

impl Graph {
    pub fn new(
        task: &Task,
        given: &Observations,
        basis: &Basis,
        near: Arc<Neighbours>,
    ) -> Result<Self> {
        let data = given.select(&near.tree.order)?;
        let spread = mean_square(data.y.col(0), mean(data.y.col(0))).sqrt();
        let columns = basis.columns(task, &data)?;
        let unit = if spread > 0.0 { spread } else { 1.0 };
        let has_constant_noise = data.uniform_noise().is_some();
        Ok(Self { near, data, columns, unit, has_constant_noise })
    }

    /// Writes a term's neighbours: nearest first, but for the quietest.
    pub fn neighbours(&self, terms: &Terms, term: usize, out: &mut [u32]) {
        out.copy_from_slice(terms.neighbours(term));
        if !self.has_constant_noise {
            let filled = out.partition_point(|&other| other != NOBODY);
            quietest_first(&self.data, &mut out[..filled]);
        }
    }
}
