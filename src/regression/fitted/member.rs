//! One member of a fitted model: every target's posterior at one set of hyperparameter values.

use std::borrow::Cow;
use std::sync::Arc;

use super::lens::Lens;
use crate::kernel::views::View;
use crate::numeric::vector::multiply;
use crate::numeric::{Matrix, blocks};
use crate::regression::conditioned::Conditioned;
use crate::regression::correlated::{stacked_points, with_target};
use crate::runtime::{Result, Task, normal, stream};
use crate::solver::{Draws, Marginals, Observations, Quantity};

/// The numbers that the points of correlated targets may hold in one call, with their trends' weights.
const STACKED_BUDGET: usize = 4_000_000;

/// A column per output.
pub struct Moments {
    pub mean: Matrix,
    /// It has no rows unless it was asked for.
    pub variance: Matrix,
}

/// All its results are in the processes' units.
#[derive(Clone)]
pub struct Member {
    pub weight: f64,
    /// One for all the targets, or one for each.
    pub posteriors: Vec<Arc<Conditioned>>,
    /// How many correlated targets the one posterior has among its rows; otherwise 0.
    pub stacked: usize,
    pub lens: Option<Arc<Lens>>,
}

impl Member {
    fn seen<'a>(&self, x: &'a Matrix) -> Result<Cow<'a, Matrix>> {
        self.lens.as_ref().map_or(Ok(Cow::Borrowed(x)), |lens| lens.seen(x).map(Cow::Owned))
    }

    /// Its lens, if that adds anything to its process.
    fn staged(&self) -> Option<&Lens> {
        self.lens.as_deref().filter(|lens| !lens.effects.is_empty())
    }

    /// Each posterior with the points as it takes them, in the order of the targets.
    fn by_posterior<'a>(
        &'a self,
        x: &'a Matrix,
    ) -> Result<Vec<(&'a Conditioned, Cow<'a, Matrix>)>> {
        match self.stacked {
            0 => {
                self.posteriors.iter().map(|posterior| Ok((&**posterior, self.seen(x)?))).collect()
            }
            _ => (0..self.stacked)
                .map(|k| Ok((&*self.posteriors[0], Cow::Owned(with_target(x, k)))))
                .collect(),
        }
    }

    /// What `of` gives for each posterior, repeated for each target in it, side by side.
    fn shared(
        &self,
        x: &Matrix,
        of: impl Fn(&Conditioned, &Matrix) -> Result<Matrix>,
    ) -> Result<Matrix> {
        let part = |(posterior, x): (&Conditioned, Cow<Matrix>)| {
            of(posterior, &x)?.repeated(posterior.problem().targets())
        };
        Ok(Matrix::side_by_side(
            self.by_posterior(x)?.into_iter().map(part).collect::<Result<_>>()?,
        ))
    }

    pub fn predict(
        &self,
        task: &Task,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Moments> {
        // An ensemble shows its users one term, however many its members have.
        let is_merged = self.lens.is_some() && quantity == Quantity::Term(0);
        let quantity = if is_merged { Quantity::Terms } else { quantity };
        // A term is measured from an origin, which differs between the targets.
        if self.stacked > 0 && !quantity.is_component() {
            return self.predict_together(task, x, quantity, with_variance);
        }
        let each = self.by_posterior(x)?.into_iter();
        let mut found = joined(
            each.map(|(posterior, x)| posterior.predict(task, &x, quantity, with_variance)),
        )?;
        if let Some(lens) = self.staged() {
            lens.add_effects(x, quantity, &mut found.mean)?;
            let added = lens.variance_of_effects(quantity);
            found.variance.columns_mut().flatten().for_each(|variance| *variance += added);
        }
        if let (Quantity::Slope(column), Some(lens)) = (quantity, &self.lens) {
            // The function is flat where its input is held.
            let (low, high) = lens.limits[column];
            let is_free: Vec<f64> =
                x.col(column).iter().map(|x| f64::from((low..=high).contains(x))).collect();
            found
                .mean
                .columns_mut()
                .chain(found.variance.columns_mut())
                .for_each(|it| multiply(it, &is_free));
        }
        Ok(found)
    }

    /// Correlated targets, many at a time, since each call may cost a pass over all their rows.
    fn predict_together(
        &self,
        task: &Task,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Moments> {
        let (posterior, points) = (&self.posteriors[0], x.rows());
        let per_target = points * (posterior.problem().basis.size() + x.cols() + 1);
        let (mut means, mut variances) = (Vec::new(), Vec::new());
        for targets in blocks(0..self.stacked, (STACKED_BUDGET / per_target.max(1)).max(1)) {
            let found =
                posterior.predict(task, &stacked_points(x, targets)?, quantity, with_variance);
            let Marginals { mean, variance } =
                found.map_err(|error| error.renumbered(|row| row % points))?;
            means.extend(mean.into_vec());
            variances.extend(variance);
        }
        Ok(Moments {
            mean: Matrix::from_columns(means, points, self.stacked),
            variance: Matrix::from_columns(
                variances,
                if with_variance { points } else { 0 },
                self.stacked,
            ),
        })
    }

    pub fn noise(&self, x: &Matrix) -> Result<Matrix> {
        let mut noise =
            self.shared(x, |posterior, x| posterior.noise_at(x).map(Matrix::from_column))?;
        if let Some(lens) = self.staged() {
            noise.col_mut(0).iter_mut().for_each(|noise| *noise += lens.doubt);
        }
        Ok(noise)
    }

    /// The part of its noise that rows with equal inputs do not share. Only that part can vary.
    pub fn own_noise(&self, x: &Matrix) -> Result<Matrix> {
        match self
            .lens
            .as_deref()
            .filter(|lens| lens.views.last().is_some_and(View::is_fingerprint))
        {
            Some(lens) => Ok(Matrix::from_column(vec![
                self.posteriors[0].white_noise()
                    + lens.doubt;
                x.rows()
            ])),
            None => self.noise(x),
        }
    }

    /// Each target's, side by side.
    pub fn covariance(&self, task: &Task, x: &Matrix, with_noise: bool) -> Result<Matrix> {
        let mut all = self.shared(x, |posterior, x| posterior.covariance(task, x, with_noise))?;
        if let Some(lens) = self.staged() {
            (0..x.rows())
                .for_each(|i| all[(i, i)] += lens.variance_of_effects(Quantity::value(with_noise)));
        }
        Ok(all)
    }

    /// All the draws of the first target, then of the second, and so on.
    pub fn sample(&self, task: &Task, x: &Matrix, draws: Draws) -> Result<Matrix> {
        if self.stacked > 0 {
            let all = self.posteriors[0].sample(task, &stacked_points(x, 0..self.stacked)?, draws);
            let all = all.map_err(|error| error.renumbered(|row| row % x.rows()))?;
            let entry = |i, j: usize| all[(j / draws.count * x.rows() + i, j % draws.count)];
            return Matrix::from_fn(x.rows(), self.stacked * draws.count, entry);
        }
        let seen = &*self.seen(x)?;
        let of = |(k, posterior): (u64, &Arc<Conditioned>)| {
            posterior.sample(task, seen, Draws { seed: draws.seed.wrapping_add(k), ..draws })
        };
        let mut all =
            Matrix::side_by_side((0..).zip(&self.posteriors).map(of).collect::<Result<_>>()?);
        if let Some(lens) = self.staged() {
            lens.add_effects(x, Quantity::Latent, &mut all)?;
            let deviation = lens.variance_of_effects(Quantity::value(draws.with_noise)).sqrt();
            let stream = &mut stream(!draws.seed, 0);
            all.columns_mut().flatten().for_each(|draw| *draw += deviation * normal(stream));
        }
        Ok(all)
    }

    /// In the shape of the targets as they arrived, in `parts`, and NaN where those are.
    pub fn leave_one_out(&self, task: &Task, parts: &[Arc<Observations>]) -> Result<Moments> {
        let each = self.posteriors.iter().map(|posterior| posterior.leave_one_out(task));
        if self.stacked == 0 && self.posteriors.len() == 1 {
            let mut found = joined(each)?;
            if let Some(lens) = self.staged() {
                // The effects saw each row, so its error is enlarged, as in generalised cross-validation.
                let Observations { x, y, .. } = &**self.posteriors[0].problem().data()?;
                for (i, &y) in y.col(0).iter().enumerate() {
                    found.mean[(i, 0)] = y + (found.mean[(i, 0)] - y) / (1.0 - lens.leverage);
                    found.variance[(i, 0)] += lens.variance_of_effects(Quantity::Observed);
                }
                lens.add_effects(x, Quantity::Latent, &mut found.mean)?;
            }
            return Ok(found);
        }
        let (each, rows) =
            (each.collect::<Result<Vec<_>>>()?, parts.iter().map(|part| part.rows()).sum());
        let mean = Matrix::from_fn(rows, parts[0].y.cols(), |_, _| f64::NAN)?;
        let (mut all, mut taken, mut first) =
            (Moments { variance: mean.clone(), mean }, vec![0; each.len()], 0);
        for part in parts {
            for (target, y) in part.y.columns().enumerate() {
                let k = target.min(each.len() - 1);
                for row in (0..y.len()).filter(|&row| !y[row].is_nan()) {
                    all.mean[(first + row, target)] = each[k].mean[(taken[k], 0)];
                    all.variance[(first + row, target)] = each[k].variance[taken[k]];
                    taken[k] += 1;
                }
            }
            first += part.rows();
        }
        Ok(all)
    }

    /// Conditioned on more rows. If `added` has an entry for each target, each gets its own posterior.
    pub fn updated(&self, task: &Task, added: &[Arc<Observations>]) -> Result<Self> {
        let update = |(target, rows): (usize, &Arc<Observations>)| {
            let posterior = if self.posteriors.len() == added.len() {
                self.posteriors[target].clone()
            } else {
                let (shared, data) = (&self.posteriors[0], self.posteriors[0].problem().data()?);
                let y = Matrix::from_column(data.y.col(target).to_vec());
                Arc::new(shared.with_observations(task, y, Some(data.noise.clone()))?)
            };
            Ok(if rows.rows() == 0 {
                posterior
            } else {
                Arc::new(posterior.updated(task, rows.clone())?)
            })
        };
        let posteriors = added.iter().enumerate().map(update).collect::<Result<_>>()?;
        Ok(Self { posteriors, ..self.clone() })
    }
}

fn joined(parts: impl Iterator<Item = Result<Marginals>>) -> Result<Moments> {
    let (mut means, mut variances) = (Vec::new(), Vec::new());
    for part in parts {
        let Marginals { mean, variance } = part?;
        variances.push(Matrix::from_column(variance).repeated(mean.cols())?);
        means.push(mean);
    }
    Ok(Moments { mean: Matrix::side_by_side(means), variance: Matrix::side_by_side(variances) })
}
