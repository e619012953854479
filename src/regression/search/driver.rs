//! Following a schedule, under any likelihood.

use super::schedule::{Rival, Stage};
use crate::runtime::{Error, Result};

/// The moves of a search, as one kind of inference makes them.
pub trait Climber {
    /// Where a climb has ended.
    type Position;

    /// From where the last stage ended, or else from the search's start. With `None` in return, the
    /// stage has failed, and the next one begins afresh.
    fn climb(&self, stage: &Stage, from: Option<Self::Position>) -> Result<Option<Self::Position>>;

    /// Where the rival ends, if that is better than the `leader`.
    fn challenge(
        &self,
        stage: &Stage,
        rival: Rival,
        leader: &Self::Position,
    ) -> Result<Option<Self::Position>>;

    /// Climbs on with new neighbours, and returns true, if the position calls for that.
    fn renew_neighbours(&self, _stage: &Stage, _position: &mut Self::Position) -> Result<bool> {
        Ok(false)
    }
}

/// Where the last stage ends.
pub fn follow<C: Climber>(climber: &C, schedule: &[Stage]) -> Result<Option<C::Position>> {
    let mut position = None;
    for stage in schedule {
        position = climber.climb(stage, position)?;
        let Some(leader) = &mut position else { continue };
        for &rival in &stage.rivals {
            match climber.challenge(stage, rival, leader) {
                Ok(Some(better)) => *leader = better,
                // A rival that cannot be evaluated has lost.
                Ok(None) | Err(Error::BadPoint(_) | Error::SolverLimit(_)) => {}
                Err(error) => return Err(error),
            }
        }
        for _ in 0..stage.neighbour_rounds {
            if !climber.renew_neighbours(stage, leader)? {
                break;
            }
        }
    }
    Ok(position)
}
