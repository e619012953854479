//! Vecchia's approximation: in a random order, each row is conditioned on its nearest neighbours
//! among those before it. Any kernel, in time and memory linear in the rows.
//!
//! The conditionals whiten the targets and the trend's basis alike, so all rows share one trend. The
//! neighbours come from the hyperparameters of the first evaluation, and then stay, so that the
//! likelihood is smooth.

mod batch;
mod graph;
mod likelihood;
mod metric;
mod posterior;
mod terms;

use std::sync::Arc;

use super::{Evaluation, Problem, Solver, WarmUp};
use crate::kernel::Kernel;
use crate::require;
use crate::runtime::{Lazy, Result, Task, ensure_memory};
use graph::{Graph, Neighbours};
pub use graph::{NeighbourRule, shuffled};
pub use metric::{NeighbourMetric, ScaledColumn};
use terms::Terms;

/// A search's subsets grow by this factor, from at least this many rows.
const GROWTH: usize = 4;
const SMALLEST_SUBSET: usize = 1000;
/// Past so many rows, a rough search sums about so many of their terms.
const MOST_ROWS_IN_FULL: usize = 30_000;
const SAMPLED_TERMS: usize = 20_000;

pub struct Vecchia {
    problem: Arc<Problem>,
    rule: NeighbourRule,
    near: Lazy<Neighbours>,
    graph: Lazy<Graph>,
    /// If it sums only a sample of the terms.
    sample: Option<Lazy<Terms>>,
}

impl Vecchia {
    pub fn new(problem: Arc<Problem>, rule: NeighbourRule) -> Self {
        Self { problem, rule, near: Lazy::default(), graph: Lazy::default(), sample: None }
    }
}

impl Solver for Vecchia {
    fn name(&self) -> &'static str {
        "vecchia"
    }

    fn problem(&self) -> &Arc<Problem> {
        &self.problem
    }

    /// It is never preferred to an exact solver for its speed.
    fn cost(&self, _: &Task, _: &[f64]) -> Result<f64> {
        Ok(f64::INFINITY)
    }

    fn footprint(&self) -> f64 {
        let columns = self.problem.width() + self.problem.targets() + self.problem.basis.size();
        self.problem.rows() as f64 * (self.rule.count / 2 + 4 * columns + 6) as f64
    }

    /// The neighbours have to wait for the first evaluation.
    fn prepare(&self, _: &Task) -> Result<()> {
        let rows = self.problem.rows();
        require!(
            self.rule.count > 0,
            "solver='vecchia' needs neighbours, and inputs that are vectors"
        );
        require!(rows < u32::MAX as usize, "solver='vecchia' takes fewer than 2^32 rows");
        ensure_memory(self.footprint(), || {
            (
                format!("the Vecchia solver on {rows} rows"),
                "Lower n_neighbors, or fit a subset of the rows.",
            )
        })
    }

    fn evaluate(&self, task: &Task, values: &[f64]) -> Result<Box<dyn Evaluation>> {
        let problem = &self.problem;
        let graph = self.graph.get(|| {
            self.prepare(task)?;
            let find = || Neighbours::new(task, problem.data()?, problem.at(values), self.rule);
            Graph::new(task, problem.data()?, &problem.basis, self.near.get(find)?.clone())
        })?;
        let terms = match &self.sample {
            Some(sample) => {
                sample.get(|| likelihood::sample(task, problem, graph, values, SAMPLED_TERMS))?
            }
            None => graph.near.earlier(task)?,
        };
        Ok(Box::new(likelihood::evaluate(task, problem, (graph.clone(), terms.clone()), values)?))
    }

    fn on_other_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        Arc::new(Self::new(problem, self.rule))
    }

    fn on_same_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        Arc::new(Self { near: self.near.clone(), ..Self::new(problem, self.rule) })
    }

    /// A search finds neighbours at its start. The posterior's then follow from the fitted values
    /// alone, so that a saved model finds the same ones.
    fn for_search(&self) -> Option<Arc<dyn Solver>> {
        Some(self.on_other_inputs(self.problem.clone()))
    }

    fn for_rough_search(&self, _: &Task) -> Result<Option<Arc<dyn Solver>>> {
        let sample = (self.problem.rows() > MOST_ROWS_IN_FULL).then(Lazy::default);
        Ok(Some(Arc::new(Self { sample, ..Self::new(self.problem.clone(), self.rule) })))
    }

    fn is_exact(&self) -> bool {
        false
    }

    /// Ever larger subsets, each with its neighbours chosen at the values that the last one reached.
    /// The smallest comes twice, since its first neighbours are a guess.
    fn warm_up(&self, task: &Task) -> Result<WarmUp> {
        let smaller = |size: &usize| Some(size / GROWTH).filter(|&size| size >= SMALLEST_SUBSET);
        let mut sizes: Vec<usize> =
            std::iter::successors(Some(self.problem.rows()), smaller).collect();
        sizes.push(sizes[sizes.len() - 1]);
        let order = shuffled(task, self.problem.data()?, &self.problem.kernel.columns())?;
        let subsets = sizes[1..].iter().rev().map(|&size| order[..size].to_vec()).collect();
        Ok(WarmUp { subsets, is_rough: true, ends_rough: sizes.len() > 2 })
    }
}
