//! Seasons that a series over plain numbers may have. The spectrum proposes, and the model's
//! evidence decides.

use super::series::TimeSeries;
use crate::numeric::fourier::{Fourier, fast_length};
use crate::numeric::robust::{at_rank, median};
use crate::numeric::vector::mean;

/// The periods that calendars give, each with the length of its step in days.
const USUAL: [(f64, f64); 13] = [
    (4.0, 365.25 / 4.0),
    (5.0, 1.4),
    (7.0, 1.0),
    (12.0, 365.25 / 12.0),
    (24.0, 1.0 / 24.0),
    (48.0, 1.0 / 48.0),
    (365.25 / 7.0, 7.0),
    (96.0, 1.0 / 96.0),
    (144.0, 1.0 / 144.0),
    (168.0, 1.0 / 24.0),
    (288.0, 1.0 / 288.0),
    (336.0, 1.0 / 48.0),
    (365.25, 1.0),
];
/// Scores are about minus the logarithm of a peak's probability under noise. A usual period needs
/// this much; any other needs the logarithm of the series' length more, having so many rivals.
const LEAST_SCORE: f64 = 2.5;
const KEPT_SCORE: f64 = 0.6;
const MOST_STEPS: usize = 1 << 15;
const HARMONICS: usize = 8;
/// Points of the padded spectrum for each independent one.
const PADDING: usize = 8;

/// What a step most likely is, in days, when this is the shortest season.
pub fn days_per_step(period: f64) -> f64 {
    match USUAL.iter().find(|(usual, _)| (usual / period - 1.0).abs() < 0.02) {
        Some((_, days)) => *days,
        None if period < 20.0 => 365.25 / period,
        None => period.recip(),
    }
}

/// Minus the log prior of guessed periods: any but a usual one was picked from about `steps`.
pub fn cost_of_guess(periods: &[f64], steps: f64) -> f64 {
    let is_usual = |period: f64| USUAL.iter().any(|(usual, _)| *usual == period);
    periods.iter().filter(|&&period| !is_usual(period)).count() as f64 * steps.ln()
}

/// Sets of periods to try, each ascending. The first is empty.
pub fn spectral_periods(series: &TimeSeries) -> Vec<Vec<f64>> {
    let mut options = vec![Vec::new()];
    let Some(spectrum) = Peaks::of(series) else { return options };
    let Some(first) = spectrum.strongest(None) else { return options };
    // Steps that seem to be hours get the week too, as dates would. Its peaks are many and low.
    let week = 7.0 * first;
    let has_week = (days_per_step(first) * first - 1.0).abs() < 1e-9 && first % 24.0 == 0.0;
    options.push(if has_week && 2.0 * week <= series.span() {
        vec![first, week]
    } else {
        vec![first]
    });
    // In a short series a tall peak is wide, and passes for several harmonics of a longer period.
    let parts = std::iter::successors(Some(first), |&period| spectrum.shorter_than(period));
    options.extend(parts.skip(1).map(|period| vec![period]));
    if let Some(other) = spectrum.strongest(Some(first)) {
        let (short, long) = (first.min(other), first.max(other));
        let contains = (long / short).fract() == 0.0 && long <= 60.0;
        options.push(if contains { vec![long] } else { vec![short, long] });
    }
    options.dedup();
    options
}

/// The periodogram of a series' changes, over its smooth background.
struct Peaks {
    ratios: Vec<f64>,
    /// Of the series and of its padded transform, in steps.
    steps: f64,
    length: f64,
}

