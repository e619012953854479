//! Sweeps over the sites, at given hyperparameters.

use std::sync::Arc;

use super::acceleration::{Acceleration, residual};
use super::model::pseudo_targets;
use crate::likelihood::sites::{Response, RowLaw, SiteLikelihood, refine_weighted};
use crate::numeric::Matrix;
use crate::numeric::normal::NormalLaw;
use crate::numeric::vector::{add_scaled, dot};
use crate::runtime::{Defect, Result, Task, available_bytes};
use crate::solver::{Derivatives, Marginals, Observations, Solver};

const ROWS_PER_THREAD: usize = 4096;
const MOST_SWEEPS: usize = 200;
/// A discrepancy that no prediction would show.
const NEGLIGIBLE: f64 = 0.01;

pub struct Propagation<'a> {
    pub task: &'a Task,
    /// It holds the inputs. Each sweep replaces its targets by the sites.
    pub solver: Arc<dyn Solver>,
    responses: &'a [Response],
    /// Row after row, with one for each latent function.
    pub sites: Vec<NormalLaw>,
    /// The number of equally precise sites that would say as much as these did at the start. It is
    /// small where events are rare.
    pub effective_sites: f64,
    pub sweeps: usize,
}

/// What the last sweep found.
pub struct Sweep {
    pub log_evidence: f64,
    /// About how far the log evidence is from where the sites would settle.
    pub discrepancy: f64,
    pub cavities: Vec<NormalLaw>,
    /// In the logarithms of the likelihood's parameters: the gradient, and the sum of each row's square.
    pub score: Vec<f64>,
    pub information: Vec<f64>,
}

/// The latent function at each row given the other rows, from P y and the diagonal of P.
pub fn cavities<'a>(
    data: &'a Observations,
    precision: &'a Marginals,
) -> impl Iterator<Item = NormalLaw> + 'a {
    let each =
        data.y.col(0).iter().zip(&data.noise).zip(precision.mean.col(0)).zip(&precision.variance);
    each.map(|(((&y, &noise), weight), &diagonal)| match diagonal * noise > 1e-20 {
        true => NormalLaw {
            mean: y - weight / diagonal,
            variance: (diagonal.recip() - noise).max(1e-14 * noise),
        },
        // The trend alone can fit this row.
        false => NormalLaw { mean: y, variance: f64::INFINITY },
    })
}

/// Row after row, from a list for each latent function.
pub fn interleaved(mut lists: Vec<Vec<NormalLaw>>) -> Vec<NormalLaw> {
    if lists.len() == 1 {
        return lists.swap_remove(0);
    }
    (0..lists[0].len()).flat_map(|row| lists.iter().map(move |list| list[row])).collect()
}

/// The discrepancy at which the sites of so many rows have settled. Few rows can afford more digits.
fn settled(rows: usize) -> f64 {
    (1e-10 * (rows as f64).powi(2)).clamp(1e-9, NEGLIGIBLE)
}

impl<'a> Propagation<'a> {
    pub fn new(
        task: &'a Task,
        solver: Arc<dyn Solver>,
        responses: &'a [Response],
        sites: Vec<NormalLaw>,
    ) -> Self {
        let least = sites.iter().map(|site| site.variance).fold(f64::INFINITY, f64::min);
        let total =
            |power: i32| sites.iter().map(|site| (least / site.variance).powi(power)).sum::<f64>();
        Self {
            task,
            solver,
            responses,
            effective_sites: total(1).powi(2) / total(2),
            sites,
            sweeps: 0,
        }
    }

    /// The discrepancy that is lost in the solver's approximation.
    pub fn resolution(&self) -> f64 {
        let count = self.effective_sites;
        if self.solver.is_exact() { 0.0 } else { (1e-9 * count * count).min(2e-5 * count) }
    }

    fn latents(&self) -> usize {
        self.sites.len() / self.responses.len()
    }

    pub fn solver_of(&self, latent: usize) -> Result<Arc<dyn Solver>> {
        let (y, noise) = pseudo_targets(&self.sites, latent, self.latents());
        self.solver.with_observations(self.task, y, noise)
    }

