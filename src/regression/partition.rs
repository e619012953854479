//! Starting a string kernel.
//!
//! The likelihood has many optima in the boundaries, and jumps when noise differs between strings.
//! So from a few partitions, each string is first fitted to its own rows; then boundaries are tried
//! at many places and the other hyperparameters refitted, in turn, until nothing moves.

use std::sync::Arc;

use super::fit::{Search, fit_from};
use super::model::{LikelihoodSurface, Specification};
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::kernel::string::string_of;
use crate::kernel::{Kernel, KernelAt, Node, Role, Rows, Sampling, StringLayout, Sum, White};
use crate::numeric::product::product;
use crate::numeric::vector::{mean, mean_square};
use crate::numeric::{Matrix, eigen};
use crate::runtime::{Error, Result, Task};
use crate::solver::{Lattice, Observations, Trend};

const ROUNDS: usize = 4;
const ITERATIONS_PER_ROUND: usize = 25;
const PLACES_PER_SCAN: usize = 24;
/// No string's noise may fall below this share of the mean over the strings.
const LEAST_NOISE_SHARE: f64 = 1e-3;

/// The user's hyperparameters with starts for every string kernel, and bounds that keep each
/// boundary in its basin; then the likelihood evaluations spent on all the rows.
pub(super) fn settle(
    task: &Task,
    specification: &Specification,
    search: &Search,
    data: &Arc<Observations>,
) -> Result<(Vec<Hyperparameter>, usize)> {
    let (mut all, mut evaluations) = (search.hyperparameters.clone(), 0);
    for partition in specification.kernel.start_requests().strings {
        if !search.optimize {
            break;
        }
        if specification.kernel.columns().len() == 1 || !partition.noises.is_empty() {
            let mut finder = BoundarySearch::new(task, specification, &all, data, &partition);
            let found = finder.find()?;
            (evaluations, all) = (evaluations + finder.evaluations, found);
        } else {
            settle_alone(task, specification, data, &partition, &mut all)?;
        }
    }
    Ok((all, evaluations))
}

/// One factor of a kernel on several columns, fitted to what its own column shows.
fn settle_alone(
    task: &Task,
    whole: &Specification,
    data: &Observations,
    partition: &StringLayout,
    all: &mut [Hyperparameter],
) -> Result<()> {
    let range = partition.first..partition.first + partition.whole.n_parameters();
    let kernel = Sum::new(vec![partition.whole.clone(), Arc::new(White)])?;
    let (projected, trend) = along_axis(task, data, &whole.kernel.columns(), partition.column)?;
    let specification = Specification { kernel, trend, method: None, neighbours: whole.neighbours };
    let alone = [&all[range.clone()], &[Hyperparameter::LEARNED]].concat();
    let parts = partition.whole.start_requests();
    let [unshifted] = &parts.strings[..] else { return Ok(()) };
    let projected = Arc::new(projected);
    let found = BoundarySearch::new(task, &specification, &alone, &projected, unshifted).find()?;

    // Give it back the size that the whole kernel expects of this factor.
    let given: Vec<_> = all.iter().map(|entry| entry.value).collect();
    let amplitude = super::start::amplitude(data, whole.trend)?;
    let suggestions = whole.kernel.suggest(&data.x, amplitude, &given)?;
    let size = |values: Vec<f64>| {
        Ok::<_, Error>(mean(
            &KernelAt { kernel: &*partition.whole, values: &values }
                .diagonal(Rows::all(&projected.x), false)?,
        ))
    };
    let expected = size(
        range.clone().map(|index| given[index].unwrap_or(suggestions[index].start)).collect(),
    )?;
    let ratio =
        expected / size(found[..range.len()].iter().filter_map(|entry| entry.value).collect())?;
    let open: Vec<bool> =
        all[range.clone()].iter().map(|entry| entry.bounds != Bounds::Fixed).collect();
    if let (Some(noise), Trend::Zero) = (found[range.len()].value, trend) {
        // Projecting the grid averaged the noise over its other axes.
        let noise = (noise * (data.rows() / projected.rows()) as f64).max(1e-7 * amplitude);
        let is_open_noise = |(entry, suggested): &(&mut Hyperparameter, _)| {
            **entry == Hyperparameter::LEARNED && suggested == &Role::Noise
        };
        all.iter_mut()
            .zip(suggestions.iter().map(|suggestion| suggestion.role))
            .filter(is_open_noise)
            .for_each(|(entry, _)| entry.value = Some(noise));
    }
    let exponents = partition.whole.amplitude(&open).unwrap_or(vec![0.0; range.len()]);
    for ((target, found), exponent) in all[range].iter_mut().zip(&found).zip(exponents) {
        *target = Hyperparameter {
            value: found.value.map(|value| value * ratio.powf(exponent)),
            ..*found
        };
    }
    Ok(())
}

