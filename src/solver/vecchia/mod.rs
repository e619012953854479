//! Vecchia's approximation: in a random order, each row is conditioned on its nearest neighbours
//! among those before it. Any kernel, in time and memory linear in the rows.
//!
//! The conditionals whiten the targets and the trend's basis alike, so all rows share one trend. The
//! neighbours come from the hyperparameters of the first evaluation, and stay until the problem is
//! renewed; until then the likelihood is smooth.

mod batch;
mod graph;
mod metric;
mod posterior;

pub use graph::shuffled;

use std::sync::Arc;

use super::gls::{Gls, Products};
use super::{Derivatives, LogEvidence, Posterior, Problem, Solver};
use crate::kernel::KernelAt;
use crate::numeric::product::add_gram;
use crate::numeric::vector::add_scaled;
use crate::numeric::{Matrix, blocks};
use crate::require;
use crate::runtime::{Defect, Error, Result, Task, ensure_memory};
use batch::{Batch, LANES};
use graph::Graph;

/// The most pieces that the rows are shared out in, each with its own sums.
const PIECES: usize = 64;

pub fn footprint(problem: &Problem) -> f64 {
    let columns = problem.targets() + problem.basis.size();
    problem.rows() as f64 * (problem.neighbours / 2 + 4 * (problem.width() + columns) + 6) as f64
}

pub struct Vecchia {
    problem: Arc<Problem>,
    last: Option<Evaluation>,
}

struct Evaluation {
    graph: Arc<Graph>,
    values: Vec<f64>,
    gls: Gls,
    likelihood: LogEvidence,
}

/// Calls `visit(sums, batch)` for every batch of rows. Returns each piece's sums, in order.
fn over_batches<S: Send>(
    task: &Task,
    (problem, graph, values): (&Problem, &Graph, &[f64]),
    start: impl Fn() -> Result<S> + Sync,
    visit: impl Fn(&mut S, &mut Batch) -> Result<()> + Sync,
) -> Result<Vec<S>> {
    let rows = graph.data.rows();
    task.map(blocks(0..rows, rows.div_ceil(PIECES).next_multiple_of(4 * LANES)), |piece| {
        let kernel = KernelAt { kernel: &problem.kernel, values };
        let (mut batch, mut sums) = (Batch::new(graph, kernel, problem.jitter)?, start()?);
        for first in piece.step_by(LANES) {
            task.check()?;
            batch.load(first)?;
            visit(&mut sums, &mut batch)?;
        }
        Ok(sums)
    })
}

impl Vecchia {
    pub fn new(problem: &Arc<Problem>) -> Result<Self> {
        require!(
            problem.neighbours > 0,
            "solver='vecchia' needs neighbours, and inputs that are vectors"
        );
        require!(problem.rows() < u32::MAX as usize, "solver='vecchia' takes fewer than 2^32 rows");
        ensure_memory(footprint(problem), || {
            (
                format!("the Vecchia solver on {} rows", problem.rows()),
                "Lower n_neighbors, or fit a subset of the rows.",
            )
        })?;
        Ok(Self { problem: problem.clone(), last: None })
    }
}

struct PieceSums {
    products: Products,
    log_determinant: f64,
    /// The squared rounding errors of the determinant and the quadratic, and the largest of a mean.
    errors: [f64; 3],
    magnitude: f64,
    whitened: Matrix,
}

impl PieceSums {
    fn add(&mut self, batch: &Batch, columns: &Matrix) {
        for (out, column) in self.whitened.columns_mut().zip(columns.columns()) {
            out.copy_from_slice(&batch.innovations(column));
        }
        self.products.add(&self.whitened, &self.whitened);
        for (lane, &weight) in batch.weights[batch.weights.len() - 1]
            .iter()
            .enumerate()
            .filter(|weight| *weight.1 > 0.0)
        {
            self.log_determinant -= 2.0 * weight.ln();
            let size = batch.weights.iter().map(|weights| weights[lane].powi(2)).sum::<f64>();
            let (rounding, z) = (f64::EPSILON * batch.magnitude[lane], self.whitened[(lane, 0)]);
            self.magnitude = self.magnitude.max(batch.magnitude[lane]);
            self.errors[0] += (rounding * size).powi(2);
            self.errors[1] += (rounding * size * z * z).powi(2);
            self.errors[2] = self.errors[2].max(rounding * size.sqrt() * z.abs());
        }
    }
}

