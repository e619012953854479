//! A faster search for many correlated targets. It serves searches alone, and never predicts.
//!
//! The targets form a table with a row for each of n inputs. Two eigendecompositions give its exact
//! likelihood in n^3 time, and m gaps add m^3. Where that is too slow, another solver gives the likelihood
//! and its gradient, and a small full table gives only the curvature that steers the search.

mod gaps;
mod layout;
mod rotation;

use std::sync::Arc;

use super::{Derivatives, Evaluation, LogEvidence, Observations, Posterior, Problem, Solver};
use crate::kernel::Kernel;
use crate::numeric::Matrix;
use crate::numeric::vector::mean;
use crate::runtime::{Error, Result, Task, available_bytes, fill_normal, stream};
use layout::{Arrangement, ParameterPlaces, TargetTable};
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
        let Some(places) = ParameterPlaces::of(&problem.kernel) else { return Ok(None) };
        let (data, size) = (problem.data()?, problem.kernel.n_parameters());
        let (rows, known) = (places.rows(&data.x), mean(&data.noise) + problem.jitter);
        let Some(fullest) = rows.iter().max_by_key(|rows| rows.len()) else { return Ok(None) };
        if fullest.len() * rows.len() <= problem.basis.size() + rows.len()
            || (places.noise.is_none() && known == 0.0)
            || !data.weights.is_empty()
        {
            return Ok(None);
        }
        let is_cheaper = |inputs: usize| {
            let (time, numbers) = needs(&places, size, inputs, data.rows());
            time < cost && 8.0 * numbers < available_bytes()
        };
        let is_whole = data.constant_noise().is_some() && is_cheaper(fullest.len());
        let arrangement = is_whole.then(|| Arrangement::new(&data.x, places.between.column));
        let (table, shares) = if let Some(whole) =
            arrangement.filter(|it| is_cheaper(it.inputs.len()))
        {
            (whole.table(data, &rows)?, None)
        } else if needs_steering {
            let (mut first, columns) = (fullest.clone(), places.kernel.columns());
            first.sort_by(|&a, &b| data.x.compare_rows(&columns, a, b));
            first.truncate(STEERING_INPUTS);
            let y = Matrix::zeros(first.len(), rows.len())?;
            let shares = Arc::new(shares(&places, size, &rows, first.len()));
            ((Observations::new(data.x.select_rows(&first)?, y, None)?, Vec::new()), Some(shares))
        } else {
            return Ok(None);
        };
        let layout = Arc::new(TargetTable::new(task, &problem, places, table)?);
        // The gaps can be integrated out only if each target's own rows determine the table's trend.
        let coefficients = rows.len() * (layout.x.rows() - layout.z.rows());
        let is_sound =
            layout.z.rows() > 0 && (shares.is_some() || coefficients == problem.basis.size());
        Ok(is_sound.then(|| Arc::new(Self { exact, layout, known, shares }) as _))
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

/// Rough nanoseconds and numbers in memory for an evaluation with `size` hyperparameters, of a table with so
/// many `inputs` and `observed` cells.
fn needs(places: &ParameterPlaces, size: usize, inputs: usize, observed: usize) -> (f64, f64) {
    let (n, t, p) = (inputs as f64, places.between.levels as f64, size as f64);
    let time = n.powi(3) + 0.05 * n * t * p * p + 1e5;
    let numbers = n * n * (SQUARES + places.shared.len()) as f64;
    match n * t - observed as f64 {
        ..=0.0 => (time, numbers),
        m => {
            let products = m * m * (m + 4.0 * (n + t) + p) + 4.0 * n * t * (n * n + t * t);
            (
                time + 0.03 * products + m * n * (p + 4.0 * t),
                numbers + m * (1.2 * m + p) + n * t * (n + t),
            )
        }
    }
}

/// For each of `size` hyperparameters, the `rows` that a target of it has, over so many `inputs`.
fn shares(places: &ParameterPlaces, size: usize, rows: &[Vec<usize>], inputs: usize) -> Vec<f64> {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::radial::{self, Mahalanobis, Radial};
    use crate::kernel::{Coregion, Correlated, Node, Sum, White};
    use crate::solver::Trend;
    use crate::solver::dense::Dense;

    const INPUTS: usize = 13;
    const TARGETS: usize = 4;

    fn problem(
        task: &Task,
        shared: Node,
        each: Trend,
        known: f64,
        has_gaps: bool,
    ) -> Result<Arc<Problem>> {
        let correlated = |term: Node, rank| -> Node {
            Arc::new(Correlated::new(term, Coregion { column: 1, levels: TARGETS, rank }))
        };
        let kernel = Sum::new(vec![correlated(shared, 2), correlated(Arc::new(White), 0)])?;
        let rows = INPUTS * TARGETS;
        let x = Matrix::from_fn(rows, 2, |i, j| match j {
            // The first input comes twice.
            0 => ((i % INPUTS).max(1) as f64).powf(1.3),
            _ => (i / INPUTS) as f64,
        })?;
        let mut y = Matrix::zeros(rows, 1)?;
        fill_normal(&mut stream(1, 0), y.as_mut_slice());
        let trend = match each {
            Trend::Zero => Trend::Zero,
            each => Trend::PerTarget { each: Box::new(each), column: 1, targets: TARGETS },
        };
        let kept: Vec<usize> = (0..rows).filter(|i| !has_gaps || i % 5 != 0).collect();
        let data = Observations::new(x, y, Some(vec![known; rows]))?.select(&kept)?;
        Problem::new(task, kernel, trend, Arc::new(data)).map(Arc::new)
    }

    #[test]
    fn a_table_has_the_dense_likelihood_and_derivatives() -> Result<()> {
        let task = &Task::sequential();
        for (is_walk, trend, known, has_gaps) in [
            (false, Trend::Zero, 0.0, false),
            (false, Trend::Zero, 0.3, true),
            (false, Trend::Constant, 0.3, false),
            (true, Trend::Constant, 0.0, true),
            (true, Trend::Linear(vec![0]), 0.3, false),
            (true, Trend::Linear(vec![0]), 0.0, true),
        ] {
            let metric = Mahalanobis { columns: vec![0], ..Default::default() };
            let shared = Radial::new(radial::named("matern", 1.5, is_walk)?, metric);
            let problem = problem(task, Arc::new(shared), trend, known, has_gaps)?;
            let size = problem.kernel.n_parameters();
            let values: Vec<f64> = (0..size).map(|k| 1.2 + (k as f64).sin()).collect();
            let dense: Arc<dyn Solver> = Arc::new(Dense::new(problem));
            let rotated = Rotated::instead_of(task, dense.clone(), f64::INFINITY, false)?.unwrap();
            let numbers = |solver: &dyn Solver| -> Result<Vec<f64>> {
                let evaluation = solver.evaluate(task, &values)?;
                let value = evaluation.evidence().value(1.7);
                let Derivatives { gradient, information } =
                    evaluation.derivatives(task, 1.7, true)?;
                Ok([vec![value], gradient, information.unwrap().into_vec()].concat())
            };
            for (found, expected) in numbers(&*rotated)?.into_iter().zip(numbers(&*dense)?) {
                assert!((found - expected).abs() < 1e-8, "{found} against {expected}");
            }
        }
        Ok(())
    }
}
