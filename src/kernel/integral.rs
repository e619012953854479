//! The integral of a stationary process in one column: s'' = -k, s(0) = s'(0) = 0.
//!
//! The kernel is fitted by Chebyshev series on panels that adapt to it, out to the longest lag
//! asked for, and the series are integrated twice.

use std::array::from_fn;
use std::rc::Rc;
use std::sync::{PoisonError, RwLock};

use super::memo::Memo;
use super::spectrum::{Band, Factor};
use super::{
    Axes, Kernel, KernelAt, Node, Properties, Slopes, Spread, StartRequests, Suggestion, Tile,
};
use crate::numeric::vector::largest_magnitude;
use crate::numeric::{Matrix, chebyshev};
use crate::runtime::{Defect, Result, Task};
use crate::{require, vectorized};

const TERMS: usize = 21;
const LANES: usize = 4;
/// Recurrences run side by side, to hide each step's latency.
const PAIRS: usize = 4;
const MOST_COEFFICIENTS: usize = 20_000_000;

pub struct Integral {
    slope: Node,
    column: usize,
    panels: Memo<RwLock<Vec<Panel>>>,
}

struct Panel {
    start: f64,
    end: f64,
    /// The first and second integrals of k, then of each of its hyperparameter derivatives.
    once: Vec<Vec<f64>>,
    twice: Vec<Vec<f64>>,
    /// `twice` again, with a series in each vector lane.
    packed: Vec<[[f64; LANES]; TERMS + 2]>,
}

/// One pair of a tile, and its place in its panel.
#[derive(Clone, Copy)]
struct Site<'a> {
    position: usize,
    sign: f64,
    panel: &'a Panel,
    place: f64,
}

impl Integral {
    pub fn new(slope: Node, column: usize) -> Result<Self> {
        let Properties { proper, stationary, noiseless, .. } = slope.properties();
        require!(
            proper && stationary && noiseless,
            "Walk needs a proper stationary kernel without noise"
        );
        Ok(Self { slope, column, panels: Memo::default() })
    }

    fn slope<'a>(&'a self, values: &'a [f64]) -> KernelAt<'a> {
        KernelAt { kernel: &*self.slope, values }
    }

    fn next_panel(&self, values: &[f64], last: Option<&Panel>) -> Result<Panel> {
        let variance = self.slope(values).at_lags(self.column, &[0.0], None)?[0];
        let start = last.map_or(0.0, |last| last.end);
        let mut width = match last {
            Some(last) => 2.0 * (last.end - last.start),
            // The first panel ends where the kernel starts to change, so that small lags keep their
            // relative accuracy. It is sought from below: long lags can all be whole periods.
            None => {
                let lags: Vec<f64> = (-330..330).map(|power| 2f64.powi(power)).collect();
                let covariances = self.slope(values).at_lags(self.column, &lags, None)?;
                let flat = covariances
                    .iter()
                    .take_while(|k| (*k - variance).abs() < 1e-9 * variance)
                    .count();
                lags[flat.saturating_sub(1)]
            }
        };
        let mut jacobian = vec![0.0; TERMS * values.len()];
        for _ in 0..1200 {
            let lags = chebyshev::nodes::<TERMS>().map(|node| start + 0.5 * width * (node + 1.0));
            let covariances =
                self.slope(values).at_lags(self.column, &lags, Some(&mut jacobian))?;
            let samples = covariances.as_chunks::<TERMS>().0.iter().chain(jacobian.as_chunks().0);
            let series: Vec<_> = samples.map(chebyshev::interpolate).collect();
            // Far out, rounding in the lag itself limits how smooth the kernel can look.
            let tolerance = variance * (1e-14 + 4e-15 * start / width);
            if largest_magnitude(&series[0][TERMS - 3..]) <= tolerance {
                let at_end = |series: &Vec<f64>| chebyshev::evaluate(series, 1.0);
                let (mut once, mut twice) = (Vec::new(), Vec::new());
                for (k, series) in series.iter().enumerate() {
                    let (first, second) = last
                        .map_or((0.0, 0.0), |last| (at_end(&last.once[k]), at_end(&last.twice[k])));
                    once.push(chebyshev::integrate(series, 0.5 * width, first));
                    twice.push(chebyshev::integrate(&once[k], 0.5 * width, second));
                }
                let pack = |group: &[Vec<f64>]| {
                    from_fn(|k| from_fn(|lane| group.get(lane).map_or(0.0, |series| series[k])))
                };
                let packed = twice.chunks(LANES).map(pack).collect();
                return Ok(Panel { start, end: start + width, once, twice, packed });
            }
            width *= 0.5;
        }
        Err(Defect::Imprecise.into())
    }