/// On a grid, the leading singular vectors along one axis, as targets. Otherwise the rows as they
/// are, with the other columns' effects left as noise.
fn along_axis(
    task: &Task,
    data: &Observations,
    columns: &[usize],
    column: usize,
) -> Result<(Observations, Trend)> {
    let axes: Vec<usize> = std::iter::once(column)
        .chain(columns.iter().copied().filter(|&other| other != column))
        .collect();
    let Some(lattice) = Lattice::of(&data.x, &axes).filter(|lattice| lattice.axes[0].len() <= 2000)
    else {
        return Ok((data.clone(), Trend::Constant));
    };
    let (length, sorted) = (lattice.axes[0].len(), data.y.select_rows(&lattice.order)?.into_vec());
    let centre = mean(&sorted);
    let slices =
        Matrix::from_fn(length, sorted.len() / length, |i, j| sorted[j * length + i] - centre)?;
    let (values, vectors) =
        eigen::symmetric(task, product(task, slices.view(), slices.view().transpose())?, true)?;
    let kept = values
        .iter()
        .rev()
        .take(3)
        .take_while(|&&value| value >= 1e-4 * values[length - 1])
        .count()
        .max(1);
    let y = Matrix::from_fn(length, kept, |i, j| {
        vectors[(i, length - 1 - j)]
            * (values[length - 1 - j].max(0.0) / slices.cols() as f64).sqrt()
    })?;
    Ok((Observations::new(data.x.select_rows(&lattice.order[..length])?, y, None)?, Trend::Zero))
}

struct BoundarySearch<'a> {
    task: &'a Task,
    specification: &'a Specification,
    given: &'a [Hyperparameter],
    data: &'a Arc<Observations>,
    partition: &'a StringLayout,
    /// Ascending.
    times: Vec<f64>,
    /// The fewest rows in a string, which keeps it from closing in on a few that agree by chance.
    fewest: usize,
    evaluations: usize,
}

impl<'a> BoundarySearch<'a> {
    fn new(
        task: &'a Task,
        specification: &'a Specification,
        given: &'a [Hyperparameter],
        data: &'a Arc<Observations>,
        partition: &'a StringLayout,
    ) -> Self {
        let mut times = data.x.col(partition.column).to_vec();
        times.sort_unstable_by(f64::total_cmp);
        let share = times.len() / partition.strings.len();
        let fewest = (share / 3).clamp(8, 40).min(share / 2).max(1);
        Self { task, specification, given, data, partition, times, fewest, evaluations: 0 }
    }

    fn search(hyperparameters: Vec<Hyperparameter>, iterations: usize) -> Search {
        Search {
            hyperparameters,
            optimize: true,
            iterations,
            start_from_gvm: false,
            starts: (0, 0),
            seed: 0,
            tie_lengths: false,
        }
    }

