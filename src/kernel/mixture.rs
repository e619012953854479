//! The sum over components of weight * product over columns of g(scale * lag) * cos(2 pi frequency . lag).

use std::f64::consts::TAU;
use std::rc::Rc;

use super::markov::{self, Block, Process, Tracked};
use super::spectrum::{Band, Factor};
use super::{
    Axes, Envelope, Kernel, Peak, PerColumn, Properties, Role, Sampling, Slopes, StartRequests,
    Suggestion, Tile,
};
use crate::numeric::Matrix;
use crate::numeric::elementary::sin_cos_pi;
use crate::numeric::vector::{add_product, add_scaled, multiply};
use crate::runtime::Result;
use crate::{require, vectorized};

/// Hyperparameters: every component's frequencies, then their scales, then their weights.
pub struct SpectralMixture {
    pub envelope: Envelope,
    pub columns: Vec<usize>,
    pub components: Vec<Component>,
}

#[derive(Debug, Clone, Copy)]
pub struct Component {
    pub frequency: PerColumn,
    /// `None` for spectral lines.
    pub scale: Option<PerColumn>,
    pub weight: usize,
}

impl SpectralMixture {
    pub fn new(
        envelope: Envelope,
        columns: Vec<usize>,
        count: usize,
        per_column: [bool; 2],
    ) -> Self {
        let mut end = 0;
        let mut place = |per_column| {
            let layout = PerColumn::new(end, columns.len(), per_column);
            end = layout.end();
            layout
        };
        let frequencies: Vec<_> = (0..count).map(|_| place(per_column[0])).collect();
        let scales: Vec<_> = (0..count)
            .map(|_| (envelope != Envelope::Dirac).then(|| place(per_column[1])))
            .collect();
        let components = (0..count).map(|q| Component {
            frequency: frequencies[q],
            scale: scales[q],
            weight: end + q,
        });
        Self { envelope, components: components.collect(), columns }
    }

    /// The weight times the sine and the cosine of the phase.
    fn wave(
        &self,
        component: &Component,
        values: &[f64],
        lags: &[Vec<f64>],
    ) -> (Vec<f64>, Vec<f64>) {
        let (mut sine, mut cosine) = (vec![0.0; lags[0].len()], vec![0.0; lags[0].len()]);
        for (position, lags) in lags.iter().enumerate() {
            add_scaled(&mut sine, 2.0 * values[component.frequency.index(position)], lags);
        }
        let weight = values[component.weight];
        vectorized! {
            for (sine, cosine) in sine.iter_mut().zip(&mut cosine) {
                let (sin, cos) = sin_cos_pi(*sine);
                (*sine, *cosine) = (weight * sin, weight * cos);
            }
        }
        (sine, cosine)
    }

    /// Per column, g and its derivative in the logarithm of the scale.
    fn envelopes(
        &self,
        component: &Component,
        values: &[f64],
        lags: &[Vec<f64>],
    ) -> Vec<[Vec<f64>; 2]> {
        let Some(scale) = component.scale else { return Vec::new() };
        let in_column = |(position, lags): (usize, &Vec<f64>)| {
            let (mut g, mut change) = (vec![0.0; lags.len()], vec![0.0; lags.len()]);
            let scale = values[scale.index(position)];
            self.envelope.for_each(
                scale,
                lags,
                [&mut g, &mut change],
                #[inline(always)]
                |u, [g, slope, _]| [g, u * slope],
            );
            [g, change]
        };
        lags.iter().enumerate().map(in_column).collect()
    }

    fn lags(&self, tile: &Tile) -> Vec<Vec<f64>> {
        self.columns.iter().map(|&column| tile.lags(column)).collect()
    }
}

impl Kernel for SpectralMixture {
    fn properties(&self) -> Properties {
        Properties::STATIONARY
    }

