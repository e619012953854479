//! A series with its prior, and the evidence of any stretch of it.

use std::ops::Range;

use super::evidence::{Changes, StretchPrior, TargetPrior};
use super::sums::{Decorrelated, FirstRow, SumColumns, decorrelate};
use crate::numeric::Matrix;
use crate::require;
use crate::runtime::{Result, ensure_memory};

#[derive(Debug, Clone)]
pub struct PartitionPrior {
    pub changes: Changes,
    /// The fewest rows in a stretch.
    pub min_size: usize,
    /// The prior odds of a change at any row.
    pub odds: f64,
    /// What each target's log evidence counts for: below 1 if they repeat each other.
    pub weight: f64,
    /// The distance between rows at which the targets' correlations hold.
    pub step: f64,
    pub targets: Vec<TargetPrior>,
}

/// One target, in standard units.
pub struct TargetRows {
    pub rows: Vec<Decorrelated>,
    pub first: FirstRow,
    pub prior: StretchPrior,
    constants: Vec<f64>,
}

pub struct PartitionModel {
    /// Ascending, in steps.
    pub times: Vec<f64>,
    pub prior: PartitionPrior,
    pub targets: Vec<TargetRows>,
}

pub fn ensure_room(rows: usize, targets: usize) -> Result<()> {
    ensure_memory(rows as f64 * (20.0 + 9.0 * targets as f64), || {
        (format!("a search for changes in {rows} rows"), "Average or split the series.")
    })
}

impl PartitionModel {
    /// The times ascend, and NaN in `y` is a gap.
    pub fn new(times: &[f64], y: &Matrix, mut prior: PartitionPrior) -> Result<Self> {
        let rows = times.len();
        require!(
            rows > 0 && (rows, prior.targets.len()) == (y.rows(), y.cols()) && times.is_sorted(),
            "the times, the values and the prior do not go together"
        );
        ensure_room(rows, y.cols())?;
        prior.min_size = prior.min_size.clamp(1, rows);
        let times: Vec<f64> = times.iter().map(|time| time / prior.step).collect();
        let target = |(y, learned): (&[f64], &TargetPrior)| {
            // A constant becomes 0 / 0, a gap.
            let y: Vec<f64> = y.iter().map(|y| (y - learned.centre) / learned.unit).collect();
            let stretch = StretchPrior::new(learned, prior.changes);
            TargetRows {
                rows: decorrelate(&times, &y, learned.correlation),
                first: FirstRow::new(learned.correlation),
                constants: stretch.constants(rows),
                prior: stretch,
            }
        };
        let targets = y.columns().zip(&prior.targets).map(target).collect();
        Ok(Self { times, prior, targets })
    }

    pub fn rows(&self) -> usize {
        self.times.len()
    }

    /// Whether a change may fall just before this row.
    pub fn may_change_at(&self, row: usize) -> bool {
        row.min(self.rows() - row) >= self.prior.min_size && self.times[row] > self.times[row - 1]
    }

    /// Room for the sums of some stretches, in each target.
    pub fn no_stretches(&self) -> Vec<SumColumns> {
        self.targets.iter().map(|_| SumColumns::default()).collect()
    }

    pub fn log_evidences(&self, stretches: &[SumColumns], count: usize, out: &mut Vec<f64>) {
        out.clear();
        out.resize(count, 0.0);
        for (target, stretches) in self.targets.iter().zip(stretches) {
            target.prior.add_log_evidence((stretches, &target.constants), self.prior.weight, out);
        }
    }

    /// Of the stretches that start where `rows` does, shortest first. Their sums are left behind.
    pub fn starting_at(&self, rows: Range<usize>, stretches: &mut [SumColumns]) -> Vec<f64> {
        self.growing(rows, stretches, SumColumns::set_from_first)
    }

    /// The same for those that end where `rows` does.
    pub fn ending_at(&self, rows: Range<usize>, stretches: &mut [SumColumns]) -> Vec<f64> {
        self.growing(rows, stretches, SumColumns::set_to_last)
    }

    fn growing(
        &self,
        rows: Range<usize>,
        stretches: &mut [SumColumns],
        set: fn(&mut SumColumns, &[Decorrelated], FirstRow),
    ) -> Vec<f64> {
        let mut values = Vec::new();
        for (target, stretches) in self.targets.iter().zip(&mut *stretches) {
            set(stretches, &target.rows[rows.clone()], target.first);
        }
        self.log_evidences(stretches, rows.len(), &mut values);
        values.iter_mut().take(self.prior.min_size - 1).for_each(|it| *it = f64::NEG_INFINITY);
        values
    }
}