    fn find(&mut self) -> Result<Vec<Hyperparameter>> {
        let surface = LikelihoodSurface::new(self.task, self.specification, self.data.clone())?;
        let mut starts = Vec::new();
        for boundaries in self.partitions() {
            let mut values = self.fit_strings(&boundaries)?;
            let value = self.scan(&surface, &mut values)?.0;
            starts.push((value, values));
        }
        starts.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut best: Option<(f64, Vec<f64>)> = None;
        for (_, scanned) in
            starts.into_iter().take(if self.partition.noises.is_empty() { 1 } else { 2 })
        {
            let mut values = self.fit_strings(&scanned[self.partition.boundaries.clone()])?;
            let mut value = self.scan(&surface, &mut values)?.0;
            for _ in 0..ROUNDS {
                let search = Self::search(self.around(&values), ITERATIONS_PER_ROUND);
                let (model, report) =
                    fit_from(self.task, self.specification, &search, self.data.clone())?;
                self.evaluations += report.evaluations;
                values = model.values().to_vec();
                let moved;
                (value, moved) = self.scan(&surface, &mut values)?;
                if !moved {
                    break;
                }
            }
            if best.as_ref().is_none_or(|best| value > best.0) {
                best = Some((value, values));
            }
        }
        Ok(best.map_or_else(|| self.given.to_vec(), |best| self.around(&best.1)))
    }

    /// Halfway between a row and the one before it that differs from it.
    fn cut_before(&self, row: usize) -> f64 {
        let row = row.clamp(1.min(self.times.len() - 1), self.times.len() - 1);
        let earlier = self.times.partition_point(|&time| time < self.times[row]).saturating_sub(1);
        0.5 * (self.times[earlier] + self.times[row])
    }

