//! Correlated targets as one target: their observed rows are stacked, with a column that numbers
//! them, and each term of the kernel gets a covariance B between them.

use std::ops::Range;
use std::sync::Arc;

use super::conditioned::Conditioned;
use super::model::GpModel;
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::kernel::{Coregion, Correlated, Node, Rows, Sum, Tile};
use crate::numeric::vector::dot;
use crate::numeric::{Matrix, eigen};
use crate::prior::Prior;
use crate::runtime::{Error, Result, Task, ensure_memory};
use crate::solver::{Observations, SolverChoice, Trend};

/// The most factors that the targets share in one term. Saved models depend on it.
const MOST_FACTORS: usize = 3;
/// Weak priors keep B near the scale of 1, which the term's variance would otherwise repeat.
const LOADING: Prior = Prior::Normal { mean: 0.0, spread: 1.0 };
const UNSHARED: Prior = Prior::LogNormal { median: 0.2, spread: 2.0 };
const NOISE: Prior = Prior::LogNormal { median: 1.0, spread: 2.0 };

pub fn with_target(x: &Matrix, target: usize) -> Matrix {
    Matrix::side_by_side(vec![x.clone(), Matrix::from_column(vec![target as f64; x.rows()])])
}

/// Every point for the first target, then for the second, and so on.
pub fn stacked_points(x: &Matrix, targets: Range<usize>) -> Result<Matrix> {
    let each: Vec<Matrix> = targets.map(|target| with_target(x, target)).collect();
    Matrix::stack(&each.iter().collect::<Vec<_>>())
}

pub fn stacked_rows(by_target: &[Arc<Observations>]) -> Result<Arc<Observations>> {
    let labelled = |(target, data): (usize, &Arc<Observations>)| Observations {
        x: with_target(&data.x, target),
        y: data.y.clone(),
        noise: data.noise.clone(),
        weights: data.weights.clone(),
    };
    let each: Vec<Observations> = by_target.iter().enumerate().map(labelled).collect();
    Ok(Arc::new(Observations::stack(&each.iter().collect::<Vec<_>>())?))
}

/// Each target has a trend, and each stacked row holds a number for every coefficient of them all.
pub fn ensure_room_to_stack(model: &GpModel, data: &Observations) -> Result<()> {
    let (targets, values) =
        (data.y.cols(), data.y.columns().flatten().filter(|y| !y.is_nan()).count());
    let coefficients = targets * model.trend.most_coefficients();
    ensure_memory(values as f64 * (3 * coefficients + 2 * data.x.cols() + 8) as f64, || {
        let purpose = format!("correlating {targets} targets with {values} observed values");
        (purpose, Correlated::ALTERNATIVE)
    })
}

/// A solver that refuses the stacked rows does not know why there are so many.
pub fn with_alternative(error: Error) -> Error {
    match error {
        Error::SolverLimit(reason) => Error::SolverLimit(format!(
            "{reason}. Many correlated values need the state-space solver, with the kernel's states once \
             for each target and up to {MOST_FACTORS} more times. {}",
            Correlated::ALTERNATIVE
        )),
        other => other,
    }
}

/// A model of several targets, and the same for their stacked rows.
#[derive(Clone)]
pub struct Stacking {
    shared: Sum,
    pub targets: usize,
    /// Its hyperparameters are left for [`Self::starting_at`].
    pub model: GpModel,
}

/// Noise is not shared.
fn factors(term: &Node, targets: usize) -> usize {
    if term.properties().noiseless { MOST_FACTORS.min(targets - 1) } else { 0 }
}

impl Stacking {
    /// For inputs of this `width`.
    pub fn new(model: &GpModel, width: usize, targets: usize) -> Result<Self> {
        let correlated = |(term, _): &(Node, _)| -> Node {
            let between = Coregion { column: width, levels: targets, rank: factors(term, targets) };
            Arc::new(Correlated::new(term.clone(), between))
        };
        let kernel = Sum::new(model.kernel.terms().iter().map(correlated).collect())?;
        let trend = match &model.trend {
            Trend::Zero => Trend::Zero,
            each => Trend::PerTarget { each: Box::new(each.clone()), column: width, targets },
        };
        let stacked = GpModel::new(
            kernel,
            trend,
            SolverChoice { method: model.solver.method, ..SolverChoice::DENSE },
        );
        Ok(Self {
            shared: model.kernel.clone(),
            targets,
            model: GpModel { averaging: model.averaging, ..stacked },
        })
    }

