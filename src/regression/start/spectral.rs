//! Starting frequencies and periods from the spectrum.

use super::step::{Fitting, Start};
use super::values::OnValues;
use crate::gvm::{
    LEAST_STARTING_SHARE, Options, Request, located, matched, scanned, split_strongest,
};
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::kernel::{Cycle, Kernel, Peak, Role, Spread};
use crate::numeric::robust::range_without_strays;
use crate::regression::search::search;
use crate::regression::{Conditioned, GpModel, Report};
use crate::runtime::{Result, Task};

/// How far below the optimum another period may start and still be fitted.
const PERIOD_MARGIN: f64 = 15.0;

pub struct FromSpectrum;

impl FromSpectrum {
    pub fn is_asked_for(fitting: Fitting) -> bool {
        let parts = fitting.model.kernel.start_requests();
        fitting.options.start_from_gvm || !parts.peaks.is_empty() || !parts.cycles.is_empty()
    }
}

impl Start for FromSpectrum {
    fn before(&self, fitting: Fitting, report: &mut Report) -> Result<GpModel> {
        let Fitting { task, model, options, data } = fitting;
        let (kernel, hyperparameters) = (&model.kernel, &model.hyperparameters);
        let data = data.without_strays(&kernel.columns())?;
        let request = Request { kernel, hyperparameters, x: &data.x, y: &data.y };
        request.amplitude()?;
        let found = scanned(task, request, &data.noise, true)?;
        // A spectrum would lose what the scan found.
        let everything = options.start_from_gvm && found.beyond == 0.0;
        report.doubt = found.doubt;
        let model = model.starting_at(found.start);
        let request = Request { hyperparameters: &model.hyperparameters, ..request };
        Ok(model.starting_at(starts(task, request, everything, options.seed)?))
    }

    fn after(
        &self,
        fitting: Fitting,
        found: &Conditioned,
        evaluations: &mut usize,
    ) -> Result<Vec<GpModel>> {
        let all = [other_period(fitting, found, evaluations)?, other_peaks(fitting, found)];
        let start = |values: Vec<f64>| fitting.model.starting_at(values.into_iter().map(Some));
        Ok(all.into_iter().flatten().map(start).collect())
    }
}

/// One search, from the spectrum if the kernel asks for that.
pub fn search_once(fitting: Fitting) -> Result<(Conditioned, Report)> {
    let Fitting { task, model, options, data } = fitting;
    match FromSpectrum::is_asked_for(fitting) {
        true => search(
            task,
            &OnValues(&FromSpectrum).before(fitting, &mut Report::default())?,
            options,
            data,
        ),
        false => search(task, model, options, data),
    }
}

/// With `everything`, all free values come from GVM; otherwise only
/// what a spectrum can locate among the values left to the data.
fn starts(task: &Task, request: Request, everything: bool, seed: u64) -> Result<Vec<Option<f64>>> {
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
    let values = matched(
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

/// A start at a multiple or a half of a period that came from the data, if it comes close unfitted.
/// The likelihood can see a weak fundamental that leakage hides from the periodogram.
fn other_period(
    fitting: Fitting,
    found: &Conditioned,
    evaluations: &mut usize,
) -> Result<Option<Vec<f64>>> {
    let (given, surface) = (&fitting.model.hyperparameters, found.surface());
    let mut best = (found.log_likelihood() - PERIOD_MARGIN, None);
    for Cycle { column, period, length, variance } in fitting.model.kernel.start_requests().cycles {
        // Where rows are sparser than the cycles, the scan's rougher GP has judged these better.
        let (times, all) = (fitting.data.x.col(column), Spread::of(fitting.data.x.col(column)));
        let (low, high) = range_without_strays(times).unwrap_or((all.low, all.high));
        let is_dense = found.values()[period] * fitting.data.x.rows() as f64 > 2.0 * (high - low);
        for factor in
            [0.5, 2.0, 3.0].into_iter().filter(|_| is_dense && given[period].is_left_to_data())
        {
            let mut values = found.values().to_vec();
            values[period] *= factor;
            // A long length scale leaves one sinusoid, of variance about variance / length^2.
            if given[length].bounds == Bounds::Auto && given[variance].bounds == Bounds::Auto {
                values[variance] /= (values[length] / 3.0).max(1.0).powi(2);
                values[length] = values[length].min(3.0) / factor;
            }
            *evaluations += 1;
            let value = surface.trial(fitting.task, &values)?;
            if value > best.0 {
                best = (value, Some(values));
            }
        }
    }
    Ok(best.1)
}

/// A start with an idle peak put to use, if the peaks came from a spectrum. The likelihood can part
/// two peaks that uneven sampling merges in the periodogram.
fn other_peaks(fitting: Fitting, found: &Conditioned) -> Option<Vec<f64>> {
    let (kernel, given) = (&fitting.model.kernel, &fitting.model.hyperparameters);
    let is_located =
        |peak: &Peak| fitting.options.start_from_gvm || given[peak.frequency[0]].value.is_none();
    kernel
        .start_requests()
        .peaks
        .iter()
        .all(is_located)
        .then(|| split_strongest(kernel, given, found.values()))?
}