impl Solver for Vecchia {
    fn evaluate(&mut self, task: &Task, values: &[f64]) -> Result<LogEvidence> {
        self.last = None;
        let problem = &*self.problem;
        let graph = problem
            .cached(|| Graph::new(task, problem, KernelAt { kernel: &problem.kernel, values }))?;
        let start = || {
            let products = Products::zeros(problem.targets(), problem.basis.size())?;
            let whitened = Matrix::zeros(LANES, graph.columns.cols())?;
            Ok(PieceSums {
                products,
                log_determinant: 0.0,
                errors: [0.0; 3],
                magnitude: 0.0,
                whitened,
            })
        };
        let add = |sums: &mut PieceSums, batch: &mut Batch| {
            sums.add(batch, &graph.columns);
            Ok(())
        };
        let mut all = start()?;
        for piece in over_batches(task, (problem, &graph, values), start, add)? {
            all.products.targets += piece.products.targets;
            all.products.basis.add_scaled(1.0, &piece.products.basis);
            all.log_determinant += piece.log_determinant;
            all.magnitude = all.magnitude.max(piece.magnitude);
            let [a, b, c] = all.errors;
            all.errors = [a + piece.errors[0], b + piece.errors[1], c.max(piece.errors[2])];
        }
        let (gls, targets) = (Gls::new(task, &all.products)?, problem.targets() as f64);
        let likelihood = LogEvidence {
            log_determinant_error: targets * all.errors[0].sqrt(),
            quadratic_error: targets * all.errors[1].sqrt(),
            mean_error: all.errors[2],
            magnitude: all.magnitude,
            ..gls.likelihood(problem, all.log_determinant)
        };
        self.last = Some(Evaluation { graph, values: values.to_vec(), gls, likelihood });
        Ok(likelihood)
    }

    fn derivatives(
        &mut self,
        task: &Task,
        scale: f64,
        with_information: bool,
    ) -> Result<Derivatives> {
        let Evaluation { graph, values, gls, .. } =
            self.last.as_ref().ok_or(Error::from(Defect::NotPositiveDefinite))?;
        let (p, targets) = (values.len(), self.problem.targets() as f64);
        // The trend's determinant changes as the squares of its orthonormal basis do.
        let columns = gls.mix(&graph.columns, scale.sqrt().recip(), targets.sqrt());
        let size = if with_information { p } else { 0 };
        ensure_memory((PIECES * (size * size + p * LANES * graph.count)) as f64, || {
            (
                format!("the Vecchia solver with {p} hyperparameters"),
                "Use fewer, or lower n_neighbors.",
            )
        })?;
        let start = || {
            Ok((
                vec![0.0; p],
                Matrix::zeros(size, size)?,
                Matrix::aligned((graph.count + 1) * LANES, p)?,
            ))
        };
        let pieces = over_batches(
            task,
            (&self.problem, graph, values),
            start,
            |(gradient, information, t), batch| {
                batch.differentiate(&columns, targets, gradient, t)?;
                add_gram(
                    &Task::sequential(),
                    information.view_mut(),
                    targets,
                    t.view().subcols(0, size).transpose(),
                )
            },
        )?;
        let (mut gradient, mut information, _) = start()?;
        for piece in pieces {
            add_scaled(&mut gradient, 1.0, &piece.0);
            information.add_scaled(1.0, &piece.1);
        }
        information.mirror_lower(task)?;
        Ok(Derivatives { gradient, information: with_information.then_some(information) })
    }

    fn into_posterior(
        mut self: Box<Self>,
        task: &Task,
        values: &[f64],
    ) -> Result<Box<dyn Posterior>> {
        self.evaluate(task, values)?;
        let last = self.last.ok_or(Error::from(Defect::NotPositiveDefinite))?;
        Ok(Box::new(posterior::VecchiaPosterior { problem: self.problem, last }))
    }
}
