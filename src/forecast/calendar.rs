//! Times as counts of steps. Months are equally long, and so are days across a clock change.

use std::cmp::Ordering;

use jiff::SignedDuration;
use jiff::civil::{Date, date};

use super::zone::Zone;
use crate::runtime::{Error, Result};

/// In nanoseconds.
pub const DAY: i128 = 86_400_000_000_000;
const EPOCH: Date = date(1970, 1, 1);
const DAYS_PER_YEAR: f64 = 365.25;
/// A date within this many months of its month's usual day counts as on it.
pub const MONTH_TOLERANCE: f64 = 0.15;
/// A bit for each day of the week, from Monday.
pub const BUSINESS_DAYS: u8 = 0b001_1111;

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub enum Time {
    Number(f64),
    /// Nanoseconds since 1970 in UTC, within the years that [`Time::date`] allows.
    Date(i128),
}

impl Time {
    /// No time is NaN.
    pub fn order(&self, other: &Self) -> Ordering {
        self.partial_cmp(other).unwrap_or(Ordering::Equal)
    }

    pub fn date(nanoseconds: i128) -> Result<Self> {
        // Some room is left for the time zone and for the months on either side.
        match (-4_300_000 * DAY..2_932_000 * DAY).contains(&nanoseconds) {
            true => Ok(Self::Date(nanoseconds)),
            false => Err(Error::invalid("dates must lie between the years -9800 and 9997")),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Frequency {
    Number(f64),
    /// Of elapsed time, whatever the wall clock does.
    Nanoseconds(i128),
    /// Nanoseconds on the wall clock, as for readings at 8 and at 20 o'clock all year.
    Clock(i128),
    Days(i64),
    /// The days of the week whose bits are set.
    Weekdays(u8),
    /// On this day of the month, or its last. For business, on the nearest weekday within it.
    Months {
        count: i64,
        day: i8,
        is_business: bool,
    },
}

#[derive(Debug, Clone)]
pub struct Calendar {
    pub frequency: Frequency,
    /// The time at step 0, or one near it.
    pub origin: Time,
    pub zone: Zone,
}

pub fn day_of(wall: i128) -> i64 {
    wall.div_euclid(DAY) as i64
}

/// From 0 for Monday.
pub fn weekday(day: i64) -> i64 {
    (day + 3).rem_euclid(7)
}

pub fn civil(day: i64) -> Date {
    EPOCH.saturating_add(SignedDuration::from_hours(24 * day))
}

/// Counted from January of the year 0.
pub fn month_of(day: i64) -> i64 {
    let date = civil(day);
    12 * i64::from(date.year()) + i64::from(date.month()) - 1
}

/// The day, counted from 1970, on which a monthly series falls in this month.
pub fn day_in_month(month: i64, day: i8, is_business: bool) -> i64 {
    let year = month.div_euclid(12).clamp(-9999, 9999) as i16;
    let first = date(year, month.rem_euclid(12) as i8 + 1, 1);
    let plain =
        first.duration_since(EPOCH).as_hours() / 24 + i64::from(day.min(first.days_in_month())) - 1;
    match (is_business && weekday(plain) > 4, day) {
        (false, _) => plain,
        (true, 1) => plain + 7 - weekday(plain),
        (true, _) => plain + 4 - weekday(plain),
    }
}

/// How many of the days in `mask` come before this day, from some Monday.
fn count_before(mask: u8, day: i64) -> i64 {
    let earlier = mask & ((1 << weekday(day)) - 1);
    (day + 3).div_euclid(7) * i64::from(mask.count_ones()) + i64::from(earlier.count_ones())
}

/// The inverse of [`count_before`], among the days in `mask`.
fn counted_day(mask: u8, count: i64) -> i64 {
    let each = i64::from(mask.count_ones());
    let mut days = (0..7).filter(|day| mask >> day & 1 == 1);
    7 * count.div_euclid(each) + days.nth(count.rem_euclid(each) as usize).unwrap_or(0) - 3
}

fn in_steps(elapsed: i128, step: i128) -> f64 {
    (elapsed / step) as f64 + (elapsed % step) as f64 / step as f64
}

impl Calendar {
    /// A time in steps from the origin, and the same on the wall clock.
    pub fn position(&self, time: Time) -> Result<(f64, f64)> {
        let (instant, origin) = match (time, self.origin, self.frequency) {
            (Time::Number(time), Time::Number(origin), Frequency::Number(step)) => {
                // Decimal steps, such as twelfths to three places, are only nearly even.
                let steps = (time - origin) / step;
                let is_near = step.fract() != 0.0 && (steps - steps.round()).abs() < 0.02;
                let steps = if is_near { steps.round() } else { steps };
                crate::require!(steps.abs() < 1e12, "{time} is over 1e12 steps from the series");
                return Ok((steps, steps));
            }
            (Time::Date(instant), Time::Date(origin), _) => (instant, origin),
            _ => return Err(Error::invalid("the times mix dates with numbers")),
        };
        let (wall, start) = (self.zone.wall_clock(instant), self.zone.wall_clock(origin));
        // The day, and how much of it has gone since the origin's time of day.
        let shifted = wall - start.rem_euclid(DAY);
        let (day, first) = (day_of(shifted), day_of(start));
        let fraction = shifted.rem_euclid(DAY) as f64 / DAY as f64;
        let between =
            |day: i64, from: i64, to: i64| ((day - from) as f64 + fraction) / (to - from) as f64;
        let steps = match self.frequency {
            Frequency::Number(_) => {
                return Err(Error::invalid("freq is a number, but not the times"));
            }
            Frequency::Nanoseconds(step) => {
                return Ok((in_steps(instant - origin, step), in_steps(wall - start, step)));
            }
            Frequency::Clock(step) => in_steps(wall - start, step),
            Frequency::Days(count) => ((day - first) as f64 + fraction) / count as f64,
            Frequency::Weekdays(mask) => {
                let count = count_before(mask, day + 1) - 1;
                let within = between(day, counted_day(mask, count), counted_day(mask, count + 1));
                (count - count_before(mask, first + 1) + 1) as f64 + within
            }
            Frequency::Months { count, day: usual, is_business } => {
                let anchor = |month| day_in_month(month, usual, is_business);
                // A month may be named by its first day or by its last.
                let is_other_end = match usual {
                    1 => civil(day + 1).day() == 1,
                    31 => civil(day).day() == 1,
                    _ => false,
                };
                let day = if is_other_end && fraction == 0.0 { anchor(month_of(day)) } else { day };
                let month = month_of(day) - i64::from(day < anchor(month_of(day)));
                let months = (month - self.first_month(first)) as f64
                    + between(day, anchor(month), anchor(month + 1));
                let is_near = (months - months.round()).abs() < MONTH_TOLERANCE;
                (if is_near { months.round() } else { months }) / count as f64
            }
        };
        Ok((steps, steps))
    }

    /// The month whose usual day is nearest to the origin's day.
    pub(super) fn first_month(&self, first: i64) -> i64 {
        let month = month_of(first);
        let Frequency::Months { day, .. } = self.frequency else { return month };
        let ahead = first - day_in_month(month, day, false);
        month + i64::from(ahead > 15) - i64::from(ahead < -15)
    }

    /// The time this many whole steps from the origin.
    pub fn time_at(&self, steps: i64) -> Result<Time> {
        let origin = match (self.origin, self.frequency) {
            (Time::Number(origin), Frequency::Number(step)) => {
                return Ok(Time::Number(origin + step * steps as f64));
            }
            (Time::Date(origin), _) => origin,
            _ => return Err(Error::invalid("freq is a period of time, but the times are numbers")),
        };
        let start = self.zone.wall_clock(origin);
        let first = day_of(start);
        let day = match self.frequency {
            Frequency::Number(_) => {
                return Err(Error::invalid("freq is a number, but not the times"));
            }
            Frequency::Nanoseconds(step) => return Time::date(origin + step * i128::from(steps)),
            Frequency::Clock(step) => return self.at_wall_clock(start + step * i128::from(steps)),
            Frequency::Days(count) => first.saturating_add(count.saturating_mul(steps)),
            Frequency::Weekdays(mask) => {
                counted_day(mask, count_before(mask, first + 1) - 1 + steps)
            }
            Frequency::Months { count, day, is_business } => day_in_month(
                self.first_month(first).saturating_add(count.saturating_mul(steps)),
                day,
                is_business,
            ),
        };
        self.at_wall_clock(i128::from(day) * DAY + start.rem_euclid(DAY))
    }

    pub(super) fn at_wall_clock(&self, wall: i128) -> Result<Time> {
        Time::date(wall)?;
        Time::date(self.zone.instant(wall))
    }

    /// The first `count` whole steps that come more than a quarter of a step after `last`.
    pub fn times_after(&self, last: Time, count: usize) -> Result<Vec<Time>> {
        let first = (self.position(last)?.0 + 0.25).floor() as i64 + 1;
        // The furthest first, so that a horizon out of range fails at once.
        self.time_at(first + count as i64)?;
        (0..count as i64).map(|k| self.time_at(first + k)).collect()
    }

    /// `None` for plain numbers.
    pub fn days_per_step(&self) -> Option<f64> {
        match self.frequency {
            Frequency::Number(_) => None,
            Frequency::Nanoseconds(step) | Frequency::Clock(step) => Some(step as f64 / DAY as f64),
            Frequency::Days(count) => Some(count as f64),
            Frequency::Weekdays(mask) => Some(7.0 / f64::from(mask.count_ones())),
            Frequency::Months { count, .. } => Some(DAYS_PER_YEAR / 12.0 * count as f64),
        }
    }

    /// The day, the week and the year, in steps, if they are at least two.
    pub fn periods(&self) -> Vec<f64> {
        let Some(days) = self.days_per_step() else { return Vec::new() };
        let tidied = |steps: f64| {
            if (steps - steps.round()).abs() < 1e-9 * steps { steps.round() } else { steps }
        };
        let periods = [1.0, 7.0, DAYS_PER_YEAR].map(|length| tidied(length / days));
        periods.into_iter().filter(|&period| period >= 2.0).collect()
    }
}
