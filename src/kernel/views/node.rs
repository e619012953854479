//! A sum of terms, each a function of a weighted sum of the lags in some views.
//!
//! Every kind of lag is a squared distance in some Hilbert space. So any weighted sum of them may stand
//! for r^2 in a radial kernel, and minus that sum is an improper kernel itself: the additive term.

use std::ops::Range;
use std::sync::Arc;

use super::{UNIFORM_RANGE, View, ViewMap};
use crate::kernel::radial::{self, Profile};
use crate::kernel::{Axes, Kernel, Properties, Role, Slopes, Suggestion, Tile};
use crate::numeric::Matrix;
use crate::numeric::vector::{add_scaled, scale};
use crate::runtime::Result;
use crate::{require, vectorized};

/// In standard deviations of a rank, the distance within which its lag is rounded off.
const ROUNDING: f64 = 0.02;
/// The share of the variance to explain with which an additive term starts.
const ADDITIVE_SHARE: f64 = 0.3;

/// A term as it is saved. Its hyperparameters are a length scale for each view, and then a variance.
#[derive(Debug, Clone)]
pub struct ViewTerm {
    /// "walk", "matern" for the smoothness 5/2, or "additive".
    pub profile: String,
    pub views: Vec<usize>,
}

/// It reads rows that have a column for each view, after `inputs` columns of their own.
pub struct Viewed {
    views: Arc<[View]>,
    inputs: usize,
    terms: Vec<BuiltTerm>,
}

/// Its profile, or none if it is additive, its views, and where its hyperparameters lie.
type BuiltTerm = (Option<Box<dyn Profile>>, Vec<usize>, Range<usize>);

/// |d|, rounded off near zero. Its second derivative is a triangle, which is positive definite, so
/// this is the variogram of a process that has a slope but is rough from afar.
#[inline(always)]
fn rounded(d: f64) -> f64 {
    let near = d.abs().min(ROUNDING);
    near * near * (1.0 / ROUNDING - near * (1.0 / (3.0 * ROUNDING * ROUNDING))) + (d.abs() - near)
}

/// The difference of two phases, the shorter way round.
#[inline(always)]
fn wrapped(d: f64) -> f64 {
    d - UNIFORM_RANGE * (d * (1.0 / UNIFORM_RANGE)).round_ties_even()
}

/// The variogram of a walk that returns to its start after each cycle. Its second derivative is the
/// triangle of [`rounded`], repeated and less its mean, so it has no negative Fourier coefficient.
#[inline(always)]
fn cyclic(d: f64) -> f64 {
    let d = wrapped(d);
    2.0 * (rounded(d) - d * d * (1.0 / UNIFORM_RANGE))
}

fn rounded_slopes(d: f64) -> (f64, f64) {
    let near = d.abs().min(ROUNDING) / ROUNDING;
    (d.signum() * near * (2.0 - near), 2.0 * (1.0 - near) / ROUNDING)
}

/// The first two derivatives of a view's lag in the difference d.
fn lag_slopes(map: &ViewMap, d: f64) -> (f64, f64) {
    match map {
        ViewMap::Rank(_) => rounded_slopes(d),
        ViewMap::Cycle(_) => {
            let (first, second) = rounded_slopes(wrapped(d));
            (2.0 * first - 4.0 * wrapped(d) / UNIFORM_RANGE, 2.0 * second - 4.0 / UNIFORM_RANGE)
        }
        ViewMap::Level | ViewMap::Flag => (0.0, 0.0),
        _ => (2.0 * d, 2.0),
    }
}

/// About the mean lag between two rows.
fn typical_lag(map: &ViewMap) -> f64 {
    match map {
        ViewMap::Rank(_) | ViewMap::Cycle(_) => 1.15,
        ViewMap::Level | ViewMap::Flag => 0.5,
        _ => 2.0,
    }
}

impl Viewed {
    pub fn new(views: Arc<[View]>, inputs: usize, terms: &[ViewTerm]) -> Result<Self> {
        let (mut built, mut first) = (Vec::new(), 0);
        for term in terms {
            require!(term.views.iter().all(|&k| k < views.len()), "a term reads an unknown view");
            let profile = match &*term.profile {
                "additive" => None,
                "walk" => Some(radial::named("matern", 0.5, true)?),
                name => Some(radial::named(name, 2.5, false)?),
            };
            built.push((profile, term.views.clone(), first..first + term.views.len() + 1));
            first += term.views.len() + 1;
        }
        Ok(Self { views, inputs, terms: built })
    }

