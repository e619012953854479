//! The posterior density of the hyperparameters, in the variables that are sampled.
//!
//! Those are the search's, except for the signal's (see [`WeakPrior`]). Past a bound a hyperparameter
//! stays at the bound while the density falls away steeply, so that a trajectory turns back.

use std::sync::Arc;

use super::prior::WeakPrior;
use crate::kernel::space::Space;
use crate::numeric::Matrix;
use crate::numeric::vector::add_scaled;
use crate::optimize::{Density, Objective, Slope, Value};
use crate::prior::JointPrior;
use crate::regression::jitter::{SEARCH_ROUNDING, check_mean};
use crate::runtime::{Defect, Error, Result, Task};
use crate::solver::{Evaluation, Solver};

pub struct PosteriorDensity<'a> {
    task: &'a Task,
    solver: Arc<dyn Solver>,
    space: &'a Space,
    weak: &'a WeakPrior,
    given: JointPrior,
    bounds: Vec<(f64, f64)>,
    last: Option<(Vec<f64>, Box<dyn Evaluation>)>,
    pub evaluations: usize,
}

/// How far past these bounds the log density has fallen by a half.
fn softness((low, high): (f64, f64)) -> f64 {
    (0.1 * (high - low)).min(0.5)
}

impl<'a> PosteriorDensity<'a> {
    pub fn new(
        task: &'a Task,
        solver: &Arc<dyn Solver>,
        space: &'a Space,
        weak: &'a WeakPrior,
    ) -> Self {
        let solver = solver.for_search().unwrap_or_else(|| solver.clone());
        let (given, bounds) = (space.prior(), space.variable_bounds());
        Self { task, solver, space, weak, given, bounds, last: None, evaluations: 0 }
    }

    pub fn point_of(&self, values: &[f64]) -> Result<Vec<f64>> {
        let mut point = self.space.point(values);
        if let Some((signal, pairs)) = &self.weak.signal {
            point[*signal] = pairs.log_signal(values)?.0;
        }
        Ok(point)
    }

    pub fn values_at(&self, point: &[f64]) -> Result<Vec<f64>> {
        Ok(self.space.values(&self.search_point(point)?.0))
    }

    /// The search's variables, and how the variance's falls with each of the others at a fixed signal.
    fn search_point(&self, point: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
        let mut variables = point.to_vec();
        let Some((signal, pairs)) = &self.weak.signal else { return Ok((variables, Vec::new())) };
        let reference = 0f64.clamp(self.bounds[*signal].0, self.bounds[*signal].1);
        variables[*signal] = reference;
        let (at_reference, slopes) = pairs.log_signal(&self.space.values(&variables))?;
        variables[*signal] += point[*signal] - at_reference;
        let mut falls = self.in_variables(&variables, &slopes);
        falls[*signal] = 0.0;
        Ok((variables, falls))
    }

    /// How far each variable lies beyond its bounds.
    fn excess(&self, variables: &[f64]) -> Vec<f64> {
        variables
            .iter()
            .zip(&self.bounds)
            .map(|(x, &(low, high))| x - x.max(low).min(high))
            .collect()
    }

    /// From derivatives in the hyperparameters.
    fn in_variables(&self, variables: &[f64], derivatives: &[f64]) -> Vec<f64> {
        let each = self.space.free.iter().zip(self.space.steps()).zip(self.excess(variables));
        each.map(
            |((&index, step), excess)| if excess == 0.0 { step * derivatives[index] } else { 0.0 },
        )
        .collect()
    }

    fn derivatives(&mut self, with_curvature: bool) -> Result<Slope> {
        let (point, evaluation) =
            self.last.take().ok_or_else(|| Error::invalid("no point was valued"))?;
        let found = evaluation.derivatives(self.task, 1.0, with_curvature)?;
        let ((variables, falls), size) = (self.search_point(&point)?, point.len());
        let (mut gradient, excess) =
            (self.in_variables(&variables, &found.gradient), self.excess(&variables));
        (0..size).for_each(|k| gradient[k] -= excess[k] / softness(self.bounds[k]).powi(2));
        self.given.add_gradient(&variables, &mut gradient);
        let (free, steps) = (&self.space.free, self.space.steps());
        let entry = |i: usize, j: usize| {
            let (low, high) = self.bounds[i];
            let width = if excess[i] == 0.0 {
                (high - low) / 12f64.sqrt()
            } else {
                softness(self.bounds[i])
            };
            // Where the solver gives no information, the rows are taken to say as much as one per variable.
            let unknown = f64::from(i == j) * self.solver.problem().rows() as f64 / size as f64;
            let information = found
                .information
                .as_ref()
                .map_or(unknown, |a| steps[i] * steps[j] * a[(free[i], free[j])]);
            information + f64::from(i == j) / (width * width)
        };
        let mut curvature =
            with_curvature.then(|| Matrix::from_fn(size, size, entry)).transpose()?;
        curvature.iter_mut().for_each(|curvature| self.given.add_curvature(curvature));
        if let Some(&(s, _)) = self.weak.signal.as_ref() {
            let by_variance = gradient[s];
            add_scaled(&mut gradient, -by_variance, &falls);
            let sheared = |a: Matrix| {
                Matrix::from_fn(size, size, |i, j| {
                    a[(i, j)] - falls[i] * a[(s, j)] - falls[j] * a[(i, s)]
                        + falls[i] * falls[j] * a[(s, s)]
                })
            };
            curvature = curvature.map(sheared).transpose()?;
        }
        self.weak.add(&point, &mut gradient, curvature.as_mut());
        Ok(Slope { gradient, curvature })
    }
}

impl Objective for PosteriorDensity<'_> {
    fn value(&mut self, point: &mut [f64]) -> Result<Value> {
        self.evaluations += 1;
        self.task.advance(1);
        self.last = None;
        let variables = self.search_point(point)?.0;
        let evaluation = match self.solver.evaluate(self.task, &self.space.values(&variables)) {
            Err(Error::SolverLimit(_)) => return Err(Defect::BeyondSolver.into()),
            outcome => outcome?,
        };
        let evidence = evaluation.evidence();
        let beyond = self.excess(&variables).into_iter().zip(&self.bounds);
        let value = evidence.value(1.0)
            + self.given.log_density(&variables)
            + self.weak.add(point, &mut vec![0.0; point.len()], None)
            - 0.5
                * beyond.map(|(excess, &bounds)| (excess / softness(bounds)).powi(2)).sum::<f64>();
        // A draw has to give a posterior without more jitter than the best values needed.
        check_mean(evidence.mean_error, self.solver.problem())?;
        if !(value.is_finite() && evidence.rounding(1.0) <= SEARCH_ROUNDING) {
            return Err(Defect::Imprecise.into());
        }
        self.last = Some((point.to_vec(), evaluation));
        Ok(Value { value, rounding: evidence.rounding(1.0) })
    }

    fn slope(&mut self) -> Result<Slope> {
        self.derivatives(true)
    }
}

impl Density for PosteriorDensity<'_> {
    fn gradient(&mut self) -> Result<Vec<f64>> {
        Ok(self.derivatives(false)?.gradient)
    }
}
