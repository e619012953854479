//! The law of one new value: a mixture of normals, each on the scale of some power.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use super::power::{lowered, raised, raised_slope};
use crate::numeric::elementary::{erf_over_x, exp};
use crate::numeric::normal;
use crate::numeric::vector::inline::dot;
use crate::vectorized;

/// A deviation of the logarithm past which the far tail starts to matter to the variance.
const WIDE: f64 = 0.5;

/// The normals that share a power. Their means and deviations are of y to that power.
#[derive(Debug, Default)]
struct Normals {
    power: f64,
    weights: Vec<f64>,
    means: Vec<f64>,
    deviations: Vec<f64>,
}

#[derive(Debug, Default)]
pub struct ValueLaw {
    groups: Vec<Normals>,
    /// Whether the mass below zero is at zero.
    is_nonnegative: bool,
}

/// A probability, with its quantile under the standard normal.
#[derive(Debug, Clone, Copy)]
pub struct Probability {
    value: f64,
    deviate: f64,
}

impl Probability {
    pub fn new(value: f64) -> Self {
        Self { value, deviate: normal::quantile(value) }
    }
}

impl ValueLaw {
    pub fn new(is_nonnegative: bool) -> Self {
        Self { groups: Vec::new(), is_nonnegative }
    }

    /// The weights must come to 1.
    pub fn add(&mut self, power: f64, weight: f64, mean: f64, deviation: f64) {
        if self.groups.last().is_none_or(|group| group.power != power) {
            self.groups.push(Normals { power, ..Normals::default() });
        }
        if let Some(group) = self.groups.last_mut() {
            group.weights.push(weight);
            group.means.push(mean);
            group.deviations.push(deviation);
        }
    }

    fn value(&self, raised: f64, power: f64) -> f64 {
        let y = lowered(raised, power);
        if self.is_nonnegative && y <= 0.0 { 0.0 } else { y }
    }

    /// The probability of at most `y`, and the density there.
    fn distribution(&self, y: f64, scratch: &mut [Vec<f64>; 2]) -> (f64, f64) {
        let (mut below, mut density) = (0.0, 0.0);
        for Normals { power, weights, means, deviations } in &self.groups {
            let (at, count) = (raised(y, *power), weights.len());
            scratch.iter_mut().for_each(|values| values.resize(count, 0.0));
            let [shares, heights] = scratch.each_mut().map(|values| &mut values[..count]);
            let (means, deviations) = (&means[..count], &deviations[..count]);
            vectorized! {
                for i in 0..count {
                    let inverse = 1.0 / deviations[i];
                    let x = ((at - means[i]) * inverse * FRAC_1_SQRT_2).clamp(-30.0, 30.0);
                    let gaussian = exp(-x * x);
                    shares[i] = 0.5 + 0.5 * x * erf_over_x(x.abs(), gaussian);
                    heights[i] = gaussian * inverse;
                }
                below += dot(weights, shares);
                density += dot(weights, heights) * raised_slope(y, *power) / TAU.sqrt();
            }
        }
        (below, density)
    }

    pub fn quantile(&self, probability: Probability) -> f64 {
        // It lies between the least and the greatest of the normals' own.
        let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
        let (mut guess, mut heaviest) = (0.0, 0.0);
        for Normals { power, weights, means, deviations } in &self.groups {
            let (mut least, mut most, mut sum) = (f64::INFINITY, f64::NEG_INFINITY, 0.0);
            for ((mean, deviation), weight) in means.iter().zip(deviations).zip(weights) {
                let each = mean + probability.deviate * deviation;
                (least, most, sum) = (least.min(each), most.max(each), sum + weight * each);
            }
            (low, high) = (low.min(self.value(least, *power)), high.max(self.value(most, *power)));
            let total: f64 = weights.iter().sum();
            if total > heaviest {
                (guess, heaviest) = (self.value(sum / total, *power), total);
            }
        }
        if low >= high {
            return low;
        }
        let mut scratch = [Vec::new(), Vec::new()];
        if self.is_nonnegative && low == 0.0 {
            if self.distribution(0.0, &mut scratch).0 >= probability.value {
                return 0.0;
            }
            low = f64::MIN_POSITIVE.min(high);
        }
        // Newton's method. A step out of the bracket halves that instead, in ratio if it can.
        let mut y = guess.max(low).min(high).min(f64::MAX);
        for _ in 0..200 {
            let (below, density) = self.distribution(y, &mut scratch);
            let miss = below - probability.value;
            let next = y - miss / density;
            *(if miss > 0.0 { &mut high } else { &mut low }) = y;
            let is_inside = low < next && next < high;
            if miss.abs() <= 1e-7 * probability.value.min(1.0 - probability.value) || next == y {
                return if is_inside { next } else { y };
            }
            y = match (is_inside, low > 0.0) {
                (true, _) => next,
                (false, true) => low.sqrt() * high.min(f64::MAX).sqrt(),
                (false, false) => 0.5 * (low + high),
            };
        }
        y
    }

