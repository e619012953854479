//! One stretch of one target, with its line and its noise integrated out.
//!
//! The noise variance v is inverse gamma. Given v, the level at the stretch's centre is normal, and
//! so, at even odds with a flat stretch, is the rise across it. Both variances are proportional to v.

use super::sums::{SumColumns, Sums};
use crate::numeric::blocks;
use crate::numeric::elementary::{exp, ln};
use crate::vectorized;

/// The shape of the inverse gamma: where the noise may change, and where it may not.
const SHAPES: [f64; 2] = [4.0, 1e5];
/// The prior variances of the level and the rise, over that of the series, at a typical v.
const LEVEL_VARIANCE: f64 = 1.0;
const RISE_VARIANCE: f64 = 10.0;
/// A precision that holds a coefficient at 0.
const HELD: f64 = 1e30;
const BLOCK: usize = 48;

/// What may differ between stretches.
#[derive(Debug, Clone, Copy)]
pub struct Changes {
    pub level: bool,
    pub slope: bool,
    pub noise: bool,
}

/// What was learned of one target. Variances are in units of `unit` squared.
#[derive(Debug, Clone, Copy)]
pub struct TargetPrior {
    pub centre: f64,
    /// 0 for a constant.
    pub unit: f64,
    /// Of the noise, one step apart.
    pub correlation: f64,
    /// The typical variance of a row, given the one before.
    pub noise: f64,
    /// Added to each row's squared residual, so that no stretch earns evidence by being smoother.
    pub floor: f64,
}

#[derive(Clone, Copy)]
pub struct StretchPrior {
    shape: f64,
    rate: f64,
    floor: f64,
    level_precision: f64,
    rise_precision: f64,
}

/// A coefficient's posterior mean, and its precision times v.
#[derive(Clone, Copy)]
pub struct Coefficient {
    pub mean: f64,
    pub precision: f64,
}

/// The posterior of one stretch. The level is measured from the origin of its sums.
pub struct Line {
    pub centre: f64,
    pub level: Coefficient,
    pub slope: Coefficient,
    pub shape: f64,
    /// The inverse gamma's rate if the stretch is flat, and if it slopes.
    pub rates: [f64; 2],
    /// The prior precisions of the level and the slope, over the posterior ones.
    shrinkage: [f64; 2],
}

impl Line {
    pub fn chance_of_slope(&self) -> f64 {
        let (flat, sloping) =
            ((self.rates[1] / self.rates[0]).powf(self.shape), self.shrinkage[1].sqrt());
        sloping / (flat + sloping)
    }
}

impl StretchPrior {
    pub fn new(target: &TargetPrior, changes: Changes) -> Self {
        let shape = SHAPES[usize::from(!changes.noise)];
        let precision = |is_free, variance| if is_free { target.noise / variance } else { HELD };
        Self {
            shape,
            rate: shape * target.noise,
            floor: target.floor,
            level_precision: precision(changes.level || changes.slope, LEVEL_VARIANCE),
            rise_precision: precision(changes.slope, RISE_VARIANCE),
        }
    }

    /// The terms of the log evidence that depend only on the number of rows, for up to `rows`.
    pub fn constants(&self, rows: usize) -> Vec<f64> {
        let of_count = |count: usize| {
            let half = 0.5 * count as f64;
            libm::lgamma(self.shape + half) - libm::lgamma(self.shape) - half * self.rate.ln()
        };
        (0..=rows).map(of_count).collect()
    }

    #[inline(always)]
    pub fn line(&self, sums: Sums) -> Line {
        let inverse = 1.0 / (sums.uu + 1e-200);
        let (centre, mean) = (sums.ux * inverse, sums.uz * inverse);
        let (xx, xz) = ((sums.xx - centre * sums.ux).max(0.0), sums.xz - centre * sums.uz);
        let slope_prior = self.rise_precision * (sums.span * sums.span).max(1.0);
        let (level_precision, slope_precision) = (sums.uu + self.level_precision, xx + slope_prior);
        let shrinkage = [self.level_precision / level_precision, slope_prior / slope_precision];
        let (height, slope) = (sums.y + mean, xz / slope_precision);
        let flat = sums.zz - mean * sums.uz + height * height * sums.uu * shrinkage[0];
        let least = self.rate + 0.5 * sums.count * self.floor;
        Line {
            centre: sums.t + centre,
            level: Coefficient { mean: mean - height * shrinkage[0], precision: level_precision },
            slope: Coefficient { mean: slope, precision: slope_precision },
            shape: self.shape + 0.5 * sums.count,
            rates: [least + 0.5 * flat.max(0.0), least + 0.5 * (flat - xz * slope).max(0.0)],
            shrinkage,
        }
    }

    /// Adds each stretch's log evidence, times `weight`, to `out`.
    pub fn add_log_evidence(
        &self,
        (stretches, constants): (&SumColumns, &[f64]),
        weight: f64,
        out: &mut [f64],
    ) {
        let (prior, inverse_rate) = (*self, self.rate.recip());
        // In stages, since a processor cannot overlap the turns of one long loop.
        let mut stages = [[0.0; BLOCK]; 5];
        for block in blocks(0..out.len(), BLOCK) {
            let (counts, out) = (&stretches.counts()[block.clone()], &mut out[block.clone()]);
            vectorized! {
                let [shapes, flats, fits, levels, slopes] = stages.each_mut().map(|it| &mut it[..block.len()]);
                stretches.for_each(block.clone(), #[inline(always)] |k, sums| {
                    let line = prior.line(sums);
                    (shapes[k], flats[k]) = (line.shape, line.rates[1] / line.rates[0]);
                    (fits[k], [levels[k], slopes[k]]) = (line.rates[1] * inverse_rate, line.shrinkage);
                });
                for ((flat, fit), shape) in flats.iter_mut().zip(&mut *fits).zip(&*shapes) {
                    (*flat, *fit) = (shape * ln(*flat), shape * ln(*fit));
                }
                for ((flat, slope), level) in flats.iter_mut().zip(&*slopes).zip(&*levels) {
                    *flat = 0.25 * (exp(*flat) + slope.sqrt()).powi(2) * level;
                }
                for (((out, factor), fit), first) in out.iter_mut().zip(&*flats).zip(&*fits).zip(&stretches.log_scales()[block]) {
                    *out += weight * (0.5 * ln(*factor) - fit + first);
                }
            }
            out.iter_mut()
                .zip(counts)
                .for_each(|(out, &count)| *out += weight * constants[count as u32 as usize]);
        }
    }
}