    /// The weighted sum of the lags.
    fn squares(&self, views: &[usize], lengths: &[f64], tile: &Tile) -> Vec<f64> {
        let mut squares = tile.buffer();
        vectorized! {
            for (&k, length) in views.iter().zip(lengths) {
                let (column, weight) = (self.inputs + k, length.powi(-2));
                match self.views[k].map {
                    ViewMap::Rank(_) => tile.for_each(column, &mut squares, #[inline(always)] |sum, a, b| {
                        *sum = weight.mul_add(rounded(a - b), *sum);
                    }),
                    ViewMap::Cycle(_) => tile.for_each(column, &mut squares, #[inline(always)] |sum, a, b| {
                        *sum = weight.mul_add(cyclic(a - b), *sum);
                    }),
                    ViewMap::Level | ViewMap::Flag => tile.for_each(column, &mut squares, #[inline(always)] |sum, a, b| {
                        *sum += if a == b { 0.0 } else { weight };
                    }),
                    _ => tile.for_each(column, &mut squares, #[inline(always)] |sum, a, b| {
                        *sum = (weight * (a - b)).mul_add(a - b, *sum);
                    }),
                }
            }
        }
        squares
    }

    /// Writes the view's lag, times `factor` and each pair's `slope`.
    fn write_lag(&self, k: usize, tile: &Tile, (factor, slope): (f64, &[f64]), out: &mut [f64]) {
        let column = self.inputs + k;
        vectorized! {
            match self.views[k].map {
                ViewMap::Rank(_) => tile.weighted(column, slope, out, #[inline(always)] |slope, a, b| {
                    factor * slope * rounded(a - b)
                }),
                ViewMap::Cycle(_) => tile.weighted(column, slope, out, #[inline(always)] |slope, a, b| {
                    factor * slope * cyclic(a - b)
                }),
                ViewMap::Level | ViewMap::Flag => tile.weighted(column, slope, out, #[inline(always)] |slope, a, b| {
                    if a == b { 0.0 } else { factor * slope }
                }),
                _ => tile.weighted(column, slope, out, #[inline(always)] |slope, a, b| {
                    factor * slope * (a - b) * (a - b)
                }),
            }
        }
    }

    /// The weighted sum of the lags, with its derivatives in two of the inputs.
    fn square_slopes(&self, views: &[usize], lengths: &[f64], tile: &Tile, axes: Axes) -> Slopes {
        let mut sum = Slopes::level(self.squares(views, lengths, tile));
        for (&k, length) in
            views.iter().zip(lengths).filter(|(k, _)| axes.contains(&self.views[**k].source))
        {
            let (view, weight) = (&self.views[k], length.powi(-2));
            let [of_rows, of_cols] =
                [(tile.rows, axes[0]), (tile.cols, axes[1])].map(|(rows, axis)| {
                    let stretches = view.of(|j| rows.column(j)).map(|(_, stretch)| stretch);
                    stretches
                        .map(|stretch| stretch * f64::from(view.source == axis))
                        .collect::<Vec<_>>()
                });
            let (mut a, mut b) = (tile.buffer(), tile.buffer());
            tile.combine(&of_rows, &of_cols, &mut a, |out, a, _| *out = a);
            tile.combine(&of_rows, &of_cols, &mut b, |out, _, b| *out = b);
            for (i, d) in tile.lags(self.inputs + k).into_iter().enumerate() {
                let (first, second) = lag_slopes(&view.map, d);
                sum.row[i] += weight * first * a[i];
                sum.col[i] -= weight * first * b[i];
                sum.both[i] -= weight * second * a[i] * b[i];
            }
        }
        sum
    }
}

/// Writes a term of unit variance at each of the `squares` and, if asked, its derivative in them.
fn profile_at(
    profile: Option<&dyn Profile>,
    squares: &[f64],
    out: &mut [f64],
    slope: Option<&mut [f64]>,
) {
    match profile {
        Some(profile) => profile.evaluate(&[], squares, out, slope),
        None => {
            out.copy_from_slice(squares);
            scale(out, -1.0);
            slope.into_iter().for_each(|slope| slope.fill(-1.0));
        }
    }
}

