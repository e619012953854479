//! Finding the step of a series from its times, which may have gaps or be uneven.

use super::calendar::{
    BUSINESS_DAYS, Calendar, DAY, Frequency, MONTH_TOLERANCE, Time, civil, day_in_month, day_of,
    month_of, weekday,
};
use super::zone::Zone;
use crate::numeric::robust::{at_rank, median};
use crate::runtime::{Error, Result};

const SECOND: i128 = 1_000_000_000;
/// A gap under this share of one that a tenth of them reach is a repeat, once there are so many gaps.
const NEAR_REPEAT: f64 = 2e-3;
const FEWEST_GAPS: usize = 5;
/// The steps that uneven dates are given, in seconds, up to a week.
const ROUND_STEPS: [i128; 20] = [
    1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 14_400, 21_600, 43_200,
    86_400, 604_800,
];

/// What the user has said of a series' step. The dates decide the rest.
#[derive(Debug, Clone, Copy, Default)]
pub struct StepHints {
    pub frequency: Option<Frequency>,
    /// Whether a frequency in months names its day, as "ME" does and "M" does not.
    pub names_day: bool,
    pub anchor: Option<Anchor>,
    /// The step of a series that has only one time.
    pub if_alone: Option<Frequency>,
}

/// The steps fall on this place in a cycle of days or months: 4 of 7 for Fridays, or 1 of 3 for
/// February, May, August and November.
#[derive(Debug, Clone, Copy)]
pub struct Anchor {
    pub place: i64,
    pub cycle: i64,
}

impl Calendar {
    /// `times` ascend, and there is at least one. The origin is the last that is in step with most.
    pub fn of(times: &[Time], zone: &Zone, hints: StepHints) -> Result<Self> {
        let (mut numbers, mut dates) = (Vec::new(), Vec::new());
        for time in times {
            match *time {
                Time::Number(number) => numbers.push(number),
                Time::Date(date) => dates.push(date),
            }
        }
        numbers.dedup();
        dates.dedup();
        drop_near_repeats(&mut numbers, |later, earlier| later - earlier);
        drop_near_repeats(&mut dates, |later, earlier| (later - earlier) as f64);
        let mut walls: Vec<i128> = dates.iter().map(|&date| zone.wall_clock(date)).collect();
        let mut zone = zone.clone();
        // Days that start at a fixed time in UTC are not the zone's days.
        if are_days_apart(&dates) && !keep_their_clock_time(&dates, &zone) {
            (zone, walls) = (Zone::utc(), dates.clone());
        }
        let given = hints.frequency.or(hints.if_alone.filter(|_| dates.len() == 1));
        let mut frequency = match given {
            Some(Frequency::Number(_)) if numbers.is_empty() => {
                return Err(Error::invalid(
                    "the times are dates, so freq must be text such as 'D'",
                ));
            }
            Some(frequency @ Frequency::Number(_)) => frequency,
            Some(_) if dates.is_empty() => {
                return Err(Error::invalid("the times are numbers, so freq must be a number"));
            }
            Some(Frequency::Months { count, day, is_business })
                if !hints.names_day
                    || (!is_business
                        && hints.anchor.is_none()
                        && keep_their_day(step_of_dates(&dates, &walls), count, day)) =>
            {
                let (day, is_business, _) = usual_day(&walls);
                Frequency::Months { count, day, is_business }
            }
            Some(frequency) => frequency,
            None if dates.is_empty() => Frequency::Number(step_of_numbers(&numbers)),
            None => step_of_dates(&dates, &walls),
        };
        if let Frequency::Nanoseconds(step) = frequency
            && in_step(&walls, step).len() > in_step(&dates, step).len()
        {
            frequency = Frequency::Clock(step);
        }
        let usual = match frequency {
            Frequency::Number(_) => Vec::new(),
            Frequency::Nanoseconds(step) => in_step(&dates, step),
            Frequency::Clock(step) => in_step(&walls, step),
            Frequency::Days(count) => in_step(&walls, DAY * i128::from(count)),
            _ => in_step(&walls, DAY),
        };
        let origin = usual.last().map_or(times[times.len() - 1], |&it| Time::Date(dates[it]));
        let calendar = Self { frequency, origin, zone };
        match hints.anchor {
            Some(anchor) => calendar.anchored(anchor),
            None => Ok(calendar),
        }
    }

