//! Learning a warp with the kernel, and judging whether it helps.
//!
//! At given hyperparameters one factorisation scores many warps, as so many targets. The search for
//! hyperparameters then goes on under the best, and the two take turns.

use std::sync::Arc;

use super::{Expansion, Warp};
use crate::kernel::Kernel;
use crate::kernel::space::Bounds;
use crate::numeric::robust::{at_rank, median};
use crate::numeric::vector::{mean, standard_score, varies};
use crate::numeric::{Matrix, normal};
use crate::regression::fitted::output::OutputMap;
use crate::regression::model::{Closeness, Warping};
use crate::regression::search::journal::{Entry, SearchMove};
use crate::regression::search::schedule::CLEAR_LEAD;
use crate::regression::search::{ensure_room, search};
use crate::regression::start::{Fitting, Found, search_from_starts};
use crate::runtime::{Result, if_solvable};
use crate::solver::{Marginals, Observations, shuffled};

/// Skews are tried in steps of 1, up to this size.
const LARGEST_SKEW: i32 = 12;
const ROUNDS: usize = 4;
/// The gain in log likelihood that a warp needs to be considered.
const CLEAR_GAIN: f64 = 4.0;
/// Whether a warp helps is judged on a quarter of the rows, within these limits, once there are so many.
const SUBSET: (usize, usize) = (500, 2000);
const LEAST_ROWS_FOR_SUBSET: usize = 1000;
/// Fewer rows cannot show that a warp helps.
const FEWEST_ROWS: usize = 12;
/// New rows often pass the end of the targets' tail, so the curve goes on by this share of their range.
const MARGIN: f64 = 0.5;

/// The warps that suit one target, by their skew.
struct Family {
    centre: f64,
    range: (f64, f64),
    skews: (f64, f64),
}

impl Family {
    /// `None` for a target with under three values, which any warp only shifts and rescales.
    fn of(data: &Observations) -> Option<Self> {
        let y = data.y.col(0);
        let extreme = |sign: f64| y.iter().map(|y| sign * y).fold(f64::INFINITY, f64::min) * sign;
        let (low, high) = (extreme(1.0), extreme(-1.0));
        let margin = 1e-9 * (high - low) + 1e-12 * low.abs().max(high.abs());
        if !y.iter().any(|&y| low + margin < y && y < high - margin) {
            return None;
        }
        // The likelihood has no bound as the logarithm's pole nears an extreme value, the more so if
        // that is repeated. So take twice as many rows as share the extreme: the pole must stay away by
        // half the distance that those rows span.
        let limit = |end: f64| {
            let mut distances: Vec<f64> = y.iter().map(|y| (y - end).abs()).collect();
            let ties = distances.iter().filter(|&&distance| distance <= margin).count();
            let reach = at_rank(&mut distances, (2 * ties).min(y.len() - 1));
            (2.0 * (high - low) / reach).ln_1p().min(f64::from(LARGEST_SKEW))
        };
        Some(Self {
            centre: median(y.to_vec()),
            range: (low, high),
            skews: (-limit(high), limit(low)),
        })
    }

    fn warp(&self, skew: f64) -> Option<Warp> {
        let ((low, high), margin) = (self.range, MARGIN * (self.range.1 - self.range.0));
        let range = Some(if skew > 0.0 { (low, high + margin) } else { (low - margin, high) });
        let curved = || Warp { range, ..Warp::with_skew(self.centre, self.range, skew) };
        (skew.abs() > 1e-3).then(curved)
    }

    fn apply(&self, skew: f64, data: &Arc<Observations>) -> Result<Arc<Observations>> {
        let output =
            OutputMap { scales: vec![1.0], warps: vec![self.warp(skew)], has_floor: false };
        Ok(output.invert(data, false)?.swap_remove(0))
    }

    fn log_jacobian(&self, skew: f64, y: &[f64]) -> f64 {
        self.warp(skew).map_or(0.0, |warp| -y.iter().map(|&y| warp.stretch(y).ln()).sum::<f64>())
    }

    /// The log likelihood under each skew, up to a constant, at the hyperparameters of `found`.
    fn scores(&self, fitting: Fitting, found: &mut Found, skews: &[f64]) -> Result<Vec<f64>> {
        let (Fitting { task, model, options, data }, y) = (fitting, fitting.data.y.col(0));
        let warps: Vec<_> = skews.iter().map(|&skew| self.warp(skew)).collect();
        let entry =
            |i: usize, k: usize| warps[k].map_or(y[i], |warp| warp.forward(y[i])) - self.centre;
        let (z, problem) =
            (Matrix::from_fn(y.len(), skews.len(), entry)?, found.posterior.problem());
        let quadratics = found.posterior.quadratic_forms(task, z)?;
        let is_free: Vec<bool> =
            model.hyperparameters.iter().map(|given| given.bounds != Bounds::Fixed).collect();
        let may_rescale = options.optimize
            && data.constant_noise() == Some(0.0)
            && model.kernel.amplitude(&is_free).is_some();
        let score = |(quadratic, &skew): (f64, &f64)| {
            let misfit =
                if may_rescale { problem.contrasts() as f64 * quadratic.ln() } else { quadratic };
            self.log_jacobian(skew, y) - 0.5 * misfit
        };
        let scores = quadratics.into_iter().zip(skews).map(score).collect();
        found.report.evaluations += 1;
        Ok(scores)
    }

