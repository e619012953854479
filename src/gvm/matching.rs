//! Minimising a metric between an observed statistic and the model's, by Gauss-Newton steps.

use super::request::Empirical;
use crate::kernel::space::Space;
use crate::kernel::{Kernel, Sum};
use crate::numeric::Matrix;
use crate::numeric::product::add_gram;
use crate::numeric::vector::{add_scaled, dot, largest_magnitude, multiply, scale};
use crate::optimize::{Limits, Objective, Slope, Value, maximize};
use crate::runtime::{Defect, Error, Result, Task};
use crate::spectral::{Comparison, Divergence};

/// Losses without a natural unit are searched as this multiple of their logarithm.
const LOG_LOSS_SCALE: f64 = 10.0;

pub trait Statistic: Sync {
    fn empirical(&self) -> &Empirical;

    /// Whether it can be negative other than by rounding.
    fn is_signed(&self) -> bool {
        false
    }

    /// The model's counterpart, and its derivative in each of the `wanted` hyperparameters.
    fn model(&self, task: &Task, values: &[f64], wanted: &[usize]) -> Result<(Vec<f64>, Matrix)>;
}

pub struct Matching<'a> {
    task: &'a Task,
    statistic: &'a dyn Statistic,
    metric: Divergence,
    /// Both sides are divided by their sums, and the amplitude is set afterwards.
    normalised: bool,
    observed: Vec<f64>,
    /// Added to both sides of a relative metric: the model is not known more finely.
    floor: f64,
}

impl<'a> Matching<'a> {
    pub fn new(
        task: &'a Task,
        statistic: &'a dyn Statistic,
        metric: Divergence,
        by_shape: bool,
    ) -> Self {
        let mut observed = statistic.empirical().observed.clone();
        let largest = largest_magnitude(&observed);
        let floor =
            if largest == 0.0 { 1e-30 } else { f64::from(metric.is_relative()) * 1e-13 * largest };
        observed.iter_mut().for_each(|value| *value += floor);
        let normalised = by_shape && !matches!(metric, Divergence::Whittle);
        if normalised {
            let total: f64 = observed.iter().sum();
            scale(&mut observed, total.recip());
        }
        Self { task, statistic, metric, normalised, observed, floor }
    }

    /// The comparison, and the derivatives of whatever its slopes refer to.
    fn compare(&self, values: &[f64], wanted: &[usize]) -> Result<(Comparison, Matrix)> {
        let (mut model, mut jacobian) = self.statistic.model(self.task, values, wanted)?;
        if !self.statistic.is_signed() {
            model.iter_mut().for_each(|value| *value = value.max(0.0));
        }
        model.iter_mut().for_each(|value| *value += self.floor);
        let total: f64 = model.iter().sum();
        if self.normalised {
            scale(&mut model, total.recip());
        }
        if !(total.is_finite() && model.iter().all(|value| value.is_finite())) {
            return Err(Defect::NotFinite.into());
        }
        for column in jacobian.columns_mut() {
            if self.normalised {
                add_scaled(column, -column.iter().sum::<f64>(), &model);
                scale(column, total.recip());
            }
            if self.metric.is_cumulative() {
                (1..column.len()).for_each(|k| column[k] += column[k - 1]);
            }
        }
        Ok((
            self.metric.compare(&self.observed, &model, &self.statistic.empirical().grid)?,
            jacobian,
        ))
    }

    /// The least loss and its hyperparameters; `None` if the start cannot be evaluated.
    pub fn minimize(
        &self,
        kernel: &Sum,
        space: &Space,
        iterations: usize,
    ) -> Result<Option<(f64, Vec<f64>)>> {
        if self.observed.is_empty() {
            return Ok(Some((0.0, space.start.clone())));
        }
        let mut descent = Descent { matching: self, space, values: space.start.clone() };
        let limits = Limits { tolerance: 1e-4, iterations };
        let mut values = match maximize(
            self.task,
            &mut descent,
            space.point(&space.start),
            &space.variable_bounds(),
            limits,
        ) {
            Err(Error::BadPoint(_)) => return Ok(None),
            optimum => space.values(&optimum?.point),
        };
        let loss = self.compare(&values, &[])?.0.loss;
        if let Some(exponents) = kernel.amplitude(&space.is_free).filter(|_| self.normalised) {
            let model: f64 = self.statistic.model(self.task, &values, &[])?.0.iter().sum();
            let ratio =
                (self.statistic.empirical().observed.iter().sum::<f64>() / model).max(1e-30);
            for (index, exponent) in exponents.into_iter().enumerate() {
                values[index] = space.clamp(index, values[index] * ratio.powf(exponent));
            }
        }
        Ok(Some((loss, values)))
    }
}

struct Descent<'a> {
    matching: &'a Matching<'a>,
    space: &'a Space,
    values: Vec<f64>,
}

impl Descent<'_> {
    /// The quantity to minimise, and its derivative in the loss.
    fn transformed(&self, loss: f64) -> (f64, f64) {
        match self.matching.metric {
            Divergence::Whittle => (loss, 1.0),
            _ => (LOG_LOSS_SCALE * loss.max(1e-300).ln(), LOG_LOSS_SCALE / loss.max(1e-300)),
        }
    }
}

impl Objective for Descent<'_> {
    fn value(&mut self, point: &mut [f64]) -> Result<Value> {
        self.matching.task.check()?;
        self.matching.task.advance(1);
        self.values = self.space.values(point);
        let loss = self.matching.compare(&self.values, &[])?.0.loss;
        if !loss.is_finite() {
            return Err(Defect::NotFinite.into());
        }
        let value = -self.transformed(loss).0;
        Ok(Value { value, rounding: 1e-13 * value.abs() })
    }

    fn slope(&mut self) -> Result<Slope> {
        let (comparison, mut jacobian) = self.matching.compare(&self.values, &self.space.free)?;
        let factor = self.transformed(comparison.loss).1;
        let roots: Vec<f64> =
            comparison.weights.iter().map(|weight| (factor * weight).sqrt()).collect();
        let mut gradient = Vec::new();
        for (column, step) in jacobian.columns_mut().zip(self.space.steps()) {
            scale(column, step);
            gradient.push(-factor * dot(column, &comparison.slopes));
            multiply(column, &roots);
        }
        let mut curvature = Matrix::zeros(gradient.len(), gradient.len())?;
        add_gram(self.matching.task, curvature.view_mut(), 1.0, jacobian.view().transpose())?;
        curvature.mirror_lower(self.matching.task)?;
        Ok(Slope { gradient, curvature: Some(curvature) })
    }
}