impl Kernel for Viewed {
    fn properties(&self) -> Properties {
        let proper = self
            .terms
            .iter()
            .all(|(profile, ..)| profile.as_ref().is_some_and(|it| it.is_proper()));
        Properties { proper, ..Properties::NON_STATIONARY }
    }

    fn n_parameters(&self) -> usize {
        self.terms.last().map_or(0, |(.., range)| range.end)
    }

    fn columns(&self) -> Vec<usize> {
        crate::kernel::distinct(
            self.terms.iter().flat_map(|(_, views, _)| views).map(|k| self.inputs + k),
        )
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        mut jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let (size, mut term) = (tile.size(), tile.buffer());
        out.fill(0.0);
        for (profile, views, range) in &self.terms {
            let (lengths, variance) = (&values[range.start..range.end - 1], values[range.end - 1]);
            let squares = self.squares(views, lengths, tile);
            let Some(jacobian) = jacobian.as_deref_mut() else {
                profile_at(profile.as_deref(), &squares, &mut term, None);
                add_scaled(out, variance, &term);
                continue;
            };
            let (by_length, last) =
                jacobian[range.start * size..range.end * size].split_at_mut(views.len() * size);
            profile_at(profile.as_deref(), &squares, &mut term, Some(last));
            for ((&k, length), out) in
                views.iter().zip(lengths).zip(by_length.chunks_exact_mut(size))
            {
                self.write_lag(k, tile, (-2.0 * variance * length.powi(-2), last), out);
            }
            scale(&mut term, variance);
            last.copy_from_slice(&term);
            add_scaled(out, 1.0, &term);
        }
        Ok(())
    }

    /// The axes are among the inputs, and the views follow them.
    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        let mut total = Slopes::zeros(tile.size());
        for (profile, views, range) in &self.terms {
            let s = self.square_slopes(views, &values[range.clone()], tile, axes);
            let (mut k, mut first) = (Slopes::zeros(tile.size()), tile.buffer());
            profile_at(profile.as_deref(), &s.value, &mut k.value, Some(&mut first));
            let curvature = profile.as_ref().and_then(|profile| profile.curvature(&[], &s.value));
            for (i, &first) in first.iter().enumerate() {
                // The curvature is in r, where d^2k/dr^2 = 2 k' + 4 s k''.
                let second = match &curvature {
                    Some(curvature) if s.value[i] > 0.0 => {
                        (curvature[i] - 2.0 * first) / (4.0 * s.value[i])
                    }
                    _ => 0.0,
                };
                (k.row[i], k.col[i]) = (first * s.row[i], first * s.col[i]);
                k.both[i] = first * s.both[i] + second * s.row[i] * s.col[i];
            }
            total.add_scaled(values[range.end - 1], &k);
        }
        Ok(total)
    }

    /// The views are in standard units. In each term they start with equal shares of an r^2 of 2.
    fn suggest(&self, x: &Matrix, amplitude: f64, _: &[Option<f64>]) -> Result<Vec<Suggestion>> {
        let mut all = Vec::new();
        for (profile, views, _) in &self.terms {
            for &k in views {
                let start = (0.5 * typical_lag(&self.views[k].map) * views.len() as f64).sqrt();
                let column = Some(self.inputs + k).filter(|_| profile.is_some());
                let role = if profile.is_some() { Role::Length } else { Role::Shape };
                all.push(Suggestion { column, role, ..Suggestion::length(start, x.rows()) });
            }
            let mut at_two = [1.0];
            if !profile.as_ref().is_some_and(|profile| profile.is_proper()) {
                profile_at(profile.as_deref(), &[2.0], &mut at_two, None);
            }
            let share = if profile.is_some() { 1.0 } else { ADDITIVE_SHARE };
            all.push(Suggestion::amplitude(share * amplitude / at_two[0].abs()));
        }
        Ok(all)
    }

    fn amplitude(&self, free: &[bool]) -> Option<Vec<f64>> {
        let is_variance = |k: usize| self.terms.iter().any(|(.., range)| range.end == k + 1);
        let exponents: Vec<f64> = (0..free.len()).map(|k| f64::from(is_variance(k))).collect();
        (0..free.len()).all(|k| free[k] || !is_variance(k)).then_some(exponents)
    }
}
