//! A fitted model: a weighted mixture of Gaussian posteriors, and a map to the targets' units.

use std::sync::Arc;

use rand::Rng;

use super::conditioned::Conditioned;
use super::member::{Member, Moments};
use super::model::GpModel;
use super::output::OutputMap;
use super::surface::LogLikelihood;
use crate::numeric::Matrix;
use crate::numeric::vector::{add_scaled, scale};
use crate::require;
use crate::runtime::{Result, Task, stream};
use crate::solver::{Draws, Marginals, Method, Observations, Quantity, ensure_draws};

/// With the model and the data, this is enough to build a fitted model again.
#[derive(Debug, Clone)]
pub struct FitState {
    /// Each member's hyperparameters, the best first, and its weight. The weights add up to 1.
    pub values: Vec<Vec<f64>>,
    pub weights: Vec<f64>,
    pub scales: Vec<f64>,
    /// The least jitter, and the solver to try first.
    pub jitter: f64,
    pub solver: String,
}

pub struct FittedGp {
    members: Vec<Member>,
    output: OutputMap,
}

impl FittedGp {
    pub(super) fn single(posterior: Conditioned, output: OutputMap) -> Self {
        Self { members: vec![Member { weight: 1.0, posteriors: vec![posterior] }], output }
    }

    pub fn new(task: &Task, model: &GpModel, data: Observations, state: FitState) -> Result<Self> {
        let FitState { values, weights, scales, jitter, solver } = state;
        let is_whole = (weights.iter().sum::<f64>() - 1.0).abs() < 1e-9;
        require!(
            weights.len() == values.len() && is_whole && weights.iter().all(|&w| w >= 0.0),
            "each set of hyperparameters needs a weight, and the weights must add up to 1"
        );
        let (output, solver) = (OutputMap { scales }, Method::named(&solver)?);
        let problem = |data| Ok(model.problem(task, &Arc::new(data))?.with_jitter(jitter));
        let problems = output.invert(data, false)?.into_iter().map(problem);
        let problems = problems.collect::<Result<Vec<_>>>()?;
        let member = |(values, weight): (&Vec<f64>, f64)| {
            let condition =
                |problem| Conditioned::new(task, model.solver, problem, values, Some(solver));
            let posteriors = problems.iter().cloned().map(condition).collect::<Result<_>>()?;
            Ok(Member { weight, posteriors })
        };
        Ok(Self { members: task.map(values.iter().zip(weights), member)?, output })
    }

    /// At the best hyperparameters, for what the targets share: the inputs, the kernel, the solver.
    pub fn best(&self) -> &Conditioned {
        &self.members[0].posteriors[0]
    }

    pub fn state(&self) -> FitState {
        FitState {
            values: self.members.iter().map(|m| m.posteriors[0].values().to_vec()).collect(),
            weights: self.members.iter().map(|member| member.weight).collect(),
            scales: self.output.scales.clone(),
            jitter: self.best().problem().jitter,
            solver: self.best().solver_name().into(),
        }
    }

    /// The training rows, in the targets' units.
    pub fn data(&self) -> Result<Observations> {
        let y = self.members[0].joined(|_, posterior| Ok(posterior.problem().data()?.y.clone()))?;
        let Observations { x, noise, .. } = &**self.best().problem().data()?;
        let mut noise = noise.clone();
        scale(&mut noise, self.output.scales[0].powi(2));
        Ok(Observations { x: x.clone(), y: self.output.apply(y, 1), noise })
    }

    /// Conditioned on more rows, with the same hyperparameters and weights.
    pub fn updated(&self, task: &Task, added: Observations) -> Result<Self> {
        let added = self.output.invert(added, self.members[0].posteriors.len() > 1)?;
        let members = task.map(&self.members, |member| member.updated(task, &added))?;
        Ok(Self { members, output: self.output.clone() })
    }

    fn log_jacobian(&self) -> f64 {
        self.best().problem().contrasts() as f64 * self.output.log_jacobian()
    }

    /// At the best hyperparameters.
    pub fn log_likelihood(&self) -> f64 {
        let each = self.members[0].posteriors.iter().map(Conditioned::log_likelihood);
        each.sum::<f64>() + self.log_jacobian()
    }

