//! Spikes of one or two rows, which would otherwise be taken for a pair of changes.

use crate::numeric::robust::deviation_by_median;

/// A spike's size in standard deviations of the noise nearby, and the rows that share an estimate of
/// that noise: as a rule, and where the noise has heavy tails.
const RULES: [(f64, usize); 2] = [(4.0, 20), (3.0, 50)];
/// Its tails are heavy if the first rule finds a spike, and the second more than Gaussian noise would
/// give: this many, and this share of the rows.
const HEAVY: (f64, f64) = (2.0, 0.005);
/// The largest of three blocks' estimates is too high by about the inverse of this.
const BIAS: f64 = 0.8;
/// With fewer rows there is no telling a spike from the rest.
const FEWEST_ROWS: usize = 12;

/// The rows far from the median of those within `reach`, which a step or a trend does not move.
/// `least` is a floor under the noise's standard deviation.
pub fn spikes(y: &[f64], reach: usize, least: f64) -> Vec<usize> {
    if y.len() < FEWEST_ROWS {
        return Vec::new();
    }
    let found = beyond(y, reach, least, RULES[0]);
    let more = if found.is_empty() { Vec::new() } else { beyond(y, reach, least, RULES[1]) };
    if more.len() as f64 > HEAVY.0 + HEAVY.1 * y.len() as f64 { more } else { found }
}

/// The standard deviation of the noise, from the differences between neighbouring rows.
pub fn noise_from_steps(steps: &[f64]) -> f64 {
    deviation_by_median(steps.iter().map(|step| step.abs()).collect()) / std::f64::consts::SQRT_2
}

fn beyond(y: &[f64], reach: usize, least: f64, (threshold, block): (f64, usize)) -> Vec<usize> {
    let steps: Vec<f64> = y.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    let (last, noise) = (steps.len(), noise_from_steps);
    let of_block = |first: usize| {
        noise(&steps[first.min(last.saturating_sub(block))..last.min(first + block)])
    };
    let by_block: Vec<f64> = (0..last).step_by(block).map(of_block).collect();
    let least = least.max(noise(&steps));
    let is_spike = |&row: &usize| {
        // The noisiest block nearby, so that a rise in the noise is left to be found.
        let near = by_block.iter().take(row / block + 2).skip((row / block).saturating_sub(1));
        let limit = threshold * near.fold(least, |most, noise| most.max(BIAS * noise));
        let mirrored = |shift: usize| last - last.abs_diff((row + shift).abs_diff(reach));
        let window = (0..=2 * reach).map(|shift| y[mirrored(shift)] - y[row]);
        [1.0, -1.0]
            .iter()
            .any(|sign| window.clone().filter(|gap| sign * gap > limit).count() > reach)
    };
    (0..=last).filter(is_spike).collect()
}
