//! Each training row, predicted from all the others.

use super::moments::mixed;
use super::responses::WIDEST_LOG_RATE;
use crate::likelihood::sites::Response;
use crate::numeric::normal::{NormalLaw, log_sum, tail};
use crate::numeric::{Matrix, blocks};
use crate::regression::fitted::member::Member;
use crate::regression::inference::sites::{cavities, interleaved};
use crate::regression::warp::Expansion;
use crate::regression::{Conditioned, FittedGp, FittedSites, Moments, Warp};
use crate::runtime::{Error, Result, Task};
use crate::solver::Quantity;

/// A cavity is found by subtracting its site's variance. Where the site is this many times wider, that
/// leaves too few digits, and the posterior serves instead, since the site hardly moved it.
const WEAK: f64 = 1e8;

impl FittedGp {
    /// One member's moments in the processes' units, with any varying noise in place of the rows' own.
    pub(super) fn left_out(&self, task: &Task, member: &Member) -> Result<Moments> {
        let mut found = member.leave_one_out(task, &self.parts)?;
        let Some(varying) = &self.varying_noise else { return Ok(found) };
        let rows = self.data()?.observations;
        let (noise, factors) = (member.own_noise(&rows.x)?, varying.factors(&rows.x, &found.mean)?);
        for (i, variance) in found.variance.col_mut(0).iter_mut().enumerate() {
            let own = noise[(i, 0)] / rows.weight(i);
            *variance = (*variance - own).max(0.0) + own * factors[i] / varying.row_factor(i);
        }
        Ok(found)
    }

    /// Each observation given the others. The members keep their weights.
    pub fn leave_one_out(&self, task: &Task) -> Result<Moments> {
        if let Some(sites) = &self.sites {
            return self.moments_from_cavities(task, sites);
        }
        let of = |member: &Member| {
            let mut found = self.scaled(self.left_out(task, member)?);
            self.for_each_warped(&mut found, |warp, _, mean, variance| {
                let expansion = Expansion::new(warp, mean, variance);
                if variance.is_finite() {
                    (expansion.mean, expansion.variance(variance))
                } else {
                    (warp.inverse(mean), variance)
                }
            });
            Ok((member.weight, found))
        };
        let [mut mean, variance] = mixed(task.map(self.weighted_members(), of)?)?;
        if self.output.has_floor {
            mean.col_mut(0).iter_mut().for_each(|mean| *mean = mean.max(0.0));
        }
        Ok(Moments { mean, variance })
    }

    /// For each training observation, the probability of a smaller one given all the others. NaN
    /// where those say nothing of it.
    pub fn leave_one_out_probabilities(&self, task: &Task) -> Result<Matrix> {
        if let Some(sites) = &self.sites {
            return self.probabilities_from_cavities(task, sites);
        }
        let z = self.output.latent(self.data()?.observations.y)?;
        let of = |member: &Member| Ok((member.weight, self.left_out(task, member)?));
        let parts = task.map(self.weighted_members(), of)?;
        Matrix::from_fn(z.rows(), z.cols(), |i, j| {
            let below = |Moments { mean, variance }: &Moments| match variance[(i, j)] {
                f64::INFINITY => f64::NAN,
                variance => tail((mean[(i, j)] - z[(i, j)]) / variance.sqrt().max(1e-150)),
            };
            parts.iter().map(|(weight, part)| weight * below(part)).sum()
        })
    }

    /// For each training row and each class, the log probability given the other rows' sites.
    pub fn leave_one_out_log_probabilities(&self, task: &Task) -> Result<Matrix> {
        let sites =
            self.sites.as_ref().ok_or_else(|| Error::invalid("the model has no classes"))?;
        let (members, latents) = (self.cavities_by_member(task)?, sites.model.likelihood.latents());
        Matrix::from_fn(sites.data.responses.len(), latents.max(2), |row, class| {
            let response = Response::of(class as f64);
            let term = |(weight, laws): &(f64, Vec<NormalLaw>)| {
                weight.ln() + sites.law.log_predictive(response, &laws[row * latents..][..latents])
            };
            log_sum(&members.iter().map(term).collect::<Vec<_>>())
        })
    }

