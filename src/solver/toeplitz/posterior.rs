//! The posterior: a mean costs O(n) per point and a variance O(n log n).

use std::sync::Arc;

use faer::MatMut;
use faer::reborrow::Reborrow;

use super::series::{EvenSeries, ToeplitzSolution};
use crate::kernel::Rows;
use crate::numeric::product::add_product;
use crate::numeric::vector::{add_scaled, dot};
use crate::numeric::{Matrix, inverse_order};
use crate::runtime::{Result, Task};
use crate::solver::kriging::{Contrasts, Kriging, Precision};
use crate::solver::{LogEvidence, Marginals, Posterior, Quantity, ensure_joint};

/// A variance within this factor of the recursion's error is computed again, by a refined solve.
const REFINEMENT_MARGIN: f64 = 1e5;

pub struct ToeplitzPosterior {
    kriging: Kriging,
    solution: ToeplitzSolution,
    /// The place in the series of each of the kriging's rows.
    places: Vec<usize>,
    /// T^-1 times the orthonormalised basis, after as many columns of zeros as there are targets.
    basis: Matrix,
    /// The orthonormalised basis itself, after the same columns of zeros.
    trend: Matrix,
}

impl EvenSeries {
    /// Weights on the increments as weights on the rows.
    fn on_rows(&self, weights: &Matrix) -> Result<Matrix> {
        if !self.differenced {
            return Ok(weights.clone());
        }
        Matrix::from_fn(weights.rows() + 1, weights.cols(), |i, j| {
            let at = |k: usize| weights.col(j).get(k).copied().unwrap_or(0.0);
            at(i.wrapping_sub(1)) - at(i)
        })
    }
}

impl ToeplitzPosterior {
    pub(super) fn new(task: &Task, solution: ToeplitzSolution) -> Result<Self> {
        let ToeplitzSolution { problem, series, .. } = &solution;
        let contrasts = Arc::new(Contrasts::new(task, problem)?);
        let position = inverse_order(&series.order);
        let places: Vec<usize> = contrasts.order.iter().map(|&row| position[row]).collect();
        let weights =
            series.on_rows(&solution.gls.mix(&solution.solved, 1.0, 0.0))?.select_rows(&places)?;
        let weights = Matrix::copy_of(weights.view().subcols(0, problem.targets()))?;
        let (kriging, basis) = (
            Kriging::new(task, contrasts, &solution.values, weights)?,
            solution.gls.mix(&solution.solved, 0.0, 1.0),
        );
        let trend = solution.gls.mix(&series.columns, 0.0, 1.0);
        Ok(Self { kriging, solution, places, basis, trend })
    }

    /// Covariances with the contrasts are those with the rows, if the anchors are given zero.
    fn in_series(&self, c: faer::RowRef<'_, f64>) -> Vec<f64> {
        let mut series = vec![0.0; self.places.len()];
        c.iter().zip(&self.places).for_each(|(value, &place)| series[place] = *value);
        if self.solution.series.differenced {
            series = series.windows(2).map(|pair| pair[1] - pair[0]).collect();
        }
        series
    }

    /// The covariances less their regression on the trend, so that T^-1 gives the prediction's own weights.
    /// The part that is removed can have far larger ones, which would only cancel and leave their rounding.
    fn detrended(&self, c: faer::RowRef<'_, f64>) -> Vec<f64> {
        let (mut series, targets) = (self.in_series(c), self.solution.problem.targets());
        for (solved, trend) in self.basis.columns().zip(self.trend.columns()).skip(targets) {
            let share = dot(solved, &series);
            add_scaled(&mut series, -share, trend);
        }
        series
    }

    /// The |w|^2 that the evidence's magnitude multiplies. The kernel's rounding error meets the weights on
    /// the rows. That of the products by FFT meets those on the increments, which are their running sums.
    fn exposure_to_rounding(&self, weights: Vec<f64>) -> Result<f64> {
        let ToeplitzSolution { series, magnitudes: [of_kernel, of_products], .. } = &self.solution;
        let in_products = of_products * dot(&weights, &weights);
        let on_rows = series.on_rows(&Matrix::from_column(weights))?.into_vec();
        Ok(in_products.max(of_kernel * dot(&on_rows, &on_rows)) / self.solution.evidence.magnitude)
    }
}

impl Precision for ToeplitzPosterior {
    fn explain(&self, task: &Task, c: MatMut<'_, f64>, variance: &mut [f64]) -> Result<Vec<f64>> {
        let c = c.rb();
        task.map(variance.iter_mut().enumerate(), |(i, variance)| {
            let series = self.in_series(c.row(i));
            let [first, second] = self.solution.whiten(&self.basis, &series);
            let (size, prior) = (dot(&first, &first), *variance);
            *variance -= size - dot(&second, &second);
            if *variance > REFINEMENT_MARGIN * self.solution.error * size {
                return Ok(0.0);
            }
            let series = self.detrended(c.row(i));
            let weights = self.solution.inverse.solve(&series).0;
            *variance = prior - dot(&series, &weights);
            self.exposure_to_rounding(weights)
        })
    }

    fn explain_jointly(
        &self,
        task: &Task,
        c: MatMut<'_, f64>,
        covariance: &mut Matrix,
    ) -> Result<()> {
        let c = c.rb();
        ensure_joint(c.nrows(), 3 * c.ncols())?;
        let series = task.map(0..c.nrows(), |i| Ok(self.detrended(c.row(i))))?;
        let weights = task.map(&series, |series| Ok(self.solution.inverse.solve(series).0))?;
        let [series, weights] = [series, weights]
            .map(|all| Matrix::from_columns(all.concat(), self.basis.rows(), all.len()));
        add_product(task, covariance.view_mut(), -1.0, series.view().transpose(), weights.view())
    }
}

impl Posterior for ToeplitzPosterior {
    fn evidence(&self) -> LogEvidence {
        self.solution.evidence
    }

    fn marginals(
        &self,
        task: &Task,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Marginals> {
        self.kriging.marginals(task, x, quantity, with_variance.then_some(self))
    }

    fn covariance(&self, task: &Task, x: &Matrix, with_noise: bool) -> Result<Matrix> {
        Ok(self.kriging.covariance(task, Rows::all(x), with_noise, self)?.0)
    }

    fn precision(&self, _: &Task) -> Result<Marginals> {
        let mut diagonal = self.solution.inverse.diagonal(0);
        if self.solution.series.differenced {
            let beside = self.solution.inverse.diagonal(1);
            let at = |values: &[f64], k: usize| values.get(k).copied().unwrap_or(0.0);
            let entry = |i: usize| {
                at(&diagonal, i) + at(&diagonal, i.wrapping_sub(1))
                    - 2.0 * at(&beside, i.wrapping_sub(1))
            };
            diagonal = (0..=diagonal.len()).map(entry).collect();
        }
        let ToeplitzSolution { series, solved, gls, .. } = &self.solution;
        gls.precision(&series.on_rows(solved)?, diagonal)?.unsorted(&series.order)
    }
}
