//! Where a string kernel's boundaries may lie among the rows, and the best places for them.

use std::ops::Range;

use super::step::Fitting;
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::kernel::{Sampling, StringLayout};
use crate::numeric::vector::mean;
use crate::regression::{LikelihoodSurface, SearchOptions};
use crate::runtime::{Result, Task};

/// A scan and a short search take turns, at most so many times.
pub const ROUNDS: usize = 4;
pub const PER_ROUND: SearchOptions = SearchOptions { iterations: 25, ..SearchOptions::ONE_START };
const PLACES_PER_SCAN: usize = 24;
/// Nearly exact data fix a boundary far more finely than the rows' spacing. A search that starts off
/// that peak blurs a string to hide the misfit, so the scan goes on while its trials differ by this much.
const SHARP_FALL: f64 = 5.0;
const MOST_REFINEMENTS: usize = 6;
/// No string's noise may fall below this share of the mean over the strings.
const LEAST_NOISE_SHARE: f64 = 1e-3;

pub struct Boundaries<'a> {
    task: &'a Task,
    given: &'a [Hyperparameter],
    layout: &'a StringLayout,
    surface: LikelihoodSurface,
    /// The rows' inputs, in ascending order.
    times: Vec<f64>,
    /// The fewest rows in a string, which keeps it from closing in on a few that agree by chance.
    fewest: usize,
}

impl<'a> Boundaries<'a> {
    pub fn new(fitting: Fitting<'a>, layout: &'a StringLayout) -> Result<Self> {
        let Fitting { task, model, data, .. } = fitting;
        let surface = LikelihoodSurface::new(task, model.solver, model.problem(task, data)?)?;
        let mut times = data.x.col(layout.column).to_vec();
        times.sort_unstable_by(f64::total_cmp);
        let share = times.len() / layout.strings.len();
        let fewest = (share / 3).clamp(8, 40).min(share / 2).max(1);
        Ok(Self { task, given: &model.hyperparameters, layout, surface, times, fewest })
    }

    /// Halfway between a row and the one before it that differs from it.
    fn cut_before(&self, row: usize) -> f64 {
        let row = row.clamp(1.min(self.times.len() - 1), self.times.len() - 1);
        let earlier = self.times.partition_point(|&time| time < self.times[row]).saturating_sub(1);
        0.5 * (self.times[earlier] + self.times[row])
    }

    /// The user's boundaries, or else equal shares of the rows and shares tilted either way.
    pub fn first_places(&self) -> Vec<Vec<f64>> {
        let given = &self.given[self.layout.boundaries.clone()];
        if let Some(boundaries) = given.iter().map(|entry| entry.value).collect() {
            return vec![boundaries];
        }
        let tilts = if given[0].bounds == Bounds::Fixed { &[1.0][..] } else { &[1.0, 0.5, 1.8] };
        let row = |k: usize, tilt: f64| {
            (self.times.len() as f64 * (k as f64 / (given.len() + 1) as f64).powf(tilt)) as usize
        };
        tilts
            .iter()
            .map(|&tilt| (1..=given.len()).map(|k| self.cut_before(row(k, tilt))).collect())
            .collect()
    }

    /// Where boundary k may lie, given its neighbours.
    fn room(&self, values: &[f64], k: usize) -> Option<(f64, f64)> {
        let (boundaries, times) = (&values[self.layout.boundaries.clone()], &self.times);
        let rows_up_to = |place: &f64| times.partition_point(|time| time <= place);
        let first =
            k.checked_sub(1).map_or(0, |before| rows_up_to(&boundaries[before])) + self.fewest;
        let last =
            boundaries.get(k + 1).map_or(times.len(), rows_up_to).checked_sub(self.fewest)?;
        let (low, high) = (*times.get(first - 1)?, times[last]);
        let (low, high) = match self.given[self.layout.boundaries.start + k].bounds {
            Bounds::Fixed => return None,
            Bounds::Range(least, most) => (low.max(least), high.min(most)),
            Bounds::Auto => (low, high),
        };
        (low < high).then_some((low, high))
    }

    /// Moves each boundary to the best of many places. Returns the log posterior, and whether any moved.
    pub fn scan(&self, values: &mut [f64], evaluations: &mut usize) -> Result<(f64, bool)> {
        self.scan_with(values, evaluations, &|_| ())
    }

    /// Scans the boundaries, with `adapt` to suit the other hyperparameters to each place that is
    /// tried.
    pub fn scan_with(
        &self,
        values: &mut [f64],
        evaluations: &mut usize,
        adapt: Adapt,
    ) -> Result<(f64, bool)> {
        let best = self.log_posterior(values)?;
        let mut scan = Scan { boundaries: self, adapt, values, best, moved: false, evaluations };
        for k in 0..self.layout.boundaries.len() {
            if let Some((low, high)) = self.room(scan.values, k) {
                scan.place(self.layout.boundaries.start + k, low..high)?;
            }
        }
        Ok((scan.best, scan.moved))
    }