    /// For each member with any weight, the latent functions at each training row given the other rows.
    fn cavities_by_member(&self, task: &Task) -> Result<Vec<(f64, Vec<NormalLaw>)>> {
        task.map(self.weighted_members(), |member| {
            let each = member.posteriors.iter().map(|posterior| cavities_of(task, posterior));
            Ok((member.weight, interleaved(each.collect::<Result<_>>()?)))
        })
    }

    /// Each response given the sites of the others.
    fn moments_from_cavities(&self, task: &Task, sites: &FittedSites) -> Result<Moments> {
        let law = sites.numeric_law()?;
        let moments = |(f, response): (NormalLaw, &Response)| {
            let (mean, variance) = match self.rate_limit {
                None if self.is_warped() => {
                    let (variance, trials) = (f.variance.min(WIDEST_LOG_RATE), response.exposure);
                    let share = Expansion::new(&Warp::LOGIT_LINK, f.mean, variance);
                    (trials * share.mean, trials * trials * share.variance(variance))
                }
                None => (f.mean, f.variance),
                Some(_) if f.variance.is_infinite() => {
                    (response.exposure * f.mean.exp(), f.variance)
                }
                Some(limit) => {
                    let kept = f.variance * limit.share(f.mean, f.variance);
                    let mean = response.exposure * (f.mean + self.rate_shift() + 0.5 * kept).exp();
                    (mean, mean * mean * kept.exp_m1())
                }
            };
            (
                mean,
                variance
                    + if variance.is_finite() {
                        law.noise_variance(mean, variance, response.exposure)
                            / if sites.law.divides_noise(*response) { response.weight } else { 1.0 }
                            + response.known_noise
                    } else {
                        0.0
                    },
            )
        };
        let part = |(weight, laws): (f64, Vec<NormalLaw>)| {
            let (mean, variance) = laws.into_iter().zip(&sites.data.responses).map(moments).unzip();
            (
                weight,
                Moments {
                    mean: Matrix::from_column(mean),
                    variance: Matrix::from_column(variance),
                },
            )
        };
        let [mean, variance] =
            mixed(self.cavities_by_member(task)?.into_iter().map(part).collect())?;
        Ok(Moments { mean, variance })
    }

    /// A response may be discrete, so each also has half the probability of an equal one.
    fn probabilities_from_cavities(&self, task: &Task, sites: &FittedSites) -> Result<Matrix> {
        let (law, members, responses) =
            (sites.numeric_law()?, self.cavities_by_member(task)?, &sites.data.responses);
        let widest = if self.is_warped() { WIDEST_LOG_RATE } else { f64::MAX };
        let below = |row: usize| -> f64 {
            let of = |f: NormalLaw| {
                if f.variance <= widest {
                    law.probability_below(responses[row], f)
                } else {
                    f64::NAN
                }
            };
            members.iter().map(|(weight, laws)| weight * of(laws[row])).sum()
        };
        let pieces = task
            .map(blocks(0..responses.len(), 256), |rows| Ok(rows.map(below).collect::<Vec<_>>()))?;
        Ok(Matrix::from_column(pieces.concat()))
    }
}

fn cavities_of(task: &Task, posterior: &Conditioned) -> Result<Vec<NormalLaw>> {
    let data = posterior.problem().data()?;
    let mut found: Vec<NormalLaw> = cavities(data, &posterior.row_precision(task)?).collect();
    let is_weak = |&row: &usize| data.noise[row] > WEAK * found[row].variance;
    let weak: Vec<usize> = (0..data.rows()).filter(is_weak).collect();
    if !weak.is_empty() {
        let f = posterior.predict(task, &data.x.select_rows(&weak)?, Quantity::Observed, true)?;
        for (k, &row) in weak.iter().enumerate() {
            found[row] = NormalLaw { mean: f.mean[(k, 0)], variance: f.variance[k] };
        }
    }
    Ok(found)
}
