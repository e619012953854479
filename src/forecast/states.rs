//! The sum of terms as a state-space model whose transition is diagonal.
//!
//! Each state follows dx = -damping x dt + sqrt(rate) dB, and an observation weighs the states by
//! loadings that depend on its time. So a harmonic is two coefficients, on a cosine and a sine, and
//! never rotates. State 0 is the level, under a flat prior. A Matern walk is the level that it
//! would settle at, which is Brownian, less the way still to go, which reverts to zero. One
//! Brownian motion drives both, and that is the only correlation in the process noise.

use super::series::Covariates;
use super::terms::{Term, TermKind, periods_of};
use super::volatility::Volatility;
use crate::numeric::elementary::{exponential, sin_cos_pi};
use crate::runtime::{Result, zeros};
use crate::vectorized;

/// The states are padded with inert ones to a multiple of this.
pub const LANES: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Loading {
    Constant(f64),
    /// The time over this.
    Time(f64),
    /// 1 from this time on.
    From(f64),
    /// cos(pi (speed t - phase)), where the phase is 0 or 1/2.
    Wave {
        speed: f64,
        phase: f64,
    },
    Regressor {
        column: usize,
        centre: f64,
        scale: f64,
    },
}

/// The part of the forecast that a state belongs to.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Part {
    Trend,
    /// By its place among the periods.
    Season(usize),
    Regressors,
    Rest,
}

/// What a term gives to one state, for each unit of its variance.
#[derive(Debug, Clone, Copy)]
pub struct TermShare {
    pub term: usize,
    pub state: usize,
    pub initial: f64,
    pub rate: f64,
}

#[derive(Debug, Clone, Default)]
pub struct States {
    loadings: Vec<Loading>,
    /// Those of the waves again, for every state, in a form that vectorises.
    speeds: Vec<f64>,
    phases: Vec<f64>,
    pub dampings: Vec<f64>,
    /// The damped states come first, after the level. This counts both.
    pub damped: usize,
    pub parts: Vec<Part>,
    /// The states whose noise also drives the level.
    pub walks: Vec<usize>,
    pub shares: Vec<TermShare>,
    /// Which terms are white noise.
    pub noises: Vec<usize>,
    pub volatility: Volatility,
}

impl States {
    pub fn of(terms: &[Term], volatility: Volatility) -> Self {
        let (mut states, periods) = (Self { volatility, ..Self::default() }, periods_of(terms));
        states.find(Loading::Constant(1.0), 0.0, Part::Trend);
        let mut order: Vec<usize> = (0..terms.len()).collect();
        order.sort_by_key(|&index| !terms[index].kind.reverts());
        for index in order {
            states.add(index, &terms[index], terms, &periods);
        }
        states.damped = 1 + states.dampings.iter().filter(|&&damping| damping > 0.0).count();
        let width = states.loadings.len().next_multiple_of(LANES);
        states.loadings.resize(width, Loading::Constant(0.0));
        states.dampings.resize(width, 0.0);
        (states.speeds, states.phases) = (states.loadings.iter())
            .map(|loading| match *loading {
                Loading::Wave { speed, phase } => (speed, phase),
                _ => (0.0, 0.0),
            })
            .unzip();
        states
    }

    pub fn width(&self) -> usize {
        self.dampings.len()
    }

    fn add(&mut self, index: usize, term: &Term, terms: &[Term], periods: &[f64]) {
        let (inverse, Term { column, centre, scale, .. }) = (term.scale.recip(), *term);
        let share = |states: &mut Self, state, initial, rate| {
            states.shares.push(TermShare { term: index, state, initial, rate });
        };
        match term.kind {
            TermKind::Noise => self.noises.push(index),
            TermKind::Brownian => share(self, 0, 0.0, inverse),
            TermKind::Walk => {
                let state = self.find(Loading::Constant(-1.0), inverse, Part::Trend);
                if !self.walks.contains(&state) {
                    self.walks.push(state);
                }
                share(self, state, 1.0, 2.0 * inverse);
                share(self, 0, 0.0, 2.0 * inverse);
            }
            TermKind::Drift => {
                let state = self.find(Loading::Time(scale), 0.0, Part::Trend);
                share(self, state, 1.0, 0.0);
            }
            TermKind::Shift => {
                let state = self.find(Loading::From(centre), 0.0, Part::Trend);
                share(self, state, 1.0, 0.0);
            }
            TermKind::Reverting => {
                let state = self.find(Loading::Constant(1.0), inverse, Part::Rest);
                share(self, state, 1.0, 2.0 * inverse);
            }
            TermKind::Regressor => {
                let loading = Loading::Regressor { column, centre, scale };
                let state = self.find(loading, 0.0, Part::Regressors);
                share(self, state, 1.0, 0.0);
            }
            TermKind::FixedSeason | TermKind::WalkingSeason | TermKind::RevertingSeason => {
                let speed = inverse / term.period;
                let (damping, initial, rate) = match term.kind {
                    TermKind::FixedSeason => (0.0, 1.0, 0.0),
                    TermKind::WalkingSeason => (0.0, 0.0, speed),
                    _ => (speed, 1.0, 2.0 * speed),
                };
                let part = Part::Season(periods.partition_point(|&other| other < term.period));
                for (loading, weight) in waves(term, terms) {
                    let state = self.find(loading, damping, part);
                    share(self, state, weight * initial, weight * rate);
                }
            }
        }
    }

