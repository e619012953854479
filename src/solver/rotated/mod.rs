//! A faster search for many correlated targets. It serves searches alone, and never predicts.
//!
//! If all the targets have the same inputs, two eigendecompositions give the exact likelihood, in n^3 time
//! for n inputs. Otherwise another solver gives the likelihood and its gradient, and a table without gaps
//! gives only the curvature that steers the search.

mod layout;
mod rotation;

use std::sync::Arc;

use super::{Derivatives, Evaluation, LogEvidence, Observations, Posterior, Problem, Solver};
use crate::kernel::Kernel;
use crate::numeric::Matrix;
use crate::numeric::vector::mean;
use crate::runtime::{Error, Result, Task, available_bytes, fill_normal, stream};
use layout::{Places, TargetTable};
use rotation::Rotation;

/// The inputs of the table that steers. So many take about 30 ms.
const STEERING_INPUTS: usize = 300;
/// The matrices of the inputs' size that an evaluation holds, beside the kernel's derivatives.
const SQUARES: usize = 12;

#[derive(Clone)]
pub struct Rotated {
    /// For the same problem.
    exact: Arc<dyn Solver>,
    layout: Arc<TargetTable>,
    /// The variance that each row has beside the kernel's noise.
    known: f64,
    /// If the table only steers: for each hyperparameter, the rows that it affects over the table's.
    shares: Option<Arc<Vec<f64>>>,
}

impl Rotated {
    /// In place of `exact`, if the problem suits it and that beats its `cost`. `needs_steering` says that the
    /// information which `exact` gives is too poor for a search.
    pub fn instead_of(
        task: &Task,
        exact: Arc<dyn Solver>,
        cost: f64,
        needs_steering: bool,
    ) -> Result<Option<Arc<dyn Solver>>> {
        let problem = exact.problem().clone();
        let Some(places) = Places::of(&problem.kernel) else { return Ok(None) };
        let (data, size) = (problem.data()?, problem.kernel.n_parameters());
        let (rows, known) = (places.rows(&data.x), mean(&data.noise) + problem.jitter);
        let Some(fullest) = rows.iter().max_by_key(|rows| rows.len()) else { return Ok(None) };
        if fullest.len() * rows.len() <= problem.basis.size() + rows.len()
            || (places.noise.is_none() && known == 0.0)
        {
            return Ok(None);
        }
        let n = fullest.len() as f64;
        let is_cheaper = n * n * n + 0.05 * (data.rows() * size * size) as f64 + 1e5 < cost
            && 8.0 * n * n * ((SQUARES + places.shared.len()) as f64) < available_bytes();
        let (table, shares) = if is_cheaper && places.is_complete(data, &rows) {
            let y = Matrix::from_fn(fullest.len(), rows.len(), |i, j| data.y[(rows[j][i], 0)])?;
            (Observations::new(data.x.select_rows(fullest)?, y, None)?, None)
        } else if needs_steering {
            let (mut first, columns) = (fullest.clone(), places.kernel.columns());
            first.sort_by(|&a, &b| data.x.compare_rows(&columns, a, b));
            first.truncate(STEERING_INPUTS);
            let y = Matrix::zeros(first.len(), rows.len())?;
            let shares = Arc::new(shares(&places, size, &rows, first.len()));
            (Observations::new(data.x.select_rows(&first)?, y, None)?, Some(shares))
        } else {
            return Ok(None);
        };
        let layout = Arc::new(TargetTable::new(task, &problem, places, table)?);
        Ok((layout.z.rows() > 0).then(|| Arc::new(Self { exact, layout, known, shares }) as _))
    }

    /// Fisher's information for the table, scaled to the rows that are observed. `None` where the table
    /// cannot be diagonalised, which leaves the search to its secants.
    fn steering(&self, task: &Task, values: &[f64], shares: &[f64]) -> Result<Option<Matrix>> {
        let mut scores = Matrix::zeros(self.layout.z.rows(), self.layout.z.cols())?;
        fill_normal(&mut stream(0, 0), scores.as_mut_slice());
        let rotation = match Rotation::new(task, &self.layout, values, self.known) {
            Err(Error::BadPoint(_)) => return Ok(None),
            outcome => outcome?.for_scores(&scores)?,
        };
        let scaled = |of_table: Matrix| {
            let entry = |i: usize, j: usize| of_table[(i, j)] * (shares[i] * shares[j]).sqrt();
            Matrix::from_fn(values.len(), values.len(), entry)
        };
        rotation.derivatives(task, 1.0)?.information.map(scaled).transpose()
    }
}

/// For each of `size` hyperparameters, the `rows` that a target of it has, over so many `inputs`.
fn shares(places: &Places, size: usize, rows: &[Vec<usize>], inputs: usize) -> Vec<f64> {
    let by_target: Vec<f64> = rows.iter().map(|rows| rows.len() as f64 / inputs as f64).collect();
    let mut shares = vec![mean(&by_target); size];
    for (target, &share) in by_target.iter().enumerate() {
        shares[places.loading(target, 0)..places.loading(target + 1, 0)].fill(share);
        shares[places.unshared(target)] = share;
        places.noise.iter().for_each(|k| shares[k + 1 + target] = share);
    }
    shares
}

impl Solver for Rotated {
    fn name(&self) -> &'static str {
        self.exact.name()
    }

    fn problem(&self) -> &Arc<Problem> {
        self.exact.problem()
    }

    fn cost(&self, task: &Task, values: &[f64]) -> Result<f64> {
        self.exact.cost(task, values)
    }

    fn footprint(&self) -> f64 {
        self.exact.footprint()
    }

    fn prepare(&self, task: &Task) -> Result<()> {
        self.exact.prepare(task)
    }

    fn evaluate(&self, task: &Task, values: &[f64]) -> Result<Box<dyn Evaluation>> {
        Ok(match &self.shares {
            None => Box::new(Rotation::new(task, &self.layout, values, self.known)?),
            Some(shares) => Box::new(Steered {
                exact: self.exact.evaluate(task, values)?,
                solver: self.clone(),
                shares: shares.clone(),
                values: values.to_vec(),
            }),
        })
    }

    fn on_other_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        self.exact.on_other_inputs(problem)
    }

    fn on_same_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        self.exact.on_same_inputs(problem)
    }
}

impl Evaluation for Rotation {
    fn evidence(&self) -> LogEvidence {
        self.evidence
    }

    fn derivatives(self: Box<Self>, task: &Task, scale: f64, _: bool) -> Result<Derivatives> {
        Rotation::derivatives(*self, task, scale)
    }

    fn into_posterior(self: Box<Self>, _: &Task) -> Result<Box<dyn Posterior>> {
        Err(Error::invalid("a solver for a rough search has no posterior"))
    }
}

/// Another solver's evaluation, with the table's information.
struct Steered {
    exact: Box<dyn Evaluation>,
    solver: Rotated,
    shares: Arc<Vec<f64>>,
    values: Vec<f64>,
}

impl Evaluation for Steered {
    fn evidence(&self) -> LogEvidence {
        self.exact.evidence()
    }

    fn derivatives(self: Box<Self>, task: &Task, scale: f64, _: bool) -> Result<Derivatives> {
        let information = self.solver.steering(task, &self.values, &self.shares)?;
        Ok(Derivatives { information, ..self.exact.derivatives(task, scale, false)? })
    }

    fn into_posterior(self: Box<Self>, task: &Task) -> Result<Box<dyn Posterior>> {
        self.exact.into_posterior(task)
    }
}
