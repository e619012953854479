//! Many series in one long table, each forecast or backtested on its own.

use std::collections::HashMap;

use super::calendar::{Calendar, Frequency, Time};
use super::fit::fit;
use super::frequency::StepHints;
use super::mixture::Probability;
use super::series::{Covariates, TimeSeries, picked};
use super::settings::ForecastSettings;
use super::zone::Zone;
use crate::numeric::Matrix;
use crate::require;
use crate::runtime::{Error, Result, Task, ensure_memory};

/// A series with fewer distinct times may show its step wrongly, or not at all.
const FEW_TIMES: usize = 8;
/// How many of the others are asked for theirs.
const MOST_ASKED: usize = 200;

/// A column of times.
#[derive(Debug, Clone)]
pub enum Times {
    Numbers(Vec<f64>),
    /// Counts of `tick` nanoseconds. The least count stands for a missing date.
    Dates {
        counts: Vec<i64>,
        tick: i128,
    },
}

impl Times {
    pub fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.len(),
            Self::Dates { counts, .. } => counts.len(),
        }
    }

    pub fn get(&self, row: usize) -> Result<Time> {
        match self {
            Self::Numbers(numbers) if numbers[row].is_finite() => Ok(Time::Number(numbers[row])),
            Self::Dates { counts, tick } if counts[row] > i64::MIN => {
                Time::date(i128::from(counts[row]).saturating_mul(*tick))
            }
            _ => Err(Error::invalid("a time is missing or infinite")),
        }
    }

    /// The times in this column's form. `None` is a missing one.
    pub fn like(&self, times: impl IntoIterator<Item = Option<Time>>) -> Result<Self> {
        let times = times.into_iter();
        let Self::Dates { tick, .. } = *self else {
            let number =
                |time| if let Some(Time::Number(number)) = time { number } else { f64::NAN };
            return Ok(Self::Numbers(times.map(number).collect()));
        };
        let count = |time| {
            let Some(Time::Date(date)) = time else { return Ok(i64::MIN) };
            require!(date % tick == 0, "freq is finer than the unit that the dates are held in");
            i64::try_from(date / tick).map_err(|_| {
                Error::invalid("the forecast runs past the last date that the dates' unit can hold")
            })
        };
        Ok(Self::Dates { counts: times.map(count).collect::<Result<_>>()?, tick })
    }
}

impl Calendar {
    pub fn covariates(&self, times: &[Time], regressors: Matrix) -> Result<Covariates> {
        require!(regressors.rows() == times.len(), "times and regressors differ in length");
        let (times, clock) =
            times.iter().map(|&time| self.position(time)).collect::<Result<_>>()?;
        Ok(Covariates { times, clock, regressors })
    }
}

/// Rows of all the series, in any order.
pub struct LongTable {
    /// The number of each row's series.
    pub series: Vec<u32>,
    pub times: Times,
    pub regressors: Matrix,
}

impl LongTable {
    fn rows_by_series(&self, count: usize) -> Vec<Vec<usize>> {
        let mut rows = vec![Vec::new(); count];
        for (row, &series) in self.series.iter().enumerate() {
            rows.get_mut(series as usize).into_iter().for_each(|rows| rows.push(row));
        }
        rows
    }

    /// The same rows in the order of time, and their times.
    fn sorted(&self, rows: &[usize]) -> Result<(Vec<usize>, Vec<Time>)> {
        let timed = rows.iter().map(|&row| Ok((row, self.times.get(row)?)));
        let mut timed = timed.collect::<Result<Vec<_>>>()?;
        timed.sort_by(|a, b| a.1.order(&b.1));
        Ok(timed.into_iter().unzip())
    }
}

pub enum PanelRequest {
    /// At the first rows of this table that come after each series, or else at its next steps.
    Forecast(Option<LongTable>),
    /// From `windows` cutoffs that are `step` apart, the last of them a horizon before the end.
    Backtest { windows: usize, step: usize },
}

pub struct Panel {
    pub table: LongTable,
    pub values: Vec<f64>,
    pub count: usize,
    pub zone: Zone,
    pub hints: StepHints,
    pub horizon: usize,
    pub request: PanelRequest,
}

