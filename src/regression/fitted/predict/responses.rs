//! Classes, counts and heavy tails: the law of a new response, given those of the latent functions.

use super::Points;
use crate::likelihood::sites::{Response, RowLaw};
use crate::numeric::normal::{NormalLaw, log_probability, log_sum};
use crate::numeric::{Matrix, blocks};
use crate::regression::fitted::member::Member;
use crate::regression::{FittedGp, FittedSites, Moments};
use crate::runtime::{
    Error, Result, Stream, Task, ensure_memory, normal, refuse_beyond, refuse_overflow, stream,
};
use crate::solver::{Draws, Quantity};

/// Past this variance of its logarithm, a rate may be anything that a float can hold.
pub const WIDEST_LOG_RATE: f64 = 1e4;

/// Each component's weight, and its law of each latent function.
type Mixture<'a> = &'a [(f64, Vec<NormalLaw>)];

/// These are numbered from the top down, so as not to meet those of the functions' draws.
fn noise_stream(draws: Draws, number: usize) -> Stream {
    stream(draws.seed, usize::MAX - 1 - number)
}

pub fn log_predictive(law: &dyn RowLaw, response: Response, mixture: Mixture) -> f64 {
    let term =
        |(weight, laws): &(f64, Vec<NormalLaw>)| weight.ln() + law.log_predictive(response, laws);
    log_sum(&mixture.iter().map(term).collect::<Vec<_>>())
}

impl FittedGp {
    /// A column for each of the classes.
    pub fn log_probabilities(&self, task: &Task, points: &Points) -> Result<Matrix> {
        let sites =
            self.sites.as_ref().ok_or_else(|| Error::invalid("the model has no classes"))?;
        self.by_mixture(
            task,
            points,
            sites.model.likelihood.latents().max(2),
            |_, mixture, class| log_predictive(&*sites.law, Response::of(class as f64), mixture),
        )
    }

    /// A draw of the response for each draw of the `functions`.
    pub(super) fn responses_given(
        &self,
        task: &Task,
        sites: &FittedSites,
        points: &Points,
        draws: Draws,
        mut functions: Matrix,
    ) -> Result<Matrix> {
        let Some(law) = sites.law.numeric() else {
            return self.classes_of(task, points, draws, &functions);
        };
        task.map(functions.columns_mut().enumerate(), |(number, column)| {
            let stream = &mut noise_stream(draws, number);
            column.iter_mut().enumerate().try_for_each(|(row, value)| {
                law.draw(*value, points.exposure(row), stream).map(|y| *value = y)
            })
        })?;
        refuse_overflow(functions.columns(), "a draw overflows")?;
        Ok(functions)
    }

    /// The class whose log probability is highest after Gumbel noise, which is a draw from them. That noise
    /// is a rising function of the class's noisy draw, so near points agree as their functions do.
    fn classes_of(
        &self,
        task: &Task,
        points: &Points,
        draws: Draws,
        functions: &Matrix,
    ) -> Result<Matrix> {
        let logs = self.log_probabilities(task, points)?;
        let Moments { mean, variance } =
            self.at_unit_exposure(task, points, Quantity::Observed, true)?;
        let mut classes = Matrix::zeros(points.rows(), draws.count)?;
        task.map(classes.columns_mut().enumerate(), |(number, column)| {
            let stream = &mut noise_stream(draws, number);
            for (row, class) in column.iter_mut().enumerate() {
                let mut noisy =
                    |k: usize| functions[(row, k * draws.count + number)] + normal(stream);
                if mean.cols() == 1 {
                    *class = f64::from(noisy(0) > 0.0);
                    continue;
                }
                let merit = |k: usize| {
                    let score = (noisy(k) - mean[(row, k)]) / (1.0 + variance[(row, k)]).sqrt();
                    (k, logs[(row, k)] - (-log_probability(score).0).ln())
                };
                *class = (0..mean.cols())
                    .map(merit)
                    .max_by(|a, b| a.1.total_cmp(&b.1))
                    .map_or(0, |best| best.0) as f64;
            }
            Ok(())
        })?;
        Ok(classes)
    }

    /// A matrix with a row per point. `entry` is given the point's number, the mixture there, and a
    /// column's number.
    pub(super) fn by_mixture(
        &self,
        task: &Task,
        points: &Points,
        columns: usize,
        entry: impl Fn(usize, Mixture, usize) -> f64 + Sync,
    ) -> Result<Matrix> {
        ensure_memory(2.0 * points.rows() as f64 * columns as f64, || {
            (format!("{columns} results at {} points", points.rows()), "Predict in batches.")
        })?;
        let part = |member: &Member, x: &Matrix| member.predict(task, x, Quantity::Observed, true);
        let mix = |row: &dyn Fn(usize) -> usize, parts: Vec<(f64, Moments)>| {
            if self.rate_limit.is_some() {
                refuse_beyond(
                    WIDEST_LOG_RATE,
                    parts.iter().map(|(_, f)| f.variance.col(0)),
                    "the count could be of any size. Leave that row out, or use predict_latent, which \
                     gives the logarithm of the rate",
                )?;
            }
            let numbers: Vec<usize> = (0..parts[0].1.mean.rows()).map(row).collect();
            let pieces = task.map(blocks(0..numbers.len(), 64), |rows| {
                let mut found = Matrix::zeros(rows.len(), columns)?;
                for (place, i) in rows.enumerate() {
                    let laws = |Moments { mean, variance }: &Moments| {
                        (0..mean.cols())
                            .map(|k| NormalLaw {
                                mean: mean[(i, k)],
                                variance: variance[(i, k)] + points.known_noise(numbers[i]),
                            })
                            .collect()
                    };
                    let mixture: Vec<_> =
                        parts.iter().map(|(weight, f)| (*weight, laws(f))).collect();
                    for j in 0..columns {
                        task.check()?;
                        found[(place, j)] = entry(numbers[i], &mixture, j);
                    }
                }
                Ok(found)
            })?;
            Ok([Matrix::stack(&pieces.iter().collect::<Vec<_>>())?])
        };
        let [found] = self.by_point(task, points, part, mix)?;
        Ok(found)
    }
}
