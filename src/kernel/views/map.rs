//! What a view makes of one value.

use crate::require;
use crate::runtime::Result;

/// Each of those that measure numbers has a median near 0, and a standard deviation near 1.
#[derive(Debug, Clone)]
pub enum ViewMap {
    Linear {
        centre: f64,
        deviation: f64,
    },
    /// (asinh((x - origin) / offset) - centre) / deviation. It is straight within the offset of the
    /// origin, and a logarithm beyond, so it shortens a tail and draws in any stray.
    SoftLog {
        origin: f64,
        offset: f64,
        centre: f64,
        deviation: f64,
    },
    Rank(RankCurve),
    /// The value itself, which is only tested for equality.
    Level,
    /// Whether the value is not zero.
    Flag,
}

impl ViewMap {
    /// With its derivative.
    pub fn at(&self, x: f64) -> (f64, f64) {
        match *self {
            Self::Linear { centre, deviation } => ((x - centre) / deviation, deviation.recip()),
            Self::SoftLog { origin, offset, centre, deviation } => {
                let u = ((x - origin) / offset).clamp(-1e150, 1e150);
                ((u.asinh() - centre) / deviation, (u.hypot(1.0) * offset * deviation).recip())
            }
            Self::Rank(ref curve) => curve.at(x),
            Self::Level => (x, 0.0),
            Self::Flag => (f64::from(x != 0.0), 0.0),
        }
    }
}

/// A smooth, rising curve through some values' ranks. It is flat beyond the first and the last.
#[derive(Debug, Clone)]
pub struct RankCurve {
    pub knots: Vec<f64>,
    pub ranks: Vec<f64>,
}

impl RankCurve {
    pub fn new(knots: Vec<f64>, ranks: Vec<f64>) -> Result<Self> {
        let rise = |values: &[f64]| values.is_sorted_by(|a, b| a < b);
        require!(
            knots.len() > 1 && knots.len() == ranks.len() && rise(&knots) && rise(&ranks),
            "the knots of a rank, and their ranks, must increase"
        );
        Ok(Self { knots, ranks })
    }

    fn chord(&self, k: usize) -> f64 {
        (self.ranks[k + 1] - self.ranks[k]) / (self.knots[k + 1] - self.knots[k])
    }

    /// The harmonic mean of the chords on either side, which keeps each cubic piece monotone.
    fn slope(&self, k: usize) -> f64 {
        let is_end = k == 0 || k + 1 == self.knots.len();
        if is_end { 0.0 } else { 2.0 / (self.chord(k - 1).recip() + self.chord(k).recip()) }
    }

    fn at(&self, x: f64) -> (f64, f64) {
        let k = self.knots.partition_point(|&knot| knot <= x).clamp(1, self.knots.len() - 1) - 1;
        let (width, chord) = (self.knots[k + 1] - self.knots[k], self.chord(k));
        let (t, first, last) =
            (((x - self.knots[k]) / width).clamp(0.0, 1.0), self.slope(k), self.slope(k + 1));
        let (square, cube) = (3.0 * chord - 2.0 * first - last, first + last - 2.0 * chord);
        let value = self.ranks[k] + width * t * (first + t * (square + t * cube));
        (value, first + t * (2.0 * square + 3.0 * t * cube))
    }
}
