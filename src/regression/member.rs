//! One member of a fitted model: every target's posterior at one set of hyperparameter values.

use super::conditioned::Conditioned;
use crate::numeric::Matrix;
use crate::runtime::{Result, Task};
use crate::solver::{Marginals, Observations};

/// A column per output.
pub struct Moments {
    pub mean: Matrix,
    /// It has no rows unless it was asked for.
    pub variance: Matrix,
}

pub struct Member {
    pub weight: f64,
    /// One for all the targets, or one for each.
    pub posteriors: Vec<Conditioned>,
}

impl Member {
    /// What `of` gives for each posterior, from its number, side by side.
    pub fn joined(&self, of: impl Fn(usize, &Conditioned) -> Result<Matrix>) -> Result<Matrix> {
        let parts = self.posteriors.iter().enumerate().map(|(k, posterior)| of(k, posterior));
        Ok(Matrix::side_by_side(parts.collect::<Result<_>>()?))
    }

    pub fn moments(&self, of: impl Fn(&Conditioned) -> Result<Marginals>) -> Result<Moments> {
        let (mut means, mut variances) = (Vec::new(), Vec::new());
        for posterior in &self.posteriors {
            let Marginals { mean, variance } = of(posterior)?;
            variances.push(Matrix::from_column(variance).repeated(mean.cols())?);
            means.push(mean);
        }
        Ok(Moments { mean: Matrix::side_by_side(means), variance: Matrix::side_by_side(variances) })
    }

    /// Rows that come by target give each target a posterior to itself from then on.
    pub fn updated(&self, task: &Task, added: &[Observations]) -> Result<Self> {
        let is_alike = self.posteriors.len() == added.len();
        let update = |(target, added): (usize, &Observations)| {
            if is_alike {
                return self.posteriors[target].updated(task, added.clone());
            }
            let (shared, data) = (&self.posteriors[0], self.posteriors[0].problem().data()?);
            let y = Matrix::from_column(data.y.col(target).to_vec());
            shared
                .with_observations(task, y, Some(data.noise.clone()))?
                .updated(task, added.clone())
        };
        let posteriors = added.iter().enumerate().map(update).collect::<Result<_>>()?;
        Ok(Self { weight: self.weight, posteriors })
    }
}
