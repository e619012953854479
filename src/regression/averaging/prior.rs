//! Weak priors that make the hyperparameters' posterior proper, for those that have none.
//!
//! A kernel's variance means little apart from its length scales. So where there is just one, its
//! variable is replaced by the logarithm of the signal: the semivariogram at a typical distance.

use crate::kernel::space::Space;
use crate::kernel::{Kernel, Role, Rows, Spread, Sum, Tile};
use crate::numeric::Matrix;
use crate::numeric::robust::strays_drawn_in;
use crate::numeric::vector::mean;
use crate::runtime::{Defect, Error, Result};
use crate::solver::Problem;

/// Typical distances, in standard deviations of every column at once.
const DISTANCES: [f64; 3] = [0.7, 1.4, 2.1];
const MOST_PAIRS: usize = 256;
/// The standard deviation of each variable, and of the mean log length scale.
const SPREAD: f64 = 3.0;
/// The prior expects the mean log length scale to lie this far above where the search starts.
const LENGTH_SHIFT: f64 = 0.5;
/// The log length scales vary about their mean by a Student-t law, with these degrees of freedom and
/// this scale.
const POOLING: (f64, f64) = (2.0, 1.0);
/// A series cannot show how far beyond its span a slope carries on, and rare long draws would rule a
/// distant forecast. So the prior of a lone length scale falls steeply above the span or its best
/// value. `LOG_SPAN` is the logarithm of the span of even times, in their standard deviations, and
/// `OVERSHOOT` is the room that is left above it.
const LOG_SPAN: f64 = 1.25;
const OVERSHOOT: f64 = 0.5;

pub struct WeakPrior {
    lengths: Vec<usize>,
    /// For a lone length scale, where its prior starts to fall steeply.
    ceiling: Option<f64>,
    /// The variable of the signal, and of the noise, where each has one to itself.
    pub signal: Option<(usize, TypicalPairs)>,
    noise: Option<usize>,
    /// Every other variable, with its best value.
    others: Vec<(usize, f64)>,
    /// The logarithm of the noise at its variable's zero, over the variance to explain.
    noise_origin: f64,
}

#[derive(Clone)]
pub struct TypicalPairs {
    kernel: Sum,
    ends: [Matrix; 2],
    amplitude: f64,
}

impl TypicalPairs {
    /// Pairs of these rows, for any kernel and any kind of input.
    pub fn of_rows(kernel: &Sum, x: &Matrix, rows: &[usize], amplitude: f64) -> Result<Self> {
        let (count, half) = (rows.len().min(MOST_PAIRS), rows.len() / 2);
        let end = |shift: usize| {
            let row = |k: usize| rows[(k * rows.len() / count + shift) % rows.len()];
            x.select_rows(&(0..count).map(row).collect::<Vec<_>>())
        };
        Ok(Self {
            kernel: kernel.clone(),
            ends: [end(0)?, end(half.saturating_sub(1).max(1))?],
            amplitude,
        })
    }

    fn new(problem: &Problem) -> Result<Self> {
        let spreads: Vec<Spread> =
            strays_drawn_in(&*problem.points()?).columns().map(Spread::of).collect();
        let end = |side: f64| {
            Matrix::from_fn(DISTANCES.len(), spreads.len(), |i, j| {
                spreads[j].mean + side * DISTANCES[i] * spreads[j].deviation
            })
        };
        Ok(Self {
            kernel: problem.kernel.clone(),
            ends: [end(-0.5)?, end(0.5)?],
            amplitude: problem.amplitude,
        })
    }

    pub fn amplitude(&self) -> f64 {
        self.amplitude
    }

    /// The logarithm of the signal over the variance to explain, and its derivatives.
    pub fn log_signal(&self, values: &[f64]) -> Result<(f64, Vec<f64>)> {
        let ([a, b], size) = (self.ends.each_ref().map(Rows::all), self.ends[0].rows());
        let (mut signal, mut slopes) = (0.0, vec![0.0; values.len()]);
        let (mut entries, mut jacobian) = (vec![0.0; size], vec![0.0; size * values.len()]);
        for (rows, cols, weight) in [(a, a, 0.5), (b, b, 0.5), (a, b, -1.0)] {
            self.kernel.evaluate(
                values,
                &Tile::pairs(rows, cols),
                &mut entries,
                Some(&mut jacobian),
            )?;
            signal += weight * mean(&entries);
            slopes
                .iter_mut()
                .zip(jacobian.chunks(size))
                .for_each(|(slope, by_pair)| *slope += weight * mean(by_pair));
        }
        slopes.iter_mut().for_each(|slope| *slope /= signal);
        let log = (signal / self.amplitude).ln();
        if log.is_finite() { Ok((log, slopes)) } else { Err(Defect::NotFinite.into()) }
    }
}

