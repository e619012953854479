//! One pass of the filter, and the derivatives of its likelihood.

use std::sync::Arc;

use super::posterior::{Extent, StateSpacePosterior};
use super::series::{self, FilterTotals, LazySeries};
use super::smoother::System;
use crate::markov::{self, Dynamics, FilterState, SMALL};
use crate::numeric::product::add_gram;
use crate::numeric::vector::{add_product, scale as rescale};
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Result, Task};
use crate::solver::gls::Gls;
use crate::solver::{Derivatives, Evaluation, LogEvidence, Posterior};

/// The least rows from which the information is estimated. It takes a pass per hyperparameter, of
/// which correlated targets have many.
const STEERING_ROWS: usize = 30_000;
const STACKED_STEERING_ROWS: usize = 300;

pub struct ForwardPass {
    rows: LazySeries,
    values: Vec<f64>,
    dynamics: Dynamics,
    checkpoints: Vec<FilterState>,
    totals: FilterTotals,
    gls: Gls,
    evidence: LogEvidence,
}

impl ForwardPass {
    pub fn new(task: &Task, rows: &LazySeries, values: &[f64]) -> Result<Self> {
        let (problem, series) = (&*rows.problem, rows.get(task)?);
        let dynamics =
            Dynamics::new(&problem.kernel, values, series.extent() / series.rows() as f64)?;
        let mut totals = FilterTotals::new(&dynamics, problem.targets(), problem.basis.size())?;
        let checkpoints = series.forward(task, &dynamics, problem.jitter, &mut totals)?;
        let (gls, evidence) = totals.solve(task, problem)?;
        let (rows, values) = (rows.clone(), values.to_vec());
        Ok(Self { rows, values, dynamics, checkpoints, totals, gls, evidence })
    }

    /// One pass backwards. While one thread runs the adjoint through a group of stretches and adds
    /// its share of the gradient, another filters the group before it again.
    fn gradient(&self, task: &Task, scale: f64) -> Result<Vec<f64>> {
        let (series, dynamics, targets) =
            (self.rows.get(task)?, &self.dynamics, self.rows.problem.targets() as f64);
        let mix = |columns: &Matrix| self.gls.mix(columns, scale.sqrt().recip(), targets.sqrt());
        let refilter = |number: usize| {
            let (rows, start) = (series.stretch(number), &self.checkpoints[number]);
            let means =
                Matrix::from_columns(start.vectors.clone(), dynamics.states, series.columns.cols());
            let mut state =
                FilterState { vectors: mix(&means).into_vec(), matrix: start.matrix.clone() };
            let (steps, noise) = (
                series.steps(dynamics, rows.clone(), true),
                series.noise(rows.clone(), dynamics, self.rows.problem.jitter),
            );
            let filtered = markov::filter(
                dynamics,
                &steps,
                &noise,
                mix(&series.data(rows)?),
                &mut state,
                true,
            );
            Ok((steps, filtered, number))
        };
        let mut gradient = vec![0.0; self.values.len()];
        let mut adjoint = FilterState::zeros(dynamics.states, series.columns.cols());
        let group = if dynamics.states <= SMALL { 8 } else { 1 };
        let groups: Vec<_> = blocks(0..series.stretches(), group).collect();
        let mut ready = Vec::new();
        for numbers in groups.into_iter().rev().chain(std::iter::once(0..0)) {
            task.check()?;
            let current = std::mem::take(&mut ready);
            let backward = || {
                for (steps, filtered, number) in &current {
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
                    let mut twice_by_noise = smoothed.diagonal;
                    rescale(&mut twice_by_noise, -targets);
                    smoothed
                        .solved
                        .columns()
                        .for_each(|column| add_product(&mut twice_by_noise, column, column));
                    dynamics.chain(steps, &by_a, &by_q, &mut gradient);
                    dynamics.chain_noise(
                        &series.times[series.stretch(*number)],
                        &steps.targets,
                        &twice_by_noise,
                        &mut gradient,
                    );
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
        let least = if series.targets.is_empty() { STEERING_ROWS } else { STACKED_STEERING_ROWS };
        let rows = series.rows().min(least.max(series.rows() / (4 * size).max(1)));
        let targets = self.rows.problem.targets();
        let perturbed: Vec<_> =
            (0..size).map(|index| self.dynamics.perturbed(index, series.extent())).collect();
        let mut states =
            vec![FilterState::zeros(self.dynamics.states, series.columns.cols()); size + 1];
        let mut information = Matrix::zeros(size, size)?;
        for group in blocks(0..rows, 8 * series::STRETCH) {
            let systems = perturbed
                .iter()
                .map(|perturbation| perturbation.as_ref().map(|perturbation| &perturbation.0))
                .chain([Some(&self.dynamics)]);
            let mut runs = task.map(systems.zip(&mut states), |(dynamics, state)| {
                let Some(dynamics) = dynamics else { return Ok(Vec::new()) };
                let run = |rows| {
                    let filtered =
                        series.filter(dynamics, self.rows.problem.jitter, rows, state, false)?.1;
                    Ok((self.gls.mix(&filtered.innovations, 1.0, 0.0), filtered.precisions))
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
                    let (Some((moved, moved_precisions)), Some((_, step))) =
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
        let extent = Extent::of(self.rows.get(task)?);
        let system = System { rows: self.rows, dynamics: Arc::new(self.dynamics) };
        Ok(Box::new(StateSpacePosterior::new(task, system, self.values, self.totals, extent)?))
    }
}
