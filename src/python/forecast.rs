//! The forecaster, for one series or a table of many.

use pyo3::prelude::*;

use super::calendar::PyCalendar;
use super::convert::{Integers, Vector};
use super::records::{received, returned};
use super::runner::Runner;
use crate::forecast::frequency::StepHints;
use crate::forecast::panel::{LongTable, Panel, PanelRequest, PanelWindow, Times};
use crate::forecast::zone::Zone;
use crate::forecast::{
    self, Covariates, Family, FittedForecast, ForecastMember, ForecastSettings, Forecasts,
    PowerScale, Probability, Term, TermKind, TimeSeries, Volatility,
};
use crate::numeric::Matrix;
use crate::runtime::{Result, Task, named};

received!(Term, |kind: String,
                 scale: f64,
                 period: f64,
                 harmonics: usize,
                 falloff: f64,
                 column: usize,
                 centre: f64| {
    let kind = named("term", &TermKind::NAMES, &kind)?;
    Self { kind, scale, period, harmonics, falloff, column, centre }
});

returned!(Term, |term| ForecastTerm {
    kind: TermKind::NAMES.iter().find(|(_, kind)| *kind == term.kind).map(|(name, _)| *name),
    scale: term.scale,
    period: term.period,
    harmonics: term.harmonics,
    falloff: term.falloff,
    column: term.column,
    centre: term.centre,
});

received!(Volatility, |discount: f64, prior_rows: f64, spread: f64| {
    Self { discount, prior_rows, spread }
});

returned!(Volatility, |volatility| Volatility {
    discount: volatility.discount,
    prior_rows: volatility.prior_rows,
    spread: volatility.spread,
});

received!(Family, |days_per_step: f64,
                   lag: f64,
                   terms: Vec<Term>,
                   mean: Vector,
                   covariance: Matrix,
                   volatility: Volatility,
                   is_for_smooth: bool| {
    Self { days_per_step, lag, terms, mean: mean.0, covariance, volatility, is_for_smooth }
});

received!(ForecastSettings, |families: Vec<Family>,
                             periods: Option<Vec<f64>>,
                             power: Option<f64>,
                             finds_spikes: bool,
                             pairs: usize,
                             seed: u64| {
    Self { families, periods, power, finds_spikes, pairs, seed }
});

received!(Covariates, |times: Vector, clock: Vector, regressors: Matrix| {
    Self { times: times.0, clock: clock.0, regressors }
});

received!(ForecastMember, |power: f64,
                           centre: f64,
                           unit: f64,
                           weight: f64,
                           variances: Vec<f64>| {
    Self::new(PowerScale { power, centre, unit }, weight, variances)
});

returned!(ForecastMember, |member| ForecastMember {
    power: member.scale.power,
    centre: member.scale.centre,
    unit: member.scale.unit,
    weight: member.weight,
    variances: member.variances,
});

returned!(Forecasts, |found| Forecasts { values: found.values, deviations: found.deviations });

pub struct ForecastReport {
    model: FittedForecast,
    spikes: Vec<usize>,
    sources: Vec<usize>,
    mode: Vec<f64>,
    covariance: Matrix,
}

returned!(ForecastReport, |report| ForecastFit {
    model: PyFittedForecast(report.model),
    spikes: report.spikes,
    sources: report.sources,
    mode: Vector(report.mode),
    covariance: report.covariance,
});

fn probabilities(values: Vec<f64>) -> Vec<Probability> {
    values.into_iter().map(Probability::new).collect()
}

#[pyclass(frozen, name = "FittedForecast", module = "amble._core")]
pub struct PyFittedForecast(FittedForecast);

#[pymethods]
impl PyFittedForecast {
    #[new]
    fn new(
        terms: Vec<Term>,
        volatility: Volatility,
        covariates: Covariates,
        y: Vector,
        members: Vec<ForecastMember>,
    ) -> Result<Self> {
        let series = TimeSeries::new(covariates, y.0)?;
        FittedForecast::new(terms, volatility, series.select(&series.observed_rows())?, members)
            .map(Self)
    }

    #[staticmethod]
    fn fit(
        runner: Runner,
        settings: ForecastSettings,
        calendar: &PyCalendar,
        covariates: Covariates,
        y: Vector,
    ) -> PyResult<ForecastReport> {
        let series = TimeSeries::new(covariates, y.0)?;
        runner.run(|task| {
            let fit = forecast::fit(task, &settings, &calendar.0, &series)?;
            let covariance =
                fit.posterior.as_ref().map(|it| it.normal.covariance(task)).transpose()?;
            Ok(ForecastReport {
                model: fit.model,
                spikes: fit.spikes,
                sources: fit.sources,
                mode: fit.posterior.map(|posterior| posterior.normal.mode).unwrap_or_default(),
                covariance: covariance.unwrap_or_default(),
            })
        })
    }

