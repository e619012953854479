//! Whether the bands should vary, and whether the mean should have weights to match. The two are decided
//! apart, each by how the rows predict each other.

use super::scatter::{LeftOut, Scatter};
use crate::numeric::Matrix;
use crate::numeric::vector::{mean, standard_score};
use crate::regression::fitted::noise::VaryingNoise;
use crate::regression::model::NoiseRule;
use crate::regression::search::journal::{Entry, SearchMove};
use crate::runtime::{Error, Result, Task, if_solvable};

/// In standard errors: the gain in leave-one-out density that is worth trying weights for, and that which
/// is clear.
const WORTH_TRYING: f64 = 0.5;
const CLEAR: f64 = 2.3;
/// The rows keep their weights unless that loses so many, in squared error or in density.
const MOST_LOSS: f64 = 1.0;
/// With so few, the function under constant noise is too unsure to show how quiet the quiet rows are. So they
/// are weighted a second time.
const FEW_ROWS: usize = 2000;

/// A model that can be fitted again, with its rows weighted by their noise.
pub trait Reweighted: Sized {
    /// From the `latest` such fit, if there is one. The `factors` average 1, and `typical` is what they did.
    fn again(
        &self,
        latest: Option<Self>,
        factors: &[f64],
        typical: f64,
    ) -> Result<Option<(Self, LeftOut)>>;
}

pub struct NoiseChoice<T> {
    pub function: VaryingNoise,
    /// `None` if the mean was better without weights.
    pub weighted: Option<T>,
    /// Twice the negative log density of all the rows, each given the others.
    pub deviance: f64,
    /// In log density, over the best constant noise.
    pub gain: f64,
}

/// The errors of one fit, and what they show.
struct Judged {
    squares: Vec<f64>,
    deviances: Vec<f64>,
    scatter: Scatter,
}

pub struct NoiseTrial<'a> {
    pub task: &'a Task,
    pub rule: &'a NoiseRule,
    pub x: &'a Matrix,
}

fn less(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

impl NoiseTrial<'_> {
    fn judged(&self, left_out: &LeftOut) -> Result<Option<Judged>> {
        Ok(left_out.scatter(self.task, &self.rule.inputs, self.x)?.map(|scatter| Judged {
            squares: left_out.squares.clone(),
            deviances: left_out.deviances(|row| scatter.factors[row]),
            scatter,
        }))
    }

    /// `None` if the noise is to stay constant.
    pub fn choose<T: Reweighted>(
        &self,
        plain: &T,
        left_out: &LeftOut,
    ) -> Result<Option<NoiseChoice<T>>> {
        let Some(first) = self.judged(left_out)? else { return Ok(None) };
        let factor = left_out.constant_factor();
        let constant = left_out.deviances(|_| factor);
        let passes = |judged: &Judged, least: f64| {
            !self.rule.is_optional || standard_score(&less(&constant, &judged.deviances)) > least
        };
        if !passes(&first, WORTH_TRYING) {
            return Ok(None);
        }
        let is_no_worse = |(_, judged): &(T, Judged)| {
            let losses =
                [less(&judged.squares, &first.squares), less(&judged.deviances, &first.deviances)];
            losses.iter().all(|losses| standard_score(losses) < MOST_LOSS)
        };
        let tried = match self.with_weights(plain, &first) {
            // There may be no room for a second model beside the first.
            Err(Error::Memory(_)) => None,
            outcome => if_solvable(outcome)?.flatten(),
        };
        let (weighted, judged) =
            tried.filter(is_no_worse).map_or((None, first), |(fit, judged)| (Some(fit), judged));
        let deviance: f64 = judged.deviances.iter().sum();
        let gain = 0.5 * (constant.iter().sum::<f64>() - deviance);
        Ok(passes(&judged, CLEAR).then_some(NoiseChoice {
            function: judged.scatter.function,
            weighted,
            deviance,
            gain,
        }))
    }

    fn with_weights<T: Reweighted>(
        &self,
        plain: &T,
        first: &Judged,
    ) -> Result<Option<(T, Judged)>> {
        let mut latest: Option<(T, Judged)> = None;
        for _ in 0..1 + usize::from(self.x.rows() <= FEW_ROWS) {
            let (fit, judged) = latest.unzip();
            let factors = &judged.as_ref().unwrap_or(first).scatter.factors;
            // They are to average 1, so that the learned noise is the typical one.
            let typical = mean(factors);
            let factors: Vec<f64> = factors.iter().map(|factor| factor / typical).collect();
            let Some((fit, left_out)) = plain.again(fit, &factors, typical)? else {
                return Ok(None);
            };
            let Some(mut judged) = self.judged(&left_out)? else { return Ok(None) };
            judged.scatter.function.row_factors = factors;
            latest = Some((fit, judged));
        }
        Ok(latest)
    }

    pub fn entry<T>(&self, choice: &Option<NoiseChoice<T>>) -> Entry {
        Entry {
            kind: SearchMove::VaryingNoise,
            rows: self.x.rows(),
            gain: choice.as_ref().map(|it| it.gain),
        }
    }
}
