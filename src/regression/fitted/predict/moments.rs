//! Means and variances, point by point.

use super::Points;
use crate::kernel::Spread;
use crate::numeric::Matrix;
use crate::numeric::vector::{add_scaled, multiply};
use crate::regression::fitted::member::Member;
use crate::regression::fitted::noise::VaryingNoise;
use crate::regression::fitted::rate::RateLimit;
use crate::regression::warp::Expansion;
use crate::regression::{FittedGp, Moments, Warp};
use crate::runtime::{Result, Task, refuse_overflow};
use crate::solver::Quantity;

/// The mixture's variance is the mean of its components' variances plus the variance of their means.
pub fn mixed(mut parts: Vec<(f64, Moments)>) -> Result<[Matrix; 2]> {
    if parts.len() == 1 {
        let Moments { mean, variance } = parts.swap_remove(0).1;
        return Ok([mean, variance]);
    }
    let Moments { mean, variance } = &parts[0].1;
    // About the first, so that a large level loses no digits.
    let mean = Matrix::from_fn(mean.rows(), mean.cols(), |i, j| {
        mean[(i, j)]
            + parts
                .iter()
                .map(|(weight, part)| weight * (part.mean[(i, j)] - mean[(i, j)]))
                .sum::<f64>()
    })?;
    let variance = Matrix::from_fn(variance.rows(), variance.cols(), |i, j| {
        let about_mean =
            |part: &Moments| part.variance[(i, j)] + (part.mean[(i, j)] - mean[(i, j)]).powi(2);
        parts.iter().map(|(weight, part)| weight * about_mean(part)).sum()
    })?;
    Ok([mean, variance])
}

