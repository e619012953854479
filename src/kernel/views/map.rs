//! What a view makes of one value.

use std::f64::consts::{SQRT_2, TAU};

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
    /// The phase within this period, on a circle that is as long as the range of a rank.
    Cycle(f64),
    /// A sine of this period, shifted by this share of it.
    Wave {
        period: f64,
        shift: f64,
    },
    /// The value itself, which is only tested for equality.
    Level,
    /// Whether the value is not zero.
    Flag,
    /// A number that is equal in two rows only if all the earlier views are. It has no one source.
    Fingerprint,
    /// Straight between the knots, and flat beyond them.
    Curve(Table),
    /// A value for each level, and zero for a level that is new.
    ByLevel(Table),
}

/// The range of a uniform law whose standard deviation is 1.
pub const UNIFORM_RANGE: f64 = 3.464_101_615_137_754_4;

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
            Self::Cycle(period) => {
                (UNIFORM_RANGE * (x / period).rem_euclid(1.0), UNIFORM_RANGE / period)
            }
            Self::Wave { period, shift } => {
                let (sin, cos) = (TAU * (x / period + shift).fract()).sin_cos();
                (SQRT_2 * sin, SQRT_2 * cos * TAU / period)
            }
            Self::Level => (x, 0.0),
            Self::Fingerprint => (0.0, 0.0),
            Self::Curve(ref table) => {
                let (knots, (k, share)) = (&table.knots, table.place(x));
                let is_inside = knots[0] <= x && x <= knots[knots.len() - 1];
                (table.between(k, share), if is_inside { table.chord(k) } else { 0.0 })
            }
            Self::ByLevel(Table { ref knots, ref values }) => {
                let k = knots.partition_point(|&knot| knot < x);
                (if knots.get(k) == Some(&x) { values[k] } else { 0.0 }, 0.0)
            }
            Self::Flag => (f64::from(x != 0.0), 0.0),
        }
    }
}

/// A value at each of some ascending knots.
#[derive(Debug, Clone)]
pub struct Table {
    pub knots: Vec<f64>,
    pub values: Vec<f64>,
}

impl Table {
    pub fn new(knots: Vec<f64>, values: Vec<f64>) -> Result<Self> {
        require!(
            knots.len() > 1 && knots.len() == values.len() && knots.is_sorted_by(|a, b| a < b),
            "the knots of a view must increase, and each needs a value"
        );
        Ok(Self { knots, values })
    }

    /// The knot that begins the nearest interval, and the share of that interval that lies below `x`.
    pub fn place(&self, x: f64) -> (usize, f64) {
        let k = self.knots.partition_point(|&knot| knot <= x).clamp(1, self.knots.len() - 1) - 1;
        (k, ((x - self.knots[k]) / (self.knots[k + 1] - self.knots[k])).clamp(0.0, 1.0))
    }

    pub fn between(&self, k: usize, share: f64) -> f64 {
        self.values[k] + share * (self.values[k + 1] - self.values[k])
    }

    fn chord(&self, k: usize) -> f64 {
        (self.values[k + 1] - self.values[k]) / (self.knots[k + 1] - self.knots[k])
    }
}

/// A smooth, rising curve through some values' ranks. Beyond the first and the last it goes on in a
/// straight line, so that a walk along it grows ever less certain.
#[derive(Debug, Clone)]
pub struct RankCurve {
    pub ranks: Table,
    /// If not, those lines are flat, as in some saved models.
    pub is_open: bool,
}

impl RankCurve {
    pub fn new(ranks: Table, is_open: bool) -> Result<Self> {
        require!(ranks.values.is_sorted_by(|a, b| a < b), "ranks must increase");
        Ok(Self { ranks, is_open })
    }

    /// The harmonic mean of the chords on either side. At an end it is the mean slope of the whole curve,
    /// but at most three times the chord. Both keep each cubic piece monotone.
    fn slope(&self, k: usize) -> f64 {
        let (Table { knots, values }, last) = (&self.ranks, self.ranks.knots.len() - 1);
        if 0 < k && k < last {
            return 2.0 / (self.ranks.chord(k - 1).recip() + self.ranks.chord(k).recip());
        }
        let whole = (values[last] - values[0]) / (knots[last] - knots[0]);
        f64::from(self.is_open) * whole.min(3.0 * self.ranks.chord(k.min(last - 1)))
    }

    fn at(&self, x: f64) -> (f64, f64) {
        let (Table { knots, values: ranks }, (k, t)) = (&self.ranks, self.ranks.place(x));
        let (width, chord) = (knots[k + 1] - knots[k], self.ranks.chord(k));
        let (first, last) = (self.slope(k), self.slope(k + 1));
        let (square, cube) = (3.0 * chord - 2.0 * first - last, first + last - 2.0 * chord);
        let value = ranks[k] + width * t * (first + t * (square + t * cube));
        let beyond = (first * (x - knots[k]).min(0.0) + last * (x - knots[k + 1]).max(0.0))
            .clamp(-1e100, 1e100);
        (value + beyond, first + t * (2.0 * square + 3.0 * t * cube))
    }
}
