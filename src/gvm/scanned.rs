//! Periods and frequencies from the scan, where the times are too uneven for a periodogram.

use std::borrow::Cow;

use super::request::{PeriodDoubt, Request};
use super::start::LEAST_STARTING_SHARE;
use crate::kernel::space::Bounds;
use crate::kernel::{Envelope, Kernel, Peak};
use crate::numeric::Matrix;
use crate::numeric::vector::{add_scaled, varies};
use crate::runtime::{Result, Task};
use crate::spectral::{Cadence, FoundPeriods, PeriodSearch, Timeline, find_periods};

/// With more rows, a periodogram reaches about as far as the scan does by default.
const MOST_ROWS: usize = 25_000;
/// The most cycles over the series that a start scans, however wide the bounds.
const MOST_CYCLES: f64 = 2e6;
/// A grid with fewer of its cells filled has aliases that a periodogram cannot tell apart.
const LEAST_FILLED: f64 = 0.6;
/// Another period is nearly as likely within this log evidence: odds of 1 to 10.
const NEARLY: f64 = 2.3;
/// The periods that a mixture's peaks may be taken from.
const MOST_PERIODS: usize = 3;

#[derive(Default)]
pub struct Scanned {
    /// For each hyperparameter, any value that the scan gave.
    pub start: Vec<Option<f64>>,
    /// The highest of its frequencies that lies above a periodogram's, or 0.
    pub beyond: f64,
    pub doubt: Option<PeriodDoubt>,
}

/// One column of the inputs, with what is still unexplained of one target.
struct ScannedColumn<'a> {
    task: &'a Task,
    times: &'a [f64],
    rest: Vec<f64>,
    variances: &'a [f64],
    timeline: Timeline<'a>,
    is_even: bool,
}

impl<'a> ScannedColumn<'a> {
    fn new(task: &'a Task, times: &'a [f64], y: &[f64], variances: &'a [f64]) -> Result<Self> {
        let timeline = Timeline::new(task, times, Cow::Owned(Matrix::from_column(times.to_vec())))?;
        let is_even = match timeline.on_grid {
            true => timeline.rows() as f64 >= LEAST_FILLED * timeline.cells as f64,
            false => matches!(Cadence::of(timeline.y.col(0)), Cadence::Steady(_)),
        };
        Ok(Self { task, times, rest: y.to_vec(), variances, timeline, is_even })
    }

    /// The shortest period in a periodogram.
    fn nyquist(&self) -> f64 {
        2.0 * self.timeline.spacing
    }

    fn span(&self) -> f64 {
        self.timeline.place(self.timeline.rows() - 1) * self.timeline.spacing
    }

    /// Whether the bounds ask for periods that a periodogram lacks. On a grid, wide ones add only
    /// aliases.
    fn is_beyond(&self, bounds: Option<(f64, f64)>) -> bool {
        bounds.is_some_and(|(shortest, longest)| {
            let is_wide = self.timeline.on_grid && longest > 2.0 * self.nyquist();
            shortest < 0.99 * self.nyquist() && !is_wide
        })
    }

    /// `None` if the scan is not called for, or finds no period and a periodogram will do.
    fn search(&self, bounds: Option<(f64, f64)>) -> Result<Option<FoundPeriods>> {
        let Self { task, times, variances, .. } = *self;
        if !self.is_beyond(bounds) && (self.is_even || times.len() > MOST_ROWS) {
            return Ok(None);
        }
        let y = &self.rest;
        let search =
            PeriodSearch { times, y, variances, bounds, most_cycles: MOST_CYCLES, count: 2 };
        let found = find_periods(task, search)?;
        let is_useful =
            found.log_evidences.first().is_some_and(|&it| it > 0.0 || self.is_beyond(bounds));
        Ok(is_useful.then_some(found))
    }

    /// Takes the best period out of the target.
    fn accept(&mut self, found: &FoundPeriods, scanned: &mut Scanned) {
        add_scaled(&mut self.rest, -1.0, &found.fitted);
        let doubt = match (found.cut_at, &found.log_evidences[..]) {
            (Some(shortest), _) => Some(PeriodDoubt { period: shortest, rival: None }),
            (None, &[best, next, ..]) if best > 0.0 && best - next < NEARLY => {
                Some(PeriodDoubt { period: found.periods[0], rival: Some(found.periods[1]) })
            }
            _ => None,
        };
        scanned.doubt = scanned.doubt.or(doubt);
    }

    fn note(&self, period: f64, scanned: &mut Scanned) {
        if period < self.nyquist() && !self.timeline.on_grid {
            scanned.beyond = scanned.beyond.max(period.recip());
        }
    }

