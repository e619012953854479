//! The generalised variogram method: hyperparameters by matching a spectrum or a variogram, with no
//! factorisation of a kernel matrix.

mod closed_form;
mod cycles;
mod matching;
mod peaks;
mod spectrum;
mod start;
mod variogram;
mod waves;

use matching::{Matching, Statistic};
pub use peaks::split_strongest;
use spectrum::Spectrum;
pub use start::spectral_start;
use variogram::Variogram;

use crate::kernel::space::{Bounds, Hyperparameter, Space};
use crate::kernel::{Envelope, Kernel, Role, Sum, feature};
use crate::numeric::Matrix;
use crate::require;
use crate::runtime::{Result, Task};
use crate::spectral::{Binning, Divergence, Estimator, Timeline, Window};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Domain {
    /// Spectral wherever that applies.
    Auto,
    Spectral,
    Temporal,
}

#[derive(Clone)]
pub struct Options {
    pub metric: Divergence,
    pub domain: Domain,
    pub estimator: Estimator,
    pub seed: u64,
}

impl Options {
    pub fn whittle(seed: u64) -> Self {
        Self {
            metric: Divergence::Whittle,
            domain: Domain::Auto,
            estimator: Estimator::plain(Window::Hann),
            seed,
        }
    }
}

/// What was matched: frequencies and densities, or lags, semivariances and counts.
#[derive(Debug, Clone, Default)]
pub struct Empirical {
    pub grid: Vec<f64>,
    pub observed: Vec<f64>,
    pub counts: Option<Vec<f64>>,
    /// The spectrum is that of the increments.
    pub differenced: bool,
}

pub struct Estimate {
    pub values: Vec<f64>,
    pub loss: f64,
    pub empirical: Empirical,
    /// The fitted model's counterpart of what was observed.
    pub matched: Vec<f64>,
}

/// A kernel with its noise term, what the user said of its hyperparameters, and the data.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub kernel: &'a Sum,
    pub hyperparameters: &'a [Hyperparameter],
    pub x: &'a Matrix,
    pub y: &'a Matrix,
}

impl Request<'_> {
    fn amplitude(&self) -> Result<f64> {
        crate::kernel::variance_to_explain(self.x, self.y, true)
    }

    fn space(&self, start: &[Option<f64>]) -> Result<Space> {
        self.space_for(start, self.amplitude()?)
    }

    /// The search space around `start` where that has a value, and else the user's or the data's.
    pub fn space_for(&self, start: &[Option<f64>], amplitude: f64) -> Result<Space> {
        let merged = |(given, start): (&Hyperparameter, &Option<f64>)| Hyperparameter {
            value: start.or(given.value),
            ..*given
        };
        let all: Vec<_> = self.hyperparameters.iter().zip(start).map(merged).collect();
        let given: Vec<_> = all.iter().map(|hyperparameter| hyperparameter.value).collect();
        Ok(Space::new(self.kernel.suggest(self.x, amplitude, &given)?, &all))
    }

    fn is_open(&self, index: usize) -> bool {
        self.hyperparameters[index].value.is_none()
    }

    /// The same, with every free value left to the data.
    fn reopened(&self) -> Vec<Hyperparameter> {
        self.hyperparameters.iter().map(Hyperparameter::reopened).collect()
    }
}