    /// A wide lognormal's variance comes from values that will never be seen. So those of such a
    /// member count as at most the quantile of the whole law at `top`.
    pub fn standard_deviation(&self, top: Probability) -> f64 {
        let mut logarithms = self.groups.iter().filter(|group| group.power == 0.0);
        let is_wide = logarithms.any(|group| group.deviations.iter().any(|&it| it > WIDE));
        let cap = if is_wide { self.quantile(top) } else { f64::INFINITY };
        let mut parts = Vec::new();
        for Normals { power, weights, means, deviations } in &self.groups {
            let moments =
                means.iter().zip(deviations).map(|(m, s)| match *power == 0.0 && *s > WIDE {
                    true => capped_lognormal(*m, *s, cap),
                    false => self.moments(*power, *m, *s),
                });
            parts.extend(weights.iter().zip(moments).map(|(weight, (m, s))| (*weight, m, s)));
        }
        pooled(&parts).1
    }

    /// One normal's mean and standard deviation, on the scale of y.
    fn moments(&self, power: f64, mean: f64, deviation: f64) -> (f64, f64) {
        let is_far_from_zero = !self.is_nonnegative || mean >= 8.0 * deviation;
        if deviation == 0.0 || (power == 1.0 && is_far_from_zero) {
            return (self.value(mean, power), deviation);
        }
        if power == 0.0 {
            let centre = (mean + 0.5 * deviation * deviation).exp();
            return (centre, centre * (deviation * deviation).exp_m1().sqrt());
        }
        if power == 0.5 && is_far_from_zero {
            let spread = deviation * (2.0 * mean).hypot(deviation * 2f64.sqrt());
            return (mean * mean + deviation * deviation, spread);
        }
        // Simpson's rule from where y leaves zero, in units of a value that is high for the law.
        const CELLS: usize = 200;
        let from = (-mean / deviation).clamp(-8.0, 8.0);
        let width = (from.max(0.0) + 8.0 + power.recip().sqrt() - from) / CELLS as f64;
        let unit = lowered(mean.max(0.0) + deviation, power);
        let centre = lowered(mean, power).max(0.0) / unit;
        let at_zero = if from > -8.0 { normal::tail(-from) } else { 0.0 };
        let (mut first, mut second) = (-at_zero * centre, at_zero * centre * centre);
        for i in 0..=CELLS {
            let x = from + width * i as f64;
            let share = if i % CELLS == 0 { 1.0 } else { 2.0 + 2.0 * (i % 2) as f64 };
            let weight = share * width / 3.0 * normal::density(x);
            let away = self.value(mean + deviation * x, power) / unit - centre;
            (first, second) = (first + weight * away, second + weight * away * away);
        }
        (unit * (centre + first), unit * (second - first * first).max(0.0).sqrt())
    }
}

/// The mean and standard deviation of min(exp(x), cap), for a normal x.
fn capped_lognormal(mean: f64, deviation: f64, cap: f64) -> (f64, f64) {
    let cap = cap.min((mean + 20.0 * deviation).exp()).min(f64::MAX);
    if cap == 0.0 {
        return (0.0, 0.0);
    }
    let at = (cap.ln() - mean) / deviation;
    let moment =
        |k: f64| normal::density(at) * normal::mills_ratio(k * deviation - at) + normal::tail(at);
    (cap * moment(1.0), cap * (moment(2.0) - moment(1.0).powi(2)).max(0.0).sqrt())
}

/// The mean and standard deviation of a mixture, from each part's weight and its own two.
pub fn pooled(parts: &[(f64, f64, f64)]) -> (f64, f64) {
    let first = parts[0].1;
    let mean = first + parts.iter().map(|(weight, each, _)| weight * (each - first)).sum::<f64>();
    let reach =
        |&(weight, each, spread): &(f64, f64, f64)| weight.sqrt() * spread.hypot(each - mean);
    (mean, parts.iter().map(reach).fold(0.0, f64::hypot))
}
