//! A kernel raised to a fixed power.

use super::markov::{self, Block};
use super::spectrum::{Band, Factor, convolve};
use super::{Axes, Kernel, KernelAt, Node, Properties, Slopes, StartRequests, Suggestion, Tile};
use crate::numeric::Matrix;
use crate::numeric::elementary::{exp, ln};
use crate::numeric::vector::{multiply, scale};
use crate::runtime::{Error, Result};
use crate::{require, vectorized};

/// Each entry to the power. Zero stays zero whatever the power, as it only multiplies zeros then.
pub(super) fn raise(base: &[f64], exponent: f64) -> Vec<f64> {
    let mut out = vec![1.0; base.len()];
    if exponent.fract() == 0.0 && (0.0..=8.0).contains(&exponent) {
        (0..exponent as usize).for_each(|_| multiply(&mut out, base));
        return out;
    }
    let of_negative = (-1f64).powf(exponent);
    vectorized! {
        for (out, &base) in out.iter_mut().zip(base) {
            let size = exp(exponent * ln(base.abs().max(f64::MIN_POSITIVE)));
            *out = if base > 0.0 { size } else if base == 0.0 { 0.0 } else { of_negative * size };
        }
    }
    out
}

impl Slopes {
    /// The chain rule for factor * k^exponent.
    pub(super) fn raise(&mut self, exponent: f64, factor: f64) {
        let (first, second) =
            (raise(&self.value, exponent - 1.0), raise(&self.value, exponent - 2.0));
        for i in 0..self.value.len() {
            let slope = factor * exponent * first[i];
            let bend = factor * exponent * (exponent - 1.0) * second[i];
            self.both[i] = slope * self.both[i] + bend * self.row[i] * self.col[i];
            self.row[i] *= slope;
            self.col[i] *= slope;
            self.value[i] *= factor * first[i];
        }
    }
}

pub struct Power {
    base: Node,
    exponent: f64,
}

impl Power {
    pub fn new(base: Node, exponent: f64) -> Result<Self> {
        require!(
            base.properties().proper || exponent == 1.0,
            "an improper (walk) kernel cannot be raised to a power: it is defined up to an added \
             constant, which the power would turn into part of the covariance"
        );
        Ok(Self { base, exponent })
    }
}

impl Kernel for Power {
    fn properties(&self) -> Properties {
        self.base.properties()
    }

    fn start_requests(&self) -> StartRequests {
        StartRequests::default().and(&*self.base, 0, false)
    }

    fn is_isotropic(&self, columns: &[usize]) -> bool {
        self.base.is_isotropic(columns)
    }

    fn is_separable(&self) -> bool {
        self.base.is_separable()
    }

    fn columns(&self) -> Vec<usize> {
        self.base.columns()
    }

    fn markov(&self, values: &[f64]) -> Result<Vec<Block>> {
        if self.exponent.fract() != 0.0 || self.exponent < 1.0 {
            return markov::refuse("a fractional power has no finite state");
        }
        markov::power(&self.base.markov(values)?, self.exponent as usize)
    }

    fn n_parameters(&self) -> usize {
        self.base.n_parameters()
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        mut jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        self.base.evaluate(values, tile, out, jacobian.as_deref_mut())?;
        let mut lower = raise(out, self.exponent - 1.0);
        multiply(out, &lower);
        scale(&mut lower, self.exponent);
        let derivatives = jacobian.unwrap_or_default().chunks_exact_mut(tile.size());
        derivatives.for_each(|derivative| multiply(derivative, &lower));
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        let mut slopes = self.base.slopes(values, tile, axes)?;
        slopes.raise(self.exponent, 1.0);
        Ok(slopes)
    }

    fn slope_jacobian(
        &self,
        values: &[f64],
        suggested: &[Suggestion],
        tile: &Tile,
        axes: Axes,
    ) -> Result<Vec<Slopes>> {
        let changes = self.base.slope_jacobian(values, suggested, tile, axes)?;
        if self.exponent == 1.0 {
            return Ok(changes);
        }
        let mut lower = self.base.slopes(values, tile, axes)?;
        lower.raise(self.exponent - 1.0, self.exponent);
        Ok(changes.into_iter().map(|change| change.times(&lower)).collect())
    }

    fn suggest(
        &self,
        x: &Matrix,
        amplitude: f64,
        given: &[Option<f64>],
    ) -> Result<Vec<Suggestion>> {
        self.base.suggest(x, amplitude.powf(self.exponent.recip()).clamp(1e-250, 1e250), given)
    }

    fn amplitude(&self, free: &[bool]) -> Option<Vec<f64>> {
        let exponents = self.base.amplitude(free).filter(|_| self.exponent > 0.0)?;
        Some(exponents.iter().map(|exponent| exponent / self.exponent).collect())
    }

    fn spectrum<'a>(&'a self, values: &'a [f64]) -> Result<Vec<Band<'a>>> {
        let bands = self.base.spectrum(values)?;
        if self.exponent.fract() == 0.0 && self.exponent >= 1.0 {
            return (1..self.exponent as usize)
                .try_fold(bands.clone(), |all, _| convolve(&all, &bands));
        }
        match &bands[..] {
            [Band { centre, factors, .. }] if centre.len() == 1 && factors.len() == 1 => {
                let correlation = KernelAt { kernel: self, values }.correlation(centre[0].0);
                Ok(vec![Band::continuous(1.0, Factor::transform_of(centre[0].0, correlation))])
            }
            _ => Err(Error::invalid(
                "the spectral density of a fractional power is available only for a radial kernel of one column",
            )),
        }
    }
}
