//! The likelihood and its derivatives, summed over the rows' conditionals.

use std::sync::Arc;

use super::batch::{Batch, LANES, PIECES, over_batches};
use super::graph::{Graph, Neighbours};
use super::posterior::VecchiaPosterior;
use super::terms::Terms;
use crate::numeric::Matrix;
use crate::numeric::product::add_gram;
use crate::numeric::vector::add_scaled;
use crate::runtime::{Result, Task, ensure_memory};
use crate::solver::gls::{Gls, Products};
use crate::solver::{Derivatives, Evaluation, LogEvidence, Posterior, Problem};

/// Squared standardised innovations: one that no normal sample has, and the most that counts as usual.
const LONG_TAIL: f64 = 36.0;
const ORDINARY: f64 = 2.0;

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
            let each = batch.innovations(column).into_iter().zip(batch.emphasis);
            out.iter_mut().zip(each).for_each(|(out, (z, emphasis))| *out = z * emphasis);
        }
        self.products.add(&self.whitened, &self.whitened);
        for (lane, &weight) in batch.weights[batch.weights.len() - 1]
            .iter()
            .enumerate()
            .filter(|weight| *weight.1 > 0.0)
        {
            self.log_determinant -= 2.0 * batch.emphasis[lane].powi(2) * weight.ln();
            let size = batch.weights.iter().map(|weights| weights[lane].powi(2)).sum::<f64>();
            let (rounding, z) = (f64::EPSILON * batch.magnitude[lane], self.whitened[(lane, 0)]);
            self.magnitude = self.magnitude.max(batch.magnitude[lane]);
            self.errors[0] += (rounding * size).powi(2);
            self.errors[1] += (rounding * size * z * z).powi(2);
            self.errors[2] = self.errors[2].max(rounding * size.sqrt() * z.abs());
        }
    }
}

pub struct VecchiaEvaluation {
    terms: Arc<Terms>,
    posterior: VecchiaPosterior,
}

pub fn evaluate(
    task: &Task,
    problem: &Arc<Problem>,
    (graph, terms): (Arc<Graph>, Arc<Terms>),
    values: &[f64],
) -> Result<VecchiaEvaluation> {
    let start = || {
        let products = Products::zeros(problem.targets(), problem.basis.size())?;
        let whitened = Matrix::zeros(LANES, graph.columns.cols())?;
        Ok(PieceSums { products, log_determinant: 0.0, errors: [0.0; 3], magnitude: 0.0, whitened })
    };
    let add = |sums: &mut PieceSums, batch: &mut Batch| {
        sums.add(batch, &graph.columns);
        Ok(())
    };
    let mut all = start()?;
    for piece in
        over_batches(task, (problem, &graph, values), (&terms, 0..terms.size()), start, add)?
    {
        all.products.targets += piece.products.targets;
        all.products.basis.add_scaled(1.0, &piece.products.basis);
        all.log_determinant += piece.log_determinant;
        all.magnitude = all.magnitude.max(piece.magnitude);
        let [a, b, c] = all.errors;
        all.errors = [a + piece.errors[0], b + piece.errors[1], c.max(piece.errors[2])];
    }
    let (gls, targets) = (Gls::new(task, &all.products)?, problem.targets() as f64);
    let evidence = LogEvidence {
        log_determinant_error: targets * all.errors[0].sqrt(),
        quadratic_error: targets * all.errors[1].sqrt(),
        mean_error: all.errors[2],
        magnitude: all.magnitude,
        freedom: targets * (terms.total() - problem.basis.size() as f64),
        ..gls.evidence(problem, all.log_determinant)
    };
    let (problem, values) = (problem.clone(), values.to_vec());
    Ok(VecchiaEvaluation {
        terms,
        posterior: VecchiaPosterior { problem, graph, values, gls, evidence },
    })
}

/// A sample of about `size` terms. Where the innovations have long tails, a few terms hold much of the
/// sum, and a blind sample would miss them. Then all are looked at once, and the large ones favoured.
pub fn sample(
    task: &Task,
    problem: &Arc<Problem>,
    graph: &Arc<Graph>,
    values: &[f64],
    size: usize,
) -> Result<Terms> {
    let Neighbours { tree, count, .. } = &*graph.near;
    let blind = Arc::new(Terms::sample(task, tree, *count, size, |_| 1.0)?);
    let found = evaluate(task, problem, (graph.clone(), blind.clone()), values)?.posterior;
    let residuals = found.gls.residuals(&graph.columns)?;
    let usual = found.evidence.quadratic / blind.total();
    let squares = |terms: &Terms| -> Result<Vec<f64>> {
        let visit = |all: &mut Vec<f64>, batch: &mut Batch| {
            let each: Vec<_> =
                residuals.columns().map(|column| batch.innovations(column)).collect();
            all.extend(
                (0..LANES).map(|lane| each.iter().map(|z| z[lane].powi(2)).sum::<f64>() / usual),
            );
            Ok(())
        };
        let all = (terms, 0..terms.size());
        Ok(over_batches(task, (problem, graph, values), all, || Ok(Vec::new()), visit)?.concat())
    };
    if !squares(&blind)?.iter().any(|&square| square > LONG_TAIL) {
        return Ok(Arc::unwrap_or_clone(blind));
    }
    let squares = squares(&Terms::all(task, tree, *count)?)?;
    Terms::sample(task, tree, *count, size, |row| squares[row] / ORDINARY)
}

impl VecchiaEvaluation {
    /// A sample estimates the whole sum, but knows only as much as its terms do. Scaled by this, a
    /// gain of 1 in it matters as much as usual.
    fn share(&self) -> f64 {
        self.terms.size() as f64 / self.posterior.problem.rows() as f64
    }
}

impl Evaluation for VecchiaEvaluation {
    fn evidence(&self) -> LogEvidence {
        self.posterior.evidence.times(self.share())
    }

    fn derivatives(
        self: Box<Self>,
        task: &Task,
        scale: f64,
        with_information: bool,
    ) -> Result<Derivatives> {
        let VecchiaPosterior { problem, graph, values, gls, .. } = &self.posterior;
        let (p, targets) = (values.len(), problem.targets() as f64);
        // The trend's determinant changes as the squares of its orthonormal basis do.
        let columns = gls.mix(&graph.columns, scale.sqrt().recip(), targets.sqrt());
        let size = if with_information { p } else { 0 };
        ensure_memory((PIECES * (size * size + p * LANES * graph.near.count)) as f64, || {
            (
                format!("the Vecchia solver with {p} hyperparameters"),
                "Use fewer, or lower n_neighbors.",
            )
        })?;
        let start = || {
            Ok((
                vec![0.0; p],
                Matrix::zeros(size, size)?,
                Matrix::aligned((graph.near.count + 1) * LANES, p)?,
            ))
        };
        let pieces = over_batches(
            task,
            (problem, graph, values),
            (&self.terms, 0..self.terms.size()),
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
            add_scaled(&mut gradient, self.share(), &piece.0);
            information.add_scaled(self.share(), &piece.1);
        }
        information.mirror_lower(task)?;
        Ok(Derivatives { gradient, information: with_information.then_some(information) })
    }

    fn into_posterior(self: Box<Self>, _: &Task) -> Result<Box<dyn Posterior>> {
        Ok(Box::new(self.posterior))
    }
}
