//! Kalman filtering for Markov kernels of one column: exact, in time and memory linear in the rows.

mod draws;
mod interpolate;
mod joint;
mod lookahead;
mod posterior;
mod series;
mod smoother;

use std::sync::Arc;

use super::gls::{self, Gls};
use super::{Derivatives, LogEvidence, Posterior, Problem, Solver};
use crate::kernel::Kernel;
use crate::markov::{self, Dynamics, FilterState, SMALL};
use crate::numeric::product::add_gram;
use crate::numeric::vector::{add_product, scale as rescale};
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Defect, Error, Result, Task};
use series::{FilterTotals, Series};

/// The least rows from which the information is estimated.
const STEERING_ROWS: usize = 30_000;

fn time_column(problem: &Problem) -> Result<usize> {
    match problem.kernel.columns()[..] {
        [column] => Ok(column),
        [] => Ok(0),
        ref several => crate::kernel::markov::refuse(format!(
            "the kernel reads {} columns, not one",
            several.len()
        )),
    }
}

/// The number of states at these values, or why there is no such model.
pub fn states(problem: &Problem, values: &[f64]) -> Result<usize> {
    time_column(problem)?;
    Ok(Dynamics::new(&problem.kernel, values, 1.0)?.states)
}

fn sorted(task: &Task, problem: &Problem) -> Result<Arc<Series>> {
    problem.cached(|| {
        Series::new(
            task,
            problem,
            time_column(problem)?,
            problem.data()?,
            &gls::anchor_values(problem)?,
        )
    })
}

pub struct StateSpace {
    problem: Arc<Problem>,
    series: Arc<Series>,
    last: Option<Evaluation>,
}

struct Evaluation {
    values: Vec<f64>,
    dynamics: Dynamics,
    checkpoints: Vec<FilterState>,
    totals: FilterTotals,
    gls: Gls,
}

impl StateSpace {
    pub fn new(task: &Task, problem: &Arc<Problem>) -> Result<Self> {
        Ok(Self { problem: problem.clone(), series: sorted(task, problem)?, last: None })
    }

    /// One pass backwards. While one thread runs the adjoint through a group of stretches and adds
    /// its share of the gradient, another filters the group before it again.
    fn gradient(&self, task: &Task, last: &Evaluation, scale: f64) -> Result<Vec<f64>> {
        let (series, dynamics, targets) =
            (&*self.series, &last.dynamics, self.problem.targets() as f64);
        let mix = |columns: &Matrix| last.gls.mix(columns, scale.sqrt().recip(), targets.sqrt());
        let refilter = |number: usize| {
            let (rows, start) = (series.stretch(number), &last.checkpoints[number]);
            let means =
                Matrix::from_columns(start.vectors.clone(), dynamics.states, series.columns.cols());
            let mut state =
                FilterState { vectors: mix(&means).into_vec(), matrix: start.matrix.clone() };
            let (steps, noise) = (
                series.steps(dynamics, rows.clone(), true),
                series.noise(rows.clone(), dynamics, self.problem.jitter),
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
        let mut gradient = vec![0.0; last.values.len()];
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
                    let mut twice_by_noise = smoothed.diagonal;
                    rescale(&mut twice_by_noise, -targets);
                    smoothed
                        .solved
                        .columns()
                        .for_each(|column| add_product(&mut twice_by_noise, column, column));
                    dynamics.chain(steps, &by_a, &by_q, &mut gradient);
                    dynamics.chain_noise(
                        &series.times[series.stretch(*number)],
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
    fn information(&self, task: &Task, last: &Evaluation, scale: f64) -> Result<Matrix> {
        let (series, size) = (&*self.series, last.values.len());
        let rows = series.rows().min(STEERING_ROWS.max(series.rows() / (4 * size).max(1)));
        let targets = self.problem.targets();
        let perturbed: Vec<_> =
            (0..size).map(|index| last.dynamics.perturbed(index, series.extent())).collect();
        let mut states =
            vec![FilterState::zeros(last.dynamics.states, series.columns.cols()); size + 1];
        let mut information = Matrix::zeros(size, size)?;
        for group in blocks(0..rows, 8 * series::STRETCH) {
            let systems = perturbed
                .iter()
                .map(|perturbation| perturbation.as_ref().map(|perturbation| &perturbation.0))
                .chain([Some(&last.dynamics)]);
            let mut runs = task.map(systems.zip(&mut states), |(dynamics, state)| {
                let Some(dynamics) = dynamics else { return Ok(Vec::new()) };
                let run = |rows| {
                    let filtered =
                        series.filter(dynamics, self.problem.jitter, rows, state, false)?.1;
                    Ok((last.gls.mix(&filtered.innovations, 1.0, 0.0), filtered.precisions))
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

impl Solver for StateSpace {
    fn evaluate(&mut self, task: &Task, values: &[f64]) -> Result<LogEvidence> {
        self.last = None;
        let (problem, series) = (&*self.problem, &*self.series);
        let dynamics =
            Dynamics::new(&problem.kernel, values, series.extent() / series.rows() as f64)?;
        let mut totals = FilterTotals::new(&dynamics, problem.targets(), problem.basis.size())?;
        let checkpoints = series.forward(task, &dynamics, problem.jitter, &mut totals)?;
        let (gls, likelihood) = totals.solve(task, problem)?;
        self.last =
            Some(Evaluation { values: values.to_vec(), dynamics, checkpoints, totals, gls });
        Ok(likelihood)
    }

    fn derivatives(
        &mut self,
        task: &Task,
        scale: f64,
        with_information: bool,
    ) -> Result<Derivatives> {
        let last = self.last.as_ref().ok_or(Error::from(Defect::NotPositiveDefinite))?;
        let information =
            with_information.then(|| self.information(task, last, scale)).transpose()?;
        Ok(Derivatives { gradient: self.gradient(task, last, scale)?, information })
    }

    fn into_posterior(
        mut self: Box<Self>,
        task: &Task,
        values: &[f64],
    ) -> Result<Box<dyn Posterior>> {
        if self.last.as_ref().is_none_or(|last| last.values != values) {
            self.evaluate(task, values)?;
        }
        let Evaluation { values, dynamics, totals, .. } =
            self.last.ok_or(Error::from(Defect::NotPositiveDefinite))?;
        let anchors = gls::anchor_values(&self.problem)?;
        Ok(Box::new(posterior::Filter::new(
            task,
            self.problem,
            values,
            Arc::new(dynamics),
            anchors,
            totals,
            posterior::Extent::of(&self.series),
        )?))
    }
}
