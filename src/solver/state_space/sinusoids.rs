//! Sinusoids of fixed amplitude as regressors, in place of two states each.
//!
//! A term w cos(2 pi f (t - t')) is the covariance of sqrt(w) (b cos 2 pi f t + c sin 2 pi f t), with b
//! and c standard normal. So the filter needs only the other terms' states, and takes the sinusoids as
//! further columns of the trend's basis, whose products gain the identity. Its cost then grows with the
//! number of sinusoids, and not with the square.

use std::f64::consts::TAU;

use crate::kernel::markov::Tracked;
use crate::numeric::Matrix;
use crate::numeric::elementary::sin_cos_pi;
use crate::numeric::product::{add_product, product};
use crate::numeric::vector::{dot, multiply};
use crate::runtime::{Result, Task};
use crate::solver::gls::Gls;
use crate::vectorized;

#[derive(Clone, Default)]
pub struct Sinusoids {
    /// The weight and the frequency of each.
    pub waves: Vec<(Tracked, Tracked)>,
    /// Phases count from the middle of the series, where a frequency tells least about them.
    pub centre: f64,
}

impl Sinusoids {
    /// The number of regressors.
    pub fn size(&self) -> usize {
        2 * self.waves.len()
    }

    /// `columns`, then each one's cosine and sine.
    pub fn beside(&self, columns: Matrix, times: &[f64]) -> Result<Matrix> {
        if self.waves.is_empty() {
            return Ok(columns);
        }
        let mut waves = Matrix::zeros(times.len(), self.size())?;
        let pairs = waves.as_mut_slice().chunks_exact_mut(2 * times.len());
        vectorized! {
            for ((weight, frequency), pair) in self.waves.iter().zip(pairs) {
                let (amplitude, rate, centre) = (weight.value.sqrt(), 2.0 * frequency.value, self.centre);
                let (cosines, sines) = pair.split_at_mut(times.len());
                for ((cosine, sine), time) in cosines.iter_mut().zip(sines).zip(times) {
                    let (sin, cos) = sin_cos_pi(rate * (time - centre));
                    (*cosine, *sine) = (amplitude * cos, amplitude * sin);
                }
            }
        }
        Ok(Matrix::side_by_side(vec![columns, waves]))
    }

    /// With the frequencies moved by a step in one hyperparameter.
    pub fn moved(&self, index: usize, step: f64) -> Self {
        let mut moved = self.clone();
        moved
            .waves
            .iter_mut()
            .for_each(|(_, frequency)| frequency.value += step * frequency.slope(index));
        moved
    }

    /// The posterior covariance of the regressors' coefficients, which come last among those of `gls`.
    fn covariance(&self, gls: &Gls) -> Result<Matrix> {
        let root = gls.root.view().subcols(gls.root.cols() - self.size(), self.size());
        product(&Task::sequential(), root.transpose(), root)
    }

    /// The rounding error that they add to the log determinant, given the basis's `products`.
    pub fn rounding(&self, gls: &Gls, products: &Matrix) -> f64 {
        let (size, targets) = (gls.root.cols(), gls.beta.cols());
        let each = (size - self.size()..size)
            .map(|k| products[(k, targets + k)] * dot(gls.root.col(k), gls.root.col(k)));
        f64::EPSILON * each.sum::<f64>()
    }

    /// Adds the derivative of log L through the weights. In the logarithm of one it is half the sum,
    /// over its coefficients, of their posterior mean square less 1.
    pub fn chain_weights(&self, gls: &Gls, scale: f64, gradient: &mut [f64]) -> Result<()> {
        let (covariance, first) = (self.covariance(gls)?, gls.beta.rows() - self.size());
        for k in 0..self.size() {
            let each =
                gls.beta.columns().map(|b| b[first + k].powi(2) / scale + covariance[(k, k)] - 1.0);
            let weight = &self.waves[k / 2].0;
            weight.chain(0.5 * each.sum::<f64>() / weight.value, gradient);
        }
        Ok(())
    }

    /// Adds the derivative through the frequencies, over some rows. In a regressor it is a b' - C^-1 B S,
    /// where b and S are the mean and covariance of the coefficients of the basis B, and a = C^-1 (y - B b).
    /// `solved` is C^-1 times what [`Gls::mix`] makes of `columns`, with these factors.
    pub fn chain_frequencies(
        &self,
        (gls, for_targets, for_basis): (&Gls, f64, f64),
        times: &[f64],
        (columns, solved): (&Matrix, &Matrix),
        gradient: &mut [f64],
    ) -> Result<()> {
        if self.waves.is_empty() {
            return Ok(());
        }
        let (targets, first) = (gls.beta.cols(), gls.beta.rows() - self.size());
        let shares =
            Matrix::from_fn(solved.cols(), self.size(), |j, k| match j.checked_sub(targets) {
                None => for_targets * gls.beta[(first + k, j)],
                Some(j) => -for_basis * gls.root[(j, first + k)],
            })?;
        let mut pulls = Matrix::zeros(times.len(), self.size())?;
        add_product(&Task::sequential(), pulls.view_mut(), TAU, solved.view(), shares.view())?;
        let lags: Vec<f64> = times.iter().map(|time| time - self.centre).collect();
        pulls.columns_mut().for_each(|pull| multiply(pull, &lags));
        for (k, (_, frequency)) in (0..).step_by(2).zip(&self.waves) {
            let (cosine, sine) =
                (columns.col(targets + first + k), columns.col(targets + first + k + 1));
            frequency.chain(dot(pulls.col(k + 1), cosine) - dot(pulls.col(k), sine), gradient);
        }
        Ok(())
    }

    /// Adds the weights' Fisher information. Between two coefficients' log variances it is half the
    /// square of that entry of I - S.
    pub fn add_information(&self, gls: &Gls, information: &mut Matrix) -> Result<()> {
        let (covariance, task) = (self.covariance(gls)?, &Task::sequential());
        let squares = Matrix::from_fn(self.size(), self.size(), |i, j| {
            (f64::from(i == j) - covariance[(i, j)]).powi(2)
        })?;
        let changes = Matrix::from_fn(self.size(), information.cols(), |k, index| {
            let weight = &self.waves[k / 2].0;
            weight.slope(index) / weight.value
        })?;
        let (half, applied) =
            (0.5 * gls.beta.cols() as f64, product(task, squares.view(), changes.view())?);
        add_product(task, information.view_mut(), half, changes.view().transpose(), applied.view())
    }
}