    fn log_posterior(&self, values: &[f64]) -> Result<f64> {
        let each = self.given.iter().zip(values);
        let scores = each.filter_map(|(given, &value)| Some(given.prior?.score(value)));
        Ok(self.surface.trial(self.task, values)? - 0.5 * scores.map(|z| z * z).sum::<f64>())
    }

    /// Hyperparameters that start at `values`, and that a gradient search can safely move.
    pub fn around(&self, values: &[f64]) -> Vec<Hyperparameter> {
        let each = self.given.iter().zip(values);
        let mut all: Vec<_> = each.map(|(given, &value)| given.starting_at(Some(value))).collect();
        self.confine(values, &mut all);
        all
    }

    /// Sets the bounds of its boundaries and noises about their `values`.
    pub fn confine(&self, values: &[f64], all: &mut [Hyperparameter]) {
        let layout = self.layout;
        for (k, index) in layout.boundaries.clone().enumerate() {
            let (place, row) =
                (values[index], self.times.partition_point(|&time| time <= values[index]));
            // With noise per string, crossing a row is a jump, which only the scan may take.
            let reach = if layout.noises.is_empty() { self.fewest.div_ceil(2) } else { 1 };
            all[index].bounds = self.room(values, k).map_or(Bounds::Fixed, |(low, high)| {
                let (below, above) = (
                    self.times[row.saturating_sub(reach)].max(low),
                    self.times[(row + reach - 1).min(self.times.len() - 1)].min(high),
                );
                let margin = if layout.noises.is_empty() { 0.0 } else { 0.25 * (above - below) };
                Bounds::Range((below + margin).min(place), (above - margin).max(place))
            });
        }
        let typical = mean(&values[layout.noises.clone()]);
        for noise in &mut all[layout.noises.clone()] {
            noise.bounds = Bounds::Range(LEAST_NOISE_SHARE * typical, 1e4 * typical);
        }
    }
}

type Adapt<'a> = &'a (dyn Fn(&mut [f64]) + Sync);

/// The best values so far, and their log posterior.
struct Scan<'a> {
    boundaries: &'a Boundaries<'a>,
    adapt: Adapt<'a>,
    values: &'a mut [f64],
    best: f64,
    moved: bool,
    evaluations: &'a mut usize,
}

impl Scan<'_> {
    /// Tries one boundary across its room, then between the rows near the best, through any wide gap
    /// there, and ever more finely for as long as the peak is sharper than the trials.
    fn place(&mut self, index: usize, room: Range<f64>) -> Result<()> {
        let (boundaries, times) = (self.boundaries, &self.boundaries.times);
        let row_of = |place: f64| times.partition_point(|&time| time <= place);
        let mut rows = row_of(room.start)..row_of(room.end);
        loop {
            let stride = rows.len().div_ceil(PLACES_PER_SCAN).max(1);
            self.try_at(index, &room, rows.step_by(stride).map(|row| boundaries.cut_before(row)))?;
            if stride == 1 {
                break;
            }
            let row = row_of(self.values[index]);
            rows = row.saturating_sub(stride)..row + stride;
        }
        let (row, mut spacing) =
            (row_of(self.values[index]).clamp(1, times.len() - 1), Sampling::of(times).spacing);
        let (start, gap) = (times[row - 1], times[row] - times[row - 1]);
        let count = ((gap / spacing).round() as usize).min(200);
        self.try_at(index, &room, (1..count).map(|step| start + gap * step as f64 / count as f64))?;
        // With noise per string a boundary stays well clear of the rows.
        for _ in (0..MOST_REFINEMENTS).filter(|_| boundaries.layout.noises.is_empty()) {
            spacing /= 4.0;
            let centre = self.values[index];
            let places = [-3.0, -2.0, -1.0, 1.0, 2.0, 3.0].map(|steps| centre + steps * spacing);
            if self.try_at(index, &room, places.into_iter())? > self.best - SHARP_FALL {
                break;
            }
        }
        Ok(())
    }

    /// Returns the lowest log posterior among the places.
    fn try_at(
        &mut self,
        index: usize,
        room: &Range<f64>,
        places: impl Iterator<Item = f64>,
    ) -> Result<f64> {
        let mut places: Vec<f64> = places.filter(|place| room.contains(place)).collect();
        places.dedup();
        *self.evaluations += places.len();
        let (Boundaries { task, times, .. }, values) = (self.boundaries, &*self.values);
        let lanes = if times.len() < 2000 { usize::MAX } else { 1 };
        let trials = task.map_in_lanes(lanes, places, |place| {
            let mut trial = values.to_vec();
            trial[index] = place;
            (self.adapt)(&mut trial);
            task.advance(1);
            Ok((self.boundaries.log_posterior(&trial)?, trial))
        })?;
        for (score, trial) in &trials {
            if *score > self.best + 1e-3 {
                (self.best, self.moved) = (*score, true);
                self.values.copy_from_slice(trial);
            }
        }
        Ok(trials.iter().map(|(score, _)| *score).fold(f64::INFINITY, f64::min))
    }
}
