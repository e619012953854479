//! The Metropolis-Hastings moves on a segmentation. The samplers share them, and differ in the
//! evidence that judges them.

use std::f64::consts::FRAC_1_SQRT_2;

use rand::Rng;
use rand_distr::Exp1;

use super::prior::{Input, Intensity};
use super::segmentation::Segmentation;
use crate::numeric::vector::dot;
use crate::runtime::{Error, Result, Stream, normal};

/// A graft's new hyperparameters come from the prior, or from near the old at one of these spreads.
const GRAFT_SPREADS: [f64; 2] = [0.7, 0.15];
/// An island's width is log-uniform, from this share of the room that it has up to all of it.
const NARROWEST_ISLAND: f64 = 0.003;
const LONGEST_RETUNE: f64 = 1.5;

pub trait Evidence {
    /// The rise in log likelihood from the current segmentation to one that differs only over `extent`.
    fn gain(&mut self, proposal: &Segmentation, extent: (f64, f64)) -> Result<f64>;

    /// Makes the last proposal current.
    fn accept(&mut self);
}

#[derive(Clone, Copy)]
pub enum Move {
    Retune,
    Shift,
    Birth,
    Death,
}

/// Accepted and proposed moves of each kind.
pub type Tally = [[f64; 2]; 4];

/// How a birth divides one segment's hyperparameters between two.
#[derive(Clone, Copy, PartialEq)]
enum Jump {
    /// The paper's: a rotation by a quarter of pi with a draw from the prior (Eqs. 33 to 37).
    Rotation,
    /// One side keeps them. With much data, nothing that moves both sides is accepted.
    Graft,
}

pub struct Proposer<'a, E> {
    pub input: &'a Input,
    pub segmentation: &'a mut Segmentation,
    pub evidence: &'a mut E,
    pub tally: &'a mut Tally,
    pub stream: &'a mut Stream,
}

/// NaN is refused.
pub fn metropolis(stream: &mut Stream, log_ratio: f64) -> bool {
    log_ratio > -stream.sample::<f64, _>(Exp1)
}

/// A normal step whose size is log-uniform, so that no size needs tuning.
pub fn random_step(stream: &mut Stream, shortest: f64, longest: f64) -> f64 {
    normal(stream) * shortest * (longest / shortest).powf(stream.random())
}

