//! Observations in time order, and passes of the filter over all of them.
//!
//! Only the state between stretches is kept. Whatever needs the rows inside a stretch filters it
//! again, which keeps memory small and the work in cache.

use std::ops::Range;
use std::sync::Arc;

use super::sinusoids::Sinusoids;
use crate::kernel::{Correlated, Kernel};
use crate::markov::{self, Dynamics, FilterState, Filtered, Span, Steps};
use crate::numeric::elementary::ln;
use crate::numeric::vector::{dot, largest_magnitude, multiply};
use crate::numeric::{Ascending, Matrix, blocks};
use crate::runtime::{Defect, Lazy, Result, Task, ensure_memory};
use crate::solver::gls::{Gls, Products};
use crate::solver::{LogEvidence, Observations, Problem};
use crate::vectorized;

/// Rows per stretch; not a power of two, so that the entries of A do not compete for cache sets.
pub const STRETCH: usize = 504;

/// The most records of a stretch that one thread holds: the states and adjoints of two, and room to spare.
pub const TAPES: usize = 5;

pub struct Series {
    /// The time of the row before the first, if these rows continue another series.
    pub continues: Option<f64>,
    pub times: Arc<Vec<f64>>,
    /// The target of each row, if several correlated ones are stacked. Otherwise empty.
    pub targets: Vec<usize>,
    /// Known variances; infinite for a row that is not observed.
    pub noise: Vec<f64>,
    /// Empty if every row has a weight of 1.
    pub weights: Vec<f64>,
    pub columns: Matrix,
    /// The original position of each row.
    pub order: Arc<Vec<usize>>,
}

/// What the filter has gathered so far.
#[derive(Clone)]
pub struct FilterTotals {
    pub state: FilterState,
    pub products: Products,
    log_determinant: f64,
    /// The extremes of the innovations' variances, and the largest innovation over its variance.
    variances: (f64, f64),
    largest_weight: f64,
}

impl FilterTotals {
    pub fn new(dynamics: &Dynamics, targets: usize, basis: usize) -> Result<Self> {
        Ok(Self {
            state: FilterState::zeros(dynamics.states, targets + basis),
            products: Products::zeros(targets, basis)?,
            log_determinant: 0.0,
            variances: (f64::INFINITY, 0.0),
            largest_weight: 0.0,
        })
    }

    fn add(&mut self, filtered: Filtered) -> Result<()> {
        let Filtered { mut precisions, innovations, .. } = filtered;
        let mut weighted = innovations.clone();
        weighted.columns_mut().for_each(|column| multiply(column, &precisions));
        self.products.add(&weighted, &innovations);
        self.largest_weight = self.largest_weight.max(largest_magnitude(weighted.col(0)));
        let (highest, mut ones) = (largest_magnitude(&precisions), weighted.into_vec());
        let valid = vectorized! {
            let mut valid = true;
            for (precision, one) in precisions.iter_mut().zip(&mut ones) {
                valid &= (*precision >= 0.0) & (*precision < 1e300);
                *one = f64::from(*precision > 0.0);
                *precision = ln(precision.max(f64::MIN_POSITIVE));
            }
            valid
        };
        self.log_determinant -= dot(&precisions, &ones);
        self.variances.0 = self.variances.0.min(highest.recip());
        if valid { Ok(()) } else { Err(Defect::NotPositiveDefinite.into()) }
    }

    pub fn solve(&self, task: &Task, problem: &Problem) -> Result<(Gls, LogEvidence)> {
        let gls = Gls::new(task, &self.products)?;
        let mut evidence = gls.evidence(problem, self.log_determinant);
        let rounding = f64::EPSILON * self.variances.1;
        if self.variances.0 <= 0.25 * rounding {
            return Err(Defect::NotPositiveDefinite.into());
        }
        let relative = rounding / self.variances.0 + f64::EPSILON * evidence.freedom.sqrt();
        evidence.log_determinant_error = relative;
        evidence.quadratic_error =
            rounding * self.largest_weight.powi(2) + 16.0 * f64::EPSILON * self.products.targets;
        evidence.mean_error = rounding * self.largest_weight;
        Ok((gls, evidence))
    }
}

impl Series {
    /// For some of the problem's rows. Their `order` is found only if it is not yet known.
    pub fn new(
        task: &Task,
        problem: &Problem,
        data: &Observations,
        order: &Lazy<Ascending>,
    ) -> Result<Self> {
        let (column, rows) = (time_column(problem)?, data.rows());
        ensure_memory(
            rows as f64 * (2 * (data.y.cols() + problem.basis.size()) + 5) as f64,
            || (format!("the state-space solver on {rows} rows"), "Fit a subset of the rows."),
        )?;
        let Ascending { values, order } =
            &**order.get(|| Ascending::new(task, data.x.col(column)))?;
        let noise = order.iter().map(|&row| data.noise[row]).collect();
        task.check()?;
        let columns = problem.basis.columns(task, data)?.select_rows(order)?;
        let targets = permuted(&targets_of(problem, &data.x), order);
        Ok(Self {
            continues: None,
            times: values.clone(),
            targets,
            noise,
            weights: data.weights_of(order),
            columns,
            order: order.clone(),
        })
    }

    pub fn rows(&self) -> usize {
        self.times.len()
    }

    pub fn extent(&self) -> f64 {
        let extent = self.times[self.rows() - 1] - self.times[0];
        if extent > 0.0 { extent } else { 1.0 }
    }

    pub fn typical_gap(&self) -> f64 {
        self.extent() / self.rows() as f64
    }

