//! Kernels of the form variance * profile(r), where r^2 = (x - x')' S^-1 (x - x').

mod bessel;
mod integrated;
mod matern;
mod metric;
mod profile;
mod slopes;
mod smooth;
mod walk;

pub use metric::{Mahalanobis, Marker};
pub use profile::Profile;

use std::rc::Rc;

use super::markov::{self, Block, HIGHEST_ORDER, Process, Tracked};
use super::node::flat_jacobian;
use super::spectrum::{Band, Factor};
use super::{Axes, Kernel, KernelAt, Properties, Slopes, Suggestion, Tile};
use crate::numeric::Matrix;
use crate::numeric::vector::scale;
use crate::require;
use crate::runtime::{Error, Result};
use slopes::RadialSlopes;

/// The profile with this name or, if `is_walk`, its walk, in closed form where there is one.
pub fn named(name: &str, nu: f64, is_walk: bool) -> Result<Box<dyn Profile>> {
    let profile: Box<dyn Profile> = match name {
        "gaussian" if is_walk => return Ok(Box::new(walk::GaussianWalk)),
        "gaussian" => Box::new(smooth::Gaussian),
        "matern" => match (matern::HalfIntegerWalk::new(nu), matern::HalfIntegerMatern::new(nu)) {
            (Some(walk), _) if is_walk => return Ok(Box::new(walk)),
            (_, Some(matern)) => Box::new(matern),
            _ => Box::new(bessel::Matern::new(nu)),
        },
        "rational_quadratic" => Box::new(smooth::RationalQuadratic),
        "gamma_exponential" => Box::new(smooth::GammaExponential),
        "euclidean_sine" => Box::new(smooth::EuclideanSine),
        "brownian_walk" => Box::new(walk::BrownianWalk),
        "smooth_walk" => Box::new(walk::SmoothWalk),
        _ => return Err(Error::invalid(format!("unknown profile {name:?}"))),
    };
    if is_walk && profile.shape().is_none() && !profile.spectrum(&[], 0.0, 1.0).is_finite() {
        let name = profile.name();
        return Err(Error::invalid(format!("{name} has no finite integral, and so no walk")));
    }
    Ok(if is_walk { Box::new(integrated::WalkOf::new(profile)) } else { profile })
}

/// Hyperparameters: the profile's shape, the metric's, then the variance.
pub struct Radial {
    profile: Box<dyn Profile>,
    metric: Mahalanobis,
    shapes: usize,
}

impl Radial {
    pub fn new(profile: Box<dyn Profile>, metric: Mahalanobis) -> Self {
        Self { shapes: usize::from(profile.shape().is_some()), profile, metric }
    }

    fn split<'a>(&self, values: &'a [f64]) -> (&'a [f64], &'a [f64], f64) {
        let last = values.len() - 1;
        (&values[..self.shapes], &values[self.shapes..last], values[last])
    }
}

impl Kernel for Radial {
    fn properties(&self) -> Properties {
        let stationary = self.metric.is_stationary();
        Properties { proper: self.profile.is_proper(), stationary, ..Properties::STATIONARY }
    }

    fn is_isotropic(&self, columns: &[usize]) -> bool {
        self.metric.n_parameters() == 1 && self.columns() == columns && self.properties().stationary
    }

    fn is_separable(&self) -> bool {
        let has_axes = self.metric.rank == 0 && self.metric.markers.is_empty();
        self.metric.columns.len() == 1 || (has_axes && self.profile.is_separable())
    }

    fn columns(&self) -> Vec<usize> {
        super::distinct(self.metric.columns.clone())
    }

    fn markov(&self, values: &[f64]) -> Result<Vec<Block>> {
        if !self.metric.categories.is_empty() {
            return markov::refuse("categories have no order");
        }
        let usable = |(process, _): &(Process, f64)| match process {
            Process::Matern(order) | Process::Walk(order) => {
                *order <= HIGHEST_ORDER + usize::from(!self.profile.is_proper())
            }
            _ => true,
        };
        let Some((process, rate)) =
            self.profile.process().filter(|form| usable(form) && self.metric.rank == 0)
        else {
            return markov::refuse(format!(
                "{} has no finite state; Matern kernels and walks with nu = 0.5, 1.5, ..., {HIGHEST_ORDER}.5 do",
                self.profile.name()
            ));
        };
        // Far away a walk's semivariogram grows by one variance per length scale.
        let factor = if self.profile.is_proper() { 1.0 } else { 2.0 / rate };
        Ok(vec![Block::single(
            Tracked::power(values, 1, 1, factor),
            process,
            Tracked::power(values, 0, -1, rate),
        )])
    }

