//! Fitting one series: learn from it, set any stray values aside, mark any jumps, and learn again.

use super::calendar::Calendar;
use super::fitted::FittedForecast;
use super::laplace::VariancePosterior;
use super::learned::Learned;
use super::mixture::Probability;
use super::power::admits;
use super::series::{TimeSeries, picked};
use super::settings::ForecastSettings;
use super::spikes::{find_shift, find_spikes, most_spikes};
use crate::require;
use crate::runtime::{Result, Task};

const SPIKE_ROUNDS: usize = 3;
/// A value that was set aside comes back unless it is in a tail this small, once it is left out.
const SPIKE_TAIL: f64 = 1e-3;
const MOST_SHIFTS: usize = 3;
/// The log evidence that a shift must gain.
const SHIFT_EVIDENCE: f64 = 12.0;
const LARGEST_VALUE: f64 = 1e290;

pub struct ForecastFit {
    pub model: FittedForecast,
    /// The rows that were set aside, ascending.
    pub spikes: Vec<usize>,
    /// What learning a prior needs: the terms' places in their family, and their posterior under
    /// the likeliest power. A constant series has none.
    pub sources: Vec<usize>,
    pub posterior: Option<VariancePosterior>,
}

pub fn check_values(series: &TimeSeries, power: Option<f64>) -> Result<()> {
    for (row, &y) in series.values.iter().enumerate().filter(|(_, y)| !y.is_nan()) {
        require!(y.abs() <= LARGEST_VALUE, "y must be finite and within 1e290; it holds {y:e}");
        if let Some(power) = power {
            require!(admits(power, y), "power={power} cannot take the value {y}; use power=1");
        }
        let regressors = &series.covariates.regressors;
        let is_known = regressors.columns().all(|column| column[row].is_finite());
        require!(is_known, "a regressor is missing in a row that has a value of y");
    }
    Ok(())
}

pub fn fit(
    task: &Task,
    settings: &ForecastSettings,
    calendar: &Calendar,
    series: &TimeSeries,
) -> Result<ForecastFit> {
    check_values(series, settings.power)?;
    let screening = Screening { task, settings, calendar, series, rows: series.observed_rows() };
    require!(!screening.rows.is_empty(), "every value of y is missing");
    let whole = screening.without(&[], None)?;
    // Among mostly zeros, the large values are the point.
    let is_sparse = 2 * series.values.iter().filter(|&&y| y == 0.0).count() > screening.rows.len();
    let cleaned = if settings.finds_spikes && !is_sparse { screening.run(&whole)? } else { None };
    let (mut learned, spikes) = cleaned.unwrap_or((whole, Vec::new()));
    if settings.finds_spikes && !is_sparse {
        learned = screening.with_shifts(learned)?;
    }
    let (model, posterior) = (learned.model(task, settings)?, learned.best().cloned());
    Ok(ForecastFit { model, spikes, sources: learned.structure.sources, posterior })
}

struct Screening<'a> {
    task: &'a Task,
    settings: &'a ForecastSettings,
    calendar: &'a Calendar,
    series: &'a TimeSeries,
    /// Those that have a value, in the order of time.
    rows: Vec<usize>,
}

impl Screening<'_> {
    fn kept(&self, spikes: &[usize]) -> Vec<usize> {
        self.rows.iter().copied().filter(|row| spikes.binary_search(row).is_err()).collect()
    }

    fn without(&self, spikes: &[usize], earlier: Option<&Learned>) -> Result<Learned> {
        let series = self.series.select(&self.kept(spikes))?;
        Learned::choose(self.task, self.settings, self.calendar, (series, &[]), earlier)
    }

    /// Left to the other terms, one large jump would pass for a steep trend and a saw-toothed season.
    fn with_shifts(&self, mut learned: Learned) -> Result<Learned> {
        let evidence = |it: &Learned| it.best().map_or(0.0, |best| best.log_evidence);
        let mut shifts = Vec::new();
        for _ in 0..MOST_SHIFTS {
            let Some(time) = find_shift(self.task, &learned)? else { break };
            shifts.push(time);
            let rows = (learned.series.clone(), &shifts[..]);
            let next = Learned::choose(self.task, self.settings, self.calendar, rows, None)?;
            if evidence(&next) < evidence(&learned) + SHIFT_EVIDENCE {
                break;
            }
            learned = next;
        }
        Ok(learned)
    }

    /// The spikes, and what is learned without them. `None` if there are none, or too many.
    fn run(&self, whole: &Learned) -> Result<Option<(Learned, Vec<usize>)>> {
        let (mut cleaned, mut spikes) = (None, Vec::new());
        for _ in 0..SPIKE_ROUNDS {
            let earlier: &Learned = cleaned.as_ref().unwrap_or(whole);
            let found = picked(&self.kept(&spikes), &find_spikes(self.task, earlier)?);
            if found.is_empty() {
                break;
            }
            spikes.extend(found);
            spikes.sort_unstable();
            if spikes.len() > most_spikes(self.rows.len()) {
                return Ok(None);
            }
            let next = self.without(&spikes, Some(earlier))?;
            // Unless the spikes had inflated the unit, the variances that found them were sound.
            let scales = earlier.best().zip(next.best());
            let is_settled = scales.is_some_and(|(a, b)| a.scale.is_near(b.scale));
            cleaned = Some(next);
            if is_settled {
                break;
            }
        }
        let Some(cleaned) = cleaned else { return Ok(None) };
        let confirmed = self.confirmed(&cleaned, &spikes)?;
        Ok(match confirmed.len() {
            0 => None,
            count if count == spikes.len() => Some((cleaned, spikes)),
            _ => Some((self.without(&confirmed, Some(&cleaned))?, confirmed)),
        })
    }

    /// In a short series a spike distorts the variances, and can make a sound value look like one.
    fn confirmed(&self, cleaned: &Learned, spikes: &[usize]) -> Result<Vec<usize>> {
        if cleaned.series.len() > cleaned.most_rows() {
            return Ok(spikes.to_vec());
        }
        let at_modes = ForecastSettings { pairs: 0, ..self.settings.clone() };
        let (suspects, tails) = (self.series.select(spikes)?, [SPIKE_TAIL, 1.0 - SPIKE_TAIL]);
        let model = cleaned.model(self.task, &at_modes)?;
        let ends = model
            .quantiles(self.task, &suspects.covariates, &tails.map(Probability::new), false)?
            .values;
        let is_outside = |&i: &usize| !(ends[(i, 0)]..=ends[(i, 1)]).contains(&suspects.values[i]);
        let far: Vec<usize> = (0..spikes.len()).filter(is_outside).collect();
        // A peak that comes again a season later is part of it, if the season can be that sharp.
        let terms = cleaned.structure.terms.iter();
        let sharp =
            terms.filter(|it| it.kind.is_season() && it.period < 2.0 * (it.harmonics + 1) as f64);
        let period = sharp.map(|term| term.period).fold(0.0, f64::max);
        let (times, is_high) = (suspects.times(), |i: usize| suspects.values[i] > ends[(i, 1)]);
        let recurs = |i: usize| {
            let is_apart = |j: usize| ((times[i] - times[j]).abs() - period).abs() < 0.95;
            period > 0.0 && far.iter().any(|&j| is_apart(j) && is_high(i) == is_high(j))
        };
        // Without its last value a constant would be forecast for certain, though it just changed.
        let ends_constant =
            |i: usize| cleaned.best().is_none() && self.rows.last() == Some(&spikes[i]);
        Ok(far.iter().filter(|&&i| !recurs(i) && !ends_constant(i)).map(|&i| spikes[i]).collect())
    }
}
