//! The log evidence, with any priors, as the optimiser sees it.
//!
//! The sites settle only as far as the next step needs, and Vecchia's never make the evidence
//! stationary. So a value could contradict its own gradient, and a step is valued by the gradients at
//! its two ends. The direct value only overrules that where it is clearly lower.

use super::propagation::{Propagation, Sweep};
use super::space::{SiteSpace, SiteValues};
use crate::likelihood::sites::SiteLikelihood;
use crate::numeric::Matrix;
use crate::numeric::normal::NormalLaw;
use crate::optimize::{Objective, Slope, Value};
use crate::regression::averaging::TypicalPairs;
use crate::runtime::{Defect, Error, Result};

/// The standard deviation of the logarithm of the function's size, under its prior.
const SIGNAL_SPREAD: f64 = 3.0;
/// The discrepancy that sweeps first aim for, per effective site, and then as a share of a step's gain.
const FIRST_DISCREPANCY: f64 = 0.02;
const SHARE_OF_PROMISE: f64 = 0.1;
const MOST_CONTRADICTIONS: usize = 2;

struct Visit {
    point: Vec<f64>,
    slope: Slope,
    /// The objective as the gradients along the way add it up. `log_posterior` is its direct value.
    value: f64,
    log_posterior: f64,
    discrepancy: f64,
    /// Roughly what a step from here would gain.
    promise: f64,
    sites: Vec<NormalLaw>,
}

pub struct SiteObjective<'a, 'b> {
    propagation: &'a mut Propagation<'b>,
    likelihood: &'a dyn SiteLikelihood,
    space: &'a SiteSpace,
    /// The gain at which the search stops.
    tolerance: f64,
    accepted: Option<Visit>,
    latest: Option<Visit>,
    /// The best direct value among the accepted, and the steps that it has overruled.
    highest: f64,
    contradictions: usize,
}

impl<'a, 'b> SiteObjective<'a, 'b> {
    pub fn new(
        propagation: &'a mut Propagation<'b>,
        likelihood: &'a dyn SiteLikelihood,
        space: &'a SiteSpace,
        tolerance: f64,
    ) -> Self {
        Self {
            propagation,
            likelihood,
            space,
            tolerance,
            accepted: None,
            latest: None,
            highest: f64::NEG_INFINITY,
            contradictions: 0,
        }
    }

    /// Whether the search has gone as far as an approximate solver's gradient can be trusted.
    pub fn is_blocked(&self) -> bool {
        self.contradictions >= MOST_CONTRADICTIONS && !self.propagation.solver.is_exact()
    }

    /// Leaves the sites of the best point, and returns the log evidence there with any priors.
    pub fn finish(self) -> f64 {
        let Some(best) = self.accepted.or(self.latest) else { return f64::NEG_INFINITY };
        self.propagation.sites = best.sites;
        best.log_posterior
    }

    /// The prior on the size of the function: its log density, slope and curvature. Where the
    /// likelihood saturates, each level's flat prior is spread over that size.
    fn signal_prior(&self, log_signal: f64, pairs: &TypicalPairs) -> [f64; 3] {
        let levels =
            if self.likelihood.saturates() { self.likelihood.latents() as f64 } else { 0.0 };
        let (signal, precision) = (pairs.amplitude() * log_signal.exp(), SIGNAL_SPREAD.powi(-2));
        let share = signal / (1.0 + signal);
        [
            -0.5 * (precision * log_signal * log_signal + levels * signal.ln_1p()),
            -precision * log_signal - 0.5 * levels * share,
            precision + 0.5 * levels * share * (1.0 - share),
        ]
    }

    /// The slope of the log evidence with any priors, and the log density of those priors.
    fn slope_at(&self, point: &[f64], values: &[f64], sweep: &Sweep) -> Result<(Slope, f64)> {
        let (space, size) = (&self.space.kernel, point.len());
        let (free, steps, prior) = (&space.free, space.steps(), space.prior());
        let found = self.propagation.derivatives(values, true)?;
        let in_variables = |all: &[f64]| -> Vec<f64> {
            free.iter().zip(&steps).map(|(&k, step)| step * all[k]).collect()
        };
        let (mut gradient, mut curvature) =
            (in_variables(&found.gradient), Matrix::zeros(size, size)?);
        for (information, i) in
            found.information.iter().flat_map(|it| (0..free.len()).map(move |i| (it, i)))
        {
            (0..free.len()).for_each(|j| {
                curvature[(i, j)] = steps[i] * steps[j] * information[(free[i], free[j])]
            });
        }
        let mut log_prior = prior.log_density(point);
        prior.add_gradient(point, &mut gradient);
        prior.add_curvature(&mut curvature);
        if let Some(pairs) = &self.space.signal {
            let (log_signal, slopes) = pairs.log_signal(values)?;
            let (slopes, [value, slope, bend]) =
                (in_variables(&slopes), self.signal_prior(log_signal, pairs));
            log_prior += value;
            for (i, along) in slopes.iter().enumerate() {
                gradient[i] += slope * along;
                (0..free.len()).for_each(|j| curvature[(i, j)] += bend * along * slopes[j]);
            }
        }
        for k in self.space.free_parameters() {
            curvature[(gradient.len(), gradient.len())] = sweep.information[k];
            gradient.push(sweep.score[k]);
        }
        Ok((Slope { gradient, curvature: Some(curvature) }, log_prior))
    }

