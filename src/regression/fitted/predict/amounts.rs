//! The means of amounts: they should add up to the right total, and not be negative.

use super::Points;
use crate::likelihood::sites::Response;
use crate::numeric::normal::tail;
use crate::numeric::vector::mean;
use crate::numeric::{Matrix, ascending_order, blocks};
use crate::regression::fitted::member::Member;
use crate::regression::warp::Expansion;
use crate::regression::{FittedGp, Moments, Warp, Warping};
use crate::runtime::{Result, Task};
use crate::solver::Quantity;

/// The lowest rows, which show whether zero is a floor.
const LOWEST_ROWS: usize = 128;
/// A total that is off by less than this share is left alone, so that the mean is that of the draws.
const TOLERANCE: f64 = 0.03;
/// The same for a rate, whose leave-one-out means are too high even under a sound model of a few rows.
const RATE_TOLERANCE: f64 = 0.1;
/// The total is nearly exponential in the smearing, so so few of Newton's steps find it.
const STEPS: usize = 3;

impl FittedGp {
    /// For one target under Gaussian noise: with any smearing and any floor, if the warp is left to amble.
    /// The default model of a rate gets a smearing too.
    pub fn with_sound_means(mut self, task: &Task, warping: Warping) -> Result<Self> {
        if let Some(sites) =
            self.sites.as_ref().filter(|it| it.model.has_signal_prior && self.rate_limit.is_some())
        {
            let smearing = self.shift_to_total(task, &sites.data.responses)?;
            self.output.warps[0] = Some(Warp { smearing, ..Warp::LOG_LINK });
        }
        if self.sites.is_some() || self.output.scales.len() > 1 || warping != Warping::IfBetter {
            return Ok(self);
        }
        if let Some(warp) = self.output.warps[0] {
            self.output.warps[0] = Some(Warp { smearing: self.smearing(task, warp)?, ..warp });
        }
        self.output.has_floor = self.stops_at_zero(task)?;
        Ok(self)
    }

    /// The logarithm of the factor that brings the leave-one-out means down to the sum of y, if they are clearly
    /// above it. That happens where f has taken up scatter that the likelihood could not explain.
    fn shift_to_total(&self, task: &Task, responses: &[Response]) -> Result<f64> {
        let Moments { mean, variance } = self.leave_one_out(task)?;
        let (mut predicted, mut total, mut squares) = (0.0, 0.0, 0.0);
        for (i, row) in responses.iter().enumerate().filter(|(i, _)| variance[(*i, 0)].is_finite())
        {
            predicted += row.weight * mean[(i, 0)];
            total += row.weight * row.y;
            squares += (row.weight * (mean[(i, 0)] - row.y)).powi(2);
        }
        let has_total = total > 0.0 && responses.iter().all(|it| it.censored == 0.0);
        let is_clear = predicted - total > f64::max(RATE_TOLERANCE * total, 2.0 * squares.sqrt());
        Ok(if has_total && is_clear { (total / predicted).ln() } else { 0.0 })
    }

    /// The least under which the leave-one-out means about add up to the sum of y. It makes up for the noise not
    /// being normal, so it is no larger than the noise's deviation.
    fn smearing(&self, task: &Task, warp: Warp) -> Result<f64> {
        let (x, emphasis) = (&self.parts[0].x, self.given_weights());
        // The mean is that of a new row, whose weight is 1.
        let of = |member: &Member| {
            let mut found = self.left_out(task, member)?;
            let noise = self.noise(task, member, x, Some(&found.mean))?;
            for (i, variance) in found.variance.col_mut(0).iter_mut().enumerate() {
                *variance = (*variance + noise[(i, 0)] * (1.0 - emphasis[i].recip())).max(0.0);
            }
            Ok((member.weight, found, mean(noise.col(0))))
        };
        let (members, y) = (task.map(self.weighted_members(), of)?, self.parts[0].y.col(0));
        let noise = members.iter().map(|(weight, _, noise)| weight * noise);
        let (most, mut smearing) = (noise.sum::<f64>().sqrt(), 0.0);
        let total: f64 = y.iter().zip(&emphasis).map(|(y, weight)| weight * y.abs()).sum();
        let (allowed, mut aim) = (TOLERANCE * total, None);
        for _ in 0..STEPS {
            let warp = &Warp { smearing, ..warp };
            let sums = task.map(blocks(0..y.len(), 4096), |rows| {
                let (mut excess, mut slope) = (0.0, 0.0);
                for (weight, Moments { mean, variance }, _) in &members {
                    for i in rows.clone().filter(|&i| variance[(i, 0)].is_finite()) {
                        let h = Expansion::new(warp, mean[(i, 0)], variance[(i, 0)]);
                        excess += weight * emphasis[i] * (h.mean - y[i]);
                        slope += weight * emphasis[i] * h.slope;
                    }
                }
                Ok((excess, slope))
            })?;
            let (excess, slope) = sums.iter().fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
            if aim.is_none() && excess.abs() <= allowed {
                break;
            }
            let aim = *aim.get_or_insert(allowed.copysign(excess));
            smearing = (smearing - (excess - aim) / slope).max(-most).min(most);
        }
        Ok(smearing)
    }

    /// Whether y was never negative, and that is no accident: it has a long upper tail, or else the model
    /// would have expected a negative value.
    fn stops_at_zero(&self, task: &Task) -> Result<bool> {
        let (x, y) = (&self.parts[0].x, self.parts[0].y.col(0));
        if y.iter().any(|&y| y < 0.0) {
            return Ok(false);
        }
        let warp = self.output.warps[0];
        if warp.is_some_and(|warp| warp.curvature > 0.0) {
            return Ok(true);
        }
        let (order, zero) = (ascending_order(task, y)?.1, warp.map_or(0.0, |it| it.forward(0.0)));
        let lowest = x.select_rows(&order[..LOWEST_ROWS.min(y.len())])?;
        let found = self.best().predict(task, &lowest, Quantity::Observed, true)?;
        let each = found.mean.col(0).iter().zip(&found.variance);
        Ok(each.map(|(mean, variance)| tail((mean - zero) / variance.sqrt())).sum::<f64>() > 1.0)
    }

    /// Where the function's mean is negative, it becomes zero and flat. The trend takes up the change.
    pub(super) fn raise_to_floor(
        &self,
        task: &Task,
        points: &Points,
        quantity: Quantity,
        mean: &mut Matrix,
    ) -> Result<()> {
        let function = match quantity {
            Quantity::Latent | Quantity::Observed => mean.clone(),
            Quantity::Term(_) | Quantity::Terms => return Ok(()),
            _ => self.at_unit_exposure(task, points, Quantity::Latent, false)?.mean,
        };
        for (mean, &f) in mean.col_mut(0).iter_mut().zip(function.col(0)).filter(|(_, f)| **f < 0.0)
        {
            *mean = if quantity == Quantity::Trend { *mean - f } else { 0.0 };
        }
        Ok(())
    }
}