    fn place_periods(
        &mut self,
        request: Request,
        periods: &[usize],
        scanned: &mut Scanned,
    ) -> Result<()> {
        for &period in periods.iter().filter(|&&period| request.is_open(period)) {
            let bounds = range_of(request.hyperparameters[period].bounds);
            // A periodogram is better at sharing out the harmonics of several periods that it sees.
            let is_taken =
                |found: &FoundPeriods| periods.len() == 1 || found.periods[0] < self.nyquist();
            if let Some(found) = self.search(bounds)?.filter(is_taken) {
                scanned.start[period] = Some(found.periods[0]);
                self.accept(&found, scanned);
                self.note(found.periods[0], scanned);
            }
        }
        Ok(())
    }

    /// Puts the peaks on the strongest harmonics of the leading periods.
    fn place_peaks(
        &mut self,
        request: Request,
        peaks: &[&Peak],
        scanned: &mut Scanned,
    ) -> Result<()> {
        let Some(first) = peaks.first() else { return Ok(()) };
        let range =
            range_of(request.hyperparameters[first.frequency[0]].bounds).filter(|it| it.1 > 0.0);
        let bounds = range.map(|(low, high)| (high.recip(), low.max(0.0).recip()));
        let (is_one_line, mut lines) =
            (peaks.len() == 1 && first.envelope == Envelope::Dirac, Vec::new());
        for round in 0..peaks.len().min(MOST_PERIODS) {
            let Some(found) = self.search(bounds)? else { break };
            let is_taken = match round {
                0 => is_one_line || found.periods[0] < self.nyquist(),
                _ => found.log_evidences[0] >= 0.0,
            };
            if !is_taken {
                break;
            }
            let frequencies = (1..).map(|order| f64::from(order) / found.periods[0]);
            let all = frequencies.zip(found.harmonics.iter().copied()).enumerate();
            let allowed = all.filter(|(k, line)| *k == 0 || range.is_none_or(|it| line.0 <= it.1));
            lines.extend(allowed.map(|(_, line)| line));
            self.accept(&found, scanned);
        }
        if lines.is_empty() {
            return Ok(());
        }
        lines.sort_by(|a, b| b.1.total_cmp(&a.1));
        let (space, least) =
            (request.space(&scanned.start)?, LEAST_STARTING_SHARE * request.amplitude()?);
        for (peak, (frequency, variance)) in peaks.iter().zip(lines) {
            let scale = peak.scale.first().map(|&index| (index, 0.1 / self.span()));
            let weight = peak.stands_alone.then_some((peak.weight, variance.max(least)));
            for (index, value) in scale.into_iter().chain(weight).filter(|it| request.is_open(it.0))
            {
                scanned.start[index] = Some(space.clamp(index, value));
            }
            let (low, high) = range_of(request.hyperparameters[peak.frequency[0]].bounds)
                .unwrap_or((0.0, f64::MAX));
            scanned.start[peak.frequency[0]] = Some(frequency.max(low).min(high));
            self.note(frequency.recip(), scanned);
        }
        Ok(())
    }
}

fn range_of(bounds: Bounds) -> Option<(f64, f64)> {
    if let Bounds::Range(low, high) = bounds { Some((low, high)) } else { None }
}

/// Every period left to the data that the scan finds and, if asked, such peaks in one column. It looks
/// at the first target that varies. `variances` are the rows' known noise, or none.
pub fn scanned(
    task: &Task,
    request: Request,
    variances: &[f64],
    with_peaks: bool,
) -> Result<Scanned> {
    let parts = request.kernel.start_requests();
    let mut found =
        Scanned { start: vec![None; request.hyperparameters.len()], ..Scanned::default() };
    let Some(y) = request.y.columns().find(|y| varies(y)) else { return Ok(found) };
    let variances = if varies(variances) { variances } else { &[] };
    for column in request.kernel.columns() {
        let cycles = parts.cycles.iter().filter(|cycle| cycle.column == column);
        let periods: Vec<usize> = cycles.map(|cycle| cycle.period).collect();
        let is_open = |peak: &&Peak| {
            with_peaks && peak.columns == [column] && request.is_open(peak.frequency[0])
        };
        let peaks: Vec<&Peak> = parts.peaks.iter().filter(is_open).collect();
        let mut wanted = periods.iter().copied().chain(peaks.iter().map(|peak| peak.frequency[0]));
        let may_scan = |index: usize| {
            request.is_open(index)
                && (y.len() <= MOST_ROWS || request.hyperparameters[index].bounds != Bounds::Auto)
        };
        if wanted.any(may_scan) {
            let mut column = ScannedColumn::new(task, request.x.col(column), y, variances)?;
            column.place_periods(request, &periods, &mut found)?;
            column.place_peaks(request, &peaks, &mut found)?;
        }
    }
    Ok(found)
}
