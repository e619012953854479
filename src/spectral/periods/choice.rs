//! The GP's choice among the peaks of the scan.

use std::f64::consts::TAU;

use super::background::{Background, Whitener};
use super::evidence::{WhiteProducts, best_background};
use super::pulses;
use super::scan::scan;
use super::series::{HARMONICS, UnitSeries};
use crate::numeric::fourier::Complex64;
use crate::numeric::vector::{add_scaled, multiply};
use crate::runtime::{Result, Task};

/// In log evidence.
const CLEARLY_BETTER: f64 = 5.0;
/// The scan's highest peaks that the GP looks at, and how many of those it climbs: at most, and at
/// least. Between them the work stays at about so many rows.
const PROPOSED: (usize, usize, f64) = (30, 4, 1e5);
const CLIMBED: (usize, usize, f64) = (10, 3, 3e4);
/// The same for those that may set outliers aside, in at most so many rounds.
const CLEANED: (usize, usize, f64) = (8, 0, 3e4);
const OUTLIER_ROUNDS: usize = 3;
/// The scan sees two harmonics, so the others may peak a little way off, in cycles.
const OFFSET: f64 = 0.04;
/// In cycles over the series.
const TOO_SLOW: f64 = 0.6;
const MOST_CLIMBS: usize = 8;
/// A leading candidate may be a harmonic of the period, or the period of every other cycle.
const RELATIVES: [f64; 4] = [0.5, 1.0 / 3.0, 2.0, 3.0];

#[derive(Clone, Copy)]
pub struct Trial {
    pub frequency: f64,
    /// Which background suits it best.
    background: usize,
    log_evidence: f64,
    /// The standard deviation of its peak.
    width: f64,
}

pub struct Waveform {
    /// Of each harmonic.
    pub variances: Vec<f64>,
    /// Their sum at each row, and what that and the line leave.
    pub fitted: Vec<f64>,
    residuals: Vec<f64>,
}

pub struct PeriodChoice<'a> {
    task: &'a Task,
    series: &'a UnitSeries,
    range: (f64, f64),
    whiteners: Vec<Whitener>,
}

fn affordable((most, least, work): (usize, usize, f64), rows: usize) -> usize {
    ((work / rows as f64) as usize).clamp(least, most)
}

impl<'a> PeriodChoice<'a> {
    fn at(&self, frequency: f64, background: usize) -> Result<Trial> {
        let products = WhiteProducts::periodic(
            self.task,
            self.series,
            &self.whiteners[background],
            frequency,
        )?;
        let log_evidence = products.best_shape(self.task)?.log_evidence
            + pulses::log_evidence(
                &self.series.times,
                &self.whiteners[background].outliers,
                frequency,
            );
        Ok(Trial { frequency, background, log_evidence, width: OFFSET })
    }

    /// The best of these frequencies, under any background.
    fn best_of(&self, frequencies: &[f64]) -> Result<Trial> {
        let mut best = Trial {
            frequency: self.range.0,
            background: 0,
            log_evidence: f64::NEG_INFINITY,
            width: OFFSET,
        };
        for frequency in frequencies.iter().map(|it| it.clamp(self.range.0, self.range.1)) {
            for background in 0..self.whiteners.len() {
                let trial = self.at(frequency, background)?;
                best = if trial.log_evidence > best.log_evidence { trial } else { best };
            }
        }
        Ok(best)
    }

    /// To the top of its peak, by parabolas in the residual variance.
    fn climb(&self, mut best: Trial) -> Result<Trial> {
        let (rows, mut step, mut width) = (self.series.y.len() as f64, OFFSET, 0.25);
        for _ in 0..MOST_CLIMBS {
            let at = |shift: f64| self.at(best.frequency + shift, best.background);
            let mut tried = vec![at(-step)?, at(step)?];
            let [below, above] =
                [0, 1].map(|k| (2.0 * (best.log_evidence - tried[k].log_evidence) / rows).exp_m1());
            let (bend, mut shift) = (0.5 * (below + above), 2.0 * step * (below - above).signum());
            if bend > 0.0 && bend.is_finite() {
                shift = step * (0.25 * (below - above) / bend).clamp(-2.0, 2.0);
                width = (step / (rows * bend).sqrt()).min(0.25);
            }
            let is_there = shift.is_nan() || shift.abs() < 0.05 * width;
            if !is_there {
                tried.push(at(
                    (best.frequency + shift).clamp(self.range.0, self.range.1) - best.frequency
                )?);
            }
            tried.retain(|it| (self.range.0..=self.range.1).contains(&it.frequency));
            let before = best.frequency;
            best = tried
                .into_iter()
                .fold(best, |best, it| if it.log_evidence > best.log_evidence { it } else { best });
            if step < 10.0 * width && (is_there || (best.frequency - before).abs() < 0.3 * width) {
                break;
            }
            step = (best.frequency - before).abs().max(width).clamp(0.05 * step, step);
        }
        Ok(Trial { width, ..best })
    }

