//! One line of search: where it begins, and a search on some or all of the rows.

use std::sync::Arc;

use super::model::{SiteModel, pseudo_targets};
use super::objective::SiteObjective;
use super::pilot::{needs_all_rows, pilot};
use super::propagation::Propagation;
use super::space::{SiteSpace, SiteValues};
use crate::kernel::space::Space;
use crate::likelihood::sites::{Response, SiteStart};
use crate::numeric::Matrix;
use crate::numeric::normal::NormalLaw;
use crate::optimize::{Limits, Stop, maximize};
use crate::regression::averaging::TypicalPairs;
use crate::regression::search::ceiling;
use crate::regression::start::Fitting;
use crate::regression::{GpModel, Obstacle, Report, SearchOptions, jitter};
use crate::runtime::{Error, Result, Task};
use crate::solver::{Observations, Problem, Solver};

/// A search stops once the gain in log evidence is below so much per effective site, within these limits.
const GAIN_PER_SITE: f64 = 2e-5;
const TOLERANCES: (f64, f64) = (2e-3, 0.5);
/// The gain per site for an approximate solver, whose tolerance has no upper limit.
const APPROXIMATE_GAIN_PER_SITE: f64 = 4e-4;

/// The last sweeps still move the sites, so a posterior's rounding error must pass by this factor.
const MARGIN: f64 = 3.0;

/// What every stage of a fit shares.
#[derive(Clone, Copy)]
pub struct SiteFitting<'a> {
    pub task: &'a Task,
    pub model: &'a SiteModel,
    pub options: SearchOptions,
    pub solver: &'a Arc<dyn Solver>,
    pub x: &'a Matrix,
    pub responses: &'a [Response],
}

#[derive(Clone)]
pub struct Attempt {
    /// The variance that the likelihood's start expects of a latent function.
    pub amplitude: f64,
    pub space: SiteSpace,
    pub values: SiteValues,
    /// The sites of all the rows, even while the search is on a subset.
    pub sites: Vec<NormalLaw>,
    pub report: Report,
    /// What its last climb gained.
    pub ascent: f64,
}

