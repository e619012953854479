//! Joint draws in O(n + m), by Matheron's rule: a draw from the prior, less what the smoother makes
//! of its noisy values at the training rows, is a draw of the posterior's error.

use std::sync::Arc;

use super::interpolate::Readings;
use super::joint::merged;
use super::series::{Series, permuted, targets_of};
use super::smoother::{Smoother, System};
use crate::kernel::Rows;
use crate::markov::{Dynamics, Size};
use crate::numeric::{Matrix, blocks, inverse_order};
use crate::runtime::{Result, Task, fill_normal, stream};
use crate::solver::Quantity;
use crate::solver::draws::ensure_draws;
use crate::solver::gls::Gls;

/// The numbers that one batch of draws may hold per array.
const BATCH_BUDGET: usize = 4_000_000;

pub(super) fn deviations(
    task: &Task,
    system: &System,
    x: &Matrix,
    with_noise: bool,
    count: usize,
    seed: u64,
) -> Result<Matrix> {
    ensure_draws(x.rows(), count)?;
    let (problem, dynamics) = (&*system.rows.problem, &*system.dynamics);
    let rows = system.rows.get(task)?;
    let all = merged(task, problem, rows, x)?;
    let position = inverse_order(&all.order);
    let points: Vec<usize> = all.order.iter().filter_map(|k| k.checked_sub(rows.rows())).collect();
    let times: Vec<f64> =
        points.iter().map(|point| all.times[position[rows.rows() + point]]).collect();
    let g = problem.basis.weights(task, Rows::all(&x.select_rows(&points)?), Quantity::Latent)?;
    let targets = permuted(&targets_of(problem, x), &points);
    let (row_noise, point_noise) =
        (rows.noise(0..rows.rows(), dynamics, problem.jitter), dynamics.noise(&times, &targets));
    let by_target = dynamics.for_each_target(&dynamics.observed);
    let mut out = Matrix::zeros(x.rows(), count)?;
    for batch in blocks(0..count, (BATCH_BUDGET / all.rows()).clamp(1, 64)) {
        let mut streams: Vec<_> = batch.clone().map(|number| stream(seed, number)).collect();
        let prior = simulate(task, dynamics, &all, &mut streams)?;
        let mut columns = Matrix::zeros(rows.rows(), batch.len() + problem.basis.size())?;
        for (j, column) in columns.columns_mut().enumerate() {
            let Some(stream) = streams.get_mut(j) else {
                column.copy_from_slice(rows.columns.col(problem.targets() + j - batch.len()));
                continue;
            };
            fill_normal(stream, column);
            for (row, value) in column.iter_mut().enumerate() {
                *value = prior[(position[row], j)] + row_noise[row].sqrt() * *value;
            }
        }
        let (noise, order) = (rows.noise.clone(), Arc::default());
        let simulated = Series {
            continues: None,
            times: rows.times.clone(),
            targets: rows.targets.clone(),
            noise,
            weights: rows.weights.clone(),
            columns,
            order,
        };
        let smoother = Smoother::new(task, system, Arc::new(simulated))?;
        let read = smoother
            .read(task, Readings { by_target: &by_target, targets: &targets }, &times)?
            .mean;
        let [mean, _] = Gls::new(task, &smoother.totals.products)?.regress(read, &g)?;
        for (j, stream) in streams.iter_mut().enumerate() {
            let draw = out.col_mut(batch.start + j);
            if with_noise {
                fill_normal(stream, draw);
            }
            for (k, &point) in points.iter().enumerate() {
                draw[point] = point_noise[k].sqrt() * draw[point]
                    + prior[(position[rows.rows() + point], j)]
                    - mean[(k, j)];
            }
        }
    }
    Ok(out)
}

/// One prior path per stream, at every time of the series.
fn simulate(
    task: &Task,
    dynamics: &Dynamics,
    series: &Series,
    streams: &mut [crate::runtime::Stream],
) -> Result<Matrix> {
    let n = dynamics.states;
    let mut paths = Matrix::zeros(series.rows(), streams.len())?;
    let mut states = vec![vec![0.0; n]; streams.len()];
    let (mut a, mut root) = (dynamics.square(), dynamics.square());
    let (mut normals, mut moved, mut noise) =
        (dynamics.vector(), dynamics.vector(), dynamics.vector());
    for number in 0..series.stretches() {
        task.check()?;
        let steps = series.steps(dynamics, series.stretch(number), false);
        for (k, row) in series.stretch(number).enumerate() {
            dynamics.load(&steps.a, steps.count, k, &mut a);
            dynamics.load(&steps.q, steps.count, k, &mut root);
            factor_blocks(dynamics, &mut root);
            for (j, (state, stream)) in states.iter_mut().zip(streams.iter_mut()).enumerate() {
                fill_normal(stream, &mut normals);
                dynamics.apply(&a, false, state, &mut moved);
                dynamics.apply(&root, false, &normals, &mut noise);
                (0..n).for_each(|i| state[i] = moved[i] + noise[i]);
                paths[(row, j)] = dynamics.dot(state, dynamics.observed_by(steps.targets.get(k)));
            }
        }
    }
    Ok(paths)
}

/// Cholesky within each diagonal block. A pivot lost to rounding is a direction with no noise.
fn factor_blocks(dynamics: &Dynamics, q: &mut [f64]) {
    let n = dynamics.states;
    for j in 0..n {
        let span = dynamics.span(j);
        let reduced = |q: &[f64], i: usize| {
            q[i * n + j] - (span.start..j).map(|k| q[i * n + k] * q[j * n + k]).sum::<f64>()
        };
        let pivot = reduced(q, j);
        let inverse = if pivot > 1e-14 * q[j * n + j] { pivot.sqrt().recip() } else { 0.0 };
        for i in span.clone() {
            q[i * n + j] = if i < j { 0.0 } else { reduced(q, i) * inverse };
        }
    }
}
