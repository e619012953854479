//! Quantiles, spreads and components of new values, over all the members.

use super::fitted::FittedForecast;
use super::mixture::{Probability, ValueLaw, pooled};
use super::power::raised_slope;
use super::series::Covariates;
use super::smoothing::QuerySchedule;
use super::states::Part;
use crate::numeric::{Matrix, ascending_order, blocks};
use crate::require;
use crate::runtime::{Result, Task, ensure_memory};

/// Numbers held at once, over all the members.
const MOST_MOMENTS: usize = 4_000_000;
const ROWS_PER_THREAD: usize = 256;

/// A row for each query, and a column for each quantile or part.
pub struct Forecasts {
    pub values: Matrix,
    /// Of the value, in one column, or of each part. It has no columns if it was not asked for.
    pub deviations: Matrix,
}

/// Each member's mean and variance, for each part of one query.
type MemberMoments<'a> = dyn Fn(usize, usize) -> (f64, f64) + 'a;

impl FittedForecast {
    pub fn check_queries(&self, queries: &Covariates) -> Result<()> {
        let regressors = &queries.regressors;
        let width = self.series.covariates.regressors.cols();
        require!(regressors.cols() == width, "the model was fitted to {width} regressors");
        require!(regressors.is_finite(), "a regressor is missing at a time to be forecast");
        Ok(())
    }

    pub fn quantiles(
        &self,
        task: &Task,
        queries: &Covariates,
        probabilities: &[Probability],
        with_deviation: bool,
    ) -> Result<Forecasts> {
        let columns = (probabilities.len(), usize::from(with_deviation));
        let top = Probability::new(0.999);
        let factors = task.map(&self.members, |member| self.factors(task, member))?;
        self.summarise(task, queries, &[None], columns, &|moments| {
            let law = self.law(moments, &factors);
            let quantiles = probabilities.iter().map(|&probability| law.quantile(probability));
            quantiles.chain(with_deviation.then(|| law.standard_deviation(top))).collect()
        })
    }

    /// Each part is what it adds to those before it, on the scale of y. The last is whatever is
    /// left of the median. Deviations come from the slope of the map to y.
    pub fn components(&self, task: &Task, queries: &Covariates) -> Result<Forecasts> {
        let parts: Vec<_> = [None].into_iter().chain(self.parts().into_iter().map(Some)).collect();
        let (count, half) = (parts.len() - 1, Probability::new(0.5));
        let factors = task.map(&self.members, |member| self.factors(task, member))?;
        self.summarise(task, queries, &parts, (count, count), &|moments| {
            let mut effects = vec![Vec::new(); count];
            for (index, member) in self.members.iter().enumerate() {
                let (mut z, mut before, scale) = (0.0, 0.0, member.scale);
                for (part, effects) in effects.iter_mut().enumerate() {
                    let (mean, variance) = moments(index, part + 1);
                    z += mean;
                    let y = scale.restored(z);
                    let is_flat = y == 0.0 && scale.power < 1.0;
                    let slope =
                        if is_flat { 0.0 } else { scale.unit / raised_slope(y, scale.power) };
                    let deviation = slope * variance.max(0.0).sqrt();
                    effects.extend(factors[index].map(|(factor, share)| {
                        (member.weight * share, y - before, deviation * factor)
                    }));
                    before = y;
                }
            }
            let (mut means, deviations): (Vec<f64>, Vec<f64>) =
                effects.iter().map(|effects| pooled(effects)).unzip();
            let median = self.law(moments, &factors).quantile(half);
            means[count - 1] = median - means[..count - 1].iter().sum::<f64>();
            [means, deviations].concat()
        })
    }

    fn law(&self, moments: &MemberMoments, factors: &[[(f64, f64); 3]]) -> ValueLaw {
        let mut law = ValueLaw::new(self.is_nonnegative);
        for (index, member) in self.members.iter().enumerate() {
            let ((mean, variance), scale) = (moments(index, 0), member.scale);
            let deviation = (variance.max(0.0) + self.states.noise(&member.variances)).sqrt();
            let mean = scale.centre + scale.unit * mean;
            for (factor, share) in factors[index] {
                law.add(scale.power, member.weight * share, mean, scale.unit * deviation * factor);
            }
        }
        law
    }

    /// `summary` gives one query's row of values, then its row of deviations.
    fn summarise(
        &self,
        task: &Task,
        queries: &Covariates,
        parts: &[Option<Part>],
        columns: (usize, usize),
        summary: &(dyn Fn(&MemberMoments) -> Vec<f64> + Sync),
    ) -> Result<Forecasts> {
        self.check_queries(queries)?;
        ensure_memory(queries.len() as f64 * (columns.0 + columns.1) as f64, || {
            ("the forecast".into(), "Ask for fewer times or quantiles at once.")
        })?;
        let mut values = Matrix::zeros(queries.len(), columns.0)?;
        let mut deviations = Matrix::zeros(queries.len(), columns.1)?;
        let order = ascending_order(task, &queries.times)?.1;
        for rows in order.chunks(MOST_MOMENTS.div_ceil(2 * self.members.len() * parts.len())) {
            let chosen = queries.select(rows)?;
            let schedule = QuerySchedule::new(self, &chosen);
            let moments =
                task.map(&self.members, |member| schedule.moments(task, member, parts))?;
            let summaries = task.map(blocks(0..rows.len(), ROWS_PER_THREAD), |block| {
                let of =
                    |query| summary(&|member, part| moments[member][query * parts.len() + part]);
                Ok(block.map(of).collect::<Vec<_>>())
            })?;
            for (&row, found) in rows.iter().zip(summaries.iter().flatten()) {
                let outputs = values.columns_mut().chain(deviations.columns_mut());
                outputs.zip(found).for_each(|(column, value)| column[row] = *value);
            }
        }
        Ok(Forecasts { values, deviations })
    }
}
