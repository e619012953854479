//! All the priors together, as a function of the variables that a search moves.

use std::collections::BTreeMap;

use super::family::Prior;
use crate::numeric::Matrix;
use crate::numeric::vector::mean;

/// At 0 the hyperparameter is `origin`. Each unit moves it by `step`, on the scale of its prior.
pub struct Variable {
    pub prior: Option<Prior>,
    pub origin: f64,
    pub step: f64,
}

/// A normal density on some variables. Pooled ones are measured from their mean.
struct Factor {
    variables: Vec<usize>,
    is_pooled: bool,
    /// The score at 0, and the standard deviation in the variables' units.
    offset: f64,
    spread: f64,
}

pub struct JointPrior {
    factors: Vec<Factor>,
}

impl Factor {
    fn scores(&self, point: &[f64]) -> Vec<f64> {
        let values: Vec<f64> = self.variables.iter().map(|&k| point[k]).collect();
        let centre = if self.is_pooled { mean(&values) } else { 0.0 };
        values.iter().map(|value| self.offset + (value - centre) / self.spread).collect()
    }
}

impl JointPrior {
    pub fn new(variables: impl IntoIterator<Item = Variable>) -> Self {
        let (mut factors, mut groups) = (Vec::new(), BTreeMap::new());
        for (k, Variable { prior, origin, step }) in variables.into_iter().enumerate() {
            let Some(prior) = prior else { continue };
            let (offset, spread) = (prior.score(origin), prior.spread() / step);
            let factor = |variables, is_pooled| Factor { variables, is_pooled, offset, spread };
            match prior {
                Prior::Pooled { group, .. } => {
                    groups.entry(group).or_insert(factor(vec![], true)).variables.push(k)
                }
                _ => factors.push(factor(vec![k], false)),
            }
        }
        factors.extend(groups.into_values());
        Self { factors }
    }

    /// Up to a constant.
    pub fn log_density(&self, point: &[f64]) -> f64 {
        -0.5 * self
            .factors
            .iter()
            .flat_map(|factor| factor.scores(point))
            .map(|z| z * z)
            .sum::<f64>()
    }

    pub fn add_gradient(&self, point: &[f64], gradient: &mut [f64]) {
        for factor in &self.factors {
            for (&k, score) in factor.variables.iter().zip(factor.scores(point)) {
                gradient[k] -= score / factor.spread;
            }
        }
    }

    /// Adds minus the Hessian.
    pub fn add_curvature(&self, curvature: &mut Matrix) {
        for Factor { variables, is_pooled, spread, .. } in &self.factors {
            let shared = f64::from(*is_pooled) / variables.len() as f64;
            for &i in variables {
                for &j in variables {
                    curvature[(i, j)] += (f64::from(i == j) - shared) / spread.powi(2);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_density_is_the_formula_and_its_derivatives_are_its_differences() {
        let pooled = |group| Some(Prior::Pooled { spread: 1.5, group });
        let log_normal = Some(Prior::LogNormal { median: 2.0, spread: 0.5 });
        let normal = Some(Prior::Normal { mean: -1.0, spread: 3.0 });
        let priors = [pooled(0), log_normal, pooled(0), None, normal, pooled(1)];
        let prior = JointPrior::new(priors.map(|prior| Variable { prior, origin: 4.0, step: 0.5 }));
        let point = [0.3, -0.8, 2.1, 9.0, 1.2, 5.0];
        let scores = [0.3, 0.3, (2f64.ln() - 0.4) / 0.5, 5.6 / 3.0];
        let expected: f64 = scores.iter().map(|z| -0.5 * z * z).sum();
        assert!((prior.log_density(&point) - expected).abs() < 1e-12);

        let gradient_at = |point: &[f64]| {
            let mut gradient = [0.0; 6];
            prior.add_gradient(point, &mut gradient);
            gradient
        };
        let mut curvature = Matrix::zeros(6, 6).unwrap();
        prior.add_curvature(&mut curvature);
        for k in 0..6 {
            let (mut above, mut below) = (point, point);
            (above[k], below[k]) = (point[k] + 0.5, point[k] - 0.5);
            let slope = prior.log_density(&above) - prior.log_density(&below);
            assert!((slope - gradient_at(&point)[k]).abs() < 1e-12);
            for j in 0..6 {
                let bend = gradient_at(&below)[j] - gradient_at(&above)[j];
                assert!((bend - curvature[(j, k)]).abs() < 1e-12);
            }
        }
    }
}