    /// Calls `visit` with all the pairs whose lag is not zero.
    fn visit(&self, values: &[f64], tile: &Tile, visit: impl FnOnce(&[Site])) -> Result<()> {
        let lags = tile.lags(self.column);
        let longest = largest_magnitude(&lags);
        let panels = self.panels.get(values, || Ok(RwLock::default()))?;
        let falls_short = |panels: &[Panel]| panels.last().is_none_or(|last| last.end <= longest);
        if falls_short(&panels.read().unwrap_or_else(PoisonError::into_inner)) {
            let mut panels = panels.write().unwrap_or_else(PoisonError::into_inner);
            while falls_short(&panels) {
                require!(
                    panels.len() < 20_000.min(MOST_COEFFICIENTS / (3 * TERMS * (values.len() + 1))),
                    "Walk's kernel oscillates too many times over a lag of {longest:e} to be integrated"
                );
                let next = self.next_panel(values, panels.last())?;
                panels.push(next);
            }
        }
        let panels = panels.read().unwrap_or_else(PoisonError::into_inner);
        let ends: Vec<f64> = panels.iter().map(|panel| panel.end).collect();
        let site = |(position, lag): (usize, &f64)| {
            let panel = &panels[ends.partition_point(|&end| end <= lag.abs())];
            let place = 2.0 * (lag.abs() - panel.start) / (panel.end - panel.start) - 1.0;
            Site { position, sign: lag.signum(), panel, place }
        };
        let mut sites = Vec::with_capacity(lags.len());
        sites.extend(lags.iter().enumerate().filter(|(_, lag)| **lag != 0.0).map(site));
        visit(&sites);
        Ok(())
    }
}

impl Kernel for Integral {
    fn properties(&self) -> Properties {
        Properties { proper: false, constant: false, ..self.slope.properties() }
    }

    fn start_requests(&self) -> StartRequests {
        StartRequests::default().and(&*self.slope, 0, false)
    }

    fn columns(&self) -> Vec<usize> {
        vec![self.column]
    }

    fn n_parameters(&self) -> usize {
        self.slope.n_parameters()
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let derivatives = jacobian.unwrap_or_default().chunks_exact_mut(tile.size());
        let mut outputs: Vec<_> = std::iter::once(out).chain(derivatives).collect();
        outputs.iter_mut().for_each(|out| out.fill(0.0));
        self.visit(values, tile, |sites| {
            vectorized! {
                for (group, outputs) in outputs.chunks_mut(LANES).enumerate() {
                    for sites in sites.chunks(PAIRS) {
                        let mut series = [&sites[0].panel.packed[group]; PAIRS];
                        let mut places = [0.0; PAIRS];
                        for (k, site) in sites.iter().enumerate() {
                            (series[k], places[k]) = (&site.panel.packed[group], site.place);
                        }
                        let sums = chebyshev::evaluate_packed(series, places);
                        for (lane, out) in outputs.iter_mut().enumerate() {
                            for (site, sums) in sites.iter().zip(&sums) {
                                out[site.position] = -sums[lane];
                            }
                        }
                    }
                }
            }
        })
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        if !axes.contains(&self.column) {
            return Slopes::flat(self, values, tile);
        }
        let mut first = tile.buffer();
        self.visit(values, tile, |sites| {
            for &Site { position, sign, panel, place } in sites {
                first[position] = -sign * chebyshev::evaluate(&panel.once[0], place);
            }
        })?;
        let second = self.slope.on_tile(values, tile)?.iter().map(|k| -k).collect();
        Ok(Slopes::stationary(self.on_tile(values, tile)?, first, second).along(axes, self.column))
    }

    fn suggest(
        &self,
        x: &Matrix,
        amplitude: f64,
        given: &[Option<f64>],
    ) -> Result<Vec<Suggestion>> {
        let spread = Spread::of(x.col(self.column));
        let distance = if spread.is_constant() { 1.0 } else { spread.deviation };
        self.slope.suggest(x, amplitude / (distance * distance), given)
    }

    fn amplitude(&self, free: &[bool]) -> Option<Vec<f64>> {
        self.slope.amplitude(free)
    }

    fn spectrum<'a>(&'a self, values: &'a [f64]) -> Result<Vec<Band<'a>>> {
        let density = move |f: &[f64]| {
            let frequency = Matrix::from_fn(1, self.column + 1, |_, _| f[0]);
            let slope = frequency
                .and_then(|f| self.slope(values).spectral_density(&Task::sequential(), &f));
            let slope = slope.map_or(f64::NAN, |density| density[0]);
            if slope == 0.0 { 0.0 } else { slope / (std::f64::consts::TAU * f[0]).powi(2) }
        };
        let correlation = KernelAt { kernel: self, values }.correlation(self.column);
        Ok(vec![Band::continuous(
            1.0,
            Factor { columns: vec![self.column], density: Rc::new(density), correlation },
        )])
    }
}