    fn for_each_latent<T: Send>(
        &self,
        work: impl Fn(Arc<dyn Solver>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let lanes = match self.latents() {
            // An approximate solver prepares from the first targets that it sees, so those cannot race.
            2.. if self.solver.is_exact() => {
                (0.25 * available_bytes() / (8.0 * self.solver.footprint())) as usize
            }
            _ => 1,
        };
        self.task.map_in_lanes(lanes, 0..self.latents(), |latent| work(self.solver_of(latent)?))
    }

    /// One pass over the rows. It also returns the refined sites.
    fn sweep(
        &self,
        values: &[f64],
        law: &dyn RowLaw,
        parameters: usize,
    ) -> Result<(Sweep, Vec<NormalLaw>)> {
        let (task, latents) = (self.task, self.latents());
        let each = self.for_each_latent(|solver| {
            let posterior = solver.evaluate(task, values)?.into_posterior(task)?;
            let found =
                cavities(solver.problem().data()?, &posterior.row_precision(task)?).collect();
            Ok((posterior.evidence().value(1.0), found))
        })?;
        let (gaussian, lists): (Vec<f64>, Vec<_>) = each.into_iter().unzip();
        let (cavities, mut refined) = (interleaved(lists), self.sites.clone());
        let size = (ROWS_PER_THREAD / (latents * latents)).max(1);
        let blocks = self.responses.chunks(size).zip(cavities.chunks(size * latents));
        // The log evidence, then the score, then its squares.
        let totals = task.map(
            blocks.zip(refined.chunks_mut(size * latents)),
            |((responses, cavities), sites)| {
                let (mut totals, mut score) =
                    (vec![0.0; 1 + 2 * parameters], vec![0.0; parameters]);
                let rows =
                    responses.iter().zip(cavities.chunks(latents)).zip(sites.chunks_mut(latents));
                for ((&response, cavities), sites) in rows {
                    totals[0] += refine_weighted(law, response, cavities, sites, &mut score);
                    for (k, score) in score.iter().enumerate() {
                        totals[1 + k] += score;
                        totals[1 + parameters + k] += score * score;
                    }
                }
                Ok(totals)
            },
        )?;
        let mut total = vec![0.0; 1 + 2 * parameters];
        totals.iter().for_each(|part| add_scaled(&mut total, 1.0, part));
        let (information, score) = (total.split_off(1 + parameters), total.split_off(1));
        let log_evidence = total[0] + gaussian.iter().sum::<f64>();
        Ok((Sweep { log_evidence, discrepancy: 0.0, cavities, score, information }, refined))
    }

    /// Sweeps until the discrepancy is within `tolerance`, or gives up.
    pub fn converge(
        &mut self,
        values: &[f64],
        law: &dyn RowLaw,
        parameters: usize,
        tolerance: f64,
    ) -> Result<Sweep> {
        let (mut acceleration, last) = (Acceleration::default(), self.sweeps + MOST_SWEEPS);
        loop {
            let (mut sweep, refined) = self.sweep(values, law, parameters)?;
            let residual = residual(&sweep.cavities, &self.sites, &refined);
            sweep.discrepancy = 0.5 * dot(&residual, &residual);
            self.sweeps += 1;
            self.task.advance(1);
            if !(sweep.discrepancy.is_finite() && sweep.log_evidence.is_finite()) {
                return Err(Defect::NotFinite.into());
            }
            acceleration.advance(&mut self.sites, refined, residual)?;
            if sweep.discrepancy <= tolerance || self.sweeps == last {
                return Ok(sweep);
            }
        }
    }

    /// Leaves the sites and parameters to predict with. Returns the log evidence, and whether they settled.
    pub fn finish(
        &mut self,
        values: &[f64],
        likelihood: &dyn SiteLikelihood,
        parameters: &mut [f64],
    ) -> Result<(f64, bool)> {
        let (law, tolerance) =
            (likelihood.at(parameters), settled(self.sites.len()).max(self.resolution()));
        let sweep = self.converge(values, &*law, parameters.len(), tolerance)?;
        for (site, &cavity) in self.sites.iter_mut().zip(&sweep.cavities) {
            *site = law.finished(cavity, *site);
        }
        likelihood.calibrate(parameters, self.responses, &sweep.cavities)?;
        Ok((sweep.log_evidence, sweep.discrepancy <= tolerance.max(NEGLIGIBLE)))
    }

    /// The derivatives of the log evidence in the kernel's hyperparameters, with the sites held.
    pub fn derivatives(&self, values: &[f64], with_information: bool) -> Result<Derivatives> {
        let each = self.for_each_latent(|solver| {
            solver.evaluate(self.task, values)?.derivatives(self.task, 1.0, with_information)
        })?;
        let zeros = Matrix::zeros(values.len(), values.len())?;
        let none = Derivatives { gradient: vec![0.0; values.len()], information: Some(zeros) };
        Ok(each.into_iter().fold(none, Derivatives::plus))
    }
}