    /// With its origin moved back to the anchor's day of the week, or month.
    fn anchored(self, Anchor { place, cycle }: Anchor) -> Result<Self> {
        let Time::Date(origin) = self.origin else { return Ok(self) };
        let start = self.zone.wall_clock(origin);
        let first = day_of(start);
        let day = match self.frequency {
            Frequency::Months { day, is_business, .. } => {
                let month = self.first_month(first);
                day_in_month(month - (month - place).rem_euclid(cycle), day, is_business)
            }
            _ => first - (weekday(first) - place).rem_euclid(cycle),
        };
        let origin = self.at_wall_clock(start + i128::from(day - first) * DAY)?;
        Ok(Self { origin, ..self })
    }
}

/// Whether dates with this step of their own overrule the day that an alias names.
fn keep_their_day(own: Frequency, count: i64, named: i8) -> bool {
    let Frequency::Months { count: own_count, day, .. } = own else { return false };
    // "MS" is also the name for steps on the 15th, say.
    let is_within_month = named == 1 && !matches!(day, 1 | 31);
    // The day after a quarter's last starts the next, so a forecast for it would be a step late.
    let is_other_end = count > 1 && own_count > 1 && day != named;
    is_within_month || is_other_end
}

/// Readings that come a few at a time, moments apart, say nothing of the step.
fn drop_near_repeats<T: Copy>(times: &mut Vec<T>, gap: impl Fn(T, T) -> f64) {
    let mut gaps: Vec<f64> = times.windows(2).map(|pair| gap(pair[1], pair[0])).collect();
    if gaps.len() >= FEWEST_GAPS {
        let place = gaps.len() * 9 / 10 - 1;
        let long = at_rank(&mut gaps, place);
        times.dedup_by(|later, earlier| gap(*later, *earlier) < NEAR_REPEAT * long);
    }
}

/// The places of the times that are whole steps apart, if over half of them are.
fn in_step(times: &[i128], step: i128) -> Vec<usize> {
    let phases: Vec<i128> = times.iter().map(|time| time.rem_euclid(step)).collect();
    let middle = *phases.clone().select_nth_unstable(times.len() / 2).1;
    let places: Vec<usize> = (0..times.len()).filter(|&place| phases[place] == middle).collect();
    if 2 * places.len() > times.len() { places } else { Vec::new() }
}

fn gaps(values: &[i128]) -> Vec<i128> {
    let mut gaps: Vec<i128> = values.windows(2).map(|pair| pair[1] - pair[0]).collect();
    gaps.retain(|&gap| gap > 0);
    gaps.sort_unstable();
    gaps
}

fn are_days_apart(times: &[i128]) -> bool {
    times.iter().all(|time| (time - times[0]) % DAY == 0)
}

/// Whether the dates share a time of day, but for any at which the clock skipped that time.
fn keep_their_clock_time(dates: &[i128], zone: &Zone) -> bool {
    let Some(usual) = dates.first().map(|&first| zone.wall_clock(first)) else { return true };
    let before_any_change = |date: i128| zone.wall_clock(date - SECOND) + SECOND;
    let is_usual = |wall: i128| (wall - usual) % DAY == 0;
    dates.iter().all(|&date| is_usual(zone.wall_clock(date)) || is_usual(before_any_change(date)))
}

/// Of ascending gaps: the least, if it is common and divides the rest; or one that is half of all.
fn even_step(gaps: &[i128]) -> Option<i128> {
    let count = |step: i128| gaps.iter().filter(|&&gap| gap == step).count();
    let (least, middle) = (*gaps.first()?, gaps[(gaps.len() - 1) / 2]);
    let divides = gaps.iter().all(|gap| gap % least == 0) && 10 * count(least) >= gaps.len();
    if divides { Some(least) } else { (2 * count(middle) >= gaps.len()).then_some(middle) }
}

fn typical_step(gaps: &[i128]) -> i128 {
    even_step(gaps).or(gaps.get(gaps.len() / 2).copied()).unwrap_or(1)
}

fn step_of_numbers(numbers: &[f64]) -> f64 {
    if numbers.iter().all(|number| number.fract() == 0.0 && number.abs() < 1e30) {
        let whole: Vec<i128> = numbers.iter().map(|&number| number as i128).collect();
        return typical_step(&gaps(&whole)) as f64;
    }
    let gaps: Vec<f64> = numbers.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let (least, middle) = (gaps.iter().copied().fold(f64::MAX, f64::min), median(gaps.clone()));
    for guess in [least, middle] {
        let single = gaps.iter().filter(|&gap| (gap / guess - 1.0).abs() < 0.05);
        let (sum, count) = single.fold((0.0, 0), |(sum, count), gap| (sum + gap, count + 1));
        let step = sum / count as f64;
        let is_whole = |gap: &f64| (gap / step - (gap / step).round()).abs() < 0.05;
        if count > 0 && 10 * count >= gaps.len() && gaps.iter().all(is_whole) {
            let steps: f64 = gaps.iter().map(|gap| (gap / step).round()).sum();
            return (numbers[numbers.len() - 1] - numbers[0]) / steps;
        }
    }
    if gaps.is_empty() { 1.0 } else { middle }
}

