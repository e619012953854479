//! Joint covariances and draws.

use rand::Rng;

use super::Points;
use crate::numeric::Matrix;
use crate::numeric::vector::{add_scaled, multiply, scale};
use crate::regression::fitted::member::Member;
use crate::regression::warp::Expansion;
use crate::regression::{FittedGp, Moments};
use crate::runtime::{Result, Stream, Task, normal, refuse_overflow, stream};
use crate::solver::{Draws, Quantity, ensure_draws};

impl FittedGp {
    /// The components of the mixture: each one's weight, its member, and the number of its fill.
    fn components(&self, points: &Points) -> Vec<(f64, &Member, usize)> {
        let versions = points.versions();
        let each = |member: &'_ Member| member.weight / versions as f64;
        self.weighted_members()
            .flat_map(|member| (0..versions).map(move |k| (each(member), member, k)))
            .collect()
    }

    /// One component's mean, and each target's covariance.
    fn joint(
        &self,
        task: &Task,
        member: &Member,
        x: &Matrix,
        with_noise: bool,
    ) -> Result<[Matrix; 2]> {
        let adds_noise = with_noise && self.varying_noise.is_some();
        let mut covariance =
            self.output.scaled(member.covariance(task, x, with_noise && !adds_noise)?, 2);
        let Moments { mut mean, .. } = self.latent(task, member, x, Quantity::Latent, false)?;
        let (m, mut noise) = (x.rows(), self.noise(task, member, x, Some(&mean))?);
        (0..m).filter(|_| adds_noise).for_each(|i| covariance[(i, i)] += noise[(i, 0)]);
        let shares =
            self.shares(&mean, |i| covariance[(i, i)] + f64::from(!with_noise) * noise[(i, 0)]);
        let roots: Vec<f64> = shares.iter().map(|share| share.sqrt()).collect();
        multiply(noise.col_mut(0), &shares);
        for (column, &root) in covariance.columns_mut().zip(&roots) {
            multiply(column, &roots);
            scale(column, root);
        }
        for (target, warp) in self.output.warps.iter().enumerate() {
            let Some(warp) = warp else { continue };
            let expand = |i: usize| {
                let variance =
                    covariance[(i, target * m + i)] + f64::from(!with_noise) * noise[(i, target)];
                let expansion = Expansion::new(warp, mean[(i, target)], variance.max(0.0));
                mean[(i, target)] = expansion.mean;
                expansion.series()
            };
            let series: Vec<_> = (0..m).map(expand).collect();
            task.map(covariance.columns_mut().skip(target * m).zip(&series), |(column, b)| {
                column
                    .iter_mut()
                    .zip(&series)
                    .for_each(|(entry, a)| *entry = a.covariance(b, *entry));
                Ok(())
            })?;
        }
        Ok([mean, covariance])
    }

    /// The covariance matrix of each target, side by side.
    pub fn covariance(&self, task: &Task, points: &Points, with_noise: bool) -> Result<Matrix> {
        let mut covariance = self.mixed_covariance(task, points, with_noise)?;
        for (j, column) in covariance.columns_mut().enumerate().filter(|_| with_noise) {
            column[j % points.rows()] += points.known_noise(j % points.rows());
        }
        let Some(sites) = &self.sites else { return Ok(covariance) };
        for (j, column) in covariance.columns_mut().enumerate() {
            column
                .iter_mut()
                .enumerate()
                .for_each(|(i, entry)| *entry *= points.exposure(i) * points.exposure(j));
        }
        if with_noise {
            let (law, mean) =
                (sites.numeric_law()?, self.predict(task, points, Quantity::Latent, false)?.mean);
            (0..points.rows()).for_each(|i| {
                covariance[(i, i)] +=
                    law.noise_variance(mean[(i, 0)], covariance[(i, i)], points.exposure(i))
            });
        }
        let variances: Vec<f64> = (0..points.rows()).map(|i| covariance[(i, i)]).collect();
        self.refuse_overflow(std::iter::once(&variances[..]))?;
        Ok(covariance)
    }

    fn mixed_covariance(&self, task: &Task, points: &Points, with_noise: bool) -> Result<Matrix> {
        let (components, m) = (self.components(points), points.rows());
        let of = |member, fill| self.joint(task, member, &points.version(fill), with_noise);
        if let [(_, member, fill)] = components[..] {
            return of(member, fill).map(|[_, covariance]| covariance);
        }
        let (mut centre, mut total) = (Matrix::default(), Matrix::default());
        for (weight, member, fill) in components {
            let [mut shift, covariance] = of(member, fill)?;
            // Only now, so that too many points are refused at once.
            if total.rows() == 0 {
                centre = self.at_unit_exposure(task, points, Quantity::Latent, false)?.mean;
                total = Matrix::zeros(m, covariance.cols())?;
            }
            total.add_scaled(weight, &covariance);
            shift.add_scaled(-1.0, &centre);
            shift.columns_mut().for_each(|shift| scale(shift, weight.sqrt()));
            for (j, column) in total.columns_mut().enumerate() {
                add_scaled(column, shift[(j % m, j / m)], shift.col(j / m));
            }
        }
        Ok(total)
    }

