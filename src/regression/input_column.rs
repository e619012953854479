//! The columns of a table, for the parts of a model that look at them one at a time.

use crate::kernel::Spread;
use crate::numeric::Matrix;

/// In days: a day, a week and a year.
const CALENDAR: [f64; 3] = [1.0, WEEK, 365.2425];
pub const WEEK: f64 = 7.0;

/// One column of the table, as the core has it.
#[derive(Debug, Clone)]
pub struct InputColumn {
    pub column: usize,
    pub has_levels: bool,
    /// Whether it holds dates or durations, in days.
    pub is_time: bool,
    /// The column that marks its gaps, if it has any.
    pub marker: Option<usize>,
}

impl InputColumn {
    /// The calendar's periods within which its times come round again, and differ by more than a change
    /// of the clocks.
    pub(super) fn cycles(&self, x: &Matrix) -> Vec<f64> {
        let rows = if self.is_time { self.known_rows(x) } else { return Vec::new() };
        let times: Vec<f64> = rows.into_iter().map(|row| x[(row, self.column)]).collect();
        let Spread { low, high, .. } = Spread::of(&times);
        let recurs = |period: &f64| {
            let mut cycles = times.iter().map(|time| (time - low) / period);
            high - low > 1.25 * period && cycles.any(|it| (it - it.round()).abs() > 0.05)
        };
        CALENDAR.into_iter().filter(recurs).collect()
    }

    /// Those in which it has no gap.
    pub(super) fn known_rows(&self, x: &Matrix) -> Vec<usize> {
        (0..x.rows())
            .filter(|&row| self.marker.is_none_or(|marker| x[(row, marker)] == 0.0))
            .collect()
    }
}