impl SiteFitting<'_> {
    pub fn responses_of(&self, rows: &[usize]) -> Vec<Response> {
        rows.iter().map(|&row| self.responses[row]).collect()
    }

    /// `typical` has rows for the prior on the size of the function, if there is to be one.
    pub fn begin(
        &self,
        start: &SiteStart,
        rows: Option<&[usize]>,
        typical: Option<&[usize]>,
    ) -> Result<Attempt> {
        let (Self { task, options, solver, x, .. }, model) = (*self, &self.model.latent);
        let kernel = Space::new(&model.kernel, x, start.amplitude, &model.hyperparameters)?;
        let working = match rows.filter(|_| !needs_all_rows(model, options)) {
            Some(rows) => {
                Observations::new(x.select_rows(rows)?, start.working.select_rows(rows)?, None)?
            }
            None => Observations::new(x.clone(), start.working.clone(), None)?,
        };
        let choice = model.solver.held_to(&**solver)?;
        let (model, data) = (&GpModel { solver: choice, ..model.clone() }, &Arc::new(working));
        let found = pilot(Fitting { task, model, options, data }, &kernel, start.least_noise)?;
        let (values, noise) =
            found.unwrap_or_else(|| (kernel.start.clone(), 0.2 * start.amplitude));
        let pairs = |rows| TypicalPairs::of_rows(&model.kernel, x, rows, start.amplitude);
        let mut signal = typical.map(pairs).transpose()?;
        match signal.as_ref().map(|pairs| pairs.log_signal(&values)) {
            // Inputs that never vary leave the function no size.
            Some(Err(Error::BadPoint(_))) => signal = None,
            outcome => drop(outcome.transpose()?),
        }
        let parameters = self.model.likelihood.parameters(self.responses, start.amplitude, noise);
        let values = SiteValues {
            kernel: values,
            likelihood: parameters.iter().map(|it| it.start).collect(),
        };
        let space = SiteSpace { kernel, parameters, signal };
        Ok(Attempt {
            amplitude: start.amplitude,
            space,
            values,
            sites: start.sites.clone(),
            report: Report::default(),
            ascent: 0.0,
        })
    }

    /// On these rows, or on all. It seeks no gain below `least_gain`.
    pub fn search(
        &self,
        attempt: &mut Attempt,
        rows: Option<&[usize]>,
        least_gain: f64,
    ) -> Result<()> {
        let (Self { task, options, solver, .. }, latents) =
            (*self, self.model.likelihood.latents());
        if !options.optimize || attempt.space.bounds().is_empty() {
            return Ok(());
        }
        let Some(rows) = rows else {
            let (solver, sites) =
                (solver.for_search().unwrap_or_else(|| solver.clone()), attempt.sites.clone());
            let mut propagation = Propagation::new(task, solver, self.responses, sites);
            self.maximize(&mut propagation, attempt, least_gain)?;
            (attempt.sites, attempt.report.evaluations) = (propagation.sites, propagation.sweeps);
            return Ok(());
        };
        let solver = solver.on_rows(task, rows)?;
        let sites = rows
            .iter()
            .flat_map(|&row| &attempt.sites[row * latents..][..latents])
            .copied()
            .collect();
        let responses = self.responses_of(rows);
        let mut propagation = Propagation::new(task, solver, &responses, sites);
        match self.maximize(&mut propagation, attempt, least_gain) {
            // A subset may fail where the whole would not.
            Err(Error::BadPoint(_) | Error::SolverLimit(_)) => {
                attempt.report.objective = f64::NEG_INFINITY
            }
            outcome => outcome?,
        }
        Ok(())
    }

    /// If a huge variance would spoil the posterior, the search goes on under a bound.
    pub fn within_precision(&self, mut attempt: Attempt) -> Result<Attempt> {
        let unbounded = attempt.report.objective;
        for _ in (0..ceiling::MOST_RETREATS).filter(|_| self.options.optimize) {
            let (mut space, mut values) =
                (attempt.space.kernel.clone(), attempt.values.kernel.clone());
            let (y, noise) = pseudo_targets(&attempt.sites, 0, self.model.likelihood.latents());
            let held = self.solver.with_observations(self.task, y, noise)?;
            // The sites' spread means nothing, since a weak one may lie anywhere.
            let mut problem = Problem::clone(held.problem());
            problem.amplitude = problem.amplitude.min(attempt.amplitude);
            if !ceiling::lower(self.task, &problem, &mut space, &mut values)?
                || self.is_precise(&problem, &*held, &attempt)?
            {
                break;
            }
            (attempt.space.kernel, attempt.values.kernel) = (space, values);
            let earlier = attempt.report.clone();
            self.search(&mut attempt, None, 0.0)?;
            attempt.report.evaluations += earlier.evaluations;
            attempt.report.iterations += earlier.iterations;
            (attempt.report.journal, attempt.report.structure) =
                (earlier.journal, earlier.structure);
            if attempt.report.objective < unbounded - ceiling::MOST_SACRIFICE {
                attempt.report.obstacle = Some(Obstacle::Search(Stop::Singular));
            }
        }
        Ok(attempt)
    }

    /// Whether the posterior given the sites, which `held` has, is clear of rounding error.
    fn is_precise(&self, problem: &Problem, held: &dyn Solver, attempt: &Attempt) -> Result<bool> {
        let values = &attempt.values.kernel;
        let weights = attempt.sites.iter().map(|site| site.variance.recip()).sum::<f64>().sqrt();
        // Nearly every fit passes by the usual size of P y, and so saves a factorisation.
        let size = ceiling::size(self.task, problem, values)?;
        let is_small = |error: f64| jitter::check_mean(MARGIN * error, problem).is_ok();
        if is_small(MARGIN * f64::EPSILON * size * weights) {
            return Ok(true);
        }
        if attempt.report.obstacle.is_some() {
            return Ok(false);
        }
        let fresh = held.on_other_inputs(held.problem().clone());
        match fresh.evaluate(self.task, values) {
            Err(Error::BadPoint(_)) => Ok(false),
            outcome => Ok(is_small(outcome?.evidence().mean_error)),
        }
    }

    fn maximize(
        &self,
        propagation: &mut Propagation,
        attempt: &mut Attempt,
        least_gain: f64,
    ) -> Result<()> {
        let count = propagation.effective_sites;
        let tolerance = least_gain.max(match propagation.solver.is_exact() {
            true => (GAIN_PER_SITE * count).clamp(TOLERANCES.0, TOLERANCES.1),
            false => (APPROXIMATE_GAIN_PER_SITE * count).max(TOLERANCES.0),
        });
        let (space, limits) =
            (&attempt.space, Limits { tolerance, iterations: self.options.iterations });
        (attempt.report, attempt.ascent) = (Report::default(), 0.0);
        // A stall may come of sites that had not settled where it began, and a fresh start mends that.
        for _ in 0..2 {
            let mut objective =
                SiteObjective::new(propagation, &*self.model.likelihood, space, tolerance);
            let optimum = maximize(
                self.task,
                &mut objective,
                space.point(&attempt.values),
                &space.bounds(),
                limits,
            )?;
            let stop = if objective.is_blocked() { Stop::Converged } else { optimum.stop };
            attempt.values = space.values(&optimum.point);
            attempt.report.objective = objective.finish();
            attempt.report.iterations += optimum.iterations;
            attempt.ascent += optimum.ascent;
            attempt.report.obstacle = (stop != Stop::Converged).then_some(Obstacle::Search(stop));
            if matches!(stop, Stop::Converged | Stop::Iterations) {
                break;
            }
        }
        Ok(())
    }
}
