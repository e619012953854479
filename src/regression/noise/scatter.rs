//! How large each row's leave-one-out error is, as a function of its inputs and its prediction.
//!
//! A squared error has a gamma law. Its mean is the noise, plus the function's own variance given the
//! other rows. The logarithm of the noise is a sum of effects, found by Newton's method on that likelihood.

use crate::numeric::Matrix;
use crate::numeric::robust::median;
use crate::numeric::vector::{dot, mean, mean_square};
use crate::regression::Moments;
use crate::regression::effect::{Effect, EffectRule, WeightedValues};
use crate::regression::fitted::noise::VaryingNoise;
use crate::regression::input_column::InputColumn;
use crate::runtime::{Result, Task};
use crate::solver::Observations;

const SWEEPS: usize = 12;
/// The sweeps end once no row's logarithm moves by more than this.
const SETTLED: f64 = 0.05;
const RULE: EffectRule = EffectRule { least_penalty: 0.5, least_gain: 1.0 };
/// Errors with less than this share of the variance of y are those of an interpolant, and not noise.
const NEGLIGIBLE_ERROR: f64 = 1e-6;
const MOST_EFFECTS: usize = 20;
/// A table's effects have few knots. A series has one for so many rows, up to the second limit.
const KNOTS: (usize, usize) = (24, 5000);
const ROWS_PER_KNOT: usize = 20;
/// In its own variances, the most that a squared error counts for. One outlier is no change of noise.
const LARGEST_SQUARE: f64 = 9.0;
/// The same for the level of all the noise, which has to hold ordinary long tails.
const LARGEST_IN_LEVEL: f64 = 25.0;
/// Where the noise is a smaller share of a row's variance, the steps are shortened.
const LEAST_SHARE: f64 = 0.1;
/// The noise is at least this share of the mean squared error, since equal values of y would take it to zero.
const LEAST_NOISE: f64 = 1e-4;

/// Each row as the others predict it, in the process's units.
pub struct LeftOut {
    pub mean: Matrix,
    pub squares: Vec<f64>,
    /// The variance of its error, apart from the learned noise, and that noise at a factor of 1.
    pub fixed: Vec<f64>,
    pub noise: Vec<f64>,
}

pub struct Scatter {
    pub function: VaryingNoise,
    /// Each row's factor, as the other rows predict it.
    pub factors: Vec<f64>,
}

/// Newton's step for each row's logarithm, and its weight.
struct Steps {
    values: Vec<f64>,
    weights: Vec<f64>,
    /// Above 1 if the errors have heavier tails than normal ones.
    dispersion: f64,
}

/// A squared score, which from [`LARGEST_SQUARE`] on grows only as its logarithm.
fn tempered(square: f64) -> f64 {
    square.min(LARGEST_SQUARE) + LARGEST_SQUARE * (square / LARGEST_SQUARE).max(1.0).ln()
}

impl LeftOut {
    /// From the `moments` of each of `z` given the others, which have the `noise` over the rows' weights.
    /// Those weights were divided by any `factors`.
    pub fn new(
        rows: &Observations,
        z: &[f64],
        moments: Moments,
        noise: &[f64],
        factors: &[f64],
    ) -> Self {
        let (Moments { mean, variance }, all) = (moments, || 0..z.len());
        let fixed =
            |i: usize| (variance[(i, 0)] - noise[i] / rows.weight(i)).max(1e-9 * variance[(i, 0)]);
        let square = |i: usize| {
            if variance[(i, 0)].is_finite() { (z[i] - mean[(i, 0)]).powi(2) } else { 0.0 }
        };
        Self {
            squares: all().map(square).collect(),
            fixed: all().map(fixed).collect(),
            noise: all()
                .map(|i| noise[i] / (rows.weight(i) * factors.get(i).unwrap_or(&1.0)))
                .collect(),
            mean,
        }
    }

    /// Twice the negative log density of each error, under long tails. Zero where nothing predicts the row.
    pub fn deviances(&self, factor: impl Fn(usize) -> f64) -> Vec<f64> {
        let of = |i: usize| {
            let variance = self.fixed[i] + factor(i) * self.noise[i];
            if variance.is_finite() {
                tempered(self.squares[i] / variance) + variance.ln()
            } else {
                0.0
            }
        };
        (0..self.squares.len()).map(of).collect()
    }

