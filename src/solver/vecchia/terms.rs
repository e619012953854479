//! The terms of the likelihood: rows, each with the neighbours that it is conditioned on.

use crate::numeric::tree::{Candidates, Tree};
use crate::runtime::{Result, Task};

/// Fills the places of a row that has too few before it.
pub const NOBODY: u32 = u32::MAX;

#[derive(Clone)]
pub struct Terms {
    /// The row of each term, ascending, and how many rows it stands for. Empty if every row has a term.
    sample: Vec<(u32, f64)>,
    /// Neighbours per term.
    count: usize,
    /// Nearest first, term after term.
    neighbours: Vec<u32>,
}

impl Terms {
    /// Each row, given its nearest among those before it.
    pub fn all(task: &Task, tree: &Tree, count: usize) -> Result<Self> {
        Self::find(task, tree, count, Vec::new(), |row| tree.rank(row))
    }

    /// About `size` of those, and more where a row's `weight` is above 1. Early rows lie far apart, and
    /// alone show the long scales, so the chance of being taken falls as the root of the rank.
    pub fn sample(
        task: &Task,
        tree: &Tree,
        count: usize,
        size: usize,
        weight: impl Fn(usize) -> f64,
    ) -> Result<Self> {
        let mut by_rank = vec![0; tree.order.len()];
        (0..by_rank.len()).for_each(|row| by_rank[tree.rank(row) as usize] = row as u32);
        let (mut sample, mut owed) = (Vec::new(), 0.5);
        for (rank, &row) in by_rank.iter().enumerate() {
            let usual = 0.5 * size as f64 / (rank as f64 * by_rank.len() as f64).sqrt();
            let chance = (usual * weight(row as usize).max(1.0)).min(1.0);
            owed += chance;
            if owed >= 1.0 {
                sample.push((row, chance.recip()));
                owed -= 1.0;
            }
        }
        sample.sort_unstable_by_key(|&(row, _)| row);
        Self::find(task, tree, count, sample, |row| tree.rank(row))
    }

    /// Each row, given its nearest among all the others.
    pub fn surrounding(task: &Task, tree: &Tree, count: usize) -> Result<Self> {
        Self::find(task, tree, count, Vec::new(), |_| u32::MAX)
    }

    /// A row's neighbours have a rank below its `limit`.
    fn find(
        task: &Task,
        tree: &Tree,
        count: usize,
        sample: Vec<(u32, f64)>,
        limit: impl Fn(usize) -> u32 + Sync,
    ) -> Result<Self> {
        let size = if sample.is_empty() { tree.order.len() } else { sample.len() };
        let mut neighbours = vec![NOBODY; size * count];
        let terms = Self { sample, count, neighbours: Vec::new() };
        task.map(neighbours.chunks_mut(64 * count).enumerate(), |(chunk, lists)| {
            let mut found = Candidates::default();
            for (term, out) in (64 * chunk..).zip(lists.chunks_mut(count)) {
                let row = terms.row(term);
                let wanted = count + usize::from(limit(row) > tree.rank(row));
                let nearest = tree.nearest(&tree.point(row), wanted, limit(row), &mut found);
                let others = nearest.filter(|&other| other as usize != row);
                out.iter_mut().zip(others).for_each(|(out, other)| *out = other);
            }
            Ok(())
        })?;
        Ok(Self { neighbours, ..terms })
    }

    pub fn size(&self) -> usize {
        self.neighbours.len() / self.count
    }

    pub fn row(&self, term: usize) -> usize {
        self.sample.get(term).map_or(term, |&(row, _)| row as usize)
    }

    /// How many rows it stands for.
    pub fn multiplicity(&self, term: usize) -> f64 {
        self.sample.get(term).map_or(1.0, |&(_, multiplicity)| multiplicity)
    }

    /// How many rows they stand for together.
    pub fn total(&self) -> f64 {
        (0..self.size()).map(|term| self.multiplicity(term)).sum()
    }

    pub fn neighbours(&self, term: usize) -> &[u32] {
        &self.neighbours[term * self.count..][..self.count]
    }
}
