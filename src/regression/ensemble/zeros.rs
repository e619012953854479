//! Targets that are often zero, such as rainfall.
//!
//! Rows that are all zero agree exactly. The likelihood then favours almost no noise, and a function that
//! passes through every other row, however poorly that predicts.

use super::weights::Merit;
use crate::kernel::Spread;
use crate::numeric::vector::mean_square;
use crate::regression::FittedGp;
use crate::runtime::Result;

/// The share of the rows that must have the lowest value.
const LEAST_ZEROS: f64 = 0.25;
/// The walk is misled if its errors have over this share of the variance of y, and its noise under this
/// share of theirs.
const HALF: f64 = 0.5;
/// The share of those errors that is then taken to be noise.
const NOISE_SHARE: f64 = 0.8;

/// If the zeros have misled the walk, the noise that the experts are to have.
pub fn fixed_noise(walk: &FittedGp, merit: &Merit) -> Result<Option<f64>> {
    let (best, y) = (walk.best(), walk.parts[0].y.col(0));
    if walk.sites.is_some()
        || walk.output.scales.len() > 1
        || walk.parts[0].constant_noise().is_none()
    {
        return Ok(None);
    }
    let lowest = Spread::of(y).low;
    let zeros = y.iter().filter(|&&y| y == lowest).count() as f64 / y.len() as f64;
    let (error, variance) = (mean_square(&merit.errors, 0.0), best.problem().amplitude);
    let weight = walk.parts[0].mean_weight();
    let noise = best.noise()? / weight;
    let is_misled = zeros > LEAST_ZEROS && error > HALF * variance && noise < HALF * error;
    Ok(is_misled.then_some(NOISE_SHARE * weight * error.min(variance)))
}