    fn n_parameters(&self) -> usize {
        self.shapes + self.metric.n_parameters() + 1
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let (shape, metric, variance) = self.split(values);
        let distances = self.metric.distances(metric, tile)?;
        let squares = &distances.squares;
        let Some(jacobian) = jacobian else {
            self.profile.evaluate(shape, squares, out, None);
            scale(out, variance);
            return Ok(());
        };
        let (by_shape, rest) = jacobian.split_at_mut(self.shapes * tile.size());
        let (by_metric, by_variance) = rest.split_at_mut(metric.len() * tile.size());
        let slope = &mut *by_variance;
        self.profile.evaluate(shape, squares, out, Some(slope));
        self.profile.shape_derivative(shape, squares, out, by_shape);
        scale(by_shape, variance);
        scale(out, variance);
        self.metric.chain(metric, tile, &distances, variance, slope, by_metric);
        by_variance.copy_from_slice(out);
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        match RadialSlopes::new(&*self.profile, &self.metric, self.split(values), tile, axes)? {
            Some(terms) => Ok(terms.slopes()),
            None => Slopes::flat(self, values, tile),
        }
    }

    /// In closed form, except for a shape, and a metric with loadings.
    fn slope_jacobian(
        &self,
        values: &[f64],
        suggested: &[Suggestion],
        tile: &Tile,
        axes: Axes,
    ) -> Result<Vec<Slopes>> {
        let (profile, split) = (&*self.profile, self.split(values));
        let Some(terms) = RadialSlopes::new(profile, &self.metric, split, tile, axes)? else {
            return flat_jacobian(self, values, tile);
        };
        let has_loadings = self.metric.rank > 0;
        let at = |moved: &[f64]| self.slopes(moved, tile, axes);
        let mut all = (0..if has_loadings { values.len() - 1 } else { self.shapes })
            .map(|index| Slopes::difference(values, index, &suggested[index], tile.size(), at))
            .collect::<Result<Vec<_>>>()?;
        if !has_loadings {
            all.extend(terms.by_length(profile, &self.metric, split, tile));
        }
        all.push(terms.slopes());
        Ok(all)
    }

    fn suggest(
        &self,
        x: &Matrix,
        amplitude: f64,
        given: &[Option<f64>],
    ) -> Result<Vec<Suggestion>> {
        let mut all: Vec<_> = self.profile.shape().into_iter().collect();
        let given_metric = &given[self.shapes..given.len() - 1];
        let (metric, typical_square) = self.metric.suggest(x, given_metric);
        all.extend(metric);
        if self.profile.is_scale_free() && self.metric.n_parameters() == 1 {
            all[self.shapes].repeats = Some(1);
        }
        // A walk has no variance as such: match its semivariogram at a typical distance.
        let mut unit = [1.0];
        if !self.profile.is_proper() && typical_square > 0.0 {
            let shape: Vec<_> = self.profile.shape().iter().map(|shape| shape.start).collect();
            self.profile.evaluate(&shape, &[typical_square], &mut unit, None);
        }
        all.push(Suggestion::amplitude(amplitude / unit[0].abs()));
        Ok(all)
    }

    fn spectrum<'a>(&'a self, values: &'a [f64]) -> Result<Vec<Band<'a>>> {
        require!(self.metric.is_stationary(), "categories and gaps have no spectral density");
        let (shape, metric, variance) = self.split(values);
        let (columns, volume) = (self.metric.columns.clone(), self.metric.volume(metric)?);
        let density = move |frequency: &[f64]| {
            let square = self.metric.frequency_square(metric, frequency);
            variance * volume * self.profile.spectrum(shape, square, frequency.len() as f64)
        };
        let correlation = KernelAt { kernel: self, values }.correlation(columns[0]);
        Ok(vec![Band::continuous(1.0, Factor { columns, density: Rc::new(density), correlation })])
    }
}
