//! One set of rows: its terms, and the posterior of their variances under each power.

use super::calendar::Calendar;
use super::family::{Structure, nearest};
use super::laplace::VariancePosterior;
use super::likelihood::SeriesLikelihood;
use super::power::{PowerScale, admits, least_clear_value};
use super::seasons::{cost_of_guess, days_per_step, spectral_periods};
use super::series::TimeSeries;
use super::settings::ForecastSettings;
use super::terms::periods_of;
use crate::numeric::vector::varies;
use crate::require;
use crate::runtime::{Result, Task};

const POWERS: [f64; 3] = [1.0, 0.5, 0.0];
/// In rows times states squared, the cost of a pass of the filter.
const LEARNING_BUDGET: usize = 200_000_000;
const LEARNING_ROWS: (usize, usize) = (1000, 20_000);
/// Plain numbers with no season are taken for years if there are fewer than this.
const FEW_ROWS: usize = 48;

pub struct Learned {
    pub series: TimeSeries,
    pub structure: Structure,
    pub posteriors: Vec<VariancePosterior>,
}

/// The lengths of step, in days, and the periods that the series may have.
fn candidates(
    settings: &ForecastSettings,
    calendar: &Calendar,
    series: &TimeSeries,
) -> Vec<(f64, Vec<f64>)> {
    if let Some(days) = calendar.days_per_step() {
        let seen = calendar.periods().into_iter().filter(|&period| period <= series.span());
        return vec![(days, settings.periods.clone().unwrap_or_else(|| seen.collect()))];
    }
    let options = settings.periods.clone().map_or_else(|| spectral_periods(series), |it| vec![it]);
    let lengths = |periods: &[f64]| match periods.first() {
        Some(&shortest) => vec![days_per_step(shortest)],
        None if series.len() < FEW_ROWS => vec![365.25],
        None => vec![365.25, 365.25 / 12.0, 1.0],
    };
    let with_lengths =
        |it: &Vec<f64>| lengths(it).into_iter().map(|days| (days, it.clone())).collect::<Vec<_>>();
    options.iter().flat_map(with_lengths).collect()
}

impl Learned {
    /// `earlier` is of much the same rows, and gives the searches their starts.
    pub fn choose(
        task: &Task,
        settings: &ForecastSettings,
        calendar: &Calendar,
        (series, shifts): (TimeSeries, &[f64]),
        earlier: Option<&Self>,
    ) -> Result<Self> {
        let is_guessed = calendar.days_per_step().is_none() && settings.periods.is_none();
        let (mut structures, mut seasonless) = (Vec::new(), Vec::new());
        for (days, periods) in candidates(settings, calendar, &series) {
            for family in nearest(&settings.families, days, &periods, &series) {
                let structure = |periods| family.structure(days, periods, &series, shifts);
                structures.push(structure(&periods)?);
                let has_guess = is_guessed && !periods.is_empty();
                seasonless.push(has_guess.then(|| structure(&[])).transpose()?);
            }
        }
        require!(!structures.is_empty(), "no family of terms suits the series");
        let least = series.values.iter().copied().fold(f64::INFINITY, f64::min);
        let is_clear = least >= least_clear_value(&series.values);
        let powers = POWERS.into_iter().filter(|&it| admits(it, least) && (it > 0.0 || is_clear));
        let powers: Vec<f64> = settings.power.map_or_else(|| powers.collect(), |it| vec![it]);
        let mut choice = 0;
        let is_constant = !varies(&series.values);
        if structures.len() > 1 && !is_constant {
            // Evidence compares only on the same rows.
            let widest = structures.iter().map(|it| it.states.width()).max();
            let (rows, power) = (learning_rows(widest.unwrap_or(1)), [powers[powers.len() / 2]]);
            let log_evidence = |structure: &Structure| -> Result<f64> {
                let found = posteriors(task, structure, (&series, rows), &power, &[])?;
                Ok(found.first().map_or(f64::NEG_INFINITY, |it| it.log_evidence))
            };
            let pairs: Vec<_> = structures.iter().zip(&seasonless).collect();
            let evidence = task.map(&pairs, |&(structure, seasonless)| {
                let with = log_evidence(structure)?;
                let Some(seasonless) = seasonless else { return Ok(with) };
                // A guessed season brings a prior for the trend too, and must not win by that.
                let cost = cost_of_guess(&periods_of(&structure.terms), series.span());
                Ok(if with - cost > log_evidence(seasonless)? { with } else { f64::NEG_INFINITY })
            })?;
            choice =
                (0..evidence.len()).fold(0, |a, b| if evidence[b] > evidence[a] { b } else { a });
        }
        let structure = structures.swap_remove(choice);
        let rows = learning_rows(structure.states.width());
        let earlier = earlier.filter(|it| {
            it.structure.sources == structure.sources && it.structure.mean == structure.mean
        });
        let known = earlier.map_or(&[][..], |earlier| &earlier.posteriors);
        let posteriors = match is_constant {
            true => Vec::new(),
            false => posteriors(task, &structure, (&series, rows), &powers, known)?,
        };
        let is_learned = is_constant || !posteriors.is_empty();
        require!(is_learned, "the values differ too little for this power; use power=1");
        Ok(Self { series, structure, posteriors })
    }

    pub fn best(&self) -> Option<&VariancePosterior> {
        self.posteriors.iter().max_by(|a, b| a.log_evidence.total_cmp(&b.log_evidence))
    }

    /// How many rows the variances are learned from, at most.
    pub fn most_rows(&self) -> usize {
        learning_rows(self.structure.states.width())
    }
}

fn learning_rows(width: usize) -> usize {
    (LEARNING_BUDGET / (width * width)).clamp(LEARNING_ROWS.0, LEARNING_ROWS.1)
}

/// At most `most` rows: the latest, and a quarter that are spread over all the earlier ones so
/// that slow terms are seen too. Their spacing is uneven, to keep out of step with any season.
fn thinned(count: usize, most: usize) -> Vec<usize> {
    if count <= most {
        return (0..count).collect();
    }
    let (spread, earlier) = (most / 4, count - most + most / 4);
    let stride = earlier as f64 / spread as f64;
    let jittered = |k: usize| (stride * (k as f64 + (0.618034 * (k * k) as f64).fract())) as usize;
    let mut rows: Vec<usize> = (0..spread).map(jittered).chain(earlier..count).collect();
    rows.dedup();
    rows
}

/// Each search starts from a `known` posterior on much the same scale, or else from the one before.
fn posteriors(
    task: &Task,
    structure: &Structure,
    (series, most_rows): (&TimeSeries, usize),
    powers: &[f64],
    known: &[VariancePosterior],
) -> Result<Vec<VariancePosterior>> {
    let sample = series.select(&thinned(series.len(), most_rows))?;
    let design = structure.states.design(&sample.covariates)?;
    let mut likelihood = SeriesLikelihood::new(task, &structure.states, &design)?;
    let mut found: Vec<VariancePosterior> = Vec::new();
    for &power in powers {
        let scale = PowerScale::of(series, power, structure.lag);
        // A root of values far from zero can round their differences away.
        if scale.unit > if power == 1.0 { 0.0 } else { 1e-15 * scale.centre.abs() } {
            let near = known.iter().find(|it| it.scale.is_near(scale));
            let start = near.or(found.last()).map_or(&structure.mean, |last| &last.normal.mode);
            let data = (&sample, scale);
            found.push(VariancePosterior::find(task, structure, &mut likelihood, data, start)?);
        }
    }
    found.retain(|posterior| posterior.log_evidence.is_finite());
    Ok(found)
}