    pub fn stretch(&self, number: usize) -> Range<usize> {
        number * STRETCH..self.rows().min((number + 1) * STRETCH)
    }

    pub fn stretches(&self) -> usize {
        self.rows().div_ceil(STRETCH)
    }

    pub fn steps(&self, dynamics: &Dynamics, rows: Range<usize>, with_changes: bool) -> Steps {
        let to = &self.times[rows.clone()];
        let mut steps = if rows.start > 0 {
            let from = &self.times[rows.start - 1..rows.end - 1];
            dynamics.steps(&Span { from, to, starts: false, with_changes })
        } else {
            let from = &[&[self.continues.unwrap_or(to[0])], &to[..to.len() - 1]].concat();
            dynamics.steps(&Span { from, to, starts: self.continues.is_none(), with_changes })
        };
        steps.targets = self.targets_in(rows).to_vec();
        steps
    }

    fn targets_in(&self, rows: Range<usize>) -> &[usize] {
        self.targets.get(rows).unwrap_or_default()
    }

    /// The targets, the trend's basis, then any sinusoids.
    pub fn data(&self, rows: Range<usize>, sinusoids: &Sinusoids) -> Result<Matrix> {
        let columns = Matrix::copy_of(self.columns.view().subrows(rows.start, rows.len()))?;
        sinusoids.beside(columns, &self.times[rows])
    }

    pub fn divide_by_weights(&self, rows: Range<usize>, values: &mut [f64]) {
        let weights = self.weights.get(rows).unwrap_or_default();
        values.iter_mut().zip(weights).for_each(|(value, weight)| *value /= weight);
    }

    /// All the noise on these rows.
    pub fn noise(&self, rows: Range<usize>, dynamics: &Dynamics, jitter: f64) -> Vec<f64> {
        let mut noise = dynamics.noise(&self.times[rows.clone()], self.targets_in(rows.clone()));
        self.divide_by_weights(rows.clone(), &mut noise);
        noise.iter_mut().zip(&self.noise[rows]).for_each(|(total, known)| *total += known + jitter);
        noise
    }

    /// Filters one stretch of `data` from `state`.
    pub fn filter(
        &self,
        dynamics: &Dynamics,
        jitter: f64,
        (rows, data): (Range<usize>, Matrix),
        state: &mut FilterState,
        record: bool,
    ) -> Result<(Steps, Filtered)> {
        let (steps, noise) =
            (self.steps(dynamics, rows.clone(), false), self.noise(rows, dynamics, jitter));
        let filtered = markov::filter(dynamics, &steps, &noise, data, state, record);
        Ok((steps, filtered))
    }

    /// Adds every row to `totals`, and returns the state before each stretch.
    pub fn forward(
        &self,
        task: &Task,
        (dynamics, sinusoids): (&Dynamics, &Sinusoids),
        jitter: f64,
        totals: &mut FilterTotals,
    ) -> Result<Vec<FilterState>> {
        let per_state = totals.state.vectors.len() + totals.state.matrix.len();
        ensure_memory(per_state as f64 * (2 * self.stretches() + TAPES * STRETCH) as f64, || {
            let (states, rows) = (dynamics.states, self.rows());
            match dynamics.by_target.len() {
                0 => {
                    (format!("a system of {states} states on {rows} rows"), "Use a simpler kernel.")
                }
                targets => (
                    format!("correlating {targets} targets with {rows} observed values"),
                    Correlated::ALTERNATIVE,
                ),
            }
        })?;
        let mut checkpoints = Vec::with_capacity(self.stretches());
        for rows in blocks(0..self.rows(), STRETCH) {
            task.check()?;
            checkpoints.push(totals.state.clone());
            let is_start = rows.start == 0 && self.continues.is_none();
            let data = self.data(rows.clone(), sinusoids)?;
            let (steps, filtered) =
                self.filter(dynamics, jitter, (rows, data), &mut totals.state, false)?;
            if is_start {
                totals.variances.1 = dynamics.prior_variance(&steps);
            }
            totals.add(filtered)?;
        }
        Ok(checkpoints)
    }
}

/// The target of each row, if several correlated ones are stacked. Otherwise empty.
pub fn targets_of(problem: &Problem, x: &Matrix) -> Vec<usize> {
    let column = problem.kernel.target_column().map(|column| x.col(column));
    column.unwrap_or_default().iter().map(|&target| target as usize).collect()
}

/// Those targets in another order.
pub fn permuted(targets: &[usize], order: &[usize]) -> Vec<usize> {
    if targets.is_empty() { Vec::new() } else { order.iter().map(|&row| targets[row]).collect() }
}

pub fn time_column(problem: &Problem) -> Result<usize> {
    let mut columns = problem.kernel.columns();
    columns.retain(|&column| Some(column) != problem.kernel.target_column());
    match columns[..] {
        [column] => Ok(column),
        [] => Ok(0),
        ref several => crate::kernel::markov::refuse(format!(
            "the kernel reads {} columns, not one",
            several.len()
        )),
    }
}

/// A problem, whose rows are put in time order when first needed.
#[derive(Clone)]
pub struct LazySeries {
    pub problem: Arc<Problem>,
    pub order: Lazy<Ascending>,
    series: Lazy<Series>,
}

impl LazySeries {
    pub fn new(problem: Arc<Problem>, order: Lazy<Ascending>) -> Self {
        Self { problem, order, series: Lazy::default() }
    }

    pub fn get(&self, task: &Task) -> Result<&Arc<Series>> {
        self.series.get(|| Series::new(task, &self.problem, self.problem.data()?, &self.order))
    }
}