impl<E: Evidence> Proposer<'_, E> {
    fn accept_or_reject(
        &mut self,
        kind: Move,
        proposal: Segmentation,
        extent: (f64, f64),
        odds: f64,
    ) -> Result<()> {
        let gain = match self.evidence.gain(&proposal, extent) {
            Err(Error::BadPoint(_)) => f64::NEG_INFINITY,
            outcome => outcome?,
        };
        self.tally[kind as usize][1] += 1.0;
        if metropolis(self.stream, gain + odds) {
            self.tally[kind as usize][0] += 1.0;
            self.evidence.accept();
            *self.segmentation = proposal;
        }
        Ok(())
    }

    /// Every kind of move, for evidence with the strand integrated out.
    pub fn sweep(&mut self) -> Result<()> {
        for segment in 0..self.segmentation.thetas.len() {
            (0..self.input.dimension().min(8)).try_for_each(|_| self.retune(segment))?;
            if segment < self.segmentation.points.len() {
                let is_local = self.stream.random_bool(0.8);
                self.shift(segment, is_local)?;
            }
        }
        if let Some(intensity) = self.input.intensity {
            // The number of tries may not depend on the state, which they change.
            for _ in 0..2 + (intensity.mean_count() / 4.0) as usize {
                self.jump(intensity)?;
            }
            self.island(intensity)?;
            self.redraw(intensity)?;
        }
        Ok(())
    }

    /// Moves of random kinds. Unlike a sweep, this is reversible.
    pub fn run(&mut self, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| self.random_move())
    }

    fn random_move(&mut self) -> Result<()> {
        let (choice, count) = (self.stream.random::<f64>(), self.segmentation.points.len());
        let segment = self.stream.random_range(0..=count);
        match self.input.intensity {
            Some(intensity) if choice < 0.4 => self.jump(intensity),
            Some(intensity) if choice < 0.5 => self.island(intensity),
            Some(intensity) if choice < 0.6 => self.redraw(intensity),
            Some(_) if choice < 0.7 && segment < count => {
                let is_local = self.stream.random_bool(0.8);
                self.shift(segment, is_local)
            }
            Some(_) if choice < 0.7 => Ok(()),
            _ if self.input.dimension() == 0 => Ok(()),
            _ => self.retune(segment),
        }
    }

    fn retune(&mut self, segment: usize) -> Result<()> {
        let (extent, mut proposal) = (self.segmentation.extent(segment), self.segmentation.clone());
        let theta = &mut proposal.thetas[segment];
        let before = dot(theta, theta);
        match self.input.ridge.filter(|_| self.stream.random()) {
            Some(ridge) => {
                let step = random_step(self.stream, 0.2, LONGEST_RETUNE);
                theta.iter_mut().zip(ridge).for_each(|(entry, along)| *entry += step * along);
            }
            None => {
                let knots = self.input.knots_within(extent).len() as f64;
                let index = self.stream.random_range(0..theta.len());
                theta[index] +=
                    random_step(self.stream, (1.0 + knots).sqrt().recip(), LONGEST_RETUNE);
            }
        }
        let odds = 0.5 * (before - dot(theta, theta));
        self.accept_or_reject(Move::Retune, proposal, extent, odds)
    }

    /// Moves one change point a little way, or anywhere between its neighbours (Eq. 28).
    pub fn shift(&mut self, index: usize, is_local: bool) -> Result<()> {
        let (first, last) = self.input.ends();
        let low = self.segmentation.extent(index).0.max(first);
        let high = self.segmentation.extent(index + 1).1.min(last);
        let old = self.segmentation.points[index];
        let new = if is_local {
            let knots = self.input.knots_within((low, high)).len() as f64;
            old + (high - low) * random_step(self.stream, 0.3 / (knots + 1.0), 0.3)
        } else {
            low + (high - low) * self.stream.random::<f64>()
        };
        if !(low < new && new < high) {
            self.tally[Move::Shift as usize][1] += 1.0;
            return Ok(());
        }
        let mut proposal = self.segmentation.clone();
        proposal.points[index] = new;
        self.accept_or_reject(Move::Shift, proposal, (old.min(new), old.max(new)), 0.0)
    }

    /// Draws the intensity, then proposes a birth, a death or neither (section 5.2.6).
    pub fn jump_given_intensity(&mut self) -> Result<()> {
        let Some(intensity) = self.input.intensity else { return Ok(()) };
        let expected = intensity.draw(self.segmentation.points.len(), self.stream);
        self.birth_or_death(Jump::Rotation, |count| intensity.birth_odds(expected, count))
    }

    /// The same with the intensity integrated out, which lets the count move faster.
    fn jump(&mut self, intensity: Intensity) -> Result<()> {
        let kind = if self.stream.random_bool(0.2) { Jump::Rotation } else { Jump::Graft };
        self.birth_or_death(kind, |count| intensity.birth_odds(intensity.expected(count), count))
    }

    /// `odds` are those of a birth from so many change points.
    fn birth_or_death(&mut self, kind: Jump, odds: impl Fn(usize) -> f64) -> Result<()> {
        let count = self.segmentation.points.len();
        let choice = self.stream.random::<f64>() / Intensity::chance(count);
        if choice < 1.0 {
            self.birth(kind, odds(count))
        } else if choice < 2.0 && count > 0 {
            self.death(kind, -odds(count - 1))
        } else {
            Ok(())
        }
    }

    /// Draws everything afresh from the prior but the hyperparameters at one random place. Where
    /// the data say little, births and deaths would take long to cross the prior's long tail.
    fn redraw(&mut self, intensity: Intensity) -> Result<()> {
        let (input, count) = (self.input, intensity.draw_count(self.stream));
        let before = self.segmentation.points.len();
        if count + before == 0 {
            return Ok(());
        }
        let mut place = || input.ends().0 + input.span() * self.stream.random::<f64>();
        let (anchor, mut points) = (place(), (0..count).map(|_| place()).collect::<Vec<_>>());
        points.sort_by(f64::total_cmp);
        let theta = |_| (0..input.dimension()).map(|_| normal(self.stream)).collect();
        let thetas = (0..=count).map(theta).collect();
        let mut proposal = Segmentation { points, thetas, scale: self.segmentation.scale };
        let kept = proposal.segment_of(anchor);
        proposal.thetas[kept]
            .clone_from(&self.segmentation.thetas[self.segmentation.segment_of(anchor)]);
        let kind = if count < before { Move::Death } else { Move::Birth };
        self.accept_or_reject(kind, proposal, (f64::NEG_INFINITY, f64::INFINITY), 0.0)
    }

    fn birth(&mut self, kind: Jump, mut odds: f64) -> Result<()> {
        let point = self.input.ends().0 + self.input.span() * self.stream.random::<f64>();
        let segment = self.segmentation.segment_of(point);
        let (old, mut extent) =
            (&self.segmentation.thetas[segment], self.segmentation.extent(segment));
        if point == extent.0 {
            return Ok(());
        }
        let sides = if kind == Jump::Rotation {
            let fresh: Vec<f64> = old.iter().map(|_| normal(self.stream)).collect();
            [turned(old, &fresh, -1.0), turned(old, &fresh, 1.0)]
        } else {
            let fresh = graft(old, self.stream);
            odds += graft_odds(old, &fresh);
            if self.stream.random() {
                extent.1 = point;
                [fresh, old.clone()]
            } else {
                extent.0 = point;
                [old.clone(), fresh]
            }
        };
        let mut proposal = self.segmentation.clone();
        proposal.points.insert(segment, point);
        proposal.thetas.splice(segment..=segment, sides);
        self.accept_or_reject(Move::Birth, proposal, extent, odds)
    }

    fn death(&mut self, kind: Jump, mut odds: f64) -> Result<()> {
        let (old, index) =
            (&*self.segmentation, self.stream.random_range(0..self.segmentation.points.len()));
        let (merged, extent) = if kind == Jump::Rotation {
            let extent = (old.extent(index).0, old.extent(index + 1).1);
            (turned(&old.thetas[index], &old.thetas[index + 1], 1.0), extent)
        } else {
            let (kept, lost) =
                if self.stream.random() { (index + 1, index) } else { (index, index + 1) };
            odds -= graft_odds(&old.thetas[kept], &old.thetas[lost]);
            (old.thetas[kept].clone(), old.extent(lost))
        };
        let mut proposal = old.clone();
        proposal.points.remove(index);
        proposal.thetas.splice(index..index + 2, [merged]);
        self.accept_or_reject(Move::Death, proposal, extent, odds)
    }

    /// The birth or death of two neighbouring change points, neither of which might survive alone.
    /// One outer side keeps its hyperparameters, and the island and the other side are grafted.
    fn island(&mut self, intensity: Intensity) -> Result<()> {
        let (old, (first, last)) = (&*self.segmentation, self.input.ends());
        let keeps_left = self.stream.random();
        // The log odds of the birth, with `others` change points and `room` up to the next.
        let odds = |others: usize, width: f64, room: f64, [kept, island, side]: [&[f64]; 3]| {
            let expected = intensity.expected(others) * intensity.expected(others + 1);
            let places = expected * width * -NARROWEST_ISLAND.ln() / (last - first);
            let possible = width >= NARROWEST_ISLAND * room;
            possible.then(|| {
                (places / (others + 1) as f64).ln()
                    + graft_odds(kept, island)
                    + graft_odds(kept, side)
            })
        };
        let mut proposal = old.clone();
        if self.stream.random() {
            let left = first + (last - first) * self.stream.random::<f64>();
            let segment = old.segment_of(left);
            let (kept, (low, high)) = (&old.thetas[segment], old.extent(segment));
            let room = high.min(last) - left;
            let right = left + room * NARROWEST_ISLAND.powf(self.stream.random());
            let (island, side) = (graft(kept, self.stream), graft(kept, self.stream));
            let found = odds(old.points.len(), right - left, room, [kept, &island, &side]);
            let Some(odds) = found.filter(|_| low < left && left < right && right < high) else {
                return Ok(());
            };
            let (thetas, extent) = match keeps_left {
                true => ([kept.clone(), island, side], (left, high)),
                false => ([side, island, kept.clone()], (low, right)),
            };
            proposal.points.splice(segment..segment, [left, right]);
            proposal.thetas.splice(segment..=segment, thetas);
            return self.accept_or_reject(Move::Birth, proposal, extent, odds);
        }
        if old.points.len() < 2 {
            return Ok(());
        }
        let index = self.stream.random_range(0..old.points.len() - 1);
        let ((low, left), (right, high)) = (old.extent(index), old.extent(index + 2));
        let (kept, side, extent) = if keeps_left {
            (index, index + 2, (left, high))
        } else {
            (index + 2, index, (low, right))
        };
        let thetas = [kept, index + 1, side].map(|segment| &old.thetas[segment][..]);
        let Some(odds) = odds(old.points.len() - 2, right - left, high.min(last) - left, thetas)
        else {
            return Ok(());
        };
        proposal.points.drain(index..index + 2);
        proposal.thetas.splice(index..index + 3, [old.thetas[kept].clone()]);
        self.accept_or_reject(Move::Death, proposal, extent, -odds)
    }
}

fn graft(old: &[f64], stream: &mut Stream) -> Vec<f64> {
    let spread = GRAFT_SPREADS.get(stream.random_range(0..=GRAFT_SPREADS.len()));
    let (kept, spread) = spread.map_or((0.0, 1.0), |&spread| (1.0, spread));
    old.iter().map(|old| kept * old + spread * normal(stream)).collect()
}

fn turned(a: &[f64], b: &[f64], sign: f64) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| FRAC_1_SQRT_2 * (a + sign * b)).collect()
}

/// log p(new) - log q(new | old)
fn graft_odds(old: &[f64], new: &[f64]) -> f64 {
    let distance: f64 = old.iter().zip(new).map(|(a, b)| (a - b).powi(2)).sum();
    let over_prior = |spread: f64| {
        let exponent = 0.5 * (dot(new, new) - distance / (spread * spread));
        (exponent - new.len() as f64 * spread.ln()).exp()
    };
    let total = 1.0 + GRAFT_SPREADS.into_iter().map(over_prior).sum::<f64>();
    -(total / (GRAFT_SPREADS.len() + 1) as f64).ln()
}