    /// The curvature is halfway between the observed and the expected, which keeps each step short.
    fn steps(&self, logs: &[f64], largest_square: f64) -> Steps {
        let (mut seen, mut expected) = (0.0, 0.0);
        let of = |(i, log): (usize, &f64)| {
            let noise = log.exp() * self.noise[i];
            let variance = self.fixed[i] + noise;
            let (share, square) =
                (noise / variance, (self.squares[i] / variance).min(largest_square));
            let damped = 0.5 * (1.0 + square) * share.max(LEAST_SHARE);
            seen += (share * (square - 1.0)).powi(2);
            expected += 2.0 * share * damped;
            ((square - 1.0) / damped, 0.5 * share * damped)
        };
        let (values, weights) = logs.iter().enumerate().map(of).unzip();
        Steps { values, weights, dispersion: (seen / expected).max(1.0) }
    }

    /// Moves all the `logs` by the constant that suits the errors, and returns that.
    fn levelled(&self, logs: &mut [f64], largest_square: f64) -> f64 {
        let mut total = 0.0;
        for _ in 0..SWEEPS {
            let shift = self.steps(logs, largest_square).mean().clamp(-1.0, 1.0);
            logs.iter_mut().for_each(|log| *log += shift);
            total += shift;
            if shift.abs() < 0.2 * SETTLED {
                break;
            }
        }
        total
    }

    /// The logarithm of a factor at which the noise is as large as the errors. Rows with a vast variance
    /// of their own say nothing of that.
    fn log_scale(&self) -> f64 {
        let others = Vec::from_iter(
            self.fixed.iter().zip(&self.noise).map(|(fixed, noise)| 1.0 + fixed / noise),
        );
        let most = 100.0 * median(others.clone());
        let rows = (0..others.len()).filter(|&i| others[i] <= most);
        mean(&Vec::from_iter(rows.map(|i| self.squares[i] / self.noise[i]))).ln()
    }

    /// The best factor for all the rows.
    pub fn constant_factor(&self) -> f64 {
        let start = self.log_scale() - 1.0;
        (start + self.levelled(&mut vec![start; self.noise.len()], LARGEST_IN_LEVEL)).exp()
    }

    pub fn without_effects(&self) -> VaryingNoise {
        let (constant, row_factors) = (self.constant_factor().ln(), Vec::new());
        VaryingNoise {
            constant,
            effects: Vec::new(),
            of_mean: Vec::new(),
            range: (constant, constant),
            row_factors,
        }
    }

    /// Those that the first steps show, each on its own, and whether it is of the mean.
    fn effects(
        &self,
        task: &Task,
        inputs: &[InputColumn],
        x: &Matrix,
        steps: &Steps,
    ) -> Result<Vec<(bool, Effect)>> {
        let of_mean = InputColumn { column: 0, has_levels: false, is_time: false, marker: None };
        // Only a series, or a large map, has the rows to show quick changes along one input.
        let knots =
            (x.rows() / (ROWS_PER_KNOT * inputs.len().max(1).pow(3))).clamp(KNOTS.0, KNOTS.1);
        // Rows predict each other, so small differences between their means give away their own errors.
        let least_gap = 0.5 * median(self.squares.clone()).sqrt();
        let tried = |input: Option<&InputColumn>| {
            let mut effect = match input {
                Some(input) => Effect::new(input, x, knots, 0.0)?,
                None => Effect::new(&of_mean, &self.mean, KNOTS.0, least_gap)?,
            };
            effect.iter_mut().for_each(|effect| effect.fit(steps.residuals(), RULE));
            Ok(effect.filter(|effect| effect.gain > 0.0).map(|effect| (input.is_none(), effect)))
        };
        let all = task.map([None].into_iter().chain(inputs.iter().map(Some)), tried)?;
        let mut effects: Vec<_> = all.into_iter().flatten().collect();
        effects.sort_by(|a, b| b.1.gain.total_cmp(&a.1.gain));
        effects.truncate(MOST_EFFECTS);
        effects.iter_mut().for_each(|(_, effect)| effect.clear());
        Ok(effects)
    }