    #[getter]
    fn terms(&self) -> Vec<Term> {
        self.0.terms.clone()
    }

    #[getter]
    fn volatility(&self) -> Volatility {
        self.0.states.volatility
    }

    #[getter]
    fn members(&self) -> Vec<ForecastMember> {
        self.0.members.clone()
    }

    fn quantiles(
        &self,
        runner: Runner,
        queries: Covariates,
        quantiles: Vec<f64>,
        with_deviation: bool,
    ) -> PyResult<Forecasts> {
        runner
            .run(|task| self.0.quantiles(task, &queries, &probabilities(quantiles), with_deviation))
    }

    fn components(&self, runner: Runner, queries: Covariates) -> PyResult<Forecasts> {
        runner.run(|task| self.0.components(task, &queries))
    }

    fn paths(
        &self,
        runner: Runner,
        queries: Covariates,
        count: usize,
        seed: u64,
    ) -> PyResult<Matrix> {
        runner.run(|task| self.0.paths(task, &queries, count, seed))
    }

    fn updated(&self, runner: Runner, covariates: Covariates, y: Vector) -> PyResult<Option<Self>> {
        let more = TimeSeries::new(covariates, y.0)?;
        forecast::check_values(&more, None)?;
        runner.run(|task| Ok(self.0.updated(task, &more)?.map(Self)))
    }
}

received!(LongTable, |series: Integers<u32>, times: Times, regressors: Matrix| {
    Self { series: series.0, times, regressors }
});

received!(Panel, |table: LongTable,
                  y: Vector,
                  count: usize,
                  zone: Zone,
                  hints: StepHints,
                  horizon: usize,
                  future: Option<LongTable>,
                  windows: usize,
                  step: usize| {
    let request = match windows {
        0 => PanelRequest::Forecast(future),
        _ => PanelRequest::Backtest { windows, step },
    };
    Self { table, values: y.0, count, zone, hints, horizon, request }
});

/// All the windows, one under another.
pub struct PanelForecast {
    series: Vec<u32>,
    times: Times,
    cutoffs: Times,
    truth: Vec<f64>,
    quantiles: Matrix,
    failures: Vec<(usize, String)>,
}

returned!(PanelForecast, |found| PanelForecast {
    series: Integers(found.series),
    times: found.times,
    cutoffs: found.cutoffs,
    truth: Vector(found.truth),
    quantiles: found.quantiles,
    failures: found.failures,
});

fn stacked(
    task: &Task,
    form: &Times,
    windows: &[PanelWindow],
    width: usize,
) -> Result<PanelForecast> {
    let each_row = || windows.iter().flat_map(|it| it.times.iter().map(move |time| (it, *time)));
    let mut quantiles = Matrix::zeros(each_row().count(), width)?;
    for (j, column) in quantiles.columns_mut().enumerate() {
        task.check()?;
        let values = windows.iter().flat_map(|window| {
            let value = move |i| window.quantiles.as_ref().map_or(f64::NAN, |found| found[(i, j)]);
            (0..window.times.len()).map(value)
        });
        column.iter_mut().zip(values).for_each(|(out, value)| *out = value);
    }
    let failure = |it: &PanelWindow| Some((it.series, it.quantiles.as_ref().err()?.clone()));
    Ok(PanelForecast {
        series: each_row().map(|(window, _)| window.series as u32).collect(),
        times: form.like(each_row().map(|(_, time)| time))?,
        cutoffs: form.like(each_row().map(|(window, _)| window.cutoff))?,
        truth: windows.iter().flat_map(|window| window.truth.iter().copied()).collect(),
        quantiles,
        failures: windows.iter().filter_map(failure).collect(),
    })
}

#[pyfunction]
pub fn forecast_panel(
    runner: Runner,
    panel: Panel,
    settings: ForecastSettings,
    quantiles: Vec<f64>,
) -> PyResult<PanelForecast> {
    let probabilities = probabilities(quantiles);
    runner.run(|task| {
        let windows = panel.run(task, &settings, &probabilities)?;
        stacked(task, &panel.table.times, &windows, probabilities.len())
    })
}
