//! The records of a regression or a classification.

use std::sync::Arc;

use pyo3::prelude::*;

use super::convert::Vector;
use super::kernel::PyKernel;
use super::records::{received, returned};
use crate::kernel::views::View;
use crate::likelihood;
use crate::likelihood::sites::SiteLikelihood;
use crate::numeric::Matrix;
use crate::numeric::normal::NormalLaw;
use crate::optimize::Stop;
use crate::regression::{
    AveragingRule, FitState, GpModel, InputColumn, LogLikelihood, LogisticLaplace, Logit, Moments,
    NoiseRule, Obstacle, Points, SearchOptions, SiteState, TargetCovariance, TargetSpreads,
    TrainingData, VaryingNoise, Warp, Warping,
};
use crate::runtime::{Error, Result, named};
use crate::solver::{Method, NeighbourRule, Observations, Quantity, SolverChoice, Trend};

/// A model apart from its kernel.
pub struct GpDesign {
    trend: Trend,
    solver: SolverChoice,
    scales_targets: bool,
    correlates_targets: bool,
    /// `None` for Gaussian noise.
    pub likelihood: Option<Arc<dyn SiteLikelihood>>,
}

struct NamedLikelihood(Arc<dyn SiteLikelihood>);

/// How a fit is to go, beyond the search.
pub struct FitOptions {
    pub search: SearchOptions,
    pub warping: Warping,
    pub averaging: AveragingRule,
    pub has_signal_prior: bool,
    /// The columns that experts are to view, if there are to be any.
    pub ensemble: Option<Vec<InputColumn>>,
    pub varying_noise: Option<NoiseRule>,
}

received!(NamedLikelihood, |name: String, classes: usize, noise: Option<f64>| {
    let form = likelihood::named(&name, classes, noise)?.with_sites;
    Self(form.ok_or_else(|| Error::invalid(format!("the likelihood {name:?} has no sites")))?)
});

received!(Trend, |name: String, columns: Vec<usize>| {
    let features =
        Self::Features { first: columns.first().copied().unwrap_or(0), count: columns.len() };
    match name.as_str() {
        "linear" => Self::Linear(columns),
        "features" => features,
        _ => named("trend", &[("zero", false), ("constant", true)], &name)
            .map(|has_level| if has_level { Self::Constant } else { Self::Zero })?,
    }
});

received!(GpDesign, |trend: Trend,
                     solver: String,
                     neighbors: usize,
                     counts_strays: bool,
                     scales_targets: bool,
                     correlates_targets: bool,
                     likelihood: Option<NamedLikelihood>| {
    let method = (solver != "auto").then(|| Method::named(&solver)).transpose()?;
    let solver =
        SolverChoice { method, neighbours: NeighbourRule { count: neighbors, counts_strays } };
    Self {
        trend,
        solver,
        scales_targets,
        correlates_targets,
        likelihood: likelihood.map(|named| named.0),
    }
});

received!(FitOptions, |search: SearchOptions,
                       warp: String,
                       most_rows_to_average: usize,
                       learns_spread: bool,
                       has_signal_prior: bool,
                       ensemble: Option<Vec<InputColumn>>,
                       varying_noise: Option<NoiseRule>| {
    let warpings = [
        ("none", Warping::Never),
        ("log", Warping::Log),
        ("logit", Warping::Logit),
        ("learn", Warping::Learned),
        ("auto", Warping::IfBetter),
    ];
    let averaging = AveragingRule { most_rows: most_rows_to_average, learns_spread };
    Self {
        search,
        warping: named("warp", &warpings, &warp)?,
        averaging,
        has_signal_prior,
        ensemble,
        varying_noise,
    }
});

pub fn or_empty(values: Option<Vector>) -> Vec<f64> {
    values.map(|it| it.0).unwrap_or_default()
}

received!(NoiseRule, |inputs: Vec<InputColumn>, is_optional: bool, searches_again: bool| Self {
    inputs,
    is_optional,
    searches_again
});

received!(VaryingNoise, |constant: f64,
                         effects: Vec<View>,
                         of_mean: Vec<View>,
                         range: (f64, f64),
                         row_factors: Option<Vector>| {
    Self { constant, effects, of_mean, range, row_factors: or_empty(row_factors) }
});

returned!(VaryingNoise, |it| VaryingNoise {
    constant: it.constant,
    effects: it.effects,
    of_mean: it.of_mean,
    range: it.range,
    row_factors: (!it.row_factors.is_empty()).then_some(Vector(it.row_factors)),
});

received!(Points, |x: Matrix,
                   uncertain: Vec<usize>,
                   fills: Vec<Matrix>,
                   exposure: Option<Vector>,
                   noise: Option<Vector>| {
    Self::new(x, uncertain, fills)?.exposed(or_empty(exposure))?.with_noise(or_empty(noise))?
});