    /// The user's boundaries, or else equal shares of the rows and shares tilted either way.
    fn partitions(&self) -> Vec<Vec<f64>> {
        let given = &self.given[self.partition.boundaries.clone()];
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

    /// Every hyperparameter, with each string fitted to its own rows as an independent GP.
    fn fit_strings(&self, boundaries: &[f64]) -> Result<Vec<f64>> {
        let (partition, data) = (self.partition, &**self.data);
        let mut known: Vec<_> = self.given.iter().map(|entry| entry.value).collect();
        known[partition.boundaries.clone()]
            .iter_mut()
            .zip(boundaries)
            .for_each(|(known, place)| *known = Some(*place));
        let levels: Vec<f64> = data
            .y
            .columns()
            .map(|y| if self.specification.trend == Trend::Zero { 0.0 } else { mean(y) })
            .collect();
        let alone = |(k, (kernel, range)): (usize, &(Node, std::ops::Range<usize>))| {
            let rows: Vec<usize> = (0..data.rows())
                .filter(|&row| string_of(boundaries, data.x[(row, partition.column)]) == k)
                .collect();
            if rows.len() < 4 {
                return Ok(None);
            }
            let mut local = data.select(&rows)?;
            local
                .y
                .columns_mut()
                .zip(&levels)
                .for_each(|(y, level)| y.iter_mut().for_each(|value| *value -= level));
            let size =
                local.y.columns().map(|y| mean_square(y, 0.0)).sum::<f64>() / levels.len() as f64;
            // A start that claimed no noise at all would leave the boundaries no room to be wrong.
            let noise = Hyperparameter {
                value: None,
                bounds: if size > 0.0 {
                    Bounds::Range(1e-5 * size, 10.0 * size)
                } else {
                    Bounds::Auto
                },
            };
            let specification = Specification {
                kernel: Sum::new(vec![kernel.clone(), Arc::new(White)])?,
                trend: Trend::Zero,
                method: None,
                neighbours: self.specification.neighbours,
            };
            let search =
                Self::search([&self.given[range.clone()], &[noise]].concat(), ITERATIONS_PER_ROUND);
            Ok(Some((
                fit_from(self.task, &specification, &search, Arc::new(local))?.0.values().to_vec(),
                rows.len(),
            )))
        };
        let fits = self.task.map_in_lanes(2, partition.strings.iter().enumerate(), alone)?;
        let mut pooled = 0.0;
        for (k, (fit, (_, range))) in fits.into_iter().zip(&partition.strings).enumerate() {
            let Some((values, rows)) = fit else { continue };
            known[range.clone()]
                .iter_mut()
                .zip(&values)
                .for_each(|(known, value)| *known = Some(*value));
            pooled += values[range.len()] * rows as f64 / data.rows() as f64;
            known[partition.noises.clone()]
                .iter_mut()
                .skip(k)
                .take(1)
                .for_each(|noise| *noise = Some(values[range.len()]));
        }
        let amplitude = super::start::amplitude(data, self.specification.trend)?;
        let suggestions = self.specification.kernel.suggest(&data.x, amplitude, &known)?;
        let fill = |(known, suggested): (Option<f64>, crate::kernel::Suggestion)| {
            known.unwrap_or(if suggested.role == Role::Noise && pooled > 0.0 {
                pooled
            } else {
                suggested.start
            })
        };
        Ok(known.into_iter().zip(suggestions).map(fill).collect())
    }

    /// Where boundary k may lie, given its neighbours.
    fn room(&self, values: &[f64], k: usize) -> Option<(f64, f64)> {
        let (boundaries, times) = (&values[self.partition.boundaries.clone()], &self.times);
        let rows_up_to = |place: &f64| times.partition_point(|time| time <= place);
        let first =
            k.checked_sub(1).map_or(0, |before| rows_up_to(&boundaries[before])) + self.fewest;
        let last =
            boundaries.get(k + 1).map_or(times.len(), rows_up_to).checked_sub(self.fewest)?;
        let (low, high) = (*times.get(first - 1)?, times[last]);
        let (low, high) = match self.given[self.partition.boundaries.start + k].bounds {
            Bounds::Fixed => return None,
            Bounds::Range(least, most) => (low.max(least), high.min(most)),
            Bounds::Auto => (low, high),
        };
        (low < high).then_some((low, high))
    }

    /// Moves each boundary to the best of many places: across its room, then between the rows near
    /// the best, and through any wide gap there. Returns the likelihood, and whether any moved.
    fn scan(&mut self, surface: &LikelihoodSurface, values: &mut [f64]) -> Result<(f64, bool)> {
        let at = |values: &[f64]| match surface.at(self.task, values, false) {
            Err(Error::SolverLimit(_)) => Ok(f64::NEG_INFINITY),
            outcome => {
                outcome.map(|found| if found.0.is_nan() { f64::NEG_INFINITY } else { found.0 })
            }
        };
        let (mut best, mut moved, spacing) =
            (at(values)?, false, Sampling::of(&self.times).spacing);
        for (k, index) in self.partition.boundaries.clone().enumerate() {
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
                self.evaluations += places.len();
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
    fn around(&self, values: &[f64]) -> Vec<Hyperparameter> {
        let partition = self.partition;
        let mut all: Vec<_> = self
            .given
            .iter()
            .zip(values)
            .map(|(given, value)| Hyperparameter { value: Some(*value), ..*given })
            .collect();
        for (k, index) in partition.boundaries.clone().enumerate() {
            let (place, row) =
                (values[index], self.times.partition_point(|&time| time <= values[index]));
            // With noise per string, crossing a row is a jump, which only the scan may take.
            let reach = if partition.noises.is_empty() { self.fewest.div_ceil(2) } else { 1 };
            all[index].bounds = self.room(values, k).map_or(Bounds::Fixed, |(low, high)| {
                let (below, above) = (
                    self.times[row.saturating_sub(reach)].max(low),
                    self.times[(row + reach - 1).min(self.times.len() - 1)].min(high),
                );
                let margin = if partition.noises.is_empty() { 0.0 } else { 0.25 * (above - below) };
                Bounds::Range((below + margin).min(place), (above - margin).max(place))
            });
        }
        let typical = mean(&values[partition.noises.clone()]);
        for noise in &mut all[partition.noises.clone()] {
            noise.bounds = Bounds::Range(LEAST_NOISE_SHARE * typical, 1e4 * typical);
        }
        all
    }
}