impl FittedGp {
    pub fn predict(
        &self,
        task: &Task,
        points: &Points,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Moments> {
        let Moments { mut mean, mut variance } =
            self.at_unit_exposure(task, points, quantity, with_variance)?;
        if let Some(sites) = &self.sites {
            let law = sites.numeric_law()?;
            points.expose(&mut mean, 1);
            points.expose(&mut variance, 2);
            if quantity == Quantity::Observed {
                for (row, variance) in variance.col_mut(0).iter_mut().enumerate() {
                    *variance +=
                        law.noise_variance(mean[(row, 0)], *variance, points.exposure(row));
                }
            }
            self.refuse_overflow(mean.columns().chain(variance.columns()))?;
        }
        if quantity == Quantity::Observed && with_variance && !points.noise.is_empty() {
            variance.columns_mut().for_each(|column| add_scaled(column, 1.0, &points.noise));
        }
        if self.output.has_floor {
            self.raise_to_floor(task, points, quantity, &mut mean)?;
        }
        Ok(Moments { mean, variance })
    }

    /// What a new observation's variance has beyond the function's.
    pub fn noise_variance(&self, task: &Task, points: &Points) -> Result<Matrix> {
        if self.sites.is_some() || self.is_warped() {
            let of = |quantity| self.predict(task, points, quantity, true).map(|it| it.variance);
            let mut excess = of(Quantity::Observed)?;
            excess.add_scaled(-1.0, &of(Quantity::Latent)?);
            return Ok(excess);
        }
        let part = |member: &Member, x: &Matrix| {
            Ok(Moments { mean: self.noise(task, member, x, None)?, variance: Matrix::default() })
        };
        let [noise, _] = self.by_point(task, points, part, |_, parts| mixed(parts))?;
        Ok(noise)
    }

    /// The mixture's moments, before a likelihood with sites adds anything to them.
    pub(super) fn at_unit_exposure(
        &self,
        task: &Task,
        points: &Points,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Moments> {
        let part =
            |member: &Member, x: &Matrix| self.component(task, member, x, quantity, with_variance);
        let [mean, variance] = self.by_point(task, points, part, |_, parts| mixed(parts))?;
        Ok(Moments { mean, variance })
    }

    /// The process itself, before any warp.
    pub fn predict_latent(
        &self,
        task: &Task,
        points: &Points,
        with_variance: bool,
    ) -> Result<Moments> {
        let part = |member: &Member, x: &Matrix| {
            self.latent(task, member, x, Quantity::Latent, with_variance)
        };
        let [mean, variance] = self.by_point(task, points, part, |_, parts| mixed(parts))?;
        Ok(Moments { mean, variance })
    }

    pub(super) fn scaled(&self, Moments { mean, variance }: Moments) -> Moments {
        Moments { mean: self.output.scaled(mean, 1), variance: self.output.scaled(variance, 2) }
    }

    /// One member's moments with the targets' scales, but before their warps.
    pub(super) fn latent(
        &self,
        task: &Task,
        member: &Member,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Moments> {
        Ok(self.scaled(member.predict(task, x, quantity, with_variance)?))
    }

    /// One member's, with the targets' scales. If it varies it needs that member's `mean`, or finds it.
    pub(super) fn noise(
        &self,
        task: &Task,
        member: &Member,
        x: &Matrix,
        mean: Option<&Matrix>,
    ) -> Result<Matrix> {
        let mut noise = self.output.scaled(member.noise(x)?, 2);
        if let Some(varying) = &self.varying_noise {
            let factors = match mean {
                Some(mean) => varying.factors(x, mean)?,
                None => {
                    varying.factors(x, &member.predict(task, x, Quantity::Latent, false)?.mean)?
                }
            };
            let own = member.own_noise(x)?;
            for ((noise, own), factor) in noise.col_mut(0).iter_mut().zip(own.col(0)).zip(factors) {
                *noise = (*noise - own).max(0.0) + own * factor;
            }
        }
        Ok(noise)
    }

    /// Under the log link, the share of each point's variance that moments use. Otherwise empty.
    pub(super) fn shares(&self, mean: &Matrix, variance: impl Fn(usize) -> f64) -> Vec<f64> {
        let of = |limit: RateLimit| {
            (0..mean.rows()).map(|i| limit.share(mean[(i, 0)], variance(i))).collect()
        };
        self.rate_limit.map(of).unwrap_or_default()
    }

    /// Replaces each mean and variance of the warped targets, given its warp and its place.
    pub(super) fn for_each_warped(
        &self,
        found: &mut Moments,
        map: impl Fn(&Warp, (usize, usize), f64, f64) -> (f64, f64),
    ) {
        for (j, warp) in self.output.warps.iter().enumerate() {
            let Some(warp) = warp else { continue };
            for i in 0..found.mean.rows() {
                let variance = found.variance.col(j).get(i).copied().unwrap_or(0.0);
                let (mean, variance) = map(warp, (i, j), found.mean[(i, j)], variance);
                found.mean[(i, j)] = mean;
                found.variance.col_mut(j).get_mut(i).into_iter().for_each(|out| *out = variance);
            }
        }
    }

    /// Under a warp each term of the kernel is stretched by the expected slope of h, and the trend
    /// takes the rest.
    fn component(
        &self,
        task: &Task,
        member: &Member,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Moments> {
        let latent =
            |quantity, with_variance| self.latent(task, member, x, quantity, with_variance);
        let has_varying_noise =
            self.varying_noise.is_some() && quantity == Quantity::Observed && with_variance;
        if !(self.is_warped() || has_varying_noise) {
            return latent(quantity, with_variance);
        }
        let mut f = latent(Quantity::Latent, true)?;
        let mut noise = self.noise(task, member, x, Some(&f.mean))?;
        let shares = self.shares(&f.mean, |i| f.variance[(i, 0)] + noise[(i, 0)]);
        multiply(f.variance.col_mut(0), &shares);
        multiply(noise.col_mut(0), &shares);
        let expand = |warp: &_, at| Expansion::new(warp, f.mean[at], f.variance[at] + noise[at]);
        let mut found;
        match quantity {
            Quantity::Latent | Quantity::Observed => {
                found = Moments { mean: f.mean.clone(), variance: f.variance.clone() };
                found.variance.add_scaled(f64::from(quantity == Quantity::Observed), &noise);
                self.for_each_warped(&mut found, |warp, at, _, variance| {
                    let h = expand(warp, at);
                    (h.mean, if with_variance { h.variance(variance) } else { 0.0 })
                });
            }
            Quantity::Term(_) | Quantity::Terms | Quantity::Trend => {
                found = latent(quantity, with_variance)?;
                self.for_each_warped(&mut found, |warp, at, mean, variance| {
                    let h = expand(warp, at);
                    let rest = if quantity == Quantity::Trend {
                        h.mean - h.slope * f.mean[at]
                    } else {
                        0.0
                    };
                    (rest + h.slope * mean, h.slope * h.slope * variance)
                });
            }
            Quantity::Slope(column) | Quantity::Tangent(column, _) => {
                let spread = Spread::of(self.parts[0].x.col(column));
                let step = if spread.is_constant() { 1.0 } else { 0.1 * spread.deviation };
                let mut tangent = latent(Quantity::Tangent(column, step), true)?.variance;
                found = latent(Quantity::Slope(column), true)?;
                multiply(tangent.col_mut(0), &shares);
                multiply(found.variance.col_mut(0), &shares);
                let of_noise =
                    |it: &VaryingNoise| it.log_slopes(x, column, &f.mean, found.mean.col(0));
                let of_noise = self.varying_noise.as_deref().map(of_noise).transpose()?;
                self.for_each_warped(&mut found, |warp, at, mean, variance| {
                    let (h, of_value) = (expand(warp, at), f.variance[at]);
                    let limit = (of_value * variance).sqrt();
                    let link = ((tangent[at] - of_value) / step - step * variance)
                        .min(2.0 * limit)
                        .max(-2.0 * limit)
                        / 2.0;
                    let (mean, variance) = h.of_slope((mean, variance), of_value, link);
                    let rise = of_noise.as_ref().map_or(0.0, |slopes| noise[at] * slopes[at.0]);
                    (mean + 0.5 * h.bend * rise, variance)
                });
            }
        }
        if !with_variance {
            found.variance = Matrix::zeros(0, found.mean.cols())?;
        }
        self.refuse_overflow(found.mean.columns().chain(found.variance.columns()))?;
        Ok(found)
    }

    /// For results that have passed through a warp or the log link, each with an entry per point.
    pub(super) fn refuse_overflow<'a>(
        &self,
        results: impl Iterator<Item = &'a [f64]>,
    ) -> Result<()> {
        let consequence = match self.rate_limit {
            Some(_) => "the prediction overflows. predict_latent gives the logarithm of the rate",
            None if self.is_warped() => "the prediction overflows. Use warp='learn'",
            None => "the prediction overflows",
        };
        refuse_overflow(results, consequence)
    }
}