    /// Terms that differ only in their variances share a state.
    fn find(&mut self, loading: Loading, damping: f64, part: Part) -> usize {
        let is_same = |&j: &usize| self.loadings[j] == loading && self.dampings[j] == damping;
        (0..self.loadings.len()).find(is_same).unwrap_or_else(|| {
            self.loadings.push(loading);
            self.dampings.push(damping);
            self.parts.push(part);
            self.parts.len() - 1
        })
    }

    pub fn variances(&self, of_terms: &[f64]) -> StateVariances {
        let (mut initial, mut rates) = (vec![0.0; self.width()], vec![0.0; self.width()]);
        for share in &self.shares {
            initial[share.state] += share.initial * of_terms[share.term];
            rates[share.state] += share.rate * of_terms[share.term];
        }
        StateVariances { noise: self.noise(of_terms), initial, rates }
    }

    pub fn noise(&self, of_terms: &[f64]) -> f64 {
        self.noises.iter().map(|&term| of_terms[term]).sum()
    }

    /// The loadings of one row.
    pub fn load(&self, covariates: &Covariates, row: usize, out: &mut [f64]) {
        let clock = covariates.clock[row];
        vectorized! {
            for ((out, speed), phase) in out.iter_mut().zip(&self.speeds).zip(&self.phases) {
                *out = sin_cos_pi(speed.mul_add(clock, -phase)).1;
            }
        }
        for (out, loading) in out.iter_mut().zip(&self.loadings) {
            match *loading {
                Loading::Wave { .. } => {}
                Loading::Constant(value) => *out = value,
                Loading::From(time) => *out = f64::from(covariates.times[row] >= time),
                Loading::Time(scale) => *out = covariates.times[row] / scale,
                Loading::Regressor { column, centre, scale } => {
                    *out = (covariates.regressors[(row, column)] - centre) / scale;
                }
            }
        }
    }

    pub fn design(&self, covariates: &Covariates) -> Result<Design> {
        let width = self.width();
        let mut loadings = zeros(covariates.len() * width)?;
        for (row, out) in loadings.chunks_exact_mut(width).enumerate() {
            self.load(covariates, row, out);
        }
        Ok(Design { times: covariates.times.clone(), loadings, width })
    }
}

/// A season's cosines and sines, each with its share of the variance. It leaves out those that a
/// shorter season has, such as the seventh harmonic of a week.
fn waves(term: &Term, terms: &[Term]) -> Vec<(Loading, f64)> {
    let is_taken = |k: f64| {
        let shorter = terms.iter().filter(|it| it.kind.is_season() && it.period < term.period);
        shorter
            .into_iter()
            .any(|it| it.harmonic_numbers().any(|j| (j / it.period * term.period - k).abs() < 1e-6))
    };
    let (mut waves, mut total) = (Vec::new(), 0.0);
    for k in term.harmonic_numbers() {
        // At half a cycle per step, the sine is zero at every step.
        let phases: &[f64] = if 2.0 * k == term.period { &[0.0] } else { &[0.0, 0.5] };
        let (speed, weight) = (2.0 * k / term.period, k.powf(-term.falloff));
        let weight = 0.5 * weight * phases.len() as f64;
        total += weight;
        if !is_taken(k) {
            waves.extend(phases.iter().map(|&phase| (Loading::Wave { speed, phase }, weight)));
        }
    }
    waves.into_iter().map(|(wave, weight)| (wave, weight / total)).collect()
}

/// The loadings of some rows, in the order of their times.
pub struct Design {
    pub times: Vec<f64>,
    loadings: Vec<f64>,
    width: usize,
}

impl Design {
    #[inline(always)]
    pub fn row(&self, row: usize) -> &[f64] {
        &self.loadings[row * self.width..][..self.width]
    }
}

#[derive(Debug, Clone)]
pub struct StateVariances {
    pub noise: f64,
    pub initial: Vec<f64>,
    pub rates: Vec<f64>,
}

/// What the passing of some time does to each state.
#[derive(Debug, Clone)]
pub struct Interval {
    elapsed: f64,
    pub decay: Vec<f64>,
    /// For each unit of the state's rate: the variance that it gains.
    pub spread: Vec<f64>,
    /// Likewise the covariance that a walk gains with the level.
    pub carry: Vec<f64>,
}

impl Interval {
    pub fn new(width: usize) -> Self {
        let zeros = vec![0.0; width];
        Self { elapsed: 0.0, decay: vec![1.0; width], spread: zeros.clone(), carry: zeros }
    }

    /// Costs nothing while the times are even.
    #[inline(always)]
    pub fn set(&mut self, states: &States, elapsed: f64) {
        if elapsed != self.elapsed {
            self.compute(states, elapsed);
        }
    }

    fn compute(&mut self, states: &States, elapsed: f64) {
        self.elapsed = elapsed;
        let width = states.width();
        let (decay, spread) = (&mut self.decay[..width], &mut self.spread[..width]);
        let carry = &mut self.carry[..width];
        vectorized! {
            for (j, &damping) in states.dampings.iter().enumerate() {
                let fall = exponential(-damping * elapsed);
                decay[j] = fall.value;
                carry[j] = if damping > 0.0 { -fall.less_one / damping } else { elapsed };
                spread[j] = 0.5 * carry[j] * (1.0 + fall.value);
            }
        }
    }
}
