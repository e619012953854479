//! Slice sampling: along a line (Neal, 2003), and round an ellipse (Murray et al., 2010).

use std::f64::consts::TAU;

use rand::Rng;
use rand_distr::Exp1;

use crate::runtime::{Result, Stream};

const MOST_STEPS_OUT: usize = 24;
/// A bracket halved this often is the current point, to rounding.
const MOST_SHRINKS: usize = 100;

/// The offset at which `density`, shrinking towards 0, first passes `threshold`, and the density
/// there. That is also the last offset that it was called with.
fn shrink(
    stream: &mut Stream,
    (mut low, mut high): (f64, f64),
    mut offset: f64,
    threshold: f64,
    mut density: impl FnMut(f64) -> Result<f64>,
) -> Result<(f64, f64)> {
    for _ in 0..MOST_SHRINKS {
        let value = density(offset)?;
        if value > threshold {
            return Ok((offset, value));
        }
        *(if offset < 0.0 { &mut low } else { &mut high }) = offset;
        offset = low + (high - low) * stream.random::<f64>();
    }
    Ok((0.0, density(0.0)?))
}

/// A new value of one variable, whose log density this is.
pub fn along_line(
    stream: &mut Stream,
    start: f64,
    width: f64,
    mut density: impl FnMut(f64) -> Result<f64>,
) -> Result<f64> {
    let threshold = density(start)? - stream.sample::<f64, _>(Exp1);
    let low = -width * stream.random::<f64>();
    let (mut ends, leftwards) = ([low, low + width], stream.random_range(0..MOST_STEPS_OUT));
    let sides = [(-width, leftwards), (width, MOST_STEPS_OUT - 1 - leftwards)];
    for (end, (step, most)) in ends.iter_mut().zip(sides) {
        for _ in 0..most {
            if density(start + *end)? <= threshold {
                break;
            }
            *end += step;
        }
    }
    let first = ends[0] + (ends[1] - ends[0]) * stream.random::<f64>();
    let found = shrink(stream, ends.into(), first, threshold, |offset| density(start + offset))?;
    Ok(start + found.0)
}

/// Calls `likelihood(cos, sin)` for points cos * current + sin * prior draw, ending with the one
/// chosen. Returns its log likelihood.
pub fn round_ellipse(
    stream: &mut Stream,
    current: f64,
    mut likelihood: impl FnMut(f64, f64) -> Result<f64>,
) -> Result<f64> {
    let threshold = current - stream.sample::<f64, _>(Exp1);
    let first = TAU * stream.random::<f64>();
    let at = |angle: f64| likelihood(angle.cos(), angle.sin());
    Ok(shrink(stream, (first - TAU, first), first, threshold, at)?.1)
}
