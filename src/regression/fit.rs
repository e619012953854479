//! Choosing the hyperparameters.

use std::sync::Arc;

use super::climb::Climber;
use super::model::{FittedGp, Specification};
use super::spectral::spectral_start;
use super::{collapse, jitter, partition, start};
use crate::gvm::{Request, split_strongest};
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::kernel::{Cycle, Kernel, Peak};
use crate::optimize::Stop;
use crate::require;
use crate::runtime::{Error, Result, Task};
use crate::solver::{Method, Observations};

/// How far below the optimum another period may start and still be fitted.
const RIVAL_MARGIN: f64 = 15.0;

#[derive(Debug, Clone)]
pub struct Search {
    pub hyperparameters: Vec<Hyperparameter>,
    /// If false, the starting values are kept.
    pub optimize: bool,
    /// Whether every free value starts from GVM, rather than only unknown frequencies and periods.
    pub start_from_gvm: bool,
    /// The most that one search may take.
    pub iterations: usize,
    /// The first and last start to search from. Start 0 is from the data, and the others are random.
    pub starts: (usize, usize),
    pub seed: u64,
    /// Whether a weak prior holds the length scales together.
    pub tie_lengths: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct Report {
    pub stop: Stop,
    /// Of the best search.
    pub iterations: usize,
    /// Of all searches, and the final conditioning.
    pub evaluations: usize,
    /// The log likelihood that the best search reached, with any prior.
    pub value: f64,
}

pub fn fit(
    task: &Task,
    specification: &Specification,
    search: &Search,
    data: Observations,
) -> Result<(FittedGp, Report)> {
    let (expected, data) = (specification.kernel.n_parameters(), Arc::new(data));
    require!(search.hyperparameters.len() == expected, "the kernel has {expected} hyperparameters");
    let (hyperparameters, evaluations) = partition::settle(task, specification, search, &data)?;
    let (given, search) = (search, Search { hyperparameters, ..search.clone() });
    let (mut model, mut report) = fit_from(task, specification, &search, data.clone())?;
    report.evaluations += evaluations;
    let period = rival_period(task, specification, &search, &model, &mut report.evaluations)?;
    for values in period.into_iter().chain(rival_peaks(specification, &search, &model)) {
        let start = |(given, value): (&Hyperparameter, f64)| Hyperparameter {
            value: Some(value),
            ..*given
        };
        let hyperparameters = search.hyperparameters.iter().zip(values).map(start).collect();
        let again = Search { hyperparameters, start_from_gvm: false, starts: (0, 0), ..search };
        let (rival, second) = match fit_from(task, specification, &again, data.clone()) {
            Err(Error::SolverLimit(_)) => continue,
            outcome => outcome?,
        };
        let evaluations = report.evaluations + second.evaluations;
        if rival.log_likelihood() > model.log_likelihood() + 1.0 {
            (model, report) = (rival, second);
        }
        report.evaluations = evaluations;
    }
    if let Some(afresh) = collapse::second_opinion(task, given, &model)? {
        match fit_from(task, specification, &afresh, data) {
            Ok((rival, second)) => {
                report.evaluations += second.evaluations;
                if collapse::is_confirmed(&model, &rival) {
                    report.stop = Stop::Collapsed;
                }
            }
            Err(Error::SolverLimit(_) | Error::Invalid(_)) => {}
            Err(error) => return Err(error),
        }
    }
    Ok((model, report))
}

/// A start at a multiple or a half of a period that came from the data, if it comes close unfitted.
/// The likelihood can see a weak fundamental that leakage hides from the periodogram.
fn rival_period(
    task: &Task,
    specification: &Specification,
    search: &Search,
    model: &FittedGp,
    evaluations: &mut usize,
) -> Result<Option<Vec<f64>>> {
    let (given, surface) = (&search.hyperparameters, model.surface());
    let mut best = (model.log_likelihood() - RIVAL_MARGIN, None);
    for Cycle { period, length, variance, .. } in
        specification.kernel.start_requests().cycles.into_iter().filter(|_| search.optimize)
    {
        for factor in
            [0.5, 2.0, 3.0].into_iter().filter(|_| given[period] == Hyperparameter::LEARNED)
        {
            let mut values = model.values().to_vec();
            values[period] *= factor;
            // A long length scale leaves one sinusoid, of variance about variance / length^2.
            if given[length].bounds == Bounds::Auto && given[variance].bounds == Bounds::Auto {
                values[variance] /= (values[length] / 3.0).max(1.0).powi(2);
                values[length] = values[length].min(3.0) / factor;
            }
            *evaluations += 1;
            match surface.at(task, &values, false) {
                Ok((value, _)) if value > best.0 => best = (value, Some(values)),
                Ok(_) | Err(Error::SolverLimit(_)) => {}
                Err(error) => return Err(error),
            }
        }
    }
    Ok(best.1)
}

/// A start with an idle peak put to use, if the peaks came from a spectrum. The likelihood can part
/// two peaks that uneven sampling merges in the periodogram.
fn rival_peaks(
    specification: &Specification,
    search: &Search,
    model: &FittedGp,
) -> Option<Vec<f64>> {
    let (kernel, given) = (&specification.kernel, &search.hyperparameters);
    let parts = kernel.start_requests();
    let is_located =
        |peak: &Peak| search.start_from_gvm || given[peak.frequency[0]].value.is_none();
    (search.optimize && parts.peaks.iter().all(is_located))
        .then(|| split_strongest(kernel, given, model.values()))?
}

/// The fit, with any string boundaries moved by gradients alone.
pub(super) fn fit_from(
    task: &Task,
    specification: &Specification,
    search: &Search,
    data: Arc<Observations>,
) -> Result<(FittedGp, Report)> {
    let amplitude = start::amplitude(&data, specification.trend)?;
    let request = Request {
        kernel: &specification.kernel,
        hyperparameters: &search.hyperparameters,
        x: &data.x,
        y: &data.y,
    };
    let located = spectral_start(task, request, search.start_from_gvm, search.seed)?;
    let space = request.space_for(&located, amplitude)?;
    let problem = specification.problem(task, data, amplitude)?;
    let mut report = Report { stop: Stop::Converged, iterations: 0, evaluations: 1, value: 0.0 };
    let methods = specification.methods(task, &problem, &space.start)?;
    let model = Method::first_that_applies(&methods, |method, may_switch| {
        let (mut values, mut least_jitter) = (space.start.clone(), 0.0);
        if search.optimize && !space.free.is_empty() {
            let climber = Climber {
                task,
                specification,
                method,
                may_switch,
                space: &space,
                search,
                amplitude,
            };
            let optimum = jitter::smallest_that_works(0.0, amplitude, |jitter| {
                least_jitter = jitter;
                climber.best(&problem.with_jitter(jitter), &mut report.evaluations)
            })?;
            (report.stop, report.iterations) = (optimum.stop, optimum.iterations);
            (values, report.value) = (space.values(&optimum.point), optimum.value);
        }
        let problem = problem.with_jitter(least_jitter);
        FittedGp::condition(task, specification, &problem, method, values, amplitude)
    })?;
    Ok((model, report))
}