    /// The best skew at the hyperparameters of `found`, and what it gains over the `current` one.
    fn best(&self, fitting: Fitting, found: &mut Found, current: f64) -> Result<(f64, f64)> {
        let grid =
            (-LARGEST_SKEW..=LARGEST_SKEW).map(|k| f64::from(k).clamp(self.skews.0, self.skews.1));
        let mut skews: Vec<f64> = grid.collect();
        skews.dedup();
        skews.push(current);
        let mut scores = self.scores(fitting, found, &skews)?;
        let now = scores.pop().unwrap_or_default();
        let k = highest(&scores);
        if k == 0 || k + 1 == scores.len() {
            return Ok((skews[k], scores[k] - now));
        }
        // The peak of the parabola through the best three.
        let rise = |k: usize| (scores[k + 1] - scores[k]) / (skews[k + 1] - skews[k]);
        let bend = (rise(k) - rise(k - 1)) / (skews[k + 1] - skews[k - 1]);
        let step = -0.5 * (rise(k - 1) / bend + skews[k] - skews[k - 1]);
        Ok((skews[k] + step, scores[k] - bend * step * step - now))
    }

    /// The search under another skew, from where `found` ended.
    fn resumed(&self, fitting: Fitting, found: &Found, skew: f64) -> Result<Found> {
        let Fitting { task, model, options, data } = fitting;
        let model = model.starting_at(found.posterior.values().iter().copied().map(Some));
        search(task, &model, options.once(), &self.apply(skew, data)?).map(Found::from)
    }

    /// The skew and hyperparameters that the two searches reach in turn; `None` if no skew gains `least`.
    fn alternate(
        &self,
        fitting: Fitting,
        plain: &mut Found,
        least: f64,
    ) -> Result<Option<(f64, Found)>> {
        let (mut latest, mut evaluations) = (None::<(f64, Found)>, 0);
        for round in 0..ROUNDS {
            let (current, found) =
                latest.as_mut().map_or((0.0, &mut *plain), |(skew, found)| (*skew, found));
            let (skew, gain) = self.best(fitting, found, current)?;
            let needed =
                if round == 0 { least } else { CLEAR_LEAD.max(0.003 * fitting.data.rows() as f64) };
            if gain.is_nan() || gain < needed {
                break;
            }
            let next = self.resumed(fitting, found, skew)?;
            evaluations +=
                latest.replace((skew, next)).map_or(0, |(_, found)| found.report.evaluations);
        }
        if let Some((_, found)) = &mut latest {
            plain.report.evaluations += evaluations + found.report.evaluations;
            found.report.evaluations = plain.report.evaluations;
        }
        Ok(latest)
    }

    /// The skew, and the fit under it.
    fn learn(&self, fitting: Fitting) -> Result<(f64, Found)> {
        let mut plain = search_from_starts(fitting)?;
        let warped = match fitting.model.warping {
            Warping::Learned => self.alternate(fitting, &mut plain, 0.0)?,
            _ => self.if_better(fitting, &mut plain)?,
        };
        let gain = warped.as_ref().map(|(skew, found)| {
            let log_jacobian = self.log_jacobian(*skew, fitting.data.y.col(0));
            found.report.objective + log_jacobian - plain.report.objective
        });
        let mut journal = std::mem::take(&mut plain.report.journal);
        journal.push(Entry { kind: SearchMove::Warp, rows: fitting.data.rows(), gain });
        let (skew, mut found) = warped.unwrap_or((0.0, plain));
        found.report.journal = journal;
        Ok((skew, found))
    }

    fn if_better(&self, fitting: Fitting, plain: &mut Found) -> Result<Option<(f64, Found)>> {
        let warped = if_solvable(self.alternate(fitting, plain, CLEAR_GAIN))?.flatten();
        let Some((skew, found)) = warped else { return Ok(None) };
        Ok(is_better(fitting, self.warp(skew), &found, plain)?.then_some((skew, found)))
    }

