//! From the length of a step and the seasons to the terms, and the prior of their log variances.

use super::series::TimeSeries;
use super::states::States;
use super::terms::{Term, TermKind, periods_of};
use super::volatility::Volatility;
use crate::numeric::vector::{largest_magnitude, mean, mean_square, varies};
use crate::numeric::{Matrix, cholesky};
use crate::runtime::{Result, Task};

/// A family's time scales follow the calendar for steps within this factor of its own. Beyond it
/// they follow the steps, or the series would have no term at the scale of a few of them.
const MOST_STRETCH: f64 = 4.0;
/// The mean and variance of the log variance of a regressor's effect.
const REGRESSOR_PRIOR: (f64, f64) = (-2.0, 9.0);
/// The same mean for a jump in the level.
const SHIFT_MEAN: f64 = 3.0;

/// The model for one length of step, such as a month.
#[derive(Debug, Clone)]
pub struct Family {
    pub days_per_step: f64,
    /// The variances are in units of the mean absolute change over this many steps.
    pub lag: f64,
    pub terms: Vec<Term>,
    /// The normal prior of the log variances.
    pub mean: Vec<f64>,
    pub covariance: Matrix,
    pub volatility: Volatility,
    /// Whether to try it only on a smooth series, beside another family with the same step.
    pub is_for_smooth: bool,
}

/// A family fitted to the steps, seasons and regressors of one series.
#[derive(Debug, Clone)]
pub struct Structure {
    pub terms: Vec<Term>,
    pub states: States,
    /// For each term but the regressors and shifts, the family's term that it came from.
    pub sources: Vec<usize>,
    pub lag: f64,
    pub mean: Vec<f64>,
    pub precision: Matrix,
    /// That of the prior's covariance.
    pub log_determinant: f64,
}

fn log_distance(a: f64, b: f64) -> f64 {
    (a / b).ln().abs()
}

/// The families with the nearest step, of those that can take the seasons and suit the series.
pub fn nearest<'a>(
    families: &'a [Family],
    days: f64,
    periods: &[f64],
    series: &TimeSeries,
) -> Vec<&'a Family> {
    let is_smooth = series.is_smooth();
    let able = families.iter().filter(|it| periods.is_empty() || !periods_of(&it.terms).is_empty());
    let distance = |family: &Family| log_distance(family.days_per_step, days);
    let least = able.clone().map(distance).fold(f64::INFINITY, f64::min);
    able.filter(|it| distance(it) == least && (is_smooth || !it.is_for_smooth)).collect()
}

impl Family {
    /// Each period takes the terms of the family's nearest season. If two take the same, the
    /// second is independent of all else under the prior.
    pub fn structure(
        &self,
        days: f64,
        periods: &[f64],
        series: &TimeSeries,
        shifts: &[f64],
    ) -> Result<Structure> {
        let ratio = self.days_per_step / days;
        let stretch = ratio.clamp(MOST_STRETCH.recip(), MOST_STRETCH);
        // Each term, with its source and its group. Groups are independent.
        let mut chosen: Vec<(Term, usize, usize)> = (self.terms.iter().enumerate())
            .filter(|(_, term)| !term.kind.is_season())
            .map(|(source, term)| (Term { scale: term.scale * stretch, ..*term }, source, 0))
            .collect();
        let mut taken = Vec::new();
        for &period in periods {
            let distance = |known: &f64| log_distance(known * ratio, period);
            let known = periods_of(&self.terms).into_iter();
            let known = known.min_by(|a, b| distance(a).total_cmp(&distance(b)));
            let group = if taken.contains(&known) { taken.len() } else { 0 };
            taken.push(known);
            for (source, term) in self.terms.iter().enumerate() {
                if term.kind.is_season() && Some(term.period) == known {
                    chosen.push((Term { period, ..*term }, source, group));
                }
            }
        }
        let mut terms: Vec<Term> = chosen.iter().map(|(term, ..)| *term).collect();
        terms.extend(regressor_terms(&series.covariates.regressors));
        let shifted = terms.len();
        terms.extend(
            shifts.iter().map(|&centre| Term { centre, ..Term::new(TermKind::Shift, 1.0) }),
        );
        let size = terms.len();
        let mut mean: Vec<f64> = chosen.iter().map(|(_, source, _)| self.mean[*source]).collect();
        mean.resize(shifted, REGRESSOR_PRIOR.0);
        mean.resize(size, SHIFT_MEAN);
        let mut precision =
            Matrix::from_fn(size, size, |i, j| match (chosen.get(i), chosen.get(j)) {
                (Some(a), Some(b)) if a.2 == b.2 => self.covariance[(a.1, b.1)],
                _ if i == j => REGRESSOR_PRIOR.1,
                _ => 0.0,
            })?;
        let task = Task::sequential();
        cholesky::factor(&task, precision.view_mut())?;
        let log_determinant = (0..size).map(|i| 2.0 * precision[(i, i)].ln()).sum();
        cholesky::invert(&task, precision.view_mut())?;
        precision.mirror_lower(&task)?;
        let sources = chosen.iter().map(|(_, source, _)| *source).collect();
        let discount = self.volatility.discount.powf(stretch.recip());
        let states = States::of(&terms, Volatility { discount, ..self.volatility });
        Ok(Structure {
            terms,
            states,
            sources,
            lag: self.lag * stretch,
            mean,
            precision,
            log_determinant,
        })
    }
}

/// A column that never varies has no effect to learn, and gets no term.
fn regressor_terms(regressors: &Matrix) -> impl Iterator<Item = Term> {
    regressors.columns().enumerate().filter(|(_, x)| varies(x)).map(|(column, x)| {
        // Squares of the values themselves could overflow.
        let (centre, size) = (mean(x), largest_magnitude(x));
        let reduced: Vec<f64> = x.iter().map(|value| (value - centre) / size).collect();
        let scale = size * mean_square(&reduced, 0.0).sqrt();
        Term { column, centre, ..Term::new(TermKind::Regressor, scale) }
    })
}
