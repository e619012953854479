//! A fitted forecaster: weighted members that share their terms and their series.

use super::filter::Filter;
use super::likelihood::ROWS_PER_CHECK;
use super::power::{PowerScale, admits};
use super::series::TimeSeries;
use super::states::{Part, States};
use super::terms::{Term, TermKind, periods_of};
use super::volatility::Volatility;
use crate::runtime::{Lazy, Result, Task};
use crate::{require, vectorized};

/// One power and one set of variances.
#[derive(Clone)]
pub struct ForecastMember {
    pub scale: PowerScale,
    pub weight: f64,
    pub variances: Vec<f64>,
    /// After the last row, which is all that a forecast needs.
    filter: Lazy<Filter>,
}

impl ForecastMember {
    pub fn new(scale: PowerScale, weight: f64, variances: Vec<f64>) -> Self {
        Self { scale, weight, variances, filter: Lazy::default() }
    }

    pub fn with_filter(self, filter: Filter) -> Result<Self> {
        self.filter.get(|| Ok(filter))?;
        Ok(self)
    }
}

pub struct FittedForecast {
    pub terms: Vec<Term>,
    pub states: States,
    /// In the order of time, with no gaps.
    pub series: TimeSeries,
    pub members: Vec<ForecastMember>,
    pub is_nonnegative: bool,
}

impl FittedForecast {
    /// The checks are for a saved model.
    pub fn new(
        terms: Vec<Term>,
        volatility: Volatility,
        series: TimeSeries,
        members: Vec<ForecastMember>,
    ) -> Result<Self> {
        require!(series.len() > 0, "the series has no values");
        let covariates = &series.covariates;
        let mut regressors = terms.iter().filter(|term| term.kind == TermKind::Regressor);
        let has_columns = regressors.all(|term| term.column < covariates.regressors.cols());
        let are_whole = members.iter().all(|member| member.variances.len() == terms.len());
        require!(has_columns && are_whole && !members.is_empty(), "the terms are incomplete");
        let is_nonnegative = series.values.iter().all(|&y| y >= 0.0);
        Ok(Self { states: States::of(&terms, volatility), terms, series, members, is_nonnegative })
    }

    pub fn parts(&self) -> Vec<Part> {
        let seasons = (0..periods_of(&self.terms).len()).map(Part::Season);
        let regressors = (self.series.covariates.regressors.cols() > 0).then_some(Part::Regressors);
        [Part::Trend].into_iter().chain(seasons).chain(regressors).chain([Part::Rest]).collect()
    }

    /// The filter after the first `count` rows, of which there is at least one.
    pub fn filtered(&self, task: &Task, member: &ForecastMember, count: usize) -> Result<Filter> {
        let run = || {
            let mut loadings = vec![0.0; self.states.width()];
            self.states.load(&self.series.covariates, 0, &mut loadings);
            let (time, z) =
                (self.series.times()[0], member.scale.standardised(self.series.values[0]));
            let first =
                Filter::start(&self.states.variances(&member.variances), time, &loadings, z);
            self.continued(task, member, first, 1..count)
        };
        if count < self.series.len() { run() } else { Ok(Filter::clone(member.filter.get(run)?)) }
    }

    /// The factors on a member's standard deviations, each with its probability.
    pub fn factors(&self, task: &Task, member: &ForecastMember) -> Result<[(f64, f64); 3]> {
        Ok(self.states.volatility.factors(self.filtered(task, member, self.series.len())?.recent))
    }

    fn continued(
        &self,
        task: &Task,
        member: &ForecastMember,
        mut filter: Filter,
        rows: std::ops::Range<usize>,
    ) -> Result<Filter> {
        let (states, series) = (&self.states, &self.series);
        let (variances, mut loadings) = (states.variances(&member.variances), filter.mean.clone());
        vectorized! {
            for row in rows {
                if row % ROWS_PER_CHECK == 0 {
                    task.check()?;
                }
                states.load(&series.covariates, row, &mut loadings);
                let z = member.scale.standardised(series.values[row]);
                filter.observe(states, &variances, series.times()[row], &loadings, z)?;
            }
            Ok(filter)
        }
    }

    /// With more rows and the same variances. `None` if a member's scale cannot take the values.
    pub fn updated(&self, task: &Task, more: &TimeSeries) -> Result<Option<Self>> {
        let (more, count) = (more.select(&more.observed_rows())?, self.series.len());
        let takes = |PowerScale { power, unit, .. }| {
            unit > 0.0 && count > 1 && more.values.iter().all(|&y| admits(power, y))
        };
        if !self.members.iter().all(|member| takes(member.scale)) {
            return Ok(None);
        }
        let joined = self.series.joined(&more)?;
        let is_later = joined.times().is_sorted();
        let series = if is_later { joined } else { joined.select(&joined.observed_rows())? };
        let fresh =
            |it: &ForecastMember| ForecastMember::new(it.scale, it.weight, it.variances.clone());
        let mut updated = Self::new(
            self.terms.clone(),
            self.states.volatility,
            series,
            self.members.iter().map(fresh).collect(),
        )?;
        if is_later {
            updated.members = task.map(&self.members, |member| {
                let (earlier, rows) =
                    (self.filtered(task, member, count)?, count..count + more.len());
                fresh(member).with_filter(updated.continued(task, member, earlier, rows)?)
            })?;
        }
        Ok(Some(updated))
    }
}
