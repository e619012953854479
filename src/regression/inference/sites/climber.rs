//! The moves of a search under a likelihood with sites.

use super::attempt::{Attempt, SiteFitting};
use super::model::pseudo_targets;
use super::pilot::needs_all_rows;
use crate::kernel::Kernel;
use crate::likelihood::sites::SiteStart;
use crate::optimize::Stop;
use crate::regression::check::structure::{ResidualStructure, clearest};
use crate::regression::search::driver::{
    Checker, Climber, Standing, follow, follow_residuals, overtake,
};
use crate::regression::search::lengths::has_other_shape;
use crate::regression::search::residuals::starts_for;
use crate::regression::search::schedule::{self, SiteNeeds, Stage};
use crate::regression::{Conditioned, Obstacle, Report, SearchOptions};
use crate::runtime::{Defect, Result};
use crate::solver::{Problem, shuffled};

struct SiteClimber<'a> {
    fitting: SiteFitting<'a>,
    starts: &'a [SiteStart],
    /// Rows for the prior on the size of the function, if there is to be one.
    typical: Option<Vec<usize>>,
    /// The stage on all the rows.
    last: &'a Stage,
}

struct SitePosition {
    attempt: Attempt,
    /// The kernel's values where its last climb began, by which any neighbours were chosen.
    began_at: Vec<f64>,
}

impl Standing for SitePosition {
    fn height(&self) -> f64 {
        self.attempt.report.objective
    }

    fn ascent(&self) -> f64 {
        self.attempt.ascent
    }
}

impl SiteFitting<'_> {
    /// From the likelihood's starts to the best optimum.
    pub fn in_stages(&self, starts: &[SiteStart]) -> Result<Attempt> {
        let Self { task, model, options, solver, responses, .. } = *self;
        if !options.optimize {
            return self.begin(&starts[0], None, None);
        }
        let kernel = &model.latent.kernel;
        let needs = SiteNeeds {
            kernel,
            starts: starts.len(),
            starts_on_all_rows: needs_all_rows(&model.latent, options),
            is_informative: &|rows| model.likelihood.is_informative(&self.responses_of(rows)),
        };
        let stages = schedule::with_sites(task, solver, needs)?;
        let typical = match stages[0].rows() {
            _ if !(model.has_signal_prior || model.likelihood.saturates()) => None,
            Some(rows) => Some(rows.to_vec()),
            None => Some(shuffled(task, solver.problem().data()?, &kernel.columns())?),
        };
        let climber =
            SiteClimber { fitting: *self, starts, typical, last: &stages[stages.len() - 1] };
        let mut journal = Vec::new();
        let mut end =
            follow(&climber, &stages, &mut journal)?.ok_or(Defect::NotPositiveDefinite)?;
        if end.attempt.space.bounds().is_empty() {
            return Ok(end.attempt);
        }
        let structure = follow_residuals(&climber, &mut end, responses.len(), &mut journal)?;
        Ok(Attempt { report: Report { journal, structure, ..end.attempt.report }, ..end.attempt })
    }
}

impl SiteClimber<'_> {
    fn ascend(
        &self,
        stage: &Stage,
        mut attempt: Attempt,
        iterations: usize,
    ) -> Result<SitePosition> {
        let iterations = iterations.min(self.fitting.options.iterations);
        let options = SearchOptions { iterations, ..self.fitting.options };
        let fitting = SiteFitting { solver: &stage.solver, options, ..self.fitting };
        let began_at = attempt.values.kernel.clone();
        fitting.search(&mut attempt, stage.rows(), stage.tolerance)?;
        Ok(SitePosition { attempt, began_at })
    }

    /// With the variance that the likelihood expects. The sites' spread means nothing, since a weak
    /// one may lie anywhere.
    fn problem(&self, attempt: &Attempt) -> Problem {
        let mut problem = Problem::clone(self.fitting.solver.problem());
        problem.amplitude = attempt.amplitude;
        problem
    }
}

impl Climber for SiteClimber<'_> {
    type Position = SitePosition;

    fn climb(&self, stage: &Stage, from: Option<SitePosition>) -> Result<Option<SitePosition>> {
        match from {
            None => self.climb_from(stage, 0),
            Some(from) => self.ascend(stage, from.attempt, usize::MAX).map(Some),
        }
    }

    fn climb_from(&self, stage: &Stage, start: usize) -> Result<Option<SitePosition>> {
        let fitting = SiteFitting { solver: &stage.solver, ..self.fitting };
        let attempt = fitting.begin(&self.starts[start], stage.rows(), self.typical.as_deref())?;
        self.ascend(stage, attempt, usize::MAX).map(Some)
    }

    fn renew_neighbours(&self, stage: &Stage, position: &mut SitePosition) -> Result<bool> {
        let SitePosition { attempt, began_at } = &*position;
        let is_due = attempt.report.obstacle == Some(Obstacle::Search(Stop::Iterations))
            || has_other_shape(&attempt.space.kernel, began_at, &attempt.values.kernel);
        if is_due {
            *position = self.ascend(stage, attempt.clone(), usize::MAX)?;
        }
        Ok(is_due)
    }
}

impl Checker for SiteClimber<'_> {
    type End = SitePosition;

    /// The sites stand for the observations, in each latent function.
    fn structure(
        &self,
        SitePosition { attempt, .. }: &SitePosition,
    ) -> Result<Option<ResidualStructure>> {
        let SiteFitting { task, model, solver, .. } = self.fitting;
        let (latents, solver) = (model.likelihood.latents(), solver.apart(task, false)?);
        let mut found = Vec::new();
        for latent in 0..latents {
            let (y, noise) = pseudo_targets(&attempt.sites, latent, latents);
            let held = solver.with_observations(task, y, noise)?;
            let posterior =
                Conditioned::by(task, model.latent.solver, &held, &attempt.values.kernel)?;
            found.extend(clearest(task, &posterior, attempt.amplitude)?);
        }
        Ok(found.into_iter().max_by(|a, b| a.evidence.total_cmp(&b.evidence)))
    }

    fn starts(
        &self,
        leader: &SitePosition,
        structure: &ResidualStructure,
    ) -> Result<Vec<Vec<f64>>> {
        let attempt = &leader.attempt;
        starts_for(structure, &self.problem(attempt), &attempt.space.kernel, &attempt.values.kernel)
    }

    fn challenge(&self, leader: &SitePosition, start: &[f64]) -> Result<Option<SitePosition>> {
        let mut first = leader.attempt.clone();
        first.values.kernel = start.to_vec();
        let leg = |from: Option<SitePosition>, iterations| {
            let attempt = from.map_or_else(|| first.clone(), |from| from.attempt);
            self.ascend(self.last, attempt, iterations).map(Some)
        };
        let ahead = overtake(leader.height(), leg)?;
        ahead.map(|ahead| self.ascend(self.last, ahead.attempt, usize::MAX)).transpose()
    }
}
