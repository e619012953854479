//! The generalised variogram method: hyperparameters by matching a spectrum, a variogram or a
//! covariance, with no factorisation of a kernel matrix.

mod closed_form;
mod cycles;
mod expectation;
mod matching;
mod peaks;
mod projection;
mod request;
mod scanned;
mod search;
mod spectrum;
mod start;
mod temporal;
mod waves;

pub use peaks::split_strongest;
pub use request::{Domain, Estimate, Options, PeriodDoubt, Request};
pub use scanned::scanned;
pub use start::{LEAST_STARTING_SHARE, located};

use std::borrow::Cow;

use crate::kernel::space::Hyperparameter;
use crate::kernel::{Kernel, Role, Spread};
use crate::numeric::robust::rows_without_strays;
use crate::require;
use crate::runtime::{Result, Task};
use crate::spectral::{Binning, Divergence, Pairs, Timeline};
use search::search;
use spectrum::Spectrum;
use temporal::Temporal;

/// The harmonics of a scanned period that a periodogram is extended to, within so many frequencies.
const HARMONICS: f64 = 3.5;
const MOST_FREQUENCIES: f64 = 2e5;

/// Periods and frequencies that the scan finds are held, since it knows them better than any match.
pub fn estimate(task: &Task, request: Request, options: &Options) -> Result<Estimate> {
    request.amplitude()?;
    // A stray input has no short lags to offer, and would stretch the bins and the frequencies.
    let rows = rows_without_strays(request.kernel.columns().into_iter().map(|j| request.x.col(j)));
    let usual = rows.map(|rows| [request.x, request.y].map(|all| all.select_rows(&rows)));
    let usual = usual.map(|[x, y]| x.and_then(|x| Ok((x, y?)))).transpose()?;
    let request = usual.as_ref().map_or(request, |(x, y)| Request { x, y, ..request });
    let found = scanned(task, request, &[], matches!(options.metric, Divergence::Whittle))?;
    if found.start.iter().all(Option::is_none) {
        return matched(task, request, options);
    }
    let roles = request.space(&found.start)?.suggestions;
    let hold = |(index, given): (usize, &Hyperparameter)| match found.start[index] {
        Some(value) if matches!(roles[index].role, Role::Period | Role::Frequency) => {
            Hyperparameter::fixed(value)
        }
        value => given.starting_at(value),
    };
    let hyperparameters: Vec<_> = request.hyperparameters.iter().enumerate().map(hold).collect();
    let mut options = options.clone();
    if let ([column], None) = (&request.kernel.columns()[..], &options.estimator.frequencies) {
        let Spread { low, high, .. } = Spread::of(request.x.col(*column));
        let count = HARMONICS * found.beyond * (high - low);
        options.estimator.frequencies = (0.0 < count && count < MOST_FREQUENCIES)
            .then(|| (0..=count as usize).map(|k| k as f64 / (high - low)).collect());
    }
    let estimate =
        matched(task, Request { hyperparameters: &hyperparameters, ..request }, &options)?;
    Ok(Estimate { doubt: found.doubt, ..estimate })
}

/// Without the scan.
pub fn matched(task: &Task, request: Request, options: &Options) -> Result<Estimate> {
    let (kernel, columns) = (request.kernel, request.kernel.columns());
    require!(
        kernel.properties().stationary,
        "GVM needs a stationary kernel or a walk, since it looks only at lags. Fit this kernel with GPRegressor"
    );
    require!(
        kernel.properties().proper || options.domain != Domain::Covariance,
        "domain='covariance' needs a stationary kernel: a walk, such as the default kernel, has no covariance. Give a kernel such as Matern(), or use domain='temporal' to match the variogram"
    );
    let by_lag = matches!(options.domain, Domain::Temporal | Domain::Covariance);
    let is_temporal_metric =
        matches!(options.metric, Divergence::Whittle | Divergence::L1 | Divergence::L2);
    let wants_spectrum = options.domain == Domain::Spectral || !is_temporal_metric;
    let advice = match options.domain {
        Domain::Covariance => "With domain='covariance', use the default metric, 'l1' or 'l2'",
        _ => "Use domain='temporal' with the default metric, 'l1' or 'l2'",
    };
    require!(is_temporal_metric || !by_lag, "this metric compares spectra. {advice}");
    require!(
        columns.len() <= 1 || !wants_spectrum,
        "a spectral metric needs one input, but the kernel reads {}. {advice}",
        columns.len()
    );
    if columns.len() <= 1 && !by_lag {
        let column = columns.first().copied().unwrap_or(0);
        let series = Timeline::new(task, request.x.col(column), Cow::Borrowed(request.y))?;
        if let Some(estimate) = closed_form::solve(task, request, column, &series, options)? {
            return Ok(estimate);
        }
        if let Some(spectrum) = Spectrum::new(task, kernel, column, series, options)? {
            let locate = |request: Request| located(task, request, false);
            return search(task, request, &spectrum, &options.metric, Some(&spectrum), &locate);
        }
        require!(
            !wants_spectrum || kernel.properties().proper,
            "a walk's spectrum is that of its increments, which needs evenly spaced inputs (gaps are fine). {advice}"
        );
    }
    let binning = Binning {
        bins: None,
        longest: None,
        most_pairs: 20_000_000,
        seed: options.seed,
        directional: false,
    };
    let pairs =
        if options.domain == Domain::Covariance { Pairs::Covariance } else { Pairs::Semivariance };
    let statistic = Temporal::new(task, request, pairs, binning)?;
    let metric = match &options.metric {
        Divergence::L1 | Divergence::L2 => options.metric.clone(),
        _ => statistic.least_squares(request.x.rows()),
    };
    search(task, request, &statistic, &metric, None, &|request| located(task, request, true))
}