    pub fn log_likelihood_at(
        &self,
        task: &Task,
        values: &[f64],
        with_gradient: bool,
    ) -> Result<LogLikelihood> {
        let mut total = LogLikelihood { value: 0.0, gradient: vec![0.0; values.len()] };
        for posterior in &self.members[0].posteriors {
            let part = posterior.surface().at(task, values, with_gradient)?;
            total.value += part.value;
            add_scaled(&mut total.gradient, 1.0, &part.gradient);
        }
        Ok(LogLikelihood { value: total.value + self.log_jacobian(), ..total })
    }

    pub fn predict(
        &self,
        task: &Task,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Moments> {
        self.mixed(task, |posterior| posterior.predict(task, x, quantity, with_variance))
    }

    /// Each observation given the others. The members keep their weights.
    pub fn leave_one_out(&self, task: &Task) -> Result<Moments> {
        self.mixed(task, |posterior| posterior.leave_one_out(task))
    }

    /// The mixture's variance is the mean of its members' variances plus the variance of their means.
    fn mixed(
        &self,
        task: &Task,
        of: impl Fn(&Conditioned) -> Result<Marginals> + Sync,
    ) -> Result<Moments> {
        let mut parts = task.map(&self.members, |member| member.moments(&of))?;
        if parts.len() > 1 {
            let each = || self.members.iter().map(|member| member.weight).zip(&parts);
            let Moments { mean, variance } = &parts[0];
            let mean = Matrix::from_fn(mean.rows(), mean.cols(), |i, j| {
                each().map(|(weight, part)| weight * part.mean[(i, j)]).sum()
            })?;
            let variance = Matrix::from_fn(variance.rows(), variance.cols(), |i, j| {
                let about_mean = |part: &Moments| {
                    part.variance[(i, j)] + (part.mean[(i, j)] - mean[(i, j)]).powi(2)
                };
                each()
                    .filter(|(weight, _)| *weight > 0.0)
                    .map(|(weight, part)| weight * about_mean(part))
                    .sum()
            })?;
            parts = vec![Moments { mean, variance }];
        }
        let Moments { mean, variance } = parts.swap_remove(0);
        Ok(Moments { mean: self.output.apply(mean, 1), variance: self.output.apply(variance, 2) })
    }

    /// Each target's, side by side.
    pub fn covariance(&self, task: &Task, x: &Matrix, with_noise: bool) -> Result<Matrix> {
        let of = |member: &Member| {
            member.joined(|_, posterior| {
                posterior.covariance(task, x, with_noise)?.repeated(posterior.problem().targets())
            })
        };
        if let [only] = &self.members[..] {
            return Ok(self.output.apply(of(only)?, 2));
        }
        let (points, centre) = (x.rows(), self.predict(task, x, Quantity::Latent, false)?.mean);
        let mut total = Matrix::zeros(points, points * centre.cols())?;
        for member in &self.members {
            total.add_scaled(member.weight, &self.output.apply(of(member)?, 2));
            let mean = member
                .moments(|posterior| posterior.predict(task, x, Quantity::Latent, false))?
                .mean;
            let mut shift = self.output.apply(mean, 1);
            shift.add_scaled(-1.0, &centre);
            for (j, column) in total.columns_mut().enumerate() {
                let shift = shift.col(j / points);
                add_scaled(column, member.weight * shift[j % points], shift);
            }
        }
        Ok(total)
    }

    /// All the draws of the first target, then of the second, and so on. Each is from one member.
    pub fn sample(&self, task: &Task, x: &Matrix, draws: Draws) -> Result<Matrix> {
        let of = |number: usize, count: usize| {
            self.members[number].joined(|k, posterior| {
                let seed = draws.seed.wrapping_add((k + (number << 32)) as u64);
                posterior.sample(task, x, Draws { count, seed, ..draws })
            })
        };
        if self.members.len() == 1 {
            return Ok(self.output.apply(of(0, draws.count)?, 1));
        }
        let targets = self.output.scales.len();
        ensure_draws(x.rows() * targets, draws.count)?;
        let mut all = Matrix::zeros(x.rows(), targets * draws.count)?;
        for (number, places) in self.allot(draws).iter().enumerate().filter(|(_, p)| !p.is_empty())
        {
            for (j, draw) in of(number, places.len())?.columns().enumerate() {
                let (target, place) = (j / places.len(), places[j % places.len()]);
                all.col_mut(target * draws.count + place).copy_from_slice(draw);
            }
        }
        Ok(self.output.apply(all, 1))
    }

    /// The draws that fall to each member, by its weight.
    fn allot(&self, draws: Draws) -> Vec<Vec<usize>> {
        let mut stream = stream(draws.seed, usize::MAX);
        let mut places = vec![Vec::new(); self.members.len()];
        for place in 0..draws.count {
            let mut rest: f64 = stream.random();
            let is_reached = |member: &Member| {
                rest -= member.weight;
                rest < 0.0
            };
            places[self.members.iter().position(is_reached).unwrap_or(0)].push(place);
        }
        places
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::radial::{self, Mahalanobis, Radial};
    use crate::kernel::{Sum, White};
    use crate::numeric::vector::{mean, mean_square};
    use crate::solver::{SolverChoice, Trend};

    /// Two targets of unlike scales, under any of two sets of hyperparameters.
    fn fitted(chosen: &[usize], weights: &[f64]) -> FittedGp {
        let metric = Mahalanobis { columns: vec![0], per_column: false, rank: 0 };
        let signal = Arc::new(Radial::new(radial::named("gaussian", 0.0, false).unwrap(), metric));
        let model = GpModel {
            kernel: Sum::new(vec![signal, Arc::new(White)]).unwrap(),
            hyperparameters: Vec::new(),
            trend: Trend::Constant,
            solver: SolverChoice::DENSE,
            scales_targets: true,
        };
        let x = Matrix::from_fn(9, 1, |i, _| i as f64).unwrap();
        let y = Matrix::from_fn(9, 2, |i, j| (1 + 4 * j) as f64 * ((i + j) as f64).sin()).unwrap();
        let values =
            chosen.iter().map(|&k| [[0.6, 1.0, 0.01], [3.0, 2.0, 0.3]][k].to_vec()).collect();
        let (weights, scales) = (weights.to_vec(), vec![1.0, 5.0]);
        let state = FitState { values, weights, scales, jitter: 0.0, solver: "dense".into() };
        FittedGp::new(&Task::sequential(), &model, Observations::new(x, y, None).unwrap(), state)
            .unwrap()
    }

    #[test]
    fn a_mixture_has_the_moments_of_its_members_and_draws_that_agree() {
        let (task, x) = (&Task::sequential(), &Matrix::from_column(vec![1.5, 4.4, 9.5]));
        let (mixture, members) =
            (fitted(&[0, 1], &[0.3, 0.7]), [0, 1].map(|k| fitted(&[k], &[1.0])));
        let Moments { mean: centre, variance } =
            mixture.predict(task, x, Quantity::Observed, true).unwrap();
        let [a, b] =
            members.each_ref().map(|m| m.predict(task, x, Quantity::Observed, true).unwrap().mean);
        let [first, second] = members.each_ref().map(|m| m.covariance(task, x, true).unwrap());
        let covariance = mixture.covariance(task, x, true).unwrap();
        let draws =
            mixture.sample(task, x, Draws { with_noise: true, count: 20_000, seed: 1 }).unwrap();
        for (i, t) in (0..6).map(|k| (k % 3, k / 3)) {
            assert!((centre[(i, t)] - 0.3 * a[(i, t)] - 0.7 * b[(i, t)]).abs() < 1e-12);
            for (j, at) in (0..3).map(|j| (j, (i, 3 * t + j))) {
                let between = 0.3 * 0.7 * (a[(i, t)] - b[(i, t)]) * (a[(j, t)] - b[(j, t)]);
                assert!(
                    (covariance[at] - 0.3 * first[at] - 0.7 * second[at] - between).abs() < 1e-10
                );
            }
            assert!((covariance[(i, 3 * t + i)] / variance[(i, t)] - 1.0).abs() < 1e-10);
            let drawn = &draws.row(i)[20_000 * t..][..20_000];
            assert!((mean(drawn) - centre[(i, t)]).abs() < 0.03 * variance[(i, t)].sqrt());
            assert!((mean_square(drawn, centre[(i, t)]) / variance[(i, t)] - 1.0).abs() < 0.04);
        }
    }
}
