//! Starting frequencies and periods from the spectrum.

use crate::gvm::{LEAST_STARTING_SHARE, Options, Request, estimate, located};
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::kernel::{Kernel, Role};
use crate::runtime::{Result, Task};

/// Starts for a likelihood search. With `everything`, all free values come from GVM; otherwise only
/// what a spectrum can locate among the values left to the data.
pub fn spectral_start(
    task: &Task,
    request: Request,
    everything: bool,
    seed: u64,
) -> Result<Vec<Option<f64>>> {
    let parts = request.kernel.start_requests();
    let has_open_peak = parts.peaks.iter().any(|peak| request.is_open(peak.frequency[0]));
    let has_spectrum =
        request.kernel.properties().stationary && request.kernel.columns().len() == 1;
    if !(everything || (has_open_peak && has_spectrum)) {
        return located(task, request, true);
    }
    let hold = |given: &Hyperparameter| {
        if given.value.is_some() && !everything {
            Hyperparameter { bounds: Bounds::Fixed, ..*given }
        } else {
            *given
        }
    };
    let hyperparameters: Vec<_> = request.hyperparameters.iter().map(hold).collect();
    let values = estimate(
        task,
        Request { hyperparameters: &hyperparameters, ..request },
        &Options::whittle(seed),
    )?
    .values;
    let space = request.space(&vec![None; values.len()])?;
    let start = |(index, value): (usize, f64)| {
        let is_variance = matches!(space.suggestions[index].role, Role::Amplitude | Role::Noise);
        let least = if is_variance {
            LEAST_STARTING_SHARE * space.suggestions[index].start
        } else {
            f64::NEG_INFINITY
        };
        (hyperparameters[index].bounds != Bounds::Fixed || request.is_open(index))
            .then(|| space.clamp(index, value.max(least)))
    };
    Ok(values.into_iter().enumerate().map(start).collect())
}