impl Peaks {
    fn of(series: &TimeSeries) -> Option<Self> {
        let levels = on_steps(series);
        let mut changes: Vec<f64> = levels.windows(2).map(|pair| pair[1] - pair[0]).collect();
        if changes.len() < 8 {
            return None;
        }
        // Clipped, so that a stray value does not drown the rest.
        let centre = mean(&changes);
        let mut sizes: Vec<f64> = changes.iter().map(|change| (change - centre).abs()).collect();
        let rank = sizes.len() - 3 - sizes.len() / 100;
        let limit = 2.0 * at_rank(&mut sizes, rank);
        if limit == 0.0 {
            return None;
        }
        let count = changes.len();
        for (i, change) in changes.iter_mut().enumerate() {
            // Tapered over a quarter at each end, so that a tall peak leaks little.
            let edge = (4.0 * (i.min(count - 1 - i) as f64 + 0.5) / count as f64).min(1.0);
            let taper = (std::f64::consts::FRAC_PI_2 * edge).sin().powi(2);
            *change = taper * ((*change - centre) / limit).clamp(-1.0, 1.0);
        }
        let fourier = Fourier::new(fast_length(PADDING * count));
        let powers: Vec<f64> = fourier.forward(&changes).iter().map(|it| it.norm_sqr()).collect();
        let floor = 1e-4 * mean(&powers);
        // Stretches that widen with frequency, each judged by the median of a wider one.
        let (mut ratios, last) = (Vec::with_capacity(powers.len()), powers.len() - 1);
        while ratios.len() <= last {
            let (from, reach) = (ratios.len(), (7 * PADDING).max(ratios.len() / 6));
            let to = (from + reach / 4).min(last + 1);
            let around = powers[from.saturating_sub(reach)..=last.min(to + reach)].to_vec();
            let background = (median(around) / std::f64::consts::LN_2).max(floor);
            ratios.extend(powers[from..to].iter().map(|power| power / background));
        }
        Some(Self { ratios, steps: count as f64, length: fourier.length() as f64 })
    }

    /// By Chernoff's bound on the sum over its first harmonics, leaving out those of `known`.
    fn score(&self, period: f64, known: Option<f64>) -> f64 {
        let (mut sum, mut count, mut best) = (0.0, 0.0, 0.0f64);
        for k in 1..=HARMONICS.min((period / 2.0) as usize) {
            let frequency = k as f64 / period;
            let distance = |known: f64| ((frequency * known).round() / known - frequency).abs();
            if known.is_some_and(|known| distance(known) * self.steps < 2.5) {
                continue;
            }
            let ratio = self.ratios
                [((frequency * self.length).round() as usize).min(self.ratios.len() - 1)];
            // Compressed, so that several harmonics outweigh one that is very tall.
            sum += if ratio > 10.0 { 10.0 * (1.0 + (ratio / 10.0).ln()) } else { ratio };
            count += 1.0;
            if sum > count {
                best = best.max(sum - count - count * (sum / count).ln());
            }
        }
        best
    }

    /// The best period of at most half this length, if it has much of this one's score.
    fn shorter_than(&self, period: f64) -> Option<f64> {
        let shorter = self.strongest_up_to(0.55 * period, None)?;
        (self.score(shorter, None) > KEPT_SCORE * self.score(period, None)).then_some(shorter)
    }

    fn strongest(&self, known: Option<f64>) -> Option<f64> {
        self.strongest_up_to(self.steps / 1.9, known)
    }

    fn strongest_up_to(&self, longest: f64, known: Option<f64>) -> Option<f64> {
        let rivals = self.steps.ln();
        let usual = USUAL.iter().map(|(period, _)| (*period, 0.0));
        let whole = (2..=longest as usize).map(|period| (period as f64, rivals));
        let any =
            (1..2 * self.length as usize).map(|k| (4.0 * self.length / k as f64, rivals + 2.0));
        let candidates = usual.chain(whole).chain(any).filter(|(period, _)| *period <= longest);
        let scored = candidates.map(|(period, cost)| (period, self.score(period, known) - cost));
        let (period, score) = scored.max_by(|a, b| a.1.total_cmp(&b.1))?;
        (score > LEAST_SCORE).then_some(period)
    }
}

/// The latest values at whole steps, with straight lines across gaps.
fn on_steps(series: &TimeSeries) -> Vec<f64> {
    let (times, values) = (series.times(), &series.values);
    let (count, mut row) = ((series.span() as usize).min(MOST_STEPS), 0);
    let at = |back: usize| {
        let time = times[times.len() - 1] - back as f64;
        while row + 1 < times.len() && times[row + 1] <= time {
            row += 1;
        }
        let Some(next) = times.get(row + 1).filter(|&&next| next > times[row]) else {
            return values[row];
        };
        values[row] + (values[row + 1] - values[row]) * ((time - times[row]) / (next - times[row]))
    };
    (0..=count).rev().map(at).collect()
}
