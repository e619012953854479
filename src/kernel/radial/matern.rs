//! The Matern profile of order nu = p + 1/2 and its walk. With s = sqrt(2 nu) r, the profile is
//! P(s) exp(-s) for a polynomial P of degree p, and so are its derivatives and its integrals.

use std::f64::consts::PI;

use super::integrated::walk_spectrum;
use super::profile::{Profile, mapped, pointwise};
use crate::kernel::markov::Process;
use crate::numeric::elementary::{exp, exponential, polynomial};

/// Polynomials are padded to a fixed length, so that the loops over them unroll.
const LONGEST: usize = 32;
type Coefficients = [f64; LONGEST];
/// exp(-s) is zero well before this, and a polynomial must not overflow beside it.
const FARTHEST: f64 = 1e3;

/// Calls a method that is generic in the padded length, with the shortest that holds degree p.
macro_rules! padded {
    ($self:ident.$method:ident($($argument:expr),*)) => {
        match $self.order.p {
            0 => $self.$method::<1>($($argument),*),
            1..3 => $self.$method::<3>($($argument),*),
            3..8 => $self.$method::<8>($($argument),*),
            _ => $self.$method::<LONGEST>($($argument),*),
        }
    };
}

#[derive(Debug, Clone, Copy)]
struct Order {
    p: usize,
    rate: f64,
    polynomial: Coefficients,
}

impl Order {
    fn new(nu: f64) -> Option<Self> {
        let p = (0..LONGEST).find(|&p| p as f64 + 0.5 == nu)?;
        let mut polynomial = [0.0; LONGEST];
        polynomial[0] = 1.0;
        for j in 0..p {
            polynomial[j + 1] =
                polynomial[j] * (2 * (p - j)) as f64 / ((2 * p - j) * (j + 1)) as f64;
        }
        Some(Self { p, rate: (2.0 * nu).sqrt(), polynomial })
    }

    /// factor * Q(s) exp(-s) at each squared distance.
    fn damped(&self, factor: f64, q: &Coefficients, squares: &[f64]) -> Option<Vec<f64>> {
        mapped(squares, |square| {
            let s = (self.rate * square.sqrt()).min(FARTHEST);
            factor * q[..=self.p].iter().rev().fold(0.0, |sum, c| sum * s + c) * exp(-s)
        })
    }

    /// The derivative of that in the logarithm of the squared distance.
    fn damped_change(&self, factor: f64, q: &Coefficients, squares: &[f64]) -> Vec<f64> {
        let by_s = self.damped(0.5 * self.rate * factor, &differentiate(q), squares);
        by_s.iter().flatten().zip(squares).map(|(by_s, square)| by_s * square.sqrt()).collect()
    }
}

/// Q with Q(s) exp(-s) the derivative of P(s) exp(-s).
fn differentiate(p: &Coefficients) -> Coefficients {
    std::array::from_fn(|j| p.get(j + 1).map_or(0.0, |next| (j + 1) as f64 * next) - p[j])
}

/// Q with Q(s) exp(-s) the integral of P(u) exp(-u) from s to infinity.
fn integrate(p: &Coefficients) -> Coefficients {
    let mut q = *p;
    (0..LONGEST - 1).rev().for_each(|j| q[j] += (j + 1) as f64 * q[j + 1]);
    q
}

/// The first N coefficients after dropping the lowest `skip`.
fn part<const N: usize>(p: &Coefficients, skip: usize) -> [f64; N] {
    std::array::from_fn(|j| p.get(j + skip).copied().unwrap_or(0.0))
}

pub(super) fn matern_spectrum(nu: f64, square: f64, dimension: f64) -> f64 {
    let half = 0.5 * dimension;
    let peak = half * (2.0 * PI / nu).ln() + libm::lgamma(nu + half) - libm::lgamma(nu);
    (peak - (nu + half) * (2.0 * PI * PI * square / nu).ln_1p()).exp()
}

pub struct HalfIntegerMatern {
    order: Order,
    derivative: Coefficients,
}

impl HalfIntegerMatern {
    /// `None` unless nu is one of 1/2, 3/2, ..., 63/2.
    pub fn new(nu: f64) -> Option<Self> {
        let order = Order::new(nu)?;
        Some(Self { derivative: differentiate(&order.polynomial), order })
    }

    fn smooth<const N: usize>(&self, squares: &[f64], out: &mut [f64], slope: Option<&mut [f64]>) {
        let rate = self.order.rate;
        let (value, over_s) =
            (part::<N>(&self.order.polynomial, 0), part::<N>(&self.derivative, 1));
        pointwise(
            squares,
            out,
            slope,
            #[inline(always)]
            move |square| {
                let s = (rate * square.sqrt()).min(FARTHEST);
                let decay = exp(-s);
                (polynomial(&value, s) * decay, 0.5 * rate * rate * polynomial(&over_s, s) * decay)
            },
        );
    }
}

impl Profile for HalfIntegerMatern {
    fn name(&self) -> String {
        format!("Matern(nu={}.5)", self.order.p)
    }

