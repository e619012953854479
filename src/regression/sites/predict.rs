//! What the likelihood adds to the latent functions' predictions: exposure, and the law of a response.

use super::fitted::SiteGp;
use super::propagation::cavities;
use crate::likelihood::sites::{NumericLaw, Response};
use crate::numeric::normal::{NormalLaw, log_probability, log_sum};
use crate::numeric::{Matrix, blocks};
use crate::regression::member::Member;
use crate::regression::predict::mixed;
use crate::regression::{Moments, Points};
use crate::require;
use crate::runtime::{
    Error, Result, Stream, Task, ensure_memory, normal, refuse_beyond, refuse_overflow, stream,
};
use crate::solver::{Draws, Quantity};

/// Past this variance of its logarithm, a rate may be anything that a float can hold.
const WIDEST_LOG_RATE: f64 = 1e4;
/// A site this many times wider than its cavity leaves that few digits, and the posterior is as good.
const WEAK: f64 = 1e8;

/// Each component's weight, and its law of each latent function.
type Mixture<'a> = &'a [(f64, Vec<NormalLaw>)];

/// The functions' draws count their streams upwards.
fn noise_stream(draws: Draws, number: usize) -> Stream {
    stream(draws.seed, usize::MAX - 1 - number)
}

impl SiteGp {
    fn numeric(&self) -> Result<&dyn NumericLaw> {
        self.law.numeric().ok_or_else(|| Error::invalid("classes have no mean or quantiles"))
    }

