//! The next sites to try, from the last few sweeps: damped, and mixed as in Anderson (1965).
//!
//! Refining every site at once overshoots where neighbours say the same, and crawls where sites and
//! functions follow each other. The mixture of recent results whose residuals cancel best mends both.

use std::collections::VecDeque;

use crate::numeric::normal::NormalLaw;
use crate::numeric::vector::dot;
use crate::numeric::{Matrix, cholesky};
use crate::runtime::{Result, Task};

const MEMORY: usize = 5;
const LEAST_DAMPING: f64 = 0.05;
/// A mixed site keeps at least this share of the precision that the last sweep alone gave it.
const LEAST_SHARE: f64 = 0.3;

/// A sweep's damped result, and how far the undamped one was from its start.
struct Trial {
    sites: Vec<NormalLaw>,
    residual: Vec<f64>,
}

pub struct Acceleration {
    /// The share of each refinement that is taken.
    damping: f64,
    trials: VecDeque<Trial>,
    last_discrepancy: f64,
}

/// Two numbers per site, scaled so that half their summed squares bounds the divergence between the
/// posteriors before and after.
pub fn residual(cavities: &[NormalLaw], sites: &[NormalLaw], refined: &[NormalLaw]) -> Vec<f64> {
    let typical =
        refined.iter().map(|site| site.variance.recip()).sum::<f64>() / sites.len() as f64;
    let mut residual = vec![0.0; 2 * sites.len()];
    let each = cavities.iter().zip(sites).zip(refined);
    for (out, ((cavity, old), new)) in residual.as_chunks_mut().0.iter_mut().zip(each) {
        let (others, before, after) =
            (cavity.variance.recip(), old.variance.recip(), new.variance.recip());
        let mean = cavity.mean + (old.mean - cavity.mean) * before / (before + others);
        // A site that is far weaker than the rest matters little, however it changes.
        let unit = before.max(after) + typical.min(others);
        let pull = after * (new.mean - mean) - before * (old.mean - mean);
        *out = [pull / unit.sqrt(), (after - before) / (unit * (before + others)).sqrt()];
    }
    residual
}

/// A weighted mixture of sites, linear in their precisions and in the products of those with the means.
fn mixed(reference: NormalLaw, parts: impl Iterator<Item = (f64, NormalLaw)>) -> NormalLaw {
    let (precision, pull) = parts.fold((0.0, 0.0), |(precision, pull), (weight, site)| {
        let share = weight / site.variance;
        (precision + share, pull + share * (site.mean - reference.mean))
    });
    NormalLaw { mean: reference.mean + pull / precision, variance: precision.recip() }
}

impl Default for Acceleration {
    fn default() -> Self {
        Self { damping: 1.0, trials: VecDeque::new(), last_discrepancy: f64::INFINITY }
    }
}

impl Acceleration {
    /// Replaces `sites`, which a sweep refined with this residual.
    pub fn advance(
        &mut self,
        sites: &mut [NormalLaw],
        mut refined: Vec<NormalLaw>,
        residual: Vec<f64>,
    ) -> Result<()> {
        let discrepancy = dot(&residual, &residual);
        if discrepancy > 2.0 * self.last_discrepancy {
            self.trials.clear();
            self.damping = (0.6 * self.damping).max(LEAST_DAMPING);
        }
        self.last_discrepancy = discrepancy;
        for (new, &old) in refined.iter_mut().zip(&*sites).filter(|_| self.damping < 1.0) {
            *new = mixed(*new, [(self.damping, *new), (1.0 - self.damping, old)].into_iter());
        }
        sites.copy_from_slice(&refined);
        if self.trials.len() == MEMORY {
            self.trials.pop_front();
        }
        self.trials.push_back(Trial { sites: refined, residual });
        let Some(weights) = self.weights()? else { return Ok(()) };
        for (k, site) in sites.iter_mut().enumerate() {
            let parts =
                weights.iter().zip(&self.trials).map(|(&weight, trial)| (weight, trial.sites[k]));
            let found = mixed(*site, parts);
            if found.variance > 0.0 && LEAST_SHARE * found.variance < site.variance {
                *site = found;
            }
        }
        Ok(())
    }

    /// The weights of the recent trials that add up to 1 and leave the least residual.
    fn weights(&self) -> Result<Option<Vec<f64>>> {
        let (count, task) = (self.trials.len(), Task::sequential());
        let entry = |i: usize, j: usize| match i.cmp(&j) {
            std::cmp::Ordering::Less => 0.0,
            order => {
                (1.0 + 1e-4 * f64::from(order.is_eq()))
                    * dot(&self.trials[i].residual, &self.trials[j].residual)
            }
        };
        let mut gram = Matrix::from_fn(count, count, entry)?;
        if count < 2 || cholesky::factor(&task, gram.view_mut()).is_err() {
            return Ok(None);
        }
        let mut weights = Matrix::from_column(vec![1.0; count]);
        cholesky::solve(&task, gram.view(), weights.view_mut())?;
        let total: f64 = weights.col(0).iter().sum();
        Ok(Some(weights.col(0).iter().map(|weight| weight / total).collect()))
    }
}
