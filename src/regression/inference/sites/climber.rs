//! The moves of a search under a likelihood with sites.

use super::attempt::{Attempt, SiteFitting};
use super::pilot::needs_all_rows;
use crate::kernel::Kernel;
use crate::likelihood::sites::SiteStart;
use crate::optimize::Stop;
use crate::regression::search::driver::{Climber, follow};
use crate::regression::search::lengths::{has_other_shape, shorten_lengths};
use crate::regression::search::schedule::{self, Rival, SiteNeeds, Stage};
use crate::regression::{Obstacle, SearchOptions};
use crate::runtime::{Defect, Result};
use crate::solver::shuffled;

/// Short length scales must overtake the leader within so many iterations.
const TRIAL_ITERATIONS: usize = 10;
/// The likelihood's first start is its most cautious, so a later one must gain this much log evidence.
const LEAST_GAIN_OVER_CAUTION: f64 = 1.0;

struct SiteClimber<'a> {
    fitting: SiteFitting<'a>,
    starts: &'a [SiteStart],
    /// Rows for the prior on the size of the function, if there is to be one.
    typical: Option<Vec<usize>>,
}

struct SitePosition {
    attempt: Attempt,
    /// The kernel's values where its last climb began, by which any neighbours were chosen.
    began_at: Vec<f64>,
}

impl SiteFitting<'_> {
    /// From the likelihood's starts to the best optimum.
    pub fn in_stages(&self, starts: &[SiteStart]) -> Result<Attempt> {
        let Self { task, model, options, solver, .. } = *self;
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
        let end = follow(&SiteClimber { fitting: *self, starts, typical }, &stages)?;
        Ok(end.ok_or(Defect::NotPositiveDefinite)?.attempt)
    }
}

impl SiteClimber<'_> {
    fn begun(&self, stage: &Stage, number: usize) -> Result<Attempt> {
        let fitting = SiteFitting { solver: &stage.solver, ..self.fitting };
        fitting.begin(&self.starts[number], stage.rows(), self.typical.as_deref())
    }

    fn ascend(
        &self,
        stage: &Stage,
        mut attempt: Attempt,
        iterations: usize,
    ) -> Result<SitePosition> {
        let options = SearchOptions { iterations, ..self.fitting.options };
        let fitting = SiteFitting { solver: &stage.solver, options, ..self.fitting };
        let began_at = attempt.values.kernel.clone();
        fitting.search(&mut attempt, stage.rows(), stage.tolerance)?;
        Ok(SitePosition { attempt, began_at })
    }
}

impl Climber for SiteClimber<'_> {
    type Position = SitePosition;

    fn climb(&self, stage: &Stage, from: Option<SitePosition>) -> Result<Option<SitePosition>> {
        let attempt = match from {
            None => self.begun(stage, 0)?,
            Some(SitePosition { mut attempt, .. }) => {
                shorten_lengths(&attempt.space.kernel, &mut attempt.values.kernel);
                attempt
            }
        };
        self.ascend(stage, attempt, self.fitting.options.iterations).map(Some)
    }

    fn challenge(
        &self,
        stage: &Stage,
        rival: Rival,
        SitePosition { attempt: leader, .. }: &SitePosition,
    ) -> Result<Option<SitePosition>> {
        let (start, iterations, margin) = match rival {
            Rival::LikelihoodStart(number) => {
                let iterations = self.fitting.options.iterations;
                (self.begun(stage, number)?, iterations, LEAST_GAIN_OVER_CAUTION)
            }
            Rival::ShortScales => {
                let Some(short) = leader.space.roughened(&leader.values.kernel) else {
                    return Ok(None);
                };
                let mut start = leader.clone();
                start.values.kernel = short;
                (start, TRIAL_ITERATIONS, 0.0)
            }
            Rival::GivenValues => return Ok(None),
        };
        let end = self.ascend(stage, start, iterations)?;
        Ok((end.attempt.report.objective > leader.report.objective + margin).then_some(end))
    }

    fn renew_neighbours(&self, stage: &Stage, position: &mut SitePosition) -> Result<bool> {
        let SitePosition { attempt, began_at } = &*position;
        let is_due = attempt.report.obstacle == Some(Obstacle::Search(Stop::Iterations))
            || has_other_shape(&attempt.space.kernel, began_at, &attempt.values.kernel);
        if is_due {
            *position = self.ascend(stage, attempt.clone(), self.fitting.options.iterations)?;
        }
        Ok(is_due)
    }
}
