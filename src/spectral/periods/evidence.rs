//! The evidence for a line, a background and perhaps a periodic GP, in time linear in the rows.
//!
//! The GP is its first harmonics, with the spectrum of a Matern 3/2 kernel on the circle. The line
//! and the overall scale have flat priors.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatRef, Par};

use super::background::{Background, Wander, Whitener};
use super::series::{HARMONICS, UnitSeries};
use crate::numeric::elementary::sin_cos_pi;
use crate::numeric::normal::log_sum;
use crate::numeric::{Matrix, blocks, cholesky};
use crate::runtime::{Error, Result, Task};
use crate::vectorized;

/// The columns are 1, t, the cosines, the sines, y, and one that rounds up their number.
const PLAIN: usize = 4;
const PERIODIC: usize = PLAIN + 2 * HARMONICS;
const BLOCK_ROWS: usize = 128;
/// The GP's length scales, in radians over the root of 3. An infinite one leaves one sinusoid.
/// Each has its prior probability.
const LENGTHS: [(f64, f64); 4] = [(f64::INFINITY, 0.33), (3.0, 0.33), (1.0, 0.33), (0.25, 0.01)];
/// The GP's variance may exceed the series' by about this much in the logarithm. An alias needs more,
/// since it swings widely in the phases that have no row.
const EXCESS: f64 = 0.5;
/// The GP's variance over what the rows can just detect is 2^k, for k up to this.
const LARGEST_POWER: i32 = 38;
/// What each learned variance costs in log evidence.
const PRICE: f64 = 1.5;

/// The products of the whitened columns.
pub struct WhiteProducts {
    gram: Matrix,
    rows: f64,
    /// The background's part of the log evidence.
    log_scale: f64,
}

/// The best GP at one frequency.
pub struct Shape {
    pub log_evidence: f64,
    variances: [f64; HARMONICS],
}

fn products<const W: usize>(
    task: &Task,
    (times, y): (&[f64], &[f64]),
    whitener: &Whitener,
    (frequency, orders): (f64, [f64; HARMONICS]),
) -> Result<WhiteProducts> {
    let (mut gram, mut state) = (Matrix::zeros(W, W)?, [[0.0; W]; 2]);
    let (mut block, harmonics) = (vec![[0.0; W]; BLOCK_ROWS.min(y.len())], (W - PLAIN) / 2);
    for rows in blocks(0..y.len(), BLOCK_ROWS) {
        task.check()?;
        vectorized! {
            for (values, row) in block.iter_mut().zip(rows.clone()) {
                (values[0], values[1], values[W - 2]) = (1.0, times[row] - 0.5, y[row]);
                for k in 0..harmonics {
                    (values[2 + harmonics + k], values[2 + k]) =
                        sin_cos_pi(orders[k] * (2.0 * frequency * times[row]));
                }
                whitener.whiten(row, &mut state, values);
            }
        }
        let white =
            MatRef::from_column_major_slice(block[..rows.len()].as_flattened(), W, rows.len());
        matmul(gram.view_mut(), Accum::Add, white, white.transpose(), 1.0, Par::Seq);
    }
    let price = if whitener.background.wander.is_some() { PRICE } else { 0.0 };
    Ok(WhiteProducts { gram, rows: y.len() as f64, log_scale: whitener.log_scale - price })
}

impl WhiteProducts {
    pub fn plain(task: &Task, rows: (&[f64], &[f64]), whitener: &Whitener) -> Result<Self> {
        products::<PLAIN>(task, rows, whitener, (0.0, [0.0; HARMONICS]))
    }

    pub fn periodic(
        task: &Task,
        series: &UnitSeries,
        whitener: &Whitener,
        frequency: f64,
    ) -> Result<Self> {
        // A harmonic that the times turn into a trend becomes a constant, which the level absorbs.
        let is_kept = |order: f64| order == 1.0 || !series.looks_slow(order * frequency);
        let orders =
            std::array::from_fn(|k| Some((k + 1) as f64).filter(|&it| is_kept(it)).unwrap_or(0.0));
        products::<PERIODIC>(task, (&series.times, &series.y), whitener, (frequency, orders))
    }

    /// The Cholesky factor with each harmonic's coefficients over their prior deviations.
    fn factor(&self, task: &Task, variances: &[f64]) -> Result<Matrix> {
        let last = self.gram.rows() - 2;
        let mut scales = vec![1.0; last + 1];
        scales[2..last].iter_mut().zip(variances.iter().cycle()).for_each(|(it, v)| *it = v.sqrt());
        let mut a =
            Matrix::from_fn(last + 1, last + 1, |i, j| self.gram[(i, j)] * scales[i] * scales[j])?;
        (2..last).for_each(|k| a[(k, k)] += 1.0);
        // A residual below rounding error is no further evidence, and a fast walk can make the level
        // and the slope alike to within it.
        (0..=last).for_each(|k| a[(k, k)] *= 1.0 + 1e-12);
        a[(last, last)] += 1e-20 * self.rows;
        cholesky::factor(task, a.view_mut())?;
        Ok(a)
    }

