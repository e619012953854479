//! The distance by which neighbours are chosen, read off any kernel.
//!
//! Each column's unit is the step along it that takes the semivariogram to one small common level.
//! For a radial kernel that is in proportion to its length scale. Where every step gives the same
//! semivariogram, the column holds categories, and all its levels are equally far apart.

use std::borrow::Cow;

use crate::kernel::{KernelAt, Rows, Spread, Tile};
use crate::numeric::Matrix;
use crate::numeric::robust::strays_drawn_in;
use crate::numeric::vector::mean;
use crate::require;
use crate::runtime::{Error, Result};

/// Steps are these powers of two, in standard deviations of their column.
const POWERS: std::ops::Range<i32> = -16..30;
/// The common level is the highest that any column reaches at this power.
const LEVEL_POWER: i32 = -7;
const PLACES: usize = 8;
/// Enough to take any two levels' codes past their cap.
const LEVEL_WEIGHT: f64 = 1e50;

/// The columns that matter.
#[derive(Clone)]
pub struct NeighbourMetric(pub Vec<ScaledColumn>);

#[derive(Clone, Copy)]
pub struct ScaledColumn {
    pub column: usize,
    pub centre: f64,
    /// The reciprocal of its unit, and the most units that it can add to a distance.
    pub weight: f64,
    pub cap: f64,
}

/// The semivariogram at each step along a column, averaged over a few places. `None` if the kernel
/// takes only certain values there.
fn semivariogram(
    kernel: KernelAt,
    places: &Matrix,
    column: usize,
    deviation: f64,
) -> Result<Option<Vec<f64>>> {
    let (count, steps) = (places.rows(), POWERS.len());
    let from = Matrix::from_fn(count * steps, places.cols(), |i, j| places[(i % count, j)])?;
    let mut to = from.clone();
    for (values, power) in to.col_mut(column).chunks_mut(count).zip(POWERS) {
        values.iter_mut().for_each(|value| *value += deviation * 2f64.powi(power));
    }
    let pairs =
        |a, b| kernel.kernel.on_tile(kernel.values, &Tile::pairs(Rows::all(a), Rows::all(b)));
    let across = match pairs(&from, &to) {
        Err(Error::Invalid(_) | Error::BadPoint(_)) => return Ok(None),
        outcome => outcome?,
    };
    let each = pairs(&from, &from)?.into_iter().zip(pairs(&to, &to)?).zip(across);
    let halves: Vec<f64> = each.map(|((a, b), across)| 0.5 * (a + b) - across).collect();
    Ok(Some(halves.chunks(count).map(mean).collect()))
}

/// The power of two at which the curve first reaches the level, interpolated in logarithms.
fn crossing(curve: &[f64], level: f64) -> f64 {
    let Some(above) = curve.iter().position(|&value| value >= level) else { return f64::INFINITY };
    let back = match curve[..above].last() {
        Some(&below) if below > 0.0 => (curve[above] / level).ln() / (curve[above] / below).ln(),
        _ => 0.0,
    };
    f64::from(POWERS.start) + above as f64 - back
}

impl NeighbourMetric {
    /// `by_rank` is a shuffle of the rows.
    pub fn new(
        kernel: KernelAt,
        x: &Matrix,
        by_rank: &[usize],
        counts_strays: bool,
    ) -> Result<Self> {
        let x = &*if counts_strays { Cow::Borrowed(x) } else { strays_drawn_in(x) };
        let places = x.select_rows(&by_rank[..PLACES.min(by_rank.len())])?;
        let mut columns = Vec::new();
        for column in kernel.kernel.locating_columns() {
            let spread = Spread::of(x.col(column));
            if !spread.is_constant() {
                columns.push((
                    column,
                    spread,
                    semivariogram(kernel, &places, column, spread.deviation)?,
                ));
            }
        }
        let is_flat =
            |curve: &[f64]| curve[0] > 0.0 && curve.iter().all(|&value| value == curve[0]);
        let at_level = |curve: &[f64]| curve[(LEVEL_POWER - POWERS.start) as usize];
        let curves = columns.iter().filter_map(|entry| entry.2.as_deref());
        let steepest = curves
            .filter(|curve| !is_flat(curve) && at_level(curve) > 0.0)
            .max_by(|a, b| at_level(a).total_cmp(&at_level(b)));
        let scaled = |(column, spread, curve): &(usize, Spread, Option<Vec<f64>>)| {
            let (column, curve) = (*column, curve.as_deref());
            if let Some(&[jump, ..]) = curve.filter(|curve| is_flat(curve)) {
                let cap =
                    steepest.map_or(jump.sqrt(), |curve| crossing(curve, jump).min(30.0).exp2());
                return Some(ScaledColumn { column, centre: 0.0, weight: LEVEL_WEIGHT, cap });
            }
            let power =
                curve.zip(steepest).map(|(curve, steepest)| crossing(curve, at_level(steepest)));
            let weight = (f64::from(LEVEL_POWER) - power.unwrap_or(f64::from(LEVEL_POWER))).exp2();
            let (centre, weight) = (spread.mean, weight / spread.deviation);
            (weight > 0.0).then_some(ScaledColumn { column, centre, weight, cap: f64::INFINITY })
        };
        Ok(Self(columns.iter().filter_map(scaled).collect()))
    }

    /// The most that each column adds to a squared distance.
    pub fn caps(&self) -> Vec<f64> {
        self.0.iter().map(|scaled| scaled.cap * scaled.cap).collect()
    }

    /// For one that was saved.
    pub fn check_width(&self, x: &Matrix) -> Result<()> {
        require!(
            self.0.iter().all(|it| it.column < x.cols()),
            "the metric does not fit these rows"
        );
        Ok(())
    }

    pub fn width(&self) -> usize {
        self.0.len()
    }

    /// The points in these units, near enough for their distances to be finite.
    pub fn scaled(&self, x: Rows) -> Result<Matrix> {
        Matrix::from_fn(x.count(), self.width(), |i, j| {
            let ScaledColumn { column, centre, weight, .. } = self.0[j];
            ((x.column(column)[i] - centre) * weight).clamp(-1e100, 1e100)
        })
    }
}