/// One series' forecast from one cutoff.
pub struct PanelWindow {
    pub series: usize,
    pub cutoff: Option<Time>,
    pub times: Vec<Option<Time>>,
    /// Empty unless it is a backtest.
    pub truth: Vec<f64>,
    /// A column for each probability, or why there are none.
    pub quantiles: Result<Matrix, String>,
}

/// A series' own fault is recorded. Any other ends the run.
fn attempt<T>(outcome: Result<T>) -> Result<Result<T, String>> {
    match outcome {
        Err(error @ (Error::Invalid(_) | Error::BadPoint(_))) => Ok(Err(error.to_string())),
        outcome => outcome.map(Ok),
    }
}

impl Panel {
    pub fn run(
        &self,
        task: &Task,
        settings: &ForecastSettings,
        probabilities: &[Probability],
    ) -> Result<Vec<PanelWindow>> {
        let rows = self.table.rows_by_series(self.count);
        let (ahead, most) = match &self.request {
            PanelRequest::Forecast(future) => {
                (future.as_ref().map(|it| it.rows_by_series(self.count)), self.count * self.horizon)
            }
            PanelRequest::Backtest { windows, .. } => {
                let each = |rows: &Vec<usize>| windows * (rows.len().min(self.horizon) + 2);
                (None, rows.iter().map(each).sum())
            }
        };
        ensure_memory(most as f64 * (3 * probabilities.len() + 10) as f64, || {
            (format!("a table of {most} forecasts"), "Shorten the horizon, or use a Dask frame.")
        })?;
        let usual = self.usual_frequency(&rows);
        task.expect(self.count);
        let windows = task.map(rows.iter().enumerate(), |(number, rows)| {
            // One series alone may share its work among the threads.
            let work = PanelWork { task, panel: self, settings, probabilities, number };
            let ahead = ahead.as_ref().map_or(&[][..], |ahead| &ahead[number]);
            let windows = attempt(work.windows(rows, ahead, usual))?;
            task.advance(1);
            Ok(windows.unwrap_or_else(|cause| vec![work.failed(Vec::new(), cause)]))
        })?;
        Ok(windows.into_iter().flatten().collect())
    }

    /// The commonest among the longer series, if there is a short one that needs it.
    fn usual_frequency(&self, rows: &[Vec<usize>]) -> Option<Frequency> {
        if self.hints.frequency.is_some() || rows.iter().all(|rows| rows.len() >= FEW_TIMES) {
            return None;
        }
        let mut votes: HashMap<String, (usize, Frequency)> = HashMap::new();
        for rows in rows.iter().filter(|rows| rows.len() >= FEW_TIMES).take(MOST_ASKED) {
            let found =
                self.table.sorted(rows).and_then(|it| Calendar::of(&it.1, &self.zone, self.hints));
            if let Ok(Calendar { frequency, .. }) = found {
                votes.entry(format!("{frequency:?}")).or_insert((0, frequency)).0 += 1;
            }
        }
        votes.iter().max_by_key(|(name, (count, _))| (count, *name)).map(|(_, vote)| vote.1)
    }
}

struct PanelWork<'a> {
    task: &'a Task,
    panel: &'a Panel,
    settings: &'a ForecastSettings,
    probabilities: &'a [Probability],
    number: usize,
}