    fn start_requests(&self) -> StartRequests {
        let indices = |layout: PerColumn| {
            (0..self.columns.len()).map(|position| layout.index(position)).collect()
        };
        let peak = |component: &Component| Peak {
            envelope: self.envelope,
            columns: self.columns.clone(),
            frequency: indices(component.frequency),
            scale: component.scale.map(indices).unwrap_or_default(),
            weight: component.weight,
            stands_alone: true,
        };
        StartRequests { peaks: self.components.iter().map(peak).collect(), ..Default::default() }
    }

    fn columns(&self) -> Vec<usize> {
        super::distinct(self.columns.clone())
    }

    fn markov(&self, values: &[f64]) -> Result<Vec<Block>> {
        let order = match self.envelope {
            Envelope::Cauchy | Envelope::Dirac => 0,
            Envelope::Student => 1,
            _ => {
                return markov::refuse(
                    "only Cauchy, Student and Dirac mixtures have a finite state",
                );
            }
        };
        let block = |component: &Component| {
            let mut block = Block::single(
                Tracked::positive(values, component.weight),
                Process::Rotation,
                Tracked::signed(values, component.frequency.index(0)),
            );
            block.factors.extend(component.scale.map(|scale| {
                (Process::Matern(order), Tracked::power(values, scale.index(0), 1, TAU))
            }));
            block
        };
        Ok(self.components.iter().map(block).collect())
    }

    fn n_parameters(&self) -> usize {
        self.components.last().map_or(0, |last| last.weight + 1)
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        mut jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let (size, lags) = (tile.size(), self.lags(tile));
        out.fill(0.0);
        jacobian.iter_mut().for_each(|all| all.fill(0.0));
        for component in &self.components {
            let (mut sine, mut term) = self.wave(component, values, &lags);
            let mut envelopes = self.envelopes(component, values, &lags);
            let Some(jacobian) = jacobian.as_deref_mut() else {
                envelopes.iter().for_each(|[g, _]| multiply(&mut term, g));
                add_scaled(out, 1.0, &term);
                continue;
            };
            // Each change takes the factors before it, then those after it: g may be zero.
            for [g, change] in &mut envelopes {
                multiply(change, &term);
                multiply(&mut term, g);
            }
            let mut after = vec![1.0; size];
            for (position, [g, change]) in envelopes.iter().enumerate().rev() {
                let index = component.scale.map_or(0, |scale| scale.index(position));
                add_product(&mut jacobian[index * size..][..size], change, &after);
                multiply(&mut after, g);
            }
            multiply(&mut sine, &after);
            crate::numeric::vector::scale(&mut sine, -TAU);
            for (position, lags) in lags.iter().enumerate() {
                add_product(
                    &mut jacobian[component.frequency.index(position) * size..][..size],
                    &sine,
                    lags,
                );
            }
            jacobian[component.weight * size..][..size].copy_from_slice(&term);
            add_scaled(out, 1.0, &term);
        }
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        let positions = axes.map(|axis| self.columns.iter().position(|&read| read == axis));
        require!(
            self.envelope != Envelope::Cauchy || positions == [None; 2],
            "SpectralMixture(shape='cauchy') is not differentiable, so the process has no gradient"
        );
        let (lags, mut total) = (self.lags(tile), Slopes::zeros(tile.size()));
        for component in &self.components {
            let (sine, cosine) = self.wave(component, values, &lags);
            let [a, b] = positions
                .map(|at| at.map_or(0.0, |at| TAU * values[component.frequency.index(at)]));
            let times = |factor: f64, wave: &[f64]| wave.iter().map(|x| factor * x).collect();
            let (row, col, both) = (times(-a, &sine), times(b, &sine), times(a * b, &cosine));
            let mut term = Slopes { value: cosine, row, col, both };
            for (position, [g, _]) in
                self.envelopes(component, values, &lags).into_iter().enumerate()
            {
                let scale = component.scale.map_or(0.0, |scale| values[scale.index(position)]);
                let (mut slope, mut bend) = (tile.buffer(), tile.buffer());
                let in_lag = |_, [_, slope, bend]: [f64; 3]| [scale * slope, scale * scale * bend];
                if positions.contains(&Some(position)) {
                    self.envelope.for_each(scale, &lags[position], [&mut slope, &mut bend], in_lag);
                }
                term = term
                    .times(&Slopes::stationary(g, slope, bend).along(axes, self.columns[position]));
            }
            total.add_scaled(1.0, &term);
        }
        Ok(total)
    }

