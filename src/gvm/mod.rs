//! The generalised variogram method: hyperparameters by matching a spectrum, a variogram or a
//! covariance, with no factorisation of a kernel matrix.

mod closed_form;
mod cycles;
mod expectation;
mod matching;
mod peaks;
mod projection;
mod request;
mod search;
mod spectrum;
mod start;
mod temporal;
mod waves;

pub use peaks::split_strongest;
pub use request::{Domain, Estimate, Options, Request};
pub use start::{LEAST_STARTING_SHARE, located};

use crate::kernel::Kernel;
use crate::require;
use crate::runtime::{Result, Task};
use crate::spectral::{Binning, Divergence, Pairs, Timeline};
use search::search;
use spectrum::Spectrum;
use temporal::Temporal;

pub fn estimate(task: &Task, request: Request, options: &Options) -> Result<Estimate> {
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
        let series = Timeline::new(task, request.x.col(column), request.y.clone())?;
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
