//! z = m + ln(1 + c (y - m)) / c, which has the value m and the slope 1 at the median m.
//!
//! It is a logarithm with an offset, skewed either way by the sign of c. Beyond a range around the
//! training targets it goes on as a straight line, so that a wide band of z does not explode in y.

use super::Logit;
use crate::numeric::robust::median;
use crate::require;
use crate::runtime::Result;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Warp {
    pub centre: f64,
    /// c, which is never 0.
    pub curvature: f64,
    /// Where the straight lines take over. `None` is the plain logarithm, which has none.
    pub range: Option<(f64, f64)>,
    /// The most that dy/dz is beyond the range. Each line is the tangent if that is no steeper. Only
    /// saved models have such a limit.
    pub steepest: f64,
    /// What is added to z before taking the mean of y, since the noise in z is not quite normal (Duan).
    pub smearing: f64,
    /// The map for shares, in place of all that.
    pub logit: Option<Logit>,
}

impl Warp {
    /// z = ln y
    pub const LOG_LINK: Self = Self {
        centre: 0.0,
        curvature: 1.0,
        range: None,
        steepest: f64::INFINITY,
        smearing: 0.0,
        logit: None,
    };
    pub const LOGIT_LINK: Self = Self { logit: Some(Logit { margin: 0.0 }), ..Self::LOG_LINK };

    pub fn logit(y: &[f64]) -> Result<Self> {
        Self::LOGIT_LINK.check(y).map(|()| Self { logit: Some(Logit::of(y)), ..Self::LOG_LINK })
    }

    pub fn log(y: &[f64]) -> Result<Self> {
        let centre = median(y.iter().copied().filter(|y| !y.is_nan()).collect());
        let warp = Self { centre, curvature: centre.recip(), ..Self::LOG_LINK };
        warp.check(y).map(|()| warp)
    }

    /// The one whose slope falls by the factor exp(skew) from one end of `range` to the other.
    pub fn with_skew(centre: f64, (low, high): (f64, f64), skew: f64) -> Self {
        let curvature = skew.exp_m1() / (high - centre + skew.exp() * (centre - low));
        Self { centre, curvature, range: Some((low, high)), ..Self::LOG_LINK }
    }

    /// Fails unless it can take all of these.
    pub fn check(&self, y: &[f64]) -> Result<()> {
        if self.logit.is_some() {
            let row = y.iter().position(|y| !y.is_nan() && !(0.0..=1.0).contains(y));
            require!(
                row.is_none(),
                "warp='logit' needs shares from 0 to 1, but row {} of y is outside. Divide percentages by 100",
                row.unwrap_or(0)
            );
            return Ok(());
        }
        let row = y.iter().position(|&y| y <= 0.0).filter(|_| self.range.is_none());
        require!(
            row.is_none(),
            "warp='log' needs a positive y, but row {} is not. Use warp='learn'",
            row.unwrap_or(0)
        );
        Ok(())
    }

    /// dy/dz
    pub fn stretch(&self, y: f64) -> f64 {
        if let Some(logit) = self.logit {
            return logit.stretch(y);
        }
        let Some((low, high)) = self.range else { return y * self.curvature };
        let tangent = 1.0 + self.curvature * (y.clamp(low, high) - self.centre);
        if y < low || y > high { tangent.min(self.steepest) } else { tangent }
    }

    pub fn forward(&self, y: f64) -> f64 {
        if let Some(logit) = self.logit {
            return logit.forward(y);
        }
        let inside = self.range.map_or(y, |(low, high)| y.clamp(low, high));
        self.centre + self.stretch(inside).ln() / self.curvature + (y - inside) / self.stretch(y)
    }

    /// The range in z, less the centre.
    pub(super) fn edges(&self) -> Option<(f64, f64)> {
        let edge = |y| self.stretch(y).ln() / self.curvature;
        self.range.map(|(low, high)| (edge(low), edge(high)))
    }

    pub fn inverse(&self, z: f64) -> f64 {
        if let Some(logit) = self.logit {
            return logit.inverse(z);
        }
        let (c, offset) = (self.curvature, z - self.centre);
        let Some((low, high)) = self.edges() else { return (c * offset).exp() / c };
        let inside = offset.clamp(low, high);
        let beyond = (offset - inside) * (c * inside).exp().min(self.steepest);
        self.centre + (c * inside).exp_m1() / c + beyond
    }
}
