//! Draws of the hyperparameters, for predictions that average over what the rows leave in doubt.
//!
//! The gain fades as the rows grow while the cost rises, so the work is fixed: Hamiltonian Monte
//! Carlo while it buys enough evaluations, and then weighted draws from Laplace's approximation.

mod density;
mod prior;

use super::Conditioned;
use super::start::Fitting;
use crate::kernel::space::Hyperparameter;
use crate::numeric::Matrix;
use crate::numeric::vector::varies;
use crate::optimize::{
    ChainLength, Laplace, Limits, MirroredDraws, Objective, curvature_at, hamiltonian, maximize,
};
use crate::prior::Prior;
use crate::runtime::{Error, Result, Task, fill_normal, stream};
use density::PosteriorDensity;
pub(super) use prior::TypicalPairs;
use prior::WeakPrior;

/// Hyperparameter values, each set with its weight.
type Weighted = Vec<(Vec<f64>, f64)>;

/// The work that sampling may take, in nanoseconds of a nominal core.
const BUDGET: f64 = 4e8;
/// The least and the most evaluations for a chain. With fewer it does no better than Laplace's
/// approximation, and more gain nothing.
const EVALUATIONS: (usize, usize) = (400, 1200);
const LEAPFROGS: usize = 5;
/// From the best values towards the posterior's mode, which the weak priors move.
const TO_THE_MODE: Limits = Limits { tolerance: 0.3, iterations: 6 };
/// Twice this many draws are made from Laplace's approximation, and this many are kept. Their log
/// weights are tempered to lie within the range below.
const LAPLACE_DRAWS: usize = 8;
const LOG_WEIGHT_RANGE: f64 = 2.0;

/// How many chains to run, and for how long, or `None` if the budget allows only Laplace's
/// approximation. It depends on the problem's size alone, so all exact solvers agree.
fn schedule(rows: usize, parameters: usize) -> Option<(usize, ChainLength)> {
    let n = rows as f64;
    let nanoseconds = 4e4 + n * n * (0.04 * n + 12.0 + 0.8 * parameters as f64);
    let evaluations = ((BUDGET / nanoseconds) as usize).min(EVALUATIONS.1);
    let chains = if evaluations >= 1000 { 4 } else { 2 };
    let iterations = evaluations / (chains * LEAPFROGS);
    let warm_up = iterations / 4;
    let length = ChainLength { warm_up, sampling: iterations - warm_up, leapfrogs: LEAPFROGS };
    (evaluations >= EVALUATIONS.0).then_some((chains, length))
}

/// Every prediction pays for each draw that is kept, and few hyperparameters need few.
fn kept_draws(parameters: usize) -> usize {
    (parameters + 5).clamp(8, 24)
}

/// The draws, with their weights. There are none if the model does not ask for them, or if the rows say
/// nothing.
pub fn draws(fitting: Fitting, best: &Conditioned, evaluations: &mut usize) -> Result<Weighted> {
    let (Fitting { task, model, options, data }, problem) = (fitting, best.problem());
    if data.rows() > model.averaging.most_rows
        || problem.contrasts() < 2
        || !problem.data()?.y.columns().any(varies)
    {
        return Ok(Vec::new());
    }
    let for_draws = |given: &Hyperparameter| {
        let is_replaced =
            |prior: &Prior| model.averaging.learns_spread && matches!(prior, Prior::Pooled { .. });
        Hyperparameter { prior: given.prior.filter(|prior| !is_replaced(prior)), ..*given }
    };
    let given: Vec<_> = model.hyperparameters.iter().map(for_draws).collect();
    let space = &problem.space(problem.amplitude, &given)?;
    if space.free.is_empty() {
        return Ok(Vec::new());
    }
    let prior = &WeakPrior::new(problem, space, best.values())?;
    let density = || PosteriorDensity::new(task, best.solver(), space, prior);
    let (mut first, seed) = (density(), options.seed);
    let mut sample = || {
        let start = first.point_of(best.values())?;
        let unbounded = vec![(f64::NEG_INFINITY, f64::INFINITY); start.len()];
        let start = maximize(task, &mut first, start, &unbounded, TO_THE_MODE)?.point;
        let Some((chains, length)) = schedule(problem.rows(), best.values().len()) else {
            return laplace(task, &mut first, &start, seed);
        };
        let chains = task.map(0..chains, |chain| {
            let mut density = density();
            let points =
                hamiltonian(task, &mut density, start.clone(), length, &mut stream(seed, chain))?;
            Ok((points, density.evaluations))
        })?;
        first.evaluations += chains.iter().map(|(_, count)| count).sum::<usize>();
        let points: Vec<Vec<f64>> = chains.into_iter().flat_map(|(points, _)| points).collect();
        let count = kept_draws(start.len());
        Ok((1..=count)
            .map(|k| (points[k * points.len() / count - 1].clone(), 1.0 / count as f64))
            .collect())
    };
    let points = match sample() {
        // At the limit of precision, where the rows leave no doubt that could be resolved.
        Err(Error::BadPoint(_)) => Vec::new(),
        outcome => outcome?,
    };
    *evaluations += first.evaluations;
    points.into_iter().map(|(point, weight)| Ok((first.values_at(&point)?, weight))).collect()
}

/// Opposite pairs of normal draws about the mode. Their importance weights are tempered, since in
/// many dimensions one draw would otherwise take all.
fn laplace(
    task: &Task,
    density: &mut PosteriorDensity,
    mode: &[f64],
    seed: u64,
) -> Result<Weighted> {
    let normal = Laplace::new(task, mode.to_vec(), curvature_at(density, mode)?)?;
    let (mut pairs, mut shifts) = (Vec::new(), Matrix::zeros(mode.len(), LAPLACE_DRAWS)?);
    fill_normal(&mut stream(seed, 0), shifts.as_mut_slice());
    for MirroredDraws { points, log_density } in normal.draws(task, shifts)? {
        let weighted = |mut point: Vec<f64>| {
            let log_weight = density.value(&mut point)?.value - log_density;
            Ok((point, log_weight))
        };
        match points.into_iter().map(weighted).collect::<Result<Weighted>>() {
            Err(Error::BadPoint(_)) => {}
            outcome => pairs.push(outcome?),
        }
    }
    // Only poor pairs lose their turn. Choosing among sound ones would bias the draws that are left.
    let level = |pair: &Weighted| 0.5 * (pair[0].1 + pair[1].1);
    let sound = pairs.iter().map(level).fold(f64::MIN, f64::max) - LOG_WEIGHT_RANGE;
    pairs.sort_by(|a, b| level(b).min(sound).total_cmp(&level(a).min(sound)));
    let mut drawn: Weighted = pairs.into_iter().flatten().take(LAPLACE_DRAWS).collect();
    let logs = || drawn.iter().map(|(_, log)| *log);
    let (highest, lowest) = (logs().fold(f64::MIN, f64::max), logs().fold(f64::MAX, f64::min));
    let power = (LOG_WEIGHT_RANGE / (highest - lowest)).min(1.0);
    drawn.iter_mut().for_each(|(_, weight)| *weight = (power * (*weight - highest)).exp());
    let total: f64 = drawn.iter().map(|(_, weight)| weight).sum();
    Ok(drawn.into_iter().map(|(point, weight)| (point, weight / total)).collect())
}
