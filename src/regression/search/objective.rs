//! The log likelihood, with any priors, as the optimiser sees it.

use crate::kernel::space::Space;
use crate::numeric::Matrix;
use crate::optimize::{Objective, Slope, Value};
use crate::prior::JointPrior;
use crate::regression::jitter::SEARCH_ROUNDING;
use crate::runtime::{Defect, Error, Result, Task};
use crate::solver::{Evaluation, LogEvidence, Solver};

pub struct LogPosterior<'a> {
    task: &'a Task,
    space: &'a Space,
    solver: &'a dyn Solver,
    evaluation: Option<Box<dyn Evaluation>>,
    /// Exponents that rescale the whole covariance, if free hyperparameters can.
    amplitude: Option<Vec<f64>>,
    prior: JointPrior,
    /// The point last valued, and the factor by which that valuation rescaled the covariance.
    last: (Vec<f64>, f64),
    pub evaluations: usize,
    /// The solver's last refusal, and at which evaluation.
    pub limit: Option<(Error, usize)>,
}

impl<'a> LogPosterior<'a> {
    pub fn new(task: &'a Task, solver: &'a dyn Solver, space: &'a Space) -> Result<Self> {
        let problem = solver.problem();
        let no_known_noise =
            problem.jitter == 0.0 && problem.data()?.noise.iter().all(|&v| v == 0.0);
        let amplitude = space.amplitude(&problem.kernel).filter(|_| no_known_noise);
        Ok(Self {
            task,
            space,
            solver,
            evaluation: None,
            amplitude,
            prior: space.prior(),
            last: (Vec::new(), 1.0),
            evaluations: 0,
            limit: None,
        })
    }

    /// Multiplies the covariance by the best factor within the bounds, which has a closed form.
    fn profile_amplitude(&self, likelihood: &LogEvidence, values: &mut [f64]) -> f64 {
        let Some(exponents) = self.amplitude.as_ref().filter(|_| likelihood.freedom > 0.0) else {
            return 1.0;
        };
        let mut scale = (likelihood.quadratic / likelihood.freedom).max(1e-30);
        for ((value, exponent), (low, high)) in values.iter().zip(exponents).zip(&self.space.bounds)
        {
            if *exponent != 0.0 && *value != 0.0 {
                let (a, b) = ((low / value).max(0.0), (high / value).max(0.0));
                scale =
                    scale.max(a.min(b).powf(exponent.recip())).min(a.max(b).powf(exponent.recip()));
            }
        }
        values
            .iter_mut()
            .zip(exponents)
            .for_each(|(value, exponent)| *value *= scale.powf(*exponent));
        scale
    }
}

impl Objective for LogPosterior<'_> {
    fn value(&mut self, point: &mut [f64]) -> Result<Value> {
        self.evaluations += 1;
        self.task.advance(1);
        let mut values = self.space.values(point);
        // First, so that its memory is free.
        self.evaluation = None;
        let evaluation = match self.solver.evaluate(self.task, &values) {
            Err(reason @ Error::SolverLimit(_)) => {
                self.limit = Some((reason, self.evaluations));
                return Err(Defect::BeyondSolver.into());
            }
            outcome => outcome?,
        };
        let likelihood = self.evaluation.insert(evaluation).evidence();
        let scale = self.profile_amplitude(&likelihood, &mut values);
        let (value, rounding) = (likelihood.value(scale), likelihood.rounding(scale));
        if !(value.is_finite() && rounding <= SEARCH_ROUNDING.max(1e-9 * value.abs())) {
            return Err(Defect::Imprecise.into());
        }
        if scale != 1.0 {
            point.copy_from_slice(&self.space.point(&values));
        }
        self.last = (point.to_vec(), scale);
        let prior = self.prior.log_density(point);
        Ok(Value { value: value + prior, rounding: rounding + 4.0 * f64::EPSILON * value.abs() })
    }

    fn slope(&mut self) -> Result<Slope> {
        let (point, scale) = &self.last;
        let evaluation =
            self.evaluation.take().ok_or_else(|| Error::invalid("no point was valued"))?;
        let derivatives = evaluation.derivatives(self.task, *scale, true)?;
        let (free, mut steps) = (&self.space.free, self.space.steps());
        // A signed value was differentiated before the rescaling stretched it.
        for (step, &index) in steps.iter_mut().zip(free) {
            if self.space.suggestions[index].role.is_signed() {
                *step /=
                    self.amplitude.as_ref().map_or(1.0, |exponents| scale.powf(exponents[index]));
            }
        }
        let size = free.len();
        let mut gradient: Vec<_> =
            (0..size).map(|k| steps[k] * derivatives.gradient[free[k]]).collect();
        let scaled = |a: Matrix| {
            Matrix::from_fn(size, size, |i, j| steps[i] * steps[j] * a[(free[i], free[j])])
        };
        let mut curvature = derivatives.information.map(scaled).transpose()?;
        self.prior.add_gradient(point, &mut gradient);
        curvature.iter_mut().for_each(|curvature| self.prior.add_curvature(curvature));
        Ok(Slope { gradient, curvature })
    }
}