    /// With the frequency integrated over its peak, under a log-uniform prior.
    pub fn score(&self, trial: &Trial) -> f64 {
        let share = TAU.sqrt() * trial.width / trial.frequency / (self.range.1 / self.range.0).ln();
        trial.log_evidence + share.min(1.0).ln()
    }

    /// Best first, with each peak once.
    fn ranked(&self, mut trials: Vec<Trial>) -> Vec<Trial> {
        trials.sort_by(|a, b| self.score(b).total_cmp(&self.score(a)));
        let mut kept: Vec<Trial> = Vec::new();
        for trial in trials {
            if kept.iter().all(|other| (other.frequency - trial.frequency).abs() > 0.5) {
                kept.push(trial);
            }
        }
        kept
    }

    fn allows(&self, frequency: f64) -> bool {
        (self.range.0..=self.range.1).contains(&frequency)
            && !self.series.has_lower_alias(frequency, self.range.0)
    }

    fn less_line(&self, coefficients: &[f64]) -> Vec<f64> {
        let rows = self.series.y.iter().zip(&self.series.times);
        rows.map(|(y, t)| y - coefficients[0] - coefficients[1] * (t - 0.5)).collect()
    }

    /// The residuals of the fit with no period.
    fn off_the_line(&self, whitener: &Whitener) -> Result<Vec<f64>> {
        let products =
            WhiteProducts::plain(self.task, (&self.series.times, &self.series.y), whitener)?;
        Ok(self.less_line(&products.coefficients(self.task, None)?))
    }

    /// The peaks of the series, and of the series made white, where slow changes hide no period.
    fn proposals(&self, count: usize) -> Result<Vec<f64>> {
        let (series, mut peaks) = (self.series, Vec::new());
        for (index, whitener) in self.whiteners.iter().enumerate() {
            // One that differs from the first only by its walk has nothing to add.
            if index > 0 && whitener.noise == self.whiteners[0].noise {
                continue;
            }
            let mut all = vec![self.off_the_line(whitener)?];
            if whitener.background.wander.is_some() {
                all.push(whitener.precision_times(all[0].clone()));
                multiply(&mut all[1], &whitener.noise);
                all[0].clone_from(&series.y);
            }
            let weights: Vec<f64> = whitener.noise.iter().map(|noise| noise.recip()).collect();
            peaks.extend(scan(self.task, (&series.times, &weights), &all, self.range, count)?);
        }
        let mut found: Vec<f64> = peaks.iter().flatten().map(|peak| peak.frequency).collect();
        found.retain(|&frequency| self.allows(frequency));
        found.sort_by(f64::total_cmp);
        found.dedup_by(|a, b| *a - *b < OFFSET);
        found.extend(found.is_empty().then_some(self.range.0));
        Ok(found)
    }

    pub fn waveform(&self, trial: Trial) -> Result<Waveform> {
        let products = WhiteProducts::periodic(
            self.task,
            self.series,
            &self.whiteners[trial.background],
            trial.frequency,
        )?;
        let all = products.coefficients(self.task, Some(&products.best_shape(self.task)?))?;
        let (cosines, sines) = all[2..].split_at(HARMONICS);
        let at = |time: &f64| {
            let turn = Complex64::cis(TAU * trial.frequency * time);
            let terms = cosines.iter().zip(sines).rev();
            terms.fold(Complex64::ZERO, |rest, (&a, &b)| (rest + Complex64::new(a, -b)) * turn).re
        };
        let variances = cosines.iter().zip(sines).map(|(a, b)| 0.5 * (a * a + b * b)).collect();
        let (fitted, mut residuals): (Vec<f64>, _) =
            (self.series.times.iter().map(at).collect(), self.less_line(&all));
        add_scaled(&mut residuals, -1.0, &fitted);
        Ok(Waveform { variances, fitted, residuals })
    }

    /// False if it was there already.
    fn add(&mut self, background: Background, outliers: Vec<(usize, f64)>) -> bool {
        let is_new = self
            .whiteners
            .iter()
            .all(|it| (it.background, &it.outliers) != (background, &outliers));
        self.whiteners.extend(is_new.then(|| background.whitener(self.series, outliers)));
        is_new
    }

    /// Adds the background that best explains these residuals, apart from the outliers.
    fn add_best(&mut self, mut residuals: Vec<f64>, outliers: Vec<(usize, f64)>) -> Result<bool> {
        outliers.iter().for_each(|&(row, _)| residuals[row] = 0.0);
        Ok(self.add(best_background(self.task, self.series, &residuals)?, outliers))
    }

