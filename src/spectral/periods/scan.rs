//! The weighted fit of a level and two harmonics at every frequency of a range.

use super::series::OVERSAMPLING;
use crate::numeric::blocks;
use crate::numeric::fourier::Complex64;
use crate::numeric::vector::dot;
use crate::runtime::{Result, Task};
use crate::spectral::nonuniform::EvenSums;
use crate::vectorized;

/// Frequencies in one transform: enough to repay spreading the rows, and few enough for the cache.
const FEWEST: usize = 1 << 12;
const MOST: usize = 1 << 19;
/// Keeps the fit finite where the times confound its terms.
const RIDGE: f64 = 1e-5;

#[derive(Debug, Clone, Copy)]
pub struct ScanPeak {
    pub frequency: f64,
    /// The weighted variance that the fit explains.
    pub power: f64,
}

impl ScanPeak {
    fn octave(&self) -> i32 {
        self.frequency.log2().floor() as i32
    }
}

/// The `count` highest peaks, highest first, and then the highest of every other octave.
fn leading(mut peaks: Vec<ScanPeak>, count: usize) -> Vec<ScanPeak> {
    peaks.sort_unstable_by(|a, b| {
        b.power.total_cmp(&a.power).then(a.frequency.total_cmp(&b.frequency))
    });
    let (mut octaves, mut ranks) = (std::collections::BTreeSet::new(), 0..);
    peaks.retain(|peak| octaves.insert(peak.octave()) | (ranks.next() < Some(count)));
    peaks
}

/// b' A^-1 b for the terms cos, sin, cos 2, sin 2, each less its mean. `w` holds the weights' sums at
/// one to four times the frequency, and `y` the values' at one and two.
#[inline(always)]
fn explained(w: [Complex64; 4], y: [Complex64; 2]) -> f64 {
    let means = [w[0].re, w[0].im, w[1].re, w[1].im];
    // WhiteProducts of sines and cosines, as halves of sums of them.
    let twice = [
        [1.0 + w[1].re, w[1].im, w[0].re + w[2].re, w[0].im + w[2].im],
        [0.0, 1.0 - w[1].re, w[2].im - w[0].im, w[0].re - w[2].re],
        [0.0, 0.0, 1.0 + w[3].re, w[3].im],
        [0.0, 0.0, 0.0, 1.0 - w[3].re],
    ];
    let (mut a, mut b, mut total) = (twice, [y[0].re, y[0].im, y[1].re, y[1].im], 0.0);
    for i in 0..4 {
        for j in 0..4 {
            a[i][j] = 0.5 * twice[i][j] - means[i] * means[j];
        }
    }
    for i in 0..4 {
        let inverse = 1.0 / (a[i][i] + RIDGE);
        total += b[i] * b[i] * inverse;
        for j in i + 1..4 {
            let (share, pivot_row) = (a[i][j] * inverse, a[i]);
            b[j] -= share * b[i];
            for (entry, above) in a[j].iter_mut().zip(pivot_row) {
                *entry -= share * above;
            }
        }
    }
    total
}

/// The [`leading`] peaks of each of some series, at times from 0 to 1.
pub fn scan(
    task: &Task,
    (times, weights): (&[f64], &[f64]),
    series: &[Vec<f64>],
    (low, high): (f64, f64),
    count: usize,
) -> Result<Vec<Vec<ScanPeak>>> {
    let total: f64 = weights.iter().sum();
    let weights: Vec<f64> = weights.iter().map(|weight| weight / total).collect();
    let weighted = |y: &Vec<f64>| {
        let level = dot(&weights, y);
        y.iter().zip(&weights).map(|(y, weight)| weight * (y - level)).collect::<Vec<_>>()
    };
    let series: Vec<_> = series.iter().map(weighted).collect();
    let frequencies = ((high - low) * OVERSAMPLING).ceil() as usize + 1;
    let step = (high - low) / (frequencies - 1).max(1) as f64;
    // Each piece also has the frequency on either side, to tell its peaks by.
    let size = (4 * times.len()).clamp(FEWEST, MOST).next_power_of_two().min(frequencies + 2);
    let sums = EvenSums::new(size);
    let pieces = task.map(blocks(0..frequencies, size - 2), |piece| {
        let first = low + step * (piece.start as f64 - 1.0);
        let at = |k: f64, values| task.check().map(|()| sums.at((k * first, k * step), times, values));
        let w = [at(1.0, &weights)?, at(2.0, &weights)?, at(3.0, &weights)?, at(4.0, &weights)?];
        let peaks_of = |values| {
            let (y, mut powers) = ([at(1.0, values)?, at(2.0, values)?], vec![0.0; piece.len() + 2]);
            let length = powers.len();
            vectorized! {
                let (w, y) = (w.each_ref().map(|w| &w[..length]), y.each_ref().map(|y| &y[..length]));
                for k in 0..length {
                    powers[k] = explained([w[0][k], w[1][k], w[2][k], w[3][k]], [y[0][k], y[1][k]]);
                }
            }
            let peak = |(near, index): (&[f64], usize)| {
                // The ends of the range count, if the power rises towards them.
                let rises = index == 0 || near[1] > near[0];
                let falls = index + 1 == frequencies || near[1] >= near[2];
                (rises && falls).then(|| {
                    let bend = (2.0 * near[1] - near[0] - near[2]).max(f64::MIN_POSITIVE);
                    let place = index as f64 + (0.5 * (near[2] - near[0]) / bend).clamp(-0.5, 0.5);
                    ScanPeak { frequency: (low + step * place).clamp(low, high), power: near[1] }
                })
            };
            Ok(leading(powers.windows(3).zip(piece.clone()).filter_map(peak).collect(), count))
        };
        series.iter().map(|values| peaks_of(values)).collect::<Result<Vec<_>>>()
    })?;
    let of_series = |index: usize| pieces.iter().flat_map(|piece| piece[index].clone()).collect();
    Ok((0..series.len()).map(|index| leading(of_series(index), count)).collect())
}