    fn draws(&self, task: &Task, member: &Member, x: &Matrix, draws: Draws) -> Result<Matrix> {
        let adds_noise = draws.with_noise && self.varying_noise.is_some();
        let of_member = Draws { with_noise: draws.with_noise && !adds_noise, ..draws };
        let mut all = self.output.scaled(member.sample(task, x, of_member)?, 1);
        // A rate's shift is for its moments alone.
        let shift = self.rate_shift();
        if self.is_warped() || adds_noise {
            let noise = self.noise(task, member, x, None)?;
            if adds_noise {
                add_noise(&mut all, noise.col(0), &mut stream(!draws.seed, 1));
            }
            task.map(all.columns_mut().enumerate(), |(j, draw)| {
                let Some(warp) = &self.output.warps[j / draws.count] else { return Ok(()) };
                for (z, &noise) in draw.iter_mut().zip(noise.col(j / draws.count)) {
                    *z = if draws.with_noise {
                        warp.inverse(*z)
                    } else {
                        Expansion::new(warp, *z - shift, noise).mean
                    };
                }
                Ok(())
            })?;
        }
        Ok(all)
    }

    /// All the draws of the first target or latent function, then of the second, and so on. With sites
    /// and noise, they are of the one response.
    pub fn sample(&self, task: &Task, points: &Points, draws: Draws) -> Result<Matrix> {
        let mut values = self.mixed_draws(task, points, draws)?;
        if let Some(sites) = &self.sites {
            points.expose(&mut values, 1);
            refuse_overflow(values.columns(), "a draw overflows")?;
            if draws.with_noise {
                values = self.responses_given(task, sites, points, draws, values)?;
            }
        }
        if draws.with_noise {
            add_noise(&mut values, &points.noise, &mut stream(!draws.seed, 2));
        }
        Ok(values)
    }

    /// Each draw is from one component.
    fn mixed_draws(&self, task: &Task, points: &Points, draws: Draws) -> Result<Matrix> {
        let components = self.components(points);
        let of = |number: usize, count: usize| {
            let ((_, member, fill), seed) =
                (components[number], draws.seed.wrapping_add((number as u64) << 32));
            self.draws(task, member, &points.version(fill), Draws { count, seed, ..draws })
        };
        if components.len() == 1 {
            return of(0, draws.count);
        }
        let targets = self.output.scales.len();
        ensure_draws(points.rows() * targets, draws.count)?;
        let mut all = Matrix::zeros(points.rows(), targets * draws.count)?;
        let allotted =
            allot(&components.iter().map(|component| component.0).collect::<Vec<_>>(), draws);
        for (number, places) in allotted.iter().enumerate().filter(|(_, places)| !places.is_empty())
        {
            for (j, draw) in of(number, places.len())?.columns().enumerate() {
                let (target, place) = (j / places.len(), places[j % places.len()]);
                all.col_mut(target * draws.count + place).copy_from_slice(draw);
            }
        }
        Ok(all)
    }
}

/// Normal noise, with a variance for each row.
fn add_noise(draws: &mut Matrix, variances: &[f64], stream: &mut Stream) {
    for draw in draws.columns_mut() {
        draw.iter_mut()
            .zip(variances)
            .for_each(|(value, variance)| *value += variance.sqrt() * normal(stream));
    }
}

/// The draws that fall to each component, by its weight.
fn allot(weights: &[f64], draws: Draws) -> Vec<Vec<usize>> {
    let mut stream = stream(draws.seed, usize::MAX);
    let mut places = vec![Vec::new(); weights.len()];
    for place in 0..draws.count {
        let mut rest: f64 = stream.random();
        let is_reached = |weight: &f64| {
            rest -= weight;
            rest < 0.0
        };
        places[weights.iter().position(is_reached).unwrap_or(0)].push(place);
    }
    places
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::kernel::radial::{self, Mahalanobis, Radial};
    use crate::kernel::{Sum, White};
    use crate::numeric::vector::{mean, mean_square};
    use crate::regression::{FitState, GpModel};
    use crate::solver::{Observations, SolverChoice, Trend};

    /// Two targets of unlike scales, under any of two sets of hyperparameters.
    fn fitted(chosen: &[usize], weights: &[f64]) -> FittedGp {
        let metric = Mahalanobis { columns: vec![0], per_column: false, ..Default::default() };
        let signal = Arc::new(Radial::new(radial::named("gaussian", 0.0, false).unwrap(), metric));
        let kernel = Sum::new(vec![signal, Arc::new(White)]).unwrap();
        let model = GpModel::new(kernel, Trend::Constant, SolverChoice::DENSE);
        let x = Matrix::from_fn(9, 1, |i, _| i as f64).unwrap();
        let y = Matrix::from_fn(9, 2, |i, j| (1 + 4 * j) as f64 * ((i + j) as f64).sin()).unwrap();
        let values =
            chosen.iter().map(|&k| [[0.6, 1.0, 0.01], [3.0, 2.0, 0.3]][k].to_vec()).collect();
        let (weights, scales) = (weights.to_vec(), vec![1.0, 5.0]);
        let state = FitState {
            values,
            weights,
            scales,
            warps: vec![None; 2],
            has_floor: false,
            rate_shift: 0.0,
            varying_noise: None,
            jitter: 0.0,
            solver: "dense".into(),
        };
        FittedGp::new(
            &Task::sequential(),
            &model,
            Observations::new(x, y, None).unwrap().into(),
            state,
        )
        .unwrap()
    }

    #[test]
    fn a_mixture_has_the_moments_of_its_members_and_draws_that_agree() {
        let (task, x) = (&Task::sequential(), &Matrix::from_column(vec![1.5, 4.4, 9.5]).into());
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