fn step_of_dates(dates: &[i128], walls: &[i128]) -> Frequency {
    let on_wall = gaps(walls);
    let Some(&middle) = on_wall.get(on_wall.len() / 2) else {
        return Frequency::Days(1);
    };
    if let Some(months) = (middle >= 26 * DAY).then(|| in_months(walls, &on_wall)).flatten() {
        return months;
    }
    let step = match (even_step(&on_wall), even_step(&gaps(dates))) {
        (Some(step), _) if step % DAY == 0 => step,
        (_, Some(step)) => step,
        _ => rounded(middle),
    };
    if step % DAY != 0 {
        return Frequency::Nanoseconds(step);
    }
    let days = Frequency::Days((step / DAY) as i64);
    if step < 7 * DAY { working_days(walls).map_or(days, Frequency::Weekdays) } else { days }
}

fn rounded(gap: i128) -> i128 {
    let distance = |step: &i128| (*step as f64 / gap as f64).ln().abs();
    let steps = ROUND_STEPS.map(|seconds| seconds * SECOND).into_iter();
    match steps.min_by(|a, b| distance(a).total_cmp(&distance(b))) {
        Some(step) if distance(&step) < 0.5 => step,
        _ if gap > DAY => (gap + DAY / 2) / DAY * DAY,
        _ => gap,
    }
}

/// The days of the week that the series is on, if it misses the others too often for chance.
fn working_days(walls: &[i128]) -> Option<u8> {
    let mut days: Vec<i64> = walls.iter().map(|&wall| day_of(wall)).collect();
    days.dedup();
    let seen = days.iter().fold(0u8, |mask, &day| mask | 1 << weekday(day));
    let (span, count) = (days[days.len() - 1] - days[0] + 1, days.len() as f64);
    let open =
        |mask: u8| (0..span).filter(|k| mask >> weekday(days[0] + k) & 1 == 1).count() as f64;
    // The chance that days picked at random would all miss the closed ones.
    let chance = |mask: u8| (open(mask) / span as f64).powf(count);
    let is_full = count >= 0.8 * open(BUSINESS_DAYS) && open(BUSINESS_DAYS) < span as f64;
    if seen & !BUSINESS_DAYS == 0 && (is_full || (seen == BUSINESS_DAYS && chance(seen) < 0.01)) {
        return Some(BUSINESS_DAYS);
    }
    (chance(seen) < 0.02).then_some(seen)
}

/// The day of the month that most dates are on, whether it moves off weekends, and how many are.
fn usual_day(walls: &[i128]) -> (i8, bool, usize) {
    let days: Vec<(i64, i64)> =
        walls.iter().map(|&it| (day_of(it), month_of(day_of(it)))).collect();
    let middle = median(days.iter().map(|&(day, _)| f64::from(civil(day).day())).collect()) as i8;
    let options = [(1, true), (31, true), (middle, false), (31, false), (1, false)];
    let counted = options.map(|(usual, is_business)| {
        let on_it =
            days.iter().filter(|&&(day, month)| day == day_in_month(month, usual, is_business));
        (usual, is_business, on_it.count())
    });
    // Of equals the last wins, which is the plainest.
    counted.into_iter().max_by_key(|(.., count)| *count).unwrap_or((1, false, 0))
}

fn in_months(walls: &[i128], on_wall: &[i128]) -> Option<Frequency> {
    let (day, is_business, exact) = usual_day(walls);
    // Steps of 30 days or of four weeks stay near one day of the month for a while.
    let is_even = on_wall.iter().all(|gap| gap % on_wall[0] == 0);
    if exact < walls.len() && is_even && (on_wall.len() > 1 || on_wall[0] % (7 * DAY) == 0) {
        return None;
    }
    let months: Vec<i128> = (walls.iter().map(|&wall| day_of(wall)))
        .filter_map(|date| {
            let away = |&month: &i64| (date - day_in_month(month, day, is_business)).abs() as f64;
            let month = month_of(date);
            (month - 1..=month + 1).find(|month| away(month) < 28.0 * MONTH_TOLERANCE)
        })
        .map(i128::from)
        .collect();
    let count = typical_step(&gaps(&months)) as i64;
    (5 * months.len() >= 4 * walls.len()).then_some(Frequency::Months { count, day, is_business })
}