    /// The most that a Newton step in any one variable would gain.
    fn promise(&self, point: &[f64], slope: &Slope) -> f64 {
        let gain = |(k, (low, high)): (usize, (f64, f64))| {
            let (g, bend) =
                (slope.gradient[k], slope.curvature.as_ref().map_or(0.0, |it| it[(k, k)]));
            0.5 * g
                * (g / bend)
                    .clamp(-1.0, 1.0)
                    .clamp((low - point[k]).min(0.0), (high - point[k]).max(0.0))
        };
        self.space.bounds().into_iter().enumerate().map(gain).fold(0.0, f64::max)
    }

    fn visit(&mut self, point: &[f64]) -> Result<Visit> {
        let SiteValues { kernel, likelihood } = self.space.values(point);
        let law = self.likelihood.at(&likelihood);
        let least = (0.3 * self.tolerance).max(self.propagation.resolution());
        let mut wanted = FIRST_DISCREPANCY * self.propagation.effective_sites;
        if let Some(accepted) = &self.accepted {
            self.propagation.sites.copy_from_slice(&accepted.sites);
            wanted = wanted.min(SHARE_OF_PROMISE * accepted.promise);
        }
        loop {
            wanted = wanted.max(least);
            let sweep = self.propagation.converge(&kernel, &*law, likelihood.len(), wanted)?;
            let (slope, log_prior) = self.slope_at(point, &kernel, &sweep)?;
            let (promise, discrepancy) = (self.promise(point, &slope), sweep.discrepancy);
            if discrepancy > wanted && self.accepted.is_some() {
                return Err(Defect::Imprecise.into());
            }
            if discrepancy <= least.max(promise) || discrepancy > wanted {
                let (point, sites) = (point.to_vec(), self.propagation.sites.clone());
                let value = sweep.log_evidence + log_prior;
                return Ok(Visit {
                    point,
                    slope,
                    value,
                    log_posterior: value,
                    discrepancy,
                    promise,
                    sites,
                });
            }
            wanted = SHARE_OF_PROMISE * promise;
        }
    }
}

impl Objective for SiteObjective<'_, '_> {
    fn value(&mut self, point: &mut [f64]) -> Result<Value> {
        self.latest = None;
        if self.is_blocked() {
            return Err(Defect::Imprecise.into());
        }
        let mut visit = match self.visit(point) {
            Err(Error::SolverLimit(_)) if self.accepted.is_some() => {
                return Err(Defect::BeyondSolver.into());
            }
            outcome => outcome?,
        };
        if let Some(from) = &self.accepted {
            let along = |k: usize| {
                (from.slope.gradient[k] + visit.slope.gradient[k]) * (point[k] - from.point[k])
            };
            let mut gain = 0.5 * (0..point.len()).map(along).sum::<f64>();
            // The gradients miss a step that has passed a peak, and Vecchia's can lead astray.
            let doubt = 0.5 + 10.0 * (from.discrepancy + visit.discrepancy);
            let most = visit.log_posterior - self.highest + doubt;
            self.contradictions += usize::from(most <= 0.0 && gain > 0.0);
            gain = gain.min(most);
            visit.value = from.value + gain;
        }
        let value = self.latest.insert(visit).value;
        Ok(Value { value, rounding: 4.0 * f64::EPSILON * value.abs() })
    }

    /// The curvature with the sites held is far too large wherever they would follow the step.
    fn longest_secant(&self) -> f64 {
        f64::INFINITY
    }

    fn slope(&mut self) -> Result<Slope> {
        let visit = self.latest.take().ok_or_else(|| Error::invalid("no point was valued"))?;
        self.highest = self.highest.max(visit.log_posterior);
        Ok(self.accepted.insert(visit).slope.clone())
    }
}