    fn process(&self) -> Option<(Process, f64)> {
        Some((Process::Matern(self.order.p), self.order.rate))
    }

    fn evaluate(&self, _: &[f64], squares: &[f64], out: &mut [f64], slope: Option<&mut [f64]>) {
        if self.order.p > 0 {
            return padded!(self.smooth(squares, out, slope));
        }
        pointwise(
            squares,
            out,
            slope,
            #[inline(always)]
            |square| {
                let r = square.sqrt();
                let value = exp(-r);
                (value, if r > 0.0 { -0.5 * value / r } else { 0.0 })
            },
        );
    }

    fn curvature(&self, _: &[f64], squares: &[f64]) -> Option<Vec<f64>> {
        let order = Some(&self.order).filter(|order| order.p > 0)?;
        order.damped(order.rate * order.rate, &differentiate(&self.derivative), squares)
    }

    fn curvature_change(&self, _: &[f64], squares: &[f64]) -> Vec<f64> {
        self.order.damped_change(self.order.rate.powi(2), &differentiate(&self.derivative), squares)
    }

    fn spectrum(&self, _: &[f64], square: f64, dimension: f64) -> f64 {
        matern_spectrum(self.order.p as f64 + 0.5, square, dimension)
    }
}

/// -psi, with psi' = 1 - A(s) exp(-s) and rate * psi = s + B(s) exp(-s) - B(0).
pub struct HalfIntegerWalk {
    order: Order,
    /// The integral of the Matern profile over s.
    area: f64,
    a: Coefficients,
    b: Coefficients,
    /// Of rate * psi / s^2, for s < 1. Past nu = 1/2 the closed form cancels there.
    series: [f64; SERIES_TERMS],
}

const SERIES_TERMS: usize = 20;

impl HalfIntegerWalk {
    /// `None` unless nu is one of 1/2, 3/2, ..., 63/2.
    pub fn new(nu: f64) -> Option<Self> {
        let order = Order::new(nu)?;
        let tail = integrate(&order.polynomial);
        let a = tail.map(|coefficient| coefficient / tail[0]);
        // Its second derivative is the Matern profile over its area.
        let factorial = |k: usize| (1..=k).map(|j| j as f64).product::<f64>();
        let series = std::array::from_fn(|k| {
            let of_exponential = |j: usize| (-1f64).powi(j as i32) / factorial(j);
            let terms = (0..=k).map(|j| order.polynomial[k - j] * of_exponential(j));
            terms.sum::<f64>() / (tail[0] * ((k + 1) * (k + 2)) as f64)
        });
        Some(Self { order, area: tail[0], a, b: integrate(&a), series })
    }

    fn walk<const N: usize>(&self, squares: &[f64], out: &mut [f64], slope: Option<&mut [f64]>) {
        let (rate, b0, b1) = (self.order.rate, self.b[0], self.b[1]);
        let (a_rest, b_rest) = (part::<N>(&self.a, 1), part::<N>(&self.b, 2));
        let (negative_length, series) = (-rate.recip(), self.series);
        pointwise(
            squares,
            out,
            slope,
            #[inline(always)]
            move |square| {
                let s = rate * square.sqrt();
                let (near, decay) = (s.min(FARTHEST), exponential(-s));
                // The terms linear in s cancel exactly, as b0 - b1 = 1, and are left out.
                let rest = near * near * polynomial(&b_rest, near) * decay.value;
                let psi = b0.mul_add(decay.less_linear, (b1 * s).mul_add(decay.less_one, rest));
                let psi = if N > 1 && s < 1.0 { s * s * polynomial(&series, s) } else { psi };
                let ratio = if s > 0.0 { decay.less_one / s } else { -1.0 };
                let slope = polynomial(&a_rest, near).mul_add(decay.value, ratio);
                (negative_length * psi, 0.5 * rate * slope)
            },
        );
    }
}

impl Profile for HalfIntegerWalk {
    fn name(&self) -> String {
        format!("MaternWalk(nu={}.5)", self.order.p)
    }

    fn process(&self) -> Option<(Process, f64)> {
        Some((Process::Walk(self.order.p + 1), self.order.rate))
    }

    fn is_proper(&self) -> bool {
        false
    }

    fn evaluate(&self, _: &[f64], squares: &[f64], out: &mut [f64], slope: Option<&mut [f64]>) {
        padded!(self.walk(squares, out, slope));
    }

    fn curvature(&self, _: &[f64], squares: &[f64]) -> Option<Vec<f64>> {
        self.order.damped(-self.order.rate / self.area, &self.order.polynomial, squares)
    }

    fn curvature_change(&self, _: &[f64], squares: &[f64]) -> Vec<f64> {
        self.order.damped_change(-self.order.rate / self.area, &self.order.polynomial, squares)
    }

    fn spectrum(&self, _: &[f64], square: f64, dimension: f64) -> f64 {
        let nu = self.order.p as f64 + 0.5;
        walk_spectrum(|square, dimension| matern_spectrum(nu, square, dimension), square, dimension)
    }
}
