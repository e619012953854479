//! The members' weights, from how well their mixture predicts each row from the others.

use crate::numeric::vector::{dot, mean_square};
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

/// One model's leave-one-out errors, for every observed value.
pub struct LeftOut {
    pub errors: Vec<f64>,
    /// With sites, the variance that the model expects of each. Otherwise empty.
    variances: Vec<f64>,
}

impl LeftOut {
    /// A Gaussian error is in the process's units, and that of a class is its missing probability.
    pub fn of(task: &Task, fitted: &FittedGp) -> Result<Self> {
        let (mut errors, mut variances): (Vec<f64>, _) = (Vec::new(), Vec::new());
        match &fitted.sites {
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
                errors
                    .extend(rows.enumerate().map(|(row, it)| -logs[(row, it.y as usize)].exp_m1()));
            }
        }
        // The hyperparameters have seen every row. Most are held by a prior, so each is charged half of
        // what Akaike's criterion would ask.
        let charge = 1.0 + fitted.best().values().len() as f64 / errors.len() as f64;
        errors.iter_mut().for_each(|error| *error *= charge.sqrt());
        Ok(Self { errors, variances })
    }
}

/// The weights with the least squared error, after the pull towards equality. The first member aside,
/// at most `most` get any.
pub fn stacked(members: &[LeftOut], most: usize) -> Result<Vec<f64>> {
    let on_common_scale = |row: usize, k: usize| {
        let (error, variances) =
            (members[k].errors[row], members.iter().filter_map(|it| it.variances.get(row)));
        match variances.copied().reduce(f64::min) {
            None => error,
            Some(least) if least.is_finite() => {
                (error / least.sqrt()).clamp(-LARGEST_ERROR, LARGEST_ERROR)
            }
            Some(_) => 0.0,
        }
    };
    let errors = Matrix::from_fn(members[0].errors.len(), members.len(), on_common_scale)?;
    let squares = errors.columns().map(|errors| mean_square(errors, 0.0));
    let ridge = SHRINKAGE * squares.fold(f64::INFINITY, f64::min);
    let count = members.len();
    let gram = Matrix::from_fn(count, count, |i, j| {
        dot(errors.col(i), errors.col(j)) + ridge * f64::from(i == j)
    })?;
    // There are few members, so every subset is tried.
    let mut best = (0.0, (0..count).map(|k| f64::from(k == 0)).collect());
    for subset in (1..1usize << count).filter(|subset| (subset >> 1).count_ones() as usize <= most)
    {
        let chosen: Vec<usize> = (0..count).filter(|k| subset >> k & 1 == 1).collect();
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
