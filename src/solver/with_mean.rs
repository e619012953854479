//! Any solver, for a process whose mean m is not zero and depends on the hyperparameters.
//!
//! The solver is given r = y - m. The gradient of log L then gains dm' P r.

use std::sync::Arc;

use super::{
    Derivatives, Evaluation, LogEvidence, Marginals, Posterior, Problem, Quantity, Solver, WarmUp,
};
use crate::kernel::{Kernel, Rows};
use crate::numeric::vector::{add_scaled, dot};
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Result, Task};

/// The rows whose means are differentiated at once.
const CHUNK: usize = 1 << 14;

pub struct WithMean(Arc<dyn Solver>);

/// What a solver made of the residuals at these values.
struct OfResiduals<T> {
    solver: Arc<dyn Solver>,
    values: Vec<f64>,
    found: T,
}

impl WithMean {
    /// The solver as it is, if its problem has no mean.
    pub fn around(solver: Arc<dyn Solver>) -> Arc<dyn Solver> {
        if solver.problem().kernel.has_mean() { Arc::new(Self(solver)) } else { solver }
    }
}

impl Solver for WithMean {
    fn name(&self) -> &'static str {
        self.0.name()
    }

    fn problem(&self) -> &Arc<Problem> {
        self.0.problem()
    }

    fn cost(&self, task: &Task, values: &[f64]) -> Result<f64> {
        self.0.cost(task, values)
    }

    fn footprint(&self) -> f64 {
        self.0.footprint()
    }

    fn prepare(&self, task: &Task) -> Result<()> {
        self.0.prepare(task)
    }

    fn evaluate(&self, task: &Task, values: &[f64]) -> Result<Box<dyn Evaluation>> {
        let (problem, values) = (self.problem(), values.to_vec());
        let noise = problem.data()?.noise.clone();
        let solver = self.0.with_observations(task, problem.residuals(&values)?, Some(noise))?;
        Ok(Box::new(OfResiduals { found: solver.evaluate(task, &values)?, solver, values }))
    }

    fn on_other_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        Self::around(self.0.on_other_inputs(problem))
    }

    fn on_same_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        Self::around(self.0.on_same_inputs(problem))
    }

    fn for_search(&self) -> Option<Arc<dyn Solver>> {
        self.0.for_search().map(Self::around)
    }

    fn is_exact(&self) -> bool {
        self.0.is_exact()
    }

    fn warm_up(&self, task: &Task) -> Result<WarmUp> {
        self.0.warm_up(task)
    }
}

impl Evaluation for OfResiduals<Box<dyn Evaluation>> {
    fn evidence(&self) -> LogEvidence {
        self.found.evidence()
    }

    fn derivatives(
        self: Box<Self>,
        task: &Task,
        scale: f64,
        with_information: bool,
    ) -> Result<Derivatives> {
        let Self { solver, values, found } = *self;
        let mut derivatives = found.derivatives(task, scale, with_information)?;
        // The derivatives used up the factorisation.
        let weights = solver.evaluate(task, &values)?.into_posterior(task)?.weights(task)?;
        let (kernel, x) = (&solver.problem().kernel, &solver.problem().data()?.x);
        let parts = task.map(blocks(0..x.rows(), CHUNK), |rows| {
            let size = rows.len();
            let mut jacobian = vec![0.0; size * values.len()];
            kernel.add_mean(
                &values,
                Rows::of(x, rows.clone()),
                None,
                &mut vec![0.0; size],
                Some(&mut jacobian),
            )?;
            let gain = |change| weights.columns().map(|w| dot(&w[rows.clone()], change)).sum();
            Ok(jacobian.chunks(size).map(gain).collect::<Vec<f64>>())
        })?;
        parts.iter().for_each(|part| add_scaled(&mut derivatives.gradient, scale.recip(), part));
        Ok(derivatives)
    }

    fn into_posterior(self: Box<Self>, task: &Task) -> Result<Box<dyn Posterior>> {
        let Self { solver, values, found } = *self;
        Ok(Box::new(OfResiduals { solver, values, found: found.into_posterior(task)? }))
    }
}

impl Posterior for OfResiduals<Box<dyn Posterior>> {
    fn evidence(&self) -> LogEvidence {
        self.found.evidence()
    }

    fn marginals(
        &self,
        task: &Task,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Marginals> {
        let mut marginals = self.found.marginals(task, x, quantity, with_variance)?;
        let kernel = match quantity {
            Quantity::Trend => return Ok(marginals),
            Quantity::Term(index) => self.solver.problem().kernel.term(index, &self.values),
            _ => self.solver.problem().at(&self.values),
        };
        let mean = kernel.mean(Rows::all(x), quantity.tangent())?;
        marginals.mean.columns_mut().for_each(|target| add_scaled(target, 1.0, &mean));
        Ok(marginals)
    }

    fn covariance(&self, task: &Task, x: &Matrix, with_noise: bool) -> Result<Matrix> {
        self.found.covariance(task, x, with_noise)
    }

    fn deviations(
        &self,
        task: &Task,
        x: &Matrix,
        with_noise: bool,
        count: usize,
        seed: u64,
    ) -> Result<Option<Matrix>> {
        self.found.deviations(task, x, with_noise, count, seed)
    }

    fn precision(&self, task: &Task) -> Result<Marginals> {
        self.found.precision(task)
    }

    fn row_precision(&self, task: &Task) -> Result<Marginals> {
        self.found.row_precision(task)
    }
}
