//! The likelihood of the terms' variances, with its gradient and its average information.

use std::array::from_fn;

use super::filter::{BackwardPass, Filter, Innovation};
use super::states::{Design, Interval, LANES, StateVariances, States};
use super::symmetric::lane_map;
use crate::numeric::Matrix;
use crate::numeric::elementary::ln;
use crate::optimize::Slope;
use crate::runtime::{Result, Task, zeros};
use crate::vectorized;

/// Rows between two checks for Ctrl-C.
pub const ROWS_PER_CHECK: usize = 512;

/// The log likelihood is -(`log_determinant` + `squares`) / 2, less a constant.
#[derive(Debug, Clone, Copy, Default)]
pub struct InnovationSums {
    pub log_determinant: f64,
    pub squares: f64,
}

impl InnovationSums {
    pub fn log_likelihood(self) -> f64 {
        -0.5 * (self.log_determinant + self.squares)
    }
}

/// How far a row is from what all the others predict, in standard deviations.
#[derive(Debug, Clone, Copy, Default)]
pub struct AuxiliaryResidual {
    /// If it alone were shifted.
    pub spike: f64,
    /// If it and all later rows were.
    pub step: f64,
}

/// Passes over one set of rows. The derivatives and residuals are those of the last evaluation.
pub struct SeriesLikelihood<'a> {
    task: &'a Task,
    states: &'a States,
    design: &'a Design,
    of_terms: Vec<f64>,
    innovations: Vec<Innovation>,
    /// These two have a vector of states for each row.
    gains: Vec<f64>,
    gradients: Vec<f64>,
    /// K^-1 y
    weights: Vec<f64>,
    pub residuals: Vec<AuxiliaryResidual>,
}

impl<'a> SeriesLikelihood<'a> {
    pub fn new(task: &'a Task, states: &'a States, design: &'a Design) -> Result<Self> {
        let rows = design.times.len();
        let mut gains = zeros(rows * states.width())?;
        // The first row sets the level, and its innovation has no precision.
        gains[0] = 1.0;
        Ok(Self {
            task,
            states,
            design,
            of_terms: Vec::new(),
            innovations: vec![Innovation::default(); rows],
            gradients: zeros(gains.len())?,
            gains,
            weights: vec![0.0; rows],
            residuals: vec![AuxiliaryResidual::default(); rows],
        })
    }

    /// Also returns the filter, after the last row.
    pub fn evaluate(&mut self, of_terms: &[f64], z: &[f64]) -> Result<(InnovationSums, Filter)> {
        let (states, design, variances) =
            (self.states, self.design, self.states.variances(of_terms));
        self.of_terms = of_terms.to_vec();
        self.task.tick();
        self.task.check()?;
        let mut filter = Filter::start(&variances, design.times[0], design.row(0), z[0]);
        vectorized! {
            for (row, gain) in self.gains.chunks_exact_mut(states.width()).enumerate().skip(1) {
                if row % ROWS_PER_CHECK == 0 {
                    self.task.check()?;
                }
                let (time, loadings) = (design.times[row], design.row(row));
                let innovation = filter.observe(states, &variances, time, loadings, z[row])?;
                lane_map(gain, &filter.cross, loadings, |_, cross, _| cross * innovation.precision);
                self.innovations[row] = innovation;
            }
            let mut sums = InnovationSums::default();
            for Innovation { error, precision } in &self.innovations[1..] {
                sums.log_determinant -= ln(*precision);
                sums.squares += error * error * precision;
            }
            Ok((sums, filter))
        }
    }

    /// Fills `residuals`. Returns the gradient in the states' variances: (r r' - N) / 2 for each
    /// covariance that is added on the way.
    pub fn smooth(&mut self) -> Result<StateVariances> {
        let (states, times, width) = (self.states, &self.design.times, self.states.width());
        let mut pass = BackwardPass::new(width, times[times.len() - 1]);
        let (mut noise, mut rates, mut excess) = (0.0, vec![0.0; width], vec![0.0; width]);
        let mut interval = Interval::new(width);
        vectorized! {
            for row in (0..times.len()).rev() {
                if row % ROWS_PER_CHECK == 0 {
                    self.task.check()?;
                }
                let vectors = (self.design.row(row), &self.gains[row * width..][..width]);
                let (weight, precision) =
                    pass.observe(states, times[row], vectors, self.innovations[row]);
                let r = &pass.gradient;
                lane_map(&mut self.gradients[row * width..][..width], r, r, |_, r, _| r);
                self.weights[row] = weight;
                self.residuals[row] = AuxiliaryResidual {
                    spike: weight / precision.sqrt(),
                    step: if row > 0 { r[0] / pass.diagonal[0].sqrt() } else { 0.0 },
                };
                noise += 0.5 * (weight * weight - precision);
                lane_map(&mut excess, r, &pass.diagonal, |_, r, n| 0.5 * r.mul_add(r, -n));
                if row > 0 {
                    interval.set(states, times[row] - times[row - 1]);
                    lane_map(&mut rates, &excess, &interval.spread, |sum, a, b| a.mul_add(b, sum));
                    for &j in &states.walks {
                        rates[j] += (r[0] * r[j] - pass.curvature(0, j)) * interval.carry[j];
                    }
                }
            }
            Ok(StateVariances { noise, initial: excess, rates })
        }
    }

