//! The scale on which a series is modelled: a power of it, in units of its usual change.

use super::series::TimeSeries;
use crate::numeric::robust::median;
use crate::numeric::vector::mean;

/// The unit is at least this share of the series' whole spread, which bounds the ratio of one
/// variance to another when a pattern repeats exactly.
const LEAST_UNIT: f64 = 0.01;
/// Low values are as good as zero if the next one up is this many times as large.
const AS_GOOD_AS_ZERO: f64 = 20.0;
/// One value says nothing of the spread, which is then taken to be this share of it.
const SPREAD_OF_ONE_VALUE: f64 = 0.25;

/// z = (y^power - centre) / unit, with ln y for the power 0. A constant series has the unit 0.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PowerScale {
    pub power: f64,
    pub centre: f64,
    pub unit: f64,
}

#[inline]
pub fn raised(y: f64, power: f64) -> f64 {
    match power {
        1.0 => y,
        0.5 => y.sqrt(),
        0.0 => y.ln(),
        _ => y.powf(power),
    }
}

/// The inverse of [`raised`]. A root below zero stands for zero.
#[inline]
pub fn lowered(value: f64, power: f64) -> f64 {
    match power {
        1.0 => value,
        0.0 => value.exp(),
        _ => raised(value.max(0.0), power.recip()),
    }
}

/// The derivative of [`raised`].
#[inline]
pub fn raised_slope(y: f64, power: f64) -> f64 {
    match power {
        1.0 => 1.0,
        0.0 => y.recip(),
        _ => power * raised(y, power) / y,
    }
}

pub fn admits(power: f64, y: f64) -> bool {
    power == 1.0 || y > 0.0 || (y == 0.0 && power > 0.0)
}

/// The least positive value that is not as good as zero, as a rounding error or an added epsilon is.
pub fn least_clear_value(values: &[f64]) -> f64 {
    let middle = median(values.to_vec());
    let mut positive: Vec<f64> = values.iter().copied().filter(|&y| y > 0.0).collect();
    positive.sort_unstable_by(f64::total_cmp);
    let mut pairs = positive.windows(2).rev();
    let leap = pairs.find(|pair| pair[0] <= middle && pair[1] > AS_GOOD_AS_ZERO * pair[0]);
    leap.map(|pair| pair[1]).or(positive.first().copied()).unwrap_or(f64::MAX)
}

impl PowerScale {
    /// The unit is the mean absolute change over `lag` steps, or over half of a shorter series.
    pub fn of(series: &TimeSeries, power: f64, lag: f64) -> Self {
        let values: Vec<f64> = series.values.iter().map(|&y| raised(y, power)).collect();
        let (times, lag) = (series.times(), lag.min(0.5 * series.span()) * (1.0 - 1e-9));
        let (mut earlier, mut changes) = (0, Vec::new());
        for row in (1..values.len()).filter(|&row| times[row] - times[0] >= lag) {
            while earlier + 1 < row && times[row] - times[earlier + 1] >= lag {
                earlier += 1;
            }
            changes.push((values[row] - values[earlier]).abs());
        }
        let centre = mean(&values);
        let spread = mean(&values.iter().map(|value| (value - centre).abs()).collect::<Vec<_>>());
        let unit = match series.values[..] {
            [y] if y != 0.0 => SPREAD_OF_ONE_VALUE * y.abs() * raised_slope(y, power),
            _ => mean(&changes).max(LEAST_UNIT * spread),
        };
        Self { power, centre, unit }
    }

    pub fn is_near(&self, other: Self) -> bool {
        self.power == other.power && (self.unit / other.unit - 1.0).abs() < 0.1
    }

    pub fn standardised(&self, y: f64) -> f64 {
        if self.unit > 0.0 { (raised(y, self.power) - self.centre) / self.unit } else { 0.0 }
    }

    pub fn standardise(&self, values: &[f64]) -> Vec<f64> {
        values.iter().map(|&y| self.standardised(y)).collect()
    }

    pub fn restored(&self, z: f64) -> f64 {
        lowered(self.centre + self.unit * z, self.power)
    }

    /// Of the map to z, for every value but the first. A zero stands for anything under half the
    /// least clear value, and gets the mean slope over that range.
    pub fn log_jacobian(&self, values: &[f64]) -> f64 {
        let half = (0.5 * least_clear_value(values)).max(f64::MIN_POSITIVE);
        let slope = |y: f64| match y < half && self.power > 0.0 {
            true => raised(half, self.power) / half,
            false => raised_slope(y, self.power),
        };
        values[1..].iter().map(|&y| (slope(y) / self.unit).ln()).sum()
    }
}