impl WeakPrior {
    pub fn new(problem: &Problem, space: &Space, best: &[f64]) -> Result<Self> {
        let without = || (0..space.free.len()).filter(|&k| space.priors[space.free[k]].is_none());
        // Any noise on the gradients is not the signal's partner.
        let of_values =
            problem.kernel.undifferentiated().map_or(best.len(), |it| it.n_parameters());
        let with_role = |role| -> Vec<usize> {
            let has_role =
                |index: usize| index < of_values && space.suggestions[index].role == role;
            without().filter(|&k| has_role(space.free[k])).collect()
        };
        let only = |role| Some(with_role(role)).filter(|all| all.len() == 1).map(|all| all[0]);
        let (lengths, pairs) = (with_role(Role::Length), TypicalPairs::new(problem)?);
        let slopes = match pairs.log_signal(best) {
            Err(Error::BadPoint(_) | Error::Invalid(_)) => vec![0.0; best.len()],
            outcome => outcome?.1,
        };
        let signal = only(Role::Amplitude).filter(|&k| (slopes[space.free[k]] - 1.0).abs() < 1e-3);
        let (noise, centres) = (only(Role::Noise).filter(|_| signal.is_some()), space.point(best));
        let at_unit_weight = problem.amplitude * problem.data()?.mean_weight();
        let is_other = |k: &usize| !lengths.contains(k) && ![signal, noise].contains(&Some(*k));
        Ok(Self {
            others: without().filter(is_other).map(|k| (k, centres[k])).collect(),
            noise_origin: noise
                .map_or(0.0, |k| (space.suggestions[space.free[k]].start / at_unit_weight).ln()),
            ceiling: (lengths.len() == 1).then(|| centres[lengths[0]].max(LOG_SPAN)),
            lengths,
            signal: signal.map(|k| (k, pairs)),
            noise,
        })
    }

    /// The log density, up to a constant. Adds its gradient, and a stand-in for minus its Hessian.
    pub fn add(
        &self,
        point: &[f64],
        gradient: &mut [f64],
        mut curvature: Option<&mut Matrix>,
    ) -> f64 {
        // A term of the log density in a linear function of the variables, with its two derivatives.
        let mut term = |along: &[(usize, f64)], [value, slope, bend]: [f64; 3]| {
            for &(i, a) in along {
                gradient[i] += slope * a;
                for &(j, b) in along.iter().take(if curvature.is_some() { along.len() } else { 0 })
                {
                    curvature.iter_mut().for_each(|curvature| curvature[(i, j)] += bend * a * b);
                }
            }
            value
        };
        let normal = |x: f64| [-0.5 * (x / SPREAD).powi(2), -x / SPREAD.powi(2), SPREAD.powi(-2)];
        let mut total: f64 =
            self.others.iter().map(|&(k, best)| term(&[(k, 1.0)], normal(point[k] - best))).sum();
        match (&self.signal, self.noise) {
            (&Some((signal, _)), Some(noise)) => {
                // The noise's share of the total variance is uniform.
                let odds = point[noise] + self.noise_origin - point[signal];
                let (share, excess) =
                    (1.0 / (1.0 + (-odds).exp()), odds.max(0.0) + (-odds.abs()).exp().ln_1p());
                let bend = 2.0 * (share * (1.0 - share)).max(0.1);
                total += term(
                    &[(noise, 1.0), (signal, -1.0)],
                    [odds - 2.0 * excess, 1.0 - 2.0 * share, bend],
                );
                total +=
                    term(&[(noise, share), (signal, 1.0 - share)], normal(point[signal] + excess));
            }
            (&Some((signal, _)), None) => total += term(&[(signal, 1.0)], normal(point[signal])),
            _ => {}
        }
        if let Some(ceiling) = self.ceiling.filter(|&ceiling| point[self.lengths[0]] > ceiling) {
            let (excess, bend) = (point[self.lengths[0]] - ceiling, OVERSHOOT.powi(-2));
            let along = [(self.lengths[0], 1.0)];
            total += term(&along, [-0.5 * bend * excess * excess, -bend * excess, bend]);
        }
        if !self.lengths.is_empty() {
            let (count, (freedom, scale)) = (self.lengths.len() as f64, POOLING);
            let centre = self.lengths.iter().map(|&k| point[k]).sum::<f64>() / count;
            let squares = freedom * scale * scale
                + self.lengths.iter().map(|&k| (point[k] - centre).powi(2)).sum::<f64>();
            let precision = (freedom + count - 1.0) / squares;
            for &k in &self.lengths {
                term(&[(k, 1.0)], [0.0, precision * (centre - point[k]), precision]);
            }
            // The diagonal terms above are about a fixed centre, and so overstate the curvature along it.
            let [value, slope, bend] = normal(centre - LENGTH_SHIFT);
            let along: Vec<_> = self.lengths.iter().map(|&k| (k, count.recip())).collect();
            total += term(&along, [value, slope, bend - count * precision])
                - 0.5 * (freedom + count - 1.0) * squares.ln();
        }
        total
    }
}
