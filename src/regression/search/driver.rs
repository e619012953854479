//! Following a schedule and then the residuals, under any likelihood.

use super::journal::{Entry, SearchMove};
use super::schedule::{CLEAR_LEAD, Scope, Stage};
use crate::regression::check::structure::ResidualStructure;
use crate::runtime::{Error, Result};

/// The iterations that a rival climbs before it is compared with the leader again.
const LEG: usize = 2;

/// The moves of a search, as one kind of inference makes them.
pub trait Climber {
    /// Where a climb has ended.
    type Position: Standing;

    /// From where the last stage ended, or else from the search's start. With `None` in return, the
    /// stage has failed, and the next one begins afresh.
    fn climb(&self, stage: &Stage, from: Option<Self::Position>) -> Result<Option<Self::Position>>;

    /// From a further one of the likelihood's starts.
    fn climb_from(&self, _stage: &Stage, _start: usize) -> Result<Option<Self::Position>> {
        Ok(None)
    }

    /// Climbs on with new neighbours, and returns true, if the position calls for that.
    fn renew_neighbours(&self, _stage: &Stage, _position: &mut Self::Position) -> Result<bool> {
        Ok(false)
    }
}

pub trait Standing {
    /// The log likelihood, with any prior.
    fn height(&self) -> f64;

    /// How much of that the last climb gained.
    fn ascent(&self) -> f64;
}

/// Where the last stage ends.
pub fn follow<C: Climber>(
    climber: &C,
    schedule: &[Stage],
    journal: &mut Vec<Entry>,
) -> Result<Option<C::Position>> {
    let mut position = None;
    for stage in schedule {
        let rows = stage.rows().map_or(stage.solver.problem().rows(), <[usize]>::len);
        let mut note = |kind, gain| journal.push(Entry { kind, rows, gain });
        position = climber.climb(stage, position)?;
        let is_approximate = matches!(stage.scope, Scope::Approximation);
        let kind = if is_approximate { SearchMove::Approximation } else { SearchMove::Climb };
        note(kind, position.as_ref().map(Standing::ascent));
        let Some(leader) = &mut position else { continue };
        for start in 1..stage.starts {
            note(SearchMove::OtherStart, contest(leader, climber.climb_from(stage, start))?);
        }
        for _ in 0..stage.neighbour_rounds {
            if !climber.renew_neighbours(stage, leader)? {
                break;
            }
            note(SearchMove::NewNeighbours, Some(leader.ascent()));
        }
    }
    Ok(position)
}

/// What one kind of inference does with the residuals at the end of its search.
pub trait Checker {
    type End: Standing;

    fn structure(&self, end: &Self::End) -> Result<Option<ResidualStructure>>;

    /// The kernel's values at each start that is worth a try, the most promising first.
    fn starts(&self, leader: &Self::End, structure: &ResidualStructure) -> Result<Vec<Vec<f64>>>;

    /// Where the search from `start` ends, unless it shows no sign of passing the leader.
    fn challenge(&self, leader: &Self::End, start: &[f64]) -> Result<Option<Self::End>>;
}

/// Searches again from the clearest structure in the leader's residuals, for as long as that wins and
/// uncovers structure in other columns. Returns the structure that is left.
pub fn follow_residuals<C: Checker>(
    checker: &C,
    leader: &mut C::End,
    rows: usize,
    journal: &mut Vec<Entry>,
) -> Result<Option<ResidualStructure>> {
    loop {
        let Some(structure) = unless_unusable(checker.structure(leader))? else { return Ok(None) };
        let kind =
            SearchMove::Residuals(structure.columns.iter().map(|(column, _)| *column).collect());
        let is_promising =
            structure.is_promising() && journal.iter().all(|entry| entry.kind != kind);
        let starts = if is_promising { checker.starts(leader, &structure)? } else { Vec::new() };
        let mut gain = None;
        for start in &starts {
            gain = contest(leader, checker.challenge(leader, start))?;
            if gain.is_some() {
                break;
            }
        }
        journal.extend((!starts.is_empty()).then_some(Entry { kind, rows, gain }));
        if gain.is_none() {
            return Ok(Some(structure));
        }
    }
}

/// Where a rival clearly passes the height of the `leader`, if it does. It climbs a `leg` of so many
/// iterations at a time, each with new neighbours, and gives up once a later leg has gained less than is
/// still missing.
pub fn overtake<P: Standing>(
    leader: f64,
    mut leg: impl FnMut(Option<P>, usize) -> Result<Option<P>>,
) -> Result<Option<P>> {
    let (mut position, mut earlier) = (None, f64::NEG_INFINITY);
    while let Some(next) = leg(position, LEG)? {
        let (height, missing) = (next.height(), leader + CLEAR_LEAD - next.height());
        if missing < 0.0 {
            return Ok(Some(next));
        }
        // New neighbours can lose height, so the leg's own ascent counts too, but only while it rises.
        let gain = if height > earlier { (height - earlier).max(next.ascent()) } else { 0.0 };
        if !missing.is_finite() || gain <= missing {
            break;
        }
        (position, earlier) = (Some(next), height);
    }
    Ok(None)
}

/// Gives the lead to a rival that is clearly higher, and returns the gain.
fn contest<P: Standing>(leader: &mut P, rival: Result<Option<P>>) -> Result<Option<f64>> {
    let winner = unless_unusable(rival)?.filter(|it| it.height() > leader.height() + CLEAR_LEAD);
    Ok(winner.map(|winner| {
        let gain = winner.height() - leader.height();
        *leader = winner;
        gain
    }))
}

/// A rival that cannot be evaluated, or finds no room beside the leader, has lost.
fn unless_unusable<T>(outcome: Result<Option<T>>) -> Result<Option<T>> {
    match outcome {
        Err(Error::BadPoint(_) | Error::SolverLimit(_) | Error::Memory(_) | Error::Invalid(_)) => {
            Ok(None)
        }
        outcome => outcome,
    }
}
