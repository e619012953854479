//! The means of amounts: they should add up to the right total, and not be negative.

use super::Points;
use crate::numeric::normal::tail;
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
/// The total is nearly exponential in the smearing, so so few of Newton's steps find it.
const STEPS: usize = 3;

impl FittedGp {
    /// For one target under Gaussian noise: with any smearing and any floor, if the warp is left to amble.
    pub fn with_sound_means(mut self, task: &Task, warping: Warping) -> Result<Self> {
        if self.sites.is_some() || self.output.scales.len() > 1 || warping != Warping::IfBetter {
            return Ok(self);
        }
        if let Some(warp) = self.output.warps[0] {
            self.output.warps[0] = Some(Warp { smearing: self.smearing(task, warp)?, ..warp });
        }
        self.output.has_floor = self.stops_at_zero(task)?;
        Ok(self)
    }

    /// The least under which the leave-one-out means about add up to the sum of y. It makes up for the noise not
    /// being normal, so it is no larger than the noise's deviation.
    fn smearing(&self, task: &Task, warp: Warp) -> Result<f64> {
        let of = |member: &Member| Ok((member.weight, member.leave_one_out(task, &self.parts)?));
        let (members, y) = (task.map(self.weighted_members(), of)?, self.parts[0].y.col(0));
        let row = &self.parts[0].x.select_rows(&[0])?;
        let noise = self.weighted_members().map(|it| Ok(it.weight * it.noise(row)?[(0, 0)]));
        let (most, mut smearing) = (noise.sum::<Result<f64>>()?.sqrt(), 0.0);
        let (allowed, mut aim) = (TOLERANCE * y.iter().map(|y| y.abs()).sum::<f64>(), None);
        for _ in 0..STEPS {
            let warp = &Warp { smearing, ..warp };
            let sums = task.map(blocks(0..y.len(), 4096), |rows| {
                let (mut excess, mut slope) = (0.0, 0.0);
                for (weight, Moments { mean, variance }) in &members {
                    for i in rows.clone().filter(|&i| variance[(i, 0)].is_finite()) {
                        let h = Expansion::new(warp, mean[(i, 0)], variance[(i, 0)]);
                        excess += weight * (h.mean - y[i]);
                        slope += weight * h.slope;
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
