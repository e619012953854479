//! One pass of the filter, and the derivatives of its likelihood.

use std::ops::Range;
use std::sync::Arc;

use super::posterior::{Extent, StateSpacePosterior};
use super::series::{self, FilterTotals, LazySeries};
use super::sinusoids::Sinusoids;
use super::smoother::System;
use crate::kernel::Kernel;
use crate::markov::{self, Dynamics, FilterState, SMALL};
use crate::numeric::product::add_gram;
use crate::numeric::vector::{add_product, scale as rescale};
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Error, Result, Task};
use crate::solver::gls::Gls;
use crate::solver::{Derivatives, Evaluation, LogEvidence, Posterior, Problem};

/// The least rows from which the information is estimated. It takes a pass per hyperparameter, of
/// which correlated targets have many.
const STEERING_ROWS: usize = 30_000;
const STACKED_STEERING_ROWS: usize = 300;
/// The most rounding error that regressors may add to log L. They lose digits where there is next to no
/// noise, and states do not.
const REGRESSORS_ROUNDING: f64 = 1e-5;

/// The rows from which the information is estimated.
pub fn steering_rows(problem: &Problem) -> usize {
    let least = problem.kernel.target_column().map_or(STEERING_ROWS, |_| STACKED_STEERING_ROWS);
    problem.rows().min(least.max(problem.rows() / (4 * problem.kernel.n_parameters()).max(1)))
}

pub struct ForwardPass {
    rows: LazySeries,
    values: Vec<f64>,
    dynamics: Dynamics,
    /// The terms that are left out of the dynamics.
    sinusoids: Sinusoids,
    checkpoints: Vec<FilterState>,
    totals: FilterTotals,
    gls: Gls,
    evidence: LogEvidence,
}

impl ForwardPass {
    pub fn new(task: &Task, rows: &LazySeries, values: &[f64]) -> Result<Self> {
        let series = rows.get(task)?;
        let whole = Dynamics::new(&rows.problem.kernel, values, series.typical_gap())?;
        if let Some((rest, waves)) = whole.without_sinusoids(series.typical_gap()) {
            let sinusoids = Sinusoids { waves, centre: series.times[0] + 0.5 * series.extent() };
            match Self::of(task, rows, values, rest, sinusoids) {
                Ok(pass) if pass.is_precise() => return Ok(pass),
                Ok(_) | Err(Error::BadPoint(_)) => {}
                Err(error) => return Err(error),
            }
        }
        Self::of(task, rows, values, whole, Sinusoids::default())
    }

    fn of(
        task: &Task,
        rows: &LazySeries,
        values: &[f64],
        dynamics: Dynamics,
        sinusoids: Sinusoids,
    ) -> Result<Self> {
        let (problem, series) = (&*rows.problem, rows.get(task)?);
        let (targets, basis) = (problem.targets(), problem.basis.size());
        let mut totals = FilterTotals::new(&dynamics, targets, basis + sinusoids.size())?;
        (basis..basis + sinusoids.size())
            .for_each(|k| totals.products.basis[(k, targets + k)] = 1.0);
        let checkpoints =
            series.forward(task, (&dynamics, &sinusoids), problem.jitter, &mut totals)?;
        let (gls, evidence) = totals.solve(task, problem)?;
        let (rows, values) = (rows.clone(), values.to_vec());
        Ok(Self { rows, values, dynamics, sinusoids, checkpoints, totals, gls, evidence })
    }

    fn is_precise(&self) -> bool {
        let (products, LogEvidence { quadratic, freedom, .. }) =
            (&self.totals.products, self.evidence);
        let of_quadratic = f64::EPSILON * products.targets / quadratic * freedom;
        of_quadratic + self.sinusoids.rounding(&self.gls, &products.basis) < REGRESSORS_ROUNDING
    }

    /// One pass backwards. While one thread runs the adjoint through a group of stretches and adds
    /// its share of the gradient, another filters the group before it again.
    fn gradient(&self, task: &Task, scale: f64) -> Result<Vec<f64>> {
        let (series, dynamics, targets) =
            (self.rows.get(task)?, &self.dynamics, self.rows.problem.targets() as f64);
        let (for_targets, for_basis) = (scale.sqrt().recip(), targets.sqrt());
        let mix = |columns: &Matrix| self.gls.mix(columns, for_targets, for_basis);
        let width = series.columns.cols() + self.sinusoids.size();
        let refilter = |number: usize| {
            let (rows, start) = (series.stretch(number), &self.checkpoints[number]);
            let means = Matrix::from_columns(start.vectors.clone(), dynamics.states, width);
            let mut state =
                FilterState { vectors: mix(&means).into_vec(), matrix: start.matrix.clone() };
            let (steps, noise) = (
                series.steps(dynamics, rows.clone(), true),
                series.noise(rows.clone(), dynamics, self.rows.problem.jitter),
            );
            let data = series.data(rows, &self.sinusoids)?;
            let filtered = markov::filter(dynamics, &steps, &noise, mix(&data), &mut state, true);
            Ok((steps, data, filtered, number))
        };
        let mut gradient = vec![0.0; self.values.len()];
        self.sinusoids.chain_weights(&self.gls, scale, &mut gradient)?;
        let mut adjoint = FilterState::zeros(dynamics.states, width);
        let group = if dynamics.states <= SMALL && self.sinusoids.size() == 0 { 8 } else { 1 };
        let groups: Vec<_> = blocks(0..series.stretches(), group).collect();
        let mut ready = Vec::new();
        for numbers in groups.into_iter().rev().chain(std::iter::once(0..0)) {
            task.check()?;
            let current = std::mem::take(&mut ready);
            let backward = || {
                for (steps, data, filtered, number) in &current {
                    let times = &series.times[series.stretch(*number)];
                    let smoothed = markov::smooth(dynamics, steps, filtered, &mut adjoint);
                    let [by_a, by_q] = markov::score(dynamics, steps, filtered, &smoothed, targets);
                    markov::score_loadings(
                        dynamics,
                        steps,
                        filtered,
                        &smoothed,
                        targets,
                        &mut gradient,
                    );
                    let (mixing, found) =
                        ((&self.gls, for_targets, for_basis), (data, &smoothed.solved));
                    self.sinusoids.chain_frequencies(mixing, times, found, &mut gradient)?;
                    let mut twice_by_noise = smoothed.diagonal;
                    rescale(&mut twice_by_noise, -targets);
                    smoothed
                        .solved
                        .columns()
                        .for_each(|column| add_product(&mut twice_by_noise, column, column));
                    series.divide_by_weights(series.stretch(*number), &mut twice_by_noise);
                    dynamics.chain(steps, &by_a, &by_q, &mut gradient);
                    dynamics.chain_noise(times, &steps.targets, &twice_by_noise, &mut gradient);
                }
                Ok(())
            };
            let forward = || task.map(numbers.rev(), refilter).map(|filtered| ready = filtered);
            task.join(series.stretches() > 2 * group, backward, forward)?;
        }
        Ok(gradient)
    }

