//! The members' weights, from how well their mixture predicts each row from the others.

use crate::numeric::normal::log_sum;
use crate::numeric::vector::{dot, mean, mean_square, scale};
use crate::numeric::{Matrix, cholesky};
use crate::regression::{FittedGp, Moments};
use crate::runtime::{Result, Task};

/// The pull towards equal weights, as a number of rows. Members that predict about equally well then
/// share the weight, and their mixture beats whichever would win by chance.
const SHRINKAGE: f64 = 10.0;
/// No member is kept for less than this weight, which would not be worth its memory and its time.
const LEAST_WEIGHT: f64 = 0.05;
/// In standard deviations, the most that an error of a count or under heavy tails can count for.
const LARGEST_ERROR: f64 = 3.0;

/// The pull is towards the members with more evidence. It weakens by a factor of e for each so many units
/// of log likelihood, times the root of the number of values, but no further than to this share.
const TEMPERATURE: f64 = 0.6;
const LEAST_FAVOUR: f64 = 0.05;

/// How well one model does.
pub struct Merit {
    /// In leave-one-out, for every observed value.
    pub errors: Vec<f64>,
    /// With sites, the variance that the model expects of each. Otherwise empty.
    pub variances: Vec<f64>,
    /// The log likelihood in the processes' units, which all the members share.
    pub evidence: f64,
    /// Whether that is owed to ties in y, or hides a wild tail. Such a model gets no weight, if there is
    /// any other.
    pub is_misled: bool,
    /// How many were learned from the rows.
    pub parameters: f64,
    /// That with which all the rows together measure the function's level.
    pub precision: f64,
}

impl Merit {
    /// For a model of what a first stage left, with so many effective parameters. The stage saw every
    /// row, which generalised cross-validation allows for.
    pub fn after_stage(mut self, freedom: f64, leverage: f64) -> Self {
        scale(&mut self.errors, (1.0 - leverage).recip());
        Self { evidence: self.evidence - freedom, ..self }
    }

    /// A Gaussian error is in the process's units, and that of a class is the root of its log loss, with
    /// the other sign for the first class.
    /// A copy would predict its original exactly, so if there are any, only the `distinct` rows count.
    pub fn of(task: &Task, fitted: &FittedGp, distinct: Option<&[usize]>) -> Result<Self> {
        let (mut errors, mut variances): (Vec<f64>, _) = (Vec::new(), Vec::new());
        match &fitted.sites {
            None if distinct.is_some() => {
                let alone = fitted.best().on_rows(task, distinct.unwrap_or_default())?;
                let mut found = alone.leave_one_out(task)?.mean;
                found.add_scaled(-1.0, &alone.problem().data()?.y);
                errors = found.into_vec();
            }
            None => {
                let mut found = fitted.members[0].leave_one_out(task, &fitted.parts)?.mean;
                found.add_scaled(-1.0, &fitted.output.latent(fitted.parts[0].y.clone())?);
                errors.extend(found.into_vec().into_iter().filter(|error| !error.is_nan()));
            }
            Some(sites) if sites.law.numeric().is_some() => {
                let Moments { mean, variance } = fitted.leave_one_out(task)?;
                errors.extend(
                    mean.col(0).iter().zip(&sites.data.responses).map(|(mean, it)| mean - it.y),
                );
                variances = variance.into_vec();
            }
            Some(sites) => {
                let (logs, rows) =
                    (fitted.leave_one_out_log_probabilities(task)?, sites.data.responses.iter());
                errors.extend(rows.enumerate().map(|(row, it)| {
                    (-logs[(row, it.y as usize)]).max(0.0).sqrt()
                        * if it.y == 0.0 { 1.0 } else { -1.0 }
                }));
            }
        }
        let (parameters, rows) =
            (fitted.best().values().len() as f64, fitted.best().problem().data()?);
        let precision = match &fitted.sites {
            Some(_) => rows.noise.iter().map(|variance| variance.recip()).sum(),
            None => rows.rows() as f64 / mean_square(&errors, 0.0),
        };
        let evidence = match &fitted.sites {
            Some(sites) => sites.state.log_evidence,
            None => fitted.members[0].posteriors.iter().map(|it| it.log_likelihood()).sum(),
        };
        Ok(Self { errors, variances, evidence, is_misled: false, parameters, precision })
    }
}

