//! A time zone as a table of its offsets from UTC. The caller reads the table off the user's dates,
//! so the rules are those that the user sees, and need no database here.

use std::ops::Range;
use std::sync::Arc;

use jiff::civil::date;

use crate::require;
use crate::runtime::Result;

const SECOND: i128 = 1_000_000_000;
const SECONDS_PER_DAY: i64 = 86_400;
/// The table's last years. They start on every day of the week, as leap years and as common ones,
/// so any later year has the clock changes of one of them.
const LAST_YEARS: Range<i16> = 2101..2129;
/// The start of the year after them, in seconds since 1970.
const TABLE_END: i64 = 58_074 * SECONDS_PER_DAY;

#[derive(Debug, Clone, PartialEq)]
pub struct Zone {
    /// When the offset changes, in seconds since 1970, up to [`TABLE_END`].
    changes: Arc<[i64]>,
    /// In seconds: before the first change, then after each.
    offsets: Arc<[i64]>,
}

impl Zone {
    pub fn new(changes: &[i64], offsets: &[i64]) -> Result<Self> {
        let are_usual = offsets.iter().all(|it| it.unsigned_abs() < SECONDS_PER_DAY as u64);
        require!(
            offsets.len() == changes.len() + 1 && changes.is_sorted() && are_usual,
            "the time zone's table of offsets is not valid"
        );
        Ok(Self { changes: changes.into(), offsets: offsets.into() })
    }

    pub fn utc() -> Self {
        Self { changes: Arc::new([]), offsets: Arc::new([0]) }
    }

    /// Nanoseconds since 1970 on the wall clock.
    pub fn wall_clock(&self, instant: i128) -> i128 {
        instant + self.offset(instant)
    }

    /// The inverse of [`Self::wall_clock`]. A time that the clock skips, or shows twice, is read by
    /// the offset from before the change.
    pub fn instant(&self, wall: i128) -> i128 {
        let day = i128::from(SECONDS_PER_DAY) * SECOND;
        let readings = [wall - day, wall + day].map(|near| wall - self.offset(near));
        readings.into_iter().find(|&it| self.wall_clock(it) == wall).unwrap_or(readings[0])
    }

    fn offset(&self, instant: i128) -> i128 {
        let mut passed = 0;
        if !self.changes.is_empty() {
            let second = within_table(instant.div_euclid(SECOND) as i64);
            passed = self.changes.partition_point(|&change| change <= second);
        }
        i128::from(self.offsets[passed]) * SECOND
    }
}

/// The same moment of a year in the table that has the same calendar.
fn within_table(second: i64) -> i64 {
    if second < TABLE_END {
        return second;
    }
    let since = jiff::SignedDuration::from_secs(second);
    let start = date(1970, 1, 1).saturating_add(since).first_of_year();
    let twin = LAST_YEARS
        .map(|year| date(year, 1, 1))
        .find(|it| it.weekday() == start.weekday() && it.in_leap_year() == start.in_leap_year());
    second - twin.map_or(0, |twin| start.duration_since(twin).as_secs())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_later_day_has_a_twin_in_the_table() {
        let day = |second| date(1970, 1, 1).saturating_add(jiff::SignedDuration::from_secs(second));
        assert_eq!(day(TABLE_END), date(LAST_YEARS.end, 1, 1));
        for second in (0..400 * 366).map(|days| TABLE_END + days * SECONDS_PER_DAY) {
            let (later, twin) = (day(second), day(within_table(second)));
            assert!(LAST_YEARS.contains(&twin.year()));
            assert_eq!(later.day_of_year(), twin.day_of_year());
            assert_eq!(later.weekday(), twin.weekday());
        }
    }
}
