//! Where a string kernel's boundaries may lie among the rows, and the best places for them.

use super::step::Fitting;
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::kernel::{Sampling, StringLayout};
use crate::numeric::vector::mean;
use crate::regression::LikelihoodSurface;
use crate::runtime::{Result, Task};

const PLACES_PER_SCAN: usize = 24;
/// No string's noise may fall below this share of the mean over the strings.
const LEAST_NOISE_SHARE: f64 = 1e-3;

pub struct Boundaries<'a> {
    task: &'a Task,
    given: &'a [Hyperparameter],
    layout: &'a StringLayout,
    surface: LikelihoodSurface,
    /// Ascending.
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

    /// Moves each boundary to the best of many places: across its room, then between the rows near
    /// the best, and through any wide gap there. Returns the log posterior, and whether any moved.
    pub fn scan(&self, values: &mut [f64], evaluations: &mut usize) -> Result<(f64, bool)> {
        let at = |values: &[f64]| {
            let scores = self
                .given
                .iter()
                .zip(values)
                .filter_map(|(given, &value)| Some(given.prior?.score(value)));
            Ok(self.surface.trial(self.task, values)? - 0.5 * scores.map(|z| z * z).sum::<f64>())
        };
        let (mut best, mut moved, spacing) =
            (at(values)?, false, Sampling::of(&self.times).spacing);
        for (k, index) in self.layout.boundaries.clone().enumerate() {
            let Some((low, high)) = self.room(values, k) else { continue };
            let row_of = |place: f64| self.times.partition_point(|&time| time <= place);
            let (mut rows, mut in_gap) = (row_of(low)..row_of(high), false);
            loop {
                let stride = rows.len().div_ceil(PLACES_PER_SCAN).max(1);
                let mut places: Vec<f64> =
                    rows.clone().step_by(stride).map(|row| self.cut_before(row)).collect();
                if in_gap {
                    let row = row_of(values[index]).clamp(1, self.times.len() - 1);
                    let (start, gap) = (self.times[row - 1], self.times[row] - self.times[row - 1]);
                    let count = ((gap / spacing).round() as usize).min(200);
                    places =
                        (1..count).map(|step| start + gap * step as f64 / count as f64).collect();
                }
                places.retain(|place| (low..high).contains(place));
                places.dedup();
                *evaluations += places.len();
                let lanes = if self.times.len() < 2000 { usize::MAX } else { 1 };
                let scores = self.task.map_in_lanes(lanes, &places, |&place| {
                    let mut trial = values.to_vec();
                    trial[index] = place;
                    self.task.advance(1);
                    at(&trial)
                })?;
                for (place, score) in places.into_iter().zip(scores) {
                    if score > best + 1e-3 {
                        (best, moved, values[index]) = (score, true, place);
                    }
                }
                if in_gap {
                    break;
                }
                let row = row_of(values[index]);
                (rows, in_gap) = (row.saturating_sub(stride)..row + stride, stride == 1);
            }
        }
        Ok((best, moved))
    }

    /// Hyperparameters that start at `values`, and that a gradient search can safely move.
    pub fn around(&self, values: &[f64]) -> Vec<Hyperparameter> {
        let layout = self.layout;
        let mut all: Vec<_> = self
            .given
            .iter()
            .zip(values)
            .map(|(given, &value)| given.starting_at(Some(value)))
            .collect();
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
        all
    }
}
