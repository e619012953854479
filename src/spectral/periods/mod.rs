//! Finding a period: a scan of the whole range proposes, and a periodic GP chooses.
//! `docs/methods.md` describes the method.

mod background;
mod choice;
mod evidence;
mod pulses;
mod scan;
mod series;

pub use series::Cadence;

use crate::numeric::robust::rows_without_strays;
use crate::numeric::vector::is_workable;
use crate::require;
use crate::runtime::{Result, Task, ensure_memory};
use choice::PeriodChoice;
use series::{OVERSAMPLING, UnitSeries};

const FEWEST_TIMES: usize = 6;
const MOST_FREQUENCIES: f64 = 1e9;

#[derive(Clone, Copy)]
pub struct PeriodSearch<'a> {
    pub times: &'a [f64],
    pub y: &'a [f64],
    /// Known noise variances, or none.
    pub variances: &'a [f64],
    /// The shortest and the longest period.
    pub bounds: Option<(f64, f64)>,
    /// The scan covers no more cycles over the series than this, from the longest period down.
    pub most_cycles: f64,
    pub count: usize,
}

#[derive(Debug, Clone, Default)]
pub struct FoundPeriods {
    /// Best first. Empty if there are too few distinct times.
    pub periods: Vec<f64>,
    /// Of a period within that peak, over none.
    pub log_evidences: Vec<f64>,
    /// Of the best period: the variance of each harmonic, and their sum at each row.
    pub harmonics: Vec<f64>,
    pub fitted: Vec<f64>,
    /// The shortest period searched, if a budget stopped the scan short of what was wanted.
    pub cut_at: Option<f64>,
}

/// The default bounds follow from the span of the times, so without bounds any stray times are left out.
pub fn find_periods(task: &Task, search: PeriodSearch) -> Result<FoundPeriods> {
    let PeriodSearch { times, y, variances, bounds, .. } = search;
    require!(times.len() == y.len(), "there must be a time for each value");
    let Some(rows) = rows_without_strays(bounds.is_none().then_some(times).into_iter()) else {
        return on_all_rows(task, search);
    };
    let [times, y, variances]: &[Vec<f64>; 3] = &[times, y, variances]
        .map(|all| rows.iter().filter_map(|&row| all.get(row).copied()).collect());
    let found = on_all_rows(task, PeriodSearch { times, y, variances, ..search })?;
    let mut fitted = vec![0.0; search.y.len()];
    rows.iter().zip(&found.fitted).for_each(|(&row, &value)| fitted[row] = value);
    Ok(FoundPeriods { fitted, ..found })
}

fn on_all_rows(task: &Task, search: PeriodSearch) -> Result<FoundPeriods> {
    let PeriodSearch { times, y, variances, count, .. } = search;
    require!(
        is_workable(times) && is_workable(y),
        "rescale t and y, so that their ranges lie between 1e-100 and 1e100"
    );
    ensure_memory(60.0 * y.len() as f64, || {
        (format!("a search for periods in {} rows", y.len()), "Average or split the series.")
    })?;
    let Some(series) = &UnitSeries::new(task, [times, y, variances], FEWEST_TIMES)? else {
        return Ok(FoundPeriods::default());
    };
    let (low, high) = series.range(search.bounds);
    let range = (low, high.min(low + search.most_cycles.max(y.len() as f64)));
    require!(
        range.1 - low <= MOST_FREQUENCIES / OVERSAMPLING,
        "those bounds hold {:.1e} frequencies to search, and the limit is {MOST_FREQUENCIES:.0e}. Raise the shortest period",
        (range.1 - low) * OVERSAMPLING
    );
    require!(low < 1e12, "periods that short are lost in the rounding of these times");
    let mut choice = PeriodChoice::new(task, series, range)?;
    let mut trials = choice.choose(count)?;
    trials.truncate(count.max(1));
    let none = choice.without_period()?;
    let wave = choice.waveform(trials[0])?;
    let fitted = series.places.iter().map(|&place| series.unit * wave.fitted[place]).collect();
    // By default a user expects at least the periods of two usual gaps.
    let wanted = if search.bounds.is_some() { high } else { 0.4 / series.usual_gap };
    let (shortest, longest) = search.bounds.unwrap_or((0.0, f64::INFINITY));
    Ok(FoundPeriods {
        periods: trials
            .iter()
            .map(|it| (series.span / it.frequency).clamp(shortest, longest))
            .collect(),
        log_evidences: trials.iter().map(|trial| choice.score(trial) - none).collect(),
        harmonics: wave.variances.iter().map(|variance| series.unit.powi(2) * variance).collect(),
        fitted,
        cut_at: (range.1 < wanted).then_some(series.span / range.1),
    })
}
