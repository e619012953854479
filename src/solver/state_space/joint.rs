//! The joint covariance of m points in O(n + m^2).
//!
//! The points join the series as rows that are not observed. For point i before point j the
//! covariance is (L P_i h)' (I - N_j P_j) h, with L the product of the filter's maps between them.

use std::sync::Arc;

use super::lookahead::Lookahead;
use super::series::{STRETCH, Series, permuted, targets_of, time_column};
use super::smoother::{Smoother, System};
use crate::kernel::Rows;
use crate::markov::{Size, Span};
use crate::numeric::product::product;
use crate::numeric::vector::{add_scaled, dot};
use crate::numeric::{Matrix, ascending_order};
use crate::runtime::{Result, Task};
use crate::solver::gls::Gls;
use crate::solver::{Problem, ensure_joint};

/// The training rows and the points in time order. Positions past the rows in `order` are points.
pub(super) fn merged(task: &Task, problem: &Problem, rows: &Series, x: &Matrix) -> Result<Series> {
    let (times, order) =
        ascending_order(task, &[&rows.times[..], x.col(time_column(problem)?)].concat())?;
    let targets = permuted(&[&rows.targets[..], &targets_of(problem, x)].concat(), &order);
    let noise =
        order.iter().map(|&k| rows.noise.get(k).copied().unwrap_or(f64::INFINITY)).collect();
    let weights = order.iter().map(|&k| rows.weights.get(k).copied().unwrap_or(1.0));
    let entry = |i: usize, j| rows.columns.col(j).get(order[i]).copied().unwrap_or(0.0);
    let columns = Matrix::from_fn(order.len(), rows.columns.cols(), entry)?;
    Ok(Series {
        continues: None,
        times: times.into(),
        targets,
        noise,
        weights: weights.collect(),
        columns,
        order: order.into(),
    })
}

/// The training rows that follow each point, for points taken in time order.
struct NextRows<'a> {
    smoother: &'a Smoother,
    current: Option<(usize, Lookahead<'a>)>,
}

impl NextRows<'_> {
    /// N link at a `time` just before `row`: A' N A link, with the step A to that row.
    fn times_n(&mut self, time: f64, row: usize, link: &[f64]) -> Result<Vec<f64>> {
        let (dynamics, number) = (&*self.smoother.dynamics, row / STRETCH);
        let (mut a, mut moved) = (dynamics.square(), dynamics.vector());
        let Some(&next) = self.smoother.series.times.get(row) else { return Ok(moved) };
        let lookahead = match self.current.take() {
            Some((current, lookahead)) if current == number => lookahead,
            _ => self.smoother.lookahead(number)?,
        };
        let span = Span { from: &[time], to: &[next], starts: false, with_changes: false };
        dynamics.load(&dynamics.steps(&span).a, 1, 0, &mut a);
        dynamics.apply(&a, false, link, &mut moved);
        dynamics.apply(&a, true, &lookahead.times_n(row % STRETCH, &moved), &mut moved);
        self.current = Some((number, lookahead));
        Ok(moved)
    }
}

pub(super) fn covariance(
    task: &Task,
    system: &System,
    x: &Matrix,
    with_noise: bool,
) -> Result<Matrix> {
    let (m, problem, dynamics) = (x.rows(), &*system.rows.problem, &*system.dynamics);
    ensure_joint(m, dynamics.states)?;
    let rows = system.rows.get(task)?;
    let smoother = Smoother::new(task, system, Arc::new(merged(task, problem, rows, x)?))?;
    let (n, width, times) = (dynamics.states, rows.columns.cols(), x.col(time_column(problem)?));
    let identity: Vec<f64> = (0..n * n).map(|k| f64::from(k % (n + 1) == 0)).collect();
    let (mut covariance, mut means) = (Matrix::zeros(m, m)?, Matrix::zeros(m, width)?);
    // `map` is L since the last point; column k of `links` is L P h for the k-th point so far.
    let (mut map, mut spare, mut a) = (identity.clone(), identity.clone(), dynamics.square());
    let (mut links, mut seen) = (Matrix::zeros(n, m)?, Vec::with_capacity(m));
    // With the earliest point too, since a walk's level is pinned where its series starts.
    let earliest = (0..m).min_by(|&a, &b| times[a].total_cmp(&times[b])).unwrap_or(0);
    let earliest = x.select_rows(&[earliest])?;
    let sparse = Smoother::new(task, system, Arc::new(merged(task, problem, rows, &earliest)?))?;
    let mut next_rows = NextRows { smoother: &sparse, current: None };
    for number in 0..smoother.series.stretches() {
        let (steps, filtered, smoothed) = smoother.replay(number)?;
        for (k, &position) in
            smoother.series.order[smoother.series.stretch(number)].iter().enumerate()
        {
            let point = position.checked_sub(rows.rows());
            if seen.len() == m || (seen.is_empty() && point.is_none()) {
                continue;
            }
            task.check()?;
            let h = dynamics.observed_by(steps.targets.get(k));
            dynamics.load(&steps.a, steps.count, k, &mut a);
            dynamics.apply_left(&a, false, &map, &mut spare);
            std::mem::swap(&mut map, &mut spare);
            let Some(point) = point else {
                let mut read = vec![0.0; n];
                map.chunks_exact(n).zip(h).for_each(|(row, h)| add_scaled(&mut read, *h, row));
                let gains = &filtered.gains[k * n..][..n];
                map.chunks_exact_mut(n)
                    .zip(gains)
                    .for_each(|(row, gain)| add_scaled(row, -gain, &read));
                // A forgotten past would decay into subnormal numbers.
                map.iter_mut().filter(|entry| entry.abs() < 1e-150).for_each(|entry| *entry = 0.0);
                continue;
            };
            let transposed =
                Matrix::from_columns(std::mem::replace(&mut map, identity.clone()), n, n);
            let moved =
                product(task, transposed.view().transpose(), links.view().subcols(0, seen.len()))?;
            links.view_mut().subcols_mut(0, seen.len()).copy_from(moved.view());
            dynamics.times(&filtered.tape.matrix[(k + 1) * n * n..], h, links.col_mut(seen.len()));
            let (link, mut reading) = (links.col(seen.len()), h.to_vec());
            let place = number * STRETCH + k;
            let pulled =
                next_rows.times_n(smoother.series.times[place], place + 1 - seen.len(), link)?;
            add_scaled(&mut reading, -1.0, &pulled);
            for column in 0..width {
                let (mean, r) = (
                    &filtered.tape.vectors[((k + 1) * width + column) * n..],
                    &smoothed.tape.vectors[(k * width + column) * n..],
                );
                means[(point, column)] = dot(h, mean) + dot(link, r);
            }
            seen.push(point);
            for (&other, link) in seen.iter().zip(links.columns()) {
                covariance[(point.max(other), point.min(other))] = dynamics.dot(link, &reading);
            }
        }
    }
    let gls = Gls::new(task, &smoother.totals.products)?;
    let mut covariance =
        gls.add_to_covariance(task, &problem.basis, Rows::all(x), means, covariance)?;
    let noise = dynamics.noise(times, &targets_of(problem, x));
    (0..m).filter(|_| with_noise).for_each(|i| covariance[(i, i)] += noise[i]);
    Ok(covariance)
}