impl PanelWork<'_> {
    fn failed(&self, times: Vec<Time>, cause: String) -> PanelWindow {
        let mut times: Vec<_> = times.into_iter().map(Some).collect();
        times.resize(self.panel.horizon, None);
        let is_backtest = matches!(self.panel.request, PanelRequest::Backtest { .. });
        let truth = vec![f64::NAN; if is_backtest { times.len() } else { 0 }];
        PanelWindow { series: self.number, cutoff: None, times, truth, quantiles: Err(cause) }
    }

    /// A short series takes the usual frequency if its times are whole steps of that.
    fn calendar(&self, times: &[Time], usual: Option<Frequency>) -> Result<Calendar> {
        if times.len() < FEW_TIMES && usual.is_some() {
            let hints = StepHints { frequency: usual, ..StepHints::default() };
            let calendar = Calendar::of(times, &self.panel.zone, hints)?;
            let steps = calendar.covariates(times, Matrix::zeros(times.len(), 0)?)?.times;
            let stay_apart =
                (1..times.len()).all(|i| times[i] == times[i - 1] || steps[i] > steps[i - 1]);
            if stay_apart && steps.iter().all(|step| step.fract() == 0.0) {
                return Ok(calendar);
            }
        }
        Calendar::of(times, &self.panel.zone, self.panel.hints)
    }

    fn windows(
        &self,
        rows: &[usize],
        ahead: &[usize],
        usual: Option<Frequency>,
    ) -> Result<Vec<PanelWindow>> {
        let Panel { table, values, horizon, request, .. } = self.panel;
        require!(!rows.is_empty(), "it has no rows");
        let (rows, times) = table.sorted(rows)?;
        let (calendar, last) = (self.calendar(&times, usual)?, times[times.len() - 1]);
        let covariates = calendar.covariates(&times, table.regressors.select_rows(&rows)?)?;
        let series = TimeSeries { covariates, values: picked(values, &rows) };
        let (times, regressors) = match request {
            PanelRequest::Backtest { windows, step } => {
                let back = (0..*windows).rev().map(|window| (horizon + window * step) as i64);
                let window = |back| self.backtest(&calendar, &series, &times, back);
                return self.task.map(back, window);
            }
            PanelRequest::Forecast(None) => {
                (calendar.times_after(last, *horizon)?, Matrix::zeros(*horizon, 0)?)
            }
            PanelRequest::Forecast(Some(future)) => {
                let (rows, times) = future.sorted(ahead)?;
                let first = times.partition_point(|&time| time <= last);
                let (count, chosen) = (times.len() - first, first..first + horizon);
                if count < *horizon {
                    let cause =
                        format!("future has {count} rows after its last time, not {horizon}");
                    return Ok(vec![self.failed(calendar.times_after(last, *horizon)?, cause)]);
                }
                (times[chosen.clone()].to_vec(), future.regressors.select_rows(&rows[chosen])?)
            }
        };
        let quantiles =
            self.quantiles(&calendar, &series, &calendar.covariates(&times, regressors)?)?;
        let times = times.into_iter().map(Some).collect();
        Ok(vec![PanelWindow {
            series: self.number,
            cutoff: None,
            times,
            truth: Vec::new(),
            quantiles,
        }])
    }

    /// From `back` steps before the end, at the series' own rows within the horizon.
    fn backtest(
        &self,
        calendar: &Calendar,
        series: &TimeSeries,
        times: &[Time],
        back: i64,
    ) -> Result<PanelWindow> {
        let start = series.times()[series.len() - 1] - back as f64 + 1e-9;
        let upto = |limit: f64| series.times().partition_point(|&time| time <= limit);
        let (split, end) = (upto(start), upto(start + self.panel.horizon as f64));
        // A gap need not have its regressors.
        let regressors = &series.covariates.regressors;
        let is_usable = |&row: &usize| {
            !series.values[row].is_nan() || regressors.columns().all(|it| it[row].is_finite())
        };
        let rows: Vec<usize> = (split..end).filter(is_usable).collect();
        let (past, later) =
            (series.select(&(0..split).collect::<Vec<_>>())?, series.select(&rows)?);
        let cutoff = calendar.time_at(start.floor() as i64)?;
        let quantiles = match split {
            0 => Err("it has no rows before a cutoff".into()),
            _ => self.quantiles(calendar, &past, &later.covariates)?,
        };
        Ok(PanelWindow {
            series: self.number,
            cutoff: times[..split].last().copied().filter(|&last| last > cutoff).or(Some(cutoff)),
            times: rows.iter().map(|&row| Some(times[row])).collect(),
            truth: later.values,
            quantiles,
        })
    }

    fn quantiles(
        &self,
        calendar: &Calendar,
        series: &TimeSeries,
        queries: &Covariates,
    ) -> Result<Result<Matrix, String>> {
        attempt(fit(self.task, self.settings, calendar, series).and_then(|fit| {
            Ok(fit.model.quantiles(self.task, queries, self.probabilities, false)?.values)
        }))
    }
}
