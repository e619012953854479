//! What a series holds apart from a period: noise, and perhaps a process that wanders. A Kalman
//! filter makes any column white under it.

use super::series::UnitSeries;
use crate::numeric::robust::median;

/// An outlier's noise is so many times the usual, or its squared residual if that is more.
const OUTLIER_NOISE: f64 = 100.0;
/// A residual beyond so many times the median one is gross: 4 standard deviations.
const GROSS: f64 = 6.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Wander {
    /// A walk that forgets over this time, which may be infinite.
    Rough(f64),
    /// An integrated walk.
    Smooth,
}

/// Variances are relative to the usual noise.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Background {
    /// With k such that it moves as far as the noise in a time of 2^-k.
    pub wander: Option<(Wander, f64)>,
    /// The noise that every row has beyond its known variance, over the lower quartile of those.
    pub scatter: f64,
}

/// The state is a level and a slope.
struct FilterStep {
    decay: f64,
    gap: f64,
    gains: [f64; 2],
    /// 1 / the standard deviation of the row, given those before.
    scale: f64,
}

pub struct Whitener {
    pub background: Background,
    pub outliers: Vec<(usize, f64)>,
    pub noise: Vec<f64>,
    steps: Vec<FilterStep>,
    /// Half the log determinant of the precision, less the price of any outliers.
    pub log_scale: f64,
}

impl Background {
    fn noise(&self, series: &UnitSeries) -> Vec<f64> {
        let of_row = |row: usize| match series.variances.get(row) {
            Some(known) if self.scatter.is_finite() => {
                (known + self.scatter) / (1.0 + self.scatter)
            }
            _ => 1.0,
        };
        (0..series.times.len()).map(of_row).collect()
    }

    /// How the level decays over a gap, and the covariance that the gap adds: level, cross, slope.
    fn over(&self, gap: f64) -> (f64, [f64; 3]) {
        match self.wander {
            None => (1.0, [0.0; 3]),
            Some((Wander::Rough(f64::INFINITY), k)) => (1.0, [k.exp2() * gap, 0.0, 0.0]),
            Some((Wander::Rough(memory), k)) => {
                let fall = (-gap / memory).exp_m1();
                (1.0 + fall, [-0.5 * k.exp2() * memory * fall * (2.0 + fall), 0.0, 0.0])
            }
            Some((Wander::Smooth, k)) => {
                let slope = (3.0 * k).exp2() * gap;
                (1.0, [slope * gap * gap / 3.0, slope * gap / 2.0, slope])
            }
        }
    }

    /// Each outlier is a row, with its further noise.
    pub fn whitener(self, series: &UnitSeries, outliers: Vec<(usize, f64)>) -> Whitener {
        let mut noise = self.noise(series);
        outliers.iter().for_each(|&(row, further)| noise[row] += further);
        // One that forgets starts long before. For the others, the line stands for the start.
        let forgets = matches!(self.wander, Some((Wander::Rough(memory), _)) if memory.is_finite());
        let (mut before, mut p) = (if forgets { -10.0 } else { 0.0 }, [0.0; 3]);
        let step = |(&time, noise): (&f64, &f64)| {
            let gap = time - std::mem::replace(&mut before, time);
            let ((decay, q), cross) = (self.over(gap), p[1] + gap * p[2]);
            p = [decay * decay * p[0] + gap * (p[1] + cross) + q[0], cross + q[1], p[2] + q[2]];
            let precision = 1.0 / (p[0] + noise);
            let gains = [p[0] * precision, p[1] * precision];
            p = [gains[0] * noise, gains[1] * noise, (p[2] - gains[1] * p[1]).max(0.0)];
            FilterStep { decay, gap, gains, scale: precision.sqrt() }
        };
        let steps: Vec<_> = series.times.iter().zip(&noise).map(step).collect();
        // The log of the number of ways to choose the outliers, roughly.
        let count = outliers.len() as f64;
        let price = count * (1.0 + (noise.len() as f64 / count.max(1.0)).ln());
        let log_scale = steps.iter().map(|step| step.scale.ln()).sum::<f64>() - price;
        Whitener { background: self, outliers, noise, steps, log_scale }
    }
}

impl Whitener {
    /// One row of `W` columns, in order of time. `state` starts at 0.
    #[inline(always)]
    pub fn whiten<const W: usize>(
        &self,
        row: usize,
        state: &mut [[f64; W]; 2],
        values: &mut [f64; W],
    ) {
        let (FilterStep { decay, gap, gains, scale }, [levels, slopes]) = (&self.steps[row], state);
        for ((value, level), slope) in values.iter_mut().zip(levels).zip(slopes) {
            let expected = decay * *level + gap * *slope;
            let innovation = *value - expected;
            (*level, *slope) = (expected + gains[0] * innovation, *slope + gains[1] * innovation);
            *value = scale * innovation;
        }
    }

    /// The same with more noise at the rows whose residuals are gross or, if none is and `insists`,
    /// at the worst.
    pub fn with_outliers(
        &self,
        series: &UnitSeries,
        residuals: Vec<f64>,
        insists: bool,
    ) -> Option<Self> {
        let each = self.precision_times(residuals).into_iter().zip(&self.steps);
        let sizes: Vec<f64> = each.map(|(value, step)| value.abs() / step.scale).collect();
        let (usual, worst) = (median(sizes.clone()), sizes.iter().copied().fold(0.0, f64::max));
        let limit = if insists { worst.min(GROSS * usual) } else { GROSS * usual };
        let further = |row: usize| {
            (sizes[row] / usual).powi(2).clamp(OUTLIER_NOISE, 1e12) / self.steps[row].scale.powi(2)
        };
        let rows = (0..sizes.len()).filter(|&row| sizes[row] >= limit && usual > 0.0);
        let all: Vec<_> =
            self.outliers.iter().copied().chain(rows.map(|row| (row, further(row)))).collect();
        (all.len() > self.outliers.len()).then(|| self.background.whitener(series, all))
    }

    /// The precision matrix times `values`: the filter, and then its transpose.
    pub fn precision_times(&self, mut values: Vec<f64>) -> Vec<f64> {
        let (mut state, [mut level, mut slope]) = ([[0.0]; 2], [0.0; 2]);
        for (row, value) in values.iter_mut().enumerate() {
            self.whiten(row, &mut state, std::array::from_mut(value));
        }
        for (value, step) in values.iter_mut().zip(&self.steps).rev() {
            *value = step.scale * *value + step.gains[0] * level + step.gains[1] * slope;
            slope += step.gap * (level - *value);
            level = step.decay * (level - *value);
        }
        values
    }
}
