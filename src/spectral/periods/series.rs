//! A series in the search's units, and the frequencies that its times can tell apart.

use crate::numeric::ascending_order;
use crate::numeric::robust::{gaps, median_step};
use crate::numeric::vector::{add_scaled, dot, largest_magnitude, mean, mean_square};
use crate::runtime::{Result, Task};

/// Of a candidate's periodic GP.
pub const HARMONICS: usize = 12;
/// Frequencies in the scan to one cycle over the whole series.
pub const OVERSAMPLING: f64 = 10.0;
/// By default, uneven times are searched up to this multiple of their mean rate, within a budget of
/// frequencies, and in any case up to that rate.
const REACH: f64 = 1000.0;
const BUDGET: f64 = (1 << 19) as f64;
const FEW_CYCLES: f64 = 10.0;
/// Times are steady if this share of their gaps lies so near the median, as calendar months do.
const STEADY: (f64, f64) = (0.8, 0.15);

/// How times are spaced, with their step.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cadence {
    /// Every gap is a multiple of the step, so frequencies 1 / step apart are the same.
    Grid(f64),
    Steady(f64),
    Uneven,
}

impl Cadence {
    /// The times ascend.
    pub fn of(times: &[f64]) -> Self {
        let gaps = gaps(times);
        let (usual, rounding) =
            (median_step(&gaps).unwrap_or(0.0), 8.0 * f64::EPSILON * largest_magnitude(times));
        let near = gaps.iter().filter(|&gap| (gap / usual - 1.0).abs() < STEADY.1).count();
        let (span, least) = (gaps.iter().sum::<f64>(), gaps.iter().copied().fold(usual, f64::min));
        let is_step = |step: &f64| {
            let is_whole =
                |gap: &f64| (gap - (gap / step).round() * step).abs() <= rounding + 1e-6 * step;
            gaps.iter().all(is_whole)
        };
        let grid =
            (1..=12).map(|parts| span / (span / least * f64::from(parts)).round()).find(is_step);
        match grid {
            Some(step) if step > 0.99 * usual => Self::Grid(step),
            _ if near as f64 >= STEADY.0 * gaps.len() as f64 => Self::Steady(usual),
            _ => grid.map_or(Self::Uneven, Self::Grid),
        }
    }
}

/// Frequencies count cycles over the whole series.
pub struct UnitSeries {
    /// Ascending, from 0 to 1.
    pub times: Vec<f64>,
    /// Less their least-squares line.
    pub y: Vec<f64>,
    /// Known noise variances over their lower quartile, or none.
    pub variances: Vec<f64>,
    /// Where each of the given rows went. Exact repeats are kept once, or noise would fit them.
    pub places: Vec<usize>,
    pub span: f64,
    pub unit: f64,
    pub usual_gap: f64,
    cadence: Cadence,
}

impl UnitSeries {
    /// `None` if there are fewer than `least` distinct times.
    pub fn new(
        task: &Task,
        [times, y, variances]: [&[f64]; 3],
        least: usize,
    ) -> Result<Option<Self>> {
        let (mut order, mut places) = (ascending_order(task, times)?.1, vec![0; times.len()]);
        order
            .chunk_by_mut(|&a, &b| times[a] == times[b])
            .for_each(|tied| tied.sort_by(|&a, &b| y[a].total_cmp(&y[b])));
        let repeats = order.chunk_by(|&a, &b| (times[a], y[a]) == (times[b], y[b]));
        repeats
            .clone()
            .zip(0..)
            .for_each(|(rows, place)| rows.iter().for_each(|&row| places[row] = place));
        let order: Vec<usize> = repeats.map(|rows| rows[0]).collect();
        let mut times: Vec<f64> = order.iter().map(|&row| times[row]).collect();
        let gaps = gaps(&times);
        if gaps.len() + 1 < least {
            return Ok(None);
        }
        let (cadence, first, span) =
            (Cadence::of(&times), times[0], times[times.len() - 1] - times[0]);
        times.iter_mut().for_each(|time| *time = (*time - first) / span);
        let (level, middle) = (mean(y), mean(&times));
        let unit = mean_square(y, level).sqrt().max(f64::MIN_POSITIVE);
        let mut y: Vec<f64> = order.iter().map(|&row| (y[row] - level) / unit).collect();
        let centred: Vec<f64> = times.iter().map(|time| time - middle).collect();
        let slope = dot(&centred, &y) / dot(&centred, &centred);
        add_scaled(&mut y, -slope, &centred);
        let mut positive: Vec<f64> = variances.iter().copied().filter(|&it| it > 0.0).collect();
        positive.sort_by(f64::total_cmp);
        let relative = |quartile: &f64| {
            order.iter().map(|&row| (variances[row] / quartile).min(1e30)).collect()
        };
        let variances = positive.get(positive.len() / 4).map(relative).unwrap_or_default();
        let usual_gap = median_step(&gaps).unwrap_or(0.0) / span;
        Ok(Some(Self { times, y, variances, places, span, unit, usual_gap, cadence }))
    }

    /// The frequencies to search, given any bounds on the period.
    pub fn range(&self, bounds: Option<(f64, f64)>) -> (f64, f64) {
        let rows = self.times.len() as f64;
        let Some((shortest, longest)) = bounds else {
            let reach = (REACH * rows).min(BUDGET / OVERSAMPLING).max(rows);
            return match self.cadence {
                Cadence::Grid(step) | Cadence::Steady(step) => {
                    (1.5, (0.5 * self.span / step).min(reach).max(2.0))
                }
                Cadence::Uneven => (1.5, reach),
            };
        };
        let high = self.span / shortest;
        // Less than one cycle is a trend, unless the bounds allow nothing else.
        let low = (self.span / longest).max((0.5 * high).min(1.0));
        (low, self.sampling_rate().map_or(high, |rate| high.min(low + rate)))
    }

    fn sampling_rate(&self) -> Option<f64> {
        let Cadence::Grid(step) = self.cadence else { return None };
        Some(self.span / step)
    }

    /// Whether even times make this frequency pass for one of a few cycles.
    pub fn looks_slow(&self, frequency: f64) -> bool {
        let (Cadence::Grid(step) | Cadence::Steady(step)) = self.cadence else { return false };
        let rate = self.span / step;
        let nearest = (frequency / rate).round() * rate;
        nearest > 0.0 && (frequency - nearest).abs() < FEW_CYCLES.min(0.05 * rate)
    }

    /// Whether `high` is a multiple of `low`, and the times fold one of its harmonics back onto that.
    pub fn shares_harmonics(&self, high: f64, low: f64) -> bool {
        let off = |frequency: f64, unit: f64| (frequency - (frequency / unit).round() * unit).abs();
        let folds_back =
            |rate: f64| (2..=HARMONICS).any(|k| (off(k as f64 * high, rate) - low).abs() < 0.5);
        high > 1.5 * low && off(high, low) < 0.5 && self.sampling_rate().is_some_and(folds_back)
    }

    /// Whether the times cannot tell this frequency from a lower one that is at least `low`.
    pub fn has_lower_alias(&self, frequency: f64, low: f64) -> bool {
        self.sampling_rate().is_some_and(|rate| {
            let mirrored = low + (-frequency - low).rem_euclid(rate);
            mirrored < frequency - 0.5
        })
    }
}