    /// In the logarithms of the terms' variances.
    pub fn slope(&mut self) -> Result<Slope> {
        let (of_states, count) = (self.smooth()?, self.of_terms.len());
        let mut gradient = vec![0.0; count];
        self.states.noises.iter().for_each(|&term| gradient[term] = of_states.noise);
        for share in &self.states.shares {
            gradient[share.term] += share.initial * of_states.initial[share.state]
                + share.rate * of_states.rates[share.state];
        }
        gradient.iter_mut().zip(&self.of_terms).for_each(|(slope, variance)| *slope *= variance);

        let groups: Vec<_> = (0..count.div_ceil(LANES)).map(|g| self.whitened_terms(g)).collect();
        let mut information = Matrix::zeros(count, count)?;
        for (group, errors) in groups.iter().enumerate() {
            for j in 0..count {
                let mut sums = [0.0; LANES];
                vectorized! {
                    for (row, other) in errors.iter().zip(&groups[j / LANES]) {
                        sums = from_fn(|i| row[i].mul_add(other[j % LANES], sums[i]));
                    }
                }
                let column = &mut information.col_mut(j)[group * LANES..];
                column.iter_mut().zip(sums).for_each(|(entry, sum)| *entry = 0.5 * sum);
            }
        }
        Ok(Slope { gradient, curvature: Some(information) })
    }

    /// The standardised innovations of K_i K^-1 y, the smoothed value of term i, for one group of
    /// terms. The average information is half the products of these.
    fn whitened_terms(&self, group: usize) -> Vec<[f64; LANES]> {
        let (states, times, width) = (self.states, &self.design.times, self.states.width());
        let lane = |term: usize| (term / LANES == group).then_some(term % LANES);
        // The smoothed states, less the filter's estimate of them.
        let mut missed = vec![[0.0; LANES]; width];
        let (mut rates, mut noise) = (missed.clone(), [0.0; LANES]);
        for share in &states.shares {
            if let Some(i) = lane(share.term) {
                let variance = self.of_terms[share.term];
                missed[share.state][i] += variance * share.initial * self.gradients[share.state];
                rates[share.state][i] += variance * share.rate;
            }
        }
        for &term in &states.noises {
            lane(term).into_iter().for_each(|i| noise[i] = self.of_terms[term]);
        }
        let (mut interval, mut error) = (Interval::new(width), [0.0f64; LANES]);
        let mut errors = Vec::with_capacity(times.len());
        vectorized! {
            for row in 0..times.len() {
                let before = row.saturating_sub(1);
                interval.set(states, times[row] - times[before]);
                let (z, r) = (self.design.row(row), &self.gradients[row * width..][..width]);
                let gain = &self.gains[before * width..][..width];
                let (decay, spread) = (&interval.decay[..width], &interval.spread[..width]);
                let mut sum: [f64; LANES] = from_fn(|i| noise[i] * self.weights[row]);
                for (j, (missed, rates)) in missed.iter_mut().zip(&rates).enumerate() {
                    let shock = r[j] * spread[j];
                    *missed = from_fn(|i| {
                        rates[i].mul_add(shock, decay[j] * error[i].mul_add(-gain[j], missed[i]))
                    });
                    sum = from_fn(|i| missed[i].mul_add(z[j], sum[i]));
                }
                for &j in &states.walks {
                    let shared: [f64; LANES] = from_fn(|i| rates[j][i] * interval.carry[j]);
                    missed[0] = from_fn(|i| shared[i].mul_add(r[j], missed[0][i]));
                    missed[j] = from_fn(|i| shared[i].mul_add(r[0], missed[j][i]));
                    sum = from_fn(|i| shared[i].mul_add(r[j] * z[0] + r[0] * z[j], sum[i]));
                }
                let root = self.innovations[row].precision.sqrt();
                error = sum;
                errors.push(from_fn(|i| sum[i] * root));
            }
        }
        errors
    }
}
