//! One step of the Kalman filter. The solver and the samplers both run on it.

#![allow(clippy::needless_range_loop, reason = "indices follow the formulas")]

use super::size::Size;
use crate::numeric::vector::inline::add_scaled;

pub struct Kalman<'a, S: Size> {
    size: S,
    /// The observed combination of the states; `None` for the first alone.
    pub h: Option<&'a [f64]>,
    /// Of the last step: the predicted state's covariance with the observation, and the gain.
    pub link: S::Vector,
    pub gain: S::Vector,
    moved: S::Vector,
    spare: S::Square,
}

impl<'a, S: Size> Kalman<'a, S> {
    #[inline(always)]
    pub fn new(size: S, h: Option<&'a [f64]>) -> Self {
        let (link, gain, moved) = (size.vector(), size.vector(), size.vector());
        Self { size, h, link, gain, moved, spare: size.square() }
    }

    /// Takes the covariance `p` through (A, Q) and an observation with this noise variance. Returns
    /// the precision of the innovation.
    #[inline(always)]
    pub fn step(&mut self, a: &S::Square, q: &S::Square, noise: f64, p: &mut S::Square) -> f64 {
        self.size.sandwich(a, false, Some(q), p, &mut self.spare);
        self.observe(noise, p)
    }

    /// The same for a step of no length.
    #[inline(always)]
    pub fn observe(&mut self, noise: f64, p: &mut S::Square) -> f64 {
        let (size, n) = (self.size, self.size.states());
        let (link, gain, p) = (self.link.as_mut(), self.gain.as_mut(), p.as_mut());
        for i in 0..n {
            link[i] = size.read(self.h, &p[i * n..]);
        }
        let precision = 1.0 / (size.read(self.h, link) + noise);
        for i in 0..n {
            gain[i] = link[i] * precision;
            for (entry, other) in p[i * n..][..n].iter_mut().zip(&link[..n]) {
                *entry = (-link[i] * other).mul_add(precision, *entry);
            }
        }
        precision
    }

    /// Takes a mean through the same step, given the observed value. Returns the innovation.
    #[inline(always)]
    pub fn follow(&mut self, a: &S::Square, mean: &mut [f64], value: f64) -> f64 {
        let (gain, moved) = (self.gain.as_ref(), self.moved.as_mut());
        self.size.apply(a, false, mean, moved);
        let innovation = value - self.size.read(self.h, moved);
        for i in 0..self.size.states() {
            mean[i] = gain[i].mul_add(innovation, moved[i]);
        }
        innovation
    }

    /// The same for a step of no length.
    #[inline(always)]
    pub fn correct(&self, mean: &mut [f64], value: f64) -> f64 {
        let innovation = value - self.size.read(self.h, mean);
        add_scaled(mean, innovation, self.gain.as_ref());
        innovation
    }
}