received!(Warp, |centre: f64,
                 curvature: f64,
                 range: Option<(f64, f64)>,
                 steepest: f64,
                 smearing: f64,
                 margin: Option<f64>| {
    let warp = Self {
        centre,
        curvature,
        range,
        steepest,
        smearing,
        logit: margin.map(|margin| Logit { margin }),
    };
    let is_sound =
        |(low, high): (f64, f64)| low < high && warp.stretch(low).min(warp.stretch(high)) > 0.0;
    if !(curvature.is_normal() && steepest > 0.0 && range.is_none_or(is_sound)) {
        return Err(Error::invalid("a warp must be increasing and curved").into());
    }
    warp
});

returned!(Warp, |warp| WarpShape {
    centre: warp.centre,
    curvature: warp.curvature,
    range: warp.range,
    steepest: warp.steepest,
    smearing: warp.smearing,
    margin: warp.logit.map(|it| it.margin)
});
returned!(TargetCovariance, |it| TargetCovariance { signal: it.signal, noise: Vector(it.noise) });

received!(SearchOptions, |optimize: bool,
                          start_from_gvm: bool,
                          first_start: usize,
                          last_start: usize,
                          seed: u64| {
    Self { optimize, start_from_gvm, first_start, last_start, seed, ..Self::ONE_START }
});

received!(Quantity, |name: String, index: usize| {
    let whole = [("latent", Self::Latent), ("observed", Self::Observed), ("trend", Self::Trend)];
    let parts = [("slope", Self::Slope(index)), ("term", Self::Term(index))];
    named("quantity", &whole, &name).or_else(|_| named("quantity", &parts, &name))?
});

received!(Observations, |x: Matrix, y: Matrix, noise: Option<Vector>| Self::with_gaps(
    x,
    y,
    noise.map(|noise| noise.0)
)?);

received!(TrainingData, |x: Matrix,
                         y: Matrix,
                         noise: Option<Vector>,
                         exposure: Option<Vector>,
                         weights: Option<Vector>,
                         censored: Option<Vector>| {
    let observations =
        Observations::with_gaps(x, y, noise.map(|noise| noise.0))?.weighted(or_empty(weights))?;
    Self { observations, exposure: exposure.map(|it| it.0), censored: censored.map(|it| it.0) }
});

returned!(TrainingData, |TrainingData { observations: data, exposure, censored }| Observations {
    noise: (data.constant_noise() != Some(0.0)).then_some(Vector(data.noise)),
    x: data.x,
    y: data.y,
    exposure: exposure.map(Vector),
    weights: (!data.weights.is_empty()).then_some(Vector(data.weights)),
    censored: censored.map(Vector),
});

received!(FitState, |values: Vec<Vec<f64>>,
                     weights: Vec<f64>,
                     scales: Vec<f64>,
                     warps: Vec<Option<Warp>>,
                     has_floor: bool,
                     rate_shift: f64,
                     varying_noise: Option<VaryingNoise>,
                     jitter: f64,
                     solver: String| {
    Self { values, weights, scales, warps, has_floor, rate_shift, varying_noise, jitter, solver }
});

returned!(FitState, |state| FitState {
    values: state.values,
    weights: state.weights,
    scales: state.scales,
    warps: state.warps,
    has_floor: state.has_floor,
    rate_shift: state.rate_shift,
    varying_noise: state.varying_noise,
    jitter: state.jitter,
    solver: state.solver,
});

received!(SiteState, |parameters: Vec<f64>,
                      means: Vector,
                      variances: Vector,
                      log_evidence: f64| {
    let each = means.0.into_iter().zip(variances.0);
    let sites = each.map(|(mean, variance)| NormalLaw { mean, variance }).collect();
    Self { parameters, sites, log_evidence }
});

returned!(SiteState, |state| SiteState {
    means: Vector(state.sites.iter().map(|site| site.mean).collect()),
    variances: Vector(state.sites.iter().map(|site| site.variance).collect()),
    parameters: state.parameters,
    log_evidence: state.log_evidence,
});

returned!(LogisticLaplace, |found| LogisticLaplace {
    log_evidence: found.log_evidence,
    gradient: Vector(found.gradient),
    mode: Vector(found.mode),
});

returned!(Moments, |found| Moments { mean: found.mean, variance: found.variance });
returned!(LogLikelihood, |it| LogLikelihood { value: it.value, gradient: Vector(it.gradient) });
returned!(TargetSpreads, |it| TargetSpreads { relative: Vector(it.relative), ratio: it.ratio });

pub fn name_of(obstacle: Obstacle) -> &'static str {
    match obstacle {
        Obstacle::Search(Stop::Iterations) => "iterations",
        Obstacle::Search(Stop::Rounding) => "rounding",
        Obstacle::Search(Stop::Singular) => "singular",
        Obstacle::Search(_) => "stalled",
        Obstacle::SolverLimit => "solver_limit",
        Obstacle::Collapsed => "collapsed",
        Obstacle::Unsettled => "unsettled",
    }
}

impl GpDesign {
    pub fn model(&self, kernel: &PyKernel, x: &Matrix) -> Result<GpModel> {
        kernel.check_width(x)?;
        Ok(GpModel {
            scales_targets: self.scales_targets,
            correlates_targets: self.correlates_targets,
            ..GpModel::new(kernel.sum.clone(), self.trend.clone(), self.solver)
        })
    }
}
