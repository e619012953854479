//! Classes, numbered from 0. One latent function is the log odds of the second of two; with more
//! classes, each has one.

use super::contract::{Augmentation, Likelihood, Observed, Reduced, Sites, at_each_row};
use super::polya_gamma;
use crate::numeric::blocks;
use crate::numeric::elementary::{exp, ln, ln_1p};
use crate::runtime::{Result, Stream, Task};
use crate::{sum_over_rows, vectorized};

pub struct Classes;

impl Likelihood for Classes {
    fn log_density(&self, f: &[Vec<f64>], y: &[f64], _: &[f64]) -> Result<f64> {
        if let [f] = f {
            return Ok(sum_over_rows!(f, y, |f, y| y * f
                - 0.5 * (f + f.abs())
                - ln_1p(exp(-f.abs()))));
        }
        let each = y.iter().zip(log_sum_exp(f, None)).enumerate();
        Ok(each.map(|(row, (&class, all))| f[class as usize][row] - all).sum())
    }

    fn gradient(&self, (f, y): Observed, _: &[f64]) -> Result<Option<Vec<Vec<f64>>>> {
        if let [f] = f {
            return Ok(Some(vec![at_each_row(f, y, |f, y| y - (1.0 + exp(-f)).recip())]));
        }
        let mut gradient = class_probabilities(f.to_vec());
        gradient.iter_mut().flatten().for_each(|chance| *chance = -*chance);
        y.iter().enumerate().for_each(|(row, &class)| gradient[class as usize][row] += 1.0);
        Ok(Some(gradient))
    }

    /// Against the other classes together, each class is a logistic regression.
    fn reduced(&self, (f, y): Observed, index: usize) -> Option<Reduced> {
        let is_class = || y.iter().map(|&class| f64::from(class == index as f64)).collect();
        (f.len() > 1).then(|| Reduced { offset: log_sum_exp(f, Some(index)), y: is_class() })
    }

    fn augmentation(&self) -> Option<&dyn Augmentation> {
        Some(self)
    }

    fn is_relative(&self) -> bool {
        true
    }
}

impl Augmentation for Classes {
    fn draw(
        &self,
        task: &Task,
        (f, y): Observed,
        index: usize,
        _: &mut [f64],
        stream: &mut Stream,
    ) -> Result<Sites> {
        let reduced = self.reduced((f, y), index);
        let y = reduced.as_ref().map_or(y, |reduced| &reduced.y);
        let (mut weights, mut residuals) = (vec![0.0; y.len()], vec![0.0; y.len()]);
        for block in blocks(0..y.len(), 1 << 16) {
            task.check()?;
            for row in block {
                let odds = f[index][row] - reduced.as_ref().map_or(0.0, |them| them.offset[row]);
                weights[row] = polya_gamma::draw(odds, stream);
                residuals[row] = (y[row] - 0.5) / weights[row] - odds;
            }
        }
        Ok(Sites { weights: Some(weights), residuals })
    }
}

/// Each class's probability at each row.
pub fn class_probabilities(mut f: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    if f.len() == 1 {
        f.insert(0, vec![0.0; f[0].len()]);
    }
    let all = log_sum_exp(&f, None);
    vectorized! {
        for latent in &mut f {
            for (latent, all) in latent.iter_mut().zip(&all) {
                *latent = exp(*latent - all);
            }
        }
    }
    f
}

/// At each row, the logarithm of the summed exponentials of the latent functions but one.
fn log_sum_exp(f: &[Vec<f64>], without: Option<usize>) -> Vec<f64> {
    let kept =
        || f.iter().enumerate().filter(|(k, _)| Some(*k) != without).map(|(_, latent)| latent);
    let (mut tops, mut sums) = (vec![f64::NEG_INFINITY; f[0].len()], vec![0.0; f[0].len()]);
    for latent in kept() {
        tops.iter_mut().zip(latent).for_each(|(top, latent)| *top = top.max(*latent));
    }
    vectorized! {
        for latent in kept() {
            for ((sum, top), latent) in sums.iter_mut().zip(&tops).zip(latent) {
                *sum += exp(latent - top);
            }
        }
        for (top, sum) in tops.iter_mut().zip(&sums) {
            *top += ln(*sum);
        }
    }
    tops
}