    /// `None` if no input shows an effect, or if there are no errors.
    pub fn scatter(
        &self,
        task: &Task,
        inputs: &[InputColumn],
        x: &Matrix,
    ) -> Result<Option<Scatter>> {
        let (scale, rows) = (self.log_scale(), x.rows());
        let predictions = self.mean.col(0);
        let is_exact =
            mean(&self.squares) < NEGLIGIBLE_ERROR * mean_square(predictions, mean(predictions));
        if is_exact || !scale.is_finite() {
            return Ok(None);
        }
        let (least, mut sums) = (scale + LEAST_NOISE.ln(), vec![scale - 1.0; rows]);
        let mut constant = sums[0] + self.levelled(&mut sums, LARGEST_SQUARE);
        // The noise may have been learned as none, though some rows have it.
        if constant < scale + LEAST_SHARE.ln() {
            constant = scale + LEAST_SHARE.ln();
            sums.fill(constant);
        }
        let steps_at = |sums: &[f64]| {
            let mut steps =
                self.steps(&Vec::from_iter(sums.iter().map(|sum| sum.max(least))), LARGEST_SQUARE);
            steps
                .values
                .iter_mut()
                .zip(sums)
                .for_each(|(step, sum)| *step = step.max(least - 1.0 - sum));
            steps
        };
        let mut steps = steps_at(&sums);
        let mut effects = self.effects(task, inputs, x, &steps)?;
        for _ in 0..SWEEPS {
            if effects.is_empty() {
                return Ok(None);
            }
            let (before, shift) = (steps.values.clone(), steps.mean());
            constant += shift;
            steps.values.iter_mut().for_each(|step| *step -= shift);
            for (_, effect) in &mut effects {
                task.check()?;
                effect.add_to(&mut steps.values, 1.0);
                effect.fit(steps.residuals(), RULE);
                effect.add_to(&mut steps.values, -1.0);
            }
            let mut moved: f64 = 0.0;
            for (sum, (before, after)) in sums.iter_mut().zip(before.iter().zip(&steps.values)) {
                *sum += before - after;
                moved = moved.max((before - after).abs());
            }
            if moved < SETTLED {
                break;
            }
            steps = steps_at(&sums);
        }
        effects.retain(|(_, effect)| effect.gain > 0.0);
        let mut leverages = vec![0.0; rows];
        effects.iter().for_each(|(_, effect)| effect.add_leverages(&steps.weights, &mut leverages));
        let without_own = |i: usize| {
            let leverage = leverages[i].clamp(0.0, 0.8);
            (sums[i] - steps.values[i] * leverage / (1.0 - leverage)).max(least)
        };
        let mut logs: Vec<f64> = (0..rows).map(without_own).collect();
        let shift = self.levelled(&mut logs, LARGEST_IN_LEVEL);
        let ends =
            |pick: fn(f64, f64) -> f64| sums.iter().copied().fold(sums[0], pick).max(least) + shift;
        let (of_mean, others): (Vec<_>, Vec<_>) =
            effects.into_iter().partition(|(is_of_mean, _)| *is_of_mean);
        let of_mean = of_mean.into_iter().map(|(_, it)| it.view()).collect();
        let effects = others.into_iter().map(|(_, it)| it.rising_beyond_ends().view()).collect();
        let (constant, range) = (constant + shift, (ends(f64::min), ends(f64::max)));
        let function = VaryingNoise { constant, effects, of_mean, range, row_factors: Vec::new() };
        Ok(Some(Scatter { function, factors: logs.into_iter().map(f64::exp).collect() }))
    }
}

impl Steps {
    fn mean(&self) -> f64 {
        dot(&self.values, &self.weights) / self.weights.iter().sum::<f64>().max(f64::MIN_POSITIVE)
    }

    fn residuals(&self) -> WeightedValues<'_> {
        WeightedValues { values: &self.values, weights: &self.weights, dispersion: self.dispersion }
    }
}