    fn suggest(
        &self,
        x: &Matrix,
        amplitude: f64,
        given: &[Option<f64>],
    ) -> Result<Vec<Suggestion>> {
        let count = self.components.len() as f64;
        let mut all = vec![Suggestion::amplitude(amplitude / count); self.n_parameters()];
        for (position, &column) in self.columns.iter().enumerate().rev() {
            let sampling = Sampling::of(x.col(column));
            let (resolution, highest) = (sampling.extent.recip(), sampling.highest_frequency());
            // What the rows can resolve in all the columns at once.
            let reach = highest
                .min(0.5 * resolution * (x.rows() as f64).powf(1.0 / self.columns.len() as f64));
            for (q, component) in self.components.iter().enumerate() {
                let mut step = 0.25 * resolution;
                if let Some(index) = component.scale.map(|scale| scale.index(position)) {
                    let start = (0.25 * reach / count).max(0.25 * resolution);
                    all[index] = Suggestion::positive(
                        Role::Bandwidth,
                        start,
                        (1e-4 * resolution, 10.0 * highest),
                    );
                    step = step.max(0.5 * given[index].unwrap_or(start));
                }
                // The golden ratio spreads the starts without lining them up across columns.
                let share =
                    ((q as f64 + 0.5) / count + 0.618 * (position * (q + 1)) as f64).fract();
                // Uneven times can show a frequency far above their rate.
                let start =
                    given[component.frequency.index(position)].filter(|_| !sampling.on_grid);
                let highest = highest.max(2.0 * start.unwrap_or(0.0).abs());
                let bounds = (if position == 0 { 0.0 } else { -highest }, highest);
                all[component.frequency.index(position)] = Suggestion {
                    role: Role::Frequency,
                    bounds,
                    ..Suggestion::signed(0.5 * share * reach, step)
                };
            }
        }
        Ok(all)
    }

    fn amplitude(&self, free: &[bool]) -> Option<Vec<f64>> {
        let first = free.len() - self.components.len();
        free[first..]
            .iter()
            .all(|&free| free)
            .then(|| (0..free.len()).map(|index| f64::from(index >= first)).collect())
    }

    fn spectrum<'a>(&'a self, values: &'a [f64]) -> Result<Vec<Band<'a>>> {
        let peak = |column: usize, scale: f64| Factor {
            columns: vec![column],
            density: Rc::new(move |f| self.envelope.density(f[0] / scale) / scale),
            correlation: Rc::new(move |lags| {
                let (mut g, mut unused) = (lags.to_vec(), lags.to_vec());
                self.envelope.for_each(scale, lags, [&mut g, &mut unused], |_, [g, ..]| [g, 0.0]);
                g
            }),
        };
        let band = |component: &Component, sign: f64| {
            let columns = self.columns.iter().copied().enumerate();
            let centre =
                |(position, column)| (column, sign * values[component.frequency.index(position)]);
            let factor =
                |(position, column)| Some(peak(column, values[component.scale?.index(position)]));
            let power = 0.5 * values[component.weight];
            Band {
                power,
                centre: columns.clone().map(centre).collect(),
                factors: columns.filter_map(factor).collect(),
            }
        };
        Ok(self
            .components
            .iter()
            .flat_map(|component| [band(component, 1.0), band(component, -1.0)])
            .collect())
    }
}
