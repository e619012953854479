//! Searches on ever more rows, keeping the best of any rival starts.

use super::attempt::{Attempt, SiteFitting};
use super::pilot::needs_all_rows;
use crate::kernel::Kernel;
use crate::likelihood::sites::SiteStart;
use crate::optimize::Stop;
use crate::regression::lengths::{has_other_shape, shorten_lengths};
use crate::regression::{Obstacle, SearchOptions};
use crate::runtime::{Error, Result};
use crate::solver::{Method, SolverChoice, shuffled};

/// With fewer columns, a subset would hide structure that all the rows show.
const WIDE: usize = 4;
const GROWTH: usize = 3;
const SMALLEST_SUBSET: usize = 300;
const EXACT_ROWS: usize = 1200;
/// From so many rows, an approximate solver gives short length scales a trial of so many iterations.
const LEAST_ROWS_FOR_DETAIL: usize = 8000;
const TRIAL_ITERATIONS: usize = 10;
/// Of choosing the neighbours anew, on the same rows.
const MOST_ROUNDS: usize = 2;

impl SiteFitting<'_> {
    pub fn in_stages(&self, starts: &[SiteStart]) -> Result<Attempt> {
        if !self.options.optimize {
            return self.begin(&starts[0], None, None);
        }
        let (mut subsets, dense) =
            (self.subsets()?, SolverChoice::DENSE.solver(Method::Dense, self.solver.problem()));
        let exact_rows = self.exact_subset()?;
        let first =
            if exact_rows.is_some() { SiteFitting { solver: &dense, ..*self } } else { *self };
        if let Some(rows) = exact_rows {
            subsets.retain(|subset| subset.len() > rows.len());
            subsets.insert(0, rows);
        }
        let has_prior = self.model.has_signal_prior || self.model.likelihood.saturates();
        let typical = has_prior
            .then(|| subsets.first().cloned().map_or_else(|| self.shuffled(), Ok))
            .transpose()?;
        let stages: Vec<_> = subsets.iter().map(|rows| Some(&rows[..])).chain([None]).collect();
        let from = |start: &SiteStart| {
            let mut attempt = first.begin(start, stages[0], typical.as_deref())?;
            first.search(&mut attempt, stages[0]).map(|()| attempt)
        };
        let mut best = from(&starts[0])?;
        for start in &starts[1..] {
            match from(start) {
                Ok(rival) if rival.report.objective > best.report.objective + 1.0 => best = rival,
                Ok(_) | Err(Error::BadPoint(_) | Error::SolverLimit(_)) => {}
                Err(error) => return Err(error),
            }
        }
        stages[1..].iter().try_fold(best, |attempt, &rows| self.advance(attempt, rows))
    }

    fn shuffled(&self) -> Result<Vec<usize>> {
        shuffled(self.task, self.solver.problem().data()?, &self.model.latent.kernel.columns())
    }

    /// Rows on which to begin exactly, if the solver is not. In a wide table, neighbours that were
    /// chosen by some columns can only confirm that those matter.
    fn exact_subset(&self) -> Result<Option<Vec<usize>>> {
        let model = &self.model.latent;
        let is_needed = !self.solver.is_exact() && model.kernel.columns().len() >= WIDE;
        if !is_needed || self.responses.len() <= EXACT_ROWS || needs_all_rows(model, self.options) {
            return Ok(None);
        }
        let rows = self.shuffled()?[..EXACT_ROWS].to_vec();
        Ok(self.model.likelihood.is_informative(&self.responses_of(&rows)).then_some(rows))
    }

    /// The solver's, or else random ones of a wide table.
    fn subsets(&self) -> Result<Vec<Vec<usize>>> {
        let mut subsets = self.solver.warm_up(self.task)?.subsets;
        if subsets.is_empty() && self.model.latent.kernel.columns().len() >= WIDE {
            let order = self.shuffled()?;
            let smaller =
                |size: &usize| Some(size / GROWTH).filter(|&size| size >= SMALLEST_SUBSET);
            let sizes = std::iter::successors(smaller(&order.len()), smaller);
            subsets.extend(sizes.map(|size| order[..size].to_vec()));
            subsets.reverse();
        }
        subsets.retain(|rows| self.model.likelihood.is_informative(&self.responses_of(rows)));
        Ok(subsets)
    }

    /// On to more rows.
    fn advance(&self, mut attempt: Attempt, rows: Option<&[usize]>) -> Result<Attempt> {
        shorten_lengths(&attempt.space.kernel, &mut attempt.values.kernel);
        let mut start = attempt.values.kernel.clone();
        self.search(&mut attempt, rows)?;
        if self.solver.is_exact() {
            return Ok(attempt);
        }
        // Fewer rows hide fine structure, and no gradient leads to it from the smooth function
        // that they suggest.
        let is_large = rows.map_or(self.responses.len(), <[usize]>::len) >= LEAST_ROWS_FOR_DETAIL;
        if let Some(rough) = attempt.space.roughened(&attempt.values.kernel).filter(|_| is_large) {
            let (mut rival, options) =
                (attempt.clone(), SearchOptions { iterations: TRIAL_ITERATIONS, ..self.options });
            rival.values.kernel.clone_from(&rough);
            match (Self { options, ..*self }).search(&mut rival, rows) {
                Ok(()) if rival.report.objective > attempt.report.objective => {
                    (attempt, start) = (rival, rough)
                }
                Ok(()) | Err(Error::BadPoint(_)) => {}
                Err(error) => return Err(error),
            }
        }
        // The neighbours were chosen where the search began.
        for _ in 0..MOST_ROUNDS {
            let is_short = attempt.report.obstacle == Some(Obstacle::Search(Stop::Iterations));
            if !(is_short || has_other_shape(&attempt.space.kernel, &start, &attempt.values.kernel))
            {
                break;
            }
            start = attempt.values.kernel.clone();
            self.search(&mut attempt, rows)?;
        }
        Ok(attempt)
    }
}