    /// With the best background for no period, the same without its walk, and each without any rows
    /// that stand out from it. Those may be strays, or the cycle itself, as in an eclipse.
    pub fn new(task: &'a Task, series: &'a UnitSeries, range: (f64, f64)) -> Result<Self> {
        let mut this = Self { task, series, range, whiteners: Vec::new() };
        this.add_best(series.y.clone(), Vec::new())?;
        this.add(Background { wander: None, ..this.whiteners[0].background }, Vec::new());
        for index in 0..this.whiteners.len() {
            let mut cleaned = None;
            for _ in 0..OUTLIER_ROUNDS {
                let now = cleaned.as_ref().unwrap_or(&this.whiteners[index]);
                let Some(next) = now.with_outliers(series, this.off_the_line(now)?, false) else {
                    break;
                };
                cleaned = Some(next);
            }
            if let Some(cleaned) = cleaned {
                this.add_best(this.off_the_line(&cleaned)?, cleaned.outliers)?;
            }
        }
        Ok(this)
    }

    /// The log evidence for no period. That includes a GP too slow to repeat, since the best of the
    /// backgrounds may follow a smooth trend less well than some long period does.
    pub fn without_period(&self) -> Result<f64> {
        let Self { task, series, .. } = *self;
        let each = task.map(&self.whiteners, |whitener| {
            let plain = WhiteProducts::plain(task, (&series.times, &series.y), whitener)?;
            let slow = WhiteProducts::periodic(task, series, whitener, TOO_SLOW)?;
            Ok(plain.log_evidence(task, &[])?.max(slow.best_shape(task)?.log_evidence))
        })?;
        Ok(each.into_iter().fold(f64::NEG_INFINITY, f64::max))
    }

    fn climb_all(&self, trials: impl IntoIterator<Item = Trial>) -> Result<Vec<Trial>> {
        self.task.map(trials, |trial| self.climb(trial))
    }

    pub fn choose(&mut self, count: usize) -> Result<Vec<Trial>> {
        let (task, rows) = (self.task, self.series.y.len());
        let proposals = self.proposals(affordable(PROPOSED, rows).max(count))?;
        let offsets = if rows < 1000 { &[0.0, -OFFSET, OFFSET][..] } else { &[0.0] };
        let near =
            |centre: f64| self.best_of(&offsets.iter().map(|it| centre + it).collect::<Vec<_>>());
        let mut trials = self.ranked(task.map(proposals, near)?);
        trials.truncate(affordable(CLIMBED, rows).max(count));
        trials = self.ranked(self.climb_all(trials)?);
        // Without a period the background has to stand in for it, so the best one now is another.
        let rest = self.waveform(trials[0])?.residuals;
        if self.add_best(rest, self.whiteners[trials[0].background].outliers.clone())? {
            let again = task.map(&trials, |it| self.at(it.frequency, self.whiteners.len() - 1))?;
            let better = again
                .into_iter()
                .zip(&trials)
                .filter(|(new, old)| new.log_evidence > old.log_evidence);
            let better = self.climb_all(better.map(|pair| pair.0))?;
            trials = self.ranked([trials, better].concat());
        }
        let is_new =
            |&frequency: &f64| trials.iter().all(|it| (it.frequency - frequency).abs() > 0.1);
        let relatives = RELATIVES.map(|factor| factor * trials[0].frequency).into_iter();
        let relatives = relatives.filter(|it| self.allows(*it) && is_new(it));
        let relatives =
            task.map(relatives, |frequency| self.climb(self.at(frequency, trials[0].background)?))?;
        trials = self.ranked([trials, relatives].concat());
        for trial in trials.iter_mut().take(affordable(CLEANED, rows)) {
            *trial = self.with_outliers(*trial)?;
        }
        Ok(self.without_fractions(self.ranked(trials)))
    }

    /// On a grid, the harmonics of 12/5 steps are those of 12 in another order. The longer period
    /// is the one after which the values repeat, so the shorter must be clearly better to count.
    fn without_fractions(&self, mut trials: Vec<Trial>) -> Vec<Trial> {
        let all = trials.clone();
        trials.retain(|trial| {
            !all.iter().any(|longer| {
                self.score(longer) > self.score(trial) - CLEARLY_BETTER
                    && self.series.shares_harmonics(trial.frequency, longer.frequency)
            })
        });
        trials
    }

    /// With rows set aside for as long as that gains. A wrong period can win by giving a stray row a
    /// phase to itself.
    fn with_outliers(&mut self, mut best: Trial) -> Result<Trial> {
        for _ in 0..OUTLIER_ROUNDS {
            let (residuals, now) =
                (self.waveform(best)?.residuals, &self.whiteners[best.background]);
            let Some(other) = now.with_outliers(self.series, residuals, true) else { break };
            self.whiteners.push(other);
            let trial = self.at(best.frequency, self.whiteners.len() - 1)?;
            if trial.log_evidence <= best.log_evidence {
                self.whiteners.pop();
                break;
            }
            best = self.climb(trial)?;
        }
        Ok(best)
    }
}