/// Errors that are mostly noise can hardly tell a simple model from one that also fits some of the noise,
/// but the evidence can. The favours average about 1.
fn favours(members: &[Merit]) -> Vec<f64> {
    let temperature = TEMPERATURE * (members[0].errors.len() as f64).sqrt();
    let logs: Vec<f64> = members
        .iter()
        .map(|it| {
            if it.is_misled { f64::MIN } else { (it.evidence - 0.5 * it.parameters) / temperature }
        })
        .collect();
    let log_mean = log_sum(&logs) - (logs.len() as f64).ln();
    logs.iter().map(|log| (log - log_mean).exp().max(LEAST_FAVOUR)).collect()
}

/// The weights with the least squared error, after the pull towards equality. The first member aside,
/// at most `most` get any. `emphasis` is how much each row counts, if there is one error to a row.
pub fn stacked(members: &[Merit], emphasis: &[f64], most: usize) -> Result<Vec<f64>> {
    // The hyperparameters have seen every row. Most are held by a prior, so each is charged half of what
    // Akaike's criterion would ask.
    let charges: Vec<f64> =
        members.iter().map(|it| (1.0 + it.parameters / it.errors.len() as f64).sqrt()).collect();
    let on_common_scale = |row: usize, k: usize| {
        let (error, variances) = (
            members[k].errors[row] * charges[k],
            members.iter().filter_map(|it| it.variances.get(row)),
        );
        match variances.copied().reduce(f64::min) {
            None => error,
            Some(least) if least.is_finite() => {
                (error / least.sqrt()).clamp(-LARGEST_ERROR, LARGEST_ERROR)
            }
            Some(_) => 0.0,
        }
    };
    let (rows, typical) = (members[0].errors.len(), mean(emphasis));
    let root =
        |row: usize| if emphasis.len() == rows { (emphasis[row] / typical).sqrt() } else { 1.0 };
    let errors =
        Matrix::from_fn(rows, members.len(), |row, k| root(row) * on_common_scale(row, k))?;
    let squares = errors.columns().map(|errors| mean_square(errors, 0.0));
    let ridge = SHRINKAGE * squares.fold(f64::INFINITY, f64::min);
    let (count, favours) = (members.len(), favours(members));
    let gram = Matrix::from_fn(count, count, |i, j| {
        dot(errors.col(i), errors.col(j)) + ridge / favours[i] * f64::from(i == j)
    })?;
    // There are few members, so every subset is tried.
    let mut best = (0.0, (0..count).map(|k| f64::from(k == 0)).collect());
    for subset in (1..1usize << count).filter(|subset| (subset >> 1).count_ones() as usize <= most)
    {
        let chosen: Vec<usize> = (0..count).filter(|k| subset >> k & 1 == 1).collect();
        if chosen.iter().any(|&k| members[k].is_misled) {
            continue;
        }
        let mut factor =
            Matrix::from_fn(chosen.len(), chosen.len(), |i, j| gram[(chosen[i], chosen[j])])?;
        let (task, mut solved) =
            (&Task::sequential(), Matrix::from_column(vec![1.0; chosen.len()]));
        if cholesky::factor(task, factor.view_mut()).is_err() {
            continue;
        }
        cholesky::solve(task, factor.view(), solved.view_mut())?;
        // The least sum of squares with weights that add up to 1 is the reciprocal of this.
        let total: f64 = solved.col(0).iter().sum();
        if total > best.0 && solved.col(0).iter().all(|part| part / total >= LEAST_WEIGHT) {
            best = (total, vec![0.0; count]);
            chosen.iter().zip(solved.col(0)).for_each(|(&k, part)| best.1[k] = part / total);
        }
    }
    Ok(best.1)
}