    /// A subset can hide fine structure, and then takes that structure's skew for the noise's. So on
    /// all the rows, the subset's skew must score higher than half that skew, and than no skew.
    fn confirm(&self, fitting: Fitting, mut skew: f64) -> Result<(f64, Found)> {
        let trial = Fitting { options: fitting.options.at(Closeness::Preliminary), ..fitting };
        let (mut latest, mut evaluations) = (None, 0);
        while skew != 0.0 {
            let mut found = match latest.take() {
                Some(earlier) => self.resumed(trial, &earlier, skew)?,
                None => {
                    search_from_starts(Fitting { data: &self.apply(skew, fitting.data)?, ..trial })?
                }
            };
            let skews = [skew, 0.5 * skew, 0.0];
            let best = highest(&self.scores(fitting, &mut found, &skews)?);
            evaluations += found.report.evaluations;
            if best == 0 && found.report.is_preliminary {
                break;
            } else if best == 0 {
                found.report.evaluations = evaluations;
                return Ok((skew, found));
            }
            skew = if skews[best].abs() < 0.5 { 0.0 } else { skews[best] };
            latest = Some(found);
        }
        drop(latest);
        // From the usual start: with no warp left, the result must be that of a fit that never tried one.
        let mut found =
            search_from_starts(Fitting { data: &self.apply(skew, fitting.data)?, ..fitting })?;
        found.report.evaluations += evaluations;
        Ok((skew, found))
    }
}

fn highest(scores: &[f64]) -> usize {
    (0..scores.len()).fold(0, |best, k| if scores[k] > scores[best] { k } else { best })
}

/// Whether the warp predicts left-out rows better. Their log densities must be higher by two standard
/// errors. Their squared errors in y must not be larger by two standard errors, nor by so much that a
/// normal density would lose what the warp has gained.
fn is_better(fitting: Fitting, warp: Option<Warp>, warped: &Found, plain: &Found) -> Result<bool> {
    let (Some(warp), task, y) = (warp, fitting.task, fitting.data.y.col(0)) else {
        return Ok(false);
    };
    if warped.posterior.problem().jitter > 0.0
        || (warped.report.obstacle.is_some() && plain.report.obstacle.is_none())
    {
        return Ok(false);
    }
    let (with, without) =
        (warped.posterior.leave_one_out(task)?, plain.posterior.leave_one_out(task)?);
    let log_density = |Marginals { mean, variance }: &Marginals, i: usize, z: f64| {
        normal::log_density((z - mean[(i, 0)]) / variance[i].sqrt()) - 0.5 * variance[i].ln()
    };
    let (mut gains, mut losses, mut plain_squares) = (Vec::new(), Vec::new(), Vec::new());
    for (i, &y) in y.iter().enumerate().filter(|(i, _)| with.variance[*i].is_finite()) {
        let density = log_density(&with, i, warp.forward(y)) - warp.stretch(y).ln();
        gains.push(density - log_density(&without, i, y));
        let predicted = Expansion::new(&warp, with.mean[(i, 0)], with.variance[i]).mean;
        let square = (y - without.mean[(i, 0)]).powi(2);
        losses.push((y - predicted).powi(2) - square);
        plain_squares.push(square);
    }
    let is_clear = |values: &[f64]| standard_score(values) > 2.0;
    let cost = 0.5 * (mean(&losses) / mean(&plain_squares)).ln_1p();
    Ok(is_clear(&gains) && !is_clear(&losses) && cost < mean(&gains))
}

/// The warp of a lone target, if any, and the fit under it.
pub fn learn(fitting: Fitting) -> Result<(Option<Warp>, Found)> {
    let Fitting { task, model, data, .. } = fitting;
    let (rows, is_optional) = (data.rows(), model.warping == Warping::IfBetter);
    let may_help = || rows >= FEWEST_ROWS && data.x.columns().any(varies);
    let Some(family) = Family::of(data).filter(|_| !is_optional || may_help()) else {
        return Ok((None, search_from_starts(fitting)?));
    };
    let (skew, found) = if is_optional && rows >= LEAST_ROWS_FOR_SUBSET {
        ensure_room(task, model, data)?;
        let order = shuffled(task, data, &model.kernel.columns())?;
        let subset = Arc::new(data.select(&order[..(rows / 4).clamp(SUBSET.0, SUBSET.1)])?);
        drop(order);
        let options = fitting.options.once().at(Closeness::Rough);
        // A subset may fail where the whole would not, as when it is no grid.
        let (skew, mut journal) =
            if_solvable(family.learn(Fitting { data: &subset, options, ..fitting }))?
                .map(|(skew, found)| (skew, found.report.journal))
                .unwrap_or_default();
        let (skew, mut found) = family.confirm(fitting, skew)?;
        if let Some(of_warp) = journal.last_mut() {
            of_warp.gain.take_if(|_| skew == 0.0);
        }
        found.report.journal.splice(0..0, journal);
        (skew, found)
    } else {
        family.learn(fitting)?
    };
    Ok((family.warp(skew), found))
}