pub fn estimate(task: &Task, request: Request, options: &Options) -> Result<Estimate> {
    let (kernel, columns) = (request.kernel, request.kernel.columns());
    require!(
        kernel.properties().stationary,
        "GVM needs a stationary kernel or a walk, since it looks only at lags. Fit this kernel with GPRegressor"
    );
    let is_temporal_metric =
        matches!(options.metric, Divergence::Whittle | Divergence::L1 | Divergence::L2);
    let wants_spectrum = options.domain == Domain::Spectral || !is_temporal_metric;
    let advice = "Use domain='temporal' with the default metric, 'l1' or 'l2'";
    require!(
        is_temporal_metric || options.domain != Domain::Temporal,
        "this metric compares spectra. {advice}"
    );
    require!(
        columns.len() <= 1 || !wants_spectrum,
        "a spectral metric needs one input, but the kernel reads {}. {advice}",
        columns.len()
    );
    if columns.len() <= 1 && options.domain != Domain::Temporal {
        let column = columns.first().copied().unwrap_or(0);
        let series = Timeline::new(task, request.x.col(column), request.y.clone())?;
        if let Some(estimate) = closed_form::solve(task, request, &series, options)? {
            return Ok(estimate);
        }
        if let Some(spectrum) = Spectrum::new(task, kernel, column, series, options)? {
            return search(task, request, &spectrum, &options.metric, Some(&spectrum));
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
    let variogram = Variogram::new(task, request, binning)?;
    let metric = match &options.metric {
        Divergence::L1 | Divergence::L2 => options.metric.clone(),
        _ => Divergence::Weighted(variogram.weights(request.x.rows())),
    };
    search(task, request, &variogram, &metric, None)
}

/// The best of the searches from the user's values and from the data's own, at a few length scales.
fn search(
    task: &Task,
    request: Request,
    statistic: &dyn Statistic,
    metric: &Divergence,
    spectrum: Option<&Spectrum>,
) -> Result<Estimate> {
    let matching = Matching::new(task, statistic, metric.clone(), spectrum.is_some());
    let descend = |variant: Request, start: &[Option<f64>]| {
        let mut space = variant.space(start)?;
        space.limit_below(Role::Bandwidth, spectrum.map_or(0.0, Spectrum::least_scale));
        matching.minimize(request.kernel, &space, 300)
    };
    let reopened = request.reopened();
    let mut requests = vec![request];
    if reopened != request.hyperparameters {
        requests.push(Request { hyperparameters: &reopened, ..request });
    }
    let mut starts = Vec::new();
    for variant in requests {
        let located = start::located(task, variant, spectrum.is_none())?;
        let mut placed = match spectrum {
            None => vec![located],
            Some(spectrum) => task.map(peaks::guides(metric), |guide| {
                peaks::place(task, variant, spectrum, &guide, located.clone())
            })?,
        };
        placed.dedup();
        starts.extend(placed.into_iter().map(|start| (variant, start)));
    }
    let mut best: Option<(f64, Vec<f64>)> = None;
    for (variant, mut start) in starts {
        let space = variant.space(&start)?;
        let lengths = space.open_with(Role::Length);
        for shrink in if lengths.is_empty() { &[1.0][..] } else { &[1.0, 0.1, 0.01, 0.001] } {
            lengths.iter().for_each(|&index| {
                start[index] = Some(space.clamp(index, space.start[index] * shrink))
            });
            let Some((loss, values)) = descend(variant, &start)? else { continue };
            if best.as_ref().is_none_or(|best| loss < best.0 - 1e-9 * best.0.abs()) {
                best = Some((loss, values));
            }
        }
    }
    let (mut loss, mut values) = best
        .ok_or_else(|| crate::runtime::Error::invalid("the metric is not finite at any start"))?;
    for start in neighbours(request, &values) {
        (loss, values) =
            descend(request, &start)?.filter(|other| other.0 < loss).unwrap_or((loss, values));
    }
    let matched = statistic.model(task, &values, &[])?.0;
    Ok(Estimate {
        loss: metric.reported(loss),
        values,
        empirical: statistic.empirical().clone(),
        matched,
    })
}

/// Starts just outside three traps: frequency 0, a stationary point of every peak whether optimal
/// or not; the edges of a rectangle, which catch on single cells; and two peaks fitted as one.
fn neighbours(request: Request, values: &[f64]) -> Vec<Vec<Option<f64>>> {
    let (features, here) =
        (request.kernel.features(), values.iter().copied().map(Some).collect::<Vec<_>>());
    let mut starts = [here.clone(), here.clone(), here.clone()];
    let is_auto = |index: usize| request.hyperparameters[index].bounds == Bounds::Auto;
    for peak in feature::peaks(&features) {
        let ([frequency], [scale]) = (&peak.frequency[..], &peak.scale[..]) else { continue };
        if values[*frequency] == 0.0 && is_auto(*frequency) {
            starts[0][*frequency] = Some(values[*scale]);
        }
        if peak.envelope == Envelope::Rectangular && is_auto(*scale) {
            (starts[1][*scale], starts[2][*scale]) =
                (Some(0.9 * values[*scale]), Some(1.1 * values[*scale]));
        }
    }
    let split = split_strongest(request.kernel, request.hyperparameters, values)
        .map(|values| values.into_iter().map(Some).collect());
    starts.into_iter().chain(split).filter(|start| *start != here).collect()
}
