//! The Kalman filter and the disturbance smoother (Durbin and Koopman 2012, chapter 4).
//!
//! Each leaves an observation's change to its matrix pending, and makes it during the next step.

use super::states::{Interval, StateVariances, States};
use super::symmetric::{PanelMatrix, lane_dot, lane_map};
use super::volatility::RecentErrors;
use crate::numeric::Matrix;
use crate::runtime::{Defect, Result};

/// The law of the states at `time`, given the observations so far.
#[derive(Debug, Clone)]
pub struct Filter {
    pub time: f64,
    pub mean: Vec<f64>,
    /// The covariance is this less the outer product of `pending`.
    covariance: PanelMatrix,
    pending: Vec<f64>,
    /// The covariance of the states with what [`Self::advance`] last predicted.
    pub cross: Vec<f64>,
    interval: Interval,
    pub recent: RecentErrors,
}

/// An observation less its prediction, and the inverse of the variance of that.
#[derive(Debug, Clone, Copy, Default)]
pub struct Innovation {
    pub error: f64,
    pub precision: f64,
}

impl Filter {
    /// After the first observation, which fixes the level and says nothing of the other states.
    pub fn start(variances: &StateVariances, time: f64, loadings: &[f64], value: f64) -> Self {
        let width = loadings.len();
        let mut covariance = PanelMatrix::zeros(width);
        let mut diagonal = variances.initial.clone();
        diagonal[0] = variances.noise;
        for (j, (variance, loading)) in variances.initial.iter().zip(loadings).enumerate().skip(1) {
            covariance.add_to_first(j, -variance * loading);
            diagonal[0] += variance * loading * loading;
        }
        covariance.add_diagonal(&diagonal);
        let (mut mean, zeros) = (vec![0.0; width], vec![0.0; width]);
        mean[0] = value;
        let (interval, recent) = (Interval::new(width), RecentErrors::default());
        Self { time, mean, covariance, pending: zeros.clone(), cross: zeros, interval, recent }
    }

    /// Moves on to `time`. Returns the mean and variance there of the states times `loadings`.
    #[inline(always)]
    pub fn advance(
        &mut self,
        states: &States,
        variances: &StateVariances,
        time: f64,
        loadings: &[f64],
    ) -> (f64, f64) {
        self.interval.set(states, time - self.time);
        self.time = time;
        let (Interval { decay, spread, carry, .. }, rates) = (&self.interval, &variances.rates);
        lane_map(&mut self.mean, decay, decay, |mean, decay, _| mean * decay);
        lane_map(&mut self.pending, decay, decay, |pending, decay, _| pending * decay);
        self.covariance.scale(decay, states.damped);
        self.covariance.update::<false>(&self.pending, &self.pending, loadings, &mut self.cross);
        // Until it is cleared, `pending` holds the variances gained.
        lane_map(&mut self.pending, rates, spread, |_, rate, spread| rate * spread);
        self.covariance.add_diagonal(&self.pending);
        lane_map(&mut self.cross, &self.pending, loadings, |sum, q, z| q.mul_add(z, sum));
        lane_map(&mut self.pending, decay, decay, |_, _, _| 0.0);
        for &j in &states.walks {
            let shared = rates[j] * carry[j];
            self.covariance.add_to_first(j, shared);
            self.cross[0] += shared * loadings[j];
            self.cross[j] += shared * loadings[0];
        }
        (lane_dot(&self.mean, loadings), lane_dot(&self.cross, loadings))
    }

    /// Moves on to an observation and takes it in. Its gain is then `cross` times the precision.
    #[inline(always)]
    pub fn observe(
        &mut self,
        states: &States,
        variances: &StateVariances,
        time: f64,
        loadings: &[f64],
        value: f64,
    ) -> Result<Innovation> {
        let (mean, variance) = self.advance(states, variances, time, loadings);
        let (error, precision) = (value - mean, (variance + variances.noise).recip());
        if !(precision > 0.0 && precision.is_finite()) {
            return Err(Defect::Imprecise.into());
        }
        let (weight, root, cross) = (error * precision, precision.sqrt(), &self.cross);
        lane_map(&mut self.mean, cross, cross, |mean, cross, _| cross.mul_add(weight, mean));
        lane_map(&mut self.pending, cross, cross, |_, cross, _| cross * root);
        states.volatility.add(&mut self.recent, error * weight);
        Ok(Innovation { error, precision })
    }

    pub fn covariance(&self) -> Result<Matrix> {
        let (width, pending) = (self.mean.len(), &self.pending);
        Matrix::from_fn(width, width, |i, j| self.covariance.get(i, j) - pending[i] * pending[j])
    }
}

/// What the observations from `time` on say of the states: the gradient r of their log density in
/// the predicted mean, and its curvature N.
pub struct BackwardPass {
    time: f64,
    pub gradient: Vec<f64>,
    /// N is this less z h' + h z', for the pending pair.
    curvature: PanelMatrix,
    pending: (Vec<f64>, Vec<f64>),
    /// The diagonal of N.
    pub diagonal: Vec<f64>,
    product: Vec<f64>,
    pub interval: Interval,
}

impl BackwardPass {
    pub fn new(width: usize, time: f64) -> Self {
        let zeros = || vec![0.0; width];
        Self {
            time,
            gradient: zeros(),
            curvature: PanelMatrix::zeros(width),
            pending: (zeros(), zeros()),
            diagonal: zeros(),
            product: zeros(),
            interval: Interval::new(width),
        }
    }

    #[inline(always)]
    pub fn curvature(&self, i: usize, j: usize) -> f64 {
        let (z, h) = &self.pending;
        self.curvature.get(i, j) - z[i] * h[j] - h[i] * z[j]
    }

    /// Moves back to `time`. Returns x'r and x'N x there.
    #[inline(always)]
    pub fn retreat(&mut self, states: &States, time: f64, x: &[f64]) -> (f64, f64) {
        self.interval.set(states, self.time - time);
        self.time = time;
        let ((z, h), decay) = (&mut self.pending, &self.interval.decay);
        for vector in [&mut self.gradient, &mut *z, &mut *h] {
            lane_map(vector, decay, decay, |value, decay, _| value * decay);
        }
        lane_map(&mut self.diagonal, decay, decay, |value, a, b| value * a * b);
        self.curvature.scale(decay, states.damped);
        self.curvature.update::<true>(z, h, x, &mut self.product);
        lane_map(h, decay, decay, |_, _, _| 0.0);
        (lane_dot(&self.gradient, x), lane_dot(&self.product, x))
    }

    /// Moves back to an observation and takes it in. Returns its entry of K^-1 y and of the
    /// diagonal of K^-1, for the covariance K of all the observations.
    #[inline(always)]
    pub fn observe(
        &mut self,
        states: &States,
        time: f64,
        (loadings, gain): (&[f64], &[f64]),
        innovation: Innovation,
    ) -> (f64, f64) {
        let (explained, later) = self.retreat(states, time, gain);
        let weight = innovation.error * innovation.precision - explained;
        let (precision, (z, h)) = (innovation.precision + later, &mut self.pending);
        lane_map(z, loadings, loadings, |_, z, _| z);
        lane_map(h, z, &self.product, |_, z, product| z.mul_add(-0.5 * precision, product));
        lane_map(&mut self.gradient, z, z, |r, z, _| z.mul_add(weight, r));
        lane_map(&mut self.diagonal, z, h, |entry, z, h| (-2.0 * z).mul_add(h, entry));
        (weight, precision)
    }
}