    /// Fisher's information, the sum of (dF / F)^2 / 2 + dv^2 / F over innovations v of variance F.
    /// It only steers the search, so differences on the first rows, scaled up, are enough.
    fn information(&self, task: &Task, scale: f64) -> Result<Matrix> {
        let (series, size) = (self.rows.get(task)?, self.values.len());
        let rows = steering_rows(&self.rows.problem);
        let targets = self.rows.problem.targets();
        let perturb = |index| {
            let waves = self.sinusoids.waves.iter();
            let turns = waves.map(|(_, frequency)| frequency.slope(index) * series.extent());
            let (dynamics, step) = self.dynamics.perturbed(index, series.extent(), turns)?;
            Some((dynamics, self.sinusoids.moved(index, step), step))
        };
        let perturbed: Vec<_> = (0..size).map(perturb).collect();
        let mut states = vec![FilterState::zeros(self.dynamics.states, targets); size + 1];
        let mut information = Matrix::zeros(size, size)?;
        for group in blocks(0..rows, 8 * series::STRETCH) {
            let systems = perturbed
                .iter()
                .map(|system| system.as_ref().map(|(dynamics, sinusoids, _)| (dynamics, sinusoids)))
                .chain([Some((&self.dynamics, &self.sinusoids))]);
            let mut runs = task.map(systems.zip(&mut states), |(system, state)| {
                let Some((dynamics, sinusoids)) = system else { return Ok(Vec::new()) };
                let run = |rows: Range<usize>| {
                    let residuals = self.gls.residuals(&series.data(rows.clone(), sinusoids)?)?;
                    let jitter = self.rows.problem.jitter;
                    let filtered =
                        series.filter(dynamics, jitter, (rows, residuals), state, false)?.1;
                    Ok((filtered.innovations, filtered.precisions))
                };
                blocks(group.clone(), series::STRETCH).map(run).collect::<Result<Vec<_>>>()
            })?;
            for (number, (innovations, precisions)) in
                runs.pop().unwrap_or_default().iter().enumerate()
            {
                let count = precisions.len();
                let roots: Vec<f64> =
                    precisions.iter().map(|precision| (precision / scale).sqrt()).collect();
                let mut changes = Matrix::zeros(count * (targets + 1), size)?;
                for ((out, run), perturbation) in changes.columns_mut().zip(&runs).zip(&perturbed) {
                    let (Some((moved, moved_precisions)), Some((_, _, step))) =
                        (run.get(number), perturbation)
                    else {
                        continue;
                    };
                    let share = (0.5 * targets as f64).sqrt() / step;
                    for k in 0..count {
                        out[k] = share * (moved_precisions[k] / precisions[k] - 1.0);
                        for target in 0..targets {
                            out[(target + 1) * count + k] =
                                (moved[(k, target)] - innovations[(k, target)]) * roots[k] / step;
                        }
                    }
                }
                add_gram(
                    task,
                    information.view_mut(),
                    series.rows() as f64 / rows as f64,
                    changes.view().transpose(),
                )?;
            }
        }
        information.mirror_lower(task)?;
        self.sinusoids.add_information(&self.gls, &mut information)?;
        Ok(information)
    }
}

impl Evaluation for ForwardPass {
    fn evidence(&self) -> LogEvidence {
        self.evidence
    }

    fn derivatives(
        self: Box<Self>,
        task: &Task,
        scale: f64,
        with_information: bool,
    ) -> Result<Derivatives> {
        let information = with_information.then(|| self.information(task, scale)).transpose()?;
        Ok(Derivatives { gradient: self.gradient(task, scale)?, information })
    }

    fn into_posterior(self: Box<Self>, task: &Task) -> Result<Box<dyn Posterior>> {
        let series = self.rows.get(task)?;
        // Predictions read every term from the states.
        if self.sinusoids.size() > 0 {
            let whole =
                Dynamics::new(&self.rows.problem.kernel, &self.values, series.typical_gap())?;
            let pass = Self::of(task, &self.rows, &self.values, whole, Sinusoids::default())?;
            return Box::new(pass).into_posterior(task);
        }
        let extent = Extent::of(series);
        let system = System { rows: self.rows, dynamics: Arc::new(self.dynamics) };
        Ok(Box::new(StateSpacePosterior::new(task, system, self.values, self.totals, extent)?))
    }
}