    /// Where the shared kernel's hyperparameters lie among all of them.
    pub fn positions(&self) -> Vec<usize> {
        let terms = self.model.kernel.terms().iter().zip(self.shared.terms());
        terms.flat_map(|((_, all), (_, shared))| all.start..all.start + shared.len()).collect()
    }

    /// With the `shared` kernel's hyperparameters, and each B near this correlation. A fixed noise is
    /// in the targets' units, and so undoes their `scales`.
    pub fn starting_at(
        &self,
        task: &Task,
        shared: &[Hyperparameter],
        correlation: Matrix,
        scales: &[f64],
    ) -> Result<GpModel> {
        let ((values, vectors), last) =
            (eigen::symmetric(task, correlation, true)?, self.targets - 1);
        let free = |value, prior| Hyperparameter {
            value: Some(value),
            bounds: Bounds::Auto,
            prior: Some(prior),
        };
        let mut all = Vec::new();
        for (term, range) in self.shared.terms() {
            let (given, rank) = (&shared[range.clone()], factors(term, self.targets));
            all.extend_from_slice(given);
            // Principal components, less the variance that the others show to be unshared.
            let unshared =
                values[..=last - rank].iter().sum::<f64>() / (self.targets - rank) as f64;
            let size = |k: usize| (values[last - k] - unshared).max(0.02).sqrt();
            let loadings = Matrix::from_fn(rank, self.targets, |k, j| {
                0.97 * size(k) * vectors[(j, last - k)]
            })?;
            all.extend(loadings.columns().flatten().map(|&value| free(value, LOADING)));
            let is_fixed = given.iter().all(|given| given.bounds == Bounds::Fixed);
            all.extend(loadings.columns().zip(scales).map(|(w, scale)| match (rank, is_fixed) {
                (0, true) => Hyperparameter::fixed(scale.powi(-2)),
                (0, false) => free(1.0, NOISE),
                _ => free((1.0 - dot(w, w)).max(0.03), UNSHARED),
            }));
        }
        Ok(self.model.with(all))
    }

    /// B, or with several terms their mean, each weighted by how much it varies over the rows.
    pub fn covariance(&self, fitted: &Conditioned) -> Result<Matrix> {
        let (x, t) = (&fitted.problem().data()?.x, self.targets);
        let rows = |stride: usize| {
            x.select_rows(&(1..=256).map(|k| k * stride % x.rows()).collect::<Vec<_>>())
        };
        let (a, b) = (rows(7919)?, rows(104_729)?);
        let (mut total, mut weights) = (Matrix::zeros(t, t)?, 0.0);
        for ((term, _), (_, range)) in self.shared.terms().iter().zip(self.model.kernel.terms()) {
            let rank = factors(term, t);
            let (values, between) = fitted.values()[range.clone()].split_at(term.n_parameters());
            let sum = |a, b| {
                Ok::<f64, Error>(
                    term.on_tile(values, &Tile::pairs(Rows::all(a), Rows::all(b)))?.iter().sum(),
                )
            };
            let weight = (sum(&a, &a)? + sum(&b, &b)? - 2.0 * sum(&a, &b)?).max(1e-250)
                * f64::from(rank > 0);
            let w = |j: usize| &between[j * rank..][..rank];
            let entry = |i, j| dot(w(i), w(j)) + if i == j { between[t * rank + i] } else { 0.0 };
            total.add_scaled(weight, &Matrix::from_fn(t, t, entry)?);
            weights += weight;
        }
        Matrix::from_fn(t, t, |i, j| {
            if weights > 0.0 { total[(i, j)] / weights } else { f64::from(i == j) }
        })
    }
}

/// Of the columns about their means, over the rows where both are known.
pub fn correlation(y: &Matrix) -> Result<Matrix> {
    Matrix::from_fn(y.cols(), y.cols(), |a, b| {
        let pairs =
            || y.col(a).iter().zip(y.col(b)).filter(|(u, v)| u.is_finite() && v.is_finite());
        let mean_of = |f: &dyn Fn(f64, f64) -> f64| {
            pairs().map(|(&u, &v)| f(u, v)).sum::<f64>() / pairs().count() as f64
        };
        let (p, q) = (mean_of(&|u, _| u), mean_of(&|_, v| v));
        let spreads =
            (mean_of(&|u, _| (u - p).powi(2)).sqrt()) * mean_of(&|_, v| (v - q).powi(2)).sqrt();
        let found = mean_of(&|u, v| (u - p) * (v - q)) / spreads;
        if a == b {
            1.0
        } else if found.is_finite() {
            found
        } else {
            0.0
        }
    })
}