    /// With these variances of the harmonics, if there are any.
    pub fn log_evidence(&self, task: &Task, variances: &[f64]) -> Result<f64> {
        let factor = match self.factor(task, variances) {
            Err(Error::BadPoint(_)) => return Ok(f64::NEG_INFINITY),
            outcome => outcome?,
        };
        let last = factor.rows() - 1;
        let determinant: f64 = (0..last).map(|k| factor[(k, k)]).product();
        let squares = factor[(last, last)].powi(2);
        let excess = (variances.iter().sum::<f64>() * squares / self.rows).max(1.0).ln() / EXCESS;
        Ok(self.log_scale
            - determinant.ln()
            - 0.5 * ((self.rows - 2.0) * squares.ln() + excess * excess))
    }

    /// The posterior means of the level, the slope, and then the cosines and the sines.
    pub fn coefficients(&self, task: &Task, shape: Option<&Shape>) -> Result<Vec<f64>> {
        let variances = shape.map_or(&[][..], |shape| &shape.variances);
        let factor = self.factor(task, variances)?;
        let last = factor.rows() - 1;
        let mut found = factor.row(last)[..last].to_vec();
        for k in (0..last).rev() {
            let later: f64 = (k + 1..last).map(|j| factor[(j, k)] * found[j]).sum();
            found[k] = (found[k] - later) / factor[(k, k)];
        }
        found[2..].iter_mut().zip(variances.iter().cycle()).for_each(|(it, v)| *it *= v.sqrt());
        Ok(found)
    }

    /// Averaged over the length scales, each at its best variance.
    pub fn best_shape(&self, task: &Task) -> Result<Shape> {
        let (mut shapes, mut power) = (Vec::new(), 6);
        for (length, chance) in LENGTHS {
            let spectrum: [f64; HARMONICS] = std::array::from_fn(|k| match length {
                f64::INFINITY => f64::from(k == 0),
                _ => (1.0 + (length * (k + 1) as f64).powi(2)).powi(-2),
            });
            let seen: f64 = (2..)
                .zip(spectrum.iter().chain(&spectrum))
                .map(|(k, s)| s * self.gram[(k, k)])
                .sum();
            let variances = |power: i32| spectrum.map(|s| s * 2f64.powi(power) / seen.max(1e-100));
            let at = |power: i32| self.log_evidence(task, &variances(power));
            let mut near = [at(power - 1)?, at(power)?, at(power + 1)?];
            while near[2] > near[1] && power < LARGEST_POWER {
                power += 1;
                near = [near[1], near[2], at(power + 1)?];
            }
            while near[0] > near[1] && power > 2 {
                power -= 1;
                near = [at(power - 1)?, near[0], near[1]];
            }
            // The top of a parabola through the three, which keeps the result smooth in frequency.
            let (slope, bend) = (0.5 * (near[2] - near[0]), 2.0 * near[1] - near[0] - near[2]);
            let rise = if bend.is_finite() && bend > slope.abs() {
                0.5 * slope * slope / bend
            } else {
                0.0
            };
            shapes.push(Shape {
                log_evidence: near[1] + rise + chance.ln(),
                variances: variances(power),
            });
        }
        let each: Vec<f64> = shapes.iter().map(|shape| shape.log_evidence).collect();
        shapes.sort_by(|a, b| b.log_evidence.total_cmp(&a.log_evidence));
        let log_evidence = log_sum(&each) - PRICE;
        Ok(Shape { log_evidence, variances: shapes[0].variances })
    }
}

/// The background that best explains `y`, with no period.
pub fn best_background(task: &Task, series: &UnitSeries, y: &[f64]) -> Result<Background> {
    let best_of = |all: &mut dyn Iterator<Item = Background>, mut best: (f64, Background)| {
        for background in all {
            let products = WhiteProducts::plain(
                task,
                (&series.times, y),
                &background.whitener(series, Vec::new()),
            )?;
            let value = products.log_evidence(task, &[])?;
            best = if value > best.0 { (value, background) } else { best };
        }
        Ok::<_, Error>(best)
    };
    let scatters = if series.variances.is_empty() {
        &[f64::INFINITY][..]
    } else {
        &[f64::INFINITY, 16.0, 2.0, 0.1]
    };
    let nothing = (f64::NEG_INFINITY, Background { wander: None, scatter: f64::INFINITY });
    let with_best_scatter = |wander| {
        best_of(&mut scatters.iter().map(|&scatter| Background { wander, scatter }), nothing)
    };
    let noise = with_best_scatter(None)?;
    let memories =
        [2.0, 8.0, 40.0].map(|gaps| gaps * series.usual_gap).into_iter().filter(|&it| it < 0.25);
    let kinds = memories.chain([f64::INFINITY]).map(Wander::Rough).chain([Wander::Smooth]);
    let each = task.map(kinds, |kind| {
        // From too slow to see, to so fast that there is no noise beside it.
        let fastest = -series.usual_gap.log2() + if kind == Wander::Smooth { 6.0 } else { 12.0 };
        let at = |k: f64| Background { wander: Some((kind, k)), ..noise.1 };
        let mut best =
            best_of(&mut (0..=(fastest / 4.0) as i32).map(|k| at(f64::from(4 * k))), nothing)?;
        for step in [2.0, 1.0, 0.5] {
            let k = best.1.wander.map_or(0.0, |wander| wander.1);
            best = best_of(&mut [k - step, k + step].map(at).into_iter(), best)?;
        }
        with_best_scatter(best.1.wander)
    })?;
    Ok(each.into_iter().fold(noise, |best, next| if next.0 > best.0 { next } else { best }).1)
}
