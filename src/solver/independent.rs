//! Several problems that share their hyperparameters, so that their log likelihoods add up.

use std::sync::Arc;

use super::{
    Derivatives, Evaluation, LogEvidence, Posterior, Problem, Solver, WarmUp, first_that_applies,
};
use crate::runtime::{Result, Task};

/// In all but the likelihood it is its first solver.
pub struct Independent {
    pub first: Arc<dyn Solver>,
    /// For each further problem, the solvers to try.
    pub others: Vec<Vec<Arc<dyn Solver>>>,
}

struct Evaluations(Vec<Box<dyn Evaluation>>);

impl Independent {
    fn changed(
        &self,
        first: Arc<dyn Solver>,
        change: impl Fn(&Arc<dyn Solver>) -> Arc<dyn Solver>,
    ) -> Arc<dyn Solver> {
        let others = self.others.iter().map(|solvers| solvers.iter().map(&change).collect());
        Arc::new(Self { first, others: others.collect() })
    }
}

impl Solver for Independent {
    fn name(&self) -> &'static str {
        self.first.name()
    }

    fn problem(&self) -> &Arc<Problem> {
        self.first.problem()
    }

    fn cost(&self, task: &Task, values: &[f64]) -> Result<f64> {
        Ok(self.first.cost(task, values)? * (1 + self.others.len()) as f64)
    }

    fn footprint(&self) -> f64 {
        self.first.footprint() * (1 + self.others.len()) as f64
    }

    fn prepare(&self, task: &Task) -> Result<()> {
        self.first.prepare(task)
    }

    fn evaluate(&self, task: &Task, values: &[f64]) -> Result<Box<dyn Evaluation>> {
        let mut all = vec![self.first.evaluate(task, values)?];
        for solvers in &self.others {
            all.push(first_that_applies(solvers, |solver, _| solver.evaluate(task, values))?);
        }
        Ok(Box::new(Evaluations(all)))
    }

    fn on_other_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        self.first.on_other_inputs(problem)
    }

    fn on_same_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        let jitter = problem.jitter;
        self.changed(self.first.on_same_inputs(problem), |solver| solver.with_jitter(jitter))
    }

    fn for_search(&self) -> Option<Arc<dyn Solver>> {
        let apart =
            |solver: &Arc<dyn Solver>| solver.for_search().unwrap_or_else(|| solver.clone());
        Some(self.changed(apart(&self.first), apart))
    }

    fn is_exact(&self) -> bool {
        self.first.is_exact()
    }

    fn warm_up(&self, task: &Task) -> Result<WarmUp> {
        self.first.warm_up(task)
    }
}

impl Evaluation for Evaluations {
    fn evidence(&self) -> LogEvidence {
        self.0.iter().map(|part| part.evidence()).fold(LogEvidence::default(), |a, b| LogEvidence {
            log_determinant: a.log_determinant + b.log_determinant,
            quadratic: a.quadratic + b.quadratic,
            freedom: a.freedom + b.freedom,
            log_determinant_error: a.log_determinant_error + b.log_determinant_error,
            quadratic_error: a.quadratic_error + b.quadratic_error,
            mean_error: a.mean_error.max(b.mean_error),
            magnitude: a.magnitude.max(b.magnitude),
        })
    }

    fn derivatives(
        mut self: Box<Self>,
        task: &Task,
        scale: f64,
        with_information: bool,
    ) -> Result<Derivatives> {
        let mut total = self.0.remove(0).derivatives(task, scale, with_information)?;
        for part in self.0 {
            total = total.plus(part.derivatives(task, scale, with_information)?);
        }
        Ok(total)
    }

    fn into_posterior(mut self: Box<Self>, task: &Task) -> Result<Box<dyn Posterior>> {
        self.0.swap_remove(0).into_posterior(task)
    }
}