    pub fn predict(
        &self,
        task: &Task,
        points: &Points,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Moments> {
        let Moments { mut mean, mut variance } =
            self.latent.predict(task, points, quantity, with_variance)?;
        mean.col_mut(0)
            .iter_mut()
            .enumerate()
            .for_each(|(row, mean)| *mean *= points.exposure(row));
        let law = self.numeric()?;
        for row in 0..variance.rows() {
            let spread = &mut variance[(row, 0)];
            *spread *= points.exposure(row).powi(2);
            if quantity == Quantity::Observed {
                *spread += law.noise_variance(mean[(row, 0)], *spread);
            }
        }
        self.latent.refuse_overflow(mean.columns().chain(variance.columns()))?;
        Ok(Moments { mean, variance })
    }

    pub fn covariance(&self, task: &Task, points: &Points, with_noise: bool) -> Result<Matrix> {
        let mut covariance = self.latent.covariance(task, points, with_noise)?;
        for (j, column) in covariance.columns_mut().enumerate() {
            column
                .iter_mut()
                .enumerate()
                .for_each(|(i, entry)| *entry *= points.exposure(i) * points.exposure(j));
        }
        if with_noise {
            let (law, mean) =
                (self.numeric()?, self.predict(task, points, Quantity::Latent, false)?.mean);
            (0..points.rows()).for_each(|i| {
                covariance[(i, i)] += law.noise_variance(mean[(i, 0)], covariance[(i, i)])
            });
        }
        let variances: Vec<f64> = (0..points.rows()).map(|i| covariance[(i, i)]).collect();
        self.latent.refuse_overflow(std::iter::once(&variances[..]))?;
        Ok(covariance)
    }

    /// With noise, a column per draw of the response. Otherwise all the draws of the first function, then
    /// of the second, and so on.
    pub fn sample(&self, task: &Task, points: &Points, draws: Draws) -> Result<Matrix> {
        let mut values = self.latent.sample(task, points, draws)?;
        for column in values.columns_mut() {
            column.iter_mut().enumerate().for_each(|(row, value)| *value *= points.exposure(row));
        }
        refuse_overflow(values.columns(), "a draw overflows")?;
        if !draws.with_noise {
            return Ok(values);
        }
        let Some(law) = self.law.numeric() else {
            return self.classes_of(task, points, draws, &values);
        };
        task.map(values.columns_mut().enumerate(), |(number, column)| {
            let stream = &mut noise_stream(draws, number);
            column.iter_mut().try_for_each(|value| law.draw(*value, stream).map(|y| *value = y))
        })?;
        refuse_overflow(values.columns(), "a draw overflows")?;
        Ok(values)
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
            self.latent.predict(task, points, Quantity::Observed, true)?;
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

    /// `entry` gives each of so many columns, from a point's number and the mixture there.
    fn by_point(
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
            if self.model.likelihood.has_log_link() {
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
                            .map(|k| NormalLaw { mean: mean[(i, k)], variance: variance[(i, k)] })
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
        let [found] = self.latent.by_point(task, points, part, mix)?;
        Ok(found)
    }

    fn log_predictive(&self, response: Response, mixture: Mixture) -> f64 {
        let term = |(weight, laws): &(f64, Vec<NormalLaw>)| {
            weight.ln() + self.law.log_predictive(response, laws)
        };
        log_sum(&mixture.iter().map(term).collect::<Vec<_>>())
    }

    pub fn quantiles(
        &self,
        task: &Task,
        points: &Points,
        probabilities: &[f64],
        with_noise: bool,
    ) -> Result<Matrix> {
        if !with_noise {
            let found = self.latent.quantiles(task, points, probabilities, false)?;
            return Matrix::from_fn(found.rows(), found.cols(), |i, j| {
                found[(i, j)] * points.exposure(i)
            });
        }
        require!(
            probabilities.iter().all(|&p| 0.0 < p && p < 1.0),
            "quantiles must lie between 0 and 1"
        );
        let law = self.numeric()?;
        self.by_point(task, points, probabilities.len(), |row, mixture, j| {
            let mixture: Vec<_> = mixture.iter().map(|(weight, laws)| (*weight, laws[0])).collect();
            law.quantile(points.exposure(row), &mixture, probabilities[j])
        })
    }

    pub fn log_density(&self, task: &Task, points: &Points, y: &Matrix) -> Result<Matrix> {
        require!(y.cols() == 1, "y has {} targets, but the model has 1", y.cols());
        require!(y.rows() == points.rows(), "X and y differ in length");
        let response = |row: usize| Response { y: y[(row, 0)], exposure: points.exposure(row) };
        self.model.likelihood.check(&(0..y.rows()).map(response).collect::<Vec<_>>())?;
        self.by_point(task, points, 1, |row, mixture, _| {
            self.log_predictive(response(row), mixture)
        })
    }

    /// A column for each of the classes.
    pub fn log_probabilities(&self, task: &Task, points: &Points) -> Result<Matrix> {
        self.by_point(task, points, self.model.likelihood.latents().max(2), |_, mixture, class| {
            self.log_predictive(Response { y: class as f64, exposure: 1.0 }, mixture)
        })
    }

    /// For each member with any weight, the latent function at each training row given the other rows.
    fn left_out(&self, task: &Task) -> Result<Vec<(f64, Vec<NormalLaw>)>> {
        task.map(self.latent.weighted_members(), |member| {
            let (posterior, data) = (&member.posteriors[0], member.posteriors[0].problem().data()?);
            let mut found: Vec<NormalLaw> =
                cavities(data, &posterior.row_precision(task)?).collect();
            let is_weak = |&row: &usize| data.noise[row] > WEAK * found[row].variance;
            let weak: Vec<usize> = (0..data.rows()).filter(is_weak).collect();
            if !weak.is_empty() {
                let f = posterior.predict(
                    task,
                    &data.x.select_rows(&weak)?,
                    Quantity::Observed,
                    true,
                )?;
                for (k, &row) in weak.iter().enumerate() {
                    found[row] = NormalLaw { mean: f.mean[(k, 0)], variance: f.variance[k] };
                }
            }
            Ok((member.weight, found))
        })
    }

    /// Each response given the sites of the others. The members keep their weights.
    pub fn leave_one_out(&self, task: &Task) -> Result<Moments> {
        let law = self.numeric()?;
        let moments = |(f, response): (NormalLaw, &Response)| {
            let (mean, variance) = match self.latent.rate_limit {
                None => (f.mean, f.variance),
                Some(_) if f.variance.is_infinite() => {
                    (response.exposure * f.mean.exp(), f.variance)
                }
                Some(limit) => {
                    let kept = f.variance * limit.share(f.mean, f.variance);
                    let mean = response.exposure * (f.mean + 0.5 * kept).exp();
                    (mean, mean * mean * kept.exp_m1())
                }
            };
            (
                mean,
                variance
                    + if variance.is_finite() { law.noise_variance(mean, variance) } else { 0.0 },
            )
        };
        let part = |(weight, laws): (f64, Vec<NormalLaw>)| {
            let (mean, variance) = laws.into_iter().zip(&self.data.responses).map(moments).unzip();
            (
                weight,
                Moments {
                    mean: Matrix::from_column(mean),
                    variance: Matrix::from_column(variance),
                },
            )
        };
        let [mean, variance] = mixed(self.left_out(task)?.into_iter().map(part).collect())?;
        Ok(Moments { mean, variance })
    }

    /// For each response, the probability of a smaller one given the others, and half that of an equal
    /// one. NaN where the others say nothing of it.
    pub fn leave_one_out_probabilities(&self, task: &Task) -> Result<Matrix> {
        let (law, members, responses) =
            (self.numeric()?, self.left_out(task)?, &self.data.responses);
        let widest = if self.model.likelihood.has_log_link() { WIDEST_LOG_RATE } else { f64::MAX };
        let below = |row: usize| -> f64 {
            let of = |f: NormalLaw| {
                if f.variance <= widest {
                    law.probability_below(responses[row], f)
                } else {
                    f64::NAN
                }
            };
            members.iter().map(|(weight, laws)| weight * of(laws[row])).sum()
        };
        let pieces = task
            .map(blocks(0..responses.len(), 256), |rows| Ok(rows.map(below).collect::<Vec<_>>()))?;
        Ok(Matrix::from_column(pieces.concat()))
    }
}
